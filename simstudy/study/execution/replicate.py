"""One replicate: draw the data, run each method on them, and measure the results."""

import re
import sys
import traceback
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator, default_rng

from simstudy import estimands
from simstudy._utils.seeds import seed_globals
from simstudy._utils.sharing import Steps, sharing
from simstudy.data import Dataset, Result, Truth
from simstudy.errors import LONGEST_MESSAGE, InputError, UnsuitableData, shortened
from simstudy.methods import alkf, run
from simstudy.methods.knockoff.shared_fits import copy_fit
from simstudy.methods.protocol import Fit
from simstudy.methods.returned_values import as_result
from simstudy.metrics import METRICS, TIMES, evaluate, sorted_q_values, true_shares
from simstudy.notes import caught_warnings
from simstudy.performance.calibration import null_counts
from simstudy.samples import Sample, as_measure, copied
from simstudy.scenarios import synthetic
from simstudy.study.execution.clock import Board, Stopwatch
from simstudy.study.planning.plan import OwnMetric, Setup
from simstudy.study.storage import result_json
from simstudy.study.storage.records import SCENARIO_FAILED, FitRecord, Measure

Answer: TypeAlias = Result | dict[str, estimands.Estimate]

MOST_WARNINGS = 50  # that one fit keeps
MOST_TRACEBACK_LINES = 100
_MEMORY_ERROR = re.compile(r"^(\S*MemoryError\b|OSError: \[Errno 12\])", re.MULTILINE)
_SAME_METRIC_RTOL = 1e-9  # two values of a metric that are this close differ only by rounding


@dataclass(slots=True)
class Task:
    """One replicate of some setups that share a cell, and so see the same data and knockoffs.

    A setup whose key is in `stored` has that fit already, and lacks only some of the `metrics`.
    """

    setups: tuple[Setup, ...]
    replicate: int
    metrics: tuple[OwnMetric, ...] = ()
    stored: Mapping[str, FitRecord] = field(default_factory=dict)
    time_limit: float | None = None


@dataclass(frozen=True)
class _Fit:
    """The fit of a method that has a filter, which serves every α and every filter."""

    fitted: Fit
    rng: Generator
    times: tuple[float, float]
    warnings: list[str]


def by_cell(tasks: Iterable[Task]) -> list[list[Task]]:
    cells: dict[str, list[Task]] = {}
    for task in tasks:
        cells.setdefault(task.setups[0].cell.key, []).append(task)
    return list(cells.values())


def run_task(task: Task, board: Board | None = None) -> list[FitRecord]:
    """A record for each setup. An exception becomes a failed fit, unless it shows that the study cannot work at all."""
    try:
        with caught_warnings() as scenario_warnings:
            sample = task.setups[0].cell.generate(task.replicate)
    except InputError:
        raise
    except (Exception, SystemExit):
        return [failed_fit(task, setup, f"{SCENARIO_FAILED}\n{error_text()}") for setup in task.setups]
    measures = sample.truth.measures if isinstance(sample.truth, Truth) else {}
    if clashing := [metric.name for metric in task.metrics if metric.name in measures]:
        raise InputError(f"{min(clashing)} names both a metric and one of the scenario's measures. Rename either.")

    records = []
    fits: dict[str, _Fit] = {}
    steps: Steps = {}
    kinds_of_fit = [setup.spec.fit for setup in task.setups]
    for index, setup in enumerate(task.setups):
        watch = Stopwatch(index, board, setup.spec.has_scripts)
        warnings = list(scenario_warnings)
        try:
            if setup.key in task.stored:
                record, answer = _measured(task, setup), _recalled(task, setup, sample, watch)
            else:
                with sharing(None if setup.spec.is_users else steps, watch):  # a user's code may alter its data
                    shared_fits = fits if kinds_of_fit.count(setup.spec.fit) > 1 else None
                    answer = fit(setup, task.replicate, sample, watch, warnings, shared_fits)
                if task.time_limit and watch.seconds > task.time_limit:
                    records.append(failed_fit(task, setup, overtime(task)))
                    continue
                record = new_record(setup, task.replicate, sample, answer, warnings)
                record.metrics.update(zip(TIMES, (watch.seconds, watch.cpu_seconds), strict=True))
            if task.metrics:
                arguments = sample.data, answer, sample.truth
                record.measures = measure(task.metrics, setup, task.replicate, arguments, warnings)
        except UnsuitableData as error:
            raise InputError(f"method {setup.spec.name}: {error}") from error
        except (Exception, SystemExit):
            record = failed_fit(task, setup, error_text())
        record.warnings = "\n".join(map(shortened, list(dict.fromkeys(warnings))[:MOST_WARNINGS])) if warnings else ""
        records.append(record)
    return records


def fit(
    setup: Setup, replicate: int, sample: Sample, watch: Stopwatch, warnings: list[str], fits: dict[str, _Fit] | None
) -> Answer:
    """The setup's result or estimates. What it warns of is added to `warnings`, and a fit that others will share to `fits`.

    A user's code gets copies, so it can change nothing shared.
    """
    spec = setup.spec
    method = spec.method
    shared = None if fits is None else fits.get(spec.fit)
    if shared is None:
        data = copied(sample.data) if spec.is_users else sample.data
        if spec.has_scripts:
            with caught_warnings():  # those of a start would fall on whichever replicate came first
                method.prepare()
        rng = setup.cell.stream(replicate, spec.seed_name)
        if function := method.plain_function():
            with caught_warnings(warnings):
                with watch:
                    returned = function(data, setup.alpha, rng)
                if isinstance(sample.truth, Truth):
                    return as_result(returned, sample.context, setup.alpha)
                return estimands.as_estimates(returned, sample.truth)
        if not isinstance(data, Dataset) or not isinstance(sample.truth, Truth):
            raise UnsuitableData("it tests the variables of a Dataset, so the scenario must return (Dataset, Truth)")
        if not method.has_filter:
            with caught_warnings(warnings):
                with watch:
                    fitted = method.fit(data, rng)
                    result = fitted.result(setup.alpha, rng)
                return fitted.with_effects(result)
        with caught_warnings() as fit_warnings, watch:
            fitted = method.fit(data, rng)
        shared = _Fit(fitted, rng, (watch.seconds, watch.cpu_seconds), fit_warnings)
    rng = shared.rng
    if fits is not None:
        fits[spec.fit] = shared
        rng = deepcopy(rng)
    watch.seconds, watch.cpu_seconds = shared.times
    warnings += shared.warnings
    seed_globals(setup.cell.seed_key, replicate, spec.seed_name, "filter")
    with caught_warnings(warnings), watch:
        return copy_fit(shared.fitted, method, sample.data).result(setup.alpha, rng)


def measure(
    metrics: Iterable[OwnMetric], setup: Setup, replicate: int, arguments: tuple[Any, Answer, Any], warnings: list[str]
) -> dict[str, Measure]:
    """Each metric's value by its key. One that raises has the error's text instead, and costs no other number."""
    values: dict[str, Measure] = {}
    for metric in metrics:
        seed_globals(setup.cell.seed_key, replicate, "metric", metric.name)
        try:
            with caught_warnings(warnings):
                values[metric.key] = as_measure(metric.compute(*copied(arguments)))
        except (Exception, SystemExit) as error:
            values[metric.key] = shortened(f"{type(error).__name__}: {error}")
    return values


def failed_fit(task: Task, setup: Setup, cause: str) -> FitRecord:
    """A fit that is stored already stays, and only its new metrics fail."""
    if setup.key in task.stored:
        last_line = cause.strip().splitlines()[-1]
        return replace(_measured(task, setup), measures={metric.key: last_line for metric in task.metrics})
    return FitRecord(setup.key, task.replicate, "failed", error=cause.strip())


def error_text() -> str:
    """The traceback of the error that is being handled, cut to a length that can be read."""
    message = str(sys.exception())
    lines = traceback.format_exc().replace(message, shortened(message)).splitlines()
    if len(lines) > MOST_TRACEBACK_LINES:
        half = MOST_TRACEBACK_LINES // 2
        lines = [*lines[:half], f"[{len(lines) - 2 * half:,} lines cut]", *lines[-half:]]
    return "\n".join(shortened(line, 2 * LONGEST_MESSAGE) for line in lines)


def ran_out_of_memory(record: FitRecord) -> bool:
    return bool(record.error and _MEMORY_ERROR.search(record.error))


def overtime(task: Task) -> str:
    return f"The fit passed its time limit of {task.time_limit:g} s."


def disagreements(fresh: Mapping[str, float], stored: Mapping[str, float]) -> list[str]:
    """The metrics on which a new fit differs from the stored one."""
    shared = [name for name in fresh if name in stored and name not in TIMES]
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


def new_record(setup: Setup, replicate: int, sample: Sample, answer: Answer, warnings: list[str]) -> FitRecord:
    record = FitRecord(setup.key, replicate, "ok", data=sample.checksum)
    truth, context = sample.truth, sample.context
    if not isinstance(answer, Result) or not isinstance(truth, Truth):
        record.metrics = estimands.as_columns(answer, truth)  # type: ignore[arg-type]
        record.nulls = []
        return record
    shares = true_shares(context, answer, truth)
    record.metrics = evaluate(context, answer, truth, shares)
    record.nulls = null_counts(answer, truth, shares)
    record.result = result_json.encode(answer, context, sample.outcome, shares)
    if answer.selection_only or np.count_nonzero(np.isnan(answer.q_values)):
        return record
    if np.count_nonzero(answer.rejected != (answer.q_values <= setup.alpha)):
        warnings.append("the discoveries are not those whose q-values are at most α, so there is no curve against α")
        return record
    record.q_values = sorted_q_values(context, answer, truth, shares)
    return record


def _recalled(task: Task, setup: Setup, sample: Sample, watch: Stopwatch) -> Answer:
    """The stored result or estimates. A fit that was stored without them is repeated, and must give the stored metrics."""
    stored = task.stored[setup.key]
    if not isinstance(sample.truth, Truth):
        return estimands.from_columns(stored.metrics, sample.truth)
    if stored.result is not None:
        return result_json.decode(stored.result, sample.outcome)
    answer = fit(setup, task.replicate, sample, watch, [], None)
    if METRICS.keys() & disagreements(new_record(setup, task.replicate, sample, answer, []).metrics, stored.metrics):
        raise ValueError("this fit was stored without its discoveries, and now gives other results; recompute it")
    return answer


def _measured(task: Task, setup: Setup) -> FitRecord:
    """A record that names a stored fit, to add metrics to it."""
    stored = task.stored[setup.key]
    return FitRecord(stored.key, stored.replicate, "measured", stored.run)
