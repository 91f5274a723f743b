"""Writing files so that a reader, or a crash, never meets half of one."""

import errno
import hashlib
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.parquet

import simstudy
from simstudy import __version__
from simstudy.errors import InputError
from simstudy.matrix import Array

Value = TypeVar("Value")

PAUSES = (0.05, 0.2, 1.0, 3.0)  # seconds between tries
_LASTING_ERRORS = {errno.EACCES, errno.EPERM, errno.EISDIR, errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
LARGE_TABLE = 10**6  # cells; a larger table is written by pyarrow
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
        patiently(lambda: temporary.replace(path))
    finally:
        temporary.unlink(missing_ok=True)


def patiently(action: Callable[[], Value]) -> Value:
    """Try again after an error that may pass, as a network file system's do when another machine replaces a file.

    On Windows a file cannot be replaced while it is read, nor read while it is replaced.
    """
    for pause in PAUSES:
        try:
            return action()
        except OSError as error:
            is_held_open = os.name == "nt" and isinstance(error, PermissionError)
            if error.errno in _LASTING_ERRORS and not is_held_open:
                raise
            time.sleep(pause)
    return action()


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


def write_csv(path: Path, table: pd.DataFrame, missing: str = "") -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    write_csv_blocks(path, [table], missing)


def write_csv_blocks(path: Path, blocks: Iterable[pd.DataFrame], missing: str = "") -> None:
    """As `write_csv`, for a table that comes in blocks of rows, so that it is never whole in memory."""
    with atomic(path) as temporary, open(temporary, "wb") as file:
        is_large = False
        for index, block in enumerate(map(_without_formulas, blocks)):
            if index == 0:
                is_large = block.size > LARGE_TABLE and not missing
            if is_large:  # ten times as fast, but it quotes all text
                mixed = dict.fromkeys(block.columns[block.dtypes == object], "string")  # noqa: E721
                table = pyarrow.Table.from_pandas(block.astype(mixed), preserve_index=False)
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=index == 0))
            else:
                block.to_csv(file, header=index == 0, index=False, na_rep=missing, lineterminator="\n")


def write_parquet_blocks(path: Path, blocks: Iterable[pd.DataFrame], example: pd.DataFrame) -> None:
    """The `example` has rows enough to tell the type of each column."""
    schema = pyarrow.Schema.from_pandas(example, preserve_index=False)
    with atomic(path) as temporary, pyarrow.parquet.ParquetWriter(temporary, schema) as writer:
        for block in blocks:
            writer.write_table(pyarrow.Table.from_pandas(block, schema, preserve_index=False))


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.rename(columns=_escape_formula)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        changes = {}
        for value in safe[name].dropna().unique():
            text = _escape_formula(value)
            if text != value:
                changes[value] = text
        if changes:
            safe[name] = safe[name].astype(object).replace(changes)
    return safe


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def content_digest(files: Sequence[Path]) -> str:
    """A digest of what the files hold, wherever they are."""
    digest = hashlib.sha256()
    for path in files:
        try:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
    return digest.hexdigest()[:32]


def cached_arrays(path: Path, key: str, compute: Callable[[], Mapping[str, Array]]) -> dict[str, Array]:
    """The arrays stored at `path` under this key; if they are not there, they are computed and stored."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as stored:
        if stored["key"] == key:
            return {name: stored[name] for name in stored.files if name != "key"}
    arrays: dict[str, Any] = dict(compute())
    make_folder(path.parent)
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, key=key, **arrays)
    return arrays


def installed_version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def versions() -> dict[str, str]:
    """The versions of everything that can change a number. Ours ends in a digest of its source."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"simstudy": f"{__version__}+{_source_digest()}", "python": python_version(), **libraries}


@cache
def _source_digest() -> str:
    """Taken once, since a process goes on running the code that it loaded."""
    package = Path(simstudy.__file__).parent
    return content_digest(sorted(package.rglob("*.py")))[:12]
