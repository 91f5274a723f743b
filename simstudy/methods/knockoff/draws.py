"""One list of discoveries from several draws of knockoffs, after Ren and Barber (2024).

In each draw the filter runs at half of α, and gives each hypothesis that passes a mass. The null hypotheses' masses sum
to at most 1 in expectation, and so do their averages over the draws. Any k disjoint hypotheses whose masses all reach
1/(α·k) may then be reported.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simstudy._utils.signatures import without_options
from simstudy.data import Context, Partition, Result, Subgroup
from simstudy.matrix import Array
from simstudy.methods.knockoff.filters import seqstep
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.parts import KnockoffFit
from simstudy.methods.protocol import Details, Fit, Procedure
from simstudy.notes import Note
from simstudy.pvalues.seqstep import tail_counts

INNER_SHARE = 0.5  # of α, at which each draw is filtered

# These keep rounding error from deciding a comparison.
SLACK = 1e-9
MASS_DECIMALS = 12
ALPHA_DECIMALS = 9


def can_combine(method: Procedure) -> bool:
    """Draws are combined from valid statistics that would go to SeqStep+ as they are."""
    if not isinstance(method, Method):
        return False
    return method.sees != "all" and without_options(method.select) is seqstep and method.offset == 1


class SeveralDraws(Fit):
    """The fits to each draw, by a method that `can_combine` them. Each learnt its subgroups from its own cloak."""

    def __init__(self, fits: Sequence[KnockoffFit], sample: Context) -> None:
        draws = [(fit.partition, fit.statistics) for fit in fits]
        self.count = len(draws)
        self._combined = cache(lambda alpha: combine(draws, sample, alpha))

    def result(self, alpha: float, rng: Generator) -> Result:
        result, _ = self._combined(alpha)
        return result

    def details(self, result: Result, alpha: float) -> Details:
        note = Note(
            f"Combined {self.count} draws of knockoffs, each filtered at {INNER_SHARE * alpha:g}. Combining makes a long list "
            "of discoveries more stable, but can lose a short one. W is proportional to a hypothesis's mean e-value over "
            "the draws, and draw_share is the proportion of draws in which it passed the filter."
        )
        _, shares = self._combined(alpha)
        return Details(notes=[note], columns={"draw_share": shares})


def masses(statistics: Array, level: float) -> Array:
    """The filter stops at `level`, or as soon as too few statistics remain for it ever to reach that."""
    thresholds, negatives, positives = tail_counts(statistics)
    reaches_level = 1 + negatives <= level * positives + SLACK
    too_few_remain = level * positives < 1 - SLACK
    stops = np.flatnonzero(reaches_level | too_few_remain)
    if not len(stops):
        return np.zeros(len(statistics))
    stop = stops[0]
    return np.asarray((statistics >= thresholds[stop]) / (1 + negatives[stop]))


def combine(draws: Sequence[tuple[Partition, Array]], sample: Context, alpha: float) -> tuple[Result, Array]:
    """The result, whose W are the masses, and each hypothesis's share of the draws in which it or a part of it passed.

    A subgroup has the mass of all those inside it. Each variable reports as many disjoint ones as pass, the smallest
    first; or failing any, it lists the whole sample.
    """
    pool = _Pool(draws, sample, alpha)
    thresholds, counts = pool.counts()
    needed_alphas = np.round(1 / (thresholds * counts), ALPHA_DECIMALS)
    least_mass = thresholds[needed_alphas <= alpha].min(initial=np.inf)

    variables = []
    subgroups = []
    for variable in range(sample.n_variables):
        for subgroup in pool.reported(variable, least_mass) or [()]:
            variables.append(variable)
            subgroups.append(subgroup)
    hypotheses = list(zip(variables, subgroups, strict=True))
    statistics = np.array([pool.mass(variable, subgroup) for variable, subgroup in hypotheses], dtype=np.float64)
    shares = np.array([pool.n_draws(variable, subgroup) / len(draws) for variable, subgroup in hypotheses])

    # A mass below every threshold has the q-value 1.
    q_by_threshold = np.append(1.0, np.minimum(np.minimum.accumulate(needed_alphas), 1))
    q = q_by_threshold[np.searchsorted(thresholds, statistics, side="right")]
    partition = Partition(np.array(variables, dtype=np.intp), tuple(subgroups))
    return Result(partition, statistics, q, q <= alpha, all_or_none=True), shares


class _Pass(NamedTuple):
    """A subgroup in which a variable passed the filter in one draw, and what that adds to its mean mass."""

    subgroup: Subgroup
    draw: int
    mass: float


class _Pool:
    """What passed in any draw.

    `passes` has each variable's. `candidates` has the mass of each subgroup that it may report, the smallest first.
    """

    def __init__(self, draws: Sequence[tuple[Partition, Array]], sample: Context, alpha: float) -> None:
        self.size = cache(lambda subgroup: len(sample.rows(subgroup)))
        self.passes: dict[int, list[_Pass]] = defaultdict(list)
        for draw, (partition, statistics) in enumerate(draws):
            draw_masses = masses(statistics, INNER_SHARE * alpha) / len(draws)
            for hypothesis in np.flatnonzero(draw_masses).tolist():
                passed = _Pass(partition.subgroups[hypothesis], draw, float(draw_masses[hypothesis]))
                self.passes[int(partition.variables[hypothesis])].append(passed)
        self.candidates: dict[int, dict[Subgroup, float]] = {}
        for variable, passes in self.passes.items():
            subgroups = {(), *(passed.subgroup for passed in passes)}
            by_size = sorted(subgroups, key=lambda subgroup: (self.size(subgroup), len(subgroup), subgroup))
            self.candidates[variable] = {subgroup: self.mass(variable, subgroup) for subgroup in by_size}

    def mass(self, variable: int, subgroup: Subgroup) -> float:
        return round(sum(passed.mass for passed in self._inside(variable, subgroup)), MASS_DECIMALS)

    def n_draws(self, variable: int, subgroup: Subgroup) -> int:
        """In how many the variable passed, in this subgroup or in a part of it."""
        return len({passed.draw for passed in self._inside(variable, subgroup)})

    def reported(self, variable: int, least_mass: float) -> list[Subgroup]:
        """The variable's disjoint subgroups with at least this mass, the smallest first."""
        chosen: list[Subgroup] = []
        for subgroup, mass in self.candidates.get(variable, {}).items():
            if mass >= least_mass and not any(self.size(subgroup + other) for other in chosen):
                chosen.append(subgroup)
        return chosen

    def counts(self) -> tuple[Array, Array]:
        """The distinct masses in increasing order, and how many hypotheses are reported with each as the threshold."""
        thresholds = np.unique([mass for candidates in self.candidates.values() for mass in candidates.values()])
        counts = np.zeros(len(thresholds))
        for variable, candidates in self.candidates.items():
            # A variable's count changes only at its own masses, and is 0 above the largest.
            steps = sorted(set(candidates.values()))
            step_counts = [len(self.reported(variable, step)) for step in steps]
            counts += np.array([*step_counts, 0])[np.searchsorted(steps, thresholds)]
        return thresholds, counts

    def _inside(self, variable: int, subgroup: Subgroup) -> list[_Pass]:
        """The variable's passes that lie within the subgroup: adding its conditions to theirs loses no row."""
        passes = self.passes.get(variable, [])
        return [passed for passed in passes if self.size(passed.subgroup + subgroup) == self.size(passed.subgroup)]
