"""A user's columns: choosing them by name, checking their values, and coding them as numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from simstudy.data import Factor, format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.matrix import Array

MAX_LEVELS = 200
MISSING_LEVEL = "missing"
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|iid|fid|eid))$|[a-z](ID|Id)$")
_NUMBER_LIKE = r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?"


def select(table: pd.DataFrame, patterns: Iterable[str] | str, role: str) -> list[str]:
    """The columns with these names, or matching these shell patterns in the table's order."""
    names = [str(name) for name in table.columns]
    chosen: list[str] = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        pattern = pattern if pattern in names else unicodedata.normalize("NFC", str(pattern))
        matches = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            raise unknown(f"{role} column", pattern, names)
        chosen += matches
    return list(dict.fromkeys(chosen))


def locate(column: pd.Series, wrong: Array | pd.Series) -> str:
    """Where the first wrong value of a whole column is, as its owner would look for it."""
    position = int(np.argmax(np.asarray(wrong)))
    if column.index.name == "line":
        line = column.index[position]
        in_file_order = column.index.is_monotonic_increasing
        return f"row {position + 1} (line {line} of the file)" if in_file_order else f"line {line} of the file"
    return f"row {position + 1}"


def checked(column: pd.Series, categorical: bool = False) -> pd.Series:
    """The column as finite float64 or as text, with its missing values. Anything doubtful is an error."""
    if pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.is_timedelta64_dtype(column):
        raise InputError(f"column '{column.name}' holds dates or durations. Convert it to a number.")
    categorical |= isinstance(column.dtype, pd.CategoricalDtype)
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column) and not categorical:
        return _checked_numbers(column.astype(np.float64))
    codes, distinct = _factorized(column)
    words = pd.Series([*map(format_value, distinct), np.nan], dtype=object)  # a missing value has the code −1
    text = pd.Series(words.to_numpy()[codes], column.index, dtype=object, name=column.name)
    if not categorical:
        numbers = pd.to_numeric(words, errors="coerce").to_numpy(dtype=np.float64)
        numbers = pd.Series(numbers[codes], column.index, name=column.name)
        if numbers.count() == np.count_nonzero(codes >= 0):
            return _checked_numbers(numbers)
        is_number = words.astype("string").str.fullmatch(_NUMBER_LIKE).fillna(False).to_numpy(dtype=bool)
        if is_number.any():
            _refuse_near_numbers(text, numbers, is_number[codes])
    count = words.nunique()
    if count > MAX_LEVELS or count > max(np.count_nonzero(codes >= 0) / 2, 10):
        raise InputError(
            f"column '{column.name}' has {count:,} different values in {text.count():,} rows, so it looks like an ID "
            f"or free text rather than a factor (the limit is {MAX_LEVELS} levels). Leave it out, or merge its levels."
        )
    return text


def _factorized(column: pd.Series) -> tuple[Array, list[object]]:
    """Each row's index among the distinct values, so that a long column is worked on once for each of those."""
    if column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "boolean"):
        column = column.map(format_value, na_action="ignore")  # or True would be taken for 1
    codes, distinct = pd.factorize(column)
    return codes, distinct.astype(object).tolist()


def _checked_numbers(column: pd.Series) -> pd.Series:
    huge = column.abs() > 1e150  # whose squares overflow
    if huge.any():
        raise InputError(
            f"column '{column.name}' has the infinite value {column[huge].iloc[0]} in {locate(column, huge)}"
        )
    return column


def _refuse_near_numbers(text: pd.Series, numbers: pd.Series, numeric: Array) -> None:
    """A column that is mostly numbers is not a factor, whatever else has strayed into it."""
    words = text.notna().to_numpy() & ~numeric
    if not words.any():
        odd = text.notna() & numbers.isna()
        raise InputError(
            f"column '{text.name}' has '{text[odd].iloc[0]}' in {locate(text, odd)}, and its decimal mark is ambiguous. "
            "Say which it is with --decimal, and use the same one throughout."
        )
    if words.sum() <= max(0.1 * text.count(), 1) or (numeric.sum() > words.sum() and text[numeric].nunique() > 20):
        raise InputError(
            f"column '{text.name}' is numeric except for '{text[words].iloc[0]}' in {locate(text, words)}"
            + (f" and {words.sum() - 1} more" if words.sum() > 1 else "")
            + ". Correct it, write NA if it is missing, or name the column in --categorical."
        )


def refuse_identifier(column: pd.Series) -> None:
    """Whole numbers under a name like `CaseID` label rows; they are no more a covariate than a text ID is."""
    if is_numeric(column) and _ID_NAME.search(str(column.name)):
        values = column.dropna()
        if values.nunique() > 20 and (values % 1 == 0).all():
            raise InputError(
                f"column '{column.name}' looks like an ID ({values.nunique():,} different whole numbers). Leave it "
                "out; or name it in --categorical if it marks a few groups, or rename it if it is a measurement."
            )


def is_numeric(column: pd.Series) -> bool:
    return bool(column.dtype == np.float64)


@dataclass(frozen=True)
class Coding:
    """How a column becomes numbers: as it is, or as one indicator for each level after the first."""

    name: str
    levels: tuple[str, ...] | None

    @classmethod
    def of(cls, name: str, *columns: pd.Series) -> "Coding":
        """The coding for the levels that occur in any of these checked columns."""
        if is_numeric(columns[0]):
            return cls(name, None)
        return cls(
            name, tuple(sorted({level for column in columns for level in column.dropna().unique()}, key=_natural))
        )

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
        return column.to_numpy() if self.levels is None else pd.Index(self.levels).get_indexer(column)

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
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", level.casefold()))], level


def encode_covariate(column: pd.Series) -> tuple[Array, list[str]]:
    """A covariate's (n, k) columns and their names. Missing values get an indicator, and a number also its median."""
    coding, absent = Coding.of(str(column.name), column), column.isna().to_numpy()
    matrix = coding.encode(column.fillna(column.median()) if is_numeric(column) else column)
    if not absent.any():
        return matrix, coding.column_names
    return np.column_stack([matrix, absent]), [*coding.column_names, f"{column.name}={MISSING_LEVEL}"]


def to_factor(column: pd.Series, bins: int) -> Factor:
    """A covariate's subgroups: by level, or a number with over two values at its quantiles; the missing on their own."""
    name, absent = str(column.name), column.isna().to_numpy()
    if not is_numeric(column):
        coding = Coding.of(name, column)
        codes, conditions = coding.codes(column), [f"{name}={level}" for level in coding.levels or ()]
    elif len(values := np.unique(column.dropna())) <= 2:
        codes, conditions = np.searchsorted(values, column), [f"{name}={format_value(v)}" for v in values.tolist()]
    else:
        cuts = _cuts(column.dropna().to_numpy(), bins)
        above, below = [f"{name}>{format_value(cut)}" for cut in cuts], [f"{name}<={format_value(cut)}" for cut in cuts]
        codes = np.searchsorted(cuts, column)
        conditions = [below[0], *(f"{low} & {high}" for low, high in zip(above, below[1:], strict=False)), above[-1]]
    if absent.any():
        codes = np.where(absent, len(conditions), codes)
        conditions.append(f"{name}={MISSING_LEVEL if f'{name}={MISSING_LEVEL}' not in conditions else 'NA'}")
    return Factor(name, codes, tuple(conditions))


def to_cuts(column: pd.Series, bins: int) -> list[Factor]:
    """For a number with over two values, a factor for each cut that `to_factor` would make."""
    values = column.dropna().to_numpy()
    if not is_numeric(column) or ((values == values.min()) | (values == values.max())).all():
        return []
    name, absent = str(column.name), column.isna().to_numpy()
    return [
        Factor(
            name,
            np.where(absent, 2, column.to_numpy() > cut).astype(np.int8),
            (f"{name}<={format_value(cut)}", f"{name}>{format_value(cut)}", f"{name}={MISSING_LEVEL}")[
                : 2 + absent.any()
            ],
        )
        for cut in _cuts(values, bins)
    ]


def _cuts(values: Array, bins: int) -> list[float]:
    """Cuts as near the quantiles as ties allow, each the shortest decimal that falls between two observed values."""
    distinct, counts = np.unique(values, return_counts=True)
    below = np.cumsum(counts)[:-1] / len(values)
    cuts = []
    for gap in sorted({int(np.abs(below - step / bins).argmin()) for step in range(1, bins)}):
        low, high = float(distinct[gap]), float(distinct[gap + 1])
        rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
        cuts.append(next((cut for cut in rounded if low < cut < high), low))
    return cuts


def refuse_overlap(**roles: Sequence[str]) -> None:
    """A column can play one part only."""
    seen: dict[str, str] = {}
    for role, names in roles.items():
        shared = [name for name in names if name in seen]
        if shared:
            raise InputError(f"column {listing(shared)} is given both as {seen[shared[0]]} and as {role}")
        seen |= dict.fromkeys(names, role)
