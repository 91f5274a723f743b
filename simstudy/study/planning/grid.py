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
_STUDIES = {"genetic_amplitude": "amplitude", "genetic_proportion": "prop_global"}  # of the scenario `genetic`


def _shared(*, replicates: int, seed: int, alpha: float, offset: int) -> None:
    """The types of the settings that are the study's own."""


def grid_points(
    scenario: Any, methods: Any, grid: Mapping[str, Any], shared: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """A point for each combination of the values in `grid` and `shared`."""
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must map each setting to its values, as in {{'n': [300, 500]}}, not {grid!r:.60}")
    base, contenders = _scenario_config(scenario, grid), _method_configs(methods, grid)
    own = signature(base["_target_"]).parameters
    for key in shared.keys() & grid.keys() & own.keys():
        raise InputError(
            f"{key} is a setting of both the study and the scenario. Write scenario.{key}, or pass {key}=."
        )
    axes = {key: _values(key, values) for key, values in {**shared, **grid}.items()}
    limits.SWEEP_CELLS.check(math.prod(map(len, axes.values())), "the sweep")
    points = []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        point = check_settings(_shared, {key: chosen.pop(key) for key in shared}, "")
        point |= {"scenario": dict(base), "method": dict(contenders)}
        for key, value in chosen.items():
            if key.startswith("method."):
                name = max((name for name in contenders if key.startswith(f"method.{name}.")), key=len, default=None)
                if name is None:
                    raise InputError(f"{key} is an option of a method that is not run")
                point["method"][name] = _with(point["method"][name], key.removeprefix(f"method.{name}."), value)
            else:
                point["scenario"][key.removeprefix("scenario.")] = value
        points.append(point)
    return points


def named_functions(given: Any, kind: str) -> dict[str, Any]:
    """A mapping as it is; or a list, or one item, with each under its own name."""
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        items = list(given) if pd.api.types.is_list_like(given) else [given]
        named = {item if isinstance(item, str) else getattr(item, "__name__", "<lambda>"): item for item in items}
        if "<lambda>" in named or (len(named) < len(items) and not all(isinstance(item, str) for item in items)):
            raise InputError(f"give each {kind} a name of its own, as in {{'mine': function}}")
    for name in named:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a {kind} must be text, not {name!r}")
    return named


def _scenario_config(scenario: str | Callable[..., Any], grid: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(scenario, str):
        if scenario in _STUDIES and not {_STUDIES[scenario], f"scenario.{_STUDIES[scenario]}"} & set(grid):
            raise InputError(f"in Python {scenario} brings no grid. Give one for {_STUDIES[scenario]}.")
        if scenario not in (*SCENARIOS, *_STUDIES):
            raise unknown("scenario", scenario, SCENARIOS)
        scenario = getattr(scenarios, "genetic" if scenario in _STUDIES else scenario)
    given: Mapping[str, Any] = {}
    if isinstance(scenario, partial) and not scenario.args:
        given, scenario = scenario.keywords, scenario.func
    if not callable(scenario):
        raise InputError(f"the scenario must be a name or a function of (rng, **settings), not {scenario!r:.60}")
    stated = configs.plain(configs.defaults_of(scenario)) if is_ours(scenario) else {}  # as its file in conf/ does
    return {"_target_": scenario, **stated, **given}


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


def _with(config: Any, path: str, value: Any) -> dict[str, Any]:
    if not isinstance(config, Mapping):
        raise InputError(f"{path} is not an option of anything in that method")
    key, _, rest = path.partition(".")
    return {**config, key: _with(config.get(key), rest, value) if rest else value}


def _values(key: str, values: Any) -> list[Any]:
    is_axis = isinstance(values, list | tuple | range | set | pd.Series | pd.Index) or (
        isinstance(values, np.ndarray) and values.ndim == 1
    )
    listed = list(itertools.islice(values, limits.SWEEP_CELLS.most + 1)) if is_axis else [values]
    if not listed:
        raise InputError(f"the grid has no value for {key}")
    return [without_rounding_error(value.item() if isinstance(value, np.generic) else value) for value in listed]


def without_rounding_error(value: Any) -> Any:
    """0.3 for 0.30000000000000004, which would be another cell with other seeds."""
    if isinstance(value, float) and (short := float(f"{value:.10g}")) == float(f"{value:.14g}"):
        return short
    return value
