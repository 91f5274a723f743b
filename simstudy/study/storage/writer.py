"""Adding fits to a store as they are computed."""

import json
import time
import uuid
from collections.abc import Iterable, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._utils.processor import processor
from simstudy.io.files import atomic, patiently
from simstudy.study.storage.checksums import BLANK, sealed
from simstudy.study.storage.records import FitRecord, RunRecord
from simstudy.study.storage.store import (
    DATA,
    DEPENDENCIES,
    FIXED,
    KEY,
    MEASURES,
    NULLS,
    PROCESSORS,
    Q_VALUES,
    RESULT,
    WARNINGS,
    Store,
)
from simstudy.user_code.project import replace_folders
from simstudy.user_code.used_files import Dependency

# A part is rewritten at each flush until it has this many rows or bytes.
PART_ROWS = 2000
PART_BYTES = 4 * 10**6
FLUSH_SECONDS = 1.0


class Writer:
    """Appends one process's fits to a store. Its current part is rewritten until it is full, to keep files few."""

    def __init__(self, store: Store, record: RunRecord, job: str = "") -> None:
        self.name = f"{record.run}-{job}"
        self._store = store
        self._record = record
        self._flushed_at = time.monotonic()
        self._pending: list[FitRecord] = []
        self._dependencies: set[Dependency] = set()  # every part lists them all, in case another is lost
        self._has_new_dependencies = False
        self._start_part()

    def add(self, fits: Sequence[FitRecord], dependencies: Iterable[Dependency] = ()) -> None:
        self._pending += fits
        if new := set(dependencies) - self._dependencies:
            self._dependencies |= new
            self._has_new_dependencies = True
            self._store.add_sources(self._record.project, used_code(self._record, new))
        if time.monotonic() - self._flushed_at >= FLUSH_SECONDS:
            self.flush()

    def changed_files(self) -> list[Dependency]:
        """The files of the project that were edited since the run began, and that some of its fits may have read."""
        now, _ = self._record.project.fingerprint()
        return [
            Dependency("edited", name) for name, found in self._record.files.items() if now.get(name, found) != found
        ]

    def flush(self) -> None:
        if self._pending or self._has_new_dependencies:
            try:
                self._extend_part()
            except PermissionError:  # Windows will not replace a file that a reader holds open
                self._start_part()
                self._extend_part()
        self._flushed_at = time.monotonic()

    def _start_part(self) -> None:
        self._part = self._store.path / "results" / f"{self.name}{uuid.uuid4().hex[:12]}.parquet"
        self._written: list[pa.Table] = []  # what the part holds: one table, or none yet

    def _extend_part(self) -> None:
        tables = [*self._written, self._as_table(self._pending)]
        table = pa.concat_tables(tables, promote_options="default").combine_chunks()
        patiently(partial(self._write, table))
        self._written = [table]
        self._pending = []
        self._has_new_dependencies = False
        if len(table) >= PART_ROWS or table.nbytes >= PART_BYTES:
            self._start_part()

    def _write(self, table: pa.Table) -> None:
        listed = replace_folders(json.dumps({self._record.run: sorted(self._dependencies)}, ensure_ascii=False), None)
        metadata = {DEPENDENCIES: listed, PROCESSORS: json.dumps({self._record.run: processor()}), "checksum": BLANK}
        with atomic(self._part) as temporary:
            pq.write_table(table.replace_schema_metadata(metadata), temporary, compression="zstd")
            temporary.write_bytes(sealed(temporary.read_bytes()))

    def _as_table(self, fits: list[FitRecord]) -> pa.Table:
        shortened = self._record.project.shortened
        fixed = {
            KEY: [fit.key for fit in fits],
            "status": [fit.status for fit in fits],
            "error": [fit.error and shortened(fit.error) for fit in fits],
            "run": [fit.run or self._record.run for fit in fits],
            RESULT: [fit.result for fit in fits],
            MEASURES: [json.dumps(fit.measures) if fit.measures else None for fit in fits],
            WARNINGS: [fit.warnings and shortened(fit.warnings) for fit in fits],
            "replicate": [fit.replicate for fit in fits],
            DATA: [fit.data for fit in fits],
            NULLS: [fit.nulls for fit in fits],
            **{name: [fit.q_values.get(name) for fit in fits] for name in Q_VALUES},
        }
        table = pa.table(fixed, schema=FIXED)
        for name in dict.fromkeys(name for fit in fits for name in fit.metrics):
            table = table.append_column(name, pa.array([fit.metrics.get(name) for fit in fits], pa.float64()))
        return table


def used_code(record: RunRecord, dependencies: Iterable[Dependency]) -> dict[str, str]:
    """The files worth a copy, with their digests. Another program may load any of the project's code unseen."""
    files: dict[str, str] = {}
    for kind, name, found in dependencies:
        if kind == "program":
            files |= {name: found for name, found in record.files.items() if not name.startswith("..")}
        elif kind == "read":
            files[name] = found
    return files
