"""Tables in formats that keep their columns' types: Parquet, Feather, Stata, SPSS, SAS and R."""

import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.io.tables.r_frames import labelled_factor, read_r_frame
from simstudy.io.tables.unusable import NOT_PLAIN
from simstudy.notes import Note


@dataclass
class Typed:
    """Columns of floats or of text. `orders` has the levels, in their own order, of those that are factors."""

    names: list[str]
    columns: list[pa.Array]
    orders: dict[int, list[str]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


_Reader: TypeAlias = Callable[[bytes, Path, str | None], Typed]
_SIGNATURE_BYTES = 200


def read_typed(content: bytes, path: Path, encoding: str | None) -> Typed | None:
    """The table, or None if the content is in none of these formats."""
    known = _format_of(content)
    if known is None:
        return None
    name, read = known
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the attributes that the libraries pass over
            return read(content, path, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        message = f"{path} is not a readable {name} table: {str(error) or type(error).__name__}."
        if "cod" in str(error).lower():  # as in codec, decode and encoding
            message += f" If its text is in a code page, name that with {option('encoding')}."
        raise InputError(message) from error


def check_size(rows: int, columns: int, path: Path) -> None:
    limits.COLUMNS.check(columns, path)
    limits.ROWS.check(rows, path)
    limits.CELLS.check(rows * columns, path)


def _format_of(content: bytes) -> tuple[str, _Reader] | None:
    """The name and the reader of the format whose signature the content starts with."""
    formats: list[tuple[bytes, str, _Reader]] = [
        (rb"PAR1", "Parquet", _parquet),
        (rb"ARROW1\0|FEA1|\xff\xff\xff\xff", "Feather", _feather),
        (rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01\0", "Stata", partial(_readstat, "read_dta")),
        (rb"\$FL[23]@", "SPSS", partial(_readstat, "read_sav")),
        (rb"(?s).{0,100}ASCII SPSS PORT FILE", "SPSS", partial(_readstat, "read_por")),
        (rb"HEADER RECORD\*{7}LIB", "SAS", partial(_readstat, "read_xport")),
        (rb"\0{12}\xc2\xea\x81\x60", "SAS", partial(_readstat, "read_sas7bdat")),
        (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", "R", _r),
    ]
    for signature, name, read in formats:
        if re.match(signature, content[:_SIGNATURE_BYTES]):
            return name, read
    return None


def _parquet(content: bytes, path: Path, encoding: str | None) -> Typed:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns, path)
    return _from_arrow(file.read(), path)


def _feather(content: bytes, path: Path, encoding: str | None) -> Typed:
    from pyarrow import feather

    source = pa.BufferReader(content)
    is_stream = content[0] == 0xFF
    table = pa.ipc.open_stream(source).read_all() if is_stream else feather.read_table(source)
    return _from_arrow(table, path)


def _readstat(reader: str, content: bytes, path: Path, encoding: str | None) -> Typed:
    """A column whose values all have labels is a factor. Values that the file declares missing are missing."""
    import pyreadstat

    options = {"encoding": encoding} if encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "table"
        copy.write_bytes(content)
        frame, metadata = getattr(pyreadstat, reader)(str(copy), **options)
    partly_labelled = []
    for name, labels in metadata.variable_value_labels.items():
        present = set(frame[name].dropna().unique().tolist())
        labelled = sorted(present & labels.keys())
        if not labelled:
            continue
        if len(labelled) == len(present):
            frame[name] = labelled_factor(frame[name], {value: labels[value] for value in sorted(present)})
        else:
            meanings = [f"{format_value(value)} is {labels[value]}" for value in labelled]
            partly_labelled.append(f"{name} ({listing(meanings, 3)})")
    typed = _from_frame(frame, path)
    if partly_labelled:
        note = Note(
            f"Only some values of {listing(partly_labelled, 4)} have labels, so the values are used. Name any that "
            f"stand for missing in {option('na')}."
        )
        typed.notes.append(note)
    return typed


def _r(content: bytes, path: Path, encoding: str | None) -> Typed:
    frame = read_r_frame(content, path, encoding)
    typed = _from_frame(frame, path)
    times = frame.select_dtypes("datetime")  # those with no time zone
    zoneless = [name for name in times if (times[name] > times[name].dt.normalize()).any()]
    if zoneless:
        typed.notes.append(Note(f"{path.name} gives no time zone for {listing(zoneless, 4)}, so UTC is used."))
    return typed


def _from_frame(frame: pd.DataFrame, path: Path) -> Typed:
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, TypeError, ValueError):
            columns.append(pa.repeat(pa.scalar([0]), len(frame)))  # like any other list
    return _from_arrow(pa.table(columns, names=[str(name) for name in frame.columns]), path)


def _from_arrow(table: pa.Table, path: Path) -> Typed:
    """Floats stay as they are, and all else becomes text, to be typed as a CSV file's columns are."""
    check_size(table.num_rows, table.num_columns, path)
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]  # pandas's row names
    typed = Typed(names, columns=[])
    for position, chunks in enumerate(table.unify_dictionaries().columns):
        column = chunks.combine_chunks()
        if pa.types.is_dictionary(column.type) and column.type.ordered:
            typed.orders[position] = column.dictionary.cast(pa.large_string()).to_pylist()
        if pa.types.is_duration(column.type):
            column = pa.array(column.to_pandas() / pd.Timedelta(days=1))
        try:
            if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
                column = _as_calendar_shows(column)
            typed.columns.append(column.cast(pa.float64() if pa.types.is_floating(column.type) else pa.large_string()))
        except pa.ArrowException:
            typed.columns.append(pa.repeat(pa.scalar(NOT_PLAIN, pa.large_string()), len(column)))
    return typed


def _as_calendar_shows(column: pa.Array) -> pa.Array:
    """Dates and times as text, in their own time zone. One that no calendar has, such as infinity, is missing."""
    zone = getattr(column.type, "tz", None)
    if zone:
        column = column.cast(pa.timestamp(column.type.unit)) if zone == "UTC" else pc.local_timestamp(column)
    text = column.cast(pa.large_string())
    return pc.if_else(pc.match_substring_regex(text, r"^\d{4}-"), text, pa.scalar(None, text.type))
