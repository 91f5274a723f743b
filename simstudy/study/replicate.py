"""One replicate: draw the data, run each method on them, and measure the results."""

import pickle
import time
import traceback
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from numpy.random import default_rng

from simstudy.errors import InputError
from simstudy.methods import alkf, compute_statistics, run
from simstudy.metrics import evaluate, sorted_q_values
from simstudy.scenarios import synthetic
from simstudy.study.plan import Arm

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """One replicate of some arms that share a cell, and so see the same data and knockoffs."""

    arms: tuple[Arm, ...]
    replicate: int


def by_cell(tasks: Iterable[Task]) -> list[list[Task]]:
    cells: dict[str, list[Task]] = {}
    for task in tasks:
        cells.setdefault(task.arms[0].cell.key, []).append(task)
    return list(cells.values())


def run_task(task: Task) -> list[Row]:
    """One row for each arm. An exception becomes a failed row, except that bad settings stop the study."""
    try:
        data, truth = task.arms[0].cell.generate(task.replicate)
    except InputError:
        raise
    except Exception:
        return [failed_row(arm, task.replicate, traceback.format_exc()) for arm in task.arms]
    rows, fitted = [], {}
    for arm in task.arms:
        try:
            # Arms that differ only in α or in their filter share one fit.
            fit = arm.name, pickle.dumps((arm.method.learn, arm.method.score, arm.method.sees))
            if fit not in fitted:
                rng, start = arm.cell.stream(task.replicate, arm.name), time.perf_counter()
                fitted[fit] = compute_statistics(arm.method, data, rng), rng, time.perf_counter() - start
            (partition, statistics), rng, seconds = fitted[fit]
            result = arm.method.select(partition, statistics, arm.alpha, deepcopy(rng))
            metrics = {**evaluate(data, result, truth), **sorted_q_values(data, result, truth)}
            rows.append({"arm": arm.key, "replicate": task.replicate, "status": "ok", **metrics, "seconds": seconds})
        except Exception:
            rows.append(failed_row(arm, task.replicate, traceback.format_exc()))
    return rows


def failed_row(arm: Arm, replicate: int, cause: str) -> Row:
    return {"arm": arm.key, "replicate": replicate, "status": "failed", "error": cause.strip()}


def load_kernels() -> None:
    """Run a tiny problem, so that no method's `seconds` includes compiling or loading the common kernels."""
    rng = default_rng(0)
    data, _ = synthetic(rng, n=40, variables=2, binary_covariates=2)
    for sample in (data, replace(data, y=(data.y > data.y.mean()) * 1.0, family="logistic")):
        run(alkf(max_splits=0), sample, 0.1, rng)
