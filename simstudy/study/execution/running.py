"""Running a plan into its folder, here or through a launcher."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.spelling import option
from simstudy._utils.terminal import say
from simstudy._utils.threads import available_cores
from simstudy.errors import InputError, check_at_least, counted
from simstudy.io.files import write_csv, write_text
from simstudy.io.manifest import check_manifest
from simstudy.study.execution.budget import estimate_seconds, extend
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.jobs import JOBS, Jobs, write_jobs
from simstudy.study.execution.refreshing import Refreshed, refresh
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.scheduling import execute, missing_tasks
from simstudy.study.planning.plan import Plan
from simstudy.study.storage.discarding import discard_unstarted
from simstudy.study.storage.ledger import CODE_CHANGED, CORRECTED, PAIRING_CHANGED, Ledger
from simstudy.study.storage.store import FORMAT, Store, claim_folder
from simstudy.study.storage.stored_results import PLANNED, Holdings, read_holdings
from simstudy.study.storage.writer import Writer
from simstudy.study.user_code.used_files import running_script


@dataclass(frozen=True)
class Options:
    """How to run. docs/studies.md describes each. With `launch`, jobs go to that function, which waits for them."""

    workers: int | None = None
    time_limit: float | None = None
    target_mcse: float | None = None
    max_replicates: int = 10_000
    jobs_per_cell: int = 1
    retry_failed: bool = False
    recompute: bool = False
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


class _Survey(NamedTuple):
    """The record of a run, the store as it will be once that is written, and the work to do."""

    record: dict[str, Any]
    holdings: Holdings
    tasks: list[Task]


@dataclass(frozen=True)
class Run:
    """A plan, the folder that it fills, and what else goes there.

    details: for the record of the run: the `study`'s name, the `command`, and any `config_dir`.
    config: the text of config.yaml.
    tables: makes the study's own tables, by name.
    """

    plan: Plan
    store: Store
    options: Options
    details: Mapping[str, Any]
    config: str
    tables: Callable[[], Mapping[str, pd.DataFrame]] = dict
    pickled: bytes | None = field(default=None, repr=False)
    tell: Callable[[str], None] = say
    _checked: Refreshed | None = field(default=None, repr=False)

    def compute(self) -> bool:
        """Compute what the store lacks, and more until any `target_mcse` is met. Say whether all of it finished."""
        claim_folder(self.store.folder)
        check_manifest(self.store.folder)
        target_mcse = self.options.target_mcse
        run = self
        while (run := run._refreshed())._compute_missing():
            if not target_mcse:
                return True
            holdings = read_holdings(self.store, run.plan.record())
            arms, cells_short = extend(run.plan.arms, holdings, target_mcse, self.options.max_replicates)
            if [arm.replicates for arm in arms] == [arm.replicates for arm in run.plan.arms]:
                if cells_short:
                    say(f"{counted(cells_short, 'cell')} reached max_replicates before target_mcse.")
                return True
            options = replace(self.options, retry_failed=False, recompute=False)
            run = replace(run, plan=replace(run.plan, arms=tuple(arms)), options=options)
        return False

    def estimate(self) -> tuple[str, list[str]]:
        """How long the rest will take, in a sentence, and the errors of the fits that were timed."""
        tasks = self._with_stored_keys()._survey().tasks
        workers = self.options.workers or available_cores()
        core_seconds, errors = estimate_seconds(tasks, self.plan.code)
        busy_workers = max(1, min(workers, len(tasks)))
        on_one_core = timedelta(seconds=round(core_seconds))
        on_all_workers = timedelta(seconds=round(core_seconds / busy_workers))
        fits_are = counted(_count_fits(tasks), "fit is", "fits are")
        cells = counted(len({arm.cell.key for arm in self.plan.arms}), "cell")
        sentence = (
            f"{self.details['study']}: {fits_are} left in {cells}: about {on_one_core} of one core, "
            f"or {on_all_workers} on {counted(workers, 'worker')}. Nothing was written."
        )
        return sentence, list(dict.fromkeys(errors))

    def earlier_job_folders(self) -> list[Path]:
        """Those of the runs that sent any of this plan's arms to a launcher."""
        jobs = self.store.folder / JOBS
        if not jobs.is_dir():
            return []
        keys = {arm.key for arm in self.plan.arms}
        return [jobs / record["run"] for record in self.store.runs() if keys & record["arms"].keys()]

    def _with_stored_keys(self) -> "Run":
        """The run with each metric under the key that the store last had for it."""
        if not self.plan.metrics:
            return self
        ledger = Ledger(self.store.runs())
        keys = {metric.name: ledger.metric_key(metric.key) for metric in self.plan.metrics}
        return replace(self, plan=self.plan.with_metric_keys(keys))

    def _refreshed(self) -> "Run":
        """The run once any stored fits whose files have changed are checked."""
        run = replace(self._with_stored_keys(), _checked=None)
        if not any(arm.is_users for arm in self.plan.arms) and not self.plan.metrics:
            return run
        workers = self.options.workers or available_cores()
        record, holdings = run._record_and_holdings()
        checked = refresh(run.plan, record, self.store, holdings, workers, self.options.time_limit)
        for message in checked.messages:
            say(message)
        return replace(run, plan=checked.plan, _checked=checked)

    def _record_and_holdings(self) -> tuple[dict[str, Any], Holdings]:
        """The record of this run, and the store as it will be once that is written."""
        record = {**self.details, **self.plan.record(), **(self._checked.entries if self._checked else {})}
        holdings = read_holdings(self.store, record, results=bool(self.plan.metrics))
        self._check_scenario(holdings.ledger)
        if self.options.recompute:
            places = holdings.places(holdings.planned.values())
            record["discards"] = [*record.get("discards", ()), *([run, key, "recomputed"] for run, key in places)]
            holdings = read_holdings(self.store, record)
        return record, holdings

    def _check_scenario(self, ledger: Ledger) -> None:
        """A lone scenario that meets a folder of others was most likely sent there by mistake."""
        cell = self.plan.arms[0].cell
        stored = {ledger.described[run, key]["scenario"] for run, key in ledger.slots if run != PLANNED}
        planned_before = {arm["scenario"] for (run, _), arm in ledger.described.items() if run != PLANNED}
        if cell.name is None and stored - {cell.target} and cell.target not in planned_before:
            raise InputError(
                f"one folder holds one scenario unless a run names several, and {self.store.folder} would get "
                f"{' and '.join(sorted({cell.target, *stored}))}. Give each its own out=, or run them together."
            )

    def _survey(self) -> _Survey:
        record, holdings = self._record_and_holdings()
        tasks = missing_tasks(self.plan, holdings, self.options.retry_failed, self.options.time_limit)
        return _Survey(record, holdings, tasks)

    def _compute_missing(self) -> bool:
        """Record a run and compute what the store lacks of the plan. Say whether all of it finished."""
        record, holdings, tasks = self._survey()
        tables = self.tables()
        self._announce_set_aside(holdings)
        self._announce_work(tasks)
        if not tasks and self._changes_nothing(record, holdings, tables):
            self._write_files(tables)
            return True
        run = self._write_record(record, tables)

        options = self.options
        code = self.plan.code
        if tasks and options.launch:
            options.launch(write_jobs(tasks, code, self.store, run, options.jobs_per_cell, options.workers or 1))
            return self._is_finished()
        workers = options.workers or available_cores()
        if tasks and options.executor is not None and options.workers is None:
            self.tell(f"The executor gets {counted(workers, 'job')} at a time. {option('workers')} sets that number.")
        try:
            with stage("Fitting", _count_fits(tasks)) as advance:
                execute(tasks, code, Writer(self.store, run), workers, advance, options.executor)
        except InputError:
            discard_unstarted(self.store, run)
            raise
        return options.executor is None or self._is_finished()

    def _is_finished(self) -> bool:
        return not missing_tasks(self.plan, read_holdings(self.store, self.plan.record()))

    def _write_record(self, record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
        """Write the run's record, config and tables, and return its name."""
        if self.pickled:
            record = {**record, "pickle": self.store.add_pickle(self.pickled)}
        script = running_script() if self.pickled else []
        record = {**record, "script": [(file.path, file.fingerprint) for file in script], "tables": list(tables)}
        run = self.store.add_record(record)
        self.store.add_sources([*script, *(self._checked.files if self._checked else ())])
        self._write_files(tables)
        return run

    def _write_files(self, tables: Mapping[str, pd.DataFrame]) -> None:
        write_text(self.store.folder / "config.yaml", self.config)
        for name, table in tables.items():
            write_csv(self.store.folder / f"{name}.csv", table)

    def _changes_nothing(self, record: Mapping[str, Any], holdings: Holdings, tables: Collection[str]) -> bool:
        """Whether the folder would read the same with this run's record as without it."""
        after = holdings.ledger
        before = Ledger(self.store.runs())
        return (
            bool(before.records)
            and not record.get("confirms")
            and record["study"] == before.records[-1]["study"]
            and set(tables) <= {name for earlier in before.records for name in earlier["tables"]}
            and before.records[-1]["format"] == FORMAT
            and (before.planned_fits, before.aside, before.metrics) == (after.planned_fits, after.aside, after.metrics)
        )

    def _announce_set_aside(self, holdings: Holdings) -> None:
        """Say how many fits stood until now and will not once this run begins."""
        if not len(holdings.aside):
            return
        earlier = Ledger(self.store.runs())
        reasons = [holdings.ledger.aside[place] for place in holdings.aside_places if place in earlier.slots]
        causes = {
            CODE_CHANGED: "Your code has changed",
            CORRECTED: "We have corrected a method",
            PAIRING_CHANGED: "Other settings are paired, which changes the seeds",
        }
        for reason, cause in causes.items():
            count = reasons.count(reason)
            if count:
                say(f"{cause}, so {counted(count, 'stored fit is', 'stored fits are')} set aside.")

    def _announce_work(self, tasks: Sequence[Task]) -> None:
        planned = sum(arm.replicates - arm.first for arm in self.plan.arms)
        to_measure = sum(len(task.stored) for task in tasks)
        to_run = _count_fits(tasks) - to_measure
        message = f"{self.details['study']}: {counted(to_run, 'fit')} to run"
        if to_run < planned:
            message += f", {planned - to_run:,} already in {self.store.folder}"
        if to_measure:
            message += f", {to_measure:,} of them to measure with new metrics"
        self.tell(message)


def _count_fits(tasks: Sequence[Task]) -> int:
    return sum(len(task.arms) for task in tasks)
