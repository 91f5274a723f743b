"""What a worker process is given, and what it does before it meets any of the user's code."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType

import numpy as np

from simstudy import methods, scenarios
from simstudy.study.execution.replicate import load_kernels
from simstudy.user_code.project import installed_folders

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# By default glibc hands a large array's memory back at once, and the next array pays to have it cleared.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}
_SLOW_IMPORTS = ("scipy.linalg", "scipy.optimize", "scipy.stats")


def worker_variables(scratch: Path) -> dict[str, str]:
    """The environment variables in which a worker differs from its parent."""
    variables = {name: os.environ.get(name, value) for name, value in _REUSE_MEMORY.items()} | _ONE_THREAD
    variables["TMPDIR"] = str(scratch)  # it is killed, and could not remove its own or its programs' files
    return variables


@cache
def load_kernels_once() -> None:
    """This does nothing in a worker that was forked after it had succeeded."""
    load_kernels()
    for package in (methods, scenarios):  # or each fork would import these for itself
        for name in package.__all__:
            getattr(package, name)


def warming_up(needs_kernels: bool) -> Callable[[], None]:
    """What is worth doing once for all the workers. The parts of scipy that this process uses, they will use too."""
    return partial(_warm_up, [name for name in _SLOW_IMPORTS if name in sys.modules], needs_kernels)


def _warm_up(modules: Sequence[str], needs_kernels: bool) -> None:
    for name in modules:
        import_module(name)
    if needs_kernels:
        load_kernels_once()


def prepare() -> None:
    """Set up a new worker."""
    np.random.seed()  # noqa: NPY002 (or all the forks of one server would draw the same numbers as they import)
    _import_users_modules_from_source()


def _import_users_modules_from_source() -> None:
    """Python trusts its bytecode of a file that was edited to the same size within the same second."""
    installed = installed_folders()
    from_bytecode = SourceFileLoader.get_code

    def get_code(self: SourceFileLoader, fullname: str) -> CodeType | None:
        path = self.get_filename(fullname)
        if os.path.abspath(path).startswith(installed):
            return from_bytecode(self, fullname)
        return self.source_to_code(self.get_data(path), path)

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]
