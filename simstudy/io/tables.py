"""One reader for every table that users bring: text, workbooks and the formats of statistical programs."""

import itertools
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.errors import InputError, counted, listing
from simstudy.io.absent import Spellings
from simstudy.io.archives import ZIP, read_bytes
from simstudy.io.cells import SAMPLE_LINES, WHITESPACE, Cells, Line, text_cells, workbook_cells
from simstudy.io.typed import check_size, read_typed
from simstudy.io.values import MISSING, TEXT_MARK, Mark, as_text, clean, convert, decimal_marks, usual_missing
from simstudy.notes import Note
from simstudy.spelling import option

CELLS_AT_ONCE = 1 << 20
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
) -> pd.DataFrame:
    """Read a table, whatever program saved it. The format follows from the content, not the file's name.

    A column is float64 if all its values are numbers, and text otherwise or if `text` names it (in any case). The
    index holds line numbers, and `attrs["notes"]` says what had to be assumed. `encoding`, `decimal` and `sheet`
    settle what a file leaves ambiguous. Labelled values and R's factors become ordered categoricals.

    `na` are the values that stand for missing, each for every column or as `COLUMN=VALUE`. In the columns of words that
    they apply to, words replace the usual ones such as NA. An empty cell is always missing.
    """
    table = _read(Path(path), text, encoding, decimal, sheet, None if na is None else Spellings.of(na))
    pa.default_memory_pool().release_unused()
    return table


def first_words(path: Path) -> list[list[str]]:
    """The cells of a text file's first few lines; one empty line for any other format."""
    content = read_bytes(path)[: 1 << 16]
    if content.startswith(ZIP) or b"\0" in content or content.startswith(b"PAR1"):
        return [[]]
    lines = [line for line in content.decode("utf-8-sig", "replace").splitlines() if line.strip()]
    return [[word for word in re.split(r"[\s,;\"]+", line) if word] for line in lines[:20] or [""]]


def read_plain(path: Path, text: int = 0, na: Any = None) -> pd.DataFrame:
    """A table with no header, whose columns are V1, V2 and so on. The first `text` of them stay text."""
    lines = read_bytes(path).decode("utf-8-sig", "replace").splitlines()
    rows = {number: line.replace(",", " ").split() for number, line in enumerate(lines, start=1) if line.strip()}
    width = len(next(iter(rows.values()), ["", ""]))
    for number, words in rows.items():
        if len(words) != width:
            raise InputError(f"{path}, line {number}: {counted(len(words), 'field')}, but the first line has {width}")
    columns = [pa.array([words[k] for words in rows.values()], pa.large_string()) for k in range(width)]
    given = [] if na is None else list(Spellings.of(na).given)
    typed = [own if k < text else convert(clean(clean(own, given)), ".") for k, own in enumerate(columns)]  # type: ignore[arg-type]
    table = pa.table(typed, names=[f"V{k + 1}" for k in range(width)]).to_pandas()
    return table.set_axis(pd.Index(list(rows), name="line"))


def _read(
    path: Path,
    text: Collection[str],
    encoding: str | None,
    decimal: Mark | None,
    sheet: str | None,
    na: Spellings | None,
) -> pd.DataFrame:
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old xls format, or is encrypted. Save it as xlsx or CSV.")
    if typed := read_typed(content, path, encoding):
        names, columns, orders, notes = typed.names, typed.columns, typed.orders, typed.notes
        index, delimiter = None, None
    else:
        cells = workbook_cells(content, path, sheet) if content.startswith(ZIP) else text_cells(content, path, encoding)
        orders = {}
        names, columns, index = _gather(cells, path)
        delimiter, notes = cells.delimiter, cells.notes
        if _ends_in_totals(columns):
            notes.append(Note(f"Line {index[-1]} of {path.name} looks like a row of totals, and was left out."))
            columns, index = [column[:-1] for column in columns], index[:-1]
    names = _column_names(names, path)
    named = {name: column for name, column in zip(names, columns, strict=True) if name}
    factors = {names[position]: levels for position, levels in orders.items() if names[position]}

    kept = {name.lower() for name in text}
    verbatim = {name: as_text(column) for name, column in named.items() if name.lower() in kept}
    if na:
        na.check(named)
    given = {name: own for name in named if na and (own := na.in_column(name, named))}
    words = {
        name: clean(clean(column, given[name]) if name in given else column)
        for name, column in named.items()
        if name not in verbatim and name not in factors and column.type != "double"
    }
    marks = {decimal} if decimal else decimal_marks(words.values(), comma_expected=delimiter == ";")
    converted = {name: convert(column, marks) for name, column in words.items()}
    for name in [name for name in given if name in converted and converted[name].type != "double"]:
        if (
            not (na and na.replaces_usual(name, named))
            or pc.any(pc.match_substring_regex(converted[name], _DATE)).as_py()
        ):
            continue
        if levels := usual_missing(own := clean(named[name], given[name])):
            converted[name] = own
            noun = "a level" if len(levels) == 1 else "levels"
            notes.append(Note(f"In {name}, {option('na')} leaves {listing(levels)} as {noun}."))
    table = pa.table(named | converted | verbatim).to_pandas()
    for name in factors.keys() - verbatim.keys():
        table[name] = pd.Categorical(table[name], factors[name], ordered=True)
    for name in given.keys() - verbatim.keys() if na else ():
        table[name] = na.masked(table[name], named)  # type: ignore[union-attr]
    if not len(table):
        raise InputError(f"{path} has a header but no rows")
    if index is not None:
        table.index = index
    table.attrs["notes"] = notes
    table.attrs["path"] = str(path.resolve())  # so that the results of its analysis are never saved over it
    return table


def _gather(cells: Cells, path: Path) -> tuple[list[str], list[pa.Array], pd.Index]:
    """The header, the columns under it, and each row's line number."""
    head = list(itertools.islice(cells.lines, SAMPLE_LINES))
    if not head:
        raise InputError(f"{path} is empty")
    names, start = _find_header(head, cells.delimiter)
    check_size(cells.size, len(names), path)
    numbers = array("q")
    rows = _even_rows(itertools.chain(head[start:], cells.lines), len(names), cells.delimiter, path, numbers)
    flat = itertools.chain.from_iterable(rows)
    pieces: list[list[pa.Array]] = [[pa.array([], pa.large_string())] for _ in names]
    while batch := list(itertools.islice(flat, max(1, CELLS_AT_ONCE // len(names)) * len(names))):
        check_size(len(numbers), len(names), path)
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
    numbered = [cell.strip() for cell in names if cell.strip()] == [str(number) for number in range(filled[start])]
    if _all_numbers(names) and not (numbered and filled[start] > 2):  # no header, unless it is pandas's 0, 1, 2, ...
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
                raise InputError(
                    f"{path}, line {number}: {counted(len(cells), 'field')}, but the header has {width}.{hint}"
                )
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        yield cells


def _ends_in_totals(columns: list[pa.Array]) -> bool:
    """Whether the last row opens with a word like `Total` that its column has nowhere else."""
    for column in columns:
        if len(column) > 1 and (word := column[-1].as_py()).strip():
            return bool(_TOTAL.fullmatch(word.strip())) and column.index(word).as_py() == len(column) - 1
    return False


def _column_names(names: list[str], path: Path) -> list[str]:
    """Trimmed. Columns with no name, such as row names, cannot be asked for and are dropped."""
    names = [re.sub(TEXT_MARK, r"\1", unicodedata.normalize("NFC", name).strip().strip("\ufeff")) for name in names]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise InputError(f"{path} has more than one column named {listing(repeated)}")
    return names
