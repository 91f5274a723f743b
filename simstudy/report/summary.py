"""A study's summary in short forms for people."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.metrics import BUILT_IN, EFFECT, ESTIMATION, MAIN, METRICS, PERFORMANCE, YIELDING, Metric, describe_metric
from simstudy.report.calibration import REFUTED
from simstudy.report.tidy_tables import (
    ESTIMAND,
    applies,
    in_order,
    is_estimation,
    key_columns,
    option_keys,
    shown_values,
    swept_keys,
)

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
    def calibration_by_method(self) -> pd.DataFrame: ...
    @property
    def alpha_curves(self) -> pd.DataFrame: ...
    @property
    def failures(self) -> pd.DataFrame: ...
    @property
    def warnings(self) -> pd.DataFrame: ...
    @property
    def own_metrics(self) -> list[str]: ...
    @property
    def declared(self) -> Mapping[str, Metric]: ...


def check_summary(summary: object) -> None:
    needed = ["alpha", "method", "metric", "mean", "mcse"]
    if not isinstance(summary, pd.DataFrame) or not set(needed) <= set(summary):
        raise InputError(f"the summary must be a DataFrame in the form of summary.csv, with {listing(needed)}")
    if summary.duplicated([*key_columns(summary), "method", "metric"]).any():
        raise InputError("the summary repeats a metric of one method. Settings must stand before the column method.")


def declarations(summary: pd.DataFrame, users_names: Collection[str] = ()) -> dict[str, Metric]:
    """What each of the summary's metrics is. A name such as `bias` may be an estimator's, the discoveries' or the user's."""
    names = set(summary["metric"].unique())
    has_estimands = is_estimation(summary)
    declared = {}
    for name in sorted(names):
        is_conditional = name.removeprefix(EFFECT) in ESTIMATION and (name.startswith(EFFECT) or not has_estimands)
        has_yielded = BUILT_IN + name in names or (is_conditional and EFFECT + name in names)
        if (name in YIELDING or is_conditional) and (name in users_names or has_yielded):
            declared[name] = Metric(name, share=False)
        elif is_conditional:
            declared[name] = ESTIMATION[name.removeprefix(EFFECT)]
        else:
            declared[name] = replace(describe_metric(name), compute=None)
    return declared


def main_metrics(summary: pd.DataFrame) -> list[str]:
    """The built-in metrics worth a panel. Global and local power are shown when they can differ from power."""
    defined = set(summary.loc[summary["mean"].notna(), "metric"])
    by_kind = {"global_power", "local_power"}
    if not by_kind <= defined or is_shifted(summary):
        defined -= by_kind
    names = set(summary["metric"].unique())
    measures = [BUILT_IN + name if BUILT_IN + name in names else name for name in PERFORMANCE]
    return [metric for metric in [*MAIN, *(measures if is_estimation(summary) else [])] if metric in defined]


def chosen_metrics(summary: pd.DataFrame, user_metrics: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
    """Those that are `wanted`; by default the main ones and the `user_metrics`."""
    if wanted is None:
        main = main_metrics(summary)
        has_values = main or summary.loc[summary["metric"].isin(user_metrics), "mean"].notna().any()
        return [*main, *user_metrics] if has_values else []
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
                names[of_method] += f", {option} = " + shown_values(table[of_method], key, whole)
    return names


def method_names(table: pd.DataFrame) -> pd.Series:
    """Each row's method, as its calibration is judged. Its options make it another, but for the offset, which changes no W."""
    return variant_names(table, [key for key in option_keys(table) if key != "offset"], {}, table)


def overview(study: StudyTables, metrics: Sequence[str], more: bool = True) -> pd.DataFrame:
    """One row of text for each cell and method, with `mean (standard error)` for the metrics and, if `more`, a few others."""
    summary, verdicts = study.summary, study.fdr_control
    keys = list(swept_keys(summary))
    if is_estimation(summary) and ESTIMAND not in keys:
        keys.append(ESTIMAND)
    if "offset" in summary and "offset" not in keys:
        keys.append("offset")
    arm = summary.groupby([*keys, "method"], dropna=False, sort=False).ngroup()
    table = summary.groupby(arm)[[*keys, "method"]].first()
    axes = [key for key in keys if key not in option_keys(summary)]
    cell = table.groupby(axes, dropna=False, sort=False).ngroup() if axes else 0
    rank = table["method"].map(_method_ranks(table["method"]))
    for key in keys:
        table[key] = shown_values(table, key).where(applies(table, key), "")
    shown_metrics = list(metrics)
    has_tests = (summary["metric"] == "fdp").any()
    if more and has_tests:
        shown_metrics += ["shift_fdp", "shift_power"] if is_shifted(summary) else ["discoveries"]
    for metric in shown_metrics:
        rows = summary[summary["metric"] == metric]
        declared = study.declared.get(metric) or describe_metric(metric)
        texts = [_estimate(declared, mean, error) for mean, error in zip(rows["mean"], rows["mcse"], strict=True)]
        heading = declared.label
        if heading in [*table, "Replicates", "Verdict", "Calibration"]:
            heading += " (metric)"
        table[heading] = pd.Series(texts, index=arm[rows.index])
    table["Replicates"] = summary["replicates"].groupby(arm).first()  # those with an FDP, or with an estimate
    if has_tests:
        judged = verdicts[verdicts["metric"] == "fdp"]  # which keeps the summary's index
        testing = arm[summary["metric"] == "fdp"]
        table["Verdict"] = judged["verdict"].set_axis(arm[judged.index]).reindex(testing, fill_value="per subgroup")
    if has_tests and (study.calibration_by_method["verdict"] == REFUTED).any():
        table["Calibration"] = method_names(summary).groupby(arm).first().map(study.calibration_by_method["verdict"])
    order = pd.DataFrame({"cell": cell, "rank": rank}).sort_values(["cell", "rank"]).index
    return table.loc[order].fillna("")


def at_a_glance(study: StudyTables, metrics: Sequence[str]) -> pd.DataFrame:
    """A row for each method and any estimand: in how many cells the FDR exceeds its target, and each metric's range."""
    summary, verdicts = study.summary, study.fdr_control
    names = variant_names(summary, option_keys(summary), {}, summary)
    judged = verdicts[verdicts["metric"] != "shift_fdp"]
    ranks = _method_ranks(summary["method"])
    estimands = summary[ESTIMAND].fillna("") if is_estimation(summary) else pd.Series("", summary.index)
    rows = []
    for estimand, part in summary.groupby(estimands, sort=False):
        variants = dict(list(part.groupby(names, sort=False)))
        for name in sorted(variants, key=lambda name: ranks[variants[name]["method"].iloc[0]]):
            variant = variants[name]
            if estimand:
                row = {"Estimand": estimand, "Method": name}
            else:
                variant_verdicts = judged.loc[judged.index.intersection(variant.index)]
                row = {"Method": name, "FDR exceeds its target": _cells_exceeding(variant_verdicts)}
            for metric in metrics:
                means = variant.loc[variant["metric"] == metric, "mean"].dropna()
                row[study.declared[metric].label] = _median_and_range(study.declared[metric], means)
            rows.append(row)
    return pd.DataFrame(rows)


def _method_ranks(methods: pd.Series) -> dict[str, int]:
    return {method: rank for rank, method in enumerate(in_order(methods))}


def _cells_exceeding(verdicts: pd.DataFrame) -> str:
    cells = verdicts.loc[:, :"method"]  # the columns up to the method identify a cell
    exceeding, undecided = (
        len(cells[verdicts["verdict"] == each].drop_duplicates()) for each in ("exceeds", "too few")
    )
    text = f"in {exceeding} of {len(cells.drop_duplicates())} cells"
    return f"{text}; too few replicates in {undecided}" if undecided else text


def _median_and_range(metric: Metric, means: pd.Series) -> str:
    if means.empty:
        return ""
    return f"{_estimate(metric, means.median())} [{_estimate(metric, means.min())}, {_estimate(metric, means.max())}]"


def _estimate(metric: Metric, mean: float, error: float = float("nan")) -> str:
    """`mean (error)`, to the precision that suits the metric."""
    if metric.label == METRICS["discoveries"].label:
        mean_format = error_format = ".1f"
    elif metric.share:
        mean_format = error_format = ".3f"
    elif metric in PERFORMANCE.values() and 0 < (precision := max(abs(mean) / 100, error)) < math.inf:
        decimals = max(1 - math.floor(math.log10(precision)), 0)  # which give the error two digits, unless it is tiny
        mean_format = error_format = f"z.{decimals}f"
    else:
        mean_format = ".4g"
        error_format = ".2g"
    if pd.isna(mean):
        return ""
    if pd.isna(error):
        return f"{mean:{mean_format}}"
    return f"{mean:{mean_format}} ({error:{error_format}})"
