"""Tables as LaTeX, for the booktabs package, and captions. Every cell stays text."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from simstudy.io.files import write_text
from simstudy.report.summary import cell_text

_LINE_LENGTH = 118
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
    | {digit: rf"\textsubscript{{{value}}}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)


def write_latex(path: Path, table: pd.DataFrame) -> None:
    header = _row(table.columns)
    rows = [_row(values) for values in table.itertuples(index=False)]
    alignments = "".join("r" if pd.api.types.is_numeric_dtype(dtype) else "l" for dtype in table.dtypes)
    lines = [
        rf"\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    write_text(path, "\n".join(lines) + "\n")


def write_caption(path: Path, caption: str) -> None:
    """For `\\input` inside a figure. Its label is fig: and the file's name."""
    lines = textwrap.wrap(rf"\caption{{{caption.translate(_ESCAPES)}}}", _LINE_LENGTH, break_on_hyphens=False)
    write_text(path, "\n".join([*lines, rf"\label{{fig:{path.stem}}}"]) + "\n")


def _row(values: Iterable[object]) -> str:
    return " & ".join(cell_text(value).translate(_ESCAPES) for value in values) + r" \\"
