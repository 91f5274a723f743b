"""From the box that a user gives to the axes that are searched."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.signatures import default_of
from simstudy.errors import InputError
from simstudy.performance.box import Axis, Choices, Range
from simstudy.performance.scale import Scale
from simstudy.solving.question import Point, check_range, is_number, is_whole, setting_owner
from simstudy.study import configs

# The knockoffs stay exact, since no filter promises anything with others.
HARD_CASES: Mapping[str, Any] = {
    "n": (100, 600),
    "variables": (10, 60),
    "amplitude": (0.0, 0.6),
    "sparsity": (0.0, 0.6),
    "correlation": (0.0, 0.9),
    "structure": ["ar", "equicorrelated", "blocks"],
    "margins": ["normal", "binary", "skewed"],
    "noise": ["normal", "t3", "skewed", "heteroscedastic"],
    "link": ["linear", "curved", "logistic"],
}
_NOT_SEARCHED = ("alpha", "seed", "offset", "replicates")


def is_searched(values: Any) -> bool:
    return pd.api.types.is_list_like(values) and not isinstance(values, Mapping)


def check_hard_cases(point: Point) -> None:
    if configs.name_of(configs.target_of(point["scenario"], "the scenario")) != "simstudy.scenarios.regression":
        raise InputError(
            "give some settings to search, each with a range or choices. Only the scenario regression has default ranges."
        )


def box_axes(box: Mapping[str, Any], point: Point) -> dict[str, Axis]:
    """A tuple is a range, and a list gives choices. The `point` has every setting at its default."""
    axes: dict[str, Axis] = {}
    for setting, values in box.items():
        if setting in _NOT_SEARCHED:
            raise InputError(
                f"{setting} cannot be searched. Only the scenario's settings and the method's options can."
            )
        config, name = setting_owner(setting, point)
        default = config.get(name, default_of(configs.target_of(config, setting), name))
        if isinstance(values, tuple):
            axes[setting] = _range(setting, values, default, point)
        else:
            axes[setting] = _choices(setting, values, default)
    return axes


def _range(setting: str, ends: tuple[Any, ...], default: Any, point: Point) -> Range:
    check_range(setting, ends)
    scale = Scale(float(ends[0]), float(ends[1]), is_whole(setting, ends, point))
    if not is_number(default):
        return Range(scale, scale.setting(0.5))
    nearest = min(max(default, scale.low), scale.high)
    return Range(scale, round(nearest) if scale.is_whole else float(nearest))


def _choices(setting: str, given: Any, default: Any) -> Choices:
    listed = sorted(given, key=repr) if isinstance(given, set | frozenset) else list(given)
    plain = [value.item() if isinstance(value, np.generic) else value for value in listed]
    distinct = {_choice_key(value): value for value in plain}
    if not distinct:
        raise InputError(f"the box has no value for {setting}")
    keys = list(distinct)
    return Choices(list(distinct.values()), keys.index(_choice_key(default)) if _choice_key(default) in keys else 0)


def _choice_key(value: Any) -> Any:
    """4 and 4.0 are one choice."""
    return value if is_number(value) else repr(configs.plain(value))
