"""Tables as LaTeX, for the booktabs package. Every cell stays text."""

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
    header, *rows = (
        " & ".join(cell_text(value).translate(_ESCAPES) for value in row) + r" \\"
        for row in [table.columns, *table.itertuples(index=False)]
    )
    columns = "".join("r" if pd.api.types.is_numeric_dtype(dtype) else "l" for dtype in table.dtypes)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    write_text(path, "\n".join(lines) + "\n")
