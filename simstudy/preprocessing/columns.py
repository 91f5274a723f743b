"""A user's columns: choosing them by name, checking their values, and coding them as numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import ClassVar

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.io.tables.reader import LINE_OF_WHOLE, ROW_OF_WHOLE
from simstudy.io.tables.unusable import CAUSES, NOT_PLAIN, REPEATED
from simstudy.matrix import Array
from simstudy.preprocessing.inputs import as_names

MAX_LEVELS = 200
FEW_LEVELS = 10  # so many make a factor, however short the column
MANY_NUMBERS = 20  # more distinct numbers than this are not the codes of a factor
STRAY_SHARE = 0.1  # of a column's values, up to which words are taken to have strayed among numbers
LARGEST_NUMBER = 1e150  # beyond which squares overflow
MISSING_LEVEL = "missing"
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|iid|fid|eid))$|[a-z](ID|Id)$")
_WIDTHS = ("<wide>", "<narrow>", "<noBreak>")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u200e\u200f\u00ad"))
_NUMBER_LIKE = r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?"
_ACCOUNTING_NEGATIVE = r"\(\s*[\d.,]*\d\s*\)|[\d.,]*\d-"


def _cluster_advice() -> str:
    return f"Its values repeat: if it labels rows that belong together, give it as {option('cluster')}, or as {option('strata')}."


def select(table: pd.DataFrame, patterns: Iterable[str] | str | None, role: str) -> list[str]:
    """The columns with these names, or matching these shell patterns in the table's order."""
    names = [str(name) for name in table.columns.tolist()]
    known = set(names)
    chosen: list[str] = []
    for pattern in as_names(patterns, f"{role} column"):
        if pattern not in known:
            pattern = unicodedata.normalize("NFC", str(pattern))
        matches = [pattern] if pattern in known else [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            raise unknown(f"{role} column", pattern, names)
        chosen += matches
    return list(dict.fromkeys(chosen))


def locate(column: pd.Series, wrong: Array | pd.Series) -> str:
    """Where the first wrong value of a whole column is, as its owner would look for it."""
    position = int(np.argmax(np.asarray(wrong)))
    if column.index.name == LINE_OF_WHOLE:
        return f"line {column.index[position]} of the file"
    if column.index.name == ROW_OF_WHOLE:
        return f"row {column.index[position]}"
    if column.index.name == "line":
        line = column.index[position]
        in_file_order = column.index.is_monotonic_increasing
        return f"row {position + 1} (line {line} of the file)" if in_file_order else f"line {line} of the file"
    return f"row {position + 1}"


def some_rows(table: pd.DataFrame, chosen: Array) -> pd.DataFrame:
    """The rows of a mask, which `locate` still finds in the whole table."""
    index = table.index
    if index.name == "line":
        index = index.rename(LINE_OF_WHOLE)
    elif index.name != ROW_OF_WHOLE:
        index = pd.RangeIndex(1, len(table) + 1, name=ROW_OF_WHOLE)
    return table.set_axis(index)[chosen]


def checked(column: pd.Series, categorical: bool = False) -> pd.Series:
    """The column as finite float64, or as a categorical of text with its reference level first, with its missing values.

    Anything doubtful is an error. Durations are counted in days.
    """
    if is_numeric(column) and not categorical:
        return _checked_numbers(column)
    if pd.api.types.is_timedelta64_dtype(column):
        column = column / pd.Timedelta(days=1)
    if column.dtype.kind == "c":
        raise InputError(f"column '{column.name}' holds complex numbers")
    order = None
    if isinstance(column.dtype, pd.CategoricalDtype):
        categorical = True
        if column.dtype.ordered:
            order = [format_value(level) for level in column.cat.categories.tolist()]
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column) and not categorical:
        return _checked_numbers(column.astype(np.float64))
    codes, distinct = _factorized(column)
    words = pd.Series([*_unified(distinct), np.nan], dtype=object)  # a missing value has the code −1
    if not categorical:
        numbers = _text_as_numbers(column, words, codes)
        if numbers is not None:
            return _checked_numbers(numbers)
    _refuse_free_text(column, words.nunique(), int(np.count_nonzero(codes >= 0)))
    levels = sorted(words.dropna().unique(), key=_natural)
    if order is not None:
        ranks = {plain_form(level): rank for rank, level in enumerate(order)}
        levels.sort(key=lambda level: ranks[plain_form(level)])
    positions = pd.Index(levels, dtype=object).get_indexer(words)[codes]
    return pd.Series(pd.Categorical.from_codes(positions, levels), column.index, name=column.name)


def _text_as_numbers(column: pd.Series, words: pd.Series, codes: Array) -> pd.Series | None:
    """The column, whose text is `words[codes]`, as numbers if every value is one; None if it is a factor."""
    parsed = pd.to_numeric(words, errors="coerce").to_numpy(dtype=np.float64)
    numbers = pd.Series(parsed[codes], column.index, name=column.name)
    if numbers.count() == np.count_nonzero(codes >= 0):
        return numbers
    _refuse_accounting_negatives(column, words, codes)
    is_number = words.astype("string").str.fullmatch(_NUMBER_LIKE).fillna(False).to_numpy(dtype=bool)
    if is_number.any():
        text = pd.Series(words.to_numpy()[codes], column.index, dtype=object, name=column.name)
        _refuse_near_numbers(text, numbers, is_number[codes])
    return None


def _refuse_accounting_negatives(column: pd.Series, words: pd.Series, codes: Array) -> None:
    text = words.astype("string")
    is_negative = text.str.fullmatch(_ACCOUNTING_NEGATIVE).fillna(False).to_numpy(dtype=bool)
    if is_negative.any() and text[~is_negative].dropna().str.fullmatch(_NUMBER_LIKE).all():
        first = words[codes[is_negative[codes].argmax()]]
        raise InputError(
            f"column '{column.name}' has '{first}' in {locate(column, is_negative[codes])}, which is how accounts write a "
            f"negative number. Save it with a minus sign in front, or name the column in {option('categorical')}."
        )


def refuse_unusable(column: pd.Series) -> None:
    """A value that the file's reader could not read, or a list in a table that was given in memory."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    first = column.dropna().iloc[:1].tolist()
    if first and isinstance(first[0], str) and first[0] == REPEATED:
        raise InputError(f"the table has more than one column named {column.name}. Rename or remove all but one.")
    if first and isinstance(first[0], list | dict | np.ndarray):
        raise InputError(f"column '{column.name}' holds {CAUSES[NOT_PLAIN]}")
    is_unusable = column.isin(CAUSES)
    if is_unusable.any():
        cause = CAUSES[column[is_unusable].iloc[0]]
        raise InputError(f"column '{column.name}' holds, in {locate(column, is_unusable)}, {cause}")


def _refuse_free_text(column: pd.Series, n_levels: int, n_values: int) -> None:
    if n_levels > MAX_LEVELS or n_levels > max(n_values / 2, FEW_LEVELS):
        advice = _cluster_advice() if n_levels < n_values else ""
        raise InputError(
            f"column '{column.name}' has {n_levels:,} different values in {n_values:,} rows, so it looks like an ID "
            f"or free text rather than a factor (the limit is {MAX_LEVELS} levels). Merge its levels, or leave it out. "
            + advice
        )


def plain_form(level: str) -> str:
    """The same for levels that differ only in Unicode form or in the width of their characters."""
    if level.isascii():
        return level
    narrow = "".join(map(_usual_width, level))
    return unicodedata.normalize("NFC", narrow.translate(_INVISIBLE)).strip()


def _usual_width(character: str) -> str:
    if unicodedata.decomposition(character).startswith(_WIDTHS):
        return unicodedata.normalize("NFKC", character)
    return character


def _unified(distinct: list[object]) -> list[str]:
    """Each value as text. Values with one plain form all take that form."""
    words = [format_value(value) for value in distinct]
    forms = [plain_form(word) for word in words]
    counts = Counter(forms)
    return [form if counts[form] > 1 else word for word, form in zip(words, forms, strict=True)]


def _factorized(column: pd.Series) -> tuple[Array, list[object]]:
    """Each row's index among the distinct values, so that a long column is worked on once for each of those."""
    if column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "boolean"):
        column = column.map(format_value, na_action="ignore")  # or True would be taken for 1
    codes, distinct = pd.factorize(column)
    return codes, distinct.astype(object).tolist()


def _checked_numbers(column: pd.Series) -> pd.Series:
    huge = np.abs(column.to_numpy()) > LARGEST_NUMBER
    if huge.any():
        raise InputError(
            f"column '{column.name}' has the infinite value {column[huge].iloc[0]} in {locate(column, huge)}"
        )
    return column


def _refuse_near_numbers(text: pd.Series, numbers: pd.Series, is_number: Array) -> None:
    """A column that is mostly numbers is not a factor, whatever else has strayed into it."""
    is_word = text.notna().to_numpy() & ~is_number
    n_words = is_word.sum()
    if not n_words:
        odd = text.notna() & numbers.isna()
        raise InputError(
            f"column '{text.name}' has '{text[odd].iloc[0]}' in {locate(text, odd)}, and its decimal mark is ambiguous. "
            f"Say which it is with {option('decimal')}, and use the same one throughout."
        )
    has_few_words = n_words <= max(STRAY_SHARE * text.count(), 1)
    if has_few_words or (is_number.sum() > n_words and text[is_number].nunique() > MANY_NUMBERS):
        is_first_line = text.index.name == "line" and is_word[0]
        more = f" and {n_words - 1} more" if n_words > 1 else ""
        raise InputError(
            f"column '{text.name}' is numeric except for '{text[is_word].iloc[0]}' in {locate(text, is_word)}{more}. "
            f"Correct it, name it in {option('na')} if it stands for missing, or name the column in {option('categorical')}."
            + (f" If that row is a heading, leave it out with {option('skip_rows')}." if is_first_line else "")
        )


def refuse_identifier(column: pd.Series) -> None:
    """Whole numbers under a name like `CaseID` label rows; they are no more a covariate than a text ID is."""
    if is_numeric(column) and _ID_NAME.search(str(column.name)):
        values = column.dropna()
        if values.nunique() > MANY_NUMBERS and (values % 1 == 0).all():
            raise InputError(
                f"column '{column.name}' looks like an ID ({values.nunique():,} different whole numbers). "
                + (f"{_cluster_advice()} Otherwise name" if values.duplicated().any() else "Leave it out; or name")
                + f" it in {option('categorical')} if it marks a few groups, or rename it if it is a measurement."
            )


def is_numeric(column: pd.Series) -> bool:
    return bool(column.dtype == np.float64)


def is_missing(column: pd.Series) -> Array:
    return np.asarray(pd.isna(column.array))


def is_constant(column: pd.Series) -> bool:
    """Whether a checked column has one value, or is missing throughout."""
    values = column.to_numpy() if is_numeric(column) else column.array.codes
    return bool((values == values[0]).all() or np.isnan(values).all())


@dataclass(frozen=True)
class Coding:
    """How a column becomes numbers: as it is, or as one indicator for each level after the first."""

    name: str
    levels: tuple[str, ...] | None

    unit: ClassVar[str] = "per unit"

    @classmethod
    def of(cls, name: str, *columns: pd.Series) -> "Coding":
        """The coding for the levels that occur in any of these checked columns."""
        if is_numeric(columns[0]):
            return cls(name, None)
        present = {level for column in columns for level in column.dropna().unique()}
        order = list(columns[0].cat.categories)
        if order == sorted(order, key=_natural):  # so that a variable and its knockoffs have an equal say in it
            return cls(name, tuple(sorted(present, key=_natural)))
        listed = [level for level in order if level in present]
        unlisted = sorted(present - set(order), key=_natural)
        return cls(name, (*listed, *unlisted))

    @property
    def indicated(self) -> Sequence[str]:
        """The levels that have a column."""
        levels = self.levels or ()
        return levels[1:] or levels

    @property
    def column_names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self.indicated]

    def codes(self, column: pd.Series) -> Array:
        """Each row's level counted from 0, or its number."""
        if self.levels is None:
            return np.asarray(column.to_numpy())
        positions = pd.Index(self.levels).get_indexer(column.cat.categories)
        return np.asarray(np.append(positions, -1)[column.cat.codes])  # a missing value keeps the code −1

    def expand(self, codes: Array) -> Array:
        """The (n, k) columns for these codes."""
        if self.levels is None:
            return codes[:, None]
        return (codes[:, None] == np.arange(len(self.levels))[-len(self.indicated) :]).astype(np.float64)

    def decode(self, matrix: Array) -> dict[str, Array]:
        """The column that these (n, k) columns code; or themselves by name, if they are not indicators."""
        if self.levels is None or not np.isin(matrix, (0, 1)).all():
            return dict(zip(self.column_names, matrix.T, strict=True))
        codes = matrix @ np.arange(len(self.levels))[-len(self.indicated) :]
        return {self.name: np.array(self.levels, dtype=object)[codes.astype(np.intp)]}

    def encode(self, column: pd.Series) -> Array:
        return self.expand(self.codes(column))


def _natural(level: str) -> tuple[list[str | int], str]:
    """Sorts `level 2` before `level 10`, and `no` before `Yes`."""
    parts = re.split(r"(\d+)", level.casefold())  # text and digits by turns
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], level


def encode_covariate(column: pd.Series) -> tuple[Array, list[str]]:
    """A covariate's (n, k) columns and their names. Missing values get an indicator, and a number also its median."""
    coding = Coding.of(str(column.name), column)
    absent = is_missing(column)
    if not absent.any():
        return coding.encode(column), coding.column_names
    matrix = coding.encode(column.fillna(column.median()) if is_numeric(column) else column)
    return np.column_stack([matrix, absent]), [*coding.column_names, f"{column.name}={MISSING_LEVEL}"]


def refuse_overlap(**roles: Sequence[str]) -> None:
    """A column can play one part only."""
    seen: dict[str, str] = {}
    for role, names in roles.items():
        shared = [name for name in names if name in seen]
        if shared:
            raise InputError(f"column {listing(shared)} is given both as {seen[shared[0]]} and as {role}")
        seen |= dict.fromkeys(names, role)
