"""Tables as LaTeX, for the booktabs package, and captions. Every cell stays text."""

import itertools
import textwrap
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import Path

import pandas as pd

from simstudy.io.files import write_text
from simstudy.report.latex_text import latex_label, latex_number, latex_text
from simstudy.report.summary import cell_text

NOTES = "notes"  # the key, in a table's `attrs`, of the sentences that go below it
_LINE_LENGTH = 118
_SIDE_LENGTH = 5  # the characters that a column of labels is taken to have
_SHORTEST_NOTE_LINE = 24


def write_latex(path: Path, table: pd.DataFrame, comments: Iterable[str] = ()) -> None:
    header = _row(table.columns)
    rows = [_row(values) for values in table.itertuples(index=False)]
    alignments = "".join("r" if pd.api.types.is_numeric_dtype(dtype) else "l" for dtype in table.dtypes)
    lines = [
        *commented(comments),
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    write_text(path, "\n".join(lines) + "\n")


def pivot_latex(table: pd.DataFrame, comments: Iterable[str] = (), formulas: Collection[str] = ()) -> str:
    """A heading spans the columns that share it, a label down the side is not repeated, and the table's notes go below.

    Its labels may have the author's `formulas`, as `mark_math` marks them.
    """
    label = partial(latex_label, formulas=formulas)
    sides = [labels if isinstance(labels, tuple) else (labels,) for labels in table.index]
    heads = [labels if isinstance(labels, tuple) else (labels,) for labels in table.columns]
    n_sides = table.index.nlevels
    lines = [*commented(comments), rf"\begin{{tabular}}{{{'l' * n_sides}{'r' * len(heads)}}}", r"\toprule"]
    for depth in range(1, table.columns.nlevels):
        cells, rules = [""] * n_sides, []
        start = n_sides + 1
        for above, columns in itertools.groupby(head[:depth] for head in heads):
            span = len(list(columns))
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{label(above[-1])}}}")
            rules.append(rf"\cmidrule(lr){{{start}-{start + span - 1}}}")
            start += span
        lines += [joined(cells), " ".join(rules)]
    lines += [joined(map(label, [*table.index.names, *(head[-1] for head in heads)])), r"\midrule"]
    previous: tuple[str, ...] = ()
    for side, entries in zip(sides, table.itertuples(index=False), strict=True):
        if previous and n_sides > 1 and side[0] != previous[0] and len({labels[0] for labels in sides}) < len(sides):
            lines.append(r"\addlinespace")
        shown = ["" if side[: depth + 1] == previous[: depth + 1] else side[depth] for depth in range(n_sides)]
        lines.append(joined([*map(label, shown), *map(latex_number, entries)]))
        previous = side
    lines.append(r"\bottomrule")
    # A line of a note is about as long as the widest entries and the gaps, so that it does not stretch the table.
    length = sum(max(map(len, entries)) + 2 for _, entries in table.items()) + _SIDE_LENGTH * n_sides
    for note in table.attrs.get(NOTES, ()):
        for line in textwrap.wrap(note, max(length, _SHORTEST_NOTE_LINE), break_long_words=False):
            lines.append(rf"\multicolumn{{{n_sides + len(heads)}}}{{l}}{{\footnotesize {latex_text(line)}}} \\")
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"


def write_caption(path: Path, caption: str) -> None:
    """For `\\input` inside a figure. Its label is fig: and the file's name."""
    lines = textwrap.wrap(
        rf"\caption{{{latex_text(caption)}}}", _LINE_LENGTH, break_long_words=False, break_on_hyphens=False
    )
    write_text(path, "\n".join([*lines, rf"\label{{fig:{path.stem}}}"]) + "\n")


def commented(sentences: Iterable[str]) -> list[str]:
    return [
        f"% {' '.join(sentence.replace('^^', '^ ^').split())}" for sentence in sentences
    ]  # TeX reads ^^M as a new line


def joined(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _row(values: Iterable[object]) -> str:
    return joined(latex_text(cell_text(value)) for value in values)
