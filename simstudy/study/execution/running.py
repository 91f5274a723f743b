"""Running a plan into its folder, here or through a launcher."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.terminal import say
from simstudy._utils.threads import available_cores
from simstudy.errors import InputError, check_at_least, counted
from simstudy.io.files import write_csv, write_text
from simstudy.io.manifest import check_manifest
from simstudy.study.execution.budget import estimate_seconds, extend
from simstudy.study.execution.jobs import Jobs, write_jobs
from simstudy.study.execution.replicate import Task
from simstudy.study.execution.scheduling import execute, missing_tasks
from simstudy.study.planning.plan import Plan
from simstudy.study.storage.discarding import discard_unstarted
from simstudy.study.storage.ledger import CODE_CHANGED, CORRECTED, Ledger
from simstudy.study.storage.store import Store, Writer, claim_folder
from simstudy.study.storage.stored_results import Holdings, read_holdings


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

    def __post_init__(self) -> None:
        check_at_least(1, workers=self.workers, max_replicates=self.max_replicates, jobs_per_cell=self.jobs_per_cell)
        for name in ("time_limit", "target_mcse"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")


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

    def compute(self) -> bool:
        """Compute what the store lacks, and more until any `target_mcse` is met. Say whether all of it finished."""
        run, target = self, self.options.target_mcse
        while run._round():
            if not target:
                return True
            held = read_holdings(self.store, run.plan.record())
            arms, short = extend(run.plan.arms, held, target, self.options.max_replicates)
            if [arm.replicates for arm in arms] == [arm.replicates for arm in run.plan.arms]:
                if short:
                    say(f"{counted(short, 'cell')} reached max_replicates before target_mcse.")
                return True
            options = replace(self.options, retry_failed=False, recompute=False)
            run = replace(run, plan=replace(run.plan, arms=tuple(arms)), options=options)
        return False

    def estimate(self) -> tuple[str, list[str]]:
        """How long the rest will take, in a sentence, and the errors of the fits that were timed."""
        tasks, workers = self._survey()[2], self.options.workers or available_cores()
        seconds, errors = estimate_seconds(tasks, self.plan.code)
        fits, cells = sum(len(task.arms) for task in tasks), len({arm.cell.key for arm in self.plan.arms})
        shared = seconds / max(1, min(workers, len(tasks)))
        return (
            f"{self.details['study']}: {counted(fits, 'fit is', 'fits are')} left in {counted(cells, 'cell')}: about "
            f"{timedelta(seconds=round(seconds))} of one core, or {timedelta(seconds=round(shared))} on "
            f"{counted(workers, 'worker')}. Nothing was written."
        ), list(dict.fromkeys(errors))

    def _survey(self) -> tuple[dict[str, Any], Holdings, list[Task]]:
        """The record of this run, the store as it will be once that is written, and the work to do."""
        record = {**self.details, **self.plan.record()}
        held = read_holdings(self.store, record, results=bool(self.plan.metrics))
        if len(scenarios := {arm["scenario"] for arm in held.ledger.arms.values()}) > 1:
            raise InputError(
                f"one folder holds one scenario, and {self.store.folder} would get {' and '.join(sorted(scenarios))}. "
                "Give each its own out=."
            )
        if self.options.recompute:
            record["discards"] = [[*place, "recomputed"] for place in held.places(held.planned.values())]
            held = read_holdings(self.store, record)
        return record, held, missing_tasks(self.plan, held, self.options.retry_failed, self.options.time_limit)

    def _round(self) -> bool:
        claim_folder(self.store.folder)
        check_manifest(self.store.folder)
        record, held, tasks = self._survey()
        tables = self.tables()
        self._announce(held, tasks)
        pickled = {"pickle": self.store.add_pickle(self.pickled)} if self.pickled else {}
        run = self.store.add_record({**record, **pickled, "tables": list(tables)})
        write_text(self.store.folder / "config.yaml", self.config)
        for name, table in tables.items():
            write_csv(self.store.folder / f"{name}.csv", table)
        options, code = self.options, self.plan.code
        if tasks and options.launch:
            options.launch(write_jobs(tasks, code, self.store, run, options.jobs_per_cell, options.workers or 1))
            return not missing_tasks(self.plan, read_holdings(self.store, self.plan.record()))
        try:
            with stage("Fitting", sum(len(task.arms) for task in tasks)) as advance:
                execute(tasks, code, Writer(self.store, run), options.workers or available_cores(), advance)
        except InputError:
            discard_unstarted(self.store, run)
            raise
        return True

    def _announce(self, held: Holdings, tasks: Sequence[Task]) -> None:
        earlier = Ledger(self.store.runs())
        reasons = [held.ledger.aside[place] for place in held.aside_places if place in earlier.slots]
        for reason, cause in {CODE_CHANGED: "Your code has changed", CORRECTED: "We have corrected a method"}.items():
            if stale := reasons.count(reason):
                say(f"{cause}, so {counted(stale, 'stored fit is', 'stored fits are')} set aside.")
        measured = sum(len(task.stored) for task in tasks)
        planned, left = sum(arm.replicates for arm in self.plan.arms), sum(len(task.arms) for task in tasks) - measured
        self.tell(
            f"{self.details['study']}: {counted(left, 'fit')} to run"
            + f", {planned - left:,} already in {self.store.folder}" * (left < planned)
            + f", {measured:,} of them to measure with new metrics" * bool(measured)
        )
