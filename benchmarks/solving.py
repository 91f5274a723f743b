"""How often `solve`'s interval covers an answer that is known exactly, and its fits against those of a grid.

The searches draw their metric from its exact law, so that thousands can be run. The grid has ten values with equal replicates,
and reads its answer off the line between two neighbours.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.measure import show
from simstudy.matrix import Array
from simstudy.performance.curves import MonotoneCurve
from simstudy.performance.scale import Scale
from simstudy.performance.search import Answer, Search

SEARCHES = 500
GRID_POINTS = 10


class Case(NamedTuple):
    """A replicate's metric is the share of successes in `trials`, each with the `chance`."""

    scale: Scale
    chance: Callable[[float], float]
    target: float
    trials: int = 1

    @property
    def exact(self) -> float:
        return float(brentq(lambda value: self.chance(value) - self.target, self.scale.low, self.scale.high))

    def draw(self, value: float, count: int, rng: Generator) -> Array:
        return rng.binomial(self.trials, self.chance(value), count) / self.trials


def z_test(effect: float) -> Callable[[float], float]:
    return lambda n: float(ndtr(effect * np.sqrt(n) - 1.645))


CASES = {
    "n for a z test's power of 0.8": Case(Scale(20, 2000, True), z_test(0.15), 0.8),
    "The same, for 0.95": Case(Scale(20, 2000, True), z_test(0.15), 0.95),
    "The same, for 0.5, near the range's end": Case(Scale(100, 5000, True), z_test(0.13), 0.5),
    "n for 0.8 of ten tests": Case(Scale(100, 5000, True), z_test(0.1), 0.8, trials=10),
    "A falling curve, on a linear scale": Case(Scale(0, 4, False), lambda noise: float(ndtr(3 - 1.5 * noise)), 0.8),
    "A jump, and then a slow rise": Case(
        Scale(100, 5000, True), lambda n: float(ndtr(10 * np.log(n / 400)) * (0.8 + 0.07 * np.log(n / 500))), 0.7, 10
    ),
    "A steep curve": Case(Scale(100, 5000, True), lambda n: float(ndtr(8 * np.log(n / 500))), 0.8),
}


def search(case: Case, rng: Generator, precision: float = 0.1, max_fits: int = 5000) -> tuple[Answer, int]:
    """The answer, and the number of fits."""
    searching = Search(case.scale, case.target, precision, max_fits)
    drawn: dict[float, Array] = {}
    while searching.answer is None:
        for value, count in searching.counts.items():
            earlier = drawn.get(value, np.empty(0))
            drawn[value] = np.append(earlier, case.draw(value, count - len(earlier), rng))
        counts = [len(values) for values in drawn.values()]
        numbers = np.concatenate([np.arange(count) for count in counts])
        searching.step(np.repeat(list(drawn), counts).astype(float), numbers, np.concatenate(list(drawn.values())))
    return searching.answer, searching.counts.total()


def grid_error(case: Case, fits: int, rng: Generator) -> float:
    positions = np.linspace(0, 1, GRID_POINTS)
    sign = np.sign(case.chance(case.scale.high) - case.target)
    errors = []
    for _ in range(SEARCHES):
        means = np.array([case.draw(value, fits // GRID_POINTS, rng).mean() for value in case.scale.value(positions)])
        crossing = MonotoneCurve.fit(positions, sign * means).crossing(sign * case.target)
        errors.append(case.scale.value(np.clip(crossing, 0, 1)) - case.exact)
    return float(np.sqrt(np.mean(np.square(errors))))


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for name, case in CASES.items():
        answers, counts = zip(*(search(case, rng) for _ in range(SEARCHES)), strict=True)
        coverage = np.mean([answer.low <= case.exact <= answer.high for answer in answers])
        error = np.sqrt(np.nanmean([(answer.value - case.exact) ** 2 for answer in answers]))
        fits = int(np.mean(counts))
        rows.append([name, coverage, fits, error / case.exact, grid_error(case, 3 * fits, rng) / case.exact])
    show("solve, at its default precision", ["Case", "Coverage", "Fits", "Error", "A grid's, with 3× the fits"], rows)
