"""The search of a box for a cell in which a method fails.

It screens many cells by successive halving, tests the worst on replicates that played no part in choosing them, and then
moves each setting of a failing cell back toward its default. Only those tests can refute a method. There are at most
`SUSPECTS` + 1 cells with two tests each, and by Ville's inequality each test errs with at most its share of `RISK`, however
long it goes on.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy.matrix import Array
from simstudy.performance.bounds import log_evidence_above
from simstudy.performance.box import Axis, Cell, nearby_cell, spread_cells
from simstudy.performance.trends import Trend

MAX_FITS = 3000
LEAST_FITS = 200
RISK = 0.01  # of refuting a valid method, in all
SUSPECTS = 3  # cells that are tested after the screening
LOG_THRESHOLD = math.log(2 * (SUSPECTS + 1) / RISK)
LOG_HINT = math.log(20)  # evidence enough to keep a simpler setting, which the last test then checks

SCREENING_SHARE = 0.45  # of the fits
SPREAD_CELLS = 128  # with MAX_FITS, as are the next. Six of them fall in any twentieth of the box.
HALVINGS = ((24, 16), (10, 6), (5, 2))  # the cells that are kept in each later round, and those drawn near the worst
CANDIDATES = 30  # nearby cells, of which the trend picks each that is drawn
FIRST_REPLICATES = 24  # of a test, which then doubles them
LEAST_VARIANCE = 0.02  # added to that of the FDP, so that a few values which barely exceed α do not rank first
PRIOR_REPLICATES = 2  # with an FDP of α, which are added to a cell's own when it is ranked by its mean
CRASHES_EXPECTED = 3  # in a trial of a simpler cell, if it crashes as often
PASSES = 2  # over the settings, since a trial can miss a failure by chance
HALFWAY_STEPS = 2
TRIALS_KEPT = 3  # the fits of this many trials of simpler cells are kept for the last test


class Failure(Enum):
    """In the order in which they are reported."""

    FDR = "fdr"
    CALIBRATION = "calibration"
    CRASH = "crash"


@dataclass(frozen=True)
class Fits:
    """Some replicates of a cell: the FDP of each that succeeded, and how many crashed.

    `calibration` has the largest and the last log e-value against it, or is None for a method with no such statistic.
    `null_excess` has a score for each fit with such a statistic, which is positive where that leans toward discoveries.
    """

    replicates: range
    fdp: Array
    crashes: int = 0
    calibration: tuple[float, float] | None = None
    null_excess: Array = field(default_factory=lambda: np.empty(0))


Fitting: TypeAlias = Callable[[Mapping[Cell, range]], Mapping[Cell, Fits]]
"""Gives the fits of these replicates of each cell, and leaves out a cell that is refused."""


@dataclass
class CellTest:
    """A cell's fresh replicates, and for each failure that they show, the number after which they first did."""

    cell: Cell
    fits: Fits
    shown: dict[Failure, int] = field(default_factory=dict)

    @property
    def failure(self) -> Failure | None:
        return next((failure for failure in Failure if failure in self.shown), None)


class BoxSearch:
    """Call `run`, and then read the attributes.

    screened: the fits by which each cell was ranked.
    tests: those of the suspects, the worst first.
    found, simplest: the test that first showed a failure, and that of the simplest cell which fails; or None.
    matters: by the index of each axis that was tried, whether the failure went when it had its simplest value.
    """

    def __init__(self, axes: Sequence[Axis], fitting: Fitting, alpha: float, max_fits: int, rng: Generator) -> None:
        self.axes = axes
        self.alpha = alpha
        self.screened: dict[Cell, Fits] = {}
        self.refused: set[Cell] = set()
        self.counts: dict[Cell, int] = {}  # of the replicates that have been asked for
        self.tests: list[CellTest] = []
        self.found: CellTest | None = None
        self.simplest: CellTest | None = None
        self.matters: dict[int, bool] = {}
        self._fitting = fitting
        self._max_fits = max_fits
        self._rng = rng
        self._crashed: dict[Cell, Fits] = {}

    @property
    def fits_left(self) -> int:
        return self._max_fits - sum(self.counts.values())

    def run(self) -> None:
        suspects = self._screen()
        self.tests = self._test(suspects, keeps_fits=True)
        self.found = self.simplest = self._worst_failure()
        if self.found is not None:
            self._simplify(self.found)

    def log_evidence(self, fits: Fits, failure: Failure) -> float:
        if failure is Failure.CRASH:
            return math.inf if fits.crashes else -math.inf
        if failure is Failure.CALIBRATION:
            return -math.inf if fits.calibration is None else fits.calibration[0]
        return log_evidence_above(fits.fdp, self.alpha) if len(fits.fdp) else -math.inf

    def _screen(self) -> list[Cell]:
        """Each round has an equal share of the fits. A larger budget goes to cells and to replicates alike."""
        growth = math.sqrt(self._max_fits / MAX_FITS)
        share = int(SCREENING_SHARE * self._max_fits / (len(HALVINGS) + 1))
        cells = spread_cells(self.axes, min(round(SPREAD_CELLS * growth), share), self._rng)
        self._add_replicates(cells, share)
        for n_kept, n_nearby in HALVINGS:
            trends = self._trends()
            rankings = self._rankings(trends)
            nearby = []
            for index in range(round(n_nearby * growth) if trends else 0):
                rank, which = divmod(index, len(trends))
                parent = rankings[which][rank // 2 % len(rankings[which])]
                candidates = [nearby_cell(self.axes, parent, self._rng) for _ in range(CANDIDATES)]
                nearby.append(trends[which].worst_first(candidates)[0])
            kept = _taking_turns(rankings)[: max(round(n_kept * growth), SUSPECTS)]
            self._add_replicates([cell for cell in dict.fromkeys(kept + nearby) if cell not in self.refused], share)
        return _taking_turns(self._rankings(self._trends()))[:SUSPECTS]

    def _add_replicates(self, cells: Sequence[Cell], budget: int) -> None:
        """Bring the cells to the greatest common number that the budget allows."""
        counts = np.array([self.counts.get(cell, 0) for cell in cells])
        target = 1
        while len(cells) and np.maximum(target + 1 - counts, 0).sum() <= budget:
            target += 1
        if wanted := {cell: range(target) for cell, count in zip(cells, counts, strict=True) if count < target}:
            self.screened |= self._fit(wanted)

    def _trends(self) -> list[Trend]:
        """That of the null statistics, if there are any, and that of the FDP."""
        usable = self._usable()
        of_nulls = {cell: fits.null_excess for cell, fits in usable.items() if len(fits.null_excess)}
        of_fdp = {cell: self._fdp_excess(fits) for cell, fits in usable.items()}
        return [Trend(self.axes, scores) for scores in (of_nulls, of_fdp) if scores]

    def _rankings(self, trends: Sequence[Trend]) -> list[list[Cell]]:
        """One by each trend, and one by each cell's own mean FDP, since a trend can smooth a small region away."""
        usable = self._usable()
        by_own_mean = sorted(usable, key=lambda cell: -self._shrunken_excess(usable[cell]))
        return [*(trend.worst_first(list(usable)) for trend in trends), by_own_mean]

    def _shrunken_excess(self, fits: Fits) -> float:
        return float((fits.fdp - self.alpha).sum() / (len(fits.fdp) + PRIOR_REPLICATES))

    def _usable(self) -> dict[Cell, Fits]:
        return {cell: fits for cell, fits in self.screened.items() if len(fits.fdp) and cell not in self.refused}

    def _fdp_excess(self, fits: Fits) -> Array:
        """FDP − α in units of its root mean square, since a steady excess is the easier to show."""
        excess = fits.fdp - self.alpha
        return np.asarray(excess / math.sqrt(np.mean(excess**2) + LEAST_VARIANCE))

    def _leans_toward(self, fits: Fits, failure: Failure) -> bool:
        if failure is Failure.CRASH:
            return False
        return bool((fits.fdp - self.alpha if failure is Failure.FDR else fits.null_excess).sum() > 0)

    def _test(self, cells: Sequence[Cell], keeps_fits: bool) -> list[CellTest]:
        """Add fresh replicates until an FDR is refuted or the fits run out, and drop the least suspect cell on the way.

        Once a calibration is refuted, only a cell whose mean FDP is above α goes on. With `keeps_fits`, most of the fits
        that are then left are kept for simplifying.
        """
        tests = {cell: CellTest(cell, Fits(self._fresh(cell, 0), np.empty(0))) for cell in cells}
        active = list(cells)
        step, reserve = FIRST_REPLICATES, 0
        while active and (step := min(step, (self.fits_left - reserve) // len(active))) > 0:
            wanted = {cell: _extended(tests[cell].fits.replicates, step) for cell in active}
            fits = self._fit(wanted)
            for cell in fits:
                self._judge(tests[cell], fits[cell])
            failures = {failure for test in tests.values() for failure in test.shown}
            if Failure.FDR in failures:
                break
            active = sorted(fits, key=lambda cell: -self._suspicion(tests[cell].fits))
            if failures or self._crashed:
                reserve = reserve or (2 * self.fits_left // 3 if keeps_fits else 0)
            if failures:
                active = [cell for cell in active if self._leans_toward(fits[cell], Failure.FDR)]
            step = max((len(each.replicates) for each in fits.values()), default=0)
            if step > FIRST_REPLICATES and len(active) > 1:
                active.pop()
        return sorted(tests.values(), key=lambda test: -self._suspicion(test.fits))

    def _judge(self, test: CellTest, fits: Fits) -> None:
        test.fits = fits
        for failure in Failure:
            if self.log_evidence(fits, failure) >= LOG_THRESHOLD:
                test.shown.setdefault(failure, len(fits.replicates))

    def _suspicion(self, fits: Fits) -> float:
        return max(self.log_evidence(fits, Failure.FDR), fits.calibration[1] if fits.calibration else -math.inf)

    def _worst_failure(self) -> CellTest | None:
        """A crash needs no test, so any cell that had one will do."""
        for failure in (Failure.FDR, Failure.CALIBRATION):
            for test in self.tests:
                if failure in test.shown:
                    return test
        if not self._crashed:
            return None
        cell, fits = max(self._crashed.items(), key=lambda item: item[1].crashes / len(item[1].replicates))
        return CellTest(cell, fits, {Failure.CRASH: len(fits.replicates)})

    def _simplify(self, found: CellTest) -> None:
        """Give each setting in turn its simplest value, or else one nearer to that, and test the cell that results."""
        cell = found.cell
        movable = [index for index, axis in enumerate(self.axes) if cell[index] != axis.simplest]
        failure, size = self._trial_design(found, len(movable))

        for _ in range(PASSES):
            waiting = [index for index in movable if self.matters.get(index, True)]
            for n_done, index in enumerate(waiting):
                allowance = self.fits_left // (len(waiting) - n_done + TRIALS_KEPT)
                if self.fits_left >= (1 + TRIALS_KEPT) * size:
                    moved = _with_value(cell, index, self.axes[index].simplest)
                    self.matters[index] = not self._lasts(moved, failure, size, allowance, LOG_HINT)
                    cell = cell if self.matters[index] else moved
        for index in [index for index in self.matters if self.matters[index]] * HALFWAY_STEPS:
            moved = _with_value(cell, index, self.axes[index].halfway(cell[index]))
            can_try = moved not in self.counts and self.fits_left >= (1 + 2 * TRIALS_KEPT) * size
            if can_try and self._lasts(moved, failure, size, size, LOG_THRESHOLD):
                cell = moved
        if cell == found.cell:
            return
        (test,) = self._test([cell], keeps_fits=False)
        if failure in test.shown or Failure.FDR in test.shown:
            self.simplest = test
        else:  # some setting that seemed not to matter may do so
            self.matters = {index: True for index in self.matters if self.matters[index]}

    def _trial_design(self, found: CellTest, n_settings: int) -> tuple[Failure, int]:
        """The failure to preserve and the replicates of a trial: the gravest for which every setting can be tried."""
        sizes = {failure: found.shown[failure] for failure in Failure if failure in found.shown}
        if found.failure is Failure.CRASH:
            sizes[Failure.CRASH] = math.ceil(CRASHES_EXPECTED * len(found.fits.replicates) / found.fits.crashes)
        else:
            sizes.pop(Failure.CRASH, None)
        affordable = [failure for failure in sizes if (n_settings + TRIALS_KEPT) * sizes[failure] <= self.fits_left]
        failure = affordable[0] if affordable else min(sizes, key=lambda failure: sizes[failure])
        return failure, sizes[failure]

    def _lasts(self, cell: Cell, failure: Failure, size: int, allowance: int, log_threshold: float) -> bool:
        """Whether the cell seems to have the failure too. While it leans that way, its replicates double to the allowance."""
        replicates = self._fresh(cell, size)
        while cell not in self.refused and (fits := self._fit({cell: replicates}).get(cell)):
            if self.log_evidence(fits, failure) >= log_threshold:
                return True
            if len(replicates) >= allowance or not self._leans_toward(fits, failure):
                break
            replicates = _extended(replicates, min(len(replicates), allowance - len(replicates)))
        return False

    def _fresh(self, cell: Cell, count: int) -> range:
        first = self.counts.get(cell, 0)
        return range(first, first + count)

    def _fit(self, wanted: Mapping[Cell, range]) -> Mapping[Cell, Fits]:
        """A refused cell is charged in full, since some of its fits may have run."""
        fits = self._fitting(wanted)
        self.counts |= {cell: replicates.stop for cell, replicates in wanted.items()}
        self.refused |= wanted.keys() - fits.keys()
        self._crashed |= {cell: each for cell, each in fits.items() if each.crashes}
        return fits


def _taking_turns(rankings: Sequence[Sequence[Cell]]) -> list[Cell]:
    return list(dict.fromkeys(cell for same_rank in zip(*rankings, strict=True) for cell in same_rank))


def _extended(replicates: range, count: int) -> range:
    return range(replicates.start, replicates.stop + count)


def _with_value(cell: Cell, index: int, value: float) -> Cell:
    return (*cell[:index], value, *cell[index + 1 :])
