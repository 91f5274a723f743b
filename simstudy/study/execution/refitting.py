"""Computing some stored fits again, to see whether they still come out as they did.

Another kind of processor rounds differently, and an iterative solver magnifies that: it stops a step sooner, or now and
then picks another penalty. No one tolerance separates this from a small change to a method. So the statistics are held
to a tight tolerance, unless the store says that another kind of processor computed them.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy._utils.processor import processor
from simstudy._utils.progress import stage
from simstudy._utils.seeds import stream
from simstudy.errors import InputError
from simstudy.metrics import OURS, TIMES
from simstudy.report.tidy_tables import choose
from simstudy.study.execution.rebuilding import by_project, likely_cause, rebuilt
from simstudy.study.execution.replicate import Task, disagreements
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import OwnMetric, Plan, Setup
from simstudy.study.storage import result_json
from simstudy.study.storage.columns import key_table, settings_table
from simstudy.study.storage.records import Batch, FitRecord
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.user_code.used_files import Dependency

SPOT_FITS = 8  # of each method in a spot check, at least
SPOT_SHARE = 0.02  # of its fits, at least
# Of the largest statistic, in the median fit of a method. Without fused multiply-add the built-in methods reach 0.002.
OTHER_PROCESSORS_CHANGE = 0.01
_MOVED_BY_ROUNDING = {result_json.OTHER_STATISTICS, OURS + "bias", OURS + "rmse", OURS + "interval_width"}


@dataclass(frozen=True)
class Refit:
    """A stored fit against a new one: what `differences` there are in the fit, and which of the user's `metrics` differ.

    A fit with no differences `is_identical`, or else equal up to rounding.
    """

    setup: str
    method: str
    replicate: int
    differences: list[str]
    metrics: list[str]
    is_identical: bool


def sample(stored: StoredStudy, batches: Sequence[Batch], count: int, rng: Generator) -> list[int]:
    """The positions of at least `count` successful fits of these batches, or all; and of at least one of each batch.

    Each batch gives its share, rounded up, so a change is missed no more often than by a simple random sample.
    """
    is_ok = (stored.fits["status"] == "ok").to_numpy()
    groups = [rows[is_ok[rows]] for rows in (stored.batch_rows[batch] for batch in batches)]
    share = min(count / max(sum(map(len, groups)), 1), 1)
    return [int(row) for rows in groups for row in rng.permutation(rows)[: math.ceil(share * len(rows))]]


def spot_count(stored: StoredStudy, batches: Sequence[Batch]) -> int:
    return max(SPOT_FITS, math.ceil(SPOT_SHARE * sum(len(stored.batch_rows[batch]) for batch in batches)))


def by_method(stored: StoredStudy, batches: Collection[Batch]) -> dict[str, list[Batch]]:
    groups: dict[str, list[Batch]] = {}
    for batch in batches:
        groups.setdefault(stored.history.batches[batch].method, []).append(batch)
    return groups


def refit(
    stored: StoredStudy,
    positions: Sequence[int],
    setups: Mapping[str, Setup],
    plan: Plan,
    workers: int,
    used: list[Dependency],
    only_measured: Collection[int] = (),
    time_limit: float | None = None,
) -> list[Refit]:
    """The fits at these positions again, with the plan's metrics. Nothing is stored. `stored` was read with its results."""
    expected: dict[tuple[str, int], tuple[str, FitRecord]] = {}
    tasks: dict[tuple[str, int], Task] = {}
    for position, before in zip(positions, stored.records(positions), strict=True):
        identity = stored.fits["setup"].iat[position]
        setup = setups[identity]
        task = tasks.get((setup.cell.key, before.replicate), Task((), before.replicate))
        kept = {**task.stored, setup.key: before} if position in only_measured else task.stored
        tasks[setup.cell.key, before.replicate] = Task(
            (*task.setups, setup), task.replicate, plan.metrics, kept, time_limit
        )
        expected[before.key if setup.key in kept else setup.key, before.replicate] = identity, before

    refits: list[Refit] = []
    changes: dict[str, dict[int, float]] = {}  # by method and place in `refits`, of the fits that rounding may explain
    arrivals = run_tasks(tasks.values(), workers, plan.code, used)
    with stage("Refitting", len(positions)) as advance, closing(arrivals):
        for fits in arrivals:
            advance(len(fits))
            for now in fits:
                identity, before = expected[now.key, now.replicate]
                metrics = _differing_metrics(now, before, plan.metrics)
                method, differences = setups[identity].spec.name, _differences(now, before)
                may_be_rounding = set(differences) <= _MOVED_BY_ROUNDING and is_from_another_processor(
                    stored, before.run
                )
                if may_be_rounding and now.result and before.result:
                    changes.setdefault(method, {})[len(refits)] = result_json.largest_change(now.result, before.result)
                is_identical = not differences and _is_identical(now, before)
                refits.append(Refit(identity, method, now.replicate, differences, metrics, is_identical))
    for of_method in changes.values():
        if median_low(of_method.values()) <= OTHER_PROCESSORS_CHANGE:
            for place in of_method:
                refits[place] = replace(refits[place], differences=[])
    return refits


def is_from_another_processor(stored: StoredStudy, run: str | None) -> bool:
    """Whether the store says that some of this run's fits were computed on another kind of processor."""
    return any(other != processor() for other in stored.processors.get(run or "", ()))


def verify(stored: StoredStudy, where: Mapping[str, Any], count: int | None, workers: int) -> tuple[list[Refit], str]:
    """`count` refits of each setup that `where` picks, or a few; and the likely cause of any difference."""
    history = stored.history
    chosen = choose(settings_table(history.setups), where).index
    refits: list[Refit] = []
    causes = []
    rng = stream("verify")
    for batches in by_project(history, [batch for batch in history.batches_of(chosen) if batch in stored.batch_rows]):
        groups = list(by_method(stored, batches).values())
        if count:
            groups = [[batch for batch in batches if history.standing[batch] == setup] for setup in chosen]
        positions = [row for group in groups for row in sample(stored, group, count or spot_count(stored, group), rng)]
        with rebuilt(stored, batches) as (plan, setups):
            refits += refit(stored, positions, setups, plan, workers, [])
        causes.append(likely_cause(stored, batches, plan))
        if any(is_from_another_processor(stored, batch.run) for batch in batches):
            causes.append("They were stored on another kind of processor, whose rounding can change a few discoveries.")
    if not refits:
        raise InputError(f"{stored.store.folder} holds no successful fit to verify")
    return refits, " ".join(dict.fromkeys(causes))


def difference_table(stored: StoredStudy, refits: Sequence[Refit]) -> pd.DataFrame:
    differing = sorted((each for each in refits if each.differences), key=lambda each: (each.setup, each.replicate))
    table = key_table(stored.history.setups).dropna(axis=1, how="all").loc[[each.setup for each in differing]]
    replicates = np.array([each.replicate for each in differing], dtype=int)
    return table.assign(replicate=replicates, differs=[each.differences[0] for each in differing])


def _differences(now: FitRecord, before: FitRecord) -> list[str]:
    if now.status == "measured" or now.status == before.status == "failed":
        return []
    if now.status != before.status:
        return [f"it fails now ({now.error.splitlines()[-1]})" if now.error else "it no longer fails"]
    in_results = result_json.differences(now.result, before.result) if now.result and before.result else []
    return [*in_results, *disagreements(now.metrics, before.metrics)]


def _is_identical(now: FitRecord, before: FitRecord) -> bool:
    if now.result and before.result and result_json.differences(now.result, before.result, rounding=False):
        return False
    shared = [name for name in now.metrics if name in before.metrics and name not in TIMES]
    new, old = ([fit.metrics[name] for name in shared] for fit in (now, before))
    return np.array_equal(new, old, equal_nan=True)


def _differing_metrics(now: FitRecord, before: FitRecord, metrics: Sequence[OwnMetric]) -> list[str]:
    differing = []
    for metric in metrics:
        new, old = now.measures.get(metric.key), before.measures.get(metric.key)
        if isinstance(new, float) and isinstance(old, float):
            differing += disagreements({metric.name: new}, {metric.name: old})
        elif isinstance(new, dict) and isinstance(old, dict):
            differing += [metric.name] if new.keys() != old.keys() or disagreements(new, old) else []
        elif new is not None and old is not None and type(new) is not type(old):  # one is the text of an error
            differing.append(metric.name)
    return differing
