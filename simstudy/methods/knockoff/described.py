"""What a learner or a scorer knows beside what it must return. An analysis shows it, and no filter reads it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from simstudy.data import Partition
from simstudy.matrix import Array


@dataclass(frozen=True)
class DescribedPartition(Partition):
    """With `columns` that have a value for each hypothesis."""

    columns: Mapping[str, Array]


ScorerWithColumns: TypeAlias = Callable[..., tuple[Any, dict[str, Array]]]
"""Takes a scorer's arguments, and returns its W and some columns that have a value for each hypothesis."""

SCORERS_WITH_COLUMNS: dict[Callable[..., Array], ScorerWithColumns] = {}
"""For each scorer of ours that knows more than W, the function that returns both."""


def with_columns(score: Callable[..., Array]) -> ScorerWithColumns:
    """The scorer, with any options that it was given, as a function that also returns its columns. Most have none."""
    if type(score) is partial:
        return partial(with_columns(score.func), *score.args, **score.keywords)
    for known, described in SCORERS_WITH_COLUMNS.items():
        if score is known:  # a user's scorer need not be hashable
            return described
    return lambda *arguments, **options: (score(*arguments, **options), {})


def learners_columns(proposed: Partition, tested: Partition) -> dict[str, Array]:
    """The learner's columns, for the hypotheses that were tested. One that it did not propose has NaN."""
    if not isinstance(proposed, DescribedPartition):
        return {}
    hypotheses = zip(proposed.variables.tolist(), proposed.subgroups, strict=True)
    positions = {hypothesis: position for position, hypothesis in enumerate(hypotheses)}
    order = [positions.get(pair, -1) for pair in zip(tested.variables.tolist(), tested.subgroups, strict=True)]
    return {name: np.append(values, np.nan)[order] for name, values in proposed.columns.items()}
