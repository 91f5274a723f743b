"""What a method returns in an estimation study, and the numbers that a study keeps of it."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy

from simstudy.errors import InputError, listing, unknown

LEVEL = 0.95  # of an interval that is made from a standard error
FIELDS = ("true", "estimate", "se", "low", "high", "p_value")
_PREFIX = "@estimand:"


@dataclass(frozen=True)
class Estimate:
    """An estimate of one estimand, as a method returns it in an estimation study.

    Parameters
    ----------
    estimate : float
        The point estimate, or NaN if the method has none for these data.
    se : float, optional
        The standard error. Unless you give them yourself, a 95% confidence interval and a two-sided test that the
        estimand is 0 are computed from it.
    low, high : float, optional
        The ends of the method's own confidence interval. Give both or neither. An end may be infinite.
    p_value : float, optional
        The p-value of the method's own test, which rejects at the study's α.
    df : float, optional
        The degrees of freedom. If given, the default interval and test use Student's t distribution instead of the
        normal distribution.

    Examples
    --------
    >>> from simstudy import Estimate
    >>> estimate = Estimate(0.5, se=0.25)
    >>> round(estimate.low, 2), round(estimate.high, 2), round(estimate.p_value, 3)
    (0.01, 0.99, 0.046)
    """

    estimate: float
    _: KW_ONLY
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    df: float = math.inf

    def __post_init__(self) -> None:
        values = vars(self)
        for name in FIELDS[1:]:
            values[name] = as_number(values[name], f"an Estimate's {name}")
        df = values["df"] = math.inf if self.df is None else as_number(self.df, "an Estimate's df")
        if math.isinf(self.estimate) or self.se < 0 or not df > 0 or self.p_value < 0 or self.p_value > 1:
            raise InputError(f"an estimate must be finite, se at least 0, df above 0 and p_value in [0, 1]: {self}")
        if math.isnan(self.low) != math.isnan(self.high) or self.low > self.high:
            raise InputError(f"an interval needs both ends, with low at most high; one of them may be infinite: {self}")
        if math.isnan(self.low):
            margin = self.se * float(
                scipy.special.ndtri((1 + LEVEL) / 2) if math.isinf(df) else scipy.special.stdtrit(df, (1 + LEVEL) / 2)
            )
            values["low"], values["high"] = self.estimate - margin, self.estimate + margin
        if math.isnan(self.p_value) and self.se > 0:
            statistic = -abs(self.estimate) / self.se
            values["p_value"] = 2 * float(
                scipy.special.ndtr(statistic) if math.isinf(df) else scipy.special.stdtr(df, statistic)
            )
        elif math.isnan(self.p_value) and self.se == 0 and not math.isnan(self.estimate):
            values["p_value"] = float(self.estimate == 0)


def column(estimand: str, field: str) -> str:
    """The name under which a store has one of an estimand's `FIELDS`."""
    return f"{_PREFIX}{estimand}:{field}"


def parse(name: str) -> tuple[str, str] | None:
    """The estimand and the field of a stored column, if it is one of those."""
    estimand, _, field = name.removeprefix(_PREFIX).rpartition(":")
    return (estimand, field) if name.startswith(_PREFIX) else None


def checked_estimands(given: Mapping[Any, Any]) -> dict[str, float]:
    """A scenario's true values, by name."""
    if not given or not all(isinstance(name, str) and name.strip() for name in given):
        raise InputError(f"its estimands must map names to true values, as in {{'mean': 0.5}}, not {given!r:.60}")
    values = {name: as_number(value, f"the true value of {name}") for name, value in given.items()}
    if undefined := [name for name, value in values.items() if not math.isfinite(value)]:
        raise InputError(f"the true value of {listing(undefined)} must be finite")
    return values


def as_estimates(returned: Any, truth: Mapping[str, float]) -> dict[str, Estimate]:
    """What a method returned, by estimand. A number is an estimate with no standard error, and a lone estimand needs no name."""
    if not hasattr(returned, "items"):
        if len(truth) > 1 or not isinstance(returned, Estimate | Real):
            raise InputError(
                f"in an estimation study a method returns a mapping such as {{{min(truth)!r}: simstudy.Estimate(b, "
                f"se=se)}}, not {type(returned).__name__}"
            )
        returned = dict.fromkeys(truth, returned)
    estimates = {name: value if isinstance(value, Estimate) else Estimate(value) for name, value in returned.items()}
    if unknown_names := [name for name in estimates if name not in truth]:
        raise unknown("estimand", unknown_names[0], truth)
    if not estimates:
        raise InputError(f"the method gave no estimate of {listing(truth)}")
    return estimates


def as_columns(estimates: Mapping[str, Estimate], truth: Mapping[str, float]) -> dict[str, float]:
    return {
        column(name, field): truth[name] if field == "true" else getattr(estimate, field)
        for name, estimate in estimates.items()
        for field in FIELDS
    }


def from_columns(columns: Mapping[str, float], truth: Mapping[str, float]) -> dict[str, Estimate]:
    """The reverse of `as_columns`."""
    names = [name for name in truth if column(name, "true") in columns]
    return {name: Estimate(**{field: columns[column(name, field)] for field in FIELDS[1:]}) for name in names}


def as_number(value: Any, name: str) -> float:
    """None stands for a value that is undefined."""
    if isinstance(value, float):
        return float(value)
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is None:
        return math.nan
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r:.60}")
    return float(value)
