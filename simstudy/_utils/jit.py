"""The one way this package compiles a kernel."""

import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough licence to vectorise sums and fuse multiply-adds, but none to assume away infinities and NaNs.
_FAST = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST, "no_cfunc_wrapper": True}
PATIENCE_SECONDS = 300  # for another process's turn, which may have been suspended
RETRY_SECONDS = 0.01


def kernel(function: Function, **options: Any) -> Function:
    """Compile with numba, cached on disk where some folder is writable.

    Processes that share the cache take turns at each kernel, so one compiles it and the others load it. A kernel may
    call those of its own folder, and `simd`: a change in any of these files compiles it again.
    """
    with _jit_enabled():
        try:
            dispatcher: Any = numba.njit(cache=True, **_OPTIONS, **options)(function)
        except RuntimeError:  # no writable cache folder
            dispatcher = numba.njit(**_OPTIONS, **options)(function)
    _watch_folder(dispatcher, Path(function.__code__.co_filename).parent)
    _compile_in_turn(dispatcher, f"{function.__module__}.{function.__name__}.lock")
    return cast(Function, dispatcher)


def bare(function: Function) -> Function:
    """A kernel that makes no arrays. With no references to count, it compiles and runs faster."""
    return kernel(function, _nrt=False)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
    with _jit_enabled():
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT applies to the user's code alone, since our kernels hold instructions that have no Python form."""
    config: Any = numba.config
    was_disabled = config.DISABLE_JIT
    config.DISABLE_JIT = 0
    try:
        yield
    finally:
        config.DISABLE_JIT = was_disabled


def _watch_folder(dispatcher: Any, folder: Path) -> None:
    """Make the cached kernel depend on every source that it may call. numba watches the kernel's own file only."""
    with suppress(AttributeError, OSError):
        index = dispatcher._cache._cache_file
        index._source_stamp = index._source_stamp, _checksums(folder)


@cache
def _checksums(folder: Path) -> list[int]:
    paths = [*sorted(folder.glob("*.py")), Path(__file__), Path(__file__).with_name("simd.py")]
    return [zlib.crc32(path.read_bytes()) for path in paths]


def _compile_in_turn(dispatcher: Any, lock_name: str) -> None:
    """Make the kernel lock a file of this name in its cache folder whenever it is loaded or compiled."""
    load_or_compile = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        # The compiler's lock comes first, or two threads could each hold the lock that the other needs.
        with global_compiler_lock, _jit_enabled():
            dispatcher.targetctx.refresh()  # most of the time that a first load takes, and it needs no turn
            folder = dispatcher.stats.cache_path
            with _file_lock(Path(folder) / lock_name) if folder else nullcontext():
                return load_or_compile(signature)

    dispatcher.compile = in_turn


@contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    """Hold a lock on the file. Where the system has no locks, the only loss is that several processes compile."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file = stack.enter_context(path.open("a"))
            deadline = time.monotonic() + PATIENCE_SECONDS
            while time.monotonic() < deadline:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except BlockingIOError:
                    time.sleep(RETRY_SECONDS)
        yield
