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
from simstudy.study.ledger import Ledger, Place
from simstudy.study.store import FORMAT, MEASURES, Store

PLANNED = "planned"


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
        found: dict[tuple[Any, ...], dict[str, float | str]] = {}
        names = ["run", "arm", "replicate"]
        for *fit, text in zip(*(self._measured[name].to_pylist() for name in [*names, MEASURES]), strict=True):
            own = found.setdefault(tuple(fit), {})
            own |= {key: value for key, value in json.loads(text).items() if not isinstance(own.get(key), float)}
        if not found:
            return [{}] * len(self.fits)
        return [found.get(fit, {}) for fit in zip(*(self.fits[name].tolist() for name in names), strict=True)]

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
        return [place for place, slot in self.ledger.slots.items() if slot in wanted and place[0] != PLANNED]


def read_holdings(store: Store, plan: Mapping[str, Any] | None = None, results: bool = False) -> Holdings:
    """The store as it is, or as it would be once a run with the record `plan` had begun."""
    rows = store.rows(results)  # before the records, which then cover a run that is still going
    ledger = Ledger([*store.runs(), *([{**plan, "format": FORMAT, "run": PLANNED}] if plan else [])])
    measured = rows.filter(rows[MEASURES].is_valid())
    rows = rows.filter(pc.not_equal(rows["status"], "measured"))

    places = list(ledger.described)
    known = pa.array([f"{run} {key}" for run, key in places], pa.string())
    positions = pc.index_in(pc.binary_join_element_wise(rows["run"], rows["arm"], " "), known)
    if positions.null_count:
        raise InputError(f"{store.path / 'runs'} has lost the record of a run whose results are in the store")
    slots = np.array([ledger.slots.get(place) for place in places], dtype=object)[positions.to_numpy()]
    fits = rows.select(["run", "arm", "replicate", "status"]).to_pandas().assign(slot=slots)
    ranked = fits.sort_values("status", key=lambda status: status != "ok", kind="stable")
    is_aside = fits["slot"].isna().to_numpy()
    stands = ~ranked.duplicated(["slot", "replicate"]).sort_index().to_numpy() & ~is_aside
    standing = rows if stands.all() else rows.filter(stands)
    return Holdings(ledger, standing, fits[stands].reset_index(drop=True), rows.filter(is_aside), measured)
