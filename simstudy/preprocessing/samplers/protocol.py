"""What every sampler knows: its options, the law of the variables, and how to draw their knockoffs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError, listing
from simstudy.matrix import Array
from simstudy.notes import Note
from simstudy.preprocessing import columns
from simstudy.preprocessing.fixed_sums import with_fixed_sums
from simstudy.preprocessing.sample import Names, Sample
from simstudy.preprocessing.variables import Variables


@dataclass(frozen=True)
class Sampler(ABC):
    """A source of knockoffs. The fields of a sampler in the registry are its options.

    drawing_options: those of them that bear on the knockoffs alone, and not on the law.
    is_random: whether another draw gives other knockoffs.
    """

    drawing_options: ClassVar[tuple[str, ...]] = ()
    is_random: ClassVar[bool] = True

    def variables(self, sample: Sample, groups: Sequence[Names] | None) -> Variables:
        """The sample's variables, with those of each of `groups` tested as one, and with their law if that is known."""
        if not sample.variables:
            raise InputError("name at least one variable")
        labels = np.arange(len(sample.variables))
        for members in positions_in_sets(sample, groups, "group"):
            labels[members] = min(members)
        return self.with_law(sample, with_fixed_sums(self.coded(sample).grouped(labels)))

    def coded(self, sample: Sample) -> Variables:
        """The variables as numbers."""
        return Variables.of(sample)

    def with_law(self, sample: Sample, variables: Variables) -> Variables:
        """With the law of each variable given all else. Without one, `scan` has only the knockoffs to go by."""
        return variables

    def check_size(self, n_columns: int) -> None:  # noqa: B027 (most take any number)
        """Refuse more columns of variables than it can draw, before any work is spent on them."""

    def doubts(self, sample: Sample, variables: Variables, y: Array | None, is_drawn: bool) -> list[Note]:
        """Warnings, if the data speak against its model. `is_drawn` says that knockoffs are used, and not only the law."""
        return []

    def for_outcome(self, sample: Sample, variables: Variables, y: Array) -> Variables:
        """The variables and their knockoffs on the scale on which a knockoff method should fit this outcome."""
        return variables

    @abstractmethod
    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        """With knockoffs, which are exchangeable a whole cluster at a time if `variables.units` has any."""


def positions_in_sets(sample: Sample, sets: Sequence[Names] | None, kind: str) -> list[list[int]]:
    """The positions of the variables in each of some disjoint sets."""
    if sets is None:
        return []
    if not isinstance(sets, Iterable):
        raise InputError(f"the {kind}s must be lists of variables, not {sets!r:.40}")
    tested = sample.frame.iloc[:0][sample.variables]
    members = [columns.select(tested, patterns, f"{kind} variable") for patterns in sets]
    columns.refuse_overlap(**{f"{kind} {number}": names for number, names in enumerate(members, start=1)})
    for names in members:
        if len(names) < 2:
            raise InputError(f"a {kind} needs at least two variables, not just {listing(names)}")
    return [[sample.variables.index(name) for name in names] for names in members]


def cluster_notes(sample: Sample, units: Array | None) -> list[Note]:
    """How the knockoffs allow for the clusters, if there are any. `units` are those that they are swapped by."""
    if not sample.roles["cluster"]:
        return []
    name = sample.cluster_name
    if units is None:
        text = (
            f"Every variable varies within {name}, and is taken as randomised by row. So the clusters change nothing."
        )
    else:
        text = (
            f"Knockoffs are drawn and swapped a whole cluster at a time: {name} defines {units.max() + 1:,} clusters."
        )
    return [Note(text)]
