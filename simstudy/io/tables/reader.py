"""One reader for every table that users bring: text, workbooks and the formats of statistical programs."""

import itertools
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted, listing
from simstudy.io.tables.archives import ZIP, read_bytes
from simstudy.io.tables.binary_formats import Typed, check_size, read_typed
from simstudy.io.tables.cells import SAMPLE_LINES, WHITESPACE, Cells, decoded, text_cells, workbook_cells
from simstudy.io.tables.missing_values import Spellings
from simstudy.io.tables.skipped_rows import (
    Line,
    check_within,
    count_headings,
    headings_note,
    row_numbers,
    skipped_note,
    without,
)
from simstudy.io.tables.text_columns import (
    MISSING,
    TEXT_MARK,
    Mark,
    as_text,
    clean,
    convert,
    decimal_marks,
    usual_missing,
)
from simstudy.io.tables.unusable import REPEATED, repeated_names
from simstudy.notes import Note

ROW_OF_WHOLE, LINE_OF_WHOLE = "row of the whole table", "line of the whole file"
"""The names of an index that says where each row of a part of a table came from."""

CELLS_AT_ONCE = 1 << 20
_FIRST_BYTES = 1 << 16  # as far as `first_words` looks
_FIRST_LINES = 20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DATE = r"^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_NUMBER = re.compile(r"\s*[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*")


def read_table(
    path: str | Path,
    *,
    text: Collection[str] = (),
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
    na: Collection[str | float] | str | float | None = None,
    skip_rows: Collection[int | str] | int | str | None = None,
) -> pd.DataFrame:
    """Read a data file into a DataFrame, as `analyze` does.

    The format is detected from the content of the file, not from its name.

    Parameters
    ----------
    path : str or Path
        A delimited text file, an xlsx workbook, or a Parquet, Feather, Stata, SPSS, SAS or R file. It may be
        compressed, or be the only table in a zip archive.
    text : collection of str, default=()
        The columns to keep as text even if they contain numbers, such as IDs. Names are matched regardless of case.
    encoding : str, optional
        The text encoding, such as "cp1250", if it cannot be detected.
    decimal : {".", ","}, optional
        The decimal mark, if it cannot be detected.
    sheet : str, optional
        The sheet to read, if the workbook has several.
    na : str, float or a collection of them, optional
        The values that mean missing. Each applies to every column, or to one column if written as `COLUMN=VALUE`. In a
        text column, the words given here replace the usual ones such as NA. An empty cell is always missing.
    skip_rows : int, str or a collection of them, optional
        The rows to leave out, as numbers or as ranges such as "2-4". Rows are numbered as in a spreadsheet, starting
        from 1. In Parquet and similar formats, the column names count as row 1. A row of labels or units under the
        header is left out automatically.

    Returns
    -------
    table : DataFrame
        The data. A column is float64 if all its values are numbers and `text` does not name it, and is text otherwise.
        Labelled values and R's factors become ordered categoricals. For text files and workbooks, the index holds the
        line numbers. `attrs["notes"]` lists the assumptions that were made in reading.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from simstudy import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("id;dose\\n007;1,5\\n008;-999\\n")
    ...     table = read_table(path, text=["id"], na=-999)
    >>> table.to_dict("list")
    {'id': ['007', '008'], 'dose': [1.5, nan]}
    """
    spellings = None if na is None else Spellings.of(na)
    table = _read(Path(path), text, encoding, decimal, sheet, spellings, row_numbers(skip_rows))
    pa.default_memory_pool().release_unused()
    return table


def first_words(path: Path) -> list[list[str]]:
    """The cells of a text file's first few lines, as `read_plain` splits them; one empty line for any other format."""
    content = read_bytes(path)[:_FIRST_BYTES]
    if content.startswith(ZIP) or b"\0" in content or content.startswith(b"PAR1"):
        return [[]]
    lines = _first_lines(content)
    if not lines:
        return [[]]
    at_semicolons = _is_separated_by_semicolons(lines)
    return [_split_plain(line, at_semicolons) for line in lines]


def read_plain(
    path: Path, text: int = 0, na: Any = None, decimal: Mark | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """A table with no header, whose columns are V1, V2 and so on. The first `text` of them stay text.

    Its fields are separated by semicolons, or else by spaces, tabs or commas. Only beside semicolons can a comma be the
    decimal mark, so only there does `decimal` apply.
    """
    content = read_bytes(path)
    at_semicolons = _is_separated_by_semicolons(_first_lines(content))
    lines = (decoded(content, path, encoding)[0] if encoding else content.decode("utf-8-sig", "replace")).splitlines()
    rows = {number: _split_plain(line, at_semicolons) for number, line in enumerate(lines, start=1) if line.strip()}
    width = len(next(iter(rows.values()))) if rows else 2  # an empty file is an empty list of FID and IID
    for number, words in rows.items():
        if len(words) != width:
            raise InputError(f"{path}, line {number}: {counted(len(words), 'field')}, but the first line has {width}")
    spellings = [] if na is None else list(Spellings.of(na).given)
    columns = {}
    values = {}
    for position in range(width):
        name = f"V{position + 1}"
        columns[name] = pa.array([words[position] for words in rows.values()], pa.large_string())
        if position >= text:
            values[name] = clean(clean(columns[name], spellings))
    marks: set[Mark] = {"."}
    if at_semicolons:
        marks = {decimal} if decimal else decimal_marks(values.values(), comma_expected=True)
    for name, column in values.items():
        columns[name] = convert(column, marks)
    table = pa.table(columns).to_pandas()
    return table.set_axis(pd.Index(list(rows), name="line"))


def _first_lines(content: bytes) -> list[str]:
    """The first few that are not blank."""
    lines = content[:_FIRST_BYTES].decode("utf-8-sig", "replace").splitlines()
    return [line for line in lines if line.strip()][:_FIRST_LINES]


def _is_separated_by_semicolons(lines: list[str]) -> bool:
    """Whether most lines have some, and no other separators outnumber them. A SNP's ID may hold one, as in rs1;rs2."""
    if sum(";" in line for line in lines) <= len(lines) / 2:
        return False
    n_other_separators = 0
    for line in lines:
        for cell in _split_plain(line, at_semicolons=True):
            if cell and not _NUMBER.fullmatch(cell):  # a decimal comma separates nothing
                n_other_separators += len(_split_plain(cell, at_semicolons=False)) - 1
    return sum(line.count(";") for line in lines) >= n_other_separators


def _split_plain(line: str, at_semicolons: bool) -> list[str]:
    """The line's cells, without the quotation marks around them."""
    if at_semicolons:
        cells = [cell.strip() for cell in line.split(";")]
    else:
        cells = line.replace(",", " ").split()
    return [cell.strip('"') for cell in cells] if '"' in line else cells


def _read(
    path: Path,
    text: Collection[str],
    encoding: str | None,
    decimal: Mark | None,
    sheet: str | None,
    na: Spellings | None,
    skipped: frozenset[int],
) -> pd.DataFrame:
    content = read_bytes(path)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is in Excel's old xls format, or is encrypted. Save it as xlsx or CSV.")
    raw = read_typed(content, path, encoding)
    line_numbers = None
    comma_expected = False
    if raw is None:
        is_workbook = content.startswith(ZIP)
        cells = workbook_cells(content, path, sheet) if is_workbook else text_cells(content, path, encoding, skipped)
        if skipped:
            cells.lines = without(cells.lines, skipped, path)
        raw, line_numbers = _columns_of_text(cells, path, na)
        comma_expected = cells.delimiter == ";"
    elif skipped:
        raw, line_numbers = _without_rows(raw, skipped, path)
    if skipped:
        raw.notes.append(skipped_note(skipped, path))
    names = _column_names(raw.names)
    columns = {name: column for name, column in zip(names, raw.columns, strict=True) if name}
    repeated = repeated_names(names)
    for name in repeated:
        columns[name] = pa.repeat(pa.scalar(REPEATED, pa.large_string()), len(columns[name]))
    factors = {
        names[position]: levels for position, levels in raw.orders.items() if names[position] not in ("", *repeated)
    }
    if na is not None:
        na.check(columns)

    text_names = {name.lower() for name in text}
    verbatim = {name: as_text(column) for name, column in columns.items() if name.lower() in text_names}
    settled = verbatim.keys() | factors.keys()
    converted, notes = _convert_text(columns, settled, na, decimal, comma_expected)
    table = pa.table(columns | converted | verbatim).to_pandas()
    for name in factors.keys() - verbatim.keys():
        table[name] = pd.Categorical(table[name], factors[name], ordered=True)
    if na is not None:
        for name in columns:
            if name not in verbatim and na.in_column(name, columns):
                table[name] = na.masked(table[name], columns)
    if not len(table):
        raise InputError(f"{path} has a header but no rows")
    if line_numbers is not None:
        table.index = line_numbers
    unusable = [name for name, column in columns.items() if column[0].as_py() == REPEATED]
    if unusable:
        notes.append(
            Note(f"{path.name} has more than one column named {listing(unusable)}, so none of those can be used.")
        )
    table.attrs["notes"] = raw.notes + notes
    table.attrs["path"] = str(path.resolve())  # so that the results of its analysis are never saved over it
    return table


def _without_rows(raw: Typed, skipped: frozenset[int], path: Path) -> tuple[Typed, pd.Index]:
    """The other rows, and their places among the table's."""
    n_rows = len(raw.columns[0]) if raw.columns else 0
    if 1 in skipped:
        raise InputError(f"in {path} row 1 stands for the names of the columns, so {option('skip_rows')} starts at 2")
    check_within(skipped, n_rows + 1, path)
    kept = np.setdiff1d(np.arange(n_rows), np.array(list(skipped)) - 2)
    return replace(raw, columns=[column.take(kept) for column in raw.columns]), pd.Index(kept + 1, name=ROW_OF_WHOLE)


def _columns_of_text(cells: Cells, path: Path, na: Spellings | None) -> tuple[Typed, pd.Index]:
    """The cells as columns, without further headings or a last row of totals; and each row's line number."""
    head = list(itertools.islice(cells.lines, SAMPLE_LINES))
    if not head:
        raise InputError(f"{path} is empty")
    names, start = _find_header(head, cells.delimiter)
    notes = list(cells.notes)
    users_missing = set() if na is None else {word.rpartition("=")[2] for word in na.given}
    n_headings = count_headings([line.cells for line in head[start:]], users_missing)
    if n_headings:
        notes.append(headings_note(head[start : start + n_headings], path))
    cells = replace(cells, lines=itertools.chain(head[start + n_headings :], cells.lines))
    columns, line_numbers = _gather(cells, len(names), path)
    if _ends_in_totals(columns):
        notes.append(Note(f"Line {line_numbers[-1]} of {path.name} looks like a row of totals, and was left out."))
        columns = [column[:-1] for column in columns]
        line_numbers = line_numbers[:-1]
    return Typed(names, columns, notes=notes), line_numbers


def _convert_text(
    columns: dict[str, pa.Array],
    settled: Collection[str],
    na: Spellings | None,
    decimal: Mark | None,
    comma_expected: bool,
) -> tuple[dict[str, pa.Array], list[Note]]:
    """The columns of text that are not `settled`, with their missing values found, and as numbers where they can be."""
    cleaned = {}
    for name, column in columns.items():
        if name in settled or column.type == "double":
            continue
        spellings = [] if na is None else na.in_column(name, columns)
        cleaned[name] = clean(clean(column, spellings)) if spellings else clean(column)
    marks = {decimal} if decimal else decimal_marks(cleaned.values(), comma_expected)
    converted = {name: convert(column, marks) for name, column in cleaned.items()}
    if na is None:
        return converted, []

    # In a column of words, the user's words for missing replace the usual ones, which are then levels like any other.
    notes = []
    for name in cleaned:
        spellings = na.in_column(name, columns)
        if not spellings or converted[name].type == "double":
            continue
        if not na.replaces_usual(name, columns) or _has_dates(converted[name]):
            continue
        with_usual = clean(columns[name], spellings)
        levels = usual_missing(with_usual)
        if levels:
            converted[name] = with_usual
            noun = "a level" if len(levels) == 1 else "levels"
            notes.append(Note(f"In {name}, {option('na')} leaves {listing(levels)} as {noun}."))
    return converted, notes


def _has_dates(column: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, _DATE)).as_py())


def _gather(cells: Cells, width: int, path: Path) -> tuple[list[pa.Array], pd.Index]:
    """The columns, and each row's line number."""
    check_size(cells.size, width, path)
    line_numbers = array("q")
    rows = _even_rows(cells.lines, width, cells.delimiter, path, line_numbers)
    flat_cells = itertools.chain.from_iterable(rows)
    batch_size = max(1, CELLS_AT_ONCE // width) * width  # whole rows
    pieces_by_column: list[list[pa.Array]] = [[pa.array([], pa.large_string())] for _ in range(width)]
    while batch := list(itertools.islice(flat_cells, batch_size)):
        check_size(len(line_numbers), width, path)
        values = pa.array(batch, pa.large_string())
        for position, pieces in enumerate(pieces_by_column):
            pieces.append(values.take(np.arange(position, len(batch), width)))
    columns = [pa.concat_arrays(pieces) for pieces in pieces_by_column]
    return columns, pd.Index(np.array(line_numbers), name="line")


def _find_header(head: list[Line], delimiter: str | None) -> tuple[list[str], int]:
    """The column names and the position of the first row of data, past any title or comments."""
    rows = [line.cells for line in head]
    used_widths = [_used_width(cells) for cells in rows]
    width = max(used_widths) if delimiter is None else Counter(map(len, reversed(rows))).most_common(1)[0][0]
    start = _count_titles(rows, width, delimiter)
    names = rows[start]
    if start and rows[start - 1][0].startswith("#") and _all_numbers(names):  # numpy.savetxt's header
        start -= 1
        names = rows[start][1:] if rows[start][0] == "#" else rows[start]
    if _all_numbers(names) and not _is_pandas_numbering(names, _count_filled(rows[start])):
        return [f"V{position + 1}" for position in range(width)], start
    if delimiter is not None:
        first_column = [cells[0] for cells in rows[start + 1 :]]
        one_short = len(names) == width - 1 and max(used_widths[start:]) == width
        if one_short and len(set(first_column)) == len(first_column):
            names = ["", *names]  # R's row names have no heading
        while len(names) > width and not names[-1].strip():
            names = names[:-1]
    return [names[0].removeprefix("#") or names[0], *names[1:]], start + 1


def _count_titles(rows: list[list[str]], width: int, delimiter: str | None) -> int:
    """How many rows of titles and comments stand above the table; 0 if every row looks like one."""
    filled = [_count_filled(cells) for cells in rows]
    median_filled = sorted(filled)[len(rows) // 2]
    has_numbers = [any(map(_NUMBER.fullmatch, cells)) for cells in rows]

    def looks_like_header(index: int) -> bool:
        """Whether the row is full and has only words, unlike every row below it."""
        if index + 1 >= len(rows) or has_numbers[index] or not all(has_numbers[index + 1 :]):
            return False
        has_missing = any(cell and cell.lower() in MISSING for cell in rows[index])
        return filled[index] >= median_filled and not has_missing

    def is_title(index: int) -> bool:
        cells = rows[index]
        if filled[index] <= median_filled / 2 or cells[0].startswith(("##", "# ")):
            return not _all_numbers(cells)
        # A title can be as wide as the table by chance. Then the header is the next row.
        if not looks_like_header(index + 1):
            return False
        return delimiter == WHITESPACE or filled[index] < filled[index + 1] or len(cells) > width

    return next((index for index in range(len(rows)) if not is_title(index)), 0)


def _used_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    return max(position for position, cell in enumerate(cells) if cell.strip()) + 1


def _count_filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _is_pandas_numbering(names: list[str], count: int) -> bool:
    """Whether the names are the 0, 1, 2, ... that pandas gives to `count` columns. A mere 0, 1 may well be data."""
    return count > 2 and [name.strip() for name in names if name.strip()] == [str(number) for number in range(count)]


def _all_numbers(cells: list[str]) -> bool:
    return all(_NUMBER.fullmatch(cell) or cell.strip().lower() in MISSING for cell in cells)


def _even_rows(
    lines: Iterator[Line], width: int, delimiter: str | None, path: Path, line_numbers: "array[int]"
) -> Iterator[list[str]]:
    """Rows of exactly `width` cells, whose line numbers go into `line_numbers`."""
    for number, _, cells in lines:
        if len(cells) != width:
            too_long = any(map(str.strip, cells[width:]))
            too_short = len(cells) < width and delimiter is not None  # a workbook's rows may end early
            if too_long or too_short:
                hint = " Values with spaces need quotes, and missing ones NA." if delimiter == WHITESPACE else ""
                raise InputError(
                    f"{path}, line {number}: {counted(len(cells), 'field')}, but the header has {width}.{hint}"
                )
            cells = (cells + [""] * width)[:width]
        line_numbers.append(number)
        yield cells


def _ends_in_totals(columns: list[pa.Array]) -> bool:
    """Whether the last row opens with a word like `Total` that its column has nowhere else."""
    for column in columns:
        if len(column) < 2:
            continue
        word = column[-1].as_py()
        if word.strip():
            return bool(_TOTAL.fullmatch(word.strip())) and column.index(word).as_py() == len(column) - 1
    return False


def _column_names(names: list[str]) -> list[str]:
    """Trimmed. Columns with no name, such as row names, cannot be asked for and are dropped."""
    return [re.sub(TEXT_MARK, r"\1", unicodedata.normalize("NFC", name).strip().strip("\ufeff")) for name in names]
