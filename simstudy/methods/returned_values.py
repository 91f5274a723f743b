"""What a method, or a part of one, returns: checked, and put in the one form that the rest relies on."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from simstudy.data import Context, Partition, Result, Subgroup
from simstudy.errors import InputError, unknown
from simstudy.matrix import Array, as_indices, as_mask

_FORMS = "the indices of the variables that it selects, pairs of (variable, subgroup), or a Result"


def outline(sample: Context) -> Context:
    """What `as_result` checks against, safe from a method that writes into its data."""
    return replace(Context(**sample.context()), groups=sample.groups.copy())


def as_result(returned: Any, sample: Context) -> Result:
    """The result behind what a method returned: a `Result`, indices, a boolean mask or (variable, subgroup) pairs."""
    if isinstance(returned, Result):
        return _checked_result(returned, sample)
    partition = checked_partition(_selected(returned, sample), sample)
    return Result(
        partition,
        statistics=np.full(len(partition), np.nan),
        q_values=np.full(len(partition), np.nan),
        rejected=np.ones(len(partition), dtype=bool),
        selection_only=True,
    )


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


def checked_partition(partition: Any, sample: Context) -> Partition:
    """The partition with integer variables and subgroups of tuples, none of its hypotheses repeated."""
    if not isinstance(partition, Partition):
        raise InputError(f"the hypotheses must be a Partition, not {type(partition).__name__}")
    variables = as_indices(partition.variables, sample.n_variables, "the variables of a method's hypotheses")
    if len(partition.subgroups) != len(variables):
        raise InputError(f"the partition has {len(variables)} variables but {len(partition.subgroups)} subgroups")
    # By identity, since what was given need not be hashable, and many hypotheses share one subgroup.
    distinct = {id(given): given for given in partition.subgroups}
    checked = {key: _subgroup(given, sample) for key, given in distinct.items()}
    subgroups = tuple(checked[id(given)] for given in partition.subgroups)
    hypotheses = set(zip(variables.tolist(), map(frozenset, subgroups), strict=True))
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
    partition = checked_partition(result.partition, sample)
    return replace(
        result,
        partition=partition,
        statistics=_numbers(result.statistics, len(partition), "statistics"),
        q_values=_numbers(result.q_values, len(partition), "q_values"),
        rejected=as_mask(result.rejected, len(partition), "Result.rejected"),
        p_values=None if result.p_values is None else _numbers(result.p_values, len(partition), "p_values"),
        levels=None if result.levels is None else _numbers(result.levels, len(partition), "levels"),
    )


def _numbers(values: Any, count: int, name: str) -> Array:
    """None stands for a method that has no such numbers."""
    array = np.full(count, np.nan) if values is None else np.asarray(values)
    if array.shape != (count,) or array.dtype.kind not in "fiub":
        raise InputError(f"Result.{name} must be {count} numbers, one for each hypothesis, or None")
    return array.astype(np.float64)


def _subgroup(given: Any, sample: Context) -> Subgroup:
    if isinstance(given, str):
        return _from_words(given, sample)
    try:
        subgroup = tuple((int(factor), int(level)) for factor, level in given)
        are_indices = all(condition == tuple(pair) for condition, pair in zip(subgroup, given, strict=True))
    except (TypeError, ValueError):
        are_indices = False
    if not are_indices:
        raise InputError(
            f"a subgroup must be (factor, level) pairs of indices, as in ((0, 1),), or words, as in 'Z_1=1 & Z_2=0' "
            f"or 'all'; not {given!r:.60}"
        )
    for factor, level in subgroup:
        if not (0 <= factor < len(sample.splitters) and 0 <= level < len(sample.splitters[factor].conditions)):
            raise InputError(f"the subgroup {subgroup} names a factor or a level that the data do not have")
    return subgroup


def _from_words(words: str, sample: Context) -> Subgroup:
    """The reverse of `Context.describe`. A condition may itself hold an ampersand, so the longest match counts."""
    known = {
        condition: (index, level)
        for index, factor in enumerate(sample.splitters)
        for level, condition in enumerate(factor.conditions)
    }
    parts = [] if words == "all" else words.split(" & ")
    conditions = []
    while parts:
        matching_lengths = [length for length in range(1, len(parts) + 1) if " & ".join(parts[:length]) in known]
        if not matching_lengths:
            raise unknown("condition", parts[0], known)
        longest = max(matching_lengths)
        conditions.append(known[" & ".join(parts[:longest])])
        parts = parts[longest:]
    return tuple(sorted(conditions))
