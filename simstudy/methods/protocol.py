"""What every method offers. Studies and analyses ask a method, and never which kind it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from numpy.random import Generator

from simstudy._utils.signatures import default_of
from simstudy.data import Dataset, Result
from simstudy.groupings import Grouping, LevelWords
from simstudy.matrix import Array
from simstudy.methods.returned_values import as_result, outline
from simstudy.notes import Note

if TYPE_CHECKING:
    import pandas as pd

MethodFunction: TypeAlias = Callable[[Dataset, float, Generator], Any]
"""A method as one function `(data, alpha, rng)`. `as_result` says what it may return."""

UNNAMED = "Your method"


@dataclass(frozen=True)
class Recipe:
    """The call that makes a method: a function or a class, and its keyword arguments."""

    make: Callable[..., Any]
    options: Mapping[str, Any]


class Procedure(ABC):
    """A method. Only `fit` must be written; the defaults suit a method that runs on knockoffs and has no caveat.

    needs_knockoffs: whether a table's sampler must draw them. If not, the method gets the law and each number's cuts.
    has_filter: whether its fit is a list of statistics, which a separate filter then reads at any α.
    built_in: for a method of the catalogue, the call that made it. A changed copy has none.
    """

    needs_knockoffs: ClassVar[bool] = True
    has_filter: ClassVar[bool] = False
    built_in: Recipe | None = None

    @abstractmethod
    def fit(self, data: Dataset, rng: Generator) -> Fit:
        """All of the work that does not depend on α."""

    # What it is

    @property
    def name(self) -> str:
        return UNNAMED if self.built_in is None else self.built_in.make.__name__

    @property
    def options(self) -> Mapping[str, Any]:
        """The options of a built-in method that differ from their defaults."""
        return {} if self.built_in is None else self.built_in.options

    def recipe(self) -> Recipe:
        """The call by which a study records it, which must hold all that decides its results."""
        return self.built_in or Recipe(type(self), vars(self))

    def parts(self) -> dict[str, tuple[Callable[..., Any], tuple[str, ...]]]:
        """The functions that it was given, each with the arguments that it will get. The key "" is the whole method."""
        return {}

    def plain_function(self) -> MethodFunction | None:
        """The method as a function that takes any data and whose return is yet to be checked, if it is one."""
        return None

    def caveats(self) -> list[Note]:
        """Warnings on what it does not guarantee."""
        return []

    @property
    def offset(self) -> int | None:
        """The offset of its filter, if it has one."""
        return None

    def with_offset(self, offset: int) -> Procedure:
        """The same method with another `offset`, if it has one."""
        return self

    # What data it takes

    def for_data(self, data: Dataset) -> tuple[Procedure, list[Note]]:
        """The method that runs on data like these, and a note if that is another. It must not look at the knockoffs."""
        return self, []

    def check_genotypes(self) -> None:  # noqa: B027 (most methods take them)
        """Refuse a GWAS."""

    # What it runs outside Python

    def scripts(self) -> dict[str, str]:
        """A digest of each of the user's scripts, by its path."""
        return {}

    def libraries(self) -> dict[str, str]:
        """The versions of the programs and packages that the scripts use."""
        return {}

    def prepare(self) -> None:  # noqa: B027 (most methods need nothing)
        """Start whatever its fits need, which then counts toward no fit's time."""


class Fit(ABC):
    """A method fitted to data. Only `result` must be written."""

    @abstractmethod
    def result(self, alpha: float, rng: Generator) -> Result:
        """The discoveries at level α. `rng` is the stream as the fit left it."""

    def details(self, result: Result, alpha: float) -> Details:
        """What an analysis should show beside this result."""
        return Details()

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        """What the method itself can say of the effects in a table."""
        return Inference()

    def with_effects(self, result: Result) -> Result:
        """The result with its discoveries' `effects`, if the method has any on the scale of a model's coefficients."""
        return result


@dataclass(frozen=True)
class Details:
    """The name of the method that was `chosen`, if that is another; notes; and `columns` with a value for each hypothesis."""

    chosen: str | None = None
    notes: Sequence[Note] = ()
    columns: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Labels:
    """The user's words for the parts of a `Dataset`.

    covariates: a name for each column of z that is one of the user's.
    contrast: what the effect of some columns of x compares, or that of the level which they leave remaining.
    levels: the same for one column, against its factor's reference or not.
    groupings: makes the covariates by which an effect may differ.
    """

    outcome: str
    variables: Sequence[str]
    covariates: Sequence[str]
    cluster: str | None
    weights: str | None
    contrast: Callable[[Array, bool], str]
    levels: Callable[[Array, bool], LevelWords]
    groupings: Callable[[], Sequence[Grouping]]


@dataclass(frozen=True)
class Inference:
    """What a method knows beyond its discoveries.

    effects: a row for each hypothesis, with intervals that allow for the search. Without it the effects are descriptive.
    modifiers: the covariates by which an effect differs, and `searched` whether there was any to try.
    arms, subgroups: each arm of a factor against its reference; and a trial's table of subgroups.
    checks: tests of its assumptions.
    """

    effects: pd.DataFrame | None = None
    modifiers: pd.DataFrame | None = None
    searched: bool = False
    checks: pd.DataFrame | None = None
    notes: Sequence[Note] = ()
    arms: pd.DataFrame | None = None
    subgroups: pd.DataFrame | None = None


@dataclass(frozen=True)
class Function(Procedure):
    """A user's function `(data, alpha, rng)` as a method."""

    function: MethodFunction

    def fit(self, data: Dataset, rng: Generator) -> Fit:
        return _Call(self.function, data)

    def parts(self) -> dict[str, tuple[Callable[..., Any], tuple[str, ...]]]:
        return {"": (self.function, ("data", "alpha", "rng"))}

    def plain_function(self) -> MethodFunction:
        return self.function

    @property
    def offset(self) -> int | None:
        return offset_of(self.function)

    def with_offset(self, offset: int) -> Procedure:
        return Function(partial(self.function, offset=offset))  # type: ignore[call-arg]


@dataclass(frozen=True)
class _Call(Fit):
    """A function takes α at once, so all of its work waits for that."""

    function: MethodFunction
    data: Dataset

    def result(self, alpha: float, rng: Generator) -> Result:
        sample = outline(self.data)
        return as_result(self.function(self.data, alpha, rng), sample, alpha)


def offset_of(function: Callable[..., Any]) -> int | None:
    """The value of a function's argument `offset`, if it has one that is 0 or 1."""
    offset = default_of(function, "offset")
    return offset if type(offset) is int and offset in (0, 1) else None
