"""How an option is declared, and how a function gets its keywords and their documentation from the declaration."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, Union, cast, get_args, get_origin

from simstudy._utils.signatures import NameOrFunction, OneOf
from simstudy.errors import InputError, unknown

Function = TypeVar("Function", bound=Callable[..., Any])

Shape: TypeAlias = Literal["one", "several", "list", "sets", "pairs", "switch"]
"""How a flag is typed: with one value; with several; with several, to which a repeat adds; with several, again for each set;
as NAME=VALUE; or alone."""

DOCSTRING_WIDTH = 116
DOCSTRING_PLACE = "    {options}\n"


class UnknownKeyword(InputError, TypeError):
    """A TypeError, as Python raises for any function, whose message suggests the nearest keyword."""


@dataclass(frozen=True)
class Option:
    """One option, as a keyword, a flag and a key of a study.

    annotation: its type in Python, against which a study checks it.
    help: sentences for both --help and the docstring. Another option is named as `its_keyword`.
    described: the type as the docstring says it, if it is not a plain one.
    flag: if that is not the name with hyphens.
    parse: what reads a word of the flag, if that is not the annotation's type.
    alone: the value of the flag without a word.
    """

    name: str
    annotation: Any
    help: str
    metavar: str | None = None
    default: Any = None
    shape: Shape = "one"
    described: str | None = None
    flag: str | None = None
    parse: Callable[[str], Any] | None = None
    alone: Any = None

    @property
    def spelt_as_flag(self) -> str:
        return self.flag or "--" + self.name.replace("_", "-")

    @property
    def choices(self) -> Collection[Any] | None:
        """Its values, if they can be listed."""
        for part in _parts(self.annotation):
            if get_origin(part) is Literal:
                return get_args(part)
            if isinstance(part, OneOf | NameOrFunction):
                return list(part.names)
        return None

    @property
    def takes_functions(self) -> bool:
        return any(isinstance(part, NameOrFunction) for part in _parts(self.annotation))

    @property
    def number_type(self) -> type | None:
        """int or float, if the option is one number."""
        if self.choices is not None:
            return int if all(isinstance(choice, int) for choice in self.choices) else None
        if self.shape != "one":
            return None
        return next((part for part in _parts(self.annotation) if part in (int, float)), None)

    def checked(self, value: Any) -> Any:
        """A number as Python's own type. Whatever uses a value checks the rest, since it knows why."""
        if self.number_type is None or (value is None and NoneType in _parts(self.annotation)):
            return value
        is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if self.number_type is int and not is_whole:
            raise InputError(f"{self.name} must be a whole number, not {value!r:.40}")
        if not isinstance(value, Real):
            raise InputError(f"{self.name} must be a number, not {value!r:.40}")
        return self.number_type(value)

    def documentation(self) -> str:
        """Its entry under Parameters."""
        if self.described:
            kind = self.described
        elif self.choices is not None:
            kind = "{" + ", ".join(map(repr, self.choices)) + "}"
        else:
            kind = "bool" if self.shape == "switch" else (self.number_type or str).__name__
        default = "optional" if self.default in (None, ()) else f"default {self.default!r}"
        return f"    {self.name} : {kind}, {default}\n" + textwrap.fill(
            self.help, DOCSTRING_WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 8
        )


class Group:
    """Options that go together, under their `title` in --help."""

    def __init__(self, title: str, *options: Option) -> None:
        self.title = title
        self.options = options

    def __iter__(self) -> Iterator[Option]:
        return iter(self.options)

    def pick(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """This group's part of some values."""
        return {option.name: values[option.name] for option in self if option.name in values}

    def changed(self, **changes: Mapping[str, Any]) -> "Group":
        """The group for a function in which some fields of these options differ, such as their defaults."""
        return Group(self.title, *(replace(option, **changes.get(option.name, {})) for option in self))


def takes(groups: Collection[Group]) -> Callable[[Function], Function]:
    """Give a function that ends in `**options` these options as its keywords. It gets every one, with its default.

    Their documentation replaces the line `{options}` of its docstring.
    """
    options = [option for group in groups for option in group]

    def decorate(function: Function) -> Function:
        *stated, _ = inspect.signature(function).parameters.values()
        keywords = [
            inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default) for option in options
        ]
        signature = inspect.signature(function).replace(parameters=[*stated, *keywords])

        @wraps(function)
        def with_options(*arguments: Any, **given: Any) -> Any:
            strangers = sorted(given.keys() - signature.parameters.keys())
            if strangers:
                error = unknown(f"argument of {function.__name__}", strangers[0], signature.parameters)
                raise UnknownKeyword(str(error))
            values = {option.name: option.checked(given.get(option.name, option.default)) for option in options}
            return function(*arguments, **{**given, **values})

        with_options.__signature__ = signature  # type: ignore[attr-defined]
        with_options.__annotations__ = function.__annotations__ | {option.name: option.annotation for option in options}
        entries = "".join(f"{option.documentation()}\n" for option in options)
        with_options.__doc__ = _indented(function.__doc__ or "").replace(DOCSTRING_PLACE, entries)
        return cast(Function, with_options)

    return decorate


def _indented(docstring: str) -> str:
    """As it stands in the source. Python 3.13 strips the indent, and earlier versions do not."""
    return textwrap.indent(inspect.cleandoc(docstring), " " * 4).lstrip() + "\n"


def _parts(annotation: Any) -> list[Any]:
    """The types and marks in an annotation, out of any union or `Annotated`."""
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return [part for argument in get_args(annotation) for part in _parts(argument)]
    return [annotation]
