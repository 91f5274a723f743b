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
from simstudy.errors import InputError, unknown
from simstudy.methods import Method
from simstudy.methods.protocol import Procedure, Recipe
from simstudy.methods.r.method import RMethod
from simstudy.user_code.digests import Provenance, home, is_ours

SEED_AS = "_seed_as_"  # in a method's config: the name whose random stream it takes, in place of its own
SPECIAL = ("_target_", "_partial_", "_args_", "_recursive_", "_convert_", SEED_AS)
_DIGEST_LENGTH = 8  # setup keys and seeds depend on it


def target_of(config: Mapping[str, Any], owner: str) -> Callable[..., Any]:
    for key in map(str, config):
        if key.startswith("_") and key.endswith("_") and key not in SPECIAL:
            raise InputError(f"{owner}: {unknown('key', key, SPECIAL)}")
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
    if isinstance(value, Mapping):
        for item in value.values():
            yield from nested_configs(item)
    elif isinstance(value, list):
        for item in value:
            yield from nested_configs(item)


def build(value: Any, path: str) -> Any:
    """Call each config's target with its options, or only bind them if it says `_partial_`. Errors name `path`."""
    if isinstance(value, list):
        return [build(item, path) for item in value]
    if type(value) is not dict:
        return value
    if "_target_" not in value:
        return {key: build(item, f"{path}.{key}") for key, item in value.items()}
    target = target_of(value, path)
    options = options_of(value)
    check_names(target, options, f"{path}.")
    arguments = build(list(value.get("_args_", ())), path)
    if value.get("_recursive_", True):
        options = build(options, path)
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


def parts_config(method: Procedure) -> dict[str, Any]:
    """The method by its parts. A filter's offset of 1 is left out. It is the default, so the study's offset applies."""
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
        config: dict[str, Any] = {"_target_": value.func, "_partial_": True}
        if value.args:
            config["_args_"] = list(value.args)
        for key, option in value.keywords.items():
            config[key] = to_config(option) if inspect.isfunction(option) else option
        return config
    if callable(value):
        return {"_target_": value, "_partial_": True}
    return value


def name_of(function: Any) -> str:
    """Its dotted name; for one of ours the public name, which outlasts a move between files."""
    name = getattr(function, "__qualname__", None) or type(function).__qualname__
    if function is Method or function is RMethod:
        return f"simstudy.{name}"
    if is_ours(function):
        for package in (methods, scenarios):
            if name in package.__all__:
                return f"{package.__name__}.{name}"
    return f"{home(function)}.{name}"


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
        described = {}
        for key, item in value.items():
            is_function = key == "_target_" and callable(item)
            described[str(key)] = name_of(item) if is_function else plain(item)
        return described
    return _name_and_digest(value)


def objects_in(value: Any) -> list[Any]:
    """Those of its parts for which `plain` needs a digest."""
    if isinstance(value, list | tuple):
        return [found for item in value for found in objects_in(item)]
    if type(value) is dict:
        return objects_in([item for key, item in value.items() if key != "_target_"])
    return [] if value is None or isinstance(value, bool | int | float | str | np.generic | PurePath) else [value]


def _name_and_digest(value: Any) -> str:
    name = getattr(value, "__name__", type(value).__name__)
    provenance = Provenance([value] if callable(value) else [])
    return f"{name}#{provenance.digest(value)[:_DIGEST_LENGTH]}"


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults that a config file could state."""
    parameters = signature(function).parameters.values()
    return {parameter.name: parameter.default for parameter in parameters if _is_plain(parameter.default)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, float):
        return not math.isnan(value)
    return value is None or isinstance(value, bool | int | str)
