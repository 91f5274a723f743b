"""One list of discoveries from several draws of knockoffs, after Ren and Barber (2024).

In each draw the filter runs at half of α, and gives each hypothesis that passes a mass. The null hypotheses' masses sum
to at most 1 in expectation, and so do their averages over the draws. Any k disjoint hypotheses whose masses all reach
1/(α·k) may then be reported.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.random import Generator

from simstudy.data import Context, Partition, Result, Subgroup
from simstudy.matrix import Array
from simstudy.methods.knockoff.filters import tail_counts
from simstudy.methods.protocol import Details, Fit
from simstudy.notes import Note

INNER_SHARE = 0.5  # of α, at which each draw is filtered


class SeveralDraws(Fit):
    """The hypotheses and W of each draw. Each learnt its subgroups from its own cloak."""

    def __init__(self, draws: Sequence[tuple[Partition, Array]], sample: Context) -> None:
        self.count = len(draws)
        self._combined = cache(lambda alpha: combine(draws, sample, alpha))

    def result(self, alpha: float, rng: Generator) -> Result:
        return self._combined(alpha)[0]

    def details(self, result: Result, alpha: float) -> Details:
        note = Note(
            f"Combined {self.count} draws of knockoffs, each filtered at {INNER_SHARE * alpha:g}. That steadies a long list, "
            "and can lose a short one. W is a hypothesis's mean mass, and draw_share the share of draws in which it passed."
        )
        return Details(notes=[note], columns={"draw_share": self._combined(alpha)[1]})


def masses(statistics: Array, level: float) -> Array:
    """The filter stops at `level`, or as soon as too few statistics remain for it ever to reach that."""
    thresholds, negatives, positives = tail_counts(statistics)
    stops = np.flatnonzero((1 + negatives <= level * positives + 1e-9) | (level * positives < 1 - 1e-9))
    if not len(stops):
        return np.zeros(len(statistics))
    return np.asarray((statistics >= thresholds[stops[0]]) / (1 + negatives[stops[0]]))


def combine(draws: Sequence[tuple[Partition, Array]], sample: Context, alpha: float) -> tuple[Result, Array]:
    """The result, whose W are the masses, and each hypothesis's share of the draws in which it or a part of it passed.

    A subgroup has the mass of all those inside it. Each variable reports as many disjoint ones as pass, the smallest
    first; or failing any, it lists the whole sample.
    """
    given: dict[int, list[tuple[Subgroup, int, float]]] = defaultdict(list)
    for draw, (partition, statistics) in enumerate(draws):
        own = masses(statistics, INNER_SHARE * alpha) / len(draws)
        for h in np.flatnonzero(own).tolist():
            given[int(partition.variables[h])].append((partition.subgroups[h], draw, float(own[h])))

    @cache
    def size(subgroup: Subgroup) -> int:
        return len(sample.rows(subgroup))

    def parts(variable: int, subgroup: Subgroup) -> list[tuple[Subgroup, int, float]]:
        return [own for own in given.get(variable, ()) if size(own[0] + subgroup) == size(own[0])]

    def mass(variable: int, subgroup: Subgroup) -> float:
        return round(sum(own[2] for own in parts(variable, subgroup)), 12)

    offers = {
        j: {
            own: mass(j, own)
            for own in sorted({(), *(own[0] for own in found)}, key=lambda own: (size(own), len(own), own))
        }
        for j, found in given.items()
    }

    def reported(variable: int, least: float) -> list[Subgroup]:
        chosen: list[Subgroup] = []
        for subgroup, own in offers.get(variable, {}).items():
            if own >= least and not any(size(subgroup + other) for other in chosen):
                chosen.append(subgroup)
        return chosen

    levels = np.unique([own for offer in offers.values() for own in offer.values()])
    counts = np.zeros(len(levels))
    for variable, offer in offers.items():
        steps = sorted(set(offer.values()))
        counts += np.array([*(len(reported(variable, step)) for step in steps), 0])[np.searchsorted(steps, levels)]
    needed = np.round(1 / (levels * counts), 9)  # the α at which each level passes
    least = levels[needed <= alpha].min(initial=np.inf)
    listed = [(j, own) for j in range(sample.n_variables) for own in reported(j, least) or [()]]
    statistics = np.array([mass(*own) for own in listed], dtype=np.float64)
    q = np.append(1.0, np.minimum(np.minimum.accumulate(needed), 1))[np.searchsorted(levels, statistics, side="right")]
    shares = np.array([len({draw for _, draw, _ in parts(*own)}) / len(draws) for own in listed])
    partition = Partition(np.array([j for j, _ in listed], dtype=np.intp), tuple(own for _, own in listed))
    return Result(partition, statistics, q, q <= alpha, all_or_none=True), shares
