"""Worker processes, each on one core, whose death or delay costs one fit and is traced to it."""

import gc
import math
import os
import pickle
import re
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from simstudy._utils.processes import HEARTBEAT_SECONDS, Process, ProcessDied
from simstudy.errors import WorkerError
from simstudy.study.configs import nested_configs
from simstudy.study.execution.clock import Board
from simstudy.study.execution.replicate import (
    Task,
    error_text,
    failed_fit,
    overtime,
    ran_out_of_memory,
    run_task,
)
from simstudy.study.execution.worker_setup import load_kernels_once, prepare, warming_up, worker_variables
from simstudy.study.planning.method_spec import MethodSpec
from simstudy.study.storage.records import FitRecord
from simstudy.user_code.digests import PlannedCode, is_stateless
from simstudy.user_code.pickling import dumps
from simstudy.user_code.used_files import Dependency, Recorder

# A cluster sends the first three to every process of a job, and the system the last to whichever is largest.
_FROM_OUTSIDE = re.compile(r"SIG(TERM|USR\d|HUP|KILL)")
TURN_SECONDS = 0.2  # of work that a worker is given at once
MOST_CELLS_KEPT = 256  # that a worker has loaded
MOST_GROWTH = 2**30  # bytes that a worker may hold beyond what it did after its first turn, as when a method leaks
_RECORDERS: list[Recorder] = []  # in a worker, its one


class _Turn(NamedTuple):
    """What a worker is given at once. After a mishap, one fit gets a last try `alone`, on a new worker."""

    tasks: list[Task]
    alone: bool = False


class _Parcel(NamedTuple):
    """A turn as it travels: a pickle of what the replicates of each cell share, and for each task its place among those,
    its replicate and any stored fits."""

    shared: list[bytes]
    tasks: list[tuple[int, int, Mapping[str, FitRecord]]]


class _Outcome(NamedTuple):
    """The fits that a worker's turn gave, whether the worker can go on, and what is still to do."""

    fits: list[FitRecord]
    worker_is_usable: bool
    again: Sequence[_Turn] = ()


class Worker:
    """One process, and the board on which it shows what it is fitting."""

    def __init__(self, scratch: Path, first_task: Task) -> None:
        self.process = Process(__name__, worker_variables(scratch), warming_up(_needs_kernels(first_task)))
        self.board = Board(scratch / uuid.uuid4().hex)
        self.pid: int | None = None  # known once it has started
        self._first_size: int | None = None

    def submit(self, parcel: _Parcel, code: PlannedCode) -> Future[Any]:
        """Run the tasks; or at first only load one, so that a failure to start is never blamed on a replicate."""
        if self.pid is None:
            return self.process.submit(_start, parcel.shared[0], code)
        return self.process.submit(_run, parcel, self.board)

    def has_leaked(self) -> bool:
        """Whether it has grown so much since its first turn that a new one should take its place."""
        try:
            size = psutil.Process(self.pid).memory_info().rss
        except psutil.Error:
            return False
        self._first_size = self._first_size or size
        return bool(size > self._first_size + MOST_GROWTH)


class _Queue:
    """The tasks that no worker has. Quick ones are handed out several at a time, since each message takes a millisecond."""

    def __init__(self, tasks: Iterable[Task], seconds: dict[str, float]) -> None:
        self._waiting = iter(tasks)
        self._again: deque[_Turn] = deque()
        self._next: Task | None = None  # one that did not fit in the last turn
        self._seconds = seconds  # that a task of each cell is expected to take
        self._most_tasks = (
            math.inf if seconds else 1
        )  # in a turn. It doubles, so that a study which cannot work is stopped early
        self._pickles: dict[tuple[str, ...], bytes] = {}

    def take(self) -> _Turn | None:
        if self._again:
            return self._again.popleft()
        tasks: list[Task] = []
        seconds = 0.0
        while task := self._next or next(self._waiting, None):
            seconds += self._expected_seconds(task)
            if tasks and seconds > TURN_SECONDS:
                self._next = task
                break
            self._next = None
            tasks.append(task)
            if seconds > TURN_SECONDS or len(tasks) >= self._most_tasks:
                break
        self._most_tasks = max(self._most_tasks, 2 * len(tasks))
        return _Turn(tasks) if tasks else None

    def learn(self, turn: _Turn, outcome: _Outcome, seconds: float) -> None:
        self._again.extend(outcome.again)
        if outcome.fits:
            share = seconds / len(turn.tasks)
            self._seconds.update((task.setups[0].cell.key, share) for task in turn.tasks)

    def parcel(self, turn: _Turn) -> _Parcel:
        positions: dict[tuple[str, ...], int] = {}
        tasks = []
        for task in turn.tasks:
            keys = tuple([setup.key for setup in task.setups])
            if keys not in self._pickles:
                self._pickles[keys] = dumps(replace(task, stored={}))
            tasks.append((positions.setdefault(keys, len(positions)), task.replicate, task.stored))
        return _Parcel([self._pickles[keys] for keys in positions], tasks)

    def _expected_seconds(self, task: Task) -> float:
        """A task with a time limit goes by itself, because a board speaks of one task."""
        return math.inf if task.time_limit else self._seconds.get(task.setups[0].cell.key, math.inf)


@dataclass
class _Pool:
    """The idle workers, the code that they were started for, all that they have been seen to use, and their speed."""

    scratch: Path
    code: PlannedCode | None = None
    idle: list[Worker] = field(default_factory=list)
    used: list[Dependency] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    def stop(self) -> None:
        while self.idle:
            self.idle.pop().process.stop()


_POOL: ContextVar[_Pool | None] = ContextVar("workers", default=None)


@contextmanager
def keeping_workers() -> Iterator[_Pool]:
    """Let the calls of `run_tasks` in the block share their workers, which spares importing the user's libraries again."""
    if (pool := _POOL.get()) is not None:
        yield pool
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        _POOL.set(pool := _Pool(Path(scratch)))
        try:
            yield pool
        finally:
            _POOL.set(None)
            pool.stop()


def run_tasks(
    tasks: Iterable[Task], workers: int, code: PlannedCode, used: list[Dependency]
) -> Generator[list[FitRecord], None, None]:
    """The fits of the tasks as they finish, and an empty list several times a second while none does.

    What the workers are seen to use is added to `used`.
    """
    running: dict[Future[Any], tuple[Worker, _Turn, float]] = {}

    def submit(worker: Worker, turn: _Turn) -> None:
        running[worker.submit(queue.parcel(turn), code)] = worker, turn, time.monotonic()

    def dispatch() -> None:
        while len(running) < workers and (turn := queue.take()):
            if turn.alone and idle:
                idle.pop().process.stop()
            submit(idle.pop() if idle and not turn.alone else Worker(pool.scratch, turn.tasks[0]), turn)

    with keeping_workers() as pool:
        if pool.code != code:
            pool.stop()
            pool.code, pool.used, pool.seconds = code, [], {}
        idle = pool.idle
        queue = _Queue(tasks, pool.seconds)
        n_reported = 0
        try:
            dispatch()
            while running:
                wait(running, HEARTBEAT_SECONDS, FIRST_COMPLETED)
                for future, (worker, turn, start) in list(running.items()):
                    if future.done() and worker.pid is None:
                        worker.pid = _pid_once_started(future)
                        submit(worker, turn)
                        del running[future]
                        continue
                    outcome = (
                        _collect(future, turn, pool.used) if future.done() else _fail_if_overdue(worker, turn.tasks[0])
                    )
                    if outcome is None:
                        worker.process.poll()
                        continue
                    del running[future]
                    queue.learn(turn, outcome, time.monotonic() - start)
                    if outcome.worker_is_usable and not worker.has_leaked():
                        idle.append(worker)
                    else:
                        worker.process.stop()
                    dispatch()
                    used += pool.used[n_reported:]
                    n_reported = len(pool.used)
                    yield outcome.fits
                yield []
        finally:
            for worker, _, _ in running.values():
                worker.process.stop()


def _pid_once_started(future: Future[int]) -> int:
    try:
        return future.result()
    except ProcessDied as error:
        raise WorkerError(f"a worker could not start. {error}") from error


def _fail_if_overdue(worker: Worker, task: Task) -> _Outcome | None:
    """Failed fits for a setup that has passed the time limit and for all that share its fit; None if no setup has."""
    if not task.time_limit:
        return None
    index = worker.board.overdue(task.time_limit)
    if index is None:
        return None
    overdue = task.setups[index]
    fits = []
    other_setups = []
    for setup in task.setups:
        if setup is overdue or _share_a_fit(setup.spec, overdue.spec):
            fits.append(failed_fit(task, setup, overtime(task)))
        else:
            other_setups.append(setup)
    again = [_Turn([replace(task, setups=tuple(other_setups))])] if other_setups else []
    return _Outcome(fits, worker_is_usable=False, again=again)


def _collect(future: Future[Any], turn: _Turn, used: list[Dependency]) -> _Outcome:
    """The outcome of a turn that is over."""
    try:
        finished, dependencies = future.result()
    except ProcessDied as error:
        return _after_death(turn, str(error))
    used += dependencies
    fits = [fit for task_fits in finished for fit in task_fits]
    if not any(map(ran_out_of_memory, finished[-1])):
        return _Outcome(fits, worker_is_usable=True)
    if turn.alone:
        return _Outcome(fits, worker_is_usable=False)

    # Earlier fits may have used the memory up, and would leave none for later ones.
    task = turn.tasks[len(finished) - 1]
    starved = [setup for setup, fit in zip(task.setups, finished[-1], strict=True) if ran_out_of_memory(fit)]
    again = [_Turn([replace(task, setups=(setup,))], alone=True) for setup in starved]
    again += [_Turn([later]) for later in turn.tasks[len(finished) :]]
    kept = [fit for fit in fits if not ran_out_of_memory(fit)]
    return _Outcome(kept, worker_is_usable=False, again=again)


def _after_death(turn: _Turn, cause: str) -> _Outcome:
    """The fits run again one by one, with the same seeds, to find the one at fault."""
    singles = [replace(task, setups=(setup,)) for task in turn.tasks for setup in task.setups]
    if len(singles) > 1:
        return _Outcome([], worker_is_usable=False, again=[_Turn([single]) for single in singles])
    if _FROM_OUTSIDE.search(cause) and not turn.alone:
        return _Outcome([], worker_is_usable=False, again=[_Turn(singles, alone=True)])
    return _Outcome([failed_fit(singles[0], singles[0].setups[0], cause)], worker_is_usable=False)


def _share_a_fit(first: MethodSpec, second: MethodSpec) -> bool:
    return first.method.has_filter and first.fit == second.fit


def _needs_kernels(task: Task) -> bool:
    return any(setup.spec.method.has_filter for setup in task.setups)


def _start(shared: bytes, code: PlannedCode) -> int:
    prepare()
    with suppress(OSError):  # another machine may lack it
        os.chdir(code.project.absolute(code.project.directory))  # where the study's relative paths start
    code.reach()
    _RECORDERS.append(Recorder(code.project, code.packages))
    code.check()
    if _needs_kernels(_load(shared)):
        try:
            load_kernels_once()
        except Exception:
            raise WorkerError(f"a worker could not start, because a trial fit failed:\n{error_text()}") from None
    gc.freeze()  # what the user's libraries made as they loaded stays alive
    return os.getpid()


def _run(parcel: _Parcel, board: Board) -> tuple[list[list[FitRecord]], list[Dependency]]:
    """Each task's fits, up to the first task that runs out of memory."""
    finished = []
    for position, replicate, stored in parcel.tasks:
        shared = _reusable(parcel.shared[position]) or _load(parcel.shared[position])
        task = Task(shared.setups, replicate, shared.metrics, stored, shared.time_limit)
        finished.append(run_task(task, board if task.time_limit else None))
        if any(map(ran_out_of_memory, finished[-1])):
            break
    return finished, _RECORDERS[0].report()


@lru_cache(MOST_CELLS_KEPT)
def _reusable(shared: bytes) -> Task | None:
    """None if it must be loaded for each replicate, so that nothing which a script's function keeps reaches the next."""
    task = _load(shared)
    parts = [
        part
        for metric in task.metrics
        for part in (metric.compute.func, *metric.compute.args, *metric.compute.keywords.values())
    ]
    for setup in task.setups:
        options = [
            value
            for config in nested_configs(setup.spec.given)
            for value in config.values()
            if type(value) is not dict or "_target_" not in value
        ]
        parts += [setup.cell.scenario, *setup.helpers.values(), *options]
    return task if is_stateless(tuple(parts)) else None


def _load(shared: bytes) -> Task:
    try:
        task: Task = pickle.loads(shared)
        return task
    except (Exception, SystemExit):
        raise WorkerError(f"a worker could not start, because it cannot load your code:\n{error_text()}") from None
