"""The two tables that check the knockoffs of the blood donation experiment (Appendix A4.2)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.io.files import make_folder, write_csv, write_text
from simstudy.paper.summaries import Summary
from simstudy.scenarios.blood import DONORS

SAMPLER = "metropolized"
_SOURCE = f"One sample of {DONORS:,} donors, simulated from the experiment's real design, with Metropolized knockoffs."
_TABLES = {  # for each file, the stored table behind it and its caption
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
        table = _of_sampler(summary, stored)
        csv_file = folder / f"{name}.csv"
        latex_file = folder / f"{name}.tex"
        write_csv(csv_file, table)
        write_text(latex_file, _latex(table, f"{subject} {_SOURCE}"))
        written += [csv_file, latex_file]
    return written


def knockoff_checks(summary: Summary) -> dict[str, float]:
    """How far the knockoffs' moments and correlations are from the incentives', and the range of the self-correlations."""
    moments = _of_sampler(summary, "knockoff_moments").iloc[:, 1:].to_numpy()
    correlations = _of_sampler(summary, "knockoff_correlations").iloc[:, 1:].to_numpy()
    (real, mixed), (_, knockoff) = (np.hsplit(half, 2) for half in np.vsplit(correlations, 2))
    is_pair = ~np.eye(len(real), dtype=bool)
    return {
        "moments": np.abs(np.subtract(*np.hsplit(moments, 2))).max(),
        "correlations": max(np.abs(other - real)[is_pair].max() for other in (mixed, knockoff)),
        "least_self_correlation": np.diag(mixed).min(),
        "largest_self_correlation": np.diag(mixed).max(),
    }


def _of_sampler(summary: Summary, name: str) -> pd.DataFrame:
    table = summary.table(name)
    return table[table["sampler"] == SAMPLER].drop(columns="sampler")


def _latex(table: pd.DataFrame, caption: str) -> str:
    rows = [["", *map(_symbol, table.columns[1:])]]
    for label, *values in table.itertuples(index=False):
        rows.append([_symbol(label), *(f"${value:.3f}$" for value in values)])
    header, *body = (" & ".join(row) + r" \\" for row in rows)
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
        is_knockoff, number = match.groups()
        return rf"$\tilde{{X}}_{number}$" if is_knockoff else f"$X_{number}$"
    return {"mean": "Mean", "std": "S.D."}[label]
