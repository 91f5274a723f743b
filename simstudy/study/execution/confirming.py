"""Refitting a sample of the fits that are in doubt, before a run adds to them or a test relies on them."""

import math
import uuid
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from numpy.random import Generator

from simstudy._utils.seeds import stream
from simstudy._utils.spelling import option
from simstudy._utils.terminal import say
from simstudy.errors import InputError, WorkerError, counted, listing
from simstudy.io.files import versions
from simstudy.io.fingerprint import file_digest
from simstudy.study.execution.rebuilding import by_project, rebuilt, with_functions_of
from simstudy.study.execution.refitting import Refit, by_method, difference_table, refit, sample, spot_count
from simstudy.study.planning.plan import Plan, Setup
from simstudy.study.storage.doubts import Doubt, Doubts, describe_changes, flag_to_confirm, how_to_rerun
from simstudy.study.storage.history import FILES_CHANGED
from simstudy.study.storage.records import PLANNED, Batch, RunRecord
from simstudy.study.storage.result_json import OTHER_DATA
from simstudy.study.storage.stored_study import StoredStudy, read_study
from simstudy.study.storage.writer import used_code
from simstudy.user_code.used_files import Dependency, starting_files

CHANGED_SHARE = 0.05  # of a method's fits. A change to so many
MISS = 0.01  # is missed with at most this probability,
CONFIRMING_FITS = math.ceil(math.log(MISS) / math.log1p(-CHANGED_SHARE))  # by this many refits: 90
CHEAP_SECONDS = 60  # of refits for a method, up to which a run confirms in full
CHEAP_SHARE = 0.1  # or this share of the time that its fits took
MOST_ROWS = 10


class Unconfirmed(Exception):
    """Fits are in doubt, and refits cannot confirm them. The message says what to run."""


@dataclass
class _Refitting:
    """The refits of one study, and a record of what they showed in each of its projects."""

    stored: StoredStudy
    doubts: Doubts
    workers: int
    in_full: bool
    time_limit: float | None = None
    refits: list[Refit] = field(default_factory=list)
    records: list[RunRecord] = field(default_factory=list)
    used: list[Dependency] = field(default_factory=list)

    def check(self, batches: Sequence[Batch], setups: Mapping[str, Setup], plan: Plan) -> None:
        """Refit some of these batches, and measure some more fits if any of the plan's metrics is in doubt."""
        stored = self.stored
        rng = stream(plan.provenance.files, plan.provenance.versions, len(stored.history.records))
        groups = by_method(stored, batches)
        samples = {method: self._sample(of_method, rng) for method, of_method in groups.items()}
        positions = [row for rows, _ in samples.values() for row in rows]
        metrics = [metric for metric in plan.metrics if metric.key in self.doubts.metrics]
        measurable = [batch for batch in stored.batch_rows if stored.history.standing[batch] in setups]
        measured = set(sample(stored, measurable, CONFIRMING_FITS, rng) if metrics else ()) - set(positions)
        if not positions and not measured:
            return
        used: list[Dependency] = []
        refits = refit(stored, [*positions, *measured], setups, plan, self.workers, used, measured, self.time_limit)
        self.refits += refits
        self.used += used
        agreeing = groups.keys() - {each.method for each in refits if each.differences}
        if any(OTHER_DATA in each.differences for each in refits):
            agreeing = set()
        stale_metrics = {name for each in refits for name in each.metrics}
        record = replace(
            self._present_project(batches, plan, used),
            confirmed=[batch for method in agreeing if samples[method][1] for batch in groups[method]],
            spot_checked=[batch for method in agreeing if not samples[method][1] for batch in groups[method]],
            confirmed_metrics=[metric.key for metric in metrics if metric.name not in stale_metrics],
        )
        self.records.append(record)

    def save(self, record: RunRecord) -> RunRecord:
        record = self.stored.store.add_record(record)
        known = {name: record.files[name] for name in record.project.code_files if name in record.files}
        self.stored.store.add_sources(record.project, known | used_code(record, self.used))
        return record

    def _sample(self, batches: Sequence[Batch], rng: Generator) -> tuple[list[int], bool]:
        """Of one method's fits, with a failure of each setup, which a change may have mended; and whether that confirms."""
        stored = self.stored
        fits = stored.fits.iloc[[row for batch in batches for row in stored.batch_rows[batch]]]
        failures = fits[fits["status"] != "ok"].drop_duplicates("setup").index.tolist()
        positions = sample(stored, batches, CONFIRMING_FITS, rng)
        seconds = stored.rows["seconds"].to_pandas() if positions else None
        if (
            self.in_full
            or seconds is None
            or seconds[positions].sum() <= max(CHEAP_SECONDS, CHEAP_SHARE * seconds[fits.index].sum())
        ):
            return [*positions, *failures], True
        few = sample(stored, batches, spot_count(stored, batches), rng)
        return [*few, *failures], len(few) >= len(positions)

    def _present_project(self, batches: Sequence[Batch], plan: Plan, used: Sequence[Dependency]) -> RunRecord:
        """The plan's record with all that these batches are known to use, since a few refits need not use it all."""
        history = self.stored.history
        project = plan.code.project
        files: dict[str, str] = {}
        libraries: dict[str, str] = {}
        for record in {
            self.doubts.batches[batch].record.run: self.doubts.batches[batch].record for batch in batches
        }.values():
            libraries |= {name: self.doubts.version(name) for name in self.doubts.recorded_versions(record)}
            for path in map(record.project.absolute, self.doubts.recorded_files(record)):
                if project.relative(path) not in plan.provenance.files and (found := file_digest(path)):
                    files[project.relative(path)] = found
        files |= {name: found for kind, name, found in used if kind == "read"}
        libraries |= {name: found for kind, name, found in used if kind == "library"}
        names = {name for batch in batches for name in history.batches[batch].functions}
        names |= {f"metric {metric.name}" for metric in plan.metrics}
        return replace(
            plan.provenance,
            study=history.records[-1].study,
            versions={**libraries, **plan.provenance.versions},
            functions={name: function for name, function in history.functions.items() if name in names},
            files={**files, **plan.provenance.files},
            outputs=[*plan.provenance.outputs, *(name for kind, name, _ in used if kind == "written")],
        )


def confirm_for_run(
    plan: Plan, stored: StoredStudy, workers: int, in_full: bool, time_limit: float | None
) -> Plan | None:
    """Check the doubtful fits of the plan's methods, and set aside those of any that comes out otherwise now.

    `stored` was read with the plan. Returns the plan with a new key for each metric that must be measured again; or None
    if there was nothing to check.
    """
    doubts = Doubts(stored)
    history = stored.history
    methods = {setup.spec.name for setup in plan.setups}
    batches = [batch for batch in doubts.batches if history.batches[batch].method in methods]
    if not in_full:
        batches = [batch for batch in batches if history.batches[batch].is_users and _is_news(doubts.batches[batch])]
    metrics = [doubts.metrics[metric.key] for metric in plan.metrics if _is_news(doubts.metrics.get(metric.key))]
    if not batches and not metrics:
        return None
    say(f"Since the last run {describe_changes([*(doubts.batches[batch] for batch in batches), *metrics])}.")
    stored = read_study(stored.store, history.runs[PLANNED], results=True)
    refitting = _Refitting(stored, doubts, workers, in_full, time_limit)
    setups = with_functions_of(plan, history, list(stored.batch_rows) if metrics else batches)
    refitting.check([batch for batch in batches if history.standing[batch] in setups], setups, plan)
    others = [
        batch for batch in batches if history.standing[batch] not in setups and not history.batches[batch].by_value
    ]
    for group in by_project(history, others):
        with (
            suppress(InputError, WorkerError),
            rebuilt(stored, group) as (other_plan, other_setups),
        ):  # or they stay in doubt
            refitting.check(group, other_setups, other_plan)

    differing = {each.method for each in refitting.refits if each.differences}
    scenarios = {history.setups[each.setup].scenario for each in refitting.refits if OTHER_DATA in each.differences}
    stale = [
        b for b in doubts.batches if history.batches[b].method in differing or history.batches[b].scenario in scenarios
    ]
    discarded = [batch for batch in stale if not _is_only_an_upgrade(doubts.batches[batch])]
    for record in refitting.records:
        refitting.save(replace(record, discards=[(*batch, FILES_CHANGED) for batch in discarded]))
    stale_metrics = {name for each in refitting.refits if not each.differences for name in each.metrics}
    _say_outcome(refitting, discarded, set(stale) - set(discarded), stale_metrics)
    renewed = [metric for metric in plan.metrics if metric.name in stale_metrics]
    return plan.with_metric_keys(
        {each.name: f"{each.key.partition('+')[0]}+{uuid.uuid4().hex[:8]}" for each in renewed}
    )


def confirm_for_test(stored: StoredStudy, chosen: Collection[str], plan: Plan | None, workers: int) -> StoredStudy:
    """The study once refits have confirmed every doubtful fit of the `chosen` setups. Raises `Unconfirmed` otherwise.

    `plan` is that of the run, if this process made it. A confirmation is stored where the folder can be written to.
    """
    history = stored.history
    batches = [batch for batch in history.batches_of(chosen) if batch in stored.batch_rows]
    try:
        doubts = Doubts(stored, None if plan else _other_libraries(stored, batches))
        batches = [batch for batch in batches if batch in doubts.batches]
        if not batches:
            return stored
        refitting = _Refitting(_with_results(stored), doubts, workers, in_full=True)
        setups = with_functions_of(plan, history, batches) if plan else {}
        if plan and setups:
            files, is_complete, _ = starting_files(plan.code.project)
            now = replace(plan.provenance, files=files, is_complete=is_complete, versions={})
            in_plan = [batch for batch in batches if history.standing[batch] in setups]
            refitting.check(in_plan, setups, replace(plan, metrics=(), provenance=now))
        n_in_memory = len(refitting.records)
        for group in by_project(history, [batch for batch in batches if history.standing[batch] not in setups]):
            _check_rebuilt(refitting, group)
    except (InputError, WorkerError) as error:
        doubts = Doubts(stored)
        doubtful = {batch: doubts.batches[batch] for batch in batches if batch in doubts.batches}
        cause = f"They cannot be refitted here: {error}"
        raise Unconfirmed(_refusal(stored, doubts, batches, cause, flag_to_confirm(history, doubtful))) from error

    table = difference_table(stored, refitting.refits)
    if len(table):
        outcome = f"{len(table):,} of {counted(len(refitting.refits), 'refit')} came out otherwise than the stored fits"
        renew = all(_is_only_an_upgrade(doubts.batches[batch]) for batch in batches)
        shown = table.to_string(index=False, max_rows=MOST_ROWS, na_rep="")
        raise Unconfirmed(f"{_refusal(stored, doubts, batches, outcome, 'recompute' if renew else 'confirm')}\n{shown}")
    for number, record in enumerate(refitting.records):
        # A script's functions are as they were when it began, so their refits say nothing of files edited since.
        is_of_memory = number < n_in_memory and any(_needs_rerun(stored, doubts, batch) for batch in batches)
        record = replace(record, run=f"{history.records[-1].run}+{number}")
        with suppress(OSError, InputError):
            record = record if is_of_memory else refitting.save(record)
        stored = stored.with_record(record)
    return stored


def _check_rebuilt(refitting: _Refitting, batches: Sequence[Batch]) -> None:
    stored, doubts = refitting.stored, refitting.doubts
    if any(doubts.batches[batch].is_absent for batch in batches):
        raise InputError("the project is not here")
    if any(_needs_rerun(stored, doubts, batch) for batch in batches):
        raise InputError("a script, a notebook or a config defines them, and only running that shows what they are now")
    with rebuilt(stored, batches) as (plan, setups):
        names = {
            name
            for batch in batches
            if not stored.history.batches[batch].by_value
            for name in stored.history.batches[batch].functions
        }
        for name in sorted(names & plan.provenance.functions.keys()):
            if stored.history.functions[name].code not in (plan.provenance.functions[name].code, None):
                raise InputError(f"the code of {name.partition(':')[0]} has changed")
        refitting.check(batches, setups, plan)


def _needs_rerun(stored: StoredStudy, doubts: Doubts, batch: Batch) -> bool:
    """Whether what the store says of the setup may no longer be what its script or its configs would make of it."""
    doubt = doubts.batches[batch]
    if stored.history.batches[batch].by_value and (doubt.files or doubt.is_unseen):
        return True
    project = doubt.record.project
    definitions = list(map(project.absolute, project.definitions))
    changed = list(map(project.absolute, doubt.files))
    configs = [path for path in changed if path.suffix in (".yaml", ".yml")]
    return any(each in changed or any(path.is_relative_to(each) for path in configs) for each in definitions)


def _other_libraries(stored: StoredStudy, batches: Sequence[Batch]) -> dict[str, str]:
    """The present versions of those outside Python, which only the methods that use them can tell."""
    history = stored.history
    scripted = {
        name: batch for batch in batches for name in history.batches[batch].helpers if name.startswith("script ")
    }
    libraries: dict[str, str] = {}
    for batch in scripted.values():
        with rebuilt(stored, [batch]) as (plan, _):
            libraries |= plan.provenance.versions
    return libraries


def _with_results(stored: StoredStudy) -> StoredStudy:
    again = read_study(stored.store, results=True)
    if not again.fits.equals(stored.fits):
        raise InputError("the folder has changed since this study was read")
    return replace(again, history=stored.history)


def _is_news(doubt: Doubt | None) -> bool:
    """A crowded project is always in doubt, and that alone is no reason for a run to refit."""
    if doubt is None or doubt.is_spot_checked:
        return False
    return doubt.has_changes or doubt.is_absent or not doubt.record.project.folders


def _is_only_an_upgrade(doubt: Doubt) -> bool:
    """Another release of ours may round otherwise. That is no reason to take results from their owner."""
    libraries = {name for name, _, _ in doubt.versions}
    return "simstudy" in libraries and libraries <= versions().keys() and not doubt.files and not doubt.is_absent


def _refusal(stored: StoredStudy, doubts: Doubts, batches: Sequence[Batch], cause: str, flag: str | None) -> str:
    doubtful = [doubts.batches[batch] for batch in batches if batch in doubts.batches]
    since = f", because {describe_changes(doubtful)}" if doubtful else ""
    return f"The fits are in doubt{since}. {cause.rstrip('.')}. {how_to_rerun(stored.history, batches, flag)}"


def _say_outcome(
    refitting: _Refitting, discarded: Collection[Batch], kept: Collection[Batch], metrics: set[str]
) -> None:
    stored = refitting.stored
    if count := sum(len(stored.batch_rows[batch]) for batch in discarded):
        say(f"Results differ now, so {counted(count, 'stored fit is', 'stored fits are')} set aside.")
    if kept:
        methods = listing(by_method(stored, kept))
        say(f"Some fits of {methods} differ in this version. They are kept; {option('recompute', True)} renews them.")
    agreeing = [Batch(*batch) for record in refitting.records for batch in (*record.confirmed, *record.spot_checked)]
    if methods_kept := by_method(stored, agreeing):
        fits = counted(sum(each.method in methods_kept for each in refitting.refits), "fit")
        say(f"{fits} of {listing(methods_kept)} came out the same when run again, so the stored ones are kept.")
    if metrics:
        say(f"The values of {listing(sorted(metrics))} differ now, and are measured again.")
