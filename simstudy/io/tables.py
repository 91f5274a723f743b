"""One reader for every table that users bring: CSV, TSV, whitespace, gzip, Parquet and xlsx."""

import itertools
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy import limits
from simstudy.errors import InputError, listing
from simstudy.io.cells import SAMPLE_LINES, WHITESPACE, Cells, Line, read_bytes, text_cells, workbook_cells
from simstudy.io.values import MISSING, TEXT_MARK, Mark, as_text, clean, convert, decimal_marks

CELLS_AT_ONCE = 1 << 20
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_NUMBER = re.compile(r"\s*[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*")


def read_table(
    path: str | Path,
    *,
    text: Collection[str] = (),
    encoding: str | None = None,
    decimal: Mark | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table, whatever program saved it. The format follows from the content, not the file's name.

    A column is float64 if all its values are numbers, and text otherwise or if `text` names it (in any case). The
    index holds line numbers, and `attrs["notes"]` says what had to be assumed. `encoding`, `decimal` and `sheet`
    settle what a file leaves ambiguous.
    """
    table = _read(Path(path), text, encoding, decimal, sheet)
    pa.default_memory_pool().release_unused()
    return table


def _read(
    path: Path, text: Collection[str], encoding: str | None, decimal: Mark | None, sheet: str | None
) -> pd.DataFrame:
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old xls format, or is encrypted. Save it as xlsx or CSV.")
    if content.startswith(b"PAR1"):
        names, columns = _parquet_columns(content, path)
        index, delimiter, notes = None, None, []
    else:
        packed = content.startswith(b"PK\x03\x04")
        cells = workbook_cells(content, path, sheet) if packed else text_cells(content, path, encoding)
        names, columns, index = _gather(cells, path)
        delimiter, notes = cells.delimiter, cells.notes
        if _ends_in_totals(columns):
            notes.append(f"Line {index[-1]} of {path.name} looks like a row of totals, and was left out.")
            columns, index = [column[:-1] for column in columns], index[:-1]
    named = _name_columns(names, columns, path)

    kept = {name.lower() for name in text}
    verbatim = {name: as_text(column) for name, column in named.items() if name.lower() in kept}
    words = {name: clean(column) for name, column in named.items() if name not in verbatim and column.type != "double"}
    marks = {decimal} if decimal else decimal_marks(words.values(), comma_expected=delimiter == ";")
    table = pa.table(named | verbatim | {name: convert(column, marks) for name, column in words.items()}).to_pandas()
    if not len(table):
        raise InputError(f"{path} has a header but no rows")
    if index is not None:
        table.index = index
    table.attrs["notes"] = notes
    table.attrs["path"] = str(path.resolve())  # so that the results of its analysis are never saved over it
    return table


def _parquet_columns(content: bytes, path: Path) -> tuple[list[str], list[pa.Array]]:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        _check_size(file.metadata.num_rows, file.metadata.num_columns, path)
        table = file.read()
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        return names, [_plain(column.combine_chunks()) for column in table.columns]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is not a readable Parquet table: {error}") from error


def _check_size(rows: int, columns: int, path: Path) -> None:
    limits.COLUMNS.check(columns, path)
    limits.ROWS.check(rows, path)
    limits.CELLS.check(rows * columns, path)


def _plain(column: pa.Array) -> pa.Array:
    """Floats as they are, and all else as text, to be typed as a CSV file's columns are."""
    return column.cast(pa.float64() if pa.types.is_floating(column.type) else pa.large_string())


def _gather(cells: Cells, path: Path) -> tuple[list[str], list[pa.Array], pd.Index]:
    """The header, the columns under it, and each row's line number."""
    head = list(itertools.islice(cells.lines, SAMPLE_LINES))
    if not head:
        raise InputError(f"{path} is empty")
    names, start = _find_header(head, cells.delimiter)
    _check_size(cells.size, len(names), path)
    numbers = array("q")
    rows = _even_rows(itertools.chain(head[start:], cells.lines), len(names), cells.delimiter, path, numbers)
    flat = itertools.chain.from_iterable(rows)
    pieces: list[list[pa.Array]] = [[pa.array([], pa.large_string())] for _ in names]
    while batch := list(itertools.islice(flat, max(1, CELLS_AT_ONCE // len(names)) * len(names))):
        _check_size(len(numbers), len(names), path)
        values = pa.array(batch, pa.large_string())
        for position, piece in enumerate(pieces):
            piece.append(values.take(np.arange(position, len(batch), len(names))))
    return names, [pa.concat_arrays(piece) for piece in pieces], pd.Index(np.array(numbers), name="line")


def _find_header(head: list[Line], delimiter: str | None) -> tuple[list[str], int]:
    """The column names and the position of the first row of data, past any title or comments."""
    rows = [cells for _, cells in head]
    used = [max(position for position, cell in enumerate(cells) if cell.strip()) + 1 for cells in rows]
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    width = max(used) if delimiter is None else Counter(map(len, reversed(rows))).most_common(1)[0][0]
    typical = sorted(filled)[len(rows) // 2]
    has_numbers = [any(map(_NUMBER.fullmatch, cells)) for cells in rows]

    def is_title(index: int) -> bool:
        cells = rows[index]
        if filled[index] <= typical / 2 or cells[0].startswith(("##", "# ")):
            return not _all_numbers(cells)
        # A title can be as wide as the table by chance. Then the next row, unlike the data, has only words.
        wordy = index + 2 < len(rows) and not has_numbers[index + 1] and all(has_numbers[index + 2 :])
        wordy = (
            wordy and filled[index + 1] >= typical and not {cell.lower() for cell in rows[index + 1]} & {*MISSING[1:]}
        )
        return wordy and (delimiter == WHITESPACE or filled[index] < filled[index + 1] or len(cells) > width)

    start = next((index for index in range(len(rows)) if not is_title(index)), 0)
    if start and rows[start - 1][0].startswith("#") and _all_numbers(rows[start]):  # numpy.savetxt's header
        start -= 1
        rows[start] = rows[start][1:] if rows[start][0] == "#" else rows[start]
    names = rows[start]
    counted = [cell.strip() for cell in names if cell.strip()] == [str(number) for number in range(filled[start])]
    if _all_numbers(names) and not (counted and filled[start] > 2):  # no header, unless it is pandas's 0, 1, 2, ...
        return [f"V{position + 1}" for position in range(width)], start
    labels = [cells[0] for cells in rows[start + 1 :]]
    one_short = delimiter is not None and len(names) == width - 1 and max(used[start:]) == width
    if one_short and len(set(labels)) == len(labels):
        names = ["", *names]  # R's row names have no heading
    if delimiter is not None:
        while len(names) > width and not names[-1].strip():
            names = names[:-1]
    return [names[0].removeprefix("#") or names[0], *names[1:]], start + 1


def _all_numbers(cells: list[str]) -> bool:
    return all(_NUMBER.fullmatch(cell) or cell.strip().lower() in MISSING for cell in cells)


def _even_rows(
    lines: Iterator[Line], width: int, delimiter: str | None, path: Path, numbers: "array[int]"
) -> Iterator[list[str]]:
    """Rows of exactly `width` cells, whose line numbers go into `numbers`."""
    for number, cells in lines:
        if len(cells) != width:
            if any(map(str.strip, cells[width:])) or (len(cells) < width and delimiter is not None):
                hint = " Values with spaces need quotes, and missing ones NA." if delimiter == WHITESPACE else ""
                raise InputError(f"{path}, line {number}: {len(cells)} fields, but the header has {width}.{hint}")
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        yield cells


def _ends_in_totals(columns: list[pa.Array]) -> bool:
    """Whether the last row opens with a word like `Total` that its column has nowhere else."""
    for column in columns:
        if len(column) > 1 and (word := column[-1].as_py()).strip():
            return bool(_TOTAL.fullmatch(word.strip())) and column.index(word).as_py() == len(column) - 1
    return False


def _name_columns(names: list[str], columns: list[pa.Array], path: Path) -> dict[str, pa.Array]:
    """The columns by their trimmed names. Those with no name, such as row names, cannot be asked for and are dropped."""
    names = [re.sub(TEXT_MARK, r"\1", unicodedata.normalize("NFC", name).strip().strip("\ufeff")) for name in names]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise InputError(f"{path} has more than one column named {listing(repeated)}")
    return {name: column for name, column in zip(names, columns, strict=True) if name}
