"""Tables as LaTeX, for the booktabs package. Every cell stays text."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from simstudy.io.files import write_text
from simstudy.report.summary import cell_text

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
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


def _row(values: Iterable[object]) -> str:
    return " & ".join(cell_text(value).translate(_ESCAPES) for value in values) + r" \\"
