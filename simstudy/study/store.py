"""A study's results on disk. docs/architecture.md describes the format.

Every file is written atomically by the one run that owns its name, and none is ever removed. So a crash loses at most
the last second of work, and runs that share a folder need no lock.
"""

import json
import time
import uuid
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError
from simstudy.io.files import atomic, make_folder, versions, write_json

FORMAT = 1
PART_ROWS = 2000
FLUSH_SECONDS = 1.0
Q_VALUES = ["q_false", "q_true", "q_found"]
_FIXED = pa.schema(
    dict.fromkeys(["arm", "status", "error", "run"], pa.string())
    | {"replicate": pa.int64()}
    | dict.fromkeys(Q_VALUES, pa.list_(pa.float64()))
)  # every other column is a float64 metric


class Store:
    """The `store` folder of a study."""

    def __init__(self, study: Path) -> None:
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
        for path in sorted((self.path / "runs").glob("*.json")):
            try:
                record = json.loads(path.read_text(encoding="utf-8"))
            except ValueError as error:
                raise InputError(f"{path} is damaged: {error}") from error
            if record["format"] > FORMAT:
                raise InputError(
                    f"{path} has format {record['format']}, and this simstudy reads up to {FORMAT}. Upgrade simstudy."
                )
            records.append(record)
        return records

    def arms(self) -> dict[str, dict[str, Any]]:
        """The description of each arm by its key, with the most replicates that any run asked of it."""
        arms: dict[str, dict[str, Any]] = {}
        for record in self.runs():
            for key, arm in record["arms"].items():
                arms[key] = arm | {"replicates": max(arm["replicates"], arms.get(key, arm)["replicates"])}
        return arms

    def results(self) -> pd.DataFrame:
        """`rows` without the lists of q-values."""
        rows = self.rows()
        return rows.drop_columns(Q_VALUES).to_pandas()

    def rows(self) -> pa.Table:
        """One row for each arm and replicate. Where runs overlap, a success stands before a failure, then the first."""
        tables = [_read_part(path) for path in sorted((self.path / "results").glob("*.parquet"))]
        rows = pa.concat_tables([_FIXED.empty_table(), *tables], promote_options="default")
        ranked = rows.select(["arm", "replicate", "status"]).to_pandas()
        ranked = ranked.sort_values("status", key=lambda status: status != "ok", kind="stable")
        repeated = ranked.duplicated(["arm", "replicate"]).sort_index().to_numpy()
        return rows.filter(~repeated) if repeated.any() else rows

    def mixed_versions(self, used: Collection[str]) -> list[str]:
        """The code and libraries whose versions differ among the runs named."""
        held = [record["versions"] | record["own_code"] for record in self.runs() if record["run"] in used]
        return sorted(name for name in set().union(*held) if len({own[name] for own in held if name in own}) > 1)

    def begin(self, arms: Mapping[str, Mapping[str, Any]], details: Mapping[str, Any]) -> str:
        """Record a new run with the arms it plans, and return its name."""
        held = {arm["scenario"] for arm in self.arms().values()}
        wanted = {arm["scenario"] for arm in arms.values()}
        if len(held | wanted) > 1:
            raise InputError(
                f"one folder holds one scenario, and {self.path.parent} would get {' and '.join(sorted(held | wanted))}. "
                "Give each its own out=."
            )
        for folder in (self.path.parent, self.path / "runs", self.path / "results"):
            make_folder(folder)
        name = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:8]}"
        record = {"format": FORMAT, "run": name, **details, "versions": versions(), "arms": arms}
        write_json(self.path / "runs" / f"{name}.json", record)
        return name


class Writer:
    """Appends one process's rows to a store. Its current part is rewritten until it is full, to keep files few."""

    def __init__(self, store: Store, run: str) -> None:
        self._folder, self._run = store.path / "results", run
        self._flushed = time.monotonic()
        self._pending: list[dict[str, Any]] = []
        self._written: list[pa.Table] = []
        self._part = self._new_part()

    def add(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._pending += [{**row, "run": self._run} for row in rows]
        if time.monotonic() - self._flushed >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            names = dict.fromkeys(name for row in self._pending for name in row)
            schema = pa.schema([_FIXED.field(name) if name in _FIXED.names else (name, pa.float64()) for name in names])
            new = pa.Table.from_pylist(self._pending, schema)
            table = pa.concat_tables([*self._written, new], promote_options="default").combine_chunks()
            with atomic(self._part) as temporary:
                pq.write_table(table, temporary)
            self._written, self._pending = [table], []
            if len(table) >= PART_ROWS:
                self._part, self._written = self._new_part(), []
        self._flushed = time.monotonic()

    def _new_part(self) -> Path:
        return self._folder / f"{self._run}-{uuid.uuid4().hex[:12]}.parquet"


def _read_part(path: Path) -> pa.Table:
    try:
        with path.open("rb") as file:
            return pq.ParquetFile(file).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it, and the next run computes its rows again."
        ) from error
