"""Reading a summary table: what was swept, and a short form for people."""

import pandas as pd

from simstudy.data import format_value
from simstudy.metrics import MAIN, describe_metric
from simstudy.report.style import in_order


def key_columns(summary: pd.DataFrame) -> list[str]:
    """The settings that identify a cell: every column before `method`."""
    return list(summary.columns[: summary.columns.get_loc("method")])


def swept_keys(summary: pd.DataFrame) -> list[str]:
    """The settings that take more than one value for some method."""
    counts = summary.groupby("method")[key_columns(summary)].nunique(dropna=False).max()
    return [key for key in key_columns(summary) if counts[key] > 1 or summary[key].nunique() > 1]


def main_metrics(summary: pd.DataFrame) -> list[str]:
    """The metrics worth a panel. Global and local power are shown when they can differ from power."""
    defined = set(summary.loc[summary["mean"].notna(), "metric"])
    by_kind = {"global_power", "local_power"}
    if not by_kind <= defined or is_shifted(summary):
        defined -= by_kind
    return [metric for metric in MAIN if metric in defined]


def is_shifted(summary: pd.DataFrame) -> bool:
    return bool((summary["metric"] == "shift_fdp").any())


def setting_text(value: object) -> str:
    return "default" if pd.isna(value) else format_value(value)


def cell_text(value: object) -> str:
    if isinstance(value, float) and abs(value) < 1e4:
        return f"{value:.4g}"
    return "" if pd.isna(value) else format_value(value)


def overview(summary: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """One row of text for each cell and method, with `mean (standard error)` for the main metrics."""
    keys = swept_keys(summary)
    arm = summary.groupby([*keys, "method"], dropna=False, sort=False).ngroup()
    table = summary.groupby(arm)[[*keys, "method"]].first()
    cell = table.groupby(keys, dropna=False, sort=False).ngroup() if keys else 0
    rank = table["method"].map({method: index for index, method in enumerate(in_order(table["method"]))})
    for key in keys:
        table[key] = table[key].map(setting_text)
    for metric in [*main_metrics(summary), *(["shift_fdp", "shift_power"] if is_shifted(summary) else ["discoveries"])]:
        rows = summary[summary["metric"] == metric]
        digits = 1 if metric == "discoveries" else 3
        texts = [_estimate(mean, error, digits) for mean, error in zip(rows["mean"], rows["mcse"], strict=True)]
        table[describe_metric(metric).label] = pd.Series(texts, index=arm[rows.index])
    counts = summary[summary["metric"] == "fdp"]
    table["Replicates"] = counts["replicates"].set_axis(arm[counts.index])
    judged = verdicts[verdicts["metric"] == "fdp"]  # which keeps the summary's index
    table["Verdict"] = judged["verdict"].set_axis(arm[judged.index]).reindex(table.index, fill_value="per subgroup")
    return table.loc[pd.DataFrame({"cell": cell, "rank": rank}).sort_values(["cell", "rank"]).index]


def _estimate(mean: float, error: float, digits: int) -> str:
    if pd.isna(mean):
        return ""
    return f"{mean:.{digits}f}" + ("" if pd.isna(error) else f" ({error:.{digits}f})")
