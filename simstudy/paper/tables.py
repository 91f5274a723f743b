"""The two tables that check the knockoffs of the blood donation experiment (Appendix A4.2)."""

import re
from pathlib import Path

import pandas as pd

from simstudy.io.files import make_folder, write_csv, write_text
from simstudy.paper.summaries import Summary
from simstudy.scenarios.blood import DONORS

SAMPLER = "metropolized"
_SOURCE = f"One sample of {DONORS:,} donors, simulated from the experiment's real design, with Metropolized knockoffs."
_TABLES = {
    "a4_blood_table1_moments": (
        "knockoff_moments",
        "Means and standard deviations of the five incentives and their knockoffs.",
    ),
    "a4_blood_table2_correlations": (
        "knockoff_correlations",
        "Correlations among the five incentives and their knockoffs.",
    ),
}


def write_blood_tables(summary: Summary, folder: Path) -> list[Path]:
    """Write each table as CSV, in which Xk1 is the knockoff of X1, and as a LaTeX table for the booktabs package."""
    make_folder(folder)
    written = []
    for name, (stored, subject) in _TABLES.items():
        table = summary.table(stored)
        table = table[table["sampler"] == SAMPLER].drop(columns="sampler")
        written += [folder / f"{name}.csv", folder / f"{name}.tex"]
        write_csv(written[-2], table)
        write_text(written[-1], _latex(table, f"{subject} {_SOURCE}"))
    return written


def _latex(table: pd.DataFrame, caption: str) -> str:
    rows = [
        [_symbol(label), *(f"${value:.3f}$" for value in values)] for label, *values in table.itertuples(index=False)
    ]
    header, *body = (" & ".join(row) + r" \\" for row in [["", *map(_symbol, table.columns[1:])], *rows])
    lines = [
        r"\begin{table}\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{caption}}}\smallskip",
        r"\begin{tabular}{lrrrrrrrrrr}",
        r"\toprule",
        r" & \multicolumn{5}{c}{Incentives} & \multicolumn{5}{c}{Knockoffs} \\ \cmidrule(lr){2-6} \cmidrule(lr){7-11}",
        header,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _symbol(label: str) -> str:
    if match := re.fullmatch(r"X(k?)(\d)", label):
        return rf"$\tilde{{X}}_{match[2]}$" if match[1] else f"$X_{match[2]}$"
    return {"mean": "Mean", "std": "S.D."}[label]
