"""A study's results on disk. docs/architecture.md describes the format.

Every file is written atomically by the one run that owns its name, and none is ever removed. So a crash loses at most
the last second of work, and runs that share a folder need no lock.
"""

import gzip
import hashlib
import json
import re
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError, shortened
from simstudy.io.files import atomic, make_folder, patiently, write_text
from simstudy.notes import Note, warning
from simstudy.study.storage.checksums import check_seal, parse_record, record_text
from simstudy.study.user_code.used_files import EDITED, UsedFile

Value = TypeVar("Value")

FORMAT = 3
Q_VALUES = ["q_false", "q_true", "q_found"]
RESULT = "@result"
MEASURES = "@measures"
WARNINGS = "@warnings"
USED_FILES = "@files"  # a row may bring these from its worker. They go among the metadata of its part
FIXED = pa.schema(
    dict.fromkeys(["arm", "status", "error", "run", RESULT, MEASURES, WARNINGS], pa.string())
    | {"replicate": pa.int64()}
    | dict.fromkeys(Q_VALUES, pa.list_(pa.float64()))
)  # every other column is a float64 metric
_STAMP = "%Y%m%dT%H%M%S%f"  # how a run's name starts
_RUN_NAME = re.compile(r"\d{8}T\d{12}-\w+")
_SOURCE_DIGITS = 12
_FOLDERS = {"runs": ".json", "spare": ".gz", "code": ".pickle", "results": ".parquet"}  # and the suffix of their files


class Records(NamedTuple):
    """The record of each run, oldest first, and notes on the files that could not be used."""

    runs: list[dict[str, Any]]
    damage: list[Note]


class Rows(NamedTuple):
    """The rows that were written; each run's `used_files`, with their fingerprints; and notes on what could not be read."""

    table: pa.Table
    used_files: dict[str, list[tuple[str, str | None]]]
    damage: list[Note]


class _Damaged(Exception):
    """A file was read whole, and is not what was written."""


class Store:
    """The `store` folder of a study."""

    def __init__(self, study: Path) -> None:
        self.folder = study
        self.path = study / "store"

    @classmethod
    def existing(cls, study: Path) -> "Store":
        store = cls(study)
        records = store.read_records()
        if not records.runs:
            raise InputError(
                " ".join([f"{study} holds no study. Give the folder that `simstudy run` wrote to.", *records.damage])
            )
        return store

    def runs(self) -> list[dict[str, Any]]:
        return self.read_records().runs

    def rows(self, results: bool = False, writer: str = "") -> pa.Table:
        return self.read_rows(results, writer).table

    def read_records(self) -> Records:
        """A record is known by its content, so a copy under another name counts once. A spare stands in for a lost one."""
        spares = self._files("spare")  # first, because a new run writes its spare last
        records: dict[str, dict[str, Any]] = {}
        damage = []
        for path in sorted(self._files("runs"), key=lambda path: not _RUN_NAME.fullmatch(path.stem)):
            try:
                record = _read(path, partial(_parse_record, path))
            except _Damaged as cause:
                damage.append(warning(f"{path} is damaged ({cause}), and is ignored."))
                continue
            if records.setdefault(record["run"], record) is not record:
                damage.append(Note(f"{path} repeats the record of a run, and is ignored. It may be deleted."))
        for path in spares:
            run = path.name.partition(".")[0]
            if run in records or not _RUN_NAME.fullmatch(run):
                continue
            try:
                records[run] = _read(path, lambda content: _parse_record(path, gzip.decompress(content)))  # noqa: B023
                damage.append(Note(f"The record of run {run} is lost, and its spare copy is used. No result is lost."))
            except _Damaged as cause:
                damage.append(warning(f"the record of run {run} is lost, and its spare copy is damaged ({cause})."))
        return Records([records[run] for run in sorted(records)], damage)

    def read_rows(self, results: bool = False, writer: str = "") -> Rows:
        """Every row that was written, or those of one `writer`. Their bulky `RESULT` is null unless it is asked for."""
        tables = [FIXED.empty_table()]
        damage = []
        for path in self._files("results"):
            if not path.name.startswith(writer):
                continue
            try:
                tables.append(_read(path, partial(_parse_part, results)))
            except _Damaged as cause:
                advice = "Its fits are left out, and the next run computes them again. It may then be deleted."
                damage.append(warning(f"{path} is damaged ({cause}). {advice}"))
        used_files: dict[str, list[tuple[str, str | None]]] = {}
        for table in tables:
            for run, files in json.loads((table.schema.metadata or {}).get(USED_FILES.encode(), "{}")).items():
                used_files.setdefault(run, []).extend(files)
        return Rows(pa.concat_tables(tables, promote_options="default"), used_files, damage)

    def add_record(self, details: Mapping[str, Any]) -> str:
        """Record a new run, and return its name. Names sort in order, even if the clock was set back."""
        for folder in (self.folder, self.path / "runs", self.path / "spare", self.path / "results"):
            make_folder(folder)
        name = f"{self._next_start():{_STAMP}}-{uuid.uuid4().hex[:8]}"
        text = record_text({**details, "format": FORMAT, "run": name})
        patiently(partial(write_text, self.path / "runs" / f"{name}.json", text))
        with atomic(self.path / "spare" / f"{name}.json.gz") as temporary:
            temporary.write_bytes(gzip.compress(text.encode()))
        return name

    def add_pickle(self, content: bytes) -> str:
        """Keep functions that no file holds, and return their path within the store."""
        name = f"code/{hashlib.sha256(content).hexdigest()[:16]}.pickle"
        make_folder(self.path / "code")
        with atomic(self.path / name) as temporary:
            temporary.write_bytes(content)
        return name

    def read_pickle(self, name: str) -> bytes:
        content = (self.path / name).read_bytes()
        if not hashlib.sha256(content).hexdigest().startswith(Path(name).stem):
            raise ValueError(f"{self.path / name} is damaged")
        return content

    def add_sources(self, files: Iterable[UsedFile]) -> None:
        """Keep a copy of each that is code."""
        for file in files:
            if file.source is not None and file.fingerprint not in (None, EDITED):
                path = self.source_path(file.path, str(file.fingerprint))
                if not path.exists():
                    make_folder(path.parent)
                    with atomic(path) as temporary:
                        temporary.write_bytes(file.source)

    def source_path(self, original: str, fingerprint: str) -> Path:
        """Where the copy of a file is, if there is one. The original may be a path of any system."""
        return self.path / "sources" / fingerprint[:_SOURCE_DIGITS] / PureWindowsPath(original).name

    def copy_to(self, other: "Store") -> None:
        """Add this store's files to another. Records go first, so that no row is ever without its own."""
        for path in self._all_files():
            target = other.path / path.relative_to(self.path)
            if not _has_as_much(target, path):
                make_folder(target.parent)
                with atomic(target) as temporary:
                    shutil.copyfile(path, temporary)

    def _all_files(self) -> Iterator[Path]:
        for folder in _FOLDERS:
            yield from self._files(folder)
        yield from self.path.glob("sources/*/[!.]*")

    def _next_start(self) -> datetime:
        """Now, or just after the latest run if the clock is behind that."""
        names = [path.name for path in (*self._files("runs"), *self._files("spare")) if _RUN_NAME.match(path.name)]
        if not names:
            return datetime.now(UTC)
        latest = datetime.strptime(max(names).partition("-")[0], _STAMP).replace(tzinfo=UTC)
        return max(datetime.now(UTC), latest + timedelta(microseconds=1))

    def _files(self, folder: str) -> list[Path]:
        """The files of one of the store's folders, in order, without hidden ones."""

        def listed() -> list[Path]:
            try:
                return sorted(path for path in (self.path / folder).iterdir() if path.suffix == _FOLDERS[folder])
            except (FileNotFoundError, NotADirectoryError):
                return []

        return [path for path in patiently(listed) if not path.name.startswith(".")]


def claim_folder(out: Path) -> None:
    """A study would overwrite an analysis's page and figures."""
    if (out / "hypotheses.csv").exists():
        raise InputError(f"{out} holds an analysis. Give the study a folder of its own.")


def _has_as_much(target: Path, source: Path) -> bool:
    """Whether a file need not be copied. A part grows, so of two copies of one folder either may have the later one."""
    if not target.exists() or target.suffix != ".parquet":
        return False
    return _count_rows(target) >= _count_rows(source)


def _count_rows(part: Path) -> int:
    try:
        return len(_read(part, partial(_parse_part, False)))
    except _Damaged:
        return 0


def _read(path: Path, parse: Callable[[bytes], Value]) -> Value:
    """Reading and parsing are kept apart, so that a file system's passing error is never taken for damage."""
    try:
        content = patiently(path.read_bytes)
    except OSError as error:
        raise OSError(error.errno, f"cannot read {path} just now ({error.strerror}). Try again") from error
    try:
        return parse(content)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, EOFError, zlib.error) as error:
        raise _Damaged(shortened(str(error))) from error


def _parse_record(path: Path, content: bytes) -> dict[str, Any]:
    record = parse_record(content, FORMAT)
    if record["format"] > FORMAT:
        raise InputError(
            f"{path} has format {record['format']}, and this simstudy reads up to {FORMAT}. Upgrade simstudy."
        )
    return record


def _parse_part(with_results: bool, content: bytes) -> pa.Table:
    check_seal(content)
    file = pq.ParquetFile(pa.BufferReader(content))
    names = file.schema_arrow.names
    if not {"run", "arm", "replicate", "status"} <= set(names):
        raise ValueError("it does not hold a study's rows")
    return file.read([name for name in names if with_results or name != RESULT])
