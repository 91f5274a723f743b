"""One replicate again, alone and in this process, beside what the store holds of it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy import estimands
from simstudy._utils.seeds import global_generators_kept
from simstudy._utils.spelling import option
from simstudy._utils.threads import use_threads
from simstudy.data import Truth
from simstudy.errors import InputError, listing
from simstudy.metrics import OURS
from simstudy.notes import Note, as_notes, warning
from simstudy.report.tidy_tables import choose
from simstudy.samples import Sample
from simstudy.study.execution.clock import Stopwatch
from simstudy.study.execution.rebuilding import likely_cause, rebuilt
from simstudy.study.execution.replicate import Answer, disagreements, fit, new_record
from simstudy.study.planning.plan import Setup
from simstudy.study.storage import result_json
from simstudy.study.storage.columns import key_table, settings_table
from simstudy.study.storage.records import Batch, FitRecord
from simstudy.study.storage.stored_study import StoredStudy

_MOST_VALUES_SHOWN = 4


@dataclass(frozen=True, repr=False)
class Replay:
    """A replicate's data, truth and result. `metrics` has them `now` and as `stored`, and `agrees` compares all."""

    data: Any
    truth: Truth | dict[str, float]
    result: Answer
    metrics: pd.DataFrame
    agrees: bool
    notes: list[Note]

    def __repr__(self) -> str:
        return "\n".join([self.metrics.to_string(na_rep=""), *self.notes])


@dataclass(frozen=True)
class Chosen:
    """A stored fit, its setup built again, and the likely `cause` if it should come out otherwise now."""

    label: str
    stored: FitRecord
    setup: Setup
    cause: str

    def draw(self) -> Sample:
        with use_threads(1), global_generators_kept():
            return self.setup.cell.generate(self.stored.replicate)

    def replay(self, sample: Sample) -> Replay:
        warnings: list[str] = []
        with use_threads(1), global_generators_kept():
            result = fit(self.setup, self.stored.replicate, sample, Stopwatch(), warnings, None)
        record = new_record(self.setup, self.stored.replicate, sample, result, [])
        fresh = record.metrics
        differing = disagreements(fresh, self.stored.metrics)
        if not differing and _discoveries(self.stored) not in (None, _discoveries(record)):
            differing = ["the discoveries"]

        stored = pd.Series({name: self.stored.metrics.get(name) for name in fresh}, dtype=float)
        metrics = pd.DataFrame({"now": pd.Series(fresh), "stored": stored})
        metrics = metrics.rename(index=lambda name: " ".join(estimands.parse(name) or [name.removeprefix(OURS)]))
        agrees = self.stored.status == "ok" and not differing
        notes = as_notes(dict.fromkeys([*warnings, self._verdict(differing)]))
        return Replay(sample.data, sample.truth, result, metrics, agrees, notes)

    def _verdict(self, differing: list[str]) -> Note:
        if self.stored.status != "ok":
            return Note(
                f"It failed in the study but not now. A run with {option('retry_failed', True)} stores the new result."
            )
        if differing:
            return warning(f"this replay disagrees with the stored result, in {listing(differing)}. {self.cause}")
        return Note("It agrees with the stored result.")


def _discoveries(record: FitRecord) -> set[tuple[int, str]] | None:
    return {(each.variable, each.subgroup) for each in result_json.listed(record.result)} if record.result else None


@contextmanager
def chosen_replicate(stored: StoredStudy, where: Mapping[str, Any]) -> Iterator[Chosen]:
    """The one fit with these settings, or the first of them that failed. The block runs in the study's project."""
    keys = [*key_table(stored.history.setups), "replicate"]
    numbered_fits = stored.fits[["replicate", "status", "run", "key", "setup"]].rename_axis("@row").reset_index()
    numbered_fits = numbered_fits.rename(columns={"key": "@key", "setup": "@setup"})
    fits = settings_table(stored.history.setups).merge(numbered_fits, left_index=True, right_on="@setup")
    fits = choose(fits, where)
    failed = fits[fits["status"] != "ok"]
    if len(fits) != 1 and failed.empty:
        open_keys = [key for key in keys if fits[key].nunique() > 1]
        choices = [f"{key} ({listing(fits[key].unique(), _MOST_VALUES_SHOWN)})" for key in open_keys]
        raise InputError(f"{len(fits)} replicates match and none of them failed. Choose by {'; '.join(choices)}.")

    candidates = fits if failed.empty else failed
    first = candidates.sort_values(["replicate", "@key"]).iloc[0]
    (record,) = stored.records([first["@row"]])
    label = " ".join(f"{key}={first[key]}" for key in keys if pd.notna(first[key]))
    batches = [Batch(first["run"], record.key)]
    with rebuilt(stored, batches) as (plan, _):
        yield Chosen(label, record, plan.setups[0], likely_cause(stored, batches, plan))
