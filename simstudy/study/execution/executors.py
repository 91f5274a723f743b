"""Running tasks through a user's executor, such as Dask's or submitit's.

A job starts a worker of ours, so that seeds, time limits and crashes are as in any other run. It works for a slice of time
and returns its fits, so it needs no shared file system, and little is lost with it.
"""

import math
import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from simstudy._utils.terminal import say
from simstudy.errors import InputError, WorkerError, shortened
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.workers import run_tasks
from simstudy.study.storage.records import FitRecord
from simstudy.user_code.digests import PlannedCode
from simstudy.user_code.pickling import dumps
from simstudy.user_code.used_files import Dependency

FIRST_SLICE, LONGEST_SLICE = 30.0, 180.0  # seconds. By default submitit allows a job five minutes
MOST_TASKS = 10_000  # sent with one job
POLL_SECONDS = 0.1


class Executor(Protocol):
    """What `submit` returns has `done()`, `result()` and `cancel()`."""

    def submit(self, function: Any, /, *arguments: Any) -> Any: ...


class _Slice(NamedTuple):
    """What a job brings back: its fits, what they used, how many tasks they are of, and any error that stops the study."""

    fits: list[FitRecord]
    used: list[Dependency]
    n_tasks: int
    error: Exception | None


def run_through(
    executor: Executor, tasks: Sequence[Task], n_jobs: int, code: PlannedCode, used: list[Dependency]
) -> Generator[list[FitRecord], None, None]:
    """The fits of each job as it ends, with at most `n_jobs` out at a time. A lost job's tasks are left undone."""
    waiting = deque(tasks)
    running: list[tuple[Any, list[Task]]] = []
    start = time.monotonic()
    losses: list[Exception] = []
    has_fits = False
    try:
        while waiting or running:
            while waiting and len(running) < n_jobs:
                count = min(math.ceil(len(waiting) / (n_jobs - len(running))), MOST_TASKS)
                share = [waiting.popleft() for _ in range(count)]
                seconds = min(max(time.monotonic() - start, FIRST_SLICE), LONGEST_SLICE)
                content = dumps(share)
                try:
                    running.append((executor.submit(_work, content, code, seconds), share))
                except Exception as error:  # it is closed or broken, and the jobs that are out may still finish
                    if not (running or losses or has_fits):
                        raise InputError(f"the executor takes no jobs ({type(error).__name__}: {error})") from error
                    losses.append(error)
                    waiting.clear()
            time.sleep(POLL_SECONDS)
            for job in [job for job in running if job[0].done()]:
                running = [other for other in running if other is not job]
                future, share = job
                try:
                    finished = future.result()
                except Exception as error:  # each executor has errors of its own
                    losses.append(error)
                    continue
                has_fits = True
                used += finished.used
                yield finished.fits
                if finished.error:
                    raise finished.error
                waiting.extendleft(reversed(share[finished.n_tasks :]))
            yield []
    finally:
        for future, _ in running:
            with suppress(Exception):
                future.cancel()
    causes = list(dict.fromkeys(shortened(f"{type(error).__name__}: {error}") for error in losses))
    if losses and not has_fits:
        raise WorkerError(f"no job of the executor's finished. {causes[0]}") from losses[0]
    for cause in causes:
        say(f"A job of the executor's was lost, and its fits are left for the next run. {cause}")


def _work(content: bytes, code: PlannedCode, seconds: float) -> _Slice:
    code.reach()
    deadline = time.monotonic() + seconds
    begun: list[Task] = []

    def in_time() -> Iterator[Task]:
        for task in pickle.loads(content):
            begun.append(task)
            yield task
            if time.monotonic() > deadline:
                return

    fits: list[FitRecord] = []
    used: list[Dependency] = []
    try:
        for finished in run_tasks(in_time(), 1, code, used):
            fits += finished
    except (InputError, WorkerError) as error:
        return _Slice(fits, used, len(begun), error)
    return _Slice(fits, used, len(begun), None)
