"""A store's rows, sorted into those that stand and those that are set aside."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.errors import counted
from simstudy.notes import Note, warning
from simstudy.study.storage.ledger import Ledger, Place
from simstudy.study.storage.store import FORMAT, MEASURES, Store

Measure: TypeAlias = float | dict[str, float] | str
"""What a user's metric gave for one fit: a number, several by name, or the text of its error."""

PLANNED = "planned"  # stands for the name of a run that has not begun
_FIT_COLUMNS = ("run", "arm", "replicate")  # which together name a fit


@dataclass(frozen=True)
class Holdings:
    """What a folder holds, as read at one moment.

    rows: one for each slot and replicate that stands. Of several, a success stands before a failure, then the first.
    fits: a row for each of those, with its `slot`, `run`, `arm`, `replicate` and `status`.
    aside: the rows that do not stand.
    used_files: for each run, the user's files that its workers used, with their fingerprints.
    damage: notes on what could not be read.
    n_written: how many rows were read, of any kind.
    """

    ledger: Ledger
    rows: pa.Table
    fits: pd.DataFrame
    aside: pa.Table
    used_files: Mapping[str, list[tuple[str, str | None]]]
    damage: list[Note]
    n_written: int
    _measured: pa.Table

    @cached_property
    def measures(self) -> list[dict[str, Measure]]:
        """For each of `rows`, the value of each of the user's metrics by its key, or the text of its error."""
        by_fit: dict[tuple[Any, ...], dict[str, Measure]] = {}
        measured_fits = zip(*(self._measured[name].to_pylist() for name in _FIT_COLUMNS), strict=True)
        for fit, text in zip(measured_fits, self._measured[MEASURES].to_pylist(), strict=True):
            values = by_fit.setdefault(fit, {})
            for key, value in json.loads(text).items():
                if not isinstance(values.get(key), float | dict):  # a later try replaces an error, but never a number
                    values[key] = value
        if not by_fit:
            return [{}] * len(self.fits)
        standing_fits = zip(*(self.fits[name].tolist() for name in _FIT_COLUMNS), strict=True)
        return [by_fit.get(fit, {}) for fit in standing_fits]

    @property
    def planned(self) -> dict[str, str]:
        """The slot of each arm of the plan that this was read with."""
        return {key: slot for (run, key), slot in self.ledger.slots.items() if run == PLANNED}

    @property
    def aside_places(self) -> list[Place]:
        """Where each row of `aside` is recorded."""
        return list(zip(self.aside["run"].to_pylist(), self.aside["arm"].to_pylist(), strict=True))

    def places(self, slots: Any) -> list[Place]:
        """Where the results of these slots are recorded."""
        wanted = set(slots)
        return [(run, key) for (run, key), slot in self.ledger.slots.items() if slot in wanted and run != PLANNED]


def read_holdings(store: Store, plan: Mapping[str, Any] | None = None, results: bool = False) -> Holdings:
    """The store as it is, or as it would be once a run with the record `plan` had begun."""
    # The rows before the records, which then cover a run that is still going.
    rows, used_files, damaged_parts = store.read_rows(results)
    records, damaged_records = store.read_records()
    if plan:
        records.append({**plan, "format": FORMAT, "run": PLANNED})
    ledger = Ledger(records)
    n_written = len(rows)
    measured = rows.filter(rows[MEASURES].is_valid())
    rows = rows.filter(pc.not_equal(rows["status"], "measured"))  # such a row only adds metrics to an earlier fit

    positions = _place_positions(rows, ledger)
    damage = [*damaged_records, *damaged_parts, *_orphan_notes(rows.filter(positions.is_null()))]
    if positions.null_count:
        rows = rows.filter(positions.is_valid())
    place_slots = np.array([ledger.slots.get(place) for place in ledger.described], dtype=object)
    slots = place_slots[positions.drop_null().to_numpy()]
    fits = rows.select([*_FIT_COLUMNS, "status"]).to_pandas().assign(slot=slots)
    is_aside = fits["slot"].isna().to_numpy()
    successes_first = fits.sort_values("status", key=lambda status: status != "ok", kind="stable")
    is_repeat = successes_first.duplicated(["slot", "replicate"]).sort_index().to_numpy()
    stands = ~is_repeat & ~is_aside
    standing_rows = rows if stands.all() else rows.filter(stands)
    aside = rows.filter(is_aside & ~fits.duplicated().to_numpy()) if is_aside.any() else rows.slice(0, 0)
    return Holdings(
        ledger, standing_rows, fits[stands].reset_index(drop=True), aside, used_files, damage, n_written, measured
    )


def _place_positions(rows: pa.Table, ledger: Ledger) -> pa.ChunkedArray:
    """Which of the ledger's places each row has; null if no record describes it."""
    place_names = pa.array([f"{run} {key}" for run, key in ledger.described], pa.string())
    return pc.index_in(pc.binary_join_element_wise(rows["run"], rows["arm"], " "), place_names)


def _orphan_notes(orphans: pa.Table) -> list[Note]:
    return [
        warning(
            f"the record of run {run} is lost, so nothing says how its {counted(count, 'fit was', 'fits were')} "
            "computed, or what it set aside. They are left out. Restore store/runs from a copy, or run the study again."
        )
        for run, count in Counter(orphans["run"].to_pylist()).items()
    ]
