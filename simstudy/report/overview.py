"""A study's summary in short forms for people: a row for each cell and method, or one for each method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from simstudy.metrics import METRICS, PERFORMANCE, Metric, describe_metric
from simstudy.report.calibration import REFUTED
from simstudy.report.incomplete import FAILED, INCOMPLETE, MARK, marked, table_notes, with_counts
from simstudy.report.rounding import estimate_text
from simstudy.report.summary import StudyTables, is_shifted, method_names, variant_names
from simstudy.report.tidy_tables import (
    ESTIMAND,
    applies,
    in_order,
    is_estimation,
    option_keys,
    shown_values,
    swept_keys,
)

TERMINAL_ROWS = 70
_MOST_DECIMALS = 7  # beyond which a power of ten is shorter


@dataclass(frozen=True)
class Overview:
    """A table of text whose first `n_labels` columns say what each row is about, and the `notes` that go below it."""

    table: pd.DataFrame
    n_labels: int
    notes: list[str]

    def text(self) -> str:
        """For the terminal. A mark stands outside its column."""
        table = self.table.copy()
        for name in table.columns[self.n_labels :]:
            entries = table[name].astype(str)
            if entries.str.endswith(MARK).any():
                table[name] = entries.where(entries.str.endswith(MARK), entries + " ")
        marks = [note for note in self.notes if note.startswith(MARK)]
        return "\n".join([table.to_string(index=False, max_rows=TERMINAL_ROWS), *marks])


def has_results(summary: pd.DataFrame) -> bool:
    """Whether any fit has succeeded. Until one has, nothing says whether the study tests or estimates."""
    return is_estimation(summary) or bool(summary.loc[summary["metric"] == "fdp", "replicates"].any())


def overview(study: StudyTables, metrics: Sequence[str], more: bool = True) -> Overview:
    """One row for each cell and method, with `mean (standard error)` for the metrics and, if `more`, a few others."""
    summary = with_counts(study.summary, study.declared)
    keys = list(swept_keys(summary))
    if is_estimation(summary) and ESTIMAND not in keys:
        keys.append(ESTIMAND)
    if "offset" in summary and "offset" not in keys:
        keys.append("offset")
    setups = summary.groupby([*keys, "method"], dropna=False, sort=False).ngroup()
    table = summary.groupby(setups)[[*keys, "method"]].first()
    axes = [key for key in keys if key not in option_keys(summary)]
    cell = table.groupby(axes, dropna=False, sort=False).ngroup() if axes else 0
    rank = table["method"].map(_method_ranks(table["method"]))
    order = pd.DataFrame({"cell": cell, "rank": rank}).sort_values(["cell", "rank"]).index
    for key in keys:
        table[key] = shown_values(table, key).where(applies(table, key), "")
    if not has_results(summary):
        table["Failed fits"] = summary[FAILED].groupby(setups).max().astype(int)
        return Overview(table.loc[order], len(keys) + 1, [])

    shown_metrics = list(metrics)
    has_tests = (summary["metric"] == "fdp").any()
    if more and has_tests:
        shown_metrics += ["shift_fdp", "shift_power"] if is_shifted(summary) else ["discoveries"]
    for metric in shown_metrics:
        rows = summary[summary["metric"] == metric]
        declared = study.declared.get(metric) or describe_metric(metric)
        texts = [entry_text(declared, mean, error) for mean, error in zip(rows["mean"], rows["mcse"], strict=True)]
        heading = declared.label
        if heading in [*table, "Replicates", "Verdict", "Calibration"]:
            heading += " (metric)"
        table[heading] = pd.Series(marked(texts, rows), index=setups[rows.index], dtype=object)
    table["Replicates"] = summary["replicates"].groupby(setups).first()  # those with an FDP, or with an estimate
    if has_tests:
        judged = study.fdr_control[study.fdr_control["metric"] == "fdp"]  # which keeps the summary's index
        verdicts = judged["verdict"].set_axis(setups[judged.index])
        table["Verdict"] = verdicts.reindex(setups[summary["metric"] == "fdp"], fill_value="per subgroup")
    if has_tests and (study.calibration_by_method["verdict"] == REFUTED).any():
        table["Calibration"] = method_names(summary).groupby(setups).first().map(study.calibration_by_method["verdict"])
    notes = table_notes(summary[summary["metric"].isin(shown_metrics)], study.declared)
    return Overview(table.loc[order].fillna(""), len(keys) + 1, notes)


def at_a_glance(study: StudyTables, metrics: Sequence[str]) -> Overview:
    """A row for each method and any estimand: in how many cells the FDR exceeds its target, and each metric's range."""
    summary, verdicts = with_counts(study.summary, study.declared), study.fdr_control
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
                declared = study.declared[metric]
                row[declared.label] = _median_and_range(declared, variant[variant["metric"] == metric])
            rows.append(row)
    notes = table_notes(summary[summary["metric"].isin(metrics)], study.declared)
    return Overview(pd.DataFrame(rows).fillna(""), 2 if is_estimation(summary) else 1, notes)


def entry_text(metric: Metric, mean: float, error: float = math.nan) -> str:
    """`mean (error)`, to the precision that suits the metric."""
    if metric.label == METRICS["discoveries"].label:
        return estimate_text(mean, error, digits=1)
    if metric.share or pd.isna(mean):
        return estimate_text(mean, error)
    if metric in PERFORMANCE.values() and 0 < (precision := max(abs(mean) / 100, error)) < math.inf:
        decimals = max(1 - math.floor(math.log10(precision)), 0)  # which give the error two digits, unless it is tiny
        if decimals <= _MOST_DECIMALS:
            return estimate_text(mean, error, digits=decimals)
    return f"{mean:.4g}" if pd.isna(error) else f"{mean:.4g} ({error:.2g})"


def _method_ranks(methods: pd.Series) -> dict[str, int]:
    return {method: rank for rank, method in enumerate(in_order(methods))}


def _cells_exceeding(verdicts: pd.DataFrame) -> str:
    cells = verdicts.loc[:, :"method"]  # the columns up to the method identify a cell
    exceeding, undecided = (
        len(cells[verdicts["verdict"] == each].drop_duplicates()) for each in ("exceeds", "too few")
    )
    text = f"in {exceeding} of {len(cells.drop_duplicates())} cells"
    return f"{text}; too few replicates in {undecided}" if undecided else text


def _median_and_range(metric: Metric, rows: pd.DataFrame) -> str:
    mark = MARK if rows[INCOMPLETE].any() else ""
    means = rows["mean"].dropna()
    if means.empty:
        return mark
    median, least, greatest = (entry_text(metric, mean) for mean in (means.median(), means.min(), means.max()))
    return f"{median} [{least}, {greatest}]{mark}"
