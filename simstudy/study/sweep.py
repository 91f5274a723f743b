"""Run what a plan asks for and the store lacks."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing

from simstudy.study.plan import Arm
from simstudy.study.replicate import Task
from simstudy.study.store import Store, Writer
from simstudy.study.workers import run_tasks


def missing_tasks(arms: Sequence[Arm], store: Store, retry_failed: bool = False) -> list[Task]:
    """The work still to do, replicate by replicate, so that an unfinished study covers all of its cells."""
    results = store.results()
    results = results[results["status"] == "ok"] if retry_failed else results
    done = set(zip(results["arm"].tolist(), results["replicate"].tolist(), strict=True))
    cells: dict[str, list[Arm]] = {}
    for arm in arms:
        cells.setdefault(arm.cell.key, []).append(arm)
    tasks = []
    for replicate in range(max(arm.replicates for arm in arms)):
        for members in cells.values():
            needed = tuple(arm for arm in members if replicate < arm.replicates and (arm.key, replicate) not in done)
            if needed:
                tasks.append(Task(needed, replicate))
    return tasks


def execute(tasks: Iterable[Task], store: Store, run: str, workers: int, advance: Callable[[int], None]) -> None:
    """Run the tasks and store their rows, calling `advance` with the number of each batch."""
    writer = Writer(store, run)
    try:
        with closing(run_tasks(tasks, workers)) as batches:
            for rows in batches:
                writer.add(rows)
                advance(len(rows))
    finally:
        writer.flush()
