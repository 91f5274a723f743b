"""`solve` from Python."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from simstudy._utils.terminal import say
from simstudy.errors import InputError, listing
from simstudy.performance.search import MAX_FITS, PRECISION
from simstudy.solving.question import Question, solve_each
from simstudy.solving.solution import Solution, solutions
from simstudy.study.api import finished_study
from simstudy.study.calls import Call
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.running import Options
from simstudy.study.planning.design import design_rows
from simstudy.study.planning.grid import grid_points


def solve(
    scenario: str | Callable[..., Any],
    method: Any,
    setting: str,
    *,
    between: tuple[float, float],
    grid: Mapping[str, Any] | None = None,
    estimand: str | None = None,
    precision: float = PRECISION,
    max_fits: int = MAX_FITS,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    seed: int = 0,
    alpha: float = 0.1,
    offset: int = 1,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **target: float,
) -> Solution:
    """Find the value of a setting at which a metric's mean reaches a target, such as the n for a power of 0.8.

    The metric must rise or fall with the setting. Most replicates are spent near the answer.

    Parameters
    ----------
    scenario : str or callable
        As for `run_study`.
    method : str, Method or callable
        One method, or a mapping from your own name to it.
    setting : str
        One of the scenario's, "alpha", or "method.NAME.OPTION".
    between : pair of float
        The range to search. A setting with neither an annotation nor a fractional default is whole if both ends are.
    grid : mapping, optional
        One value for each other setting that is not to have its default.
    estimand : str, optional
        The one that the metric is about, if the scenario has several.
    precision : float, default=0.1
        The half-width of the interval to aim for, as a share of the answer.
    max_fits : int, default=5000
        The most fits to spend.
    metrics, seed, alpha, offset, workers, out, time_limit, executor, progress
        As for `run_study`. With `out` it resumes, and writes solve.csv and a figure there too.
    **target
        The metric and its target, as in `power=0.8`.

    Returns
    -------
    Solution
        The `value`, its interval from `low` to `high`, the `study` behind them, and a `plot`.
    """
    if len(target) != 1:
        given = f"; not {listing(target)}" if target else ""
        raise InputError(f"give one metric with its target, as in power=0.8{given}")
    ((metric, level),) = target.items()
    question = Question(setting, between, metric, level, precision, max_fits, estimand)
    rows = design_rows({} if grid is None else grid)
    if any(key.removeprefix("scenario.") == setting.removeprefix("scenario.") for row in rows for key in row):
        raise InputError(f"{setting} is to be solved for, so it cannot be in the grid")
    shared = {"seed": seed, "alpha": alpha, "offset": offset}

    def points_at(value: float) -> list[dict[str, Any]]:
        points = grid_points(scenario, method, [{**row, setting: value} for row in rows], {**shared, "replicates": 1})
        if len(points) > 1 or len(points[0]["method"]) > 1:
            raise InputError("solve takes one scenario, one method, and one value of each other setting")
        return points

    keywords = {"setting": setting, "between": list(between), **target, **shared}
    if estimand is not None:
        keywords["estimand"] = estimand
    options = Options(workers=workers, time_limit=time_limit, executor=executor)
    call = Call("solve", scenario, {} if grid is None else grid, keywords, metrics, options, out)
    with call.computing(progress):
        solved = solve_each(question, points_at, call.run, say if progress else lambda _: None)
    (solution,) = solutions(question, solved, finished_study(call))
    if progress or solution.outcome != "found" or not solved[0].answer.is_monotone:
        say(repr(solution))
    return solution
