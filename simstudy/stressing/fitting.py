"""The fits that the search asks for, computed as the runs of one study."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from simstudy._utils.seeds import global_generators_kept, stream
from simstudy.errors import InputError, WorkerError, check_at_least, counted
from simstudy.performance.box import Axis, Cell, Range
from simstudy.performance.counterexamples import LEAST_FITS, BoxSearch, Fits
from simstudy.performance.trends import null_excess
from simstudy.solving.question import Point, is_number
from simstudy.study.execution.replicate import Task, run_task
from simstudy.study.execution.running import Run
from simstudy.study.planning.plan import make_setups
from simstudy.study.results.calibration import log_e_values
from simstudy.study.storage.records import SCENARIO_FAILED
from simstudy.study.storage.stored_study import StoredStudy, read_study


class BoxStudy:
    """One method's fits in the cells of a box. `points_at` gives a point of a sweep for each mapping of settings.

    refusals, crashes: for each cell that had any, the message of the first; and those of all its crashed fits.
    """

    def __init__(
        self,
        axes: Mapping[str, Axis],
        points_at: Callable[[list[dict[str, Any]]], Sequence[Point]],
        run_of: Callable[[list[Point]], Run],
        tell: Callable[[str], None],
    ) -> None:
        self.axes = axes
        self.refusals: dict[Cell, str] = {}
        self.crashes: dict[Cell, list[str]] = {}
        self.counts: dict[Cell, int] = {}
        self._points_at = points_at
        self._run_of = run_of
        self._tell = tell
        self._point = self._checked_point()
        (self.method,) = self._point["method"]

    def settings(self, cell: Cell) -> dict[str, Any]:
        return {name: axis.setting(value) for (name, axis), value in zip(self.axes.items(), cell, strict=True)}

    def search(self, max_fits: int) -> BoxSearch:
        if not is_number(max_fits):
            raise InputError(f"max_fits must be a number, not {max_fits!r}")
        check_at_least(LEAST_FITS, max_fits=max_fits)
        rng = stream(self._point["seed"], "stress")
        search = BoxSearch(list(self.axes.values()), self._fits, self._point["alpha"], int(max_fits), rng)
        search.run()
        if not search.screened:
            raise InputError(f"every cell that was tried was refused: {next(iter(self.refusals.values()))}")
        return search

    def _checked_point(self) -> Point:
        """That of the simplest cell. A bad end of a range or a bad choice is refused here, before anything runs."""
        simplest = self.settings(tuple(axis.simplest for axis in self.axes.values()))
        rows = [simplest]
        for name, axis in self.axes.items():
            values = (axis.scale.low, axis.scale.high) if isinstance(axis, Range) else axis.values
            rows += [simplest | {name: value} for value in values]
        points = self._points_at(rows)
        if len(points) != len(rows) or len(points[0]["method"]) != 1:
            raise InputError("stress takes one scenario and one method")
        make_setups(points)
        return points[0]

    def _fits(self, wanted: Mapping[Cell, range]) -> dict[Cell, Fits]:
        points = {
            cell: {**point, "first_replicate": 0, "replicates": wanted[cell].stop}
            for cell, point in zip(wanted, self._points_at(list(map(self.settings, wanted))), strict=True)
        }
        keys = {cell: make_setups([point])[0].key for cell, point in points.items()}
        while cells := [cell for cell in wanted if cell not in self.refusals]:
            run = replace(self._run_of([points[cell] for cell in cells]), tell=lambda _: None)
            try:
                is_finished = run.compute()
            except InputError as error:
                refusals = _refusals(run.remaining_tasks(), str(error).startswith(f"method {self.method}:"))
                if not refusals:
                    raise
                self.refusals |= {cell: refusals[keys[cell]] for cell in cells if keys[cell] in refusals}
                continue
            if not is_finished:
                raise WorkerError("some jobs did not finish. Run the same search again to resume it.")
            stored = read_study(run.store, run.plan.record())
            fits = {cell: self._read(stored, cell, stored.history.planned[keys[cell]], wanted[cell]) for cell in cells}
            self.counts |= {cell: wanted[cell].stop for cell in cells}
            self._tell(f"Stressing {self.method}: {counted(sum(self.counts.values()), 'fit')} so far.")
            return {cell: each for cell, each in fits.items() if cell not in self.refusals}
        return {}

    def _read(self, stored: StoredStudy, cell: Cell, identity: str, replicates: range) -> Fits:
        """A data set that the scenario fails to draw is left out, and a cell that has no other counts as refused."""
        so_far = stored.fits[(stored.fits["setup"] == identity) & (stored.fits["replicate"] < replicates.stop)]
        so_far = so_far.sort_values("replicate")
        is_ok = (so_far["status"] == "ok").to_numpy()
        is_asked = (so_far["replicate"] >= replicates.start).to_numpy()
        errors = [error or "" for error in stored.rows["error"].take(so_far.index.to_numpy()).to_pylist()]
        is_undrawn = np.array([error.startswith(SCENARIO_FAILED) for error in errors])
        has_crashed = ~is_ok & ~is_undrawn
        if is_undrawn.all():
            self.refusals[cell] = errors[0].splitlines()[-1]
        if has_crashed.any():
            self.crashes[cell] = [error.splitlines()[-1] for error in itertools.compress(errors, has_crashed)]
        crashes = int((has_crashed & is_asked).sum())
        rows = so_far.index[is_ok & is_asked].to_numpy()
        if not len(rows):
            return Fits(replicates, np.empty(0), crashes)
        if "fdp" not in stored.rows.column_names or stored.rows["fdp"].take(rows).null_count:
            raise InputError("stress needs a scenario that returns a Truth. A study of estimators has no FDR.")
        asked = replace(stored, rows=stored.rows.take(rows), fits=stored.fits.loc[rows].reset_index(drop=True))
        evidence = log_e_values(asked, [identity])
        calibration = None if evidence is None else (evidence.largest, evidence.last)
        excess = np.array([null_excess(counts) for counts in asked.null_counts.to_pylist() if counts])
        return Fits(replicates, asked.rows["fdp"].to_numpy(), crashes, calibration, excess)


def _refusals(tasks: Sequence[Task], is_by_method: bool) -> dict[str, str]:
    """A refusal stops a run without naming the cell. This finds it, and any others at that replicate, by setup's key."""
    for _, same_replicate in itertools.groupby(tasks, attrgetter("replicate")):
        refusals = {task.setups[0].key: text for task in same_replicate if (text := _refusal(task, is_by_method))}
        if refusals:
            return refusals
    return {}


def _refusal(task: Task, is_by_method: bool) -> str | None:
    try:
        with global_generators_kept():
            if is_by_method:
                run_task(task)
            else:
                task.setups[0].cell.generate(task.replicate)
    except InputError as error:
        return str(error)
    except (Exception, SystemExit):
        return None  # a worker will record it
    return None
