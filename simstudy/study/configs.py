"""Configs, in Hydra's form but as plain values, and the functions and objects that they stand for.

A config is a mapping with a `_target_`, which is a dotted name or the function itself, and that function's options.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from simstudy import methods, scenarios
from simstudy._utils.signatures import check_names, imported_function, signature
from simstudy.errors import InputError
from simstudy.methods import Method
from simstudy.methods.protocol import Procedure, Recipe
from simstudy.study.user_code.digests import Provenance, home, is_ours

SPECIAL = ("_target_", "_partial_", "_args_", "_recursive_", "_convert_")


def target_of(config: Mapping[str, Any], owner: str) -> Callable[..., Any]:
    target = config.get("_target_")
    if not target:
        raise InputError(f"the config of {owner} needs a _target_, the dotted name of its function")
    if isinstance(target, str):
        return imported_function(target, owner)
    if not callable(target):
        raise InputError(f"{owner}: {target!r:.60} is not a function")
    return target


def options_of(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in SPECIAL}


def nested_configs(value: Any) -> Iterator[Mapping[str, Any]]:
    """Every config at any depth."""
    if isinstance(value, Mapping) and "_target_" in value:
        yield value
    for item in value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ():
        yield from nested_configs(item)


def build(value: Any, path: str) -> Any:
    """Call each config's target with its options, or only bind them if it says `_partial_`. Errors name `path`."""
    if isinstance(value, list):
        return [build(item, path) for item in value]
    if type(value) is not dict:
        return value
    if "_target_" not in value:
        return {key: build(item, f"{path}.{key}") for key, item in value.items()}
    target, options = target_of(value, path), options_of(value)
    check_names(target, options, f"{path}.")
    arguments = build(list(value.get("_args_", ())), path)
    options = build(options, path) if value.get("_recursive_", True) else options
    if value.get("_partial_"):
        return partial(target, *arguments, **options)
    try:
        return target(*arguments, **options)
    except Exception as error:
        raise InputError(f"{path}: {error}") from error


def check_call(function: Any, arguments: tuple[str, ...], owner: str, **options: Any) -> None:
    """Refuse a function that cannot be called with these positional arguments."""
    try:
        signature(function).bind(*arguments, **options)
    except TypeError as error:
        raise InputError(f"{owner} must be a function of ({', '.join(arguments)}), but: {error}") from error


def recipe_config(recipe: Recipe) -> dict[str, Any]:
    return {"_target_": recipe.make, **{name: to_config(value) for name, value in recipe.options.items()}}


def method_config(method: Procedure) -> dict[str, Any]:
    """A filter's offset of 1 is left out. It is the default, so the study's offset applies."""
    config = recipe_config(method.recipe())
    select = config.get("select")
    if isinstance(select, dict) and select.get("offset") == 1:
        del select["offset"]
    return config


def to_config(value: Any) -> Any:
    """The config that builds a method or a function, with any `functools.partial` options spelled out."""
    if isinstance(value, Procedure):
        return recipe_config(value.recipe())
    if type(value) is partial:
        given = {"_args_": list(value.args)} if value.args else {}
        options = {key: to_config(own) if inspect.isfunction(own) else own for key, own in value.keywords.items()}
        return {"_target_": value.func, "_partial_": True, **given, **options}
    return {"_target_": value, "_partial_": True} if callable(value) else value


def name_of(function: Any) -> str:
    """Its dotted name; for one of ours the public name, which outlasts a move between files."""
    name = getattr(function, "__qualname__", None) or type(function).__qualname__
    if function is Method:
        return "simstudy.Method"
    public = (own for own in (methods, scenarios) if is_ours(function) and name in own.__all__)
    return f"{next((own.__name__ for own in public), home(function))}.{name}"


def plain(value: Any) -> Any:
    """The value as JSON can hold it. An array, an estimator or the like becomes its name and a digest of its content."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if type(value) is dict:
        return {
            str(key): name_of(item) if key == "_target_" and callable(item) else plain(item)
            for key, item in value.items()
        }
    return (
        f"{getattr(value, '__name__', type(value).__name__)}#{Provenance([value] * callable(value)).digest(value)[:8]}"
    )


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults that a config file could state."""
    parameters = signature(function).parameters.values()
    return {own.name: own.default for own in parameters if _is_plain(own.default)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | str) or (isinstance(value, float) and not math.isnan(value))
