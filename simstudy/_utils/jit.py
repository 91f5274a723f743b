"""The one way this package compiles a kernel.

Three things here use parts of numba that it does not document, and each is left out if a release of numba lacks its part.
Without the options, kernels are a little slower. Without the cache's stamp, every process compiles them. Without the
compiler's lock, processes that start together each compile what is not cached yet.
"""

import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough licence to vectorise sums and fuse multiply-adds, but none to assume away infinities and NaNs.
_FAST = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST}
PATIENCE_SECONDS = 300  # for another process's turn, which may have been suspended
RETRY_SECONDS = 0.01


def kernel(function: Function, **options: Any) -> Function:
    """Compile with numba, cached on disk where some folder is writable.

    Processes that share the cache take turns at each kernel, so one compiles it and the others load it. A kernel may
    call those of its own folder, and `simd`: a change in any of these files compiles it again.
    """
    options = _OPTIONS | _accepted(no_cfunc_wrapper=True) | options
    with _jit_enabled():
        dispatcher = _cached(function, options) or numba.njit(**options)(function)
    _compile_in_turn(dispatcher, f"{function.__module__}.{function.__name__}.lock")
    return cast(Function, dispatcher)


def bare(function: Function) -> Function:
    """A kernel that makes no arrays. With no references to count, it compiles and runs faster."""
    return kernel(function, **_accepted(_nrt=False))


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    options = _OPTIONS | _accepted(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    with _jit_enabled():
        return cast(Function, numba.njit(**options)(function))


def _undocumented(module: str, name: str) -> Any:
    """This part of numba, or None if the installed release lacks it."""
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


def _accepted(**options: bool) -> dict[str, Any]:
    """Those of these options that numba has. It would refuse any other, but only once the kernel is called."""
    known = _undocumented("numba.core.cpu", "CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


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


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A kernel whose cache depends on every source that it may call, or None if it cannot have one.

    numba watches the kernel's own file only, so its cache alone could give outdated code after an upgrade.
    """
    try:
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return None
    try:
        index = dispatcher._cache._cache_file
        index._source_stamp = index._source_stamp, _checksums(Path(function.__code__.co_filename).parent)
    except (AttributeError, OSError):
        return None
    return dispatcher


@cache
def _checksums(folder: Path) -> list[int]:
    paths = [*sorted(folder.glob("*.py")), Path(__file__), Path(__file__).with_name("simd.py")]
    return [zlib.crc32(path.read_bytes()) for path in paths]


def _compile_in_turn(dispatcher: Any, lock_name: str) -> None:
    """Make the kernel lock a file of this name in its cache folder whenever it is loaded or compiled."""
    compiler_lock = _undocumented("numba.core.compiler_lock", "global_compiler_lock")

    def in_turn(*arguments: Any, **options: Any) -> Any:
        # The compiler's lock comes first, or two threads could each hold the lock that the other needs.
        with compiler_lock or nullcontext(), _jit_enabled():
            folder = None
            with suppress(AttributeError):
                dispatcher.targetctx.refresh()  # most of the time that a first load takes, and it needs no turn
                folder = dispatcher.stats.cache_path
            with _file_lock(Path(folder) / lock_name) if folder and compiler_lock else nullcontext():
                return load_or_compile(*arguments, **options)

    with suppress(AttributeError):
        load_or_compile = dispatcher.compile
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
