"""summary.tex: a table of any size, in pieces that each fit the page of an article and need only booktabs.

TeX is not run here, so widths are estimated, generously, and counted in the widths of a digit.
"""

import itertools
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import pandas as pd

from simstudy.io.files import write_text
from simstudy.report.incomplete import MARK
from simstudy.report.latex import commented, joined
from simstudy.report.latex_text import latex_number, latex_text
from simstudy.report.overview import Overview

# In \footnotesize, the text of an article at 10, 11 or 12 points is at least 77 digits wide and 45 lines high.
PAGE_WIDTH = 76
PAGE_LINES = 40
_GAP = 1.8  # between two columns, which is 2 \tabcolsep of 0.4 em
_WIDEST_CELL = 24  # a longer text takes several lines
_WIDEST_LABELS = 40  # past which the settings leave their columns, and head the rows of each cell instead
_WIDTHS = {
    character: width
    for characters, width in {
        ".,:;'ijl! ": 0.67,
        "()[]frts_": 0.8,
        "0123456789acegoz†": 1.0,
        "bdhknpquvxy": 1.12,
        "ABCDEFGHIJKLNOPQRSTUVXYZmw%&@#+-=<>": 1.67,
    }.items()
    for character in characters
}
_OTHER_WIDTH = 2.1  # that of a W
_CODE_WIDTH = 13.0  # of a character that is printed as its code

Lines = list[str]


def write_summary_latex(path: Path, overview: Overview, comments: Iterable[str] = ()) -> None:
    """Columns that do not fit go into a further `tabular`, as do rows. Each repeats the labels, headings and mark's note."""
    table = overview.table.astype(str)
    labels, values = table.iloc[:, : overview.n_labels], table.iloc[:, overview.n_labels :]
    cells = [""] * len(table)
    if _total_width(labels) > _WIDEST_LABELS:
        cells = [_settings_in_words(row) for row in labels.iloc[:, :-1].to_dict("records")]
        labels = labels.iloc[:, -1:]
    marks = [_note(note) for note in overview.notes if note.startswith(MARK)]
    pieces = []
    for names in _column_groups(values, PAGE_WIDTH - _total_width(labels)):
        for tabular in _tabulars(labels.join(values[names]), labels.shape[1], cells):
            pieces.append("\n".join([tabular, *marks]) if latex_number(MARK) in tabular else tabular)
    notes = ["Means, with Monte Carlo standard errors in brackets."] if "Replicates" in table else []
    lines = [
        *commented(comments),
        r"{\footnotesize\setlength{\tabcolsep}{0.4em}%",
        "\\par\\medskip\n".join(pieces),
        *(_note(note) for note in [*notes, *overview.notes] if not note.startswith(MARK)),
        r"\par}",
    ]
    write_text(path, "\n".join(lines) + "\n")


def _note(note: str) -> str:
    return rf"\par\nopagebreak\smallskip\noindent {latex_text(note)}"


def _column_groups(values: pd.DataFrame, room: float) -> list[list[str]]:
    """The columns in order, in as few groups as fit the room, and then in groups as even as those can be."""
    widths = {name: _column_width(values[name]) + _GAP for name in values}

    def filled(limit: float) -> list[list[str]]:
        groups: list[list[str]] = []
        for name, width in widths.items():
            if not groups or sum(widths[each] for each in groups[-1]) + width > limit:
                groups.append([])
            groups[-1].append(name)
        return groups

    fewest = len(filled(room))
    return next(groups for limit in [*range(int(room) + 1), room] if len(groups := filled(limit)) == fewest)


def _tabulars(table: pd.DataFrame, n_labels: int, cells: Sequence[str]) -> Iterator[str]:
    """`cells` has, for each row, any words that head it."""
    widths = [_column_width(table[name]) for name in table]
    whole_width = sum(widths) + _GAP * (len(widths) - 1)
    header = _lines(list(table), widths, n_labels=len(widths))
    pages: list[Lines] = [[]]
    previous = ""
    for cell, row in zip(cells, table.itertuples(index=False), strict=True):
        heading = [
            rf"\multicolumn{{{len(widths)}}}{{l}}{{\slshape {latex_text(line)}}} \\"
            for line in _wrapped(cell, max(whole_width, _WIDEST_LABELS))
        ]
        lines = _lines(row, widths, n_labels)
        new_lines = lines if cell == previous else [*heading, *lines]
        if pages[-1] and len(header) + len(pages[-1]) + len(new_lines) > PAGE_LINES:
            pages.append([*heading, *lines])
        else:
            pages[-1] += new_lines
        previous = cell
    opening = rf"\noindent\begin{{tabular}}{{{'l' * n_labels}{'r' * (len(widths) - n_labels)}}}"
    for page in pages:
        yield "\n".join([opening, r"\toprule", *header, r"\midrule", *page, r"\bottomrule", r"\end{tabular}"])


def _lines(row: Sequence[str], widths: Sequence[float], n_labels: int) -> Lines:
    """One row as LaTeX, in as many lines as its longest text needs."""
    wrapped = [_wrapped(text, width) for text, width in zip(row, widths, strict=True)]
    return [
        joined([*map(latex_text, line[:n_labels]), *map(latex_number, line[n_labels:])])
        for line in itertools.zip_longest(*wrapped, fillvalue="")
    ]


def _settings_in_words(settings: dict[str, str]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items() if value)


def _total_width(table: pd.DataFrame) -> float:
    return sum(_column_width(table[name]) + _GAP for name in table)


def _column_width(column: pd.Series) -> float:
    """That of its widest entry, or of the widest word of its heading."""
    texts = [*column.unique(), *str(column.name).split()]
    return min(max(map(_width, texts)), _WIDEST_CELL)


def _wrapped(text: str, width: float) -> Lines:
    """Lines end at a space if they can."""
    lines = []
    while _width(text) > width and len(text) > 1:
        totals = itertools.accumulate(map(_character_width, text))
        fitting = max(sum(1 for _ in itertools.takewhile(lambda total: total <= width, totals)), 1)
        space = text.rfind(" ", 1, fitting + 1)
        end = space if space > 0 else fitting
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text] if text else lines


def _width(text: str) -> float:
    return sum(map(_character_width, text))


@lru_cache
def _character_width(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if "[U+" in latex_text(character):
        return _CODE_WIDTH
    parts = unicodedata.normalize("NFKC", character)  # one character may stand for several, as ½ does
    return _OTHER_WIDTH * len(parts)
