"""Running a plan into its folder, here or through a launcher."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.spelling import option
from simstudy._utils.terminal import say
from simstudy._utils.threads import available_cores
from simstudy.errors import InputError, check_at_least, counted
from simstudy.io.files import write_csv, write_text
from simstudy.io.manifest import check_manifest
from simstudy.study.execution.budget import extend
from simstudy.study.execution.confirming import confirm_for_run
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.jobs import JOBS, Jobs, write_jobs
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.scheduling import execute, missing_tasks
from simstudy.study.execution.workers import keeping_workers
from simstudy.study.planning.plan import Plan, Setup
from simstudy.study.storage.discarding import withdraw_unstarted
from simstudy.study.storage.history import CODE_CHANGED, CORRECTED, PAIRING_CHANGED, RECOMPUTED, History
from simstudy.study.storage.records import FORMAT, PLANNED, RunRecord
from simstudy.study.storage.store import Store, claim_folder
from simstudy.study.storage.stored_study import StoredStudy, read_study
from simstudy.study.storage.writer import Writer

Extension: TypeAlias = Callable[[Sequence[Setup], StoredStudy], Sequence[Setup]]


@dataclass(frozen=True)
class Options:
    """How to run. docs/reference/studies.md describes each. With `launch`, jobs go to that function, which waits for them."""

    workers: int | None = None
    time_limit: float | None = None
    target_mcse: float | None = None
    max_replicates: int = 10_000
    jobs_per_cell: int = 1
    retry_failed: bool = False
    recompute: bool = False
    confirm: bool = False
    launch: Callable[[Jobs], None] | None = None
    executor: Executor | None = None

    def __post_init__(self) -> None:
        check_at_least(1, workers=self.workers, max_replicates=self.max_replicates, jobs_per_cell=self.jobs_per_cell)
        for name in ("time_limit", "target_mcse"):
            value = getattr(self, name)
            if value is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"executor must have a submit method, as in concurrent.futures, not {self.executor!r:.60}")


@dataclass(frozen=True)
class Run:
    """A plan, the folder that it fills, and what else goes there.

    study, command: the study's name, and what the user typed or called.
    config: the text of config.yaml.
    tables: makes the study's own tables, by name.
    summaries: the user's functions of a cell's replicates, for whoever tabulates the results.
    """

    plan: Plan
    store: Store
    options: Options
    study: str
    command: str
    config: str
    tables: Callable[[], Mapping[str, pd.DataFrame]] = dict
    pickled: bytes | None = field(default=None, repr=False)
    tell: Callable[[str], None] = say
    summaries: Mapping[str, partial[Any]] = field(default_factory=dict)

    @property
    def workers(self) -> int:
        return self.options.workers or available_cores()

    @keeping_workers()
    def compute(self, extended: Extension | None = None) -> bool:
        """Compute what the store lacks, and say whether all of it finished.

        It goes on while `extended` adds replicates to the setups, or else until any `target_mcse` is met.
        """
        claim_folder(self.store.folder)
        check_manifest(self.store.folder)
        options = self.options
        extended = extended or (self._toward_target_mcse if options.target_mcse else None)
        run = self._with_stored_keys()
        stored = run._read()
        if plan := confirm_for_run(run.plan, stored, self.workers, options.confirm, options.time_limit):
            run = replace(run, plan=plan)
            stored = run._read()
        while run._compute_missing(stored):
            if extended is None:
                return True
            stored = read_study(self.store, run.plan.record())
            setups = extended(run.plan.setups, stored)
            if _counts(setups) == _counts(run.plan.setups):
                return True
            options = replace(options, retry_failed=False, recompute=False)
            run = replace(run, plan=replace(run.plan, setups=tuple(setups)), options=options)
            # More replicates of the same setups change nothing in which fits stand.
            history = History([*stored.history.records[:-1], run.plan.record(self.study, self.command)])
            stored = run._read() if run.plan.metrics else replace(stored, history=history)
        return False

    def _toward_target_mcse(self, setups: Sequence[Setup], stored: StoredStudy) -> Sequence[Setup]:
        assert self.options.target_mcse
        extended, cells_short = extend(setups, stored, self.options.target_mcse, self.options.max_replicates)
        if cells_short and _counts(extended) == _counts(setups):
            say(f"{counted(cells_short, 'cell')} reached max_replicates before the standard error fell to target_mcse.")
        return extended

    def remaining_tasks(self) -> list[Task]:
        run = self._with_stored_keys()
        return missing_tasks(run.plan, run._read(), self.options.retry_failed, self.options.time_limit)

    def earlier_job_folders(self) -> list[Path]:
        """Those of the runs that sent any of this plan's setups to a launcher."""
        jobs = self.store.folder / JOBS
        if not jobs.is_dir():
            return []
        keys = {setup.key for setup in self.plan.setups}
        return [jobs / record.run for record in self.store.runs() if keys & record.setups.keys()]

    def _with_stored_keys(self) -> "Run":
        """The run with each metric under the key that the store last had for it."""
        if not self.plan.metrics:
            return self
        history = History(self.store.runs())
        keys = {metric.name: history.metric_key(metric.key) for metric in self.plan.metrics}
        return replace(self, plan=self.plan.with_metric_keys(keys))

    def _read(self) -> StoredStudy:
        """The store as it will be once this run's record is written."""
        record = self.plan.record(self.study, self.command)
        stored = read_study(self.store, record, results=bool(self.plan.metrics))
        self._check_scenario(stored.history)
        if not self.options.recompute:
            return stored
        batches = stored.history.batches_of(stored.history.planned.values())
        return read_study(self.store, replace(record, discards=[(*batch, RECOMPUTED) for batch in batches]))

    def _check_scenario(self, history: History) -> None:
        """A lone scenario that meets a folder of others was most likely sent there by mistake."""
        cell = self.plan.setups[0].cell
        standing = {history.batches[batch].scenario for batch in history.batches_of(history.setups)}
        planned_before = {setup.scenario for batch, setup in history.batches.items() if batch.run != PLANNED}
        if cell.name is None and standing - {cell.target} and cell.target not in planned_before:
            raise InputError(
                f"{self.store.folder} holds results of {' and '.join(sorted(standing - {cell.target}))}, and this run is "
                f"of another scenario, {cell.target}. Give each its own out=, or run them together."
            )

    def _compute_missing(self, stored: StoredStudy) -> bool:
        """Record a run and compute what the store lacks of the plan. Say whether all of it finished."""
        options = self.options
        tasks = missing_tasks(self.plan, stored, options.retry_failed, options.time_limit)
        tables = self.tables()
        *earlier, record = stored.history.records
        record = replace(record, tables=list(tables))
        before = History(earlier)
        _announce_set_aside(stored, before)
        self._announce_work(tasks)
        if tasks or not _changes_nothing(record, before, stored.history):
            pickle = self.store.add_pickle(self.pickled) if self.pickled else None
            record = self.store.add_record(replace(record, pickle=pickle))
            self.store.add_sources(record.project, {name: record.files[name] for name in record.project.code_files})
        write_text(self.store.folder / "config.yaml", record.project.shortened(self.config))
        for name, table in tables.items():
            write_csv(self.store.folder / f"{name}.csv", table)
        if not tasks:
            return True

        code = self.plan.code
        if options.launch:
            options.launch(write_jobs(tasks, code, self.store, record.run, options.jobs_per_cell, options.workers or 1))
            return self._is_finished()
        if options.executor is not None and options.workers is None:
            self.tell(
                f"The executor gets {counted(self.workers, 'job')} at a time. {option('workers')} sets that number."
            )
        try:
            with stage("Fitting", _count_fits(tasks)) as advance:
                execute(tasks, code, Writer(self.store, record), self.workers, advance, options.executor)
        except InputError:
            withdraw_unstarted(self.store, record.run)
            raise
        return options.executor is None or self._is_finished()

    def _is_finished(self) -> bool:
        return not missing_tasks(self.plan, read_study(self.store, self.plan.record()))

    def _announce_work(self, tasks: Sequence[Task]) -> None:
        planned = sum(setup.replicates - setup.first for setup in self.plan.setups)
        to_measure = sum(len(task.stored) for task in tasks)
        to_run = _count_fits(tasks) - to_measure
        message = f"{self.study}: {counted(to_run, 'fit')} to run"
        if to_run < planned:
            message += f", {planned - to_run:,} already in {self.store.folder}"
        if to_measure:
            message += f"; new metrics will be computed for {to_measure:,} of those"
        self.tell(message)


def _changes_nothing(record: RunRecord, before: History, after: History) -> bool:
    """Whether the folder would read the same with this run's record as without it."""
    return (
        bool(before.records)
        and (record.study, FORMAT) == (before.records[-1].study, before.records[-1].format)
        and set(record.tables) <= {name for earlier in before.records for name in earlier.tables}
        and (before.planned_fits, before.aside, before.metrics) == (after.planned_fits, after.aside, after.metrics)
        and before.functions == after.functions
    )


def _announce_set_aside(stored: StoredStudy, before: History) -> None:
    """Say how many fits stood until now and will not once this run begins."""
    reasons = [stored.history.aside[batch] for batch in stored.aside_batches if batch in before.standing]
    causes = {
        CODE_CHANGED: "Your code has changed",
        CORRECTED: "This version of simstudy has corrected a method",
        PAIRING_CHANGED: "Changing `paired` changes the seeds",
    }
    for reason, cause in causes.items():
        if count := reasons.count(reason):
            say(f"{cause}, so {counted(count, 'stored fit is', 'stored fits are')} set aside.")


def _counts(setups: Sequence[Setup]) -> list[int]:
    return [setup.replicates for setup in setups]


def _count_fits(tasks: Sequence[Task]) -> int:
    return sum(len(task.setups) for task in tasks)
