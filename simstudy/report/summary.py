"""A study's summary in short forms for people."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from simstudy.data import format_value
from simstudy.errors import unknown
from simstudy.metrics import MAIN, describe_metric
from simstudy.report.looks import in_order
from simstudy.tidy import applies, option_keys, setting_text, swept_keys


class StudyTables(Protocol):
    """The tables of a study that its figures and page are made from."""

    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def differences(self) -> pd.DataFrame: ...
    @property
    def fdr_control(self) -> pd.DataFrame: ...
    @property
    def alpha_curves(self) -> pd.DataFrame: ...
    @property
    def failures(self) -> pd.DataFrame: ...
    @property
    def warnings(self) -> pd.DataFrame: ...
    @property
    def own_metrics(self) -> list[str]: ...


def main_metrics(summary: pd.DataFrame) -> list[str]:
    """The built-in metrics worth a panel. Global and local power are shown when they can differ from power."""
    defined = set(summary.loc[summary["mean"].notna(), "metric"])
    by_kind = {"global_power", "local_power"}
    if not by_kind <= defined or is_shifted(summary):
        defined -= by_kind
    return [metric for metric in MAIN if metric in defined]


def chosen_metrics(summary: pd.DataFrame, own: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    """Those that are `wanted`; by default the main ones and the user's `own`."""
    if wanted is None:
        return [*main_metrics(summary), *own] if summary["mean"].notna().any() else []
    known = list(summary["metric"].unique())
    names = [{"fdr": "fdp", "time": "seconds"}.get(name, name) if name not in known else name for name in wanted]
    for name in set(names) - set(known):
        raise unknown("metric", name, known)
    return list(dict.fromkeys(names))


def is_shifted(summary: pd.DataFrame) -> bool:
    return bool((summary["metric"] == "shift_fdp").any())


def cell_text(value: object) -> str:
    if isinstance(value, float) and abs(value) < 1e4:
        return f"{value:.4g}"
    return "" if pd.isna(value) else format_value(value)


def variant_names(
    table: pd.DataFrame, options: Sequence[str], labels: Mapping[str, str], whole: pd.DataFrame
) -> pd.Series:
    """Each row's method by its label, with the `options` in which that method's variants differ in the `whole` table."""
    names = table["method"].map(lambda method: labels.get(method, method)).astype(object)
    for key in options:
        counts = whole[applies(whole, key)].groupby("method")[key].nunique(dropna=False)
        for method in counts.index:
            if counts[method] > 1 or (key == "offset" and (whole.loc[whole["method"] == method, key] == 0).any()):
                own, option = table["method"] == method, key.removeprefix(f"method.{method}.")
                names[own] += f", {option} = " + table.loc[own, key].map(setting_text).astype(object)
    return names


def overview(summary: pd.DataFrame, verdicts: pd.DataFrame, metrics: Sequence[str], more: bool = True) -> pd.DataFrame:
    """One row of text for each cell and method, with `mean (standard error)` for the metrics and, if `more`, a few others."""
    keys = list(dict.fromkeys([*swept_keys(summary), *["offset"] * ("offset" in summary)]))
    arm = summary.groupby([*keys, "method"], dropna=False, sort=False).ngroup()
    table = summary.groupby(arm)[[*keys, "method"]].first()
    axes = [key for key in keys if key not in option_keys(summary)]
    cell = table.groupby(axes, dropna=False, sort=False).ngroup() if axes else 0
    rank = table["method"].map({method: index for index, method in enumerate(in_order(table["method"]))})
    for key in keys:
        table[key] = table[key].map(setting_text).where(applies(table, key), "")
    for metric in [*metrics, *(["shift_fdp", "shift_power"] if is_shifted(summary) else ["discoveries"]) * more]:
        rows, label = summary[summary["metric"] == metric], describe_metric(metric).label
        texts = [_estimate(metric, mean, error) for mean, error in zip(rows["mean"], rows["mcse"], strict=True)]
        table[label + " (metric)" * (label in [*table, "Replicates", "Verdict"])] = pd.Series(
            texts, index=arm[rows.index]
        )
    counts = summary[summary["metric"] == "fdp"]
    table["Replicates"] = counts["replicates"].set_axis(arm[counts.index])
    judged = verdicts[verdicts["metric"] == "fdp"]  # which keeps the summary's index
    table["Verdict"] = judged["verdict"].set_axis(arm[judged.index]).reindex(table.index, fill_value="per subgroup")
    return table.loc[pd.DataFrame({"cell": cell, "rank": rank}).sort_values(["cell", "rank"]).index].fillna("")


def at_a_glance(summary: pd.DataFrame, verdicts: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """One row for each method over all its cells: in how many its FDR exceeds the target, and each metric's range."""
    lines = variant_names(summary, option_keys(summary), {}, summary)
    judged = verdicts[(verdicts["verdict"] != "too few") & (verdicts["metric"] != "shift_fdp")]
    order = {method: index for index, method in enumerate(in_order(summary["method"]))}
    rows = []
    for line, own in sorted(summary.groupby(lines, sort=False), key=lambda pair: order[pair[1]["method"].iloc[0]]):
        own_verdicts = judged.loc[judged.index.intersection(own.index)]
        exceeding = own_verdicts[own_verdicts["verdict"] == "exceeds"]
        bad, cells = (len(rows.loc[:, :"method"].drop_duplicates()) for rows in (exceeding, own_verdicts))
        row = {
            "Method": line,
            "FDR exceeds its target": f"in {bad} of {cells} cells" if cells else "too few replicates",
        }
        for metric in metrics:
            means = own.loc[own["metric"] == metric, "mean"].dropna()
            median, low, high = (_estimate(metric, value) for value in (means.median(), means.min(), means.max()))
            row[describe_metric(metric).label] = f"{median} [{low}, {high}]" if len(means) else ""
        rows.append(row)
    return pd.DataFrame(rows)


def _estimate(metric: str, mean: float, error: float = float("nan")) -> str:
    form = ".1f" if metric == "discoveries" else ".3f" if describe_metric(metric).share else ".4g"
    if pd.isna(mean):
        return ""
    return f"{mean:{form}}" + ("" if pd.isna(error) else f" ({error:{form.replace('4g', '2g')}})")
