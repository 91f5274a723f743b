"""A method is a learner, a scorer and a filter, run in turn: Algorithm 2 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.data import Cloaked, Dataset, Partition, Result, Revealed
from simstudy.errors import InputError, check_alpha, unknown
from simstudy.matrix import Array
from simstudy.methods.cloaking import cloak
from simstudy.methods.filters import seqstep
from simstudy.methods.returned import as_result, checked_partition, warn_of_overlap
from simstudy.methods.units import swap_units, testable

Learner: TypeAlias = Callable[[Any, Generator], Partition]
"""Proposes the hypotheses. Its first argument is `Cloaked` data, or `Revealed` data if the method says so."""

Scorer: TypeAlias = Callable[[Dataset, Cloaked, Partition, Generator], Array]
"""Gives each hypothesis its W. Swapping a variable and its knockoff inside a subgroup must flip that W alone."""

Filter: TypeAlias = Callable[[Partition, Array, float, Generator], Result]
"""Picks the discoveries from the statistics, at level α."""

Procedure: TypeAlias = Callable[[Dataset, float, Generator], Any]
"""A method as one function `(data, alpha, rng)`. It returns variables, (variable, subgroup) pairs or a `Result`."""

VIEWS = ("cloaked", "half", "all")


@dataclass(frozen=True)
class Method:
    """A learner, a scorer and a filter.

    `sees` is what the learner is shown: the `cloaked` data; the real variables on `half` of the rows, which leaves the
    other half for the scorer; or the real variables on `all` the rows, which forfeits control of the FDR.
    """

    learn: Learner
    score: Scorer
    select: Filter = seqstep
    sees: Literal["cloaked", "half", "all"] = "cloaked"

    def __post_init__(self) -> None:
        if self.sees not in VIEWS:
            raise unknown("value of sees", self.sees, VIEWS)


def run(method: Method | Procedure, data: Dataset, alpha: float, rng: Generator) -> Result:
    """Learn subgroups, score them, and keep those that pass the filter. A plain function is simply called."""
    check_alpha(alpha)
    if not isinstance(method, Method):
        return as_result(method(data, alpha, rng), data)
    partition, statistics = compute_statistics(method, data, rng)
    return as_result(method.select(partition, statistics, alpha, rng), data)


def compute_statistics(method: Method, data: Dataset, rng: Generator) -> tuple[Partition, Array]:
    """The hypotheses and their W: all of a method that does not depend on α."""
    check_supported(data, "a knockoff filter")
    if data.clusters is not None:
        data = replace(data, clusters=swap_units(data))
    learning, testing = _halves(data, rng) if method.sees == "half" else (data, data)
    cloaked = cloak(testing, rng)
    shown = cloaked if method.sees == "cloaked" else Revealed(x=learning.x, **learning.context())
    partition = testable(checked_partition(method.learn(shown, rng), testing), testing)
    warn_of_overlap(partition, testing)
    statistics = np.asarray(method.score(testing, cloaked, partition, rng), dtype=np.float64)
    if statistics.shape != (len(partition),) or not np.isfinite(statistics).all():
        raise ValueError(f"the scorer must return one finite statistic for each of the {len(partition)} hypotheses")
    return partition, statistics


def unsupported(data: Dataset) -> str | None:
    """What the data have that only `scan` can honour, if anything."""
    has = {
        "survival times": data.family == "cox",
        "the poisson family": data.family == "poisson",
        "weights": data.weights is not None,
    }
    return next((feature for feature, present in has.items() if present), None)


def check_supported(data: Dataset, method: str) -> None:
    if feature := unsupported(data):
        raise InputError(f"{method} cannot take {feature}. Use the method scan, which can.")


def _halves(data: Dataset, rng: Generator) -> tuple[Dataset, Dataset]:
    units = np.arange(data.n_rows) if data.clusters is None else data.clusters
    first = np.isin(units, np.array_split(rng.permutation(int(units.max()) + 1), 2)[0])
    return data.take(np.flatnonzero(first)), data.take(np.flatnonzero(~first))
