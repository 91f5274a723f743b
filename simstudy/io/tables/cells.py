"""The rows of a text file or a workbook as lists of strings, however it was saved."""

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from simstudy._utils.spelling import option
from simstudy.errors import InputError, listing, unknown
from simstudy.io.tables.skipped_rows import Line
from simstudy.io.tables.unusable import NOT_COMPUTED
from simstudy.notes import Note

WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
SAMPLE_LINES = 200  # from which the delimiter and the header are guessed
_SAMPLE_CHARACTERS = 1 << 24
_SAMPLE_BYTES = 400  # from which UTF-16 is recognised
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])')  # a first line that declares the delimiter
# A cell with a formula and no value, unless that value is empty text.
_UNCOMPUTED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>')
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=\s|$)|(\S+)')  # in quotes, or bare


@dataclass
class Cells:
    """The rows that are not blank. `delimiter` is None for a workbook; `notes` says what had to be assumed.

    `size` is about how many rows there are at least, where that is known before reading them.
    """

    lines: Iterator[Line]
    delimiter: str | None
    notes: list[Note] = field(default_factory=list)
    size: int = 0


def text_cells(content: bytes, path: Path, encoding: str | None, skipped: Collection[int] = ()) -> Cells:
    """Split by the delimiter that the file declares, or else by the one that best fits its first rows but the `skipped`."""
    text, notes = decoded(content, path, encoding)
    text = text.rstrip("\x1a\x00")  # the end-of-file marks of old Windows programs
    if "\x00" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV, Parquet or xlsx, or from Stata, SPSS, SAS or R.")
    if declared := _EXCEL_HINT.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        start = io.StringIO(text[:_SAMPLE_CHARACTERS], newline=None)
        sample = list(itertools.islice(start, SAMPLE_LINES + len(skipped)))
        delimiter = max(DELIMITERS, key=lambda candidate: _fitness(sample, candidate, skipped))
    lines = _split(io.StringIO(text, newline=None), delimiter, path)
    if declared:  # a spreadsheet does not show that line
        lines = (line._replace(row=line.row - 1) for line in lines)
    return Cells(lines, delimiter, notes, size=text.count("\n") - SAMPLE_LINES)


def _formula_places(content: bytes, sheet: str) -> dict[int, list[int]]:
    """For each row's number, the positions of its formulas."""
    from openpyxl import load_workbook

    page = load_workbook(io.BytesIO(content), read_only=True)[sheet]
    page.reset_dimensions()
    return {
        number: [place for place, cell in enumerate(row) if cell.data_type == "f"]
        for number, row in enumerate(page.iter_rows(), start=1)
    }


def workbook_cells(content: bytes, path: Path, sheet: str | None) -> Cells:
    """The rows of `sheet`, or else of the only sheet that has any."""
    from openpyxl import load_workbook

    try:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise InputError(f"{path} is an archive but not an xlsx workbook. Unpack it, or save it as xlsx.") from error

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pages = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        has_uncomputed = any(_UNCOMPUTED.search(archive.read(name)) for name in pages)

    def lines(name: str) -> Iterator[Line]:
        book[name].reset_dimensions()  # some programs record them wrongly
        uncomputed = _formula_places(content, name) if has_uncomputed else {}
        for number, row in enumerate(book[name].iter_rows(values_only=True), start=1):
            cells = ["" if value is None else str(value) for value in row]
            for place in uncomputed.get(number, ()):
                cells[place] = cells[place] or NOT_COMPUTED
            if any(map(str.strip, cells)):
                yield Line(number, number, cells)

    filled = [page.title for page in book.worksheets if next(lines(page.title), None)]
    if sheet is not None and sheet not in filled:
        raise unknown("sheet", sheet, filled)
    if sheet is None and len(filled) > 1:
        raise InputError(f"{path} has several sheets ({listing(filled)}). Choose one with {option('sheet')}.")
    return Cells(lines(sheet or filled[0]) if filled else iter(()), None)


def decoded(content: bytes, path: Path, encoding: str | None) -> tuple[str, list[Note]]:
    """By the encoding that the content shows, or else by the user's, or else as UTF-8 or failing that Windows-1252."""
    known_encoding = _evident_encoding(content) or encoding
    try:
        return content.decode(known_encoding or "utf-8"), []
    except LookupError as error:
        raise InputError(f"unknown encoding '{encoding}'") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        text = None if known_encoding else _as_windows_1252(content)
        if text is None:
            raise InputError(
                f"{path} is not {known_encoding or 'UTF-8'} text at line {line}. "
                f"Name its code page with {option('encoding')}."
            ) from error
    words = re.findall(r"[^\s,;\"]+", text.split("\n")[line - 1])
    word = next(word for word in words if not word.isascii())
    note = Note(
        f"{path.name} is not UTF-8 and was read as Windows-1252, which gives '{word}' on line {line}. "
        f"If that is wrong, name its code page with {option('encoding')}."
    )
    return text, [note]


def _evident_encoding(content: bytes) -> str | None:
    """That of a byte order mark; or UTF-16, if the zero bytes are many and fall mostly at even or at odd places."""
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    start = content[:_SAMPLE_BYTES]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _as_windows_1252(content: bytes) -> str | None:
    """None if the content cannot be that, or is more likely UTF-8."""
    if _mostly_utf8(content):
        return None
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return None


def _mostly_utf8(content: bytes) -> bool:
    """Whether the file is UTF-8 with a stray byte, rather than in a code page."""
    text = content.decode("utf-8", errors="replace")
    not_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    undecodable = text.count("\ufffd")
    return not_ascii > 2 * undecodable


def _split(lines: Iterable[str], delimiter: str, path: Path | None = None) -> Iterator[Line]:
    """The rows that are not blank. A malformed one is an error in `path`; with no path it only ends the rows."""
    if delimiter == WHITESPACE:
        return _split_at_whitespace(lines)
    return _split_as_csv(lines, delimiter, path)


def _split_at_whitespace(lines: Iterable[str]) -> Iterator[Line]:
    for number, line in enumerate(lines, start=1):
        words = _words_with_quotes(line) if '"' in line else line.split()
        if words:
            yield Line(number, number, words)


def _words_with_quotes(line: str) -> list[str]:
    return [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]


def _split_as_csv(lines: Iterable[str], delimiter: str, path: Path | None) -> Iterator[Line]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row, cells in enumerate(reader, start=1):
            if any(map(str.strip, cells)):
                yield Line(number, row, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        if path is not None:
            raise InputError(f"{path}, line {number}: {error}. Is a quotation mark left open?") from error


def _fitness(sample: list[str], delimiter: str, skipped: Collection[int]) -> tuple[bool, float]:
    """How well a delimiter explains the lines: a header as wide as the rows, then the share of rows of one width."""
    rows = [line.cells for line in _split(sample, delimiter) if line.row not in skipped]
    if not rows:
        return False, 0.0
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0]
    if width == 1:
        return delimiter == "\t", 0.0  # a single column, unless another delimiter does better
    # Decimal commas can cut the rows evenly too, but not the header.
    first = next(index for index, cells in enumerate(rows) if len(cells) == width)
    starts_with_header = first == 0 or len(rows[first - 1]) == width - 1  # R's row names have no heading
    has_numbers = re.search(r"(^|\s)-?\d", " ".join(rows[first])) is not None
    mostly_words = sum(cell.strip()[:1].isalpha() for cell in rows[first]) > width / 2
    has_header = starts_with_header or not has_numbers or mostly_words
    even_share = round(count / (len(rows) - first), 1)
    return has_header and count > len(rows) / 3, even_share
