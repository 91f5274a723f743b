"""The rows of a text file or a workbook as lists of strings, however it was saved."""

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from simstudy.errors import InputError, listing, unknown
from simstudy.notes import Note
from simstudy.spelling import option

Line: TypeAlias = tuple[int, list[str]]
"""A row's line number in the file, and its cells."""

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
SAMPLE_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=\s|$)|(\S+)')


@dataclass
class Cells:
    """The rows that are not blank. `delimiter` is None for a workbook; `notes` says what had to be assumed.

    `size` is about how many rows there are at least, where that is known before reading them.
    """

    lines: Iterator[Line]
    delimiter: str | None
    notes: list[Note] = field(default_factory=list)
    size: int = 0


def text_cells(content: bytes, path: Path, encoding: str | None) -> Cells:
    text, notes = _decode(content, path, encoding)
    text = text.rstrip("\x1a\x00")  # the end-of-file marks of old Windows programs
    if "\x00" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV, Parquet or xlsx, or from Stata, SPSS, SAS or R.")
    declared = re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text)  # Excel's hint
    text = text[declared.end() :] if declared else text
    sample = list(itertools.islice(io.StringIO(text[: 1 << 24], newline=None), SAMPLE_LINES))
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda choice: _fitness(sample, choice))
    return Cells(
        _split(io.StringIO(text, newline=None), delimiter, path), delimiter, notes, text.count("\n") - SAMPLE_LINES
    )


def workbook_cells(content: bytes, path: Path, sheet: str | None) -> Cells:
    from openpyxl import load_workbook

    try:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise InputError(f"{path} is an archive but not an xlsx workbook. Unpack it, or save it as xlsx.") from error

    def lines(name: str) -> Iterator[Line]:
        book[name].reset_dimensions()  # some programs record them wrongly
        for number, row in enumerate(book[name].iter_rows(values_only=True), start=1):
            cells = ["" if value is None else str(value) for value in row]
            if any(map(str.strip, cells)):
                yield number, cells

    filled = [page.title for page in book.worksheets if next(lines(page.title), None)]
    if sheet is not None and sheet not in filled:
        raise unknown("sheet", sheet, filled)
    if sheet is None and len(filled) > 1:
        raise InputError(f"{path} has several sheets ({listing(filled)}). Choose one with {option('sheet')}.")
    return Cells(lines(sheet or filled[0]) if filled else iter(()), None)


def _decode(content: bytes, path: Path, encoding: str | None) -> tuple[str, list[Note]]:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if marked is None and max(even, odd) > len(content[:400]) / 4 > 4 * min(even, odd):
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(marked or encoding or "utf-8"), []
    except LookupError as error:
        raise InputError(f"unknown encoding '{encoding}'") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        try:
            partly_utf8 = _mostly_utf8(content)
            text = None if marked or encoding or partly_utf8 else content.decode("cp1252")
        except UnicodeDecodeError:
            text = None
        if text is None:
            raise InputError(
                f"{path} is not {marked or encoding or 'UTF-8'} text at line {line}. "
                f"Name its code page with {option('encoding')}."
            ) from error
    word = next(match[0] for match in re.finditer(r"[^\s,;\"]+", text.split("\n")[line - 1]) if not match[0].isascii())
    note = Note(
        f"{path.name} is not UTF-8 and was read as Windows-1252, which gives '{word}' on line {line}. "
        f"If that is wrong, name its code page with {option('encoding')}."
    )
    return text, [note]


def _mostly_utf8(content: bytes) -> bool:
    """Whether the file is UTF-8 with a stray byte, rather than in a code page."""
    text = content.decode("utf-8", errors="replace")
    return len(text) - len(text.encode("ascii", errors="ignore")) > 2 * text.count("\ufffd")


def _split(lines: Iterable[str], delimiter: str, path: Path | None = None) -> Iterator[Line]:
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, start=1):
            words = [a.replace('""', '"') or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
            if words:
                yield number, words
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if path is not None:
            raise InputError(f"{path}, line {number}: {error}. Is a quotation mark left open?") from error


def _fitness(sample: list[str], delimiter: str) -> tuple[bool, float]:
    """How well a delimiter explains the lines: a header as wide as the rows, then the share of rows of one width."""
    rows = [cells for _, cells in _split(sample, delimiter)]
    if not rows:
        return False, 0.0
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
    if width == 1:
        return delimiter == "\t", 0.0  # a single column, unless another delimiter does better
    # Decimal commas can cut the rows evenly too, but not the header.
    first = next(index for index, cells in enumerate(rows) if len(cells) == width)
    headed = first == 0 or len(rows[first - 1]) == width - 1 or not re.search(r"(^|\s)-?\d", " ".join(rows[first]))
    named = sum(cell.strip()[:1].isalpha() for cell in rows[first]) > width / 2
    return (headed or named) and count > len(rows) / 3, round(count / (len(rows) - first), 1)
