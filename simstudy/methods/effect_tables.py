"""The effects of a result's hypotheses, and those of each arm against its reference, with intervals that allow for the search.

An interval misses as often as its hypothesis's p-value had to be small, over the number of contrasts that it was chosen from.
That bounds the false coverage rate.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.data import Result
from simstudy.groupings import LevelWords
from simstudy.methods.estimates import Comparison, Estimate, Estimator, comparisons
from simstudy.methods.protocol import Labels
from simstudy.pvalues.nulls import Null

_INTERVALS = (
    "effect_low",
    "effect_high",
    "rest_effect",
    "rest_low",
    "rest_high",
    "confidence",
    "counts",
    "rest_counts",
)
EFFECT_COLUMNS = ("effect", "contrast", *_INTERVALS)
ARM_COLUMNS = ("variable", "subgroup", "contrast", "arm", "reference", "n", "effect", *_INTERVALS)


class Effects(NamedTuple):
    """One hypothesis's row of `EFFECT_COLUMNS`, and its rows of `ARM_COLUMNS`."""

    row: Sequence[Any]
    arms: list[Sequence[Any]]


class _Estimates(NamedTuple):
    inside: Estimate
    rest: Estimate

    def intervals(self, level: float) -> tuple[float | str, ...]:
        ends = (*self.inside.interval(level), self.rest.value, *self.rest.interval(level))
        return *ends, 1 - level if level else np.nan, self.inside.counts_text(level), self.rest.counts_text(level)


def words_of(null: Null, comparison: Comparison, labels: Labels) -> LevelWords:
    contrast = null.contrasts[comparison.contrast]
    return labels.levels(contrast.columns, comparison.reference is not None)


def hypothesis_effects(estimator: Estimator, result: Result, hypothesis: int, contrast: int, labels: Labels) -> Effects:
    """The row has the null's `contrast`; or the clearest arm, if the user named that factor's reference."""
    null, data = estimator.null, estimator.data
    subgroup = result.partition.subgroups[hypothesis]
    inside = np.zeros(data.n_rows, dtype=bool)
    inside[data.rows(subgroup)] = True
    level = 0.0 if result.levels is None else result.levels[hypothesis]

    def estimates(comparison: Comparison) -> _Estimates:
        return _Estimates(*(estimator(np.flatnonzero(rows), comparison) for rows in (inside, ~inside)))

    chosen = null.contrasts[contrast]
    pooled = estimates(Comparison(contrast))
    row = (
        pooled.inside.value,
        labels.contrast(chosen.columns, chosen.remaining),
        *pooled.intervals(level / len(null.contrasts)),
    )
    least_p = np.inf
    arms: list[Sequence[Any]] = []
    all_comparisons = comparisons(null)
    against_reference = [comparison for comparison in all_comparisons if comparison.reference is not None]
    for comparison in against_reference:
        arm = estimates(comparison)
        words = words_of(null, comparison, labels)
        intervals = arm.intervals(level / len(all_comparisons))
        n_rows = int(np.sum(inside & estimator.members(comparison)))
        place = labels.variables[null.variable], data.describe(subgroup)
        arms.append((*place, words.short, words.level, words.reference, n_rows, arm.inside.value, *intervals))
        if words.is_named and arm.inside.p_value < least_p:
            least_p, row = arm.inside.p_value, (arm.inside.value, words.long, *intervals)
    return Effects(row, arms)


def effect_tables(effects: Iterable[Effects]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each hypothesis; and one for each of their arms, if any variable has over two."""
    effects = list(effects)
    arms = [arm for hypothesis in effects for arm in hypothesis.arms]
    table = pd.DataFrame([hypothesis.row for hypothesis in effects], columns=list(EFFECT_COLUMNS))
    arm_table = without_empty_counts(pd.DataFrame(arms, columns=list(ARM_COLUMNS))) if arms else None
    return without_empty_counts(table), arm_table


def without_empty_counts(table: pd.DataFrame) -> pd.DataFrame:
    """A table has its columns of counts only if some arm has no events, or only events."""
    names = [name for name in table if name.endswith("counts")]
    return table if (table[names] != "").any(axis=None) else table.drop(columns=names)
