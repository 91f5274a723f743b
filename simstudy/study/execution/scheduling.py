"""What a plan asks for and the store lacks, and running it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

from simstudy.study.execution.executors import Executor, run_through
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Arm, Plan
from simstudy.study.storage.store import Q_VALUES
from simstudy.study.storage.stored_results import Holdings, Measure
from simstudy.study.storage.writer import Writer
from simstudy.study.user_code.digests import PlannedCode


def missing_tasks(
    plan: Plan, holdings: Holdings, retry_failed: bool = False, time_limit: float | None = None
) -> list[Task]:
    """The work still to do, replicate by replicate, so that an unfinished study covers all of its cells.

    `holdings` was read with this plan, and with its results if the plan has metrics.
    """
    fits = holdings.fits[holdings.fits["status"] == "ok"] if retry_failed else holdings.fits
    slots_and_replicates = zip(fits["slot"].tolist(), fits["replicate"].tolist(), strict=True)
    row_of_fit = dict(zip(slots_and_replicates, fits.index, strict=True))
    unmeasured = _unmeasured_rows(plan, holdings, retry_failed)

    slots = holdings.planned
    cells: dict[str, list[Arm]] = {}
    for arm in plan.arms:
        if arm.key in slots:  # or a later arm of the plan says the same in other words
            cells.setdefault(arm.cell.key, []).append(arm)

    tasks = []
    for replicate in range(min(arm.first for arm in plan.arms), max(arm.replicates for arm in plan.arms)):
        for cell_arms in cells.values():
            needed = []
            stored = {}  # the fits that need only be measured
            for arm in cell_arms:
                if not arm.first <= replicate < arm.replicates:
                    continue
                row = row_of_fit.get((slots[arm.key], replicate))
                if row is None:
                    needed.append(arm)
                elif row in unmeasured:
                    needed.append(arm)
                    stored[arm.key] = unmeasured[row]
            if needed:
                tasks.append(Task(tuple(needed), replicate, plan.metrics, stored, time_limit))
    return tasks


def _unmeasured_rows(plan: Plan, holdings: Holdings, retry_failed: bool) -> dict[int, dict[str, Any]]:
    """The stored row of each successful fit that lacks one of the plan's metrics, by its position."""
    if not plan.metrics:
        return {}
    successes = holdings.fits.index[holdings.fits["status"] == "ok"]
    positions = [row for row in successes if _lacks_a_metric(plan, holdings.measures[row], retry_failed)]
    if not positions:
        return {}
    rows = holdings.rows.drop_columns(Q_VALUES).take(positions).to_pylist()
    return dict(zip(positions, rows, strict=True))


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
    """Run the tasks and store their rows, calling `advance` with the number of each batch."""
    seconds: dict[str, float] = {}
    if executor is None:
        batches = run_tasks(quickest_last(tasks, seconds), workers, code)
    else:
        batches = run_through(executor, tasks, workers, code)
    try:
        with closing(batches):
            for rows in batches:
                writer.add(rows)
                advance(len(rows))
                for row in rows:
                    seconds[row["arm"]] = row.get("seconds", 0.0)
    finally:
        writer.flush()


def quickest_last(tasks: Sequence[Task], seconds: Mapping[str, float]) -> Iterator[Task]:
    """The last replicate is sorted by what each arm has taken by then, so that the workers finish together."""
    last_replicate = max((task.replicate for task in tasks), default=0)
    yield from (task for task in tasks if task.replicate < last_replicate)

    def expected_seconds(task: Task) -> float:
        return sum(seconds.get(arm.key, 0.0) for arm in task.arms)

    last_tasks = [task for task in tasks if task.replicate == last_replicate]
    yield from sorted(last_tasks, key=expected_seconds, reverse=True)
