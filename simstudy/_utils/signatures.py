"""A scenario's or a method's settings are its function's keyword arguments, checked against their annotations."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin, get_type_hints

from simstudy._utils import limits
from simstudy.errors import InputError, unknown


@dataclass(frozen=True)
class Between:
    """Declare the allowed range of a setting of your own scenario.

    Use it in a type annotation, as in `n: Annotated[int, Between(20)]`. A study then refuses a value outside the range
    before it runs anything. Both bounds are inclusive.

    Parameters
    ----------
    low : float
        The smallest value allowed.
    high : float, optional
        The largest value allowed. By default there is no upper bound.
    """

    low: float
    high: float = math.inf

    def check(self, value: Any, key: str) -> None:
        if not self.low <= value <= self.high:
            allowed = f"between {self.low} and {self.high:,}" if self.high < math.inf else f"{self.low} or more"
            raise InputError(f"{key} must be {allowed}, not {value}")


@dataclass(frozen=True)
class Files:
    """Marks a setting that names input files, and says which ones a value stands for."""

    paths: Callable[[str], list[Path]]


@dataclass(frozen=True, eq=False)
class OneOf:
    """Marks a setting that is one of the names in a registry."""

    names: Collection[str]

    def check(self, value: Any, key: str) -> None:
        if value not in self.names:
            raise unknown(f"value of {key}", str(value), self.names)


@dataclass(frozen=True, eq=False)
class NameOrFunction:
    """Marks a setting that is one of these names, a user's function, or the dotted name of one."""

    names: Collection[str]

    def check(self, value: Any, key: str) -> None:
        if isinstance(value, str) and "." in value:
            imported_function(value, key)
        elif value is not None and not callable(value) and str(value) not in self.names:
            raise unknown(f"value of {key}", str(value), self.names)


File: TypeAlias = Annotated[str, Files(lambda path: [Path(path)])]
"""Declare that a setting of your own scenario is the path of a file, as in `table: File`.

A cell is then identified by the content of the file, so its results are computed again if the file changes.
"""
SampleSize: TypeAlias = Annotated[int, Between(20, limits.ROWS.most)]
Count: TypeAlias = Annotated[int, Between(1)]
Share: TypeAlias = Annotated[float, Between(0, 1)]
Amplitude: TypeAlias = Annotated[float, Between(0)]
Seed: TypeAlias = Annotated[int, Between(0)]

_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}


def signature(function: Callable[..., Any]) -> inspect.Signature:
    """A compiled function that has none is taken to accept anything."""
    try:
        return inspect.signature(function)
    except ValueError:
        return inspect.signature(lambda *arguments, **options: None)


def without_options(function: Any) -> Any:
    """The function behind a `partial`, or anything else as it is."""
    return function.func if isinstance(function, partial) else function


def default_of(function: Callable[..., Any], name: str) -> Any:
    """The value that an argument has unless it is given, also through `functools.partial`; or None."""
    parameter = signature(function).parameters.get(name)
    return None if parameter is None or parameter.default is parameter.empty else parameter.default


def check_names(function: Callable[..., Any], options: Mapping[str, Any], prefix: str) -> None:
    """Refuse an option that the function does not take. The error names `prefix` + the key."""
    parameters = signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    unknown_keys = [key for key in options if key not in parameters]
    if unknown_keys:
        raise unknown("key", prefix + unknown_keys[0], [prefix + name for name in parameters if name != "rng"])


def check_settings(function: Callable[..., Any], settings: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The settings in their annotated types, so that 4 and 4.0 are one amplitude. Errors name `prefix` + the key."""
    check_names(function, settings, prefix)
    hints = _hints(function)
    return {key: _convert(value, hints.get(key, Any), prefix + key) for key, value in settings.items()}


def changed_settings(function: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that differ from the function's defaults. A key added in a later release changes none of them."""
    defaults = {name: parameter.default for name, parameter in signature(function).parameters.items()}
    return {key: value for key, value in settings.items() if key not in defaults or _differ(defaults[key], value)}


def is_whole_setting(function: Callable[..., Any], name: str) -> bool | None:
    """Whether its annotation makes it a whole number, or else a fractional default makes it none. None if neither tells."""
    hints = [_hints(function).get(name)]
    while hints:
        hint = hints.pop()
        if hint in (int, float):
            return hint is int
        hints += get_args(hint)
    return False if isinstance(default_of(function, name), float) else None


def input_files(function: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, list[Path]]:
    """The files behind each setting that is marked with `Files` and has a value."""
    hints = _hints(function)
    files = {}
    for key, value in settings.items():
        hint = hints.get(key)
        for alternative in (hint, *get_args(hint)):  # the mark may be inside a union, as in `File | None`
            for mark in _marks(alternative):
                if isinstance(mark, Files) and value is not None:
                    files[key] = mark.paths(value)
    return files


def named_functions(function: Callable[..., Any], settings: Mapping[str, Any]) -> list[str]:
    """The dotted names among the settings that are marked `NameOrFunction`."""
    hints = _hints(function)
    names = []
    for key, value in settings.items():
        is_marked = any(isinstance(mark, NameOrFunction) for mark in _marks(hints.get(key)))
        if is_marked and isinstance(value, str) and "." in value:
            names.append(value)
    return names


def _marks(hint: Any) -> tuple[Any, ...]:
    """What follows the type in an `Annotated` hint."""
    return getattr(hint, "__metadata__", ())


def _differ(default: Any, value: Any) -> bool:
    """A default that is an array is not compared, and counts as changed."""
    if hasattr(default, "__array__") and default.ndim:
        return True
    return bool(default != value)


def _hints(function: Callable[..., Any]) -> dict[str, Any]:
    """Empty for a function whose annotations name what cannot be found, or for a callable object."""
    try:
        return get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        return {}


def _convert(value: Any, hint: Any, key: str) -> Any:
    """The value in the hint's type. A hint that is not understood lets any value through."""
    origin = get_origin(hint)
    arguments = get_args(hint)
    if origin in (Union, UnionType):
        others = [argument for argument in arguments if argument is not NoneType]
        if value is None and len(others) < len(arguments):
            return None
        return _convert(value, others[0], key) if len(others) == 1 else value
    if origin is Annotated:
        value = _convert(value, arguments[0], key)
        for mark in arguments[1:]:
            if isinstance(mark, Between | OneOf | NameOrFunction):
                mark.check(value, key)
        return value
    if origin is Literal and value not in arguments:
        raise unknown(f"value of {key}", str(value), map(str, arguments))
    if hint not in _KINDS:
        return value
    if hint is str and isinstance(value, Path):
        return str(value)
    if not _is_kind(value, hint):
        raise InputError(f"{key} must be {_KINDS[hint]}, not {value!r}")
    return hint(value)


def _is_kind(value: Any, kind: type) -> bool:
    """4.0 is a whole number and 4 is a number, but True and infinity are neither."""
    if kind in (bool, str):
        return isinstance(value, kind)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return False
    return kind is float or value == int(value)


def locate(target: str) -> Any:
    """The object with this dotted name. An attribute stands before a module of the same name, as it does in Hydra."""
    first, *rest = target.replace(":", ".").split(".")
    found = import_module(first)
    for name in rest:
        is_submodule = hasattr(found, "__path__") and not hasattr(found, name)
        found = import_module(f"{found.__name__}.{name}") if is_submodule else getattr(found, name)
    return found


def imported_function(name: str, owner: str) -> Callable[..., Any]:
    """The function with this dotted name. Errors name its `owner`."""
    try:
        function = locate(name)
    except Exception as error:  # a user's module can raise anything as it loads
        raise InputError(f"{owner}: cannot import {name} ({type(error).__name__}: {error})") from error
    if not callable(function):
        raise InputError(f"{owner}: {name!r:.60} is not a function")
    return function
