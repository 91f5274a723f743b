"""One replicate: draw the data, run each method on them, and measure the results."""

import json
import re
import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator, default_rng

from simstudy._utils.seeds import seed_globals
from simstudy._utils.sharing import Steps, sharing
from simstudy.data import Dataset, Result, Truth
from simstudy.errors import LONGEST_MESSAGE, InputError, shortened
from simstudy.methods import alkf, run
from simstudy.methods.knockoff.shared_fits import copy_fit
from simstudy.methods.protocol import Fit
from simstudy.metrics import METRICS, evaluate, sorted_q_values, true_shares
from simstudy.notes import caught_warnings
from simstudy.scenarios import synthetic
from simstudy.study.execution.clock import Board, Stopwatch
from simstudy.study.planning.plan import Arm, OwnMetric
from simstudy.study.planning.sample_checks import as_measure
from simstudy.study.storage import result_json
from simstudy.study.storage.store import MEASURES, RESULT, WARNINGS
from simstudy.study.storage.stored_results import Measure

Row: TypeAlias = dict[str, Any]

MOST_WARNINGS = 50  # that one fit keeps
MOST_TRACEBACK_LINES = 100
_MEMORY_ERROR = re.compile(r"^(\S*MemoryError\b|OSError: \[Errno 12\])", re.MULTILINE)
_SAME_METRIC_RTOL = 1e-9  # two values of a metric that are this close differ only by rounding


@dataclass(frozen=True)
class Task:
    """One replicate of some arms that share a cell, and so see the same data and knockoffs.

    An arm whose key is in `stored` has that row already, and lacks only some of the `metrics`.
    """

    arms: tuple[Arm, ...]
    replicate: int
    metrics: tuple[OwnMetric, ...] = ()
    stored: Mapping[str, Row] = field(default_factory=dict)
    time_limit: float | None = None


@dataclass(frozen=True)
class _Fit:
    """The fit of a method that has a filter, which serves every α and every filter."""

    fitted: Fit
    rng: Generator
    seconds: float
    warnings: list[str]


def by_cell(tasks: Iterable[Task]) -> list[list[Task]]:
    cells: dict[str, list[Task]] = {}
    for task in tasks:
        cells.setdefault(task.arms[0].cell.key, []).append(task)
    return list(cells.values())


def run_task(task: Task, board: Board | None = None) -> list[Row]:
    """One row for each arm. An exception becomes a failed row, except that a scenario's `InputError` stops the study."""
    try:
        with caught_warnings() as scenario_warnings:
            data, truth = task.arms[0].cell.generate(task.replicate)
    except InputError:
        raise
    except (Exception, SystemExit):
        return [failed_row(task, arm, error_text()) for arm in task.arms]
    clashing = {metric.name for metric in task.metrics} & set(truth.measures)
    if clashing:
        raise InputError(f"{min(clashing)} names both a metric and one of the scenario's measures. Rename either.")

    rows = []
    fits: dict[str, _Fit] = {}
    steps: Steps = {}
    sharers = Counter(arm.spec.fit for arm in task.arms)
    for index, arm in enumerate(task.arms):
        watch = Stopwatch(index, board)
        warnings = list(scenario_warnings)
        try:
            if arm.key in task.stored:
                row, result = _recall(task, arm, data, truth, watch)
            else:
                with sharing(None if arm.spec.is_users else steps, watch):  # a user's code may alter its data
                    shared_fits = fits if sharers[arm.spec.fit] > 1 else None
                    result = fit(arm, task.replicate, data, watch, warnings, shared_fits)
                if task.time_limit and watch.seconds > task.time_limit:
                    rows.append(failed_row(task, arm, overtime(task)))
                    continue
                row = _new_row(arm, data, result, truth, warnings)
                row |= {"replicate": task.replicate, "seconds": watch.seconds}
            if task.metrics:
                values = measure(task.metrics, arm, task.replicate, (data, result, truth), warnings)
                row[MEASURES] = json.dumps(values)
        except (Exception, SystemExit):
            row = failed_row(task, arm, error_text())
        row[WARNINGS] = "\n".join(map(shortened, list(dict.fromkeys(warnings))[:MOST_WARNINGS]))
        rows.append(row)
    return rows


def fit(
    arm: Arm, replicate: int, data: Dataset, watch: Stopwatch, warnings: list[str], fits: dict[str, _Fit] | None
) -> Result:
    """The arm's result. What it warns of is added to `warnings`, and a fit that other arms will share to `fits`.

    A user's code gets copies, so it can change nothing shared.
    """
    spec = arm.spec
    method = spec.method
    shared = None if fits is None else fits.get(spec.fit)
    if shared is None:
        sample = deepcopy(data) if spec.is_users else data
        with caught_warnings():  # those of a start would fall on whichever replicate came first
            method.prepare()
        rng = arm.cell.stream(replicate, spec.seed_name)
        if not method.has_filter:
            with caught_warnings(warnings):
                with watch.running():
                    fitted = method.fit(sample, rng)
                    result = fitted.result(arm.alpha, rng)
                return fitted.with_effects(result)
        with caught_warnings() as fit_warnings, watch.running():
            fitted = method.fit(sample, rng)
        shared = _Fit(fitted, rng, watch.seconds, fit_warnings)
    rng = shared.rng
    if fits is not None:
        fits[spec.fit] = shared
        rng = deepcopy(rng)
    watch.seconds = shared.seconds
    warnings += shared.warnings
    seed_globals(arm.cell.seed_key, replicate, spec.seed_name, "filter")
    with caught_warnings(warnings), watch.running():
        return copy_fit(shared.fitted, method, data).result(arm.alpha, rng)


def measure(
    metrics: Iterable[OwnMetric],
    arm: Arm,
    replicate: int,
    arguments: tuple[Dataset, Result, Truth],
    warnings: list[str],
) -> dict[str, Measure]:
    """Each metric's value by its key. One that raises has the error's text instead, and costs no other number."""
    values: dict[str, Measure] = {}
    for metric in metrics:
        seed_globals(arm.cell.seed_key, replicate, "metric", metric.name)
        try:
            with caught_warnings(warnings):
                values[metric.key] = as_measure(metric.compute(*deepcopy(arguments)))
        except (Exception, SystemExit) as error:
            values[metric.key] = shortened(f"{type(error).__name__}: {error}")
    return values


def failed_row(task: Task, arm: Arm, cause: str) -> Row:
    """A fit that is stored already stays, and only its new metrics fail."""
    if arm.key in task.stored:
        last_line = cause.strip().splitlines()[-1]
        errors = {metric.key: last_line for metric in task.metrics}
        return _measured_row(task, arm) | {MEASURES: json.dumps(errors)}
    return {"arm": arm.key, "replicate": task.replicate, "status": "failed", "error": cause.strip()}


def error_text() -> str:
    """The traceback of the error that is being handled, cut to a length that can be read."""
    message = str(sys.exception())
    lines = traceback.format_exc().replace(message, shortened(message)).splitlines()
    if len(lines) > MOST_TRACEBACK_LINES:
        half = MOST_TRACEBACK_LINES // 2
        lines = [*lines[:half], f"[{len(lines) - 2 * half:,} lines cut]", *lines[-half:]]
    return "\n".join(shortened(line, 2 * LONGEST_MESSAGE) for line in lines)


def ran_out_of_memory(row: Row) -> bool:
    return bool(_MEMORY_ERROR.search(row.get("error", "")))


def overtime(task: Task) -> str:
    return f"The fit passed its time limit of {task.time_limit:g} s."


def disagreements(fresh: Mapping[str, float], stored: Mapping[str, Any]) -> list[str]:
    """The metrics on which a new fit differs from its stored row."""
    shared = [name for name in fresh if stored.get(name) is not None]
    return [
        name for name in shared if not np.isclose(fresh[name], stored[name], rtol=_SAME_METRIC_RTOL, equal_nan=True)
    ]


def load_kernels() -> None:
    """Run a tiny problem, which shows that this installation can fit at all."""
    rng = default_rng(0)
    data, _ = synthetic(rng, n=40, variables=2, binary_covariates=2)
    binary_data = replace(data, y=(data.y > data.y.mean()).astype(float), family="logistic")
    for sample in (data, binary_data):
        run(alkf(max_splits=0), sample, 0.1, rng)


def _new_row(arm: Arm, data: Dataset, result: Result, truth: Truth, warnings: list[str]) -> Row:
    shares = true_shares(data, result, truth)
    row = {"arm": arm.key, "status": "ok", **evaluate(data, result, truth, shares)}
    row[RESULT] = result_json.encode(result, data, shares)
    if result.selection_only or np.isnan(result.q_values).any():
        return row
    if (result.rejected != (result.q_values <= arm.alpha)).any():
        warnings.append("the discoveries are not those whose q-values are at most α, so there is no curve against α")
        return row
    return row | sorted_q_values(data, result, truth, shares)


def _recall(task: Task, arm: Arm, data: Dataset, truth: Truth, watch: Stopwatch) -> tuple[Row, Result]:
    """The stored result. Format 1 kept none, so its fit is repeated, and must give the stored metrics."""
    stored = task.stored[arm.key]
    if stored[RESULT] is not None:
        return _measured_row(task, arm), result_json.decode(stored[RESULT], data)
    result = fit(arm, task.replicate, data, watch, [], None)
    if disagreements(evaluate(data, result, truth), {name: stored.get(name) for name in METRICS}):
        raise ValueError("this fit was stored without its discoveries, and now gives other results; recompute it")
    return _measured_row(task, arm), result


def _measured_row(task: Task, arm: Arm) -> Row:
    """A row that names a stored fit, to add metrics to it."""
    stored = task.stored[arm.key]
    return {"run": stored["run"], "arm": stored["arm"], "replicate": stored["replicate"], "status": "measured"}
