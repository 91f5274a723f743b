"""`stress` from Python."""

from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from typing import Any

from simstudy._utils.terminal import say
from simstudy.errors import InputError
from simstudy.performance.counterexamples import MAX_FITS
from simstudy.stressing.finding import Finding, write_findings
from simstudy.stressing.fitting import BoxStudy
from simstudy.stressing.settings import HARD_CASES, box_axes, check_hard_cases, is_searched
from simstudy.study.api import Study
from simstudy.study.calls import Call
from simstudy.study.execution.executors import Executor
from simstudy.study.execution.running import Options
from simstudy.study.execution.workers import keeping_workers
from simstudy.study.planning.grid import grid_points


def stress(
    scenario: str | Callable[..., Any],
    method: Any,
    box: Mapping[str, Any] | None = None,
    max_fits: int = MAX_FITS,
    seed: int = 0,
    *,
    alpha: float = 0.1,
    offset: int = 1,
    workers: int | None = None,
    out: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Finding:
    """Search a range of settings for a case in which a method fails.

    A method fails if its FDR exceeds α, if its null statistics are not calibrated, or if it crashes. The search screens
    many cells (combinations of settings), and then tests the worst ones on fresh replicates. A valid method is refuted
    in at most 1% of searches. A search that finds nothing does not prove that the method is valid.

    Parameters
    ----------
    scenario : str or callable
        The name of a built-in scenario, or your own function, as in `run_study`.
    method : str, Method or callable
        One method, as in `run_study`. To name it yourself, give a mapping with one entry.
    box : mapping, optional
        The region to search. Each key is a setting of the scenario, or "method.NAME.OPTION". A tuple `(low, high)` is a
        range, a list gives the choices, and any other value is held fixed. A range is treated as integer or continuous
        as in `solve`. The default is a set of hard cases of the scenario `regression`.
    max_fits : int, default=3000
        The largest number of fits to run.
    seed, alpha, offset, workers, time_limit, executor, progress
        As in `run_study`.
    out : str or path, optional
        A folder for the study, `stress.csv` and a figure. A later call with the same folder resumes the search.

    Returns
    -------
    Finding
        Whether the method was refuted, the simplest settings at which it fails, and the evidence.

    Examples
    --------
    >>> import simstudy
    >>> def select_all(data, alpha, rng):
    ...     return list(range(data.n_variables))
    >>> box = {"sparsity": (0.0, 1.0)}
    >>> finding = simstudy.stress("regression", select_all, box, max_fits=500, workers=1, progress=False)
    >>> finding.refuted, finding.failure
    (True, 'fdr')
    """
    shared = {"seed": seed, "alpha": alpha, "offset": offset}
    if box is not None and (not isinstance(box, Mapping) or not all(isinstance(key, str) for key in box)):
        raise InputError(f"the box must map settings to ranges or choices, as in {{'n': (60, 500)}}, not {box!r:.60}")
    given = HARD_CASES if box is None else box
    searched = {setting: values for setting, values in given.items() if is_searched(values)}
    fixed = {setting: value for setting, value in given.items() if setting not in searched}

    def points_at(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        grid = [{setting: [value] for setting, value in (fixed | row).items()} for row in rows]
        return grid_points(scenario, method, grid, {**shared, "replicates": 1})

    default_point = points_at([{}])[0]
    if box is None:
        check_hard_cases(default_point)
    options = Options(workers=workers, time_limit=time_limit, executor=executor)
    call = Call("stress", scenario, given, {"max_fits": max_fits, **shared}, None, options, out)
    fitted = BoxStudy(box_axes(searched, default_point), points_at, call.run, say if progress else lambda _: None)
    with call.computing(progress), keeping_workers():
        search = fitted.search(max_fits)
    study = Study(call.store, call.scratch, call.plan)
    finding = Finding(fitted, search, study, fixed, partial(_rerun_call, scenario, method, shared))
    for note in [*write_findings([finding], study), *study.notes]:
        say(note)
    if progress:
        say(repr(finding))
    return finding


def _rerun_call(
    scenario: Any, method: Any, shared: Mapping[str, Any], settings: Mapping[str, Any], replicates: range
) -> str:
    grid = {setting: [value] if is_searched(value) else value for setting, value in settings.items()}
    keywords = {"first_replicate": replicates.start, "replicates": len(replicates), **shared}
    arguments = [_source(scenario, "scenario"), _source(method if isinstance(method, Mapping) else [method], "method")]
    arguments += [_source(grid, "value"), *(f"{key}={value!r}" for key, value in keywords.items())]
    return f"simstudy.run_study({', '.join(arguments)})"


def _source(value: Any, placeholder: str) -> str:
    """As it would be typed. A function goes by its name, and one that has none by the placeholder."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_source(each, placeholder)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(_source(each, placeholder) for each in value) + "]"
    if value is None or isinstance(value, str | int | float | tuple):
        return repr(value)
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else placeholder
