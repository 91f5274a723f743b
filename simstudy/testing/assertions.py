"""Assertions on a finished study.

A claim can fail in two ways. It is *refuted* if some cell is on the wrong side of its target, at a risk of 1% over all the
cells. It is *unproven* if some cell's 97.5% bound is further than the tolerance beyond the target, and more replicates mend that.
"""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from simstudy.errors import InputError, counted, listing, unknown
from simstudy.matrix import Array
from simstudy.metrics import RATES, describe_metric
from simstudy.performance.bounds import replicates_needed
from simstudy.performance.inference import FALSE_ALARM, ONE_SIDED, TOLERANCE, judge
from simstudy.performance.measures import PROPORTIONS
from simstudy.study.api import Study
from simstudy.study.execution import running
from simstudy.study.execution.confirming import Unconfirmed, confirm_for_test
from simstudy.study.results.problems import Problem, notes_of, study_problems
from simstudy.study.results.publishing import all_problems
from simstudy.study.results.selection import counterparts
from simstudy.study.storage.columns import key_table
from simstudy.study.storage.stored_study import StoredStudy

MISS = 0.05  # the probability that the advised number of replicates still leaves a true claim unproven
LEAST_FOR_A_VARIANCE = 10  # replicates
LEAST_FOR_A_NORMAL_BOUND = 30
MOST_ROWS = 20
_NOT_MEANS = ("empirical_se", "model_se", "rmse")


def assert_fdr(study: Study, *, tolerance: float = TOLERANCE, metric: str = "fdp", **where: Any) -> None:
    """Assert that the false discovery rate is controlled in every cell of a study.

    The test passes if all of these hold:

    - Every planned fit ran.
    - No cell's FDR is significantly above its α.
    - The upper confidence bound of each cell's FDR is at most α + `tolerance`.

    Parameters
    ----------
    study : Study
        The study to test, from `run_study` or `load_study`.
    tolerance : float, default=0.05
        How far above α each upper confidence bound may lie. Halving it requires four times as many replicates.
    metric : str, default="fdp"
        The false discovery proportion to test: "fdp" or "shift_fdp". A method that filters each subgroup separately is
        tested within each subgroup.
    **where
        Restricts the test to part of the study. Give a value or a list of values for any setting, as in
        `method="mine", n=[300, 500]`.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and the cells concerned. If there are too few replicates to
        decide, it says how many would be enough.

    Examples
    --------
    >>> import simstudy
    >>> from simstudy.testing import assert_fdr
    >>> study = simstudy.run_study("synthetic", ["global_kf"], {"n": 100}, replicates=5, workers=1, progress=False)
    >>> assert_fdr(study)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: There are too few replicates to tell whether the FDR is within 0.05 of its target in 1 of 1 cell. ...
    """
    __tracebackhide__ = True  # pytest then points to the user's line
    _check_has_tests(study, where)
    check_tolerance(tolerance)
    vouched_setups(study, where)
    if not str(metric).endswith("fdp"):
        raise InputError(f"assert_fdr judges fdp or shift_fdp, not {metric}")
    tables = study._tables.only(where)
    rates = tables.fdr_control
    cells = rates[(rates["metric"] == metric) | (rates["metric"].str.startswith("group") & (metric == "fdp"))]
    if cells.empty:
        raise unknown("metric", metric, rates["metric"].unique())
    judge_means(cells, tables.values_behind(cells), cells["alpha"].to_numpy(), tolerance, "the FDR", is_ceiling=True)


def assert_power(
    study: Study, least: float, *, tolerance: float = TOLERANCE, metric: str = "power", **where: Any
) -> None:
    """Assert that the power reaches a given value in every cell of a study.

    The test passes if all of these hold:

    - Every planned fit ran.
    - No cell's power is significantly below `least`.
    - The lower confidence bound of each cell's power is at least `least` − `tolerance`.

    Parameters
    ----------
    study : Study
        The study to test, from `run_study` or `load_study`.
    least : float
        The power required in every cell. A cell without any true effect is skipped.
    tolerance : float, default=0.05
        How far below `least` each lower confidence bound may lie.
    metric : str, default="power"
        The metric to test. It may be another proportion, such as "local_power" or "homogeneity", or "rejection_rate" in
        an estimation study.
    **where
        Restricts the test to part of the study. Give a value or a list of values for any setting, as in
        `method="mine", n=[300, 500]`.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and the cells concerned. If there are too few replicates to
        decide, it says how many would be enough.

    Examples
    --------
    >>> import simstudy
    >>> from simstudy.testing import assert_power
    >>> study = simstudy.run_study("regression", ["ols_bh"], {"n": 1000}, replicates=50, workers=1, progress=False)
    >>> assert_power(study, 0.8)
    """
    __tracebackhide__ = True
    check_least_power(least)
    if metric == "power":
        _check_has_tests(study, where)
    check_tolerance(tolerance)
    vouched_setups(study, where)
    tables = study._tables.only(where)
    summary = tables.summary
    error_rates = [tables.values.names[name] for name in RATES]
    shares = [name for name, declared in tables.declared.items() if declared.share]
    shares = [name for name in shares if not name.endswith("fdp") and name not in error_rates]
    if metric not in shares:
        raise unknown("metric", metric, shares)
    cells = summary[(summary["metric"] == metric) & (summary["replicates"] > 0)]
    if cells.empty:
        raise AssertionError(f"No chosen cell has any value of {metric}.")
    name = f"the {describe_metric(metric).label.lower()}"
    judge_means(cells, tables.values_behind(cells), np.full(len(cells), least), tolerance, name, is_ceiling=False)


def assert_metric(
    study: Study,
    metric: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    tolerance: float | None = None,
    between: tuple[float, float] | None = None,
    **where: Any,
) -> None:
    """Assert that the mean of any metric is within given limits in every cell of a study.

    The test also fails if a planned fit did not run.

    Parameters
    ----------
    study : Study
        The study to test, from `run_study` or `load_study`.
    metric : str
        Any metric in the study's summary, such as "coverage", "fwer" or one of your own. A cell in which it is
        undefined is skipped.
    at_least, at_most : float, optional
        The lower and upper limits of the mean. Give one or both.
    tolerance : float, optional
        How far beyond a limit each confidence bound may lie. The default is 0.05 times the range of the metric, or 0 if
        the range is unknown.
    between : pair of float, optional
        The smallest and largest value that the metric can take in one replicate. The default is (0, 1) if all the
        values and the limits lie in that range. Without a range, no confidence bound is valid for every distribution,
        so the test gives a warning that states its assumption.
    **where
        Restricts the test to part of the study. Give a value or a list of values for any setting, as in
        `method="mine", n=[300, 500]`.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and the cells concerned. If there are too few replicates to
        decide, it says how many would be enough.
    """
    __tracebackhide__ = True
    limits = {is_ceiling: limit for is_ceiling, limit in ((False, at_least), (True, at_most)) if limit is not None}
    if (
        not limits
        or not all(map(_is_number, limits.values()))
        or limits.get(False, -math.inf) > limits.get(True, math.inf)
    ):
        raise InputError(
            f"give at_least, at_most or both, as numbers with at_least ≤ at_most; not {at_least!r} and {at_most!r}"
        )
    if tolerance is not None and not (_is_number(tolerance) and tolerance >= 0):
        raise InputError(f"tolerance must be a number, 0 or more, not {tolerance!r}")
    if between is not None and not (
        np.shape(between) == (2,) and all(map(_is_number, between)) and between[0] < between[1]
    ):
        raise InputError(f"between must be two numbers, the lower first, not {between!r}")
    _check_is_study(study, "the study")
    if metric not in set(study.summary["metric"]):
        raise unknown("metric", metric, study.summary["metric"].unique())
    vouched_setups(study, where, metric)
    tables = study._tables.only(where)
    cells = tables.summary[(tables.summary["metric"] == metric) & (tables.summary["replicates"] > 0)]
    if cells.empty:
        raise AssertionError(f"No chosen cell has any value of {metric}.")
    is_ours = tables.declared[metric].label != metric  # a user's has its name for a label
    if metric in tables.values.summaries or (is_ours and metric.endswith(_NOT_MEANS)):
        warnings.warn(
            f"{metric} is not a mean over the replicates, so its bounds use a normal approximation.", stacklevel=2
        )
        for is_ceiling, limit in limits.items():
            _judge_estimates(cells, limit, tolerance or 0, metric, is_ceiling)
        return
    samples = tables.values_behind(cells)
    is_share = not is_ours or tables.declared[metric].share or metric.endswith(PROPORTIONS)
    low, high, is_known = _range_of(samples, list(limits.values()), between, metric, is_share)
    fits = len(tables.whole.rows)
    if not is_ours and not tables.values.estimands and (undefined := fits - cells["replicates"].sum()):
        warnings.warn(f"{metric} is undefined in {undefined:,} of {fits:,} fits, which are left out.", stacklevel=2)
    if not is_known:
        assumption = f"so the test assumes that no replicate can lie outside {low:.3g} to {high:.3g}"
        warnings.warn(f"{metric} has no known range, {assumption}. Give it as between=(low, high).", stacklevel=2)
    if tolerance is None:
        tolerance = TOLERANCE * (high - low) if is_known else 0
    for is_ceiling, limit in limits.items():
        judge_means(
            cells, samples, np.full(len(cells), limit), tolerance, f"the mean of {metric}", is_ceiling, (low, high)
        )


def assert_no_worse(study: Study, baseline: Study, *, tolerance: float = TOLERANCE, **where: Any) -> None:
    """Assert that no cell of a study has a higher FDR or lower power than in a baseline study.

    The two studies use the same simulated data and are compared replicate by replicate, so even a small loss can be
    detected. About a hundred replicates are needed even if the results are identical, because fewer could miss a rare
    but complete failure.

    Parameters
    ----------
    study : Study
        The new results. Every planned fit must have run.
    baseline : Study
        The earlier results. They must have the same scenario, seed, cells and method names, and may include others.
    tolerance : float, default=0.05
        The largest loss that each cell's confidence bound may allow.
    **where
        Restricts the test to part of `study`. Give a value or a list of values for any setting, as in `method="mine"`.

    Raises
    ------
    AssertionError
        If the test fails. The message gives the cause and the cells concerned. If there are too few replicates to
        decide, it says how many would be enough.
    """
    __tracebackhide__ = True
    _check_has_tests(study, where)
    check_tolerance(tolerance)
    chosen = vouched_setups(study, where)
    _check_is_study(baseline, "the baseline")
    _judge_changes(*_paired_changes(study._stored, chosen, baseline._stored), tolerance)


def _judge_changes(cells: pd.DataFrame, losses: Sequence[Array], tolerance: float) -> None:
    __tracebackhide__ = True
    samples = [(1 + loss) / 2 for loss in losses]
    verdicts = judge(samples, [0.5] * len(cells), tolerance / 2)["verdict"].to_numpy()
    if (is_worse := verdicts == "exceeds").any():
        raise failure(f"The study is worse than its baseline in {_share(is_worse, 'comparison')}.", cells[is_worse])
    if (is_open := verdicts == "too few").any():
        variances = [sample.var() if len(sample) >= LEAST_FOR_A_VARIANCE else 1 / 16 for sample in samples]
        needed = replicates_needed(max(np.array(variances)[is_open]), 0.5, tolerance / 2, ONE_SIDED, MISS / len(cells))
        claim = f"the study is within {tolerance:g} of its baseline in {_share(is_open, 'comparison')}"
        raise _too_few(claim, cells[is_open], needed, "in both studies")


def check_tolerance(tolerance: float) -> None:
    if not _is_number(tolerance) or not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie strictly between 0 and 1, not {tolerance!r}")


def check_least_power(least: float) -> None:
    if not _is_number(least) or not 0 < least <= 1:
        raise InputError(f"the least power must lie in (0, 1], not {least!r}")


def vouched_setups(
    study: Study, where: Mapping[str, Any], metric: str = "", among: Collection[str] | None = None
) -> list[str]:
    """The identities of the chosen setups, provided that they have no serious problem once any doubt is resolved.

    They are chosen by the settings in `where`, from `among` some identities or else from all. A problem with one of the
    user's metrics is serious only for a test of that `metric`.
    """
    __tracebackhide__ = True
    _check_is_study(study, "the study")
    stored = study._stored
    chosen = [identity for identity in study._tables.chosen_setups(where) if among is None or identity in among]
    serious = [problem for problem in study_problems(stored, chosen) if _stops_a_test(problem, metric)]
    if serious:
        kinds = listing(dict.fromkeys(problem.kind for problem in serious))
        text = "\n".join(
            [f"The results cannot be judged, because of a problem with the study ({kinds}).", *notes_of(serious)]
        )
        cells = key_table(stored.history.expected)
        cells = cells[cells.index.isin({name for problem in serious for name in problem.setups})]
        raise failure(text, cells) if len(cells) else AssertionError(text)
    if not chosen:
        raise AssertionError("The study has no fits.")
    try:
        study._stored = confirm_for_test(stored, chosen, study._plan, running.available_cores())
    except Unconfirmed as error:
        raise AssertionError(str(error)) from None
    if study._stored is not stored:
        study.notes = notes_of(all_problems(study._stored))
    return chosen


def _stops_a_test(problem: Problem, metric: str) -> bool:
    """Fits that are in doubt are refitted instead."""
    return (problem.is_serious and problem.kind != "in doubt") or not {metric, metric.partition(".")[0]}.isdisjoint(
        problem.metrics
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _check_is_study(study: Any, role: str) -> None:
    if not isinstance(study, Study):
        raise InputError(f"{role} must be a Study, as from run_study or load_study, not {study!r:.60}")


def _check_has_tests(study: Study, where: Mapping[str, Any]) -> None:
    _check_is_study(study, "the study")
    estimands = study._tables.values.estimands
    if estimands and set(study._tables.chosen_setups(where)) <= set().union(*estimands.values()):
        raise InputError(
            f"this study estimates {listing(estimands)}, so it has no FDR and no power to test. assert_metric judges "
            "the bias, the coverage or the rejection rate."
        )


def judge_means(
    cells: pd.DataFrame,
    samples: Sequence[Array],
    targets: Array,
    tolerance: float,
    name: str,
    is_ceiling: bool,
    between: tuple[float, float] = (0, 1),
) -> None:
    """Raise unless the cells' means are shown to be at most their targets; or at least, if those are floors."""
    __tracebackhide__ = True
    start, end = between if is_ceiling else between[::-1]  # a floor on a share is a ceiling on the rest
    shares = [np.clip((values - start) / (end - start), 0, 1) for values in samples]
    ceilings = (targets - start) / (end - start)
    margin = tolerance / abs(end - start)
    judged = judge(shares, ceilings.tolist(), margin)
    lower, upper = np.sort(start + (end - start) * judged[["lower", "upper"]].to_numpy(dtype=float)).T
    table = cells.loc[:, :"replicates"].assign(lower=lower, upper=upper, target=targets)
    _raise_if_refuted(table, (judged["verdict"] == "exceeds").to_numpy(), name, is_ceiling)
    if (is_open := (judged["verdict"] == "too few").to_numpy()).any():
        needed = [_needed(shares[row], ceilings[row], margin, MISS / len(cells)) for row in np.flatnonzero(is_open)]
        claim = f"{name} is within {tolerance:g} of its target in {_share(is_open, 'cell')}"
        raise _too_few(claim, table[is_open], max(needed), "in each cell")


def _needed(values: Array, ceiling: float, margin: float, miss: float) -> float:
    """If the mean is at the ceiling, with the same share of a coin's variance as was seen. With no margin, if it is as seen."""
    mean = ceiling if margin else float(values.mean())
    margin = margin or ceiling - mean
    if margin <= 0:
        return math.inf
    dispersion = 1.0
    if len(values) >= LEAST_FOR_A_VARIANCE and values.std() > 0:
        dispersion = min(values.var() / (values.mean() * (1 - values.mean())), 1)
    middle = min(max(mean + margin / 2, 0), 1)
    return replicates_needed(dispersion * middle * (1 - middle), mean, margin, ONE_SIDED, miss)


def _range_of(
    samples: Sequence[Array], limits: Sequence[float], between: tuple[float, float] | None, metric: str, is_share: bool
) -> tuple[float, float, bool]:
    """The least and the greatest value of a replicate, and whether they are known. If not, those seen are widened."""
    values = np.concatenate(samples)
    least, most = min(values.min(), *limits), max(values.max(), *limits)
    if not math.isfinite(most - least):
        raise AssertionError(f"Some values of {metric} are infinite.")
    if between is not None and not between[0] <= least <= most <= between[1]:
        raise InputError(f"{metric} and its limits run from {least:g} to {most:g}, which is not between={between}")
    if between is not None or (is_share and 0 <= least <= most <= 1):
        low, high = between or (0, 1)
        return low, high, True
    spread = most - least or 1
    return least - spread, most + spread, False


def _judge_estimates(cells: pd.DataFrame, target: float, tolerance: float, name: str, is_ceiling: bool) -> None:
    """As `judge_means`, from each cell's Monte Carlo error."""
    __tracebackhide__ = True
    excess = (cells["mean"] - target) * (1 if is_ceiling else -1)
    error = cells["mcse"].where(cells["replicates"] >= LEAST_FOR_A_NORMAL_BOUND)
    table = cells.loc[:, :"replicates"].assign(target=target)
    _raise_if_refuted(
        table, (excess > -scipy.special.ndtri(FALSE_ALARM / len(cells)) * error).to_numpy(), name, is_ceiling
    )
    if (is_open := ~(excess - scipy.special.ndtri(ONE_SIDED) * error <= tolerance).to_numpy()).any():
        claim = f"{name} is within {tolerance:g} of its target in {_share(is_open, 'cell')}"
        raise _too_few(claim, table[is_open], math.inf, "")


def _raise_if_refuted(table: pd.DataFrame, is_refuted: Array, name: str, is_ceiling: bool) -> None:
    __tracebackhide__ = True
    if is_refuted.any():
        side = "exceeds" if is_ceiling else "is below"
        raise failure(
            f"{name.replace('the ', 'The ', 1)} {side} its target in {_share(is_refuted, 'cell')}.", table[is_refuted]
        )


def _paired_changes(new: StoredStudy, chosen: list[str], old: StoredStudy) -> tuple[pd.DataFrame, list[Array]]:
    """For each cell, method and metric, the mean of the new value less the baseline's on the replicates that both have.

    Also each replicate's loss, which is a rise in the FDP or a fall in power.
    """
    __tracebackhide__ = True
    new_values, old_values = _values_by_setup(new), _values_by_setup(old)
    all_keys = key_table(new.history.setups)
    rows, losses = [], []
    for identity, match in counterparts(new, chosen, old).items():
        keys = all_keys.loc[identity].to_dict()
        values = new_values[identity]
        pairs = values.merge(old_values[match], on="replicate") if match in old_values else values.iloc[:0]
        if pairs.empty:
            settings = listing(f"{key}={value}" for key, value in keys.items() if pd.notna(value))
            raise AssertionError(
                f"The baseline has no replicate in common with {settings}. It needs the same scenario, settings, seed "
                "and name of the method."
            )
        for metric in ("fdp", "power"):
            changes = (pairs[f"{metric}_x"] - pairs[f"{metric}_y"]).dropna()
            if len(changes):
                means = {"mean": pairs[f"{metric}_x"].mean(), "baseline": pairs[f"{metric}_y"].mean()}
                spread = {"mcse": changes.sem() if len(changes) > 1 else 0.0, "replicates": len(changes)}
                losses.append(changes.to_numpy() * (1 if metric == "fdp" else -1))
                rows.append(keys | {"metric": metric, **means, "change": changes.mean(), **spread})
    return pd.DataFrame(rows), losses


def _values_by_setup(stored: StoredStudy) -> dict[str, pd.DataFrame]:
    """The `replicate`, `fdp` and `power` of each successful fit."""
    names = [name for name in ("fdp", "power") if name in stored.rows.column_names]
    metrics = stored.rows.select(names).to_pandas().reindex(stored.fits.index, columns=["fdp", "power"])
    values = stored.fits[["setup", "replicate"]].join(metrics)[stored.fits["status"] == "ok"]
    return dict(list(values.groupby("setup")))


def _share(is_at_fault: Array, noun: str) -> str:
    return f"{is_at_fault.sum():,} of {counted(len(is_at_fault), noun)}"


def _too_few(claim: str, table: pd.DataFrame, needed: float, where: str) -> AssertionError:
    """The advice is rounded up to two digits, and is at least half as many again as there are."""
    sentence = f"There are too few replicates to tell whether {claim}."
    if math.isinf(needed):
        return failure(f"{sentence} Add replicates, or widen the tolerance.", table)
    most = max(needed, 1.5 * table["replicates"].max())
    unit = 10 ** max(int(math.log10(most)) - 1, 1)
    advice = f"About {math.ceil(most / unit) * unit:,} replicates {where} should be enough, if the target is truly met."
    return failure(f"{sentence} {advice}", table)


def failure(sentence: str, table: pd.DataFrame) -> AssertionError:
    shown = table.dropna(axis=1, how="all")
    return AssertionError(f"{sentence}\n{shown.round(3).to_string(index=False, max_rows=MOST_ROWS, na_rep='')}")
