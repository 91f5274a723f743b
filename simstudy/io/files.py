"""Writing files so that a reader, or a crash, never meets half of one."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd

from simstudy import __version__
from simstudy.errors import InputError

_FORMULA = re.compile(r"[=+\-@\t\r]")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    """Create a folder for results, or say why that cannot be done."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write to {path}: a file is in the way") from error
    except PermissionError as error:
        raise InputError(f"cannot write to {path}: permission denied") from error
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write to {path}: permission denied")


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, default=str) + "\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        changes = {value: text for value in safe[name].dropna().unique() if (text := _as_text(value)) != value}
        if changes:
            safe[name] = safe[name].astype(object).replace(changes)
    with atomic(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def versions() -> dict[str, str]:
    """The versions of everything that can change a number."""
    return {"simstudy": __version__, "python": python_version(), **{n: metadata.version(n) for n in _LIBRARIES}}
