"""One replicate again, alone and in this process, beside what the store holds of it."""

import pickle
import random
import sys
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
from simstudy.metrics import evaluate
from simstudy.notes import Note, as_notes, warning
from simstudy.study.columns import choose, key_table, settings_table
from simstudy.study.execution.clock import Stopwatch
from simstudy.study.execution.replicate import disagreements, fit
from simstudy.study.planning.plan import Arm, make_plan
from simstudy.study.storage import result_json
from simstudy.study.storage.store import RESULT, Store
from simstudy.study.storage.stored_results import read_holdings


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
        with use_threads(1), _own_generators():
            return self.arm.cell.generate(self.row["replicate"])

    def replay(self, data: Dataset, truth: Truth) -> Replay:
        said: list[str] = []
        with use_threads(1), _own_generators():
            result = fit(self.arm, self.row["replicate"], data, Stopwatch(), said, {})
        fresh = evaluate(data, result, truth)
        differing = disagreements(fresh, self.row) or ["the discoveries"] * self._found_others(result, data)
        if self.row["status"] != "ok":
            said.append(
                f"It failed in the study but not now. A run with {option('retry_failed', True)} stores the new result."
            )
        elif differing:
            cause = f"Changed since then: {listing(self.changed)}." if self.changed else _NO_CAUSE
            said.append(warning(f"this replay disagrees with the store, in {listing(differing)}. {cause}"))
        else:
            said.append("It agrees with the store.")
        stored = pd.Series({name: self.row.get(name) for name in fresh}, dtype=float)
        metrics = pd.DataFrame({"now": pd.Series(fresh), "stored": stored})
        return Replay(
            data, truth, result, metrics, self.row["status"] == "ok" and not differing, as_notes(dict.fromkeys(said))
        )

    def _found_others(self, result: Result, data: Dataset) -> bool:
        if self.row[RESULT] is None:
            return False
        partition, stored = result.partition, {found[:2] for found in result_json.listed(self.row[RESULT])}
        rejected = np.flatnonzero(result.rejected)
        return stored != {(partition.variables[h], data.describe(partition.subgroups[h])) for h in rejected}


_NO_CAUSE = "No code or version has changed, so some randomness is not seeded, or this processor rounds differently."


def choose_replicate(store: Store, where: Mapping[str, Any]) -> Chosen:
    """The one fit with these settings, or the first of them that failed."""
    held = read_holdings(store, results=True)
    keys = [*key_table(held.ledger.arms), "replicate"]
    fits = settings_table(held.ledger.arms).merge(
        held.fits.rename_axis("@row").reset_index(), left_index=True, right_on="slot"
    )
    fits = choose(fits, where)
    failed = fits[fits["status"] != "ok"]
    if len(fits) != 1 and failed.empty:
        open_keys = [f"{key} ({listing(fits[key].unique(), 4)})" for key in keys if fits[key].nunique() > 1]
        raise InputError(f"{len(fits)} replicates match and none of them failed. Choose by {'; '.join(open_keys)}.")
    first = (fits if failed.empty else failed).sort_values(["replicate", "arm"]).iloc[0]
    (row,) = held.rows.slice(first["@row"], 1).to_pylist()
    label = " ".join(f"{key}={first[key]}" for key in keys if pd.notna(first[key]))
    return Chosen(label, row, *_build_again(store, held.ledger.record(row["run"]), row["arm"]))


def _build_again(store: Store, record: Mapping[str, Any], key: str) -> tuple[Arm, list[str]]:
    described = record["arms"][key]
    sys.path += [path for path in record["import_paths"] if path not in sys.path]
    if record.get("pickle"):
        try:
            point = pickle.loads((store.path / record["pickle"]).read_bytes())[key]
        except Exception as error:
            raise InputError(
                f"cannot load the functions of this study, which may need another Python ({error})"
            ) from error
    else:
        point = {
            "scenario": {"_target_": described["scenario"], **described["settings"]},
            "method": {described["method"]: described["config"]},
            "offset": 1 if described["imposed"] is None else described["imposed"],
            **{name: described[name] for name in ("seed", "alpha", "replicates")},
        }
    plan = make_plan([point])
    if any(plan.arms[0].cell.inputs.get(name) != own for name, own in described["inputs"].items()):
        raise InputError(
            f"the file behind scenario.{listing(described['inputs'])} has changed since this replicate ran"
        )
    changed = [name for name, own in plan.facts["versions"].items() if record["versions"].get(name, own) != own]
    if any(record["own_code"].get(name, own) != own for name, own in plan.facts["own_code"].items()):
        changed.insert(0, "your code")
    return plan.arms[0], changed


@contextmanager
def _own_generators() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])
