"""The user's own spellings of missing."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import pandas as pd

from simstudy.data import format_value


@dataclass(frozen=True)
class Spellings:
    """Each is a value, which is missing in every column, or `COLUMN=VALUE`."""

    given: tuple[str, ...]

    @classmethod
    def of(cls, na: object) -> "Spellings":
        several = isinstance(na, Iterable) and not isinstance(na, str)
        return cls(tuple(format_value(own).strip() for own in (na if several else [na])))  # type: ignore[attr-defined]

    def in_column(self, name: str, names: Collection[str]) -> list[str]:
        own = [word.removeprefix(f"{name}=") for word in self.given if word.startswith(f"{name}=")]
        return own + [word for word in self.given if "=" not in word or word.split("=")[0] not in names]

    def masked(self, column: pd.Series, names: Collection[str]) -> pd.Series:
        """The column without them. A number matches however it is written, so −999 matches −999.0."""
        words = self.in_column(str(column.name), names)
        numbers = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna().tolist()
        return column.mask(column.astype(object).isin([*words, *numbers])) if words else column
