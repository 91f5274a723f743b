"""Adding rows to a store as they are computed."""

import json
import time
import uuid
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.io.files import atomic, patiently
from simstudy.study.storage.checksums import BLANK, sealed
from simstudy.study.storage.store import FIXED, USED_FILES, Store

# A part is rewritten at each flush until it has this many rows or bytes.
PART_ROWS = 2000
PART_BYTES = 4 * 10**6
FLUSH_SECONDS = 1.0


class Writer:
    """Appends one process's rows to a store. Its current part is rewritten until it is full, to keep files few."""

    def __init__(self, store: Store, run: str, job: str = "") -> None:
        self.name = f"{run}-{job}"
        self._store = store
        self._run = run
        self._flushed_at = time.monotonic()
        self._pending: list[dict[str, Any]] = []
        self._used_files: list[tuple[str, str | None]] = []  # every part lists them all, in case another is lost
        self._start_part()

    def add(self, rows: Sequence[Mapping[str, Any]]) -> None:
        for row in rows:
            pending = {"run": self._run, **row}
            files = pending.pop(USED_FILES, ())
            self._store.add_sources(files)
            self._used_files += [(file.path, file.fingerprint) for file in files]
            self._pending.append(pending)
        if time.monotonic() - self._flushed_at >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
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
        tables = [*self._written, _as_table(self._pending)]
        table = pa.concat_tables(tables, promote_options="default").combine_chunks()
        patiently(partial(self._write, table))
        self._written = [table]
        self._pending = []
        if len(table) >= PART_ROWS or table.nbytes >= PART_BYTES:
            self._start_part()

    def _write(self, table: pa.Table) -> None:
        metadata = {USED_FILES: json.dumps({self._run: self._used_files}), "checksum": BLANK}
        with atomic(self._part) as temporary:
            pq.write_table(table.replace_schema_metadata(metadata), temporary, compression="zstd")
            temporary.write_bytes(sealed(temporary.read_bytes()))


def _as_table(rows: list[dict[str, Any]]) -> pa.Table:
    names = dict.fromkeys(name for row in rows for name in row)
    fields = [FIXED.field(name) if name in FIXED.names else pa.field(name, pa.float64()) for name in names]
    return pa.Table.from_pylist(rows, pa.schema(fields))
