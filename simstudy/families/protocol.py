"""What every family of outcomes knows: how to check an outcome, its residual, its effect's wording, and how to simulate it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy._utils.spelling import option
from simstudy.errors import InputError, listing
from simstudy.families.likelihood import Likelihood, RateLikelihood
from simstudy.families.ratios import RatioFit
from simstudy.families.wording import Wording
from simstudy.matrix import Array
from simstudy.notes import Note

Loss: TypeAlias = Literal["gaussian", "logistic"]
"""What the lasso can minimise."""

RESIDUAL_REACH = 2.0  # for `clipped`: about 3.3 standard deviations of a normal variable
FEWEST_EVENTS = 3  # of either value of a binary outcome, too: every fold of the lasso must have something to fit


@dataclass(frozen=True)
class OutcomeColumn:
    """A user's outcome. `numbers` (n,) are its values, or for text each row's level counted from 0.

    `distinct` has its first few different values in order, as their owner wrote them, and `count` how many there are.
    """

    name: str
    numbers: Array
    is_text: bool
    distinct: Sequence[str]
    count: int

    def refuse(self, wanted: str) -> InputError:
        examples = listing(self.distinct[:5])
        if self.count > 5:
            examples += f" and {self.count - 5:,} more"
        return InputError(f"the outcome '{self.name}' must have {wanted}, but has {self.count}: {examples}")

    def non_negative(self, kind: str) -> Array:
        if self.is_text or self.numbers.min() < 0:
            least = self.distinct[0] if self.is_text else self.numbers.min()
            raise InputError(f"the outcome '{self.name}' is {kind}, so it must be a number, 0 or more; one is {least}")
        return self.numbers


class Family(ABC):
    """A kind of outcome.

    loss: that of the lasso on it. With None only `scan` takes the family, and `plural` says what the others refuse.
    has_events: whether y is a time, which goes with an indicator of events.
    has_long_tails: whether `scan` gains by bounding its residual.
    has_ratios: whether `scan`'s effect is the log of a ratio, from `fit_ratios`.
    effect_is_coefficient: whether the effect that `scan` reports is a coefficient of the family's usual model.
    noise_deviation: that of the noise in `simulate`, on the scale of the signal.
    """

    name: ClassVar[str]
    plural: ClassVar[str]
    loss: ClassVar[Loss | None] = None
    has_events: ClassVar[bool] = False
    has_long_tails: ClassVar[bool] = False
    has_ratios: ClassVar[bool] = False
    effect_is_coefficient: ClassVar[bool] = False
    noise_deviation: ClassVar[float] = 1.0

    @abstractmethod
    def code(self, column: OutcomeColumn) -> tuple[Array, str | None]:
        """A user's outcome as y (n,), and the level that counts as 1 if it has one. It must suit the family."""

    def check(self, y: Array, events: Array | None) -> None:  # noqa: B027 (some families take any numbers)
        """Refuse an outcome that is given as arrays and does not suit the family."""

    @abstractmethod
    def describe(self, event: str | None, events: Array | None) -> str:
        """What follows "The outcome is taken as". `event` is the level that counts, or what the outcome's companion says."""

    def with_exposure(self) -> "Family":
        """The family for an outcome that was observed for unequal times."""
        raise InputError(f"{option('exposure')} is for counts, so it makes the family poisson, not {self.name}")

    def event_counts(self, y: Array, events: Array | None) -> Array | None:
        """Each row's number of events, if the outcome is made of those."""
        return None

    def fit_ratios(self, y: Array, companion: Array, x: Array, weights: Array, strata: Array) -> RatioFit:
        """For a family that `has_ratios`, its usual model on x (k, n). y's `companion` is its events or its exposure."""
        raise NotImplementedError

    def likelihood(self, y: Array, companion: Array | None, weights: Array, strata: Array) -> Likelihood:
        """That of log ratios, for an outcome with `event_counts`. Poisson's is conservative for a binary one."""
        return RateLikelihood(y, np.ones(len(y)) if companion is None else companion, weights, strata)

    def ratios(self, y: Array) -> dict[str, Array]:
        """If an effect is a difference: by its name, each ratio that is bounded when an arm has none of what it counts."""
        return {}

    def for_tests(self, y: Array, events: Array | None) -> "Family":
        """The family whose effects can be compared between subgroups, if those of the usual model are biased for this y."""
        return self

    def advice(self, name: str, y: Array) -> list[Note]:
        """Notes, if another family may give `scan` more power."""
        return []

    def response(self, y: Array, events: Array | None, bounded: bool) -> Array:
        """What `scan` fits by least squares, to choose the terms of its model. It may clip that if it is `bounded`."""
        return y * 1.0

    def residual(self, y: Array, events: Array | None, index: Array) -> Array | None:
        """y less this family's fit on one column, the sum of those terms; None if least squares has it right."""
        return None

    def wording(self, outcome: str, own_scale: bool) -> Wording:
        """How to state an effect. With `own_scale` it is on the scale of y, and otherwise on that of the lasso's link."""
        return Wording(f"Effect on {outcome}", f"{outcome} is")

    def with_spread(self, y: Array, signal: Array, spread: Array) -> Array:
        """A simulated outcome with its noise scaled in each row, if its mean does not already decide that."""
        return y

    @abstractmethod
    def simulate(
        self, signal: Array, noise: Array | None, real_events: Array | None, rng: Generator
    ) -> tuple[Array, Array | None]:
        """An outcome (n,) whose linear predictor is `signal`, and its events if it has any.

        `noise` (n,) is standard normal, and is given where rows must share it. `real_events` are those of the real
        outcome, if there is one.
        """


def clipped(values: Array, reach: float) -> Array:
    """Kept within `reach` times the distance from the median that a tenth of the values other than it exceed."""
    middle = np.median(values)
    distances = np.abs(values - middle)
    distances = distances[distances > 1e-9 * distances.max()]
    limit = reach * np.quantile(distances, 0.9) if len(distances) else 0.0
    return np.asarray(np.clip(values, middle - limit, middle + limit))
