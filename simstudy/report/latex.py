"""Tables as LaTeX, for the booktabs package, and captions. Every cell stays text."""

import itertools
import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from simstudy.io.files import write_text
from simstudy.report.latex_text import latex_text
from simstudy.report.summary import cell_text

_LINE_LENGTH = 118


def write_latex(path: Path, table: pd.DataFrame, comments: Iterable[str] = ()) -> None:
    header = _row(table.columns)
    rows = [_row(values) for values in table.itertuples(index=False)]
    alignments = "".join("r" if pd.api.types.is_numeric_dtype(dtype) else "l" for dtype in table.dtypes)
    lines = [
        *_commented(comments),
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    write_text(path, "\n".join(lines) + "\n")


def pivot_latex(table: pd.DataFrame, comments: Iterable[str] = ()) -> str:
    """A heading spans the columns that share it, and a label down the side is not repeated."""
    sides = [labels if isinstance(labels, tuple) else (labels,) for labels in table.index]
    heads = [labels if isinstance(labels, tuple) else (labels,) for labels in table.columns]
    n_sides = table.index.nlevels
    lines = [*_commented(comments), rf"\begin{{tabular}}{{{'l' * n_sides}{'r' * len(heads)}}}", r"\toprule"]
    for depth in range(1, table.columns.nlevels):
        cells, rules = [""] * n_sides, []
        start = n_sides + 1
        for above, columns in itertools.groupby(head[:depth] for head in heads):
            span = len(list(columns))
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{_text(above[-1])}}}")
            rules.append(rf"\cmidrule(lr){{{start}-{start + span - 1}}}")
            start += span
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    lines += [_row([*table.index.names, *(head[-1] for head in heads)]), r"\midrule"]
    previous: tuple[str, ...] = ()
    for side, entries in zip(sides, table.itertuples(index=False), strict=True):
        if previous and n_sides > 1 and side[0] != previous[0] and len({labels[0] for labels in sides}) < len(sides):
            lines.append(r"\addlinespace")
        shown = ["" if side[: depth + 1] == previous[: depth + 1] else side[depth] for depth in range(n_sides)]
        numbers = [entry.replace("-", "$-$") for entry in entries]
        lines.append(" & ".join([*map(_text, shown), *numbers]) + r" \\")
        previous = side
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


def write_caption(path: Path, caption: str) -> None:
    """For `\\input` inside a figure. Its label is fig: and the file's name."""
    lines = textwrap.wrap(
        rf"\caption{{{latex_text(caption)}}}", _LINE_LENGTH, break_long_words=False, break_on_hyphens=False
    )
    write_text(path, "\n".join([*lines, rf"\label{{fig:{path.stem}}}"]) + "\n")


def _commented(sentences: Iterable[str]) -> list[str]:
    return [
        f"% {' '.join(sentence.replace('^^', '^ ^').split())}" for sentence in sentences
    ]  # TeX reads ^^M as a new line


def _row(values: Iterable[object]) -> str:
    return " & ".join(map(_text, values)) + r" \\"


def _text(value: object) -> str:
    return latex_text(cell_text(value))
