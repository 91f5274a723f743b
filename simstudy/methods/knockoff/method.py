"""A knockoff filter is a learner, a scorer and a filter, which the paper's algorithms run in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.random import Generator

from simstudy._utils.signatures import default_of, without_options
from simstudy.data import Dataset, Partition, Revealed
from simstudy.errors import InputError, unknown
from simstudy.matrix import Array
from simstudy.methods.catalogue import without_built_in
from simstudy.methods.knockoff.algorithms import adaptive_local_knockoff_filter, local_knockoff_filter
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.knockoff.conjunction import partial_conjunction
from simstudy.methods.knockoff.filters import seqstep, seqstep_per_subgroup
from simstudy.methods.knockoff.parts import Filter, KnockoffFit, Learner, Scorer
from simstudy.methods.knockoff.testable_subgroups import swap_units
from simstudy.methods.protocol import Procedure, Recipe, offset_of
from simstudy.notes import Note, warning

VIEWS = ("cloaked", "half", "all")


@dataclass(frozen=True)
class Method(Procedure):
    """A local knockoff filter composed of three functions: a learner, a scorer and a filter.

    The learner chooses the subgroups in which to test each variable. The scorer computes a knockoff statistic W for
    each of these hypotheses. The filter selects the discoveries. Pass the method to `run`, `analyze`, `gwas` or
    `run_study`.

    Parameters
    ----------
    learn : callable
        The learner, a function `(cloaked, rng) -> Partition`.
    score : callable
        The scorer, a function `(data, cloaked, partition, rng) -> W`. Swapping a variable with its knockoff inside a
        subgroup must flip the sign of that W and change no other. `check_equivariance` tests this.
    select : callable, default `seqstep`
        The filter, a function `(partition, W, alpha, rng) -> Result`.
    sees : {"cloaked", "half", "all"}, default "cloaked"
        The data that the learner receives:

        - "cloaked": all the rows, as `Cloaked` data.
        - "half": the real variables on a random half of the rows. The scorer uses the other half.
        - "all": the real variables on all the rows. The FDR is then not controlled.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import Method, methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=200, variables=4)
    >>> method = Method(methods.no_splits, methods.batch_scores)
    >>> len(methods.run(method, data, 0.1, rng).statistics)
    4
    """

    learn: Learner
    score: Scorer
    select: Filter = seqstep
    sees: Literal["cloaked", "half", "all"] = "cloaked"

    has_filter: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.sees not in VIEWS:
            raise unknown("value of sees", self.sees, VIEWS)

    def fit(self, data: Dataset, rng: Generator) -> KnockoffFit:
        """Run the learner and the scorer. These steps do not depend on the target FDR.

        Parameters
        ----------
        data : Dataset
            The data, including the knockoffs.
        rng : numpy.random.Generator
            The random number generator for the cloaking and the cross-validation folds.

        Returns
        -------
        KnockoffFit
            An object with the attributes `partition` and `statistics`. Its method `result(alpha, rng)` gives the
            discoveries at any target FDR.
        """
        check_supported(data, "a knockoff filter")
        data.require_knockoffs(f"{self.name} needs")
        if data.clusters is not None:
            data = replace(data, clusters=swap_units(data))
        if self.sees == "cloaked":
            return adaptive_local_knockoff_filter(data, self.learn, self.score, self.select, rng)
        learning, testing = _halves(data, rng) if self.sees == "half" else (data, data)
        cloaked = cloak(testing, rng)
        partition = self.learn(Revealed(x=learning.x, **learning.context()), rng)
        return local_knockoff_filter(testing, cloaked, partition, self.score, self.select, rng)

    def recipe(self) -> Recipe:
        """By its parts, whatever made it, so that a grid can set their options."""
        return Recipe(type(self), vars(without_built_in(self)))

    def parts(self) -> dict[str, tuple[Callable[..., Any], tuple[str, ...]]]:
        return {
            "learn": (self.learn, ("cloaked", "rng")),
            "score": (self.score, ("data", "cloaked", "partition", "rng")),
            "select": (self.select, ("partition", "statistics", "alpha", "rng")),
        }

    def caveats(self) -> list[Note]:
        """They follow from the parts, so a user's own method has them too."""
        caveats = []
        if self.sees == "all" and self.built_in:
            caveats.append("Naive-LKF does not control the FDR. It is here to show selection bias.")
        elif self.sees == "all":
            caveats.append("a learner that sees the real variables on all the rows does not control the FDR.")
        if without_options(self.select) is seqstep_per_subgroup:
            caveats.append("Separate-KF controls the FDR within each subgroup, not over all of them.")
        if self.offset == 0:
            caveats.append("with offset 0 only a modified FDR, E[false / (all + 1/alpha)], is controlled.")
        if without_options(self.select) is partial_conjunction and default_of(self.select, "test") == "accumulation":
            caveats.append("the accumulation test controls only a modified FDR.")
        return [warning(caveat) for caveat in caveats]

    @property
    def offset(self) -> int | None:
        return offset_of(self.select)

    def with_offset(self, offset: int) -> "Method":
        return replace(self, select=partial(self.select, offset=offset))  # type: ignore[call-arg]

    def for_data(self, data: Dataset) -> tuple[Procedure, list[Note]]:
        check_supported(data, self.name)
        return self, []


def compute_statistics(method: Method, data: Dataset, rng: Generator) -> tuple[Partition, Array]:
    """Compute a method's hypotheses and knockoff statistics, without selecting discoveries.

    Parameters
    ----------
    method : Method
        The method whose learner and scorer are run.
    data : Dataset
        The data, including the knockoffs.
    rng : numpy.random.Generator
        The random number generator for the cloaking and the cross-validation folds.

    Returns
    -------
    partition : Partition
        The L hypotheses that the learner chose.
    statistics : ndarray of shape (L,)
        The knockoff statistic W of each hypothesis.
    """
    fit = method.fit(data, rng)
    return fit.partition, fit.statistics


def unsupported(data: Dataset) -> str | None:
    """What the data have that only `scan` can honour, if anything."""
    if data.outcome_family.loss is None:
        return data.outcome_family.plural
    return None if data.weights is None else "weights"


def check_supported(data: Dataset, method: str) -> None:
    if feature := unsupported(data):
        raise InputError(f"{method} cannot take {feature}. Use the method scan, which can.")
    if not np.isfinite(data.y).all():  # it would pass for an outcome that does not vary, and every W would be 0
        raise InputError("the outcome has a missing or infinite value")


def _halves(data: Dataset, rng: Generator) -> tuple[Dataset, Dataset]:
    """The data cut in two at random, with each cluster kept whole."""
    units = np.arange(data.n_rows) if data.clusters is None else data.clusters
    first_units, _ = np.array_split(rng.permutation(int(units.max()) + 1), 2)
    in_first = np.isin(units, first_units)
    return data.take(np.flatnonzero(in_first)), data.take(np.flatnonzero(~in_first))
