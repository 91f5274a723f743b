"""What a plan asks for and the store lacks, and running it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import compress
from operator import attrgetter

import numpy as np

from simstudy.errors import WorkerError
from simstudy.study.execution.executors import Executor, run_through
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Plan, Setup
from simstudy.study.storage.records import SCENARIO_FAILED, FitRecord, Measure
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.study.storage.writer import Writer
from simstudy.user_code.digests import PlannedCode
from simstudy.user_code.used_files import Dependency

MOST_FAILED_DRAWS = 20  # of the scenario at the start of a run, after which the run is stopped


def missing_tasks(
    plan: Plan, stored: StoredStudy, retry_failed: bool = False, time_limit: float | None = None
) -> list[Task]:
    """The work still to do, replicate by replicate, so that an unfinished study covers all of its cells.

    `stored` was read with this plan, and with its results if the plan has metrics.
    """
    fits = stored.fits[stored.fits["status"] == "ok"] if retry_failed else stored.fits
    replicates = fits["replicate"].to_numpy()
    done = {identity: replicates[rows] for identity, rows in fits.groupby("setup").indices.items()}
    unmeasured: dict[str, dict[int, FitRecord]] = {}
    for row, record in _unmeasured_rows(plan, stored, retry_failed).items():
        unmeasured.setdefault(stored.fits["setup"].iat[row], {})[record.replicate] = record

    identities = stored.history.planned
    cells: dict[str, list[Setup]] = {}
    for setup in plan.setups:
        if setup.key in identities:  # or a later setup of the plan says the same in other words
            cells.setdefault(setup.cell.key, []).append(setup)

    tasks = []
    nothing_stored: dict[str, FitRecord] = {}
    for setups in cells.values():
        numbers = np.arange(min(setup.first for setup in setups), max(setup.replicates for setup in setups))
        to_measure = [unmeasured.get(identities[setup.key], {}) for setup in setups]
        is_needed = np.empty((len(numbers), len(setups)), dtype=bool)
        for column, setup in enumerate(setups):
            is_missing = ~np.isin(numbers, done.get(identities[setup.key], [])) | np.isin(
                numbers, list(to_measure[column])
            )
            is_needed[:, column] = is_missing & (numbers >= setup.first) & (numbers < setup.replicates)
        has_work = is_needed.any(axis=1)
        needed: dict[bytes, tuple[Setup, ...]] = {}
        for replicate, row in zip(numbers[has_work].tolist(), is_needed[has_work], strict=True):
            pattern = row.tobytes()
            if pattern not in needed:
                needed[pattern] = tuple(compress(setups, row))
            kept = (
                {
                    setup.key: each[replicate]
                    for setup, each in zip(setups, to_measure, strict=True)
                    if replicate in each
                }
                if unmeasured
                else None
            )
            tasks.append(Task(needed[pattern], replicate, plan.metrics, kept or nothing_stored, time_limit))
    return sorted(tasks, key=attrgetter("replicate"))


def _unmeasured_rows(plan: Plan, stored: StoredStudy, retry_failed: bool) -> dict[int, FitRecord]:
    """Each successful fit that lacks one of the plan's metrics, by its position."""
    if not plan.metrics:
        return {}
    successes = stored.fits.index[stored.fits["status"] == "ok"]
    positions = [row for row in successes if _lacks_a_metric(plan, stored.measures[row], retry_failed)]
    return dict(zip(positions, stored.records(positions), strict=True))


def _lacks_a_metric(plan: Plan, measures: Mapping[str, Measure], retry_failed: bool) -> bool:
    for metric in plan.metrics:
        value = measures.get(metric.key)
        has_failed = isinstance(value, str)  # the text of its error
        if value is None or (retry_failed and has_failed):
            return True
    return False


def execute(
    tasks: Sequence[Task],
    code: PlannedCode,
    writer: Writer,
    workers: int,
    advance: Callable[[int], None],
    executor: Executor | None = None,
) -> None:
    """Run the tasks and store their fits, calling `advance` with the number that arrive each time."""
    seconds: dict[str, float] = {}
    used: list[Dependency] = []
    cells = {
        setup.key: setup.cell.key
        for setups in {id(task.setups): task.setups for task in tasks}.values()
        for setup in setups
    }
    failed_draws: set[tuple[str, int]] | None = set()  # None once any draw has succeeded
    if executor is None:
        arrivals = run_tasks(quickest_last(tasks, seconds), workers, code, used)
    else:
        arrivals = run_through(executor, tasks, workers, code, used)
    try:
        with closing(arrivals):
            for fits in arrivals:
                writer.add(fits, used)
                used.clear()
                advance(len(fits))
                if fits and failed_draws is not None:
                    has_drawn = any(not (fit.error or "").startswith(SCENARIO_FAILED) for fit in fits)
                    failed_draws = (
                        None if has_drawn else failed_draws | {(cells[fit.key], fit.replicate) for fit in fits}
                    )
                    if failed_draws and len(failed_draws) >= max(MOST_FAILED_DRAWS, len(set(cells.values()))):
                        raise WorkerError(_scenario_error(len(failed_draws), fits[0]))
                seconds.update((fit.key, fit.metrics.get("seconds", 0.0)) for fit in fits)
    finally:
        writer.add([], writer.changed_files() if tasks else ())
        writer.flush()


def _scenario_error(count: int, fit: FitRecord) -> str:
    traceback = str(fit.error).removeprefix(SCENARIO_FAILED)
    return f"the scenario failed on each of its first {count} data sets, so the study was stopped.{traceback}"


def quickest_last(tasks: Sequence[Task], seconds: Mapping[str, float]) -> Iterator[Task]:
    """The last replicate is sorted by what each setup has taken by then, so that the workers finish together."""
    last_replicate = max((task.replicate for task in tasks), default=0)
    yield from (task for task in tasks if task.replicate < last_replicate)

    def expected_seconds(task: Task) -> float:
        return sum(seconds.get(setup.key, 0.0) for setup in task.setups)

    last_tasks = [task for task in tasks if task.replicate == last_replicate]
    yield from sorted(last_tasks, key=expected_seconds, reverse=True)
