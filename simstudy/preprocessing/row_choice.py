"""The rows that meet a user's conditions, such as `etype=2` or `age>=18`."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, counted, listing, unknown
from simstudy.io.tables.text_columns import ANSWERS
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.preprocessing import columns
from simstudy.preprocessing.column_reader import Reading
from simstudy.preprocessing.dates import as_days
from simstudy.preprocessing.inputs import as_tables
from simstudy.preprocessing.sample import with_text_names

_ORDERINGS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
_SIGN = re.compile(r"<=|>=|==|!=|<|>|=")
_EXAMPLES = "etype=2, site!=A, arm=low,high or age>=18"

FILE_OPTIONS = ("encoding", "decimal", "sheet", "na", "skip_rows")
TABLE_OPTIONS = (*FILE_OPTIONS, "where", "date_order")
"""All that `chosen_tables` reads."""


class Tables(NamedTuple):
    """The chosen rows of a table and of its knockoffs, their mask in the whole table, and that table's `index`."""

    table: pd.DataFrame
    knockoffs: pd.DataFrame | None
    chosen: Array
    index: pd.Index

    def in_whole_table(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame of the chosen rows, with empty ones in place of the others."""
        return frame.set_axis(np.flatnonzero(self.chosen)).reindex(range(len(self.chosen))).set_axis(self.index)


class _Condition(NamedTuple):
    """`value` is the text after the sign, or else the values that were given in Python."""

    name: str
    sign: str
    value: str | list[str]

    def __str__(self) -> str:
        return f"{self.name}{self.sign}{self.value if isinstance(self.value, str) else ','.join(self.value)}"


def chosen_tables(table: Any, knockoffs: Any, options: Mapping[str, Any], outcome: str | None = None) -> Tables:
    """Read both, and keep the rows that meet `where`. No other column is looked at in the rows that are left out."""
    table, knockoffs = as_tables(table, knockoffs, {name: options[name] for name in FILE_OPTIONS})
    named = table if options["where"] is None else with_text_names(table)
    conditions = _conditions(options["where"], named)
    if not conditions:
        return Tables(table, knockoffs, np.ones(len(table), dtype=bool), table.index)
    chosen, notes = _meeting(conditions, Reading(named, (), options["na"], None, options["date_order"]))
    for name in {condition.name for condition in conditions} & {str(outcome), str(options.get("event"))}:
        notes.append(
            warning(f"choosing rows by the outcome's column {name} biases the effects, and can give false discoveries.")
        )
    part = columns.some_rows(table, chosen)
    part.attrs["notes"] = [*table.attrs.get("notes", ()), *notes]
    if knockoffs is not None and len(knockoffs) == len(table):
        knockoffs = columns.some_rows(knockoffs, chosen)
    return Tables(part, knockoffs, chosen, table.index)


def _conditions(where: Any, table: pd.DataFrame) -> list[_Condition]:
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [
            _Condition(_column(str(name), table), "=", [format_value(item) for item in _several(values)])
            for name, values in where.items()
        ]
    texts = _several(where)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{option('where')} takes conditions as text, such as {_EXAMPLES}; not {where!r:.40}")
    return [condition for text in texts for condition in _parsed(text, table)]


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _parsed(text: str, table: pd.DataFrame) -> list[_Condition]:
    """Conditions may be joined by &, as in a subgroup's name. A name or a value may itself hold an & or a sign."""
    parts = text.split("&")
    if len(parts) > 1 and all(_SIGN.search(part) for part in parts):
        return [condition for part in parts for condition in _parsed(part, table)]
    signs = list(_SIGN.finditer(text))
    if not signs:
        raise InputError(
            f"'{text}' is not a condition. {option('where')} takes conditions such as {_EXAMPLES}. In a shell, put "
            "quotes around a condition that has < or >."
        )
    sign = next((sign for sign in signs if text[: sign.start()].strip() in table), signs[0])
    name = _column(text[: sign.start()].strip(), table)
    return [_Condition(name, sign[0].replace("==", "="), text[sign.end() :].strip())]


def _column(name: str, table: pd.DataFrame) -> str:
    names = columns.select(table, name, "where")
    if len(names) > 1:
        raise InputError(f"a condition must be on one column, but '{name}' matches {listing(names)}")
    return names[0]


def _meeting(conditions: list[_Condition], reading: Reading) -> tuple[Array, list[Note]]:
    """The mask of the rows that meet them all. A missing value meets no condition but `name=missing`."""
    chosen = np.ones(len(reading.table), dtype=bool)
    possible = chosen.copy()
    for condition in conditions:
        column = reading.raw(condition.name)
        is_met = _in_order(condition, reading) if condition.sign in _ORDERINGS else _among(condition, column, reading)
        chosen &= is_met
        possible &= is_met | columns.is_missing(column)
    words = " & ".join(map(str, conditions))
    if not chosen.any():
        raise InputError(f"no row has {words}")
    text = f"Chose the {counted(chosen.sum(), 'row')} of {len(chosen):,} where {words}."
    n_unknown = np.count_nonzero(possible & ~chosen)
    if n_unknown:
        text += f" Of the others, {n_unknown:,} had a missing value in a column of the conditions."
    return chosen, [Note(text), *reading.notes]


def _among(condition: _Condition, column: pd.Series, reading: Reading) -> Array:
    """For = and !=. Commas separate values, unless the whole is a level. Each value must occur in the column."""
    dates = None if isinstance(column.dtype, pd.CategoricalDtype) else as_days(column, reading.date_order)
    codes, distinct = pd.factorize(column if dates is None else dates[0])
    levels = [columns.plain_form(format_value(value)) for value in distinct.astype(object).tolist()]
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(dtype=np.float64)
    is_numeric = not np.isnan(numbers).any()

    def matching(value: str) -> list[int]:
        """The codes of the levels that it names, −1 being that of a missing value."""
        word = columns.plain_form(_unquoted(value))
        found = [code for code, level in enumerate(levels) if level == word and dates is None]
        if word.lower() in ANSWERS:  # which a file's reader puts in lower case
            found = [code for code, level in enumerate(levels) if level.lower() == word.lower()]
        if not found and is_numeric:
            found = np.flatnonzero(numbers == _number(word, dates is not None, reading)).tolist()
        return found or ([-1] if word == columns.MISSING_LEVEL else [])

    values = condition.value
    if isinstance(values, str):
        values = [values] if matching(values) else values.split(",")
    for value in values:
        if not matching(value):
            raise unknown(f"value of {condition.name}", _unquoted(value), map(format_value, column.dropna().unique()))
    is_named = np.isin(codes, [code for value in values for code in matching(value)])
    return is_named if condition.sign == "=" else ~is_named & (codes >= 0)


def _in_order(condition: _Condition, reading: Reading) -> Array:
    """For <, <=, > and >=, of a number or a date."""
    column = reading.checked(condition.name)
    if not columns.is_numeric(column):
        raise InputError(
            f"{condition} needs numbers or dates, but {condition.name} has the levels {listing(column.cat.categories)}. "
            "Name those that you want after =, with commas between them."
        )
    is_date = condition.name in reading.dated
    limit = _number(_unquoted(str(condition.value)), is_date, reading)
    if np.isnan(limit):
        raise InputError(f"in {condition}, '{condition.value}' must be {'a date' if is_date else 'a number'}")
    return np.asarray(_ORDERINGS[condition.sign](column.to_numpy(), limit))


def _number(text: str, is_date: bool, reading: Reading) -> float:
    """A date is counted in days. NaN if the text is none."""
    value = pd.Series([text], dtype=object)
    if not is_date:
        return float(pd.to_numeric(value, errors="coerce").iloc[0])
    dates = as_days(value.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True), reading.date_order)
    if dates is None:
        return np.nan
    reading.notes += dates[1]
    return float(dates[0].iloc[0])


def _unquoted(value: str) -> str:
    value = value.strip()
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value
