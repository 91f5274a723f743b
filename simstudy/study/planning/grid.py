"""From the arguments of `run_study` to the points of a sweep, which are those that the command line composes."""

import itertools
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import pandas as pd

from simstudy import scenarios
from simstudy._utils.signatures import check_settings, signature
from simstudy.errors import InputError, unknown
from simstudy.methods.catalogue import METHODS, is_built_in
from simstudy.methods.protocol import Procedure
from simstudy.report.tidy_tables import as_list
from simstudy.study import configs
from simstudy.study.planning.design import combinations, design_rows, is_for_others
from simstudy.user_code.digests import is_ours

SCENARIOS = ("synthetic", "genetic", "blood", "transfer", "plasmode", "regression")
# The command line's studies of the scenario `genetic`, and the setting that each one sweeps.
_GENETIC_STUDIES = {"genetic_amplitude": "amplitude", "genetic_proportion": "prop_global"}
_PARTS = ("learn", "score", "select", "sees")


def _shared(*, replicates: int, seed: int, alpha: float, offset: int, first_replicate: int) -> None:
    """The types of the settings that are the study's own."""


def grid_points(
    scenario: Any, methods: Any, grid: Any, shared: Mapping[str, Any], paired: Any = ()
) -> list[dict[str, Any]]:
    """A point for each scenario and each combination of the values in `shared` and in a row of `grid`."""
    rows = design_rows(grid)
    keys = {key for row in rows for key in row}
    method_configs = _method_configs(methods, keys)
    starts = _scenario_points(scenario, keys)
    functions = [start["scenario"]["_target_"] for start in starts]
    parameters = {name for function in functions for name in signature(function).parameters}
    ambiguous = shared.keys() & keys & parameters
    if ambiguous:
        key = min(ambiguous)
        raise InputError(
            f"{key} is a setting of both the study and the scenario. Write scenario.{key}, or pass {key}=."
        )

    points = []
    for start, chosen in itertools.product(starts, combinations([{**shared, **row} for row in rows])):
        point = check_settings(_shared, {key: chosen[key] for key in shared}, "")
        point |= {**start, "scenario": dict(start["scenario"]), "method": dict(method_configs), "from_python": True}
        if as_list(paired):
            point["paired"] = as_list(paired)
        for key, value in chosen.items():
            is_elsewhere = is_for_others(key.removeprefix("scenario."), start["scenario"]["_target_"], functions)
            if key not in shared and (key.startswith("method.") or not is_elsewhere):
                _assign(point, key, value)
        points.append(point)
    return points


def _scenario_points(given: Any, keys: Collection[str]) -> list[dict[str, Any]]:
    """For each scenario, the part of a point that says which it is."""
    if not isinstance(given, Mapping | list | tuple):
        return [{"scenario": _scenario_config(given, keys)}]
    named = {name: _scenario_config(scenario, keys) for name, scenario in named_functions(given, "scenario").items()}
    if not named:
        raise InputError("there is no scenario; name at least one")
    points = []
    functions = [config["_target_"] for config in named.values()]
    for name, config in named.items():
        point = {"scenario": config, "scenario_name": name}
        target = configs.name_of(config["_target_"])
        if any(other != config["_target_"] and configs.name_of(other) == target for other in functions):
            point["scenario_target"] = f"{target}[{name}]"  # two lambdas, say, or two closures of one function
        points.append(point)
    return points


def _assign(point: dict[str, Any], key: str, value: Any) -> None:
    """Give a value to an option of one of the point's methods, or else to a setting of its scenario."""
    if not key.startswith("method."):
        point["scenario"][key.removeprefix("scenario.")] = value
        return
    matching = [name for name in point["method"] if key.startswith(f"method.{name}.")]
    if not matching:
        raise InputError(f"{key} is an option of a method that is not run")
    name = max(matching, key=len)  # a name may itself hold a dot
    point["method"][name] = _with_option(point["method"][name], key.removeprefix(f"method.{name}."), value)


def named_functions(given: Any, kind: str) -> dict[str, Any]:
    """A mapping as it is; or a list, or one item, with each under its own name."""
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        items = list(given) if pd.api.types.is_list_like(given) else [given]
        named = {}
        for item in items:
            name = item if isinstance(item, str) else _own_name(item)
            named[name] = item
        only_names = all(isinstance(item, str) for item in items)
        has_clash = len(named) < len(items) and not only_names
        if "<lambda>" in named or has_clash:
            raise InputError(f"give each {kind} a name of its own, as in {{'mine': function}}")
    for name in named:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a {kind} must be text, not {name!r}")
    return named


def _own_name(function: Any) -> str:
    return str(function.name if isinstance(function, Procedure) else getattr(function, "__name__", "<lambda>"))


def _scenario_config(scenario: str | Callable[..., Any], grid: Collection[str]) -> dict[str, Any]:
    if isinstance(scenario, str):
        scenario = _built_in_scenario(scenario, grid)
    given: Mapping[str, Any] = {}
    if isinstance(scenario, partial) and not scenario.args:
        given = scenario.keywords
        scenario = scenario.func
    if not callable(scenario):
        raise InputError(f"the scenario must be a name or a function of (rng, **settings), not {scenario!r:.60}")
    # One of ours states its defaults, as its file in conf/ does.
    defaults = configs.plain(configs.defaults_of(scenario)) if is_ours(scenario) else {}
    return {"_target_": scenario, **defaults, **given}


def _built_in_scenario(name: str, grid: Collection[str]) -> Callable[..., Any]:
    if name in _GENETIC_STUDIES:
        swept = _GENETIC_STUDIES[name]
        if swept not in grid and f"scenario.{swept}" not in grid:
            raise InputError(f"in Python {name} has no default grid. Give the values of {swept} in `grid`.")
        return scenarios.genetic
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return getattr(scenarios, name)


def _method_configs(methods: Any, grid: Collection[str]) -> dict[str, dict[str, Any]]:
    return {name: _method_config(name, method, grid) for name, method in named_functions(methods, "method").items()}


def _method_config(name: str, method: Any, grid: Collection[str]) -> dict[str, Any]:
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        return {"_target_": METHODS[method]}
    if isinstance(method, Procedure):
        return _object_config(name, method, grid)
    if not callable(method):
        raise InputError(
            f"method {name} must be a name, a Method or a function of (data, alpha, rng), not {method!r:.60}"
        )
    config = dict(configs.to_config(method))
    if is_built_in(config["_target_"]):
        del config["_partial_"]
    return config


def _object_config(name: str, method: Procedure, grid: Collection[str]) -> dict[str, Any]:
    """A method is recorded as the call that made it. A grid that sets an option of one of its parts makes it anew."""
    sets_a_part = any(key.startswith(f"method.{name}.{part}") for key in grid for part in _PARTS)
    if method.built_in and not sets_a_part:
        return configs.recipe_config(method.built_in)
    return configs.parts_config(method)


def _with_option(config: Any, path: str, value: Any) -> dict[str, Any]:
    """A copy of the config, with the value at this dotted path."""
    if not isinstance(config, Mapping):
        raise InputError(f"{path} is not an option of anything in that method")
    key, _, rest = path.partition(".")
    if rest:
        value = _with_option(config.get(key), rest, value)
    return {**config, key: value}
