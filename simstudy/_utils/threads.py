"""Threads for a single large analysis.

BLAS always runs on one thread and work is cut into the same pieces whatever the number of workers, so that no number
depends on it. Kernels release the interpreter lock.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

from simstudy._utils.spelling import speller
from simstudy.errors import check_at_least

Item = TypeVar("Item")
Value = TypeVar("Value")

# A pool's own threads start with an empty context, so a nested `each` runs in line and cannot deadlock.
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    """The cores this process may use, within its affinity and its container's CPU quota."""
    from joblib import cpu_count

    return int(cpu_count())


@contextmanager
def use_threads(workers: int | None) -> Iterator[None]:
    """Let `each` use this many threads (every core if None) inside the block."""
    check_at_least(1, workers=workers)
    workers = workers or available_cores()
    pool = ThreadPoolExecutor(workers, initializer=speller.set, initargs=(speller.get(),))
    with threadpool_limits(1), pool:
        token = _pool.set(pool if workers > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def each(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """`[function(item) for item in items]`, on the threads in use."""
    pool, pieces = _pool.get(), list(items)
    if pool is None or len(pieces) < 2:
        return [function(piece) for piece in pieces]
    return list(pool.map(function, pieces))
