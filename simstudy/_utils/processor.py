"""A description of what decides how this machine rounds."""

import os
import platform
import sys
from functools import cache

import numpy  # noqa: F401 (loads the library of linear algebra)
from threadpoolctl import threadpool_info


@cache
def processor() -> str:
    """The system, the instruction set, the processor that numpy's linear algebra uses, and any that numba was told to."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    libraries.sort(key=lambda library: "numpy" not in library["filepath"])
    names = [sys.platform, platform.machine(), libraries[0].get("architecture") if libraries else None]
    names += [os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")]
    return " ".join(filter(None, names))
