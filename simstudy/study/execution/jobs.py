"""A run cut into jobs, for a launcher to start elsewhere. Each job writes to the store itself."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simstudy.io.files import atomic, make_folder, patiently
from simstudy.study.execution.replicate import Task, by_cell
from simstudy.study.execution.scheduling import execute
from simstudy.study.storage.store import KEY, Store
from simstudy.study.storage.writer import Writer
from simstudy.user_code.digests import PlannedCode
from simstudy.user_code.pickling import dumps

JOBS = "jobs"  # the folder, within a study's


@dataclass(frozen=True)
class Jobs:
    """The `count` jobs of a run, and all that another process needs to do one."""

    study: Path
    run: str
    count: int
    workers: int
    code: PlannedCode

    @property
    def folder(self) -> Path:
        return self.study / JOBS / self.run

    def do(self, number: int) -> None:
        """A job that is started again, after a time limit or a node's failure, goes on where it stopped."""
        self.code.reach()
        store = Store(self.study)
        record = next(record for record in store.runs() if record.run == self.run)
        writer = Writer(store, record, f"job{number}-")
        tasks = self._unfinished_tasks(number, store, writer)
        execute(tasks, self.code, writer, self.workers, advance=lambda _: None)

    def _unfinished_tasks(self, number: int, store: Store, writer: Writer) -> list[Task]:
        """The job's tasks, without the fits that an earlier start of it has written."""
        rows = store.rows(writer=writer.name)
        done = set(zip(rows[KEY].to_pylist(), rows["replicate"].to_pylist(), strict=True))
        path = self.folder / f"{number}.tasks"
        tasks = []
        for task in pickle.loads(patiently(path.read_bytes)):
            setups = tuple(setup for setup in task.setups if (setup.key, task.replicate) not in done)
            if setups:
                tasks.append(replace(task, setups=setups))
        return tasks


def write_jobs(tasks: Sequence[Task], code: PlannedCode, store: Store, run: str, per_cell: int, workers: int) -> Jobs:
    """Deal each cell's replicates out among `per_cell` jobs."""
    shares = []
    for cell_tasks in by_cell(tasks):
        n_jobs = min(per_cell, len(cell_tasks))
        shares += [cell_tasks[start::per_cell] for start in range(n_jobs)]
    jobs = Jobs(store.folder.resolve(), run, len(shares), workers, code)
    make_folder(jobs.folder)
    for number, share in enumerate(shares):
        with atomic(jobs.folder / f"{number}.tasks") as temporary:
            temporary.write_bytes(dumps(share))
    return jobs
