"""A knockoff filter is recorded by its name if it was given by name, and by its parts if it was given as an object.

Where one folder has both under one method's name, the second is read as the first, so that they share their results.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

from simstudy.errors import InputError
from simstudy.methods.catalogue import METHODS, options_of
from simstudy.study import configs

Key = TypeVar("Key")

_BY_PARTS = "simstudy.Method"
_BY_NAME = "simstudy.methods."
_PARTS = ("learn", "score", "select")


def respell(arms: Mapping[Key, dict[str, Any]]) -> dict[Key, dict[str, Any]]:
    """The arms, each with its method's named config where there is one that says the same."""
    named: dict[str, dict[str, Mapping[str, Any]]] = {}
    for arm in arms.values():
        name = arm["config"]["_target_"].removeprefix(_BY_NAME)
        if name in METHODS:
            named.setdefault(arm["method"], {})[name] = arm["config"]

    respelt = dict(arms)
    for key, arm in arms.items():
        if arm["config"]["_target_"] != _BY_PARTS:
            continue
        for name, example in named.get(arm["method"], {}).items():
            options = _options_that_make(name, arm)
            if options is not None:
                config = {option: options.get(option, value) for option, value in example.items()}
                respelt[key] = arm | {"config": config, "imposed": None}
    return respelt


def _options_that_make(name: str, arm: Mapping[str, Any]) -> dict[str, Any] | None:
    """Every option with which this built-in method has just the arm's parts; None if there are none such."""
    parts = {part: arm["config"].get(part) for part in _PARTS}
    if not all(isinstance(part, Mapping) for part in parts.values()):
        return None
    options = {key: value for part in parts.values() for key, value in part.items() if key in options_of(name)}
    try:
        made = configs.plain(configs.method_config(METHODS[name](**options)))
    except InputError:
        return None
    if made != arm["config"]:
        return None
    return configs.defaults_of(METHODS[name]) | options | {"offset": arm["offset"]}
