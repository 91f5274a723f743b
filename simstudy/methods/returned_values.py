"""What a method, or a part of one, returns: checked, and put in the one form that the rest relies on."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import Context, Partition, Result, Rule, Subgroup
from simstudy.errors import InputError, unknown
from simstudy.matrix import Array, as_indices, as_mask
from simstudy.methods.conditions import from_mask, from_words
from simstudy.methods.unfiltered import KnockoffStatistics, PValues
from simstudy.pvalues.multiple_testing import adjusted_p_values, z_scores
from simstudy.pvalues.seqstep import q_values as seqstep_q_values

_FORMS = (
    "the indices of the variables that it selects, pairs of (variable, subgroup), PValues, KnockoffStatistics, a "
    "DataFrame or a Result"
)
_EFFECTS = ("effect", "effect_low", "effect_high")
_COLUMNS = ("variable", "subgroup", "q_value", *_EFFECTS, "p_value", "W", "n")


@dataclass(frozen=True)
class AdjustedResult(Result):
    """One whose W and q-values follow from its p-values by this `adjust`, so that a store need not keep them."""

    adjust: str = "bh"

    @classmethod
    def of(cls, partition: Partition, p: Array, adjust: str, alpha: float) -> "AdjustedResult":
        q = adjusted_p_values(p, adjust)
        return cls(partition, z_scores(p), q, q <= alpha, p_values=p, calibration="p_values", adjust=adjust)


def outline(sample: Context) -> Context:
    """What `as_result` checks against, safe from a method that writes into its data."""
    fields: dict[str, Any] = {**sample.context(), "groups": sample.groups.copy(), "z": sample.z.copy()}
    return Context(**fields)


def as_result(returned: Any, sample: Context, alpha: float | None = None) -> Result:
    """The result behind what a method returned: a `Result`, indices, a boolean mask, (variable, subgroup) pairs or a frame."""
    if isinstance(returned, PValues) and alpha is not None:
        p, partition = _tests(returned.p, returned, sample, "p-values")
        if len(p) and not 0 <= p[p.argmin()] <= p[p.argmax()] <= 1:
            raise InputError(
                f"a p-value must lie in [0, 1], not {p[~((p >= 0) & (p <= 1))][0]}. Give 1 for a test that failed."
            )
        return AdjustedResult.of(partition, p, returned.adjust, alpha)
    if isinstance(returned, KnockoffStatistics) and alpha is not None:
        statistics, partition = _tests(returned.W, returned, sample, "statistics W")
        if not np.isfinite(statistics).all():
            raise InputError("each statistic W must be finite. Give 0 for a hypothesis that was not tested.")
        q = seqstep_q_values(statistics, returned.offset)
        return Result(partition, statistics, q, q <= alpha, all_or_none=returned.offset == 1, calibration="signs")
    if isinstance(returned, Result):
        return _checked_result(returned, sample)
    if isinstance(returned, pd.DataFrame) and alpha is not None:
        return _from_frame(returned, sample, alpha)
    partition = _distinct_indices(returned, sample) or checked_partition(
        _selected(returned, sample), sample, allow_rules=True
    )
    unknown_values = np.full(len(partition), np.nan)
    return Result(partition, unknown_values, unknown_values.copy(), np.isnan(unknown_values), selection_only=True)


def _distinct_indices(returned: Any, sample: Context) -> Partition | None:
    """The commonest return, an array of distinct variables, checked quickly. None for anything else."""
    if not isinstance(returned, np.ndarray) or returned.ndim != 1 or returned.dtype != np.intp or not len(returned):
        return None
    indices = set(returned.tolist())
    if len(indices) < len(returned) or min(indices) < 0 or max(indices) >= sample.n_variables:
        return None
    return Partition(returned.copy(), ((),) * len(returned))


def _tests(given: Any, returned: PValues | KnockoffStatistics, sample: Context, name: str) -> tuple[Array, Partition]:
    """A number for each hypothesis, and those hypotheses."""
    try:
        values = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the {name} must be numbers ({error})") from error
    subgroups = returned.subgroups
    count = sample.n_variables if returned.variables is None else np.size(returned.variables)
    is_matrix = values.ndim == 2 and subgroups is not None
    if values.shape != ((count, len(subgroups)) if is_matrix and subgroups is not None else (count,)):
        raise InputError(
            f"the {name} have shape {values.shape}, and there are {count} variables. Give one for each; or a matrix with a "
            "column for each of `subgroups`; or the `variables` that they belong to."
        )
    if returned.variables is None and subgroups is None:
        return values, _every_variable(count)
    variables = np.arange(count) if returned.variables is None else np.asarray(returned.variables)
    listed = ((),) * count if subgroups is None else tuple(subgroups)
    if is_matrix:
        variables, listed = np.repeat(variables, len(listed)), listed * count
    return values.ravel(), checked_partition(Partition(variables, listed), sample, allow_rules=True)


@lru_cache(1)
def _every_variable(count: int) -> Partition:
    variables = np.arange(count)
    variables.flags.writeable = False  # since every result shares it
    return Partition(variables, ((),) * count)


def _from_frame(frame: pd.DataFrame, sample: Context, alpha: float) -> Result:
    """With q-values, the rows of at most α are the discoveries. Without, all are."""
    for name in frame:
        if name not in _COLUMNS:
            raise unknown("column of the method's frame", name, _COLUMNS)
    if frame.columns.has_duplicates:
        raise InputError(f"the method's frame has two columns named {frame.columns[frame.columns.duplicated()][0]}")
    if frame.empty:
        return as_result([], sample)
    if "variable" not in frame:
        raise InputError("the method's frame needs the column variable")
    subgroups = tuple(frame["subgroup"]) if "subgroup" in frame else ((),) * len(frame)
    partition = checked_partition(Partition(frame["variable"].tolist(), subgroups), sample, allow_rules=True)
    statistics, q_values, p_values = (_column(frame, name) for name in ("W", "q_value", "p_value"))
    rejected = np.ones(len(frame), dtype=bool)
    lists_all_tests = False
    if "q_value" in frame:
        if not (q_values >= 0).all():
            raise InputError(
                f"the q_value in row {np.argmin(q_values >= 0) + 1} of the method's frame is missing or negative"
            )
        rejected = q_values <= alpha
        lists_all_tests = not rejected.all() or len(np.unique(partition.variables)) == sample.n_variables
    effects = None
    if any(name in frame for name in _EFFECTS):
        effects = _effects(np.column_stack([_column(frame, name) for name in _EFFECTS]), len(frame))
    return Result(
        partition,
        statistics,
        q_values,
        rejected,
        selection_only=not lists_all_tests,
        p_values=p_values if "p_value" in frame else None,
        effects=effects,
    )


def _column(frame: pd.DataFrame, name: str) -> Array:
    if name not in frame:
        return np.full(len(frame), np.nan)
    try:
        return np.asarray(pd.to_numeric(frame[name]).to_numpy(dtype=np.float64, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"the column {name} of the method's frame must hold numbers ({error})") from error


def _effects(given: Any, count: int) -> Array:
    effects = np.asarray(given)
    if effects.shape != (count, 3) or effects.dtype.kind not in "fiu":
        raise InputError(
            f"Result.effects must be numbers of shape ({count}, 3): each effect and the ends of its interval"
        )
    _, low, high = effects.T
    if (np.isnan(low) != np.isnan(high)).any():
        raise InputError("an interval needs both effect_low and effect_high; one of them may be infinite")
    if (low > high).any():
        raise InputError(f"effect_low is above effect_high in row {np.argmax(low > high) + 1}")
    return effects.astype(np.float64)


def _selected(returned: Any, sample: Context) -> Partition:
    """The hypotheses that indices, a mask or pairs name, as yet unchecked."""
    if not isinstance(returned, Iterable) or isinstance(returned, str | Mapping):
        raise InputError(f"a method must return {_FORMS}, not {type(returned).__name__}")
    items = sorted(returned, key=repr) if isinstance(returned, set | frozenset) else list(returned)
    if isinstance(returned, tuple) and len(items) == 1 and isinstance(items[0], np.ndarray):  # from numpy.where
        items = list(items[0])
    if items and all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
        variables, subgroups = zip(*items, strict=True)
        return Partition(variables, subgroups)  # type: ignore[arg-type]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        items = list(np.flatnonzero(as_mask(items, sample.n_variables, "a mask of the selected variables")))
    return Partition(items, ((),) * len(items))  # type: ignore[arg-type]


def checked_partition(partition: Any, sample: Context, allow_rules: bool = False) -> Partition:
    """The partition with integer variables and subgroups of tuples, none of its hypotheses repeated.

    A whole method may use rules of its own. A learner may not, since the scorers work from the data's factors.
    """
    if not isinstance(partition, Partition):
        raise InputError(f"the hypotheses must be a Partition, not {type(partition).__name__}")
    variables = as_indices(partition.variables, sample.n_variables, "the variables of a method's hypotheses")
    if len(partition.subgroups) != len(variables):
        raise InputError(f"the partition has {len(variables)} variables but {len(partition.subgroups)} subgroups")
    # By identity, since what was given need not be hashable, and many hypotheses share one subgroup.
    identities = list(map(id, partition.subgroups))
    distinct = dict(zip(identities, partition.subgroups, strict=True))
    checked = {key: _subgroup(given, sample) for key, given in distinct.items()}
    if not allow_rules and any(isinstance(factor, Rule) for subgroup in checked.values() for factor, _ in subgroup):
        raise InputError(
            "a learner's subgroups must be conditions of the data's factors, and not masks or cuts of its own"
        )
    subgroups = tuple(checked[key] for key in identities)
    conditions = {key: frozenset(subgroup) for key, subgroup in checked.items()}  # in any order
    hypotheses = set(zip(variables.tolist(), (conditions[key] for key in identities), strict=True))
    if len(hypotheses) < len(variables):
        hint = " A mask of zeros and ones must be boolean: use .astype(bool)." if variables.max() <= 1 else ""
        raise InputError(f"the method names a variable twice in the same subgroup.{hint}")
    return Partition(variables, subgroups)


def warn_of_overlap(partition: Partition, sample: Context) -> None:
    """A swap inside one of two overlapping subgroups changes the other's W, so their signs are not independent."""
    by_variable: dict[int, list[Subgroup]] = {}
    for variable, subgroup in zip(partition.variables.tolist(), partition.subgroups, strict=True):
        by_variable.setdefault(variable, []).append(subgroup)
    for subgroups in set(map(tuple, by_variable.values())):
        splits = {tuple(factor for factor, _ in subgroup) for subgroup in subgroups}
        if len(splits) == 1:  # the cells of one split are disjoint
            continue
        if any(len(sample.rows(a + b)) for a, b in combinations(subgroups, 2)):
            warnings.warn("the learner gave a variable subgroups that overlap, so the FDR may not hold", stacklevel=2)
            return


def _checked_result(result: Result, sample: Context) -> Result:
    partition = checked_partition(result.partition, sample, allow_rules=True)
    if result.calibration not in (None, "signs", "p_values"):
        raise unknown("value of Result.calibration", str(result.calibration), ["signs", "p_values"])
    if result.calibration == "p_values" and result.p_values is None:
        raise InputError('a Result with calibration="p_values" must have p_values')
    weights = result.search_weights
    return replace(
        result,
        partition=partition,
        statistics=_numbers(result.statistics, len(partition), "statistics"),
        q_values=_numbers(result.q_values, len(partition), "q_values"),
        rejected=as_mask(result.rejected, len(partition), "Result.rejected"),
        p_values=None if result.p_values is None else _numbers(result.p_values, len(partition), "p_values"),
        levels=None if result.levels is None else _numbers(result.levels, len(partition), "levels"),
        effects=None if result.effects is None else _effects(result.effects, len(partition)),
        search_weights=None if weights is None else _numbers(weights, len(partition), "search_weights"),
    )


def _numbers(values: Any, count: int, name: str) -> Array:
    """None stands for a method that has no such numbers."""
    array = np.full(count, np.nan) if values is None else np.asarray(values)
    if array.shape != (count,) or array.dtype.kind not in "fiub":
        raise InputError(f"Result.{name} must be {count} numbers, one for each hypothesis, or None")
    return array.astype(np.float64)


def _subgroup(given: Any, sample: Context) -> Subgroup:
    if isinstance(given, str):
        return from_words(given, sample)
    if (
        isinstance(given, np.ndarray | pd.Series | list)
        and len(given)
        and np.ndim(np.asarray(given, dtype=object)) == 1
    ):
        members = np.array(given.tolist() if isinstance(given, pd.Series) else given)
        if members.dtype == bool:
            return from_mask(members, sample)
        raise InputError(
            f"a subgroup's mask must be True or False in every row, not {members.dtype}. For zeros and ones use "
            ".astype(bool), and for the indices of rows numpy.isin."
        )
    if isinstance(given, np.ndarray) and given.dtype == bool:
        return from_mask(given, sample)
    try:
        subgroup: Any = tuple(
            (factor if isinstance(factor, Rule) else int(factor), int(level)) for factor, level in given
        )
        are_indices = all(condition == tuple(pair) for condition, pair in zip(subgroup, given, strict=True))
    except (TypeError, ValueError):
        are_indices = False
    if not are_indices:
        raise InputError(
            f"a subgroup must be (factor, level) pairs of indices, as in ((0, 1),), or words, as in 'Z_1=1 & Z_2=0' "
            f"or 'all', or a boolean mask of the rows; not {given!r:.60}"
        )
    for factor, level in subgroup:
        if isinstance(factor, Rule):
            continue
        if not (0 <= factor < len(sample.splitters) and 0 <= level < len(sample.splitters[factor].conditions)):
            raise InputError(f"the subgroup {subgroup} names a factor or a level that the data do not have")
    return tuple(subgroup)
