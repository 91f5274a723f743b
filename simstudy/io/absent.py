"""The user's own spellings of missing."""

from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import unknown
from simstudy.spelling import option


@dataclass(frozen=True)
class Spellings:
    """Each is a value, which is missing in every column, or `COLUMN=VALUE`."""

    given: tuple[str, ...]

    @classmethod
    def of(cls, na: object) -> "Spellings":
        if isinstance(na, Mapping):
            return cls(tuple(f"{name}={word}" for name, own in na.items() for word in cls.of(own).given))
        return cls(
            tuple(
                format_value(own).strip()
                for own in np.ravel(np.array(list(na) if isinstance(na, Set) else na, dtype=object))
            )
        )

    def replaces_usual(self, name: str, names: Collection[str]) -> bool:
        """Words do. Numbers such as −999 only add to NA and the like."""
        return bool(pd.to_numeric(pd.Series(self.in_column(name, names), dtype=object), errors="coerce").isna().any())

    def check(self, names: Collection[str]) -> None:
        for word in self.given:
            if "=" in word and (name := word.split("=")[0]) not in names and name.lower() in map(str.lower, names):
                raise unknown(f"column in {option('na')}", name, names)

    def in_column(self, name: str, names: Collection[str]) -> list[str]:
        own = [word.removeprefix(f"{name}=") for word in self.given if word.startswith(f"{name}=")]
        return own + [word for word in self.given if "=" not in word or word.split("=")[0] not in names]

    def masked(self, column: pd.Series, names: Collection[str]) -> pd.Series:
        """The column without them. A number matches however it is written, so −999 matches −999.0."""
        words = self.in_column(str(column.name), names)
        numbers = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna().tolist()
        if column.dtype.kind == "M":
            return column.mask(column.isin(pd.to_datetime(pd.Series(words), errors="coerce", format="ISO8601")))
        if column.dtype == np.float32:
            numbers = np.array(numbers, dtype=np.float32).tolist()
        return column.mask(column.astype(object).isin([*words, *numbers])) if words else column
