"""One replicate again, alone and in this process, beside what the store holds of it."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy._utils.threads import use_threads
from simstudy.data import Dataset, Result, Truth
from simstudy.errors import InputError, listing
from simstudy.metrics import OURS, evaluate
from simstudy.notes import Note, as_notes, warning
from simstudy.report.tidy_tables import choose
from simstudy.study.columns import key_table, settings_table
from simstudy.study.execution.clock import Stopwatch
from simstudy.study.execution.rebuilding import Relocate, changed_since, likely_cause, rebuild
from simstudy.study.execution.replicate import disagreements, fit
from simstudy.study.planning.plan import Arm
from simstudy.study.storage import result_json
from simstudy.study.storage.store import RESULT, Store
from simstudy.study.storage.stored_results import read_holdings

_MOST_VALUES_SHOWN = 4


@dataclass(frozen=True, repr=False)
class Replay:
    """A replicate's data, truth and result. `metrics` has them `now` and as `stored`, and `agrees` compares all."""

    data: Dataset
    truth: Truth
    result: Result
    metrics: pd.DataFrame
    agrees: bool
    notes: list[Note]

    def __repr__(self) -> str:
        return "\n".join([self.metrics.to_string(na_rep=""), *self.notes])


@dataclass(frozen=True)
class Chosen:
    """A stored row, its arm built again, and what has `changed` since it was computed."""

    label: str
    row: Mapping[str, Any]
    arm: Arm
    changed: list[str]

    def draw(self) -> tuple[Dataset, Truth]:
        with use_threads(1), _global_generators_kept():
            return self.arm.cell.generate(self.row["replicate"])

    def replay(self, data: Dataset, truth: Truth) -> Replay:
        warnings: list[str] = []
        with use_threads(1), _global_generators_kept():
            result = fit(self.arm, self.row["replicate"], data, Stopwatch(), warnings, None)
        fresh = evaluate(data, result, truth)
        differing = disagreements(fresh, self.row)
        if not differing and self._found_others(result, data):
            differing = ["the discoveries"]

        stored = pd.Series({name: self.row.get(name) for name in fresh}, dtype=float)
        metrics = pd.DataFrame({"now": pd.Series(fresh), "stored": stored})
        metrics = metrics.rename(index=lambda name: name.removeprefix(OURS))
        agrees = self.row["status"] == "ok" and not differing
        notes = as_notes(dict.fromkeys([*warnings, self._verdict(differing)]))
        return Replay(data, truth, result, metrics, agrees, notes)

    def _verdict(self, differing: list[str]) -> Note:
        if self.row["status"] != "ok":
            return Note(
                f"It failed in the study but not now. A run with {option('retry_failed', True)} stores the new result."
            )
        if differing:
            cause = likely_cause(self.changed)
            return warning(f"this replay disagrees with the store, in {listing(differing)}. {cause}")
        return Note("It agrees with the store.")

    def _found_others(self, result: Result, data: Dataset) -> bool:
        """Whether the discoveries differ from the stored ones, if any are stored."""
        if self.row[RESULT] is None:
            return False
        stored = {(found.variable, found.subgroup) for found in result_json.listed(self.row[RESULT])}
        partition = result.partition
        rejected = np.flatnonzero(result.rejected)
        fresh = {(partition.variables[h], data.describe(partition.subgroups[h])) for h in rejected}
        return fresh != stored


def choose_replicate(store: Store, where: Mapping[str, Any], relocate: Relocate = str) -> Chosen:
    """The one fit with these settings, or the first of them that failed."""
    holdings = read_holdings(store, results=True)
    keys = [*key_table(holdings.ledger.arms), "replicate"]
    numbered_fits = holdings.fits.rename_axis("@row").reset_index()
    fits = settings_table(holdings.ledger.arms).merge(numbered_fits, left_index=True, right_on="slot")
    fits = choose(fits, where)
    failed = fits[fits["status"] != "ok"]
    if len(fits) != 1 and failed.empty:
        open_keys = [key for key in keys if fits[key].nunique() > 1]
        choices = [f"{key} ({listing(fits[key].unique(), _MOST_VALUES_SHOWN)})" for key in open_keys]
        raise InputError(f"{len(fits)} replicates match and none of them failed. Choose by {'; '.join(choices)}.")

    candidates = fits if failed.empty else failed
    first = candidates.sort_values(["replicate", "arm"]).iloc[0]
    (row,) = holdings.rows.slice(first["@row"], 1).to_pylist()
    label = " ".join(f"{key}={first[key]}" for key in keys if pd.notna(first[key]))
    places = [(row["run"], row["arm"])]
    plan = rebuild(store, holdings.ledger, places, relocate)
    return Chosen(label, row, plan.arms[0], changed_since(holdings, places, plan))


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    numpy_state = np.random.get_state()  # noqa: NPY002
    python_state = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)
