"""A store's fits, sorted into those that stand and those that are set aside."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.notes import Note
from simstudy.study.storage.history import History
from simstudy.study.storage.records import Batch, FitRecord, Measure, RunRecord
from simstudy.study.storage.store import FIXED, KEY, MEASURES, NULLS, Q_VALUES, RESULT, Store
from simstudy.user_code.used_files import Dependency


@dataclass(frozen=True)
class StoredStudy:
    """What a folder holds, as read at one moment.

    rows: one for each setup and replicate that stands. Of several, a success stands before a failure, then the first.
    fits: a row for each of those, with its `run`, `key`, `replicate` and `status`, and the identity of its `setup`.
    aside: the rows that do not stand.
    lost: for each run whose record is lost, how many of its fits have not been computed again, or None if it has no fits.
    damage: notes on what could not be read.
    n_written: how many rows were read, of any kind.
    processors: the kinds of processor that each run used, where they are recorded.
    """

    store: Store
    history: History
    rows: pa.Table
    fits: pd.DataFrame
    aside: pa.Table
    dependencies: Mapping[str, Collection[Dependency]]
    lost: Mapping[str, int | None]
    damage: list[Note]
    n_written: int
    processors: Mapping[str, Collection[str]]
    _measured: pa.Table

    @cached_property
    def measures(self) -> list[dict[str, Measure]]:
        """For each of `rows`, the value of each of the user's metrics by its key, or the text of its error."""
        by_fit: dict[tuple[str, str, int], dict[str, Measure]] = {}
        columns = (self._measured[name].to_pylist() for name in ("run", KEY, "replicate", MEASURES))
        for run, key, replicate, text in zip(*columns, strict=True):
            values = by_fit.setdefault((run, key, replicate), {})
            for metric, value in json.loads(text).items():
                if not isinstance(
                    values.get(metric), float | dict
                ):  # a later try replaces an error, but never a number
                    values[metric] = value
        if not by_fit:
            return [{}] * len(self.fits)
        standing = zip(*(self.fits[name].tolist() for name in ("run", "key", "replicate")), strict=True)
        return [by_fit.get(fit, {}) for fit in standing]

    @cached_property
    def batch_rows(self) -> dict[Batch, np.ndarray]:
        """The positions in `rows` of each batch that has any."""
        return {Batch(*batch): rows for batch, rows in self.fits.groupby(["run", "key"], sort=False).indices.items()}

    @cached_property
    def null_counts(self) -> pa.Array:
        """The `FitRecord.nulls` of each of `rows`, in one array from which any can be taken quickly."""
        return self.rows[NULLS].combine_chunks()

    @property
    def aside_batches(self) -> list[Batch]:
        """That of each row of `aside`."""
        return list(map(Batch, self.aside["run"].to_pylist(), self.aside[KEY].to_pylist()))

    def records(self, positions: Sequence[int]) -> list[FitRecord]:
        """The fits at these positions, without their q-values."""
        rows = self.rows.drop_columns(Q_VALUES).take(pa.array(positions, pa.int64())).to_pylist()
        records = []
        for position, row in zip(positions, rows, strict=True):
            metrics = {name: value for name, value in row.items() if name not in FIXED.names and value is not None}
            fit = row[KEY], row["replicate"], row["status"], row["run"], row["error"]
            records.append(FitRecord(*fit, metrics, self.measures[position], row[RESULT]))
        return records

    def with_record(self, record: RunRecord) -> "StoredStudy":
        """The study after a run that only confirms."""
        return replace(self, history=History([*self.history.records, record]))


def read_study(store: Store, plan: RunRecord | None = None, results: bool = False) -> StoredStudy:
    """The store as it is, or as it would be once a run with the record `plan` had begun."""
    records, written, dependencies, named_runs, damage, processors = store.read(plan, results)
    history = History(records)
    measured = written.filter(written[MEASURES].is_valid())
    rows = written
    if len(measured):  # a row with this status only adds metrics to an earlier fit
        rows = written.filter(pc.not_equal(written["status"], "measured"))

    batch_names = pa.array([f"{run} {key}" for run, key in history.batches], pa.string())
    positions = pc.index_in(pc.binary_join_element_wise(rows["run"], rows[KEY], " "), batch_names)
    orphans = _fit_table(rows.filter(positions.is_null()))
    if positions.null_count:
        rows = rows.filter(positions.is_valid())
    batch_numbers = positions.drop_null().to_numpy()
    setup_numbers, identities = pd.factorize(
        pd.Series([history.standing.get(batch) for batch in history.batches], dtype=object)
    )
    setups = setup_numbers[batch_numbers]
    fits = _fit_table(rows).assign(setup=pd.Series(np.array([*identities, None], dtype=object)[setups], dtype=object))
    is_aside = setups < 0
    successes_first = np.argsort((fits["status"] != "ok").to_numpy(), kind="stable")
    numbers = pd.DataFrame({"setup": setups, "replicate": fits["replicate"]}).iloc[successes_first]
    stands = ~numbers.duplicated().sort_index().to_numpy() & ~is_aside
    standing_rows = rows if stands.all() else rows.filter(stands)
    aside = rows.filter(is_aside & ~fits.duplicated().to_numpy()) if is_aside.any() else rows.slice(0, 0)

    known = {*history.runs, *(run for record in records for run in record.forgotten)}
    lost_runs = {*named_runs, *orphans["run"], *(record.previous for record in records if record.previous)} - known
    lost = {run: _count_missing(orphans[orphans["run"] == run], fits) for run in sorted(lost_runs)}
    standing = fits if stands.all() else fits[stands].reset_index(drop=True)
    return StoredStudy(
        store, history, standing_rows, standing, aside, dependencies, lost, damage, len(written), processors, measured
    )


def _fit_table(rows: pa.Table) -> pd.DataFrame:
    return rows.select(["run", KEY, "replicate", "status"]).to_pandas().rename(columns={KEY: "key"})


def _count_missing(orphans: pd.DataFrame, fits: pd.DataFrame) -> int | None:
    """A setup's key holds its settings, so a fit with the same key and replicate is the same fit."""
    if orphans.empty:
        return None
    present = set(zip(fits["key"], fits["replicate"], strict=True))
    return len(set(zip(orphans["key"], orphans["replicate"], strict=True)) - present)
