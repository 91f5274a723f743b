"""Worker processes, each on one core, whose death costs one task and is traced to it."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from threadpoolctl import threadpool_limits

from simstudy.study.replicate import Row, Task, failed_row, load_kernels, run_task

HEARTBEAT_SECONDS = 1.0


class Worker:
    """One process. It has a pool to itself, because a pool with one dead process gives up all its tasks."""

    def __init__(self) -> None:
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
        self._pool.submit(int)  # starts the process
        (self._process,) = self._pool._processes.values()

    def submit(self, task: Task) -> Future[list[Row]]:
        return self._pool.submit(run_task, task)

    def cause_of_death(self) -> str:
        self._process.join()
        code = self._process.exitcode or 0
        if code >= 0:
            return f"The worker died with exit status {code}."
        hint = " The system does this when memory runs out." if -code == getattr(signal, "SIGKILL", None) else ""
        return f"The worker died, killed by {signal.Signals(-code).name}.{hint}"

    def stop(self) -> None:
        self._process.kill()
        self._pool.shutdown(cancel_futures=True)


def run_tasks(tasks: Iterable[Task], workers: int) -> Generator[list[Row], None, None]:
    """Each task's rows as it finishes, and an empty list at least every second while none does."""
    waiting, again = iter(tasks), deque[Task]()
    running: dict[Future[list[Row]], tuple[Worker, Task]] = {}
    idle: list[Worker] = []

    def dispatch() -> None:
        while len(running) < workers and (task := again.popleft() if again else next(waiting, None)):
            worker = idle.pop() if idle else Worker()
            running[worker.submit(task)] = worker, task

    try:
        dispatch()
        while running:
            rows: list[Row] = []
            for future in wait(running, HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                worker, task = running[future]
                try:
                    rows += future.result()
                    idle.append(worker)
                except BrokenProcessPool:
                    if len(task.arms) == 1:
                        rows.append(failed_row(task.arms[0], task.replicate, worker.cause_of_death()))
                    else:  # the same seeds again, one method at a time, to find the one at fault
                        again.extend(Task((arm,), task.replicate) for arm in task.arms)
                    worker.stop()
                del running[future]
            dispatch()
            yield rows
    finally:
        for worker in idle + [worker for worker, _ in running.values()]:
            worker.stop()


def _prepare() -> None:
    # Ctrl-C and a cluster's time limit are the parent's to handle. They must not pass for a failed replicate.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # For libraries that a user's method loads later.
    os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
    threading.Thread(target=_die_with_parent, daemon=True).start()
    load_kernels()
    threadpool_limits(1)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
