"""What a plan asks for and the store lacks, and running it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing

from simstudy.study.holdings import Holdings
from simstudy.study.plan import Arm, Plan
from simstudy.study.provenance import PlannedCode
from simstudy.study.replicate import Task
from simstudy.study.store import Q_VALUES, Writer
from simstudy.study.workers import run_tasks


def missing_tasks(
    plan: Plan, held: Holdings, retry_failed: bool = False, time_limit: float | None = None
) -> list[Task]:
    """The work still to do, replicate by replicate, so that an unfinished study covers all of its cells.

    `held` was read with this plan, and with its results if the plan has metrics.
    """
    fits = held.fits[held.fits["status"] == "ok"] if retry_failed else held.fits
    done = dict(zip(zip(fits["slot"].tolist(), fits["replicate"].tolist(), strict=True), fits.index, strict=True))
    lacking = (
        [row for row in fits.index[fits["status"] == "ok"] if _lacks(plan, held, row, retry_failed)]
        if plan.metrics
        else []
    )
    unmeasured = (
        dict(zip(lacking, held.rows.drop_columns(Q_VALUES).take(lacking).to_pylist(), strict=True)) if lacking else {}
    )

    slots = held.planned
    cells: dict[str, list[Arm]] = {}
    for arm in plan.arms:
        if arm.key in slots:  # or a later arm of the plan says the same in other words
            cells.setdefault(arm.cell.key, []).append(arm)
    tasks = []
    for replicate in range(max(arm.replicates for arm in plan.arms)):
        for members in cells.values():
            rows = {arm.key: done.get((slots[arm.key], replicate)) for arm in members if replicate < arm.replicates}
            stored = {key: unmeasured[row] for key, row in rows.items() if row in unmeasured}
            if needed := tuple(arm for arm in members if rows.get(arm.key, 0) is None or arm.key in stored):
                tasks.append(Task(needed, replicate, plan.metrics, stored, time_limit))
    return tasks


def _lacks(plan: Plan, held: Holdings, row: int, retry_failed: bool) -> bool:
    values = [held.measures[row].get(metric.key) for metric in plan.metrics]
    return any(value is None or (retry_failed and isinstance(value, str)) for value in values)


def execute(
    tasks: Sequence[Task], code: PlannedCode, writer: Writer, workers: int, advance: Callable[[int], None]
) -> None:
    """Run the tasks and store their rows, calling `advance` with the number of each batch."""
    seconds: dict[str, float] = {}
    try:
        with closing(run_tasks(quickest_last(tasks, seconds), workers, code)) as batches:
            for rows in batches:
                writer.add(rows)
                advance(len(rows))
                seconds.update((row["arm"], row.get("seconds", 0.0)) for row in rows)
    finally:
        writer.flush()


def quickest_last(tasks: Sequence[Task], seconds: Mapping[str, float]) -> Iterator[Task]:
    """The last replicate is sorted by what each arm has taken by then, so that the workers finish together."""
    last = max((task.replicate for task in tasks), default=0)
    yield from (task for task in tasks if task.replicate < last)
    final = [task for task in tasks if task.replicate == last]
    yield from sorted(final, key=lambda task: -sum(seconds.get(arm.key, 0.0) for arm in task.arms))
