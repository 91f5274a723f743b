"""The outcome column as numbers, and the family that suits it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError
from simstudy.families import FAMILIES
from simstudy.families.protocol import FEWEST_EVENTS, Family, OutcomeColumn
from simstudy.families.wording import Wording
from simstudy.matrix import Array
from simstudy.notes import Note
from simstudy.preprocessing.columns import Coding

SHOWN_VALUES = 6


@dataclass(frozen=True)
class Outcome:
    """The values of y, the name of their family, and for a binary outcome the level that counts as 1.

    For a survival time, `event` names the column that tells events from censoring, and `events` holds it as 1 or 0, as
    `event_coding` says. For a count, `exposure` may name the column of the times over which it was counted.
    """

    name: str
    y: Array
    family: str
    event: str | None
    events: Array | None = None
    event_coding: str = ""
    exposure: str | None = None

    @classmethod
    def of(
        cls,
        column: pd.Series,
        family: str | None,
        events: pd.Series | None,
        event_coding: str = "",
        exposure: str | None = None,
    ) -> "Outcome":
        """Two distinct values make it logistic, and `events` make it a time, unless `family` says otherwise."""
        values = _outcome_column(column)
        if family is None and exposure is not None and events is None:
            family = "poisson"
        chosen = _usual_family(values, events is not None) if family is None else FAMILIES.named(family)
        chosen = chosen if exposure is None else chosen.with_exposure()
        if values.count < 2:
            raise InputError(f"the outcome '{values.name}' is constant: every value is {values.distinct[0]}")
        if chosen.has_events and events is None:
            raise InputError(f"the {chosen.name} family needs {option('event')}")
        if events is not None and not chosen.has_events:
            raise InputError(f"{option('event')} makes the family cox, not {chosen.name}")
        y, level = chosen.code(values)
        if events is None:
            return cls(values.name, y, chosen.name, level, exposure=exposure)
        if np.count_nonzero(events) < FEWEST_EVENTS:
            raise InputError(f"the event column '{events.name}' needs at least {FEWEST_EVENTS} events")
        return cls(values.name, y, chosen.name, str(events.name), (events.to_numpy() != 0) * 1.0, event_coding)

    @property
    def _family(self) -> Family:
        return FAMILIES[self.family] if self.exposure is None else FAMILIES[self.family].with_exposure()

    def response(self) -> Array:
        """What least squares can fit: for a survival time, its martingale residual."""
        return self._family.response(self.y, self.events, bounded=False)

    def describe(self) -> Note:
        kind = self._family.describe(self.event_coding or self.exposure or self.event, self.events)
        return Note(f"Analysed {len(self.y)} rows. The outcome {self.name} is taken as {kind} ({self.family} family).")

    def wording(self, own_scale: bool) -> Wording:
        """How to state an effect on it, on the scale of y or else on that of the lasso's link."""
        name = self.name if self.event is None else f"{self.name}={self.event}"
        return self._family.wording(name, own_scale)


def _outcome_column(column: pd.Series) -> OutcomeColumn:
    coding = Coding.of(str(column.name), column)
    distinct = coding.levels or np.unique(column)
    return OutcomeColumn(
        name=coding.name,
        numbers=coding.codes(column).astype(np.float64),
        is_text=coding.levels is not None,
        distinct=[format_value(value) for value in np.array(distinct[:SHOWN_VALUES]).tolist()],
        count=len(distinct),
    )


def _usual_family(values: OutcomeColumn, has_events: bool) -> Family:
    if has_events:
        return FAMILIES["cox"]
    return FAMILIES["logistic" if values.count == 2 else "gaussian"]
