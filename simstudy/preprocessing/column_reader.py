"""How the user wants a table's columns read: what is missing, what is a factor and against which level, and dates."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, unknown
from simstudy.io.tables.missing_values import Spellings
from simstudy.notes import Note
from simstudy.preprocessing import columns
from simstudy.preprocessing.dates import DateOrder, as_days


class Reading:
    """As columns are `checked`, `dated` gathers those that hold dates, and `notes` what had to be assumed."""

    def __init__(
        self, table: pd.DataFrame, categorical: Any, na: Any, reference: Any, date_order: DateOrder | None
    ) -> None:
        if str(date_order) not in ("None", "dmy", "mdy"):
            raise unknown("date order", str(date_order), ["dmy", "mdy"])
        if not isinstance(reference, Mapping | None):
            raise InputError(f"reference must map columns to their reference levels, not be {reference!r:.40}")
        self.table = table
        self.date_order = date_order
        self.spellings = None if na is None else Spellings.of(na)
        if self.spellings:
            self.spellings.check(table.columns)
        self.references = {
            name: format_value(level)
            for pattern, level in (reference or {}).items()
            for name in columns.select(table, pattern, "reference")
        }
        self.factors = {*columns.select(table, categorical, "categorical"), *self.references}
        self.dated: set[str] = set()
        self.notes: list[Note] = []
        self._checked: dict[str, pd.Series] = {}

    def raw(self, name: str) -> pd.Series:
        """The column as it was given, but for the user's spellings of a missing value."""
        column = self.table[name]
        columns.refuse_unusable(column)
        return column if self.spellings is None else self.spellings.masked(column, self.table.columns)

    def checked(self, name: str) -> pd.Series:
        """The column as numbers, days or a factor. It is read once, so that its notes are made once."""
        if name in self._checked:
            return self._checked[name]
        column = self.raw(name)
        is_factor = name in self.factors
        dates = None if is_factor else as_days(column, self.date_order)
        if dates is not None:
            column, assumptions = dates
            self.dated.add(name)
            self.notes += [Note(f"{name} is read as a date, and counted in days."), *assumptions]
        self._checked[name] = self._with_reference(columns.checked(column, is_factor))
        return self._checked[name]

    def is_covariate(self, name: str) -> bool:
        """Whether a model could hold this column, which it cannot if that is an ID."""
        try:
            columns.refuse_identifier(self.checked(name))
        except InputError:
            return False
        return True

    def check_references(self, used: Collection[str]) -> None:
        unused = self.references.keys() - set(used)
        if unused:
            raise InputError(
                f"{option('reference')} names {min(unused)}, which is not the outcome, a variable, a covariate or the event"
            )

    def _with_reference(self, column: pd.Series) -> pd.Series:
        reference = self.references.get(str(column.name))
        if reference is None:
            return column
        levels = list(column.cat.categories)
        matching = [level for level in levels if columns.plain_form(level) == columns.plain_form(reference)]
        if not matching:
            raise unknown(f"reference level of {column.name}", reference, levels)
        others = [level for level in levels if level not in matching]
        return column.cat.reorder_categories(matching + others)
