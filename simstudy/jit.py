"""The one way this package compiles a kernel."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough licence to vectorise sums and fuse multiply-adds, but none to assume away infinities and NaNs.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
PATIENCE_SECONDS = 300  # for another process's turn, which may have been suspended


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk where some folder is writable.

    Processes that share the cache take turns at each kernel, so one compiles it and the others load it. A kernel may
    call kernels of its own file only: numba's cache does not notice a change in another file.
    """
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**_OPTIONS)(function))
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    load_or_compile, name = dispatcher.compile, f"{function.__module__}.{function.__name__}.lock"

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock:  # first, or two threads could each hold the lock that the other needs
            dispatcher.targetctx.refresh()  # most of the time that a first load takes, and it needs no turn
            with _turn(Path(dispatcher.stats.cache_path) / name):
                return load_or_compile(signature)

    dispatcher.compile = in_turn
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Hold a lock on the file. Where the system has no locks, the only loss is that several processes compile."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file, end = stack.enter_context(path.open("a")), time.monotonic() + PATIENCE_SECONDS
            while time.monotonic() < end:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
        yield
