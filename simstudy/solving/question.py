"""What is asked of `solve`, and the searches that answer it for each cell and method, all in one store."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simstudy._utils.seeds import global_generators_kept
from simstudy._utils.signatures import is_whole_setting
from simstudy.data import Truth
from simstudy.errors import InputError, WorkerError, check_at_least, counted, listing, unknown
from simstudy.metrics import BUILT_IN, EFFECT, METRICS, PERFORMANCE, YIELDING, describe_metric, is_built_in
from simstudy.performance.scale import Scale
from simstudy.performance.search import LEAST_FITS, Answer, Search
from simstudy.study import configs
from simstudy.study.execution.running import Run
from simstudy.study.planning.plan import Cell, Plan, make_setups
from simstudy.study.results.values import MetricValues
from simstudy.study.storage.stored_study import read_study

Point: TypeAlias = Mapping[str, Any]
_NOT_SOLVABLE = ("replicates", "seed", "offset")


@dataclass(frozen=True)
class Question:
    """At which value of the `setting`, `between` two, does the mean of the `metric` reach the `target`?"""

    setting: str
    between: Any
    metric: str
    target: Any
    precision: Any
    max_fits: Any
    estimand: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.setting, str) or self.setting in _NOT_SOLVABLE:
            raise InputError(f"the setting must be the scenario's, a method's or alpha, not {self.setting!r}")
        check_range(self.setting, self.between)
        if not is_number(self.target):
            raise InputError(f"the target of {self.metric} must be a number, not {self.target!r}")
        if self.metric in METRICS and describe_metric(self.metric).share and not 0 < self.target < 1:
            raise InputError(f"the target of {self.metric} must lie strictly between 0 and 1, not {self.target}")
        if not is_number(self.precision) or not 0 < self.precision < 1:
            raise InputError(f"precision must lie strictly between 0 and 1, not {self.precision!r}")
        if not is_number(self.max_fits):
            raise InputError(f"max_fits must be a number, not {self.max_fits!r}")
        check_at_least(LEAST_FITS, max_fits=self.max_fits)


class Solved(NamedTuple):
    """One cell and method's search, with one `setup`'s identity. `fits` has the `setting`, `replicate` and `value` of each."""

    method: str
    setup: str
    scale: Scale
    answer: Answer
    fits: pd.DataFrame


def solve_each(
    question: Question,
    points_at: Callable[[float], Sequence[Point]],
    run_of: Callable[[list[Point]], Run],
    tell: Callable[[str], None],
) -> list[Solved]:
    """`points_at` gives the sweep at one value of the setting, with its points always in one order."""
    points_at = cache(points_at)
    low, high = (np.asarray(end).item() for end in question.between)
    first = points_at(low)
    ends = [run_of(list(points_at(end))).plan for end in (low, high)]  # refuses a bad end before anything runs
    _check_metric(question.metric, ends)
    _check_estimand(question, ends[0])
    scale = Scale(float(low), float(high), is_whole(question.setting, question.between, first[0]))
    searches = {
        (index, method): Search(scale, question.target, question.precision, question.max_fits)
        for index, point in enumerate(first)
        for method in point["method"]
    }
    solved = {}
    while searches:
        wanted = {}
        for (index, method), search in searches.items():
            for value, count in search.counts.items():
                point = points_at(value)[index]
                wanted[index, method, value] = {
                    **point,
                    "method": {method: point["method"][method]},
                    "replicates": count,
                }
        fits = _computed(question, wanted, run_of)
        for (index, method), search in list(searches.items()):
            searched = pd.concat([fits[index, method, value].assign(setting=value) for value in search.counts])
            usable = _usable(searched, question, method)
            search.step(*(usable[name].to_numpy(float) for name in ("setting", "replicate", "value")))
            if search.answer is not None:
                solved[index, method] = Solved(method, searched["setup"].iloc[0], scale, search.answer, searched)
                del searches[index, method]
        if searches:
            tell(f"Solving for {question.setting}: {counted(sum(map(len, fits.values())), 'fit')} so far.")
    return [solved[index, method] for index, point in enumerate(first) for method in point["method"]]


def _check_metric(metric: str, plans: Sequence[Plan]) -> None:
    """Refuse a name that no fit can have. Only a data set can tell whether it is one of the scenario's measures."""
    known = [*METRICS, *YIELDING, *(each.name for each in plans[0].metrics)]
    bare_name = metric.removeprefix(BUILT_IN).removeprefix(EFFECT)
    if is_built_in(metric) or metric in known or bare_name in YIELDING or metric.partition(".")[0] in known:
        return
    for cell in {setup.cell.key: setup.cell for plan in plans for setup in plan.setups}.values():
        truth = _first_truth(cell)
        if truth is None:
            return
        known += truth.measures if isinstance(truth, Truth) else []
        if metric in known:
            return
    raise unknown("metric", metric, dict.fromkeys(known))


def _check_estimand(question: Question, plan: Plan) -> None:
    """Refuse, before anything is fitted, an estimand that a scenario lacks, or the want of one."""
    if question.estimand is None and question.metric not in PERFORMANCE:
        return
    for cell in {setup.cell.target: setup.cell for setup in plan.setups}.values():
        truth = _first_truth(cell)
        if truth is not None:
            _chosen_estimand(question, [] if isinstance(truth, Truth) else list(truth))


def _first_truth(cell: Cell) -> Truth | Mapping[str, float] | None:
    """That of the first replicate, or None if the scenario fails. The fits will then say why."""
    try:
        with global_generators_kept():
            return cell.generate(0).truth
    except InputError:
        raise
    except Exception:
        return None


def _chosen_estimand(question: Question, names: Sequence[str]) -> str | None:
    if question.estimand is None and len(names) > 1:
        raise InputError(f"the scenario has the estimands {listing(names)}. Choose one, as in estimand={names[0]}")
    if question.estimand is None:
        return names[0] if names else None
    if not names:
        raise InputError(f"estimand={question.estimand} was given, but no fit of the scenario has an estimand")
    if question.estimand not in names:
        raise unknown("estimand", question.estimand, names)
    return question.estimand


def _computed(
    question: Question, wanted: Mapping[Any, Point], run_of: Callable[[list[Point]], Run]
) -> dict[Any, pd.DataFrame]:
    """For each point, the fits that it asks for, with their `value` of the metric."""
    run = replace(run_of(list(wanted.values())), tell=lambda _: None)
    if not run.compute():
        raise WorkerError("some jobs did not finish. Ask again to resume.")
    stored = read_study(run.store, run.plan.record())
    values = MetricValues(stored)
    metric = question.metric
    chosen = {}
    for name, point in wanted.items():
        (setup,) = make_setups([point])
        identity = stored.history.planned[setup.key]
        is_asked = (stored.fits["setup"] == identity) & stored.fits["replicate"].between(
            setup.first, setup.replicates - 1
        )
        fits = stored.fits[is_asked].sort_values("replicate")
        rows = fits.index.to_numpy()
        column: Any = math.nan
        if values.succeeded.any():  # or else nothing says what kind of study it is
            estimand = _chosen_estimand(
                question, [each for each in values.estimands if identity in values.estimands[each]]
            )
            metrics = values.contributions(rows, np.zeros(len(rows)), estimand)
            if metric not in metrics and metric.partition(".")[0] not in stored.history.metrics:
                raise unknown("metric", metric, metrics)
            column = metrics[metric].to_numpy() if metric in metrics else math.nan
        chosen[name] = fits.assign(value=column, error=stored.rows["error"].take(rows).to_pylist())
    return chosen


def _usable(fits: pd.DataFrame, question: Question, method: str) -> pd.DataFrame:
    usable = fits[fits["value"].abs() < math.inf]
    if usable["setting"].nunique() < 2:
        errors = fits["error"].dropna()
        cause = f"A fit failed: {errors.iloc[0].splitlines()[-1]}" if len(errors) else "It is undefined there."
        raise InputError(
            f"{method} has a value of {question.metric} at under two values of {question.setting}. {cause}"
        )
    return usable


def check_range(setting: str, between: Any) -> None:
    ends = list(between) if pd.api.types.is_list_like(between) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or not ends[0] < ends[1]:
        raise InputError(f"the range of {setting} must be two numbers, the lower first, not {between!r}")


def setting_owner(setting: str, point: Point) -> tuple[Mapping[str, Any], str]:
    """The config of the scenario or the method that has the setting, and its name there."""
    config, name = point["scenario"], setting.removeprefix("scenario.")
    for method, options in point["method"].items():
        if setting.startswith(f"method.{method}."):
            config, name = options, setting.removeprefix(f"method.{method}.")
    return config, name


def is_whole(setting: str, between: Any, point: Point) -> bool:
    """The setting's annotation or default tells; or else whether the range was given in whole numbers."""
    config, name = setting_owner(setting, point)
    declared = is_whole_setting(configs.target_of(config, setting), name)
    return all(not isinstance(end, float) for end in between) if declared is None else declared


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
