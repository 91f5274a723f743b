"""Which of a sample's covariates a knockoff method may split on, and into which levels."""

from dataclasses import replace

import numpy as np

from simstudy._utils.spelling import option
from simstudy.data import Factor
from simstudy.errors import counted, listing
from simstudy.lasso.path import MIN_ROWS
from simstudy.matrix import Array, constant_within
from simstudy.notes import Note
from simstudy.preprocessing import columns
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.splits import pooled

MANY_LEVELS = 10
SEVERAL_LEVELS = 6
POWERFUL_ROWS = 200  # in the average level of several, below which a note says that they have little power
USEFUL_ROWS = (50, 1000)  # for a level among many: an eighth of the sample, within these bounds


def for_knockoffs(sample: Sample, min_rows: int | None, units: Array | None = None) -> tuple[Sample, list[Note]]:
    """The sample with small levels pooled, and without the covariates that cut through the clusters `units`.

    Without `min_rows`, only a factor with many levels is pooled.
    """
    factors: list[Factor] = []
    notes: list[Note] = []
    cutting = []
    smallest_subgroup = min_rows or 0
    for factor in sample.factors:
        if units is not None and not constant_within(factor.codes[:, None], units).all():
            cutting.append(factor.name)
            continue
        least = _default_least_rows(sample, factor) if min_rows is None else min_rows
        kept = pooled(factor, least)
        if kept is not None:
            factors.append(kept)
        if kept is not factor:
            smallest_subgroup = min_rows or MIN_ROWS
            notes.append(Note(_pooling_note(factor, kept, least)))
        elif min_rows is None and _has_weak_levels(factor, len(sample.frame)):
            notes.append(
                Note(
                    f"{factor.name} has {len(factor.conditions)} levels, and subgroups that small have little power. "
                    f"{option('min_rows')} pools them, and {option('split_on')} can leave it out."
                )
            )
    if cutting:
        notes.append(
            Note(
                f"Subgroups are not split on {listing(cutting)}, since a knockoff method needs each subgroup to "
                "consist of whole clusters. The method scan has no such limit."
            )
        )
    splitting = [factor.name for factor in factors]
    return replace(sample, factors=tuple(factors), splitting=splitting, min_rows=smallest_subgroup), notes


def _default_least_rows(sample: Sample, factor: Factor) -> int:
    """The rows that a level needs if it is not to be pooled. The bins of a number are never pooled."""
    if len(factor.conditions) <= MANY_LEVELS or columns.is_numeric(sample.frame[factor.name]):
        return 0
    return int(np.clip(len(sample.frame) // 8, *USEFUL_ROWS))


def _has_weak_levels(factor: Factor, n_rows: int) -> bool:
    n_levels = len(factor.conditions)
    return n_levels > SEVERAL_LEVELS and n_rows < POWERFUL_ROWS * n_levels


def _pooling_note(factor: Factor, kept: Factor | None, least: int) -> str:
    rule = f"A subgroup needs {least} rows to have useful power; {option('min_rows')} changes that number."
    if kept is None:
        levels = counted(len(factor.conditions), "level")
        return f"{factor.name} is adjusted for but not split on, since its {levels} are too small. {rule}"
    prefix = f"{factor.name}="
    lost = [condition.removeprefix(prefix) for condition in factor.conditions if condition not in kept.conditions]
    return f"{kept.conditions[-1]} pools {counted(len(lost), 'level')} of {factor.name}: {listing(lost)}. {rule}"
