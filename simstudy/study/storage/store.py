"""A study's results on disk. docs/architecture.md describes the format.

Every file is written atomically by the one run that owns its name, and none is ever removed. So a crash loses at most
the last second of work, and runs that share a folder need no lock.
"""

import hashlib
import json
import shutil
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError
from simstudy.io.files import atomic, make_folder, patiently, write_json

Value = TypeVar("Value")

FORMAT = 2
# A part is rewritten at each flush until it has this many rows or bytes.
PART_ROWS = 2000
PART_BYTES = 4 * 10**6
FLUSH_SECONDS = 1.0
Q_VALUES = ["q_false", "q_true", "q_found"]
RESULT = "@result"
MEASURES = "@measures"
WARNINGS = "@warnings"
FIXED = pa.schema(
    dict.fromkeys(["arm", "status", "error", "run", RESULT, MEASURES, WARNINGS], pa.string())
    | {"replicate": pa.int64()}
    | dict.fromkeys(Q_VALUES, pa.list_(pa.float64()))
)  # every other column is a float64 metric
_STAMP = "%Y%m%dT%H%M%S%f"  # how a run's name starts


class Store:
    """The `store` folder of a study."""

    def __init__(self, study: Path) -> None:
        self.folder = study
        self.path = study / "store"

    @classmethod
    def existing(cls, study: Path) -> "Store":
        store = cls(study)
        if not store.runs():
            raise InputError(f"{study} holds no study. Give the folder that `simstudy run` wrote to.")
        return store

    def runs(self) -> list[dict[str, Any]]:
        """The record of each run, oldest first."""
        records = []
        for path in self._files("runs", ".json"):
            record = _read(path, _parse_record, "Restore it from a copy.")
            if record["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {record['format']}, and this simstudy reads up to {FORMAT}. Upgrade simstudy."
                )
            records.append(record)
        return records

    def rows(self, results: bool = False, writer: str = "") -> pa.Table:
        """Every row that was written, or those of one `writer`. Their bulky `RESULT` is null unless it is asked for."""
        advice = "Move it out of the folder, and the next run computes its rows again."
        parts = [path for path in self._files("results", ".parquet") if path.name.startswith(writer)]
        tables = [_read(path, partial(_parse_part, results), advice) for path in parts]
        return pa.concat_tables([FIXED.empty_table(), *tables], promote_options="default")

    def add_record(self, details: Mapping[str, Any]) -> str:
        """Record a new run, and return its name. Names sort in order, even if the clock was set back."""
        for folder in (self.folder, self.path / "runs", self.path / "results"):
            make_folder(folder)
        name = f"{self._next_start():{_STAMP}}-{uuid.uuid4().hex[:8]}"
        record = {**details, "format": FORMAT, "run": name}
        patiently(partial(write_json, self.path / "runs" / f"{name}.json", record))
        return name

    def add_pickle(self, content: bytes) -> str:
        """Keep functions that no file holds, and return their path within the store."""
        name = f"code/{hashlib.sha256(content).hexdigest()[:16]}.pickle"
        make_folder(self.path / "code")
        with atomic(self.path / name) as temporary:
            temporary.write_bytes(content)
        return name

    def copy_to(self, other: "Store") -> None:
        """Add this store's files to another. Records go first, so that no row is ever without its own."""
        for folder, suffix in (("runs", ".json"), ("code", ".pickle"), ("results", ".parquet")):
            for path in self._files(folder, suffix):
                make_folder(other.path / folder)
                with atomic(other.path / folder / path.name) as temporary:
                    shutil.copyfile(path, temporary)

    def _next_start(self) -> datetime:
        """Now, or just after the latest run if the clock is behind that."""
        records = self._files("runs", ".json")
        if not records:
            return datetime.now(UTC)
        stamp = records[-1].name.partition("-")[0]
        latest = datetime.strptime(stamp, _STAMP).replace(tzinfo=UTC)
        return max(datetime.now(UTC), latest + timedelta(microseconds=1))

    def _files(self, folder: str, suffix: str) -> list[Path]:
        """The files of one of the store's folders, in order, without hidden ones."""

        def listed() -> list[Path]:
            try:
                return sorted(path for path in (self.path / folder).iterdir() if path.suffix == suffix)
            except (FileNotFoundError, NotADirectoryError):
                return []

        return [path for path in patiently(listed) if not path.name.startswith(".")]


class Writer:
    """Appends one process's rows to a store. Its current part is rewritten until it is full, to keep files few."""

    def __init__(self, store: Store, run: str, job: str = "") -> None:
        self.name = f"{run}-{job}"
        self._folder = store.path / "results"
        self._run = run
        self._flushed_at = time.monotonic()
        self._pending: list[dict[str, Any]] = []
        self._written: list[pa.Table] = []  # what the current part holds: one table, or none yet
        self._part = self._new_part()

    def add(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._pending += [{"run": self._run, **row} for row in rows]
        if time.monotonic() - self._flushed_at >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            tables = [*self._written, _as_table(self._pending)]
            table = pa.concat_tables(tables, promote_options="default").combine_chunks()
            patiently(partial(self._write, table))
            self._written = [table]
            self._pending = []
            if len(table) >= PART_ROWS or table.nbytes >= PART_BYTES:
                self._part = self._new_part()
                self._written = []
        self._flushed_at = time.monotonic()

    def _write(self, table: pa.Table) -> None:
        with atomic(self._part) as temporary:
            pq.write_table(table, temporary, compression="zstd")

    def _new_part(self) -> Path:
        return self._folder / f"{self.name}{uuid.uuid4().hex[:12]}.parquet"


def claim_folder(out: Path) -> None:
    """A study would overwrite an analysis's page and figures."""
    if (out / "hypotheses.csv").exists():
        raise InputError(f"{out} holds an analysis. Give the study a folder of its own.")


def _as_table(rows: list[dict[str, Any]]) -> pa.Table:
    names = dict.fromkeys(name for row in rows for name in row)
    fields = [FIXED.field(name) if name in FIXED.names else pa.field(name, pa.float64()) for name in names]
    return pa.Table.from_pylist(rows, pa.schema(fields))


def _read(path: Path, parse: Callable[[bytes], Value], advice: str) -> Value:
    """Reading and parsing are kept apart, so that a file system's passing error is never taken for damage."""
    try:
        content = patiently(path.read_bytes)
    except OSError as error:
        raise OSError(error.errno, f"cannot read {path} just now ({error.strerror}). Try again") from error
    try:
        return parse(content)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). {advice}") from error


def _parse_record(content: bytes) -> dict[str, Any]:
    record = json.loads(content)
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        raise ValueError("it has no format")
    return record


def _parse_part(with_results: bool, content: bytes) -> pa.Table:
    file = pq.ParquetFile(pa.BufferReader(content))
    return file.read([name for name in file.schema_arrow.names if with_results or name != RESULT])
