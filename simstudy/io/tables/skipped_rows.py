"""Rows of a file that are no data: those that the user names, and further headings under the header."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy.errors import InputError, listing
from simstudy.io.tables.text_columns import MISSING, MISSING_NUMBER
from simstudy.notes import Note

MOST_HEADINGS = 3  # rows under the header
_RANGE = re.compile(r"(\d+)(?:-(\d+))?")
# A number in any spelling, a date, or a limit such as <0.5.
_VALUE = re.compile(r"(?=.*\d)[\W\d]+([eE][+-]?\d+|T[\d:.+-]+Z?)?")
_QUALTRICS_IDS = '{"ImportId"'


class Line(NamedTuple):
    """A row's line number in the file, its number in a spreadsheet, and its cells. A cell may span several lines."""

    number: int
    row: int
    cells: list[str]


def row_numbers(given: Any) -> frozenset[int]:
    """From a number, a range such as `2-4`, or a collection of those."""
    if given is None:
        return frozenset()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    rows: set[int] = set()
    for item in items:
        for word in item.split(",") if isinstance(item, str) else [item]:
            span = _RANGE.fullmatch(str(word).strip()) if isinstance(word, str | Integral) else None
            first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
            if not 1 <= first <= last:
                raise InputError(
                    f"{option('skip_rows')} takes the numbers of rows, counted from 1 as in a spreadsheet, or ranges "
                    f"such as 2-4; not {word!r:.40}"
                )
            limits.ROWS.check(last, option("skip_rows"))
            rows.update(range(first, last + 1))
    return frozenset(rows)


def without(lines: Iterable[Line], skipped: Collection[int], path: Path) -> Iterator[Line]:
    last_row = 0
    for line in lines:
        last_row = line.row
        if last_row not in skipped:
            yield line
    check_within(skipped, last_row, path)


def check_within(skipped: Collection[int], last_row: int, path: Path) -> None:
    if max(skipped, default=0) > last_row:
        raise InputError(f"{option('skip_rows')} names row {max(skipped)}, but {path} ends at row {last_row}")


def skipped_note(skipped: Collection[int], path: Path) -> Note:
    return Note(f"Left out {_rows(sorted(skipped))} of {path.name}, as {option('skip_rows')} asks.")


def headings_note(headings: Sequence[Line], path: Path) -> Note:
    rows = _rows([line.row for line in headings])
    example = max(headings[0].cells, key=len).strip()
    return Note(f"Left out {rows} of {path.name} as labels or units under the header, such as {example[:40]!r}.")


def _rows(numbers: Sequence[int]) -> str:
    if len(numbers) <= 2:
        return f"row {numbers[0]}" if len(numbers) == 1 else f"rows {numbers[0]} and {numbers[1]}"
    return f"rows {listing(numbers)}"


def count_headings(rows: Sequence[list[str]], users_missing: Collection[str]) -> int:
    """How many of the first rows under a header hold labels or units.

    Such a row has no number, has a word above a column of numbers, and shares no word with the rows of data.
    """
    if len(rows) > 1 and rows[1][0].startswith(_QUALTRICS_IDS):
        return 2
    n_wordy = 0
    while n_wordy < min(len(rows), MOST_HEADINGS + 1) and not any(map(_is_value, rows[n_wordy])):
        n_wordy += 1
    if not 0 < n_wordy <= MOST_HEADINGS:
        return 0

    def filled(cells: list[str]) -> dict[int, str]:
        words = dict(enumerate(map(str.strip, cells)))
        absent = (*MISSING, *MISSING_NUMBER)
        return {
            place: word for place, word in words.items() if word.lower() not in absent and word not in users_missing
        }

    below: dict[int, set[str]] = {}
    for cells in rows[n_wordy:]:
        for place, word in filled(cells).items():
            below.setdefault(place, set()).add(word)
    numeric = {place for place, words in below.items() if all(map(_is_value, words))}
    for position, cells in enumerate(rows[:n_wordy]):
        words = filled(cells)
        if not numeric & words.keys() or any(word in below.get(place, ()) for place, word in words.items()):
            return position
    return n_wordy


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell.strip()) is not None
