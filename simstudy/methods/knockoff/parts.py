"""The three parts of a knockoff filter, and the fit that the first two leave for the third."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.data import Cloaked, Context, Dataset, Partition, Result
from simstudy.matrix import Array
from simstudy.methods.protocol import Details, Fit
from simstudy.methods.returned_values import as_result
from simstudy.notes import Note

Learner: TypeAlias = Callable[[Any, Generator], Partition]
"""The type of a learner: a function `(sample, rng) -> Partition` that chooses the hypotheses to test.

`sample` is `Cloaked` data, or `Revealed` data if the `Method` has `sees="half"` or `sees="all"`.
"""

Scorer: TypeAlias = Callable[[Dataset, Cloaked, Partition, Generator], Array]
"""The type of a scorer: a function `(data, cloaked, partition, rng) -> W` that computes knockoff statistics.

It returns an array with one statistic for each hypothesis. Swapping a variable with its knockoff inside a subgroup must
flip the sign of that statistic and change no other. `check_equivariance` tests this.
"""

Filter: TypeAlias = Callable[[Partition, Array, float, Generator], Result]
"""The type of a filter: a function `(partition, W, alpha, rng) -> Result` that selects the discoveries."""


@dataclass(frozen=True)
class KnockoffFit(Fit):
    """The hypotheses and their W, the filter that reads them, and any `columns` that describe them."""

    select: Filter
    sample: Context
    partition: Partition
    statistics: Array
    columns: Mapping[str, Array]

    def result(self, alpha: float, rng: Generator) -> Result:
        return as_result(self.select(self.partition, self.statistics, alpha, rng), self.sample)

    def details(self, result: Result, alpha: float) -> Details:
        """A filter may report other hypotheses than it was given, which the columns do not describe."""
        if not self.columns or result.partition.subgroups != self.partition.subgroups:
            return Details()
        if not np.array_equal(result.partition.variables, self.partition.variables):
            return Details()
        note = Note(
            f"The values of {' and '.join(self.columns)} are descriptive. They come from the method's own model, and have "
            "no guarantee."
        )
        return Details(notes=[note], columns=self.columns)


def checked_statistics(scores: Any, partition: Partition) -> Array:
    """What a scorer returned, as one W for each hypothesis."""
    statistics = np.asarray(scores, dtype=np.float64)
    if statistics.shape != (len(partition),) or not np.isfinite(statistics).all():
        raise ValueError(f"the scorer must return one finite statistic for each of the {len(partition)} hypotheses")
    return statistics
