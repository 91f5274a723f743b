"""Where an analysis came from: the call or command, its settings, and the files that it read."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.io.genotypes.formats import as_paths
from simstudy.io.genotypes.phenotypes import PhenotypeFile
from simstudy.methods.protocol import Procedure

_DATA = ("table", "knockoffs", "genotypes", "snps", "phenotypes", "covar", "maps")
_FILES_OR_IDS = ("keep", "remove", "extract", "exclude")


@dataclass(frozen=True)
class Origin:
    """What settings.json records, and the `inputs` that results must not be saved over."""

    command: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()


def python_call(function: str, arguments: Mapping[str, Any], method: Procedure | None) -> Origin:
    """A call of `simstudy.FUNCTION`, whose settings can be its arguments again, but for data and code in memory.

    `method` is the one that the arguments came to, if they named one. A built-in one is recorded as its name and options.
    """
    if method is not None and method.built_in is not None:
        arguments = {**arguments, "method": method.name, **method.options}
    settings = {name: _recorded(name, value) for name, value in arguments.items()}
    paths = tuple(path.resolve() for name in _DATA for path in _files(arguments.get(name)))
    return Origin(f"simstudy.{function}, called from Python with these settings", settings, paths)


def _recorded(name: str, value: Any) -> Any:
    if name in _DATA:
        return _data(value)
    if name in _FILES_OR_IDS and isinstance(value, set | frozenset):  # a list would stand for files
        return {"set": _setting(value)}
    return _setting(value)


def _data(value: Any) -> Any:
    """Files by their paths, and what is in memory by its type and shape alone."""
    if value is None or as_paths(value) is not None:
        return _setting(value)
    if isinstance(value, list | tuple) and all(isinstance(item, str | os.PathLike | pd.DataFrame) for item in value):
        return [_data(item) for item in value]
    kind = type(value).__name__
    return f"{kind} of shape {value.shape}" if hasattr(value, "shape") else kind


def _setting(value: Any) -> Any:
    """As JSON can hold it. A function is recorded by its dotted name."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.DataFrame):
        return _data(value)
    if isinstance(value, Procedure):
        return _setting(value.recipe().options)
    if isinstance(value, partial):
        return {"function": _setting(value.func), **_setting(value.keywords)}
    if isinstance(value, Mapping):
        return {str(key): _setting(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(_setting, value), key=str)
    if isinstance(value, Collection) and not isinstance(value, bytes):
        return [_setting(item) for item in value]
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{named.__module__}.{named.__qualname__}"
    return str(value)


def _files(value: Any) -> list[Path]:
    if isinstance(value, list | tuple):
        return [path for item in value if not isinstance(item, list | tuple) for path in _files(item)]
    if isinstance(value, PhenotypeFile):
        return [value.path]
    return as_paths(value.attrs.get("path") if isinstance(value, pd.DataFrame) else value) or []
