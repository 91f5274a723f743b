"""What a study found, in the sentences that open its page."""

from collections.abc import Collection, Mapping

import pandas as pd

from simstudy.errors import counted, listing
from simstudy.estimands import LEVEL
from simstudy.metrics import BUILT_IN, METRICS, PERFORMANCE, Metric
from simstudy.performance.claims import LEAST_REPLICATES, intervals
from simstudy.performance.factorial import CELL, NAME, RISK, RIVAL, VERDICT, Factorial
from simstudy.performance.inference import TOLERANCE
from simstudy.report.calibration import REFUTED
from simstudy.report.incomplete import INCOMPLETE, MARK, mark_note, shortfall
from simstudy.report.overview import entry_text, has_results
from simstudy.report.summary import StudyTables, method_names
from simstudy.report.tidy_tables import ESTIMAND, INVALID, in_order, is_estimation

MOST_ESTIMANDS = 4  # that get sentences of their own
_HOLDING = f"shown to be at most {TOLERANCE} above its target"
_VERDICTS = ("exceeds", "too few", "consistent", "below")  # the worst first

Conclusions = dict[str, list[str]]


def conclusions(study: StudyTables) -> Conclusions:
    """Sentences under their headings. Under the empty heading is what any mark in them means."""
    if not has_results(study.summary):
        return {}
    factorial = Factorial(study)
    means = factorial.means
    found = _of_tests(factorial, study) if (means["metric"] == "fdp").any() else {}
    if is_estimation(means):
        estimands = means[ESTIMAND].dropna().unique()
        for estimand in estimands[:MOST_ESTIMANDS]:
            of_estimand = _of_estimators(factorial, means[means[ESTIMAND] == estimand])
            found |= {
                f"{heading} ({estimand})" if len(estimands) > 1 else heading: text
                for heading, text in of_estimand.items()
            }
        if len(estimands) > MOST_ESTIMANDS:
            found["Other estimands"] = [f"The tables below have {listing(estimands[MOST_ESTIMANDS:])}."]
    note = mark_note(means[means["metric"].isin(_metrics_described(means))])
    if note and any(MARK in sentence for sentences in found.values() for sentence in sentences):
        found[""] = [note]
    return {heading: sentences for heading, sentences in found.items() if sentences}


def _metrics_described(means: pd.DataFrame) -> list[str]:
    measures = [_our_name(means, measure) for measure in ("bias", "coverage", "rmse")] if is_estimation(means) else []
    return [*means.loc[means[VERDICT].notna(), "metric"].unique(), "power", *measures]


def _our_name(means: pd.DataFrame, measure: str) -> str:
    """A measure yields its name to a metric of the user's."""
    return BUILT_IN + measure if (means["metric"] == BUILT_IN + measure).any() else measure


def _of_tests(factorial: Factorial, study: StudyTables) -> Conclusions:
    means = factorial.means
    judged = means[means[VERDICT].notna()]
    is_shifted = judged["metric"] == "shift_fdp"
    rates = judged[~is_shifted]
    calibration = study.calibration_by_method["verdict"]
    variants = study.summary.assign(**{NAME: factorial.names_of(study.summary)})
    refuted = variants.loc[method_names(study.summary).map(calibration) == REFUTED, NAME].unique()
    invalid = {*rates.loc[rates[VERDICT] == "exceeds", NAME], *refuted}
    invalid |= set(rates.loc[rates["method"].isin(INVALID - study.users_methods), NAME])
    of_rates = _fdr(factorial, rates)
    if "offset" in study.summary and (study.summary["offset"] == 0).any():
        of_rates.append("With offset = 0, a knockoff filter guarantees only a modified FDR.")
    if len(refuted):
        of_rates.append(f"The calibration of {_all(refuted)} is refuted, which voids any guarantee on the FDR.")

    powers = means[(means["metric"] == "power") & means["mean"].notna()]
    competing = powers[~powers[NAME].isin(invalid)]
    of_power = _leaders(factorial, competing, METRICS["power"], "power", 1)
    if left_out := [name for name in powers[NAME].unique() if name in invalid]:
        of_power.append(f"Left out as not valid here: {_all(left_out)}.")
    undefined = rates[~rates[CELL].isin(powers[CELL]) & (rates["replicates"] > 0)]
    if len(undefined):
        of_power.append(f"With no effect to find, power is undefined{_in_cells(factorial, undefined, rates)}.")
    return {
        "FDR": of_rates,
        "FDR under the covariate shift": _fdr(factorial, judged[is_shifted]),
        "Power": of_power,
        "Settings": _settings(factorial, competing, METRICS["power"], "power"),
    }


def _fdr(factorial: Factorial, rates: pd.DataFrame) -> list[str]:
    """A method that is judged in each subgroup has the worst of those verdicts."""
    ranks = rates[VERDICT].map(_VERDICTS.index)
    worst = rates.loc[ranks.groupby([rates[NAME], rates[CELL]], sort=False).idxmin()]
    holding, undecided, sentences = [], [], []
    for name, rows in _by_method(worst).items():
        exceeding, imprecise = (rows[rows[VERDICT] == verdict] for verdict in _VERDICTS[:2])
        if len(exceeding):
            highest = _extreme(exceeding, exceeding["mean"] - exceeding["alpha"], METRICS["fdp"])
            sentences.append(
                f"{name} exceeds its target{_in_cells(factorial, exceeding, rows)}. Its FDR reaches {highest}."
            )
        elif len(imprecise) == len(rows):
            undecided.append(name)
        elif len(imprecise):
            cells = _in_cells(factorial, rows.drop(imprecise.index), rows)
            sentences.append(f"The FDR of {name} is {_HOLDING}{cells}. The rest have too few replicates to tell.")
        else:
            holding.append(name)
    everywhere = " in every cell" if factorial.axes else ""
    if undecided:
        whose = "any method" if len(undecided) == worst[NAME].nunique() > 1 else _all(undecided, "or")
        sentences.insert(0, f"There are too few replicates{everywhere} to tell whether {whose} holds its target.")
    if holding:
        sentences.insert(0, f"The FDR of {_all(holding)} is {_HOLDING}{everywhere}.")
    if by_subgroup := list(rates.loc[rates["metric"].str.startswith("group"), NAME].unique()):
        sentences.append(f"For {_all(by_subgroup)} that is the FDR within each subgroup, and not over them all.")
    return sentences


def _of_estimators(factorial: Factorial, means: pd.DataFrame) -> Conclusions:
    def rows_of(measure: str) -> pd.DataFrame:
        return means[(means["metric"] == _our_name(means, measure)) & means["mean"].notna()]

    bias = _departures(factorial, rows_of("bias"), PERFORMANCE["bias"], {"is biased": (-1, 1)})
    faults = {f"covers less often than {LEVEL}": (-1,), f"covers more often than {LEVEL}": (1,)}
    return {
        "Bias": bias,
        "Coverage": _departures(factorial, rows_of("coverage"), PERFORMANCE["coverage"], faults),
        "Precision": _leaders(factorial, rows_of("rmse"), PERFORMANCE["rmse"], "RMSE", -1),
        "Settings": _settings(factorial, rows_of("rmse"), PERFORMANCE["rmse"], "RMSE"),
    }


def _departures(
    factorial: Factorial, rows: pd.DataFrame, metric: Metric, faults: Mapping[str, tuple[int, ...]]
) -> list[str]:
    """Where a measure clearly differs from its reference. `faults` has the words for the sides on which it may lie."""
    if rows.empty:
        return []
    noun, reference = metric.label.lower(), metric.reference
    low, high = intervals(rows["mean"], rows["mcse"], rows["replicates"], RISK / (2 * len(rows)), metric.share)
    sides = pd.Series((low > reference) * 1 - (high < reference), rows.index).where(
        rows["replicates"] >= LEAST_REPLICATES
    )
    distances = (rows["mean"] - reference).abs()
    sentences = []
    for name, of_method in _by_method(rows).items():
        for words, wanted in faults.items():
            faulty = of_method[sides[of_method.index].isin(wanted)]
            if len(faulty):
                furthest = _extreme(faulty, distances, metric)
                sentences.append(
                    f"{name} {words}{_in_cells(factorial, faulty, of_method)}. Its {noun} reaches {furthest}."
                )
        is_judged = sides[of_method.index].notna()
        if not is_judged.all():
            cells = _in_cells(factorial, of_method[~is_judged], of_method)
            sentences.append(f"There are too few replicates to judge {name}{cells}.")
        if is_judged.any() and not sides[of_method.index].any():
            furthest = _extreme(of_method[is_judged], distances, metric)
            sentences.append(
                f"The {noun} of {name} is not shown to differ from {reference:g}. The furthest estimate is {furthest}."
            )
    return sentences


def _leaders(factorial: Factorial, rows: pd.DataFrame, metric: Metric, noun: str, sign: int) -> list[str]:
    """The range of a lone method's means; or the cells in which each method is ahead of all the others."""
    names = {each[NAME].iloc[0]: name for name, each in _by_method(rows).items()}
    if len(names) < 2:
        ends = dict.fromkeys(entry_text(metric, mean) for mean in (rows["mean"].min(), rows["mean"].max()))
        return [f"The {noun} of {name} is {' to '.join(ends)}." for name in names.values()]
    best = f"the {'highest' if sign > 0 else 'lowest'} {noun}"
    leads = factorial.leads(rows, sign)
    ahead = rows.merge(leads[[CELL, NAME]])
    sentences = []
    for name in ahead.loc[~ahead[INCOMPLETE], NAME].value_counts().index:
        won = ahead[(ahead[NAME] == name) & ~ahead[INCOMPLETE]]
        widest = leads[leads[CELL].isin(won[CELL])].iloc[-1]
        sentences.append(
            f"{names[name]} has {best}{_in_cells(factorial, won, rows)}. It leads the next method by "
            f"{'up to ' if len(won) > 1 else ''}{entry_text(metric, widest['mean'], widest['mcse'])}, "
            f"over {names[widest[RIVAL]]}{_at(widest)}."
        )
    for name, partial in _by_method(ahead[ahead[INCOMPLETE]]).items():
        sentences.append(
            f"{name} is ahead{_in_cells(factorial, partial, rows)}, but only over the fits that gave a value, and "
            f"{shortfall(partial)}. That does not show that it has {best}."
        )
    rest = rows[~rows[CELL].isin(leads[CELL])]
    if leads.empty:
        sentences.append(f"No method is shown to have {best}{' in any cell' if factorial.axes else ''}.")
    elif len(rest):
        cells = counted(rest[CELL].nunique(), "cell")
        sentences.append(f"In the remaining {cells} no method is clearly ahead of all the others.")
    by_cell = rows.pivot(index=CELL, columns=NAME, values="mean").dropna()
    if len(by_cell) > 1:
        averages = by_cell.mean().sort_values(ascending=sign < 0, kind="stable")
        texts = [f"{entry_text(metric, average)} for {names[name]}" for name, average in averages.items()]
        sentences.append(f"Over {len(by_cell):,} cells the average {noun} is {_all(texts)}.")
    return sentences


def _settings(factorial: Factorial, rows: pd.DataFrame, metric: Metric, noun: str) -> list[str]:
    """The settings in the order of their effects on the metric."""
    if rows.empty:
        return []
    effects = factorial.effects(rows)
    clear = sorted((key for key in effects if effects[key].is_clear), key=lambda key: -abs(effects[key].change))
    sentences = []
    for key in clear:
        name, start, end, change, error, _, is_incomplete = effects[key]
        opening = f"{key} has the largest estimated effect. From" if key == clear[0] and len(effects) > 1 else "From"
        sentences.append(
            f"{opening} {key} = {start} to {end}, the {noun} of {name}{MARK if is_incomplete else ''} "
            f"{'rises' if change > 0 else 'falls'} by {entry_text(metric, abs(change), error)}."
        )
    if unclear := [key for key in effects if key not in clear]:
        sentences.append(f"No effect on the {noun} is shown for {_all(unclear, 'or')}.")
    if tied := [key for key in factorial.axes if key not in effects and len(set(rows[key]) - {""}) > 1]:
        sentences.append(f"The effect of {_all(tied, 'or')} cannot be told from those of the other settings.")
    return sentences


def _by_method(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each variant under its name, which has the mark if any of them is incomplete."""
    order = in_order(rows["method"])
    parts = sorted(rows.groupby(NAME, sort=False), key=lambda part: order.index(part[1]["method"].iloc[0]))
    return {name + MARK if part[INCOMPLETE].any() else name: part for name, part in parts}


def _in_cells(factorial: Factorial, chosen: pd.DataFrame, among: pd.DataFrame) -> str:
    count, total = chosen[CELL].nunique(), among[CELL].nunique()
    if total == 1:
        return ""
    if count == total:
        return " in both cells" if total == 2 else f" in all {total:,} cells"
    where = factorial.where(chosen, among)
    return f" in {count:,} of {total:,} cells{f' ({where})' if where else ''}"


def _extreme(rows: pd.DataFrame, sizes: pd.Series, metric: Metric) -> str:
    row = rows.loc[sizes[rows.index].idxmax()]
    return entry_text(metric, row["mean"], row["mcse"]) + _at(row)


def _at(row: pd.Series) -> str:
    return f" at {row[CELL]}" if row[CELL] else ""


def _all(names: Collection[str], conjunction: str = "and") -> str:
    *others, last = names
    return f"{', '.join(others)} {conjunction} {last}" if others else last
