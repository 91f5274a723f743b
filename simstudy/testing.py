"""Regression tests on a study. Each passes only on evidence, and otherwise raises AssertionError with a table.

A claim can fail in two ways. It is *refuted* if some cell is on the wrong side of its target, at a risk of 1% over all the
cells. It is *unproven* if some cell's 97.5% bound is further than the tolerance beyond the target, and more replicates mend that.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from simstudy.errors import InputError, counted, listing, unknown
from simstudy.matrix import Array
from simstudy.metrics import RATES, describe_metric
from simstudy.performance.bounds import lower_bound, replicates_needed, upper_bound
from simstudy.performance.inference import LEAST_FOR_A_VERDICT, ONE_SIDED, TOLERANCE
from simstudy.study.api import Study
from simstudy.study.execution import running
from simstudy.study.execution.confirming import Unconfirmed, confirm_for_test
from simstudy.study.results.problems import notes_of, study_problems
from simstudy.study.results.publishing import all_problems
from simstudy.study.results.selection import counterparts
from simstudy.study.storage.columns import key_table
from simstudy.study.storage.stored_study import StoredStudy

__all__ = ["assert_fdr", "assert_no_worse", "assert_power"]

FALSE_ALARM = 0.01  # the chance that a true claim is refuted, in any cell
MISS = 0.05  # the chance that the advised number of replicates still leaves a true claim unproven
MOST_ROWS = 20


def assert_fdr(study: Study, *, tolerance: float = TOLERANCE, metric: str = "fdp", **where: Any) -> None:
    """Assert that every planned fit ran, that no cell's FDR exceeds its α, and that none can be `tolerance` above it.

    Parameters
    ----------
    study : Study
        From `run_study` or `load_study`.
    tolerance : float, default=0.05
        How far above α each cell's upper bound may lie. Halving it takes four times the replicates.
    metric : str, default="fdp"
        Or "shift_fdp". A method that filters each subgroup by itself is judged in each.
    **where
        Picks settings, each by a value or a list, as in `method="mine", n=[300, 500]`.

    Raises
    ------
    AssertionError
        With the cause and the cells. If there are too few replicates to tell, it says how many would do.

    Examples
    --------
    >>> import simstudy
    >>> study = simstudy.run_study("synthetic", ["global_kf"], {"n": 100}, replicates=5, workers=1, progress=False)
    >>> assert_fdr(study)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: There are too few replicates to tell whether the FDR is within 0.05 of its target in 1 of 1 cell. ...
    """
    __tracebackhide__ = True  # pytest then points to the user's line
    _check_has_tests(study, where)
    _vouched_setups(study, tolerance, where)
    if not metric.endswith("fdp"):
        raise InputError(f"assert_fdr judges fdp or shift_fdp, not {metric}")
    rates = study._tables.only(where).fdr_control
    cells = rates[(rates["metric"] == metric) | (rates["metric"].str.startswith("group") & (metric == "fdp"))]
    if cells.empty:
        raise unknown("metric", metric, rates["metric"].unique())
    _judge_shares(cells, cells["alpha"].to_numpy(), tolerance, "the FDR", is_ceiling=True)


def assert_power(
    study: Study, least: float, *, tolerance: float = TOLERANCE, metric: str = "power", **where: Any
) -> None:
    """Assert that every planned fit ran, that no cell's power is below `least`, and that none can be `tolerance` below it.

    Parameters
    ----------
    study : Study
        From `run_study` or `load_study`.
    least : float
        The power to reach in every cell. A cell with no effect has no power, and is passed over.
    tolerance : float, default=0.05
        How far below `least` each cell's lower bound may lie.
    metric : str, default="power"
        Or another share, such as "local_power" or "homogeneity"; or "rejection_rate" in an estimation study.
    **where
        Picks settings, each by a value or a list, as in `method="mine", n=500`.

    Raises
    ------
    AssertionError
        With the cause and the cells. If there are too few replicates to tell, it says how many would do.
    """
    __tracebackhide__ = True
    if not isinstance(least, Real) or not 0 < float(least) <= 1:
        raise InputError(f"the least power must lie in (0, 1], not {least!r}")
    if metric == "power":
        _check_has_tests(study, where)
    _vouched_setups(study, tolerance, where)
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
    _judge_shares(
        cells, np.full(len(cells), least), tolerance, f"the {describe_metric(metric).label.lower()}", is_ceiling=False
    )


def assert_no_worse(study: Study, baseline: Study, *, tolerance: float = TOLERANCE, **where: Any) -> None:
    """Assert that no cell has a higher FDR or less power than in the baseline, replicate by replicate.

    Both saw the same data, so a few dozen replicates show a small loss, and equal results pass however few they are.

    Parameters
    ----------
    study : Study
        The new results. Every planned fit must have run.
    baseline : Study
        The earlier ones, with the same scenario, seed, cells and names of methods. It may have more of each.
    tolerance : float, default=0.05
        How large a loss each cell's bound may leave open.
    **where
        Picks settings of `study`, each by a value or a list, as in `method="mine"`.

    Raises
    ------
    AssertionError
        With the cause and the cells. If there are too few replicates to tell, it says how many would do.
    """
    __tracebackhide__ = True
    _check_has_tests(study, where)
    chosen = _vouched_setups(study, tolerance, where)
    _check_is_study(baseline, "the baseline")
    _judge_changes(_paired_changes(study._stored, chosen, baseline._stored), tolerance)


def _judge_changes(cells: pd.DataFrame, tolerance: float) -> None:
    __tracebackhide__ = True
    loss = np.where(cells["metric"] == "fdp", 1, -1) * cells["change"].to_numpy()
    count = cells["replicates"].to_numpy()
    error = cells["mcse"].to_numpy()
    freedom = np.maximum(count - 1, 1)
    is_whole = cells["is_whole"].to_numpy()
    is_enough = (count >= LEAST_FOR_A_VERDICT) | (cells["is_equal"].to_numpy() & is_whole)
    table = cells.drop(columns=["is_equal", "is_whole"])

    is_worse = is_enough & (loss - stdtrit(freedom, 1 - FALSE_ALARM / len(cells)) * error > 0)
    if is_worse.any():
        raise _failure(f"The study is worse than its baseline in {_share(is_worse, 'comparison')}.", table[is_worse])
    is_open = ~is_enough | (loss + stdtrit(freedom, 1 - ONE_SIDED) * error > tolerance)
    is_open |= ~is_whole & (1 - ONE_SIDED ** (1 / count) > tolerance)  # a total loss may hide in the other replicates
    if is_open.any():
        variance = np.where(is_enough & is_whole, error**2 * count, 0.25)
        needed = replicates_needed(variance, np.asarray(tolerance), ONE_SIDED, MISS / len(cells))
        claim = f"the study is within {tolerance:g} of its baseline in {_share(is_open, 'comparison')}"
        raise _too_few(claim, table[is_open], needed[is_open], "in both")


def _vouched_setups(study: Study, tolerance: float, where: Mapping[str, Any]) -> list[str]:
    """The identities of the chosen setups, provided that they have no serious problem once any doubt is resolved."""
    __tracebackhide__ = True
    _check_is_study(study, "the study")
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"tolerance must lie strictly between 0 and 1, not {tolerance!r}")
    stored = study._stored
    chosen = study._tables.chosen_setups(where)
    serious = [
        problem for problem in study_problems(stored, chosen) if problem.is_serious and problem.kind != "in doubt"
    ]
    if serious:
        kinds = listing(dict.fromkeys(problem.kind for problem in serious))
        text = "\n".join([f"The results cannot be judged ({kinds}).", *notes_of(serious)])
        cells = key_table(stored.history.expected)
        cells = cells[cells.index.isin({name for problem in serious for name in problem.setups})]
        raise _failure(text, cells) if len(cells) else AssertionError(text)
    if not chosen:
        raise AssertionError("The study has no fits.")
    try:
        study._stored = confirm_for_test(stored, chosen, study._plan, running.available_cores())
    except Unconfirmed as failure:
        raise AssertionError(str(failure)) from None
    if study._stored is not stored:
        study.notes = notes_of(all_problems(study._stored))
    return chosen


def _check_is_study(study: Any, role: str) -> None:
    if not isinstance(study, Study):
        raise InputError(f"{role} must be a Study, as from run_study or load_study, not {study!r:.60}")


def _check_has_tests(study: Study, where: Mapping[str, Any]) -> None:
    _check_is_study(study, "the study")
    estimands = study._tables.values.estimands
    if estimands and set(study._tables.chosen_setups(where)) <= set().union(*estimands.values()):
        raise InputError(
            f"this study estimates {listing(estimands)}, so it has no FDR and no power to test. Its summary has the "
            "bias, the coverage and the rejection rate."
        )


def _judge_shares(cells: pd.DataFrame, targets: Array, tolerance: float, name: str, is_ceiling: bool) -> None:
    """Raise unless the cells' means are shown to be at most their targets; or at least, if those are floors."""
    __tracebackhide__ = True
    mean, error, count = (cells[column].to_numpy(dtype=float) for column in ("mean", "mcse", "replicates"))
    table = cells.loc[:, :"replicates"].assign(
        lower=lower_bound(mean, error, count, ONE_SIDED), upper=upper_bound(mean, error, count, ONE_SIDED)
    )
    table = table.assign(target=targets)
    if not is_ceiling:  # a floor on a share is a ceiling on the rest
        mean, targets = 1 - mean, 1 - targets
    is_enough = count >= LEAST_FOR_A_VERDICT
    is_refuted = is_enough & (lower_bound(mean, error, count, FALSE_ALARM / len(cells)) > targets)
    if is_refuted.any():
        side = "exceeds" if is_ceiling else "is below"
        raise _failure(f"T{name[1:]} {side} its target in {_share(is_refuted, 'cell')}.", table[is_refuted])

    upper = upper_bound(mean, error, count, ONE_SIDED)
    is_open = ~is_enough | (upper > targets + tolerance)
    if is_open.any():
        # The variance at the bound to be ruled out, as the same share of a coin's as that which was seen.
        edge = np.minimum(targets + tolerance, 0.5)
        has_spread = is_enough & (error > 0)
        dispersion = np.divide(error**2 * count, mean * (1 - mean), out=np.ones(len(mean)), where=has_spread)
        variance = np.minimum(dispersion, 1) * edge * (1 - edge)
        needed = replicates_needed(variance, np.asarray(tolerance), ONE_SIDED, MISS / len(cells))
        after_zeros = math.log(ONE_SIDED) / np.log1p(-np.minimum(targets + tolerance, 0.99))
        claim = f"{name} is within {tolerance:g} of its target in {_share(is_open, 'cell')}"
        raise _too_few(claim, table[is_open], np.maximum(needed, after_zeros)[is_open], "in each")


def _paired_changes(new: StoredStudy, chosen: list[str], old: StoredStudy) -> pd.DataFrame:
    """For each cell, method and metric, the mean of the new value less the baseline's on the replicates that both have."""
    __tracebackhide__ = True
    new_values, old_values = _values_by_setup(new), _values_by_setup(old)
    all_keys = key_table(new.history.setups)
    rows = []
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
                flags = {"is_equal": not changes.any(), "is_whole": len(pairs) == len(values)}
                rows.append(keys | {"metric": metric, **means, "change": changes.mean(), **spread, **flags})
    return pd.DataFrame(rows)


def _values_by_setup(stored: StoredStudy) -> dict[str, pd.DataFrame]:
    """The `replicate`, `fdp` and `power` of each successful fit."""
    names = [name for name in ("fdp", "power") if name in stored.rows.column_names]
    metrics = stored.rows.select(names).to_pandas().reindex(stored.fits.index, columns=["fdp", "power"])
    values = stored.fits[["setup", "replicate"]].join(metrics)[stored.fits["status"] == "ok"]
    return dict(list(values.groupby("setup")))


def _share(is_at_fault: Array, noun: str) -> str:
    return f"{is_at_fault.sum():,} of {counted(len(is_at_fault), noun)}"


def _too_few(claim: str, table: pd.DataFrame, needed: Array, where: str) -> AssertionError:
    """The advice is rounded up to two digits, and is at least half as many again as there are."""
    most = max(needed.max(), 1.5 * table["replicates"].max(), LEAST_FOR_A_VERDICT)
    unit = 10 ** max(int(math.log10(most)) - 1, 1)
    advice = f"About {math.ceil(most / unit) * unit:,} replicates {where} would do, if it is."
    return _failure(f"There are too few replicates to tell whether {claim}. {advice}", table)


def _failure(sentence: str, table: pd.DataFrame) -> AssertionError:
    shown = table.dropna(axis=1, how="all")
    return AssertionError(f"{sentence}\n{shown.round(3).to_string(index=False, max_rows=MOST_ROWS, na_rep='')}")
