"""The outcome column as numbers, and the family that suits it."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from simstudy.data import AnyFamily, format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.frames.columns import Coding
from simstudy.lasso import can_cross_validate
from simstudy.lasso.path import MIN_CLASS
from simstudy.matrix import Array


@dataclass(frozen=True)
class Outcome:
    """The values of y, and for a binary outcome the level that counts as 1.

    For a survival time, `event` names the column that tells events from censoring, and `events` holds it as 1 or 0.
    """

    name: str
    y: Array
    family: AnyFamily
    event: str | None
    events: Array | None = None

    @classmethod
    def of(cls, column: pd.Series, family: AnyFamily | None, events: pd.Series | None) -> "Outcome":
        """Two distinct values make it logistic, and `events` make it a time, unless `family` says otherwise."""
        name = str(column.name)
        coding = Coding.of(name, column)
        values = coding.levels or np.unique(column)
        shown = [format_value(value) for value in np.array(values[:6]).tolist()]
        if family not in (None, *get_args(AnyFamily)):
            raise unknown("family", str(family), get_args(AnyFamily))
        if len(values) < 2:
            raise InputError(f"the outcome '{name}' is constant: every value is {shown[0]}")
        if events is not None or family in ("cox", "poisson"):
            return cls._non_negative(column, family or "cox", events)
        if len(values) > 2 and (family == "logistic" or coding.levels):
            wanted = "two values" if family == "logistic" else "numbers or two levels"
            examples = listing(map(format_value, np.array(values).tolist()), 5)
            raise InputError(f"the outcome '{name}' must have {wanted}, but has {len(values)}: {examples}")
        codes = coding.codes(column).astype(np.float64)
        if len(values) > 2 or family == "gaussian":
            return cls(name, codes, "gaussian", shown[1] if coding.levels else None)
        y = (codes == codes.max()).astype(np.float64)
        if not can_cross_validate(y, "logistic"):
            raise InputError(f"the outcome '{name}' needs at least {MIN_CLASS} rows of each of its two values")
        return cls(name, y, "logistic", shown[1])

    @classmethod
    def _non_negative(cls, column: pd.Series, family: AnyFamily, events: pd.Series | None) -> "Outcome":
        name, kind = str(column.name), "a count" if family == "poisson" else "a time"
        if (family == "cox") != (events is not None):
            raise InputError(
                "the cox family needs --event" if events is None else f"--event makes the family cox, not {family}"
            )
        if column.dtype != np.float64 or column.min() < 0:
            raise InputError(
                f"the outcome '{name}' is {kind}, so it must be a number, 0 or more; one is {column.min()}"
            )
        if events is None:
            return cls(name, column.to_numpy(), family, None)
        if np.count_nonzero(events) < MIN_CLASS:
            raise InputError(f"the event column '{events.name}' needs at least {MIN_CLASS} events, that is rows not 0")
        return cls(name, column.to_numpy(), family, str(events.name), (events.to_numpy() != 0) * 1.0)

    def describe(self) -> str:
        kind = {"gaussian": "continuous", "logistic": f"binary, with {self.event} as the event", "poisson": "a count"}
        if self.events is not None:
            kind["cox"] = f"a time, censored where {self.event} is 0, with {self.events.sum():.0f} events"
        return f"Analysed {len(self.y)} rows. The outcome {self.name} is taken as {kind[self.family]} ({self.family} family)."
