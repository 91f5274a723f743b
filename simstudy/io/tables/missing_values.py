"""The user's own spellings of missing."""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import unknown


@dataclass(frozen=True)
class Spellings:
    """Each is a value, which is missing in every column, or `COLUMN=VALUE`."""

    given: tuple[str, ...]

    @classmethod
    def of(cls, na: object) -> "Spellings":
        """From one value, a collection of values, or a mapping from columns to either."""
        if isinstance(na, Mapping):
            words = []
            for name, values in na.items():
                words += [f"{name}={word}" for word in cls.of(values).given]
            return cls(tuple(words))
        values = np.array(list(na) if isinstance(na, Set) else na, dtype=object)
        return cls(tuple(format_value(value).strip() for value in np.ravel(values)))

    def replaces_usual(self, name: str, names: Collection[str]) -> bool:
        """Whether this column's spellings replace NA and the like. Words do. Numbers such as −999 only add to them."""
        return bool(_as_numbers(self.in_column(name, names)).isna().any())

    def check(self, names: Collection[str]) -> None:
        """Refuse a `COLUMN=VALUE` whose column is among `names` only if case is ignored."""
        for word in self.given:
            name, equals, _ = word.partition("=")
            if equals and name not in names and name.lower() in map(str.lower, names):
                raise unknown(f"column in {option('na')}", name, names)

    def in_column(self, name: str, names: Collection[str]) -> list[str]:
        """The spellings that apply to the column `name`, in a table whose columns are `names`."""
        specific = [word.removeprefix(f"{name}=") for word in self.given if word.startswith(f"{name}=")]
        general = [word for word in self.given if "=" not in word or word.split("=")[0] not in names]
        return specific + general

    def masked(self, column: pd.Series, names: Collection[str]) -> pd.Series:
        """The column without them. A number matches however it is written, so −999 matches −999.0."""
        words = self.in_column(str(column.name), names)
        numbers = _as_numbers(words).dropna().tolist()
        if column.dtype.kind == "M":
            return column.mask(column.isin(pd.to_datetime(pd.Series(words), errors="coerce", format="ISO8601")))
        if column.dtype == np.float32:
            numbers = np.array(numbers, dtype=np.float32).tolist()
        return column.mask(column.astype(object).isin([*words, *numbers])) if words else column


def _as_numbers(words: list[str]) -> pd.Series:
    """NaN for each word that is not a number."""
    return pd.to_numeric(pd.Series(words, dtype=object), errors="coerce")
