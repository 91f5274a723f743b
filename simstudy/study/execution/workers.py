"""Worker processes, each on one core, whose death or delay costs one fit and is traced to it."""

import os
import pickle
import re
import tempfile
import traceback
import uuid
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from simstudy.errors import WorkerError
from simstudy.study.execution.clock import Board
from simstudy.study.execution.replicate import Row, Task, failed_row, load_kernels, overtime, run_task
from simstudy.study.execution.worker_setup import HEARTBEAT_SECONDS, loaded, prepare
from simstudy.study.planning.method_spec import MethodSpec
from simstudy.study.user_code.digests import PlannedCode
from simstudy.study.user_code.pickling import dumps

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# By default glibc hands a large array's memory back at once, and the next array pays to have it cleared.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}
_SIGKILL_STATUS = -9


class Worker:
    """One process. It has a pool to itself, because a pool with one dead process gives up all its tasks."""

    def __init__(self, scratch: Path) -> None:
        environment = {name: os.environ.get(name, value) for name, value in _REUSE_MEMORY.items()} | _ONE_THREAD
        self.pool = ProcessPoolExecutor(1, initializer=prepare, initargs=(os.getpid(),), env=environment)
        self.board = Board(scratch / uuid.uuid4().hex)
        self.started = False

    def submit(self, task: Task, code: PlannedCode) -> Future[Any]:
        """Run the task; or at first only load it, so that a failure to start is never blamed on a replicate."""
        if self.started:
            return self.pool.submit(_run, dumps(task), self.board if task.time_limit else None)
        return self.pool.submit(_start, dumps(task), code)

    def stop(self) -> None:
        self.pool.shutdown(kill_workers=True)


class _Outcome(NamedTuple):
    """The rows that a worker's turn gave, and whether the worker can go on."""

    rows: list[Row]
    worker_is_usable: bool


def run_tasks(tasks: Iterable[Task], workers: int, code: PlannedCode) -> Generator[list[Row], None, None]:
    """Each task's rows as it finishes, and an empty list several times a second while none does."""
    waiting = iter(tasks)
    again: deque[Task] = deque()
    running: dict[Future[Any], tuple[Worker, Task]] = {}
    idle: list[Worker] = []

    def dispatch() -> None:
        while len(running) < workers:
            task = again.popleft() if again else next(waiting, None)
            if task is None:
                return
            worker = idle.pop() if idle else Worker(Path(scratch))
            running[worker.submit(task, code)] = worker, task

    with tempfile.TemporaryDirectory() as scratch:
        try:
            dispatch()
            while running:
                wait(running, HEARTBEAT_SECONDS, FIRST_COMPLETED)
                for future, (worker, task) in list(running.items()):
                    if future.done():
                        outcome: _Outcome | None = _collect(future, worker, task, again)
                    else:
                        outcome = _fail_if_overdue(worker, task, again)
                    if outcome is None:
                        continue
                    del running[future]
                    if outcome.worker_is_usable:
                        idle.append(worker)
                    else:
                        worker.stop()
                    dispatch()
                    yield outcome.rows
                yield []
        finally:
            for worker in idle + [worker for worker, _ in running.values()]:
                worker.stop()


def _fail_if_overdue(worker: Worker, task: Task, again: deque[Task]) -> _Outcome | None:
    """Failed rows for an arm that has passed the time limit and for all that share its fit; None if no arm has.

    The task's other arms go into `again`.
    """
    if not task.time_limit:
        return None
    index = worker.board.overdue(task.time_limit)
    if index is None:
        return None
    overdue = task.arms[index]
    rows = []
    other_arms = []
    for arm in task.arms:
        if arm is overdue or _share_a_fit(arm.spec, overdue.spec):
            rows.append(failed_row(task, arm, overtime(task)))
        else:
            other_arms.append(arm)
    if other_arms:
        again.append(replace(task, arms=tuple(other_arms)))
    return _Outcome(rows, worker_is_usable=False)


def _collect(future: Future[Any], worker: Worker, task: Task, again: deque[Task]) -> _Outcome:
    """The outcome of a future that is done. What is still to do goes into `again`."""
    try:
        rows = future.result()
    except BrokenProcessPool as error:
        if not worker.started:
            raise WorkerError(f"a worker could not start. {_cause_of_death(error)}") from error
        if len(task.arms) == 1:
            return _Outcome([failed_row(task, task.arms[0], _cause_of_death(error))], worker_is_usable=False)
        again.extend(replace(task, arms=(arm,)) for arm in task.arms)  # the same seeds, to find the one at fault
        return _Outcome([], worker_is_usable=False)
    if not worker.started:
        worker.started = True
        again.appendleft(task)
    return _Outcome(rows, worker_is_usable=True)


def _share_a_fit(first: MethodSpec, second: MethodSpec) -> bool:
    return first.method.has_filter and first.fit == second.fit


def _cause_of_death(error: BaseException) -> str:
    # As in "The exit codes of the workers are {SIGKILL(-9)}".
    match = re.search(r"\{(\w+)\((-?\d+)\)\}", str(error))
    if match is None:
        return f"The worker died: {' '.join(str(error.__cause__ or error).split())}"
    signal_name, status = match.groups()
    if int(status) >= 0:
        return f"The worker died with exit status {status}."
    cause = f"The worker died, killed by {signal_name}."
    if int(status) == _SIGKILL_STATUS:
        cause += " The system does this when memory runs out."
    return cause


def _start(content: bytes, code: PlannedCode) -> list[Row]:
    code.check()
    if any(arm.spec.method.has_filter for arm in _load(content).arms):
        try:
            load_kernels()
        except Exception:
            raise WorkerError(
                f"a worker could not start, because a trial fit failed:\n{traceback.format_exc()}"
            ) from None
    loaded()
    return []


def _run(content: bytes, board: Board | None) -> list[Row]:
    return run_task(_load(content), board)


def _load(content: bytes) -> Task:
    try:
        return pickle.loads(content)
    except (Exception, SystemExit):
        raise WorkerError(
            f"a worker could not start, because it cannot load your code:\n{traceback.format_exc()}"
        ) from None
