"""What a learner or a scorer knows beside what it must return. An analysis shows it, and no filter reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.data import Partition
from simstudy.matrix import Array


@dataclass(frozen=True)
class DescribedPartition(Partition):
    """With `columns` that have a value for each hypothesis."""

    columns: Mapping[str, Array]


class DescribedStatistics(np.ndarray):
    """W, with `columns` that have a value for each hypothesis. Whatever is computed from it is a plain array."""

    columns: Mapping[str, Array] = {}

    @classmethod
    def of(cls, statistics: Array, columns: Mapping[str, Array]) -> "DescribedStatistics":
        described = statistics.view(cls)
        described.columns = columns
        return described

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)


def described_columns(proposed: Partition, tested: Partition, statistics: Any) -> dict[str, Array]:
    """Those of the scorer and then of the learner, for the hypotheses that were tested. One that it did not propose has NaN."""
    columns = dict(statistics.columns) if isinstance(statistics, DescribedStatistics) else {}
    if isinstance(proposed, DescribedPartition):
        places = {
            pair: place for place, pair in enumerate(zip(proposed.variables.tolist(), proposed.subgroups, strict=True))
        }
        order = [places.get(pair, -1) for pair in zip(tested.variables.tolist(), tested.subgroups, strict=True)]
        columns |= {name: np.append(values, np.nan)[order] for name, values in proposed.columns.items()}
    return columns
