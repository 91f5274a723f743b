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
    """Find the value of a setting at which a metric reaches a target, such as the sample size for 80% power.

    The mean of the metric must increase or decrease with the setting. Most replicates are run near the answer.

    Parameters
    ----------
    scenario : str or callable
        The name of a built-in scenario, or your own function, as in `run_study`.
    method : str, Method or callable
        One method, as in `run_study`. To name it yourself, give a mapping with one entry.
    setting : str
        The setting to solve for: one of the scenario's settings, "alpha", or "method.NAME.OPTION".
    between : pair of float
        The range to search. If the setting has neither a type annotation nor a fractional default, it is treated as an
        integer when both ends are integers.
    grid : mapping, optional
        The values of other settings, one value for each. The rest keep their defaults.
    estimand : str, optional
        The estimand that the metric refers to, if the scenario has several.
    precision : float, default=0.1
        The desired half-width of the answer's confidence interval, as a proportion of the answer.
    max_fits : int, default=5000
        The largest number of fits to run.
    metrics, seed, alpha, offset, workers, time_limit, executor, progress
        As in `run_study`.
    out : str or path, optional
        A folder for the study, `solve.csv` and a figure. A later call with the same folder resumes the search.
    **target
        One metric and its target, as in `power=0.8`.

    Returns
    -------
    Solution
        The answer, its confidence interval, and the study on which they are based.

    Examples
    --------
    >>> import simstudy
    >>> solution = simstudy.solve("regression", "ols_bh", "n", between=(100, 1000), power=0.8, workers=1, progress=False)
    >>> solution.outcome, solution.low <= solution.value <= solution.high
    ('found', True)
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
