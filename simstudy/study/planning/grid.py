"""From the arguments of `run_study` to the points of a sweep, which are those that the command line composes."""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy import scenarios
from simstudy._utils import limits
from simstudy._utils.signatures import check_settings, signature
from simstudy.errors import InputError, unknown
from simstudy.methods.catalogue import METHODS, is_built_in, options_of
from simstudy.methods.protocol import Procedure
from simstudy.study import configs
from simstudy.study.user_code.digests import is_ours

SCENARIOS = ("synthetic", "genetic", "blood", "transfer", "plasmode")
# The command line's studies of the scenario `genetic`, and the setting that each one sweeps.
_GENETIC_STUDIES = {"genetic_amplitude": "amplitude", "genetic_proportion": "prop_global"}


def _shared(*, replicates: int, seed: int, alpha: float, offset: int, first_replicate: int) -> None:
    """The types of the settings that are the study's own."""


def grid_points(
    scenario: Any, methods: Any, grid: Mapping[str, Any], shared: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """A point for each combination of the values in `grid` and `shared`."""
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must map each setting to its values, as in {{'n': [300, 500]}}, not {grid!r:.60}")
    scenario_config = _scenario_config(scenario, grid)
    method_configs = _method_configs(methods, grid)
    scenario_parameters = signature(scenario_config["_target_"]).parameters
    ambiguous = shared.keys() & grid.keys() & scenario_parameters.keys()
    if ambiguous:
        key = min(ambiguous)
        raise InputError(
            f"{key} is a setting of both the study and the scenario. Write scenario.{key}, or pass {key}=."
        )

    axes = {key: _axis_values(key, values) for key, values in {**shared, **grid}.items()}
    limits.SWEEP_CELLS.check(math.prod(map(len, axes.values())), "the sweep")
    points = []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        point = check_settings(_shared, {key: chosen[key] for key in shared}, "")
        point["scenario"] = dict(scenario_config)
        point["method"] = dict(method_configs)
        for key, value in chosen.items():
            if key not in shared:
                _assign(point, key, value)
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
    is_script = isinstance(function, Procedure) and function.scripts()
    return str(function.name if is_script else getattr(function, "__name__", "<lambda>"))


def _scenario_config(scenario: str | Callable[..., Any], grid: Mapping[str, Any]) -> dict[str, Any]:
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


def _built_in_scenario(name: str, grid: Mapping[str, Any]) -> Callable[..., Any]:
    if name in _GENETIC_STUDIES:
        swept = _GENETIC_STUDIES[name]
        if swept not in grid and f"scenario.{swept}" not in grid:
            raise InputError(f"in Python {name} brings no grid. Give one for {swept}.")
        return scenarios.genetic
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return getattr(scenarios, name)


def _method_configs(methods: Any, grid: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: _method_config(name, method, grid) for name, method in named_functions(methods, "method").items()}


def _method_config(name: str, method: Any, grid: Mapping[str, Any]) -> dict[str, Any]:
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


def _object_config(name: str, method: Procedure, grid: Mapping[str, Any]) -> dict[str, Any]:
    """A grid may set a built-in object's options as it would those of its name."""
    if method.built_in and any(f"method.{name}.{option}" in grid for option in options_of(method.name)):
        return configs.recipe_config(method.built_in)
    return configs.method_config(method)


def _with_option(config: Any, path: str, value: Any) -> dict[str, Any]:
    """A copy of the config, with the value at this dotted path."""
    if not isinstance(config, Mapping):
        raise InputError(f"{path} is not an option of anything in that method")
    key, _, rest = path.partition(".")
    if rest:
        value = _with_option(config.get(key), rest, value)
    return {**config, key: value}


def _axis_values(key: str, values: Any) -> list[Any]:
    is_vector = isinstance(values, np.ndarray) and values.ndim == 1
    if is_vector or isinstance(values, list | tuple | range | set | pd.Series | pd.Index):
        listed = list(itertools.islice(values, limits.SWEEP_CELLS.most + 1))  # enough to tell that there are too many
    else:
        listed = [values]
    if not listed:
        raise InputError(f"the grid has no value for {key}")
    python_values = [value.item() if isinstance(value, np.generic) else value for value in listed]
    return [without_rounding_error(value) for value in python_values]


def without_rounding_error(value: Any) -> Any:
    """0.3 for 0.30000000000000004, which would be another cell with other seeds."""
    if not isinstance(value, float):
        return value
    to_10_digits = float(f"{value:.10g}")
    to_14_digits = float(f"{value:.14g}")
    return to_10_digits if to_10_digits == to_14_digits else value
