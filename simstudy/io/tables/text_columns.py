"""From a column of text to numbers, missing values and yes/no answers."""

from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

Mark: TypeAlias = Literal[".", ","]

MARKS: tuple[Mark, ...] = (".", ",")
MISSING = ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", ".")
MISSING_NUMBER = ("none", "nil", "missing", "-", "--", "–", "—", "?")  # in a column of words these may be real levels
ANSWERS = {"yes", "no", "true", "false"}
TEXT_MARK = r"^'([=+\-@])"  # how spreadsheets, and our own tables, keep text from running as a formula

_SAMPLE_VALUES = 1000  # of a column, in which to look for a decimal mark

# M stands for the decimal mark, and G for the mark that groups thousands.
_PLAIN = r"^[+-]?((\d+M?\d*|M\d+)([eE][+-]?\d+)?|(?i:inf|infinity))$"
_GROUPED = r"^[+-]?[1-9]\d{0,2}([G '\x{a0}\x{202f}’]\d{3})+(M\d*)?$"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 and 1.234 are numbers under both conventions


def as_text(column: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(column.cast(pa.large_string()))


def clean(column: pa.Array, spellings: Sequence[str] | None = None) -> pa.Array:
    """Trimmed text, with null for the usual spellings of missing; or else for an empty cell and these `spellings`."""
    text = pc.replace_substring_regex(as_text(column), TEXT_MARK, r"\1")
    if spellings is None:
        return _without(text, MISSING)
    return pc.if_else(pc.is_in(text, pa.array(["", *spellings], text.type)), pa.scalar(None, text.type), text)


def usual_missing(column: pa.Array) -> list[str]:
    """The usual spellings of missing that a column of text holds."""
    return [word for word in pc.unique(column).drop_null().to_pylist() if word.lower() in MISSING]


def decimal_marks(columns: Iterable[pa.Array], comma_expected: bool) -> set[Mark]:
    """The decimal marks that some wholly numeric column uses beyond doubt.

    Failing any, a comma if the file's form suggests one and no value could be read as having a decimal point.
    """
    found: set[Mark] = set()
    for column in columns:
        for mark in set(MARKS) - found:
            marked = column.filter(pc.match_substring(column, mark))[:_SAMPLE_VALUES]
            unambiguous = marked.filter(pc.invert(pc.match_substring_regex(marked, _EITHER)))
            # The few values come first, to rule out a column of words cheaply.
            if len(unambiguous) and all(to_numbers(part, mark) is not None for part in (unambiguous, column)):
                found.add(mark)
            if mark == "." and len(unambiguous) < len(marked):
                comma_expected = False
    if not found and comma_expected:
        return {","}
    return found


def to_numbers(column: pa.Array, mark: str) -> pa.Array | None:
    """The column as float64 under this decimal mark, or None if any value is not a number."""
    if mark == ".":
        try:
            return pc.cast(column, pa.float64())
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(_without(column, MISSING_NUMBER), "−", "-")
    grouping = "," if mark == "." else "."
    pattern = f"{_PLAIN}|{_GROUPED}".replace("M", f"[{mark}]").replace("G", grouping)
    if not pc.all(pc.match_substring_regex(text, pattern)).as_py():
        return None
    digits = pc.replace_substring_regex(text, rf"^\+|[{grouping} '\x{{a0}}\x{{202f}}’]", "")
    return pc.cast(pc.replace_substring(digits, mark, "."), pa.float64())


def convert(column: pa.Array, marks: Iterable[Mark]) -> pa.Array:
    """Numbers if the file's decimal `marks` make them so in one way only; else answers in lower case; else text.

    With no mark to go by, 1.234 is taken at face value and 1,234 stays text, which an analysis reports as ambiguous.
    """
    marks = set(marks)
    if not marks and pc.any(pc.match_substring(column, ",")).as_py():
        return column
    attempts = [to_numbers(column, mark) for mark in marks or {"."}]
    readings = [numbers for numbers in attempts if numbers is not None]
    if len(readings) == 1 or (readings and readings[0].equals(readings[1])):
        return readings[0]
    return _standard_answers(column)


def _standard_answers(column: pa.Array) -> pa.Array:
    """A column of answers in lower case, and as yes and no if it mixes those with true and false. Any other as it is."""
    lower = pc.utf8_lower(column)
    spellings = set(pc.unique(lower).drop_null().to_pylist())
    if not spellings <= ANSWERS:
        return column
    if spellings <= {"true", "false"}:
        return lower
    return pc.replace_substring(pc.replace_substring(lower, "true", "yes"), "false", "no")


def _without(text: pa.Array, spellings: tuple[str, ...]) -> pa.Array:
    absent = pc.is_in(pc.ascii_lower(text), pa.array(spellings, text.type))
    return pc.if_else(absent, pa.scalar(None, text.type), text)
