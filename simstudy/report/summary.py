"""A study's summary in short forms for people."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.metrics import MAIN, describe_metric
from simstudy.report.tidy_tables import applies, in_order, key_columns, option_keys, setting_text, swept_keys

_METRIC_ALIASES = {"fdr": "fdp", "time": "seconds"}
_FOUR_DIGITS = 1e4  # from here on, four significant digits would need an exponent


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


def check_summary(summary: object) -> None:
    needed = ["alpha", "method", "metric", "mean", "mcse"]
    if not isinstance(summary, pd.DataFrame) or not set(needed) <= set(summary):
        raise InputError(f"the summary must be a DataFrame in the form of summary.csv, with {listing(needed)}")
    if summary.duplicated([*key_columns(summary), "method", "metric"]).any():
        raise InputError("the summary repeats a metric of one method. Settings must stand before the column method.")


def main_metrics(summary: pd.DataFrame) -> list[str]:
    """The built-in metrics worth a panel. Global and local power are shown when they can differ from power."""
    defined = set(summary.loc[summary["mean"].notna(), "metric"])
    by_kind = {"global_power", "local_power"}
    if not by_kind <= defined or is_shifted(summary):
        defined -= by_kind
    return [metric for metric in MAIN if metric in defined]


def chosen_metrics(summary: pd.DataFrame, user_metrics: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    """Those that are `wanted`; by default the main ones and the `user_metrics`."""
    if wanted is None:
        return [*main_metrics(summary), *user_metrics] if summary["mean"].notna().any() else []
    known = list(summary["metric"].unique())
    names = [name if name in known else _METRIC_ALIASES.get(name, name) for name in wanted]
    unknown_names = [name for name in names if name not in known]
    if unknown_names:
        raise unknown("metric", unknown_names[0], known)
    return list(dict.fromkeys(names))


def is_shifted(summary: pd.DataFrame) -> bool:
    """Whether the study also judges its discoveries under a covariate shift."""
    return bool((summary["metric"] == "shift_fdp").any())


def cell_text(value: object) -> str:
    if isinstance(value, float) and abs(value) < _FOUR_DIGITS:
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
            is_modified_fdr = key == "offset" and (whole.loc[whole["method"] == method, key] == 0).any()
            if counts[method] > 1 or is_modified_fdr:
                of_method = table["method"] == method
                option = labels.get(key, key.removeprefix(f"method.{method}."))
                names[of_method] += f", {option} = " + table.loc[of_method, key].map(setting_text).astype(object)
    return names


def overview(summary: pd.DataFrame, verdicts: pd.DataFrame, metrics: Sequence[str], more: bool = True) -> pd.DataFrame:
    """One row of text for each cell and method, with `mean (standard error)` for the metrics and, if `more`, a few others."""
    keys = list(swept_keys(summary))
    if "offset" in summary and "offset" not in keys:
        keys.append("offset")
    arm = summary.groupby([*keys, "method"], dropna=False, sort=False).ngroup()
    table = summary.groupby(arm)[[*keys, "method"]].first()
    axes = [key for key in keys if key not in option_keys(summary)]
    cell = table.groupby(axes, dropna=False, sort=False).ngroup() if axes else 0
    rank = table["method"].map(_method_ranks(table["method"]))
    for key in keys:
        table[key] = table[key].map(setting_text).where(applies(table, key), "")
    shown_metrics = list(metrics)
    if more:
        shown_metrics += ["shift_fdp", "shift_power"] if is_shifted(summary) else ["discoveries"]
    for metric in shown_metrics:
        rows = summary[summary["metric"] == metric]
        texts = [_estimate(metric, mean, error) for mean, error in zip(rows["mean"], rows["mcse"], strict=True)]
        heading = describe_metric(metric).label
        if heading in [*table, "Replicates", "Verdict"]:
            heading += " (metric)"
        table[heading] = pd.Series(texts, index=arm[rows.index])
    counts = summary[summary["metric"] == "fdp"]
    table["Replicates"] = counts["replicates"].set_axis(arm[counts.index])
    judged = verdicts[verdicts["metric"] == "fdp"]  # which keeps the summary's index
    words = judged["verdict"].mask(judged["imprecise"], "consistent (imprecise)")
    table["Verdict"] = words.set_axis(arm[judged.index]).reindex(table.index, fill_value="per subgroup")
    order = pd.DataFrame({"cell": cell, "rank": rank}).sort_values(["cell", "rank"]).index
    return table.loc[order].fillna("")


def at_a_glance(summary: pd.DataFrame, verdicts: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """One row for each method over all its cells: in how many its FDR exceeds the target, and each metric's range."""
    names = variant_names(summary, option_keys(summary), {}, summary)
    judged = verdicts[(verdicts["verdict"] != "too few") & (verdicts["metric"] != "shift_fdp")]
    ranks = _method_ranks(summary["method"])
    variants = dict(list(summary.groupby(names, sort=False)))
    rows = []
    for name in sorted(variants, key=lambda name: ranks[variants[name]["method"].iloc[0]]):
        variant = variants[name]
        variant_verdicts = judged.loc[judged.index.intersection(variant.index)]
        row = {"Method": name, "FDR exceeds its target": _cells_exceeding(variant_verdicts)}
        for metric in metrics:
            means = variant.loc[variant["metric"] == metric, "mean"].dropna()
            row[describe_metric(metric).label] = _median_and_range(metric, means)
        rows.append(row)
    return pd.DataFrame(rows)


def _method_ranks(methods: pd.Series) -> dict[str, int]:
    return {method: rank for rank, method in enumerate(in_order(methods))}


def _cells_exceeding(verdicts: pd.DataFrame) -> str:
    cells = verdicts.loc[:, :"method"]  # the columns up to the method identify a cell
    if not len(cells):
        return "too few replicates"
    exceeding = cells[verdicts["verdict"] == "exceeds"]
    return f"in {len(exceeding.drop_duplicates())} of {len(cells.drop_duplicates())} cells"


def _median_and_range(metric: str, means: pd.Series) -> str:
    if means.empty:
        return ""
    return f"{_estimate(metric, means.median())} [{_estimate(metric, means.min())}, {_estimate(metric, means.max())}]"


def _estimate(metric: str, mean: float, error: float = float("nan")) -> str:
    """`mean (error)`, to the precision that suits the metric."""
    if metric == "discoveries":
        mean_format = error_format = ".1f"
    elif describe_metric(metric).share:
        mean_format = error_format = ".3f"
    else:
        mean_format = ".4g"
        error_format = ".2g"
    if pd.isna(mean):
        return ""
    if pd.isna(error):
        return f"{mean:{mean_format}}"
    return f"{mean:{mean_format}} ({error:{error_format}})"
