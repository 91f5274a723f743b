"""A study's results on disk. docs/reference/formats.md describes the format.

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
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError, shortened
from simstudy.io.files import atomic, make_folder, patiently, write_text
from simstudy.io.fingerprint import file_digest, is_code
from simstudy.notes import Note, warning
from simstudy.performance.inference import level_numbers
from simstudy.study.storage import older_formats
from simstudy.study.storage.checksums import check_seal, parse_record, record_text
from simstudy.study.storage.records import FORMAT, FunctionRecord, RunRecord, SetupRecord
from simstudy.user_code.project import Project, relative_path, replace_folders, restore_folders
from simstudy.user_code.used_files import Dependency

Parsed = TypeVar("Parsed")

# The columns of a file of results. Every other one is a metric, in float64.
KEY = "arm"  # that of the setup
Q_VALUES = ["q_false", "q_true", "q_found"]
RESULT = "@result"
MEASURES = "@measures"
WARNINGS = "@warnings"
DATA = "@data"
NULLS = "@nulls"
FIXED = pa.schema(
    dict.fromkeys([KEY, "status", "error", "run", RESULT, MEASURES, WARNINGS], pa.string())
    | dict.fromkeys(["replicate", DATA], pa.int64())
    | dict.fromkeys(Q_VALUES, pa.list_(pa.float64()))
    | {NULLS: pa.list_(pa.int32())}
)
DEPENDENCIES = b"@dependencies"  # among the file's metadata
PROCESSORS = b"@processors"  # likewise

_STAMP = "%Y%m%dT%H%M%S%f"  # how a run's name starts
_RUN_NAME = re.compile(r"\d{8}T\d{12}-[0-9a-f]+")
_SOURCE_DIGITS = 12
_FOLDERS = {"runs": ".json", "spare": ".gz", "code": ".pickle", "results": ".parquet"}  # and the suffix of their files


class Contents(NamedTuple):
    """The record of each run, oldest first; every row that was written; and what each run's workers were seen to use.

    named_runs: every run that any file is named after, whether or not its record could be read.
    damage: notes on the files that could not be used.
    processors: the kinds of processor that each run used, where they are recorded.
    """

    records: list[RunRecord]
    rows: pa.Table
    dependencies: dict[str, set[Dependency]]
    named_runs: set[str]
    damage: list[Note]
    processors: dict[str, set[str]]


class _Damaged(Exception):
    """A file was read whole, and is not what was written."""


class Store:
    """The `store` folder of a study. A temporary one is told the `root` of its project, which it does not lie in."""

    def __init__(self, study: Path, root: Path | None = None) -> None:
        self.folder = study
        self.path = study / "store"
        self.root = root
        self._parts: dict[
            Path, tuple[tuple[int, ...], pa.Table]
        ] = {}  # without results, each with its file's size and times

    @classmethod
    def existing(cls, study: Path) -> "Store":
        store = cls(study)
        stored, damage = store._read_records()
        if not stored:
            raise InputError(
                " ".join([f"{study} holds no study. Give the folder that `simstudy run` wrote to.", *damage])
            )
        return store

    def runs(self) -> list[RunRecord]:
        return older_formats.reconcile(self._typed(self._read_records()[0], self.root))

    def read(self, plan: RunRecord | None = None, results: bool = False) -> Contents:
        """All that it holds, followed by the record of a `plan`. The bulky `RESULT` is null unless it is asked for."""
        parts, damaged_parts = self._read_parts(results)  # before the records, which then cover a run that is going on
        named_runs = self._run_names()
        stored, damaged_records = self._read_records()
        records = self._typed(stored, plan.project.root if plan else self.root)
        formers = older_formats.former_projects(stored)
        dependencies: dict[str, set[Dependency]] = {}
        processors: dict[str, set[str]] = {}
        for part in parts:
            metadata = part.schema.metadata or {}
            for run, processor in json.loads(metadata.get(PROCESSORS, b"{}")).items():
                processors.setdefault(run, set()).add(processor)
            used = json.loads(restore_folders(metadata.get(DEPENDENCIES, b"{}").decode(), None))
            for run, listed in (used | older_formats.read_dependencies(metadata, formers)).items():
                dependencies.setdefault(run, set()).update(Dependency(*each) for each in listed)
        return Contents(
            older_formats.reconcile([*records, plan] if plan else records),
            pa.concat_tables(parts, promote_options="default"),
            dependencies,
            named_runs,
            [*damaged_records, *damaged_parts],
            processors,
        )

    def rows(self, writer: str = "") -> pa.Table:
        """Every row, or those of one `writer`."""
        return pa.concat_tables(self._read_parts(False, writer)[0], promote_options="default")

    def state(self) -> list[tuple[str, int]]:
        """The name and size of each file, which change whenever anything is added."""
        return [(path.name, path.stat().st_size) for folder in ("runs", "results") for path in self._files(folder)]

    def add_record(self, record: RunRecord) -> RunRecord:
        """Record a new run, and return it with its name. Names sort in order, even if the clock was set back."""
        for folder in (self.folder, self.path / "runs", self.path / "spare", self.path / "results"):
            make_folder(folder)
        previous = max(self._run_names(("runs", "spare")), default=None)
        start = datetime.now(UTC)
        if previous is not None:
            latest = datetime.strptime(previous.partition("-")[0], _STAMP).replace(tzinfo=UTC)
            start = max(start, latest + timedelta(microseconds=1))
        name = f"{start:{_STAMP}}-{uuid.uuid4().hex[:8]}"
        record = replace(record, run=name, previous=previous, command=record.project.shortened(record.command))

        root = record.project.root
        location = None if self.root else relative_path(root, self.folder.resolve())
        values: dict[str, Any] = asdict(replace(record, setups={})) | {"setups": _setup_values(record.setups)}
        if not record.summaries:
            del values["summaries"]  # so that a release without them can still read the record
        values["project"]["root"] = None
        values = json.loads(replace_folders(json.dumps(values, ensure_ascii=False), root))
        values["project"]["root"] = location and replace_folders(location, None)
        text = record_text(json.dumps(values))
        patiently(partial(write_text, self.path / "runs" / f"{name}.json", text))
        with atomic(self.path / "spare" / f"{name}.json.gz") as temporary:
            temporary.write_bytes(gzip.compress(text.encode()))
        return record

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

    def add_sources(self, project: Project, digests: Mapping[str, str]) -> None:
        """Keep a copy of each of these files that is code and has this digest. Data may be private, and are never copied."""
        for name, found in digests.items():
            original, copy = project.absolute(name), self.source_path(name, found)
            if not copy.exists() and is_code(original) and is_as_recorded(original, found):
                make_folder(copy.parent)
                with atomic(copy) as temporary:
                    shutil.copyfile(original, temporary)

    def source_path(self, name: str, found: str) -> Path:
        """Where the copy of a file with this digest is, if there is one. Its name may be a path of any system."""
        return self.path / "sources" / found[:_SOURCE_DIGITS] / PureWindowsPath(name).name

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

    def _run_names(self, folders: Iterable[str] = ("runs", "spare", "results")) -> set[str]:
        matches = [_RUN_NAME.match(path.name) for folder in folders for path in self._files(folder)]
        return {match[0] for match in matches if match}

    def _read_records(self) -> tuple[list[dict[str, Any]], list[Note]]:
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
        return [records[run] for run in sorted(records)], damage

    def _typed(self, stored: Sequence[dict[str, Any]], root: Path | None) -> list[RunRecord]:
        """The records, with their paths in each project as that is found now; at this `root`, if its code is there."""
        projects = [json.loads(restore_folders(json.dumps(record.get("project", {})), None)) for record in stored]
        locations = list(dict.fromkeys(each["root"] for each in reversed(projects) if each.get("root")))
        records = []
        found: dict[str, Project] = {}
        for record, recorded in zip(stored, projects, strict=True):
            if record["format"] < FORMAT:
                records.append(older_formats.read_record(record, self.folder, locations, root))
                continue
            if repr(recorded) not in found:
                nearest_first = sorted(locations, key=lambda location: location != recorded["root"])
                found[repr(recorded)] = Project(**recorded | {"root": Path()}).located(self.folder, nearest_first, root)
            project = found[repr(recorded)]
            values = json.loads(restore_folders(json.dumps(record, ensure_ascii=False), project.root))
            values["setups"] = {key: SetupRecord(**setup) for key, setup in values["setups"].items()}
            values["functions"] = {name: FunctionRecord(**function) for name, function in values["functions"].items()}
            records.append(RunRecord(**values | {"project": project}))
        return records

    def _read_parts(self, results: bool, writer: str = "") -> tuple[list[pa.Table], list[Note]]:
        parts = [_with_level_numbers(FIXED.empty_table())]
        damage = []
        for path in self._files("results"):
            if not path.name.startswith(writer):
                continue
            try:
                parts.append(_read(path, partial(_parse_part, True)) if results else self._part(path))
            except _Damaged as cause:
                advice = "Its fits are left out, and the next run computes them again. It may then be deleted."
                damage.append(warning(f"{path} is damaged ({cause}). {advice}"))
        return parts, damage

    def _part(self, path: Path) -> pa.Table:
        """A run reads its store again after each step, and most of the files are then as they were."""
        status = patiently(path.stat)
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if path not in self._parts or self._parts[path][0] != stamp:
            self._parts[path] = stamp, _read(path, partial(_parse_part, False))
        return self._parts[path][1]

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


def is_as_recorded(path: Path, found: str) -> bool:
    """Whether a file has this digest, of its code or of its bytes."""
    return found == file_digest(path) or found == file_digest(path, parse=False)


def _setup_values(setups: Mapping[str, SetupRecord]) -> dict[str, dict[str, object]]:
    return {
        key: {name: getattr(setup, name) for name in SetupRecord.__dataclass_fields__} for key, setup in setups.items()
    }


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


def _read(path: Path, parse: Callable[[bytes], Parsed]) -> Parsed:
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
    if not {"run", KEY, "replicate", "status"} <= set(names):
        raise ValueError("it does not hold a study's rows")
    part = file.read([name for name in names if with_results or name != RESULT])
    if DATA not in names and RESULT in names:
        part = part.append_column(DATA, older_formats.data_checksums(file.read([RESULT])[RESULT]))
    return _with_level_numbers(part)


def _with_level_numbers(part: pa.Table) -> pa.Table:
    for name in set(Q_VALUES) & set(part.column_names):
        part = part.set_column(part.column_names.index(name), name, level_numbers(part[name]))
    return part
