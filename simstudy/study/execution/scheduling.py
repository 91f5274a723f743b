"""What a plan asks for and the store lacks, and running it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing

from simstudy.study.execution.executors import Executor, run_through
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Plan, Setup
from simstudy.study.storage.records import FitRecord, Measure
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.study.storage.writer import Writer
from simstudy.user_code.digests import PlannedCode
from simstudy.user_code.used_files import Dependency


def missing_tasks(
    plan: Plan, stored: StoredStudy, retry_failed: bool = False, time_limit: float | None = None
) -> list[Task]:
    """The work still to do, replicate by replicate, so that an unfinished study covers all of its cells.

    `stored` was read with this plan, and with its results if the plan has metrics.
    """
    fits = stored.fits[stored.fits["status"] == "ok"] if retry_failed else stored.fits
    setups_and_replicates = zip(fits["setup"].tolist(), fits["replicate"].tolist(), strict=True)
    row_of_fit = dict(zip(setups_and_replicates, fits.index, strict=True))
    unmeasured = _unmeasured_rows(plan, stored, retry_failed)

    identities = stored.history.planned
    cells: dict[str, list[Setup]] = {}
    for setup in plan.setups:
        if setup.key in identities:  # or a later setup of the plan says the same in other words
            cells.setdefault(setup.cell.key, []).append(setup)

    tasks = []
    for replicate in range(min(setup.first for setup in plan.setups), max(setup.replicates for setup in plan.setups)):
        for cell_setups in cells.values():
            needed = []
            kept = {}  # the fits that need only be measured
            for setup in cell_setups:
                if not setup.first <= replicate < setup.replicates:
                    continue
                row = row_of_fit.get((identities[setup.key], replicate))
                if row is None:
                    needed.append(setup)
                elif row in unmeasured:
                    needed.append(setup)
                    kept[setup.key] = unmeasured[row]
            if needed:
                tasks.append(Task(tuple(needed), replicate, plan.metrics, kept, time_limit))
    return tasks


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
                seconds.update((fit.key, fit.metrics.get("seconds", 0.0)) for fit in fits)
    finally:
        writer.add([], writer.changed_files() if tasks else ())
        writer.flush()


def quickest_last(tasks: Sequence[Task], seconds: Mapping[str, float]) -> Iterator[Task]:
    """The last replicate is sorted by what each setup has taken by then, so that the workers finish together."""
    last_replicate = max((task.replicate for task in tasks), default=0)
    yield from (task for task in tasks if task.replicate < last_replicate)

    def expected_seconds(task: Task) -> float:
        return sum(seconds.get(setup.key, 0.0) for setup in task.setups)

    last_tasks = [task for task in tasks if task.replicate == last_replicate]
    yield from sorted(last_tasks, key=expected_seconds, reverse=True)
