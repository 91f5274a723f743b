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
USEFUL_ROWS = (50, 1000)  # for a level among many: an eighth of the sample, within these bounds


def for_knockoffs(sample: Sample, min_rows: int | None, units: Array | None = None) -> tuple[Sample, list[Note]]:
    """The sample with small levels pooled, and without the covariates that cut through the clusters `units`.

    Without `min_rows`, only a factor with many levels is pooled.
    """
    useful = int(np.clip(len(sample.frame) // 8, *USEFUL_ROWS))
    factors: list[Factor] = []
    notes, cutting, floor = [], [], min_rows or 0
    for factor in sample.factors:
        if units is not None and not constant_within(factor.codes[:, None], units).all():
            cutting.append(factor.name)
            continue
        is_many = len(factor.conditions) > MANY_LEVELS and not columns.is_numeric(sample.frame[factor.name])
        least = useful * is_many if min_rows is None else min_rows
        if (kept := pooled(factor, least)) is not None:
            factors.append(kept)
        if (
            kept is factor
            and min_rows is None
            and len(factor.conditions) > SEVERAL_LEVELS
            and len(sample.frame) < 200 * len(factor.conditions)
        ):
            notes.append(
                f"{factor.name} has {len(factor.conditions)} levels, and subgroups that small have little power. "
                f"{option('min_rows')} pools them, and {option('split_on')} can leave it out."
            )
        if kept is not factor:
            floor = min_rows or MIN_ROWS
            notes.append(_pooling_note(factor, kept, least))
    if cutting:
        notes.append(
            f"Subgroups are not split on {listing(cutting)}, since a knockoff method needs each to hold whole clusters. "
            "scan does not."
        )
    return replace(sample, factors=tuple(factors), splitting=[own.name for own in factors], min_rows=floor), [
        Note(text) for text in notes
    ]


def _pooling_note(factor: Factor, kept: Factor | None, least: int) -> str:
    rule = f"A subgroup needs {least} rows to be of use ({option('min_rows')})."
    if kept is None:
        levels = counted(len(factor.conditions), "level")
        return f"{factor.name} is adjusted for but not split on, since its {levels} are too small. {rule}"
    lost = [own.removeprefix(f"{factor.name}=") for own in factor.conditions if own not in kept.conditions]
    return f"{kept.conditions[-1]} pools {counted(len(lost), 'level')} of {factor.name}: {listing(lost)}. {rule}"
