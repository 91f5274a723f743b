"""Which stored fits stand, and under what settings. All of it follows from the records of a folder's runs.

A fit is labelled by the record of the run that computed it, with the defaults of that time, so no later change can
relabel it. It is set aside once a later run discards it or has other code of the user's for its scenario or method,
or once any run has its method as we have corrected it.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from simstudy.study.storage.corrections import uncorrected
from simstudy.study.storage.records import PLANNED, Batch, FunctionRecord, RunRecord, Settings, SetupRecord

# The reasons for which fits are set aside.
CODE_CHANGED = "your code changed"
FILES_CHANGED = "your files changed, and with them the results"
SEEDS_CHANGED = "a default changed, and with it the seeds"
PAIRING_CHANGED = "other settings are paired, which changes the seeds"
CORRECTED = "simstudy corrected the method"
OPTIONS_UNKNOWN = "the method was given as an object, and its options were not recorded"
RECOMPUTED = "recomputed"
DROPPED = "dropped"
WITHDRAWN = "its settings cannot work"


class History:
    """The runs of a folder, oldest first.

    runs: each record by its name.
    batches: the setup of every batch, with each default filled in.
    standing: the identity of each batch that stands. Batches with one identity are pooled.
    aside: the reason for each other batch.
    setups: the setup of each standing identity, with the most replicates that any run asked of it.
    functions, summaries, metrics: the latest record of each function and summary, and the key of each of the user's metrics.
    """

    def __init__(self, records: Sequence[RunRecord]) -> None:
        self.records = list(records)
        self.runs = {record.run: record for record in records}
        self.functions: dict[str, FunctionRecord] = {}
        self.metrics: dict[str, str] = {}
        for record in records:
            self.functions |= record.functions
            self.metrics = {name: key for name, key in {**self.metrics, **record.metrics}.items() if key}
        summaries = {name: summary for record in records for name, summary in record.summaries.items()}
        self.summaries = {name: summary for name, summary in summaries.items() if summary}
        self.batches = _with_defaults(records)
        self.aside = self._discarded_or_changed()
        self.aside = self._corrected() | self.aside
        self.aside |= self._reseeded()
        self.standing = {batch: setup.identity for batch, setup in self.batches.items() if batch not in self.aside}
        self.setups: dict[str, SetupRecord] = {}
        for batch, identity in self.standing.items():
            setup = self.batches[batch]
            most = self.setups.get(identity, setup).replicates
            self.setups[identity] = replace(setup, replicates=most) if most > setup.replicates else setup

    @cached_property
    def planned(self) -> dict[str, str]:
        """The identity of each setup of the plan that the folder was read with, by its key."""
        return {key: identity for (run, key), identity in self.standing.items() if run == PLANNED}

    @cached_property
    def planned_fits(self) -> dict[str, int]:
        """How many different replicates the runs asked of each standing setup."""
        spans: dict[str, set[tuple[int, int]]] = {}
        for batch, identity in self.standing.items():
            spans.setdefault(identity, set()).add((self.batches[batch].first, self.batches[batch].replicates))
        return {identity: _count_covered(of_setup) for identity, of_setup in spans.items()}

    @cached_property
    def outstanding(self) -> dict[str, Batch]:
        """The last batch of each setup that was set aside, and has been neither computed again nor dropped."""
        settled = {name for batch in self.standing for name in self._identities(batch)} if self.aside else set()
        outstanding = {}
        for batch in reversed(self.batches):
            if self.aside.get(batch) in (None, WITHDRAWN, OPTIONS_UNKNOWN):
                continue
            if self.aside[batch] != DROPPED and settled.isdisjoint(self._identities(batch)):
                outstanding[self.batches[batch].identity] = batch
            settled.update(self._identities(batch))
        return outstanding

    @property
    def expected(self) -> dict[str, SetupRecord]:
        """The setups that the study ought to have: those that stand, and those that are `outstanding`."""
        return self.setups | {identity: self.batches[batch] for identity, batch in self.outstanding.items()}

    def batches_of(self, identities: Iterable[str]) -> list[Batch]:
        """The stored batches that stand for these setups."""
        wanted = set(identities)
        return [batch for batch, identity in self.standing.items() if identity in wanted and batch.run != PLANNED]

    def as_given(self, batch: Batch) -> SetupRecord:
        return self.runs[batch.run].setups[batch.key]

    def metric_key(self, key: str) -> str:
        """A metric that had to be measured again, although its code was the same, has an ending on its key."""
        keys = [used for record in self.records for used in record.metrics.values() if used]
        return next((used for used in reversed(keys) if used.partition("+")[0] == key.partition("+")[0]), key)

    def _identities(self, batch: Batch) -> Collection[str]:
        """An edit may change a default. The setup that is given in the same words then takes the place of this one."""
        return self.batches[batch].identity, self.as_given(batch).identity

    def _discarded_or_changed(self) -> dict[Batch, str]:
        aside = {}
        for record in self.records:
            changed = {name for name, used in record.functions.items() if used.code != self.functions[name].code}
            for key, setup in record.setups.items() if changed else ():
                if changed.intersection(setup.functions):
                    aside[Batch(record.run, key)] = CODE_CHANGED
        return aside | {Batch(run, key): reason for record in self.records for run, key, reason in record.discards}

    def _corrected(self) -> dict[Batch, str]:
        """The order of the runs does not count, since another release may add to a folder at any time."""
        stale = {batch for batch, setup in self.batches.items() if uncorrected(self.runs[batch.run], setup)}
        renewed = {setup.method_function for batch, setup in self.batches.items() if stale and batch not in stale}
        return {batch: CORRECTED for batch in stale if self.batches[batch].method_function in renewed}

    def _reseeded(self) -> dict[Batch, str]:
        """The batches whose settings a later one has under other seeds."""
        remaining = {batch: setup for batch, setup in self.batches.items() if batch not in self.aside}
        latest = {setup.identity: batch for batch, setup in remaining.items()}
        aside = {}
        for batch, setup in remaining.items():
            last = latest[setup.identity]
            if has_other_seeds(batch, setup, last, remaining[last]):
                is_paired_alike = list(setup.paired) == list(remaining[last].paired)
                aside[batch] = SEEDS_CHANGED if is_paired_alike else PAIRING_CHANGED
        return aside


def has_other_seeds(batch: Batch, setup: SetupRecord, other_batch: Batch, other: SetupRecord) -> bool:
    """Of two batches with one identity. Where a stream is unknown, only pairing can have changed it."""
    if setup.stream and other.stream:
        return setup.stream != other.stream
    return batch.key != other_batch.key and bool(setup.paired or other.paired)


def _with_defaults(records: Sequence[RunRecord]) -> dict[Batch, SetupRecord]:
    """An option that a run did not know takes the default that it came with, so that adding one parts no results."""
    defaults: dict[str, Settings] = {}
    batches = {}
    for record in reversed(records):
        for name, function in record.functions.items():
            defaults[name] = {**defaults.get(name, {}), **function.defaults}
        for key, setup in reversed(list(record.setups.items())):
            settings = {**defaults.get(setup.scenario_function, {}), **setup.settings}
            config = {**defaults.get(setup.method_function, {}), **setup.config}
            batches[Batch(record.run, key)] = replace(setup, settings=settings, config=config)
    return dict(reversed(batches.items()))


def _count_covered(spans: Iterable[tuple[int, int]]) -> int:
    count = reached = 0
    for start, stop in sorted(spans):
        count += max(stop - max(start, reached), 0)
        reached = max(reached, stop)
    return count
