"""Where an analysis came from: the call or command, its settings, and the files that it read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.io.formats import as_paths
from simstudy.io.phenotypes import PhenotypeFile
from simstudy.methods import Method


@dataclass(frozen=True)
class Origin:
    """What settings.json records, and the `inputs` that results must not be saved over."""

    command: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()


def python_call(function: str, arguments: Mapping[str, Any], *inputs: Any) -> Origin:
    """A call of `simstudy.FUNCTION`. `inputs` are those of its arguments that may be files, or tables read from one."""
    settings = {name: _described(value) for name, value in arguments.items()}
    paths = tuple(path.resolve() for value in inputs for path in _files(value))
    return Origin(f"simstudy.{function}, called from Python with these settings", settings, paths)


def _files(value: Any) -> list[Path]:
    if isinstance(value, list | tuple):
        return [path for own in value for path in _files(own)]
    if isinstance(value, PhenotypeFile):
        return [value.path]
    return as_paths(value.attrs.get("path") if isinstance(value, pd.DataFrame) else value) or []


def _described(value: Any) -> Any:
    """A setting as JSON can hold it. Data is recorded by its type and shape alone."""
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series) and _is_names(value):
        return [_described(item) for item in value]
    if isinstance(value, pd.DataFrame | pd.Series | np.ndarray):
        return f"{type(value).__name__} of shape {value.shape}"
    if isinstance(value, Method):
        return {part: _described(getattr(value, part)) for part in ("learn", "score", "select", "sees")}
    if isinstance(value, partial):
        return {"function": _described(value.func), **{key: _described(own) for key, own in value.keywords.items()}}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else getattr(value, "__name__", type(value).__name__)


def _is_names(value: Any) -> bool:
    """Whether it is a name or a path, or holds nothing else."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return all(map(_is_names, value))
    return isinstance(value, str | os.PathLike)
