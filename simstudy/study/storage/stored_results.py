"""A store's rows, sorted into those that stand and those that are set aside."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.errors import InputError
from simstudy.matrix import Array
from simstudy.study.storage.ledger import Ledger, Place
from simstudy.study.storage.store import FORMAT, MEASURES, Store

PLANNED = "planned"  # stands for the name of a run that has not begun
_FIT_COLUMNS = ("run", "arm", "replicate")  # which together name a fit


@dataclass(frozen=True)
class Holdings:
    """What a folder holds, as read at one moment.

    rows: one for each slot and replicate that stands. Of several, a success stands before a failure, then the first.
    fits: a row for each of those, with its `slot`, `run`, `arm`, `replicate` and `status`.
    aside: the rows that do not stand.
    """

    ledger: Ledger
    rows: pa.Table
    fits: pd.DataFrame
    aside: pa.Table
    _measured: pa.Table

    @cached_property
    def measures(self) -> list[dict[str, float | str]]:
        """For each of `rows`, the value of each of the user's metrics by its key, or the text of its error."""
        by_fit: dict[tuple[Any, ...], dict[str, float | str]] = {}
        measured_fits = zip(*(self._measured[name].to_pylist() for name in _FIT_COLUMNS), strict=True)
        for fit, text in zip(measured_fits, self._measured[MEASURES].to_pylist(), strict=True):
            values = by_fit.setdefault(fit, {})
            for key, value in json.loads(text).items():
                if not isinstance(values.get(key), float):  # a later try replaces an error, but never a number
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
    rows = store.rows(results)  # before the records, which then cover a run that is still going
    records = store.runs()
    if plan:
        records.append({**plan, "format": FORMAT, "run": PLANNED})
    ledger = Ledger(records)
    measured = rows.filter(rows[MEASURES].is_valid())
    rows = rows.filter(pc.not_equal(rows["status"], "measured"))  # such a row only adds metrics to an earlier fit

    slots = _row_slots(rows, ledger, store)
    fits = rows.select([*_FIT_COLUMNS, "status"]).to_pandas().assign(slot=slots)
    is_aside = fits["slot"].isna().to_numpy()
    successes_first = fits.sort_values("status", key=lambda status: status != "ok", kind="stable")
    is_repeat = successes_first.duplicated(["slot", "replicate"]).sort_index().to_numpy()
    stands = ~is_repeat & ~is_aside
    standing_rows = rows if stands.all() else rows.filter(stands)
    return Holdings(ledger, standing_rows, fits[stands].reset_index(drop=True), rows.filter(is_aside), measured)


def _row_slots(rows: pa.Table, ledger: Ledger, store: Store) -> Array:
    """The slot of each row, or None for one that is set aside."""
    places = list(ledger.described)
    place_names = pa.array([f"{run} {key}" for run, key in places], pa.string())
    row_place_names = pc.binary_join_element_wise(rows["run"], rows["arm"], " ")
    positions = pc.index_in(row_place_names, place_names)
    if positions.null_count:
        raise InputError(f"{store.path / 'runs'} has lost the record of a run whose results are in the store")
    place_slots = np.array([ledger.slots.get(place) for place in places], dtype=object)
    return place_slots[positions.to_numpy()]
