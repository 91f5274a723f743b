"""What a study's summary holds: its metrics, and the names of its methods."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Protocol

import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing, unknown
from simstudy.metrics import BUILT_IN, EFFECT, ESTIMATION, MAIN, PERFORMANCE, YIELDING, Metric, describe_metric
from simstudy.report.tidy_tables import (
    applies,
    is_estimation,
    key_columns,
    option_keys,
    setting_text,
    shown_values,
)

_METRIC_ALIASES = {"fdr": "fdp", "time": "seconds"}
_FOUR_DIGITS = 1e4  # from here on, four significant digits would need an exponent
_MOST_PLACED_OPTIONS = 2  # the names are listed for each choice of so many, and the choices multiply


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
    def users_methods(self) -> set[str]: ...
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
    names = [name if name in known else _METRIC_ALIASES.get(name, name) for name in map(str, wanted)]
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
    table: pd.DataFrame,
    options: Sequence[str],
    labels: Mapping[str, str],
    whole: pd.DataFrame,
    method_labels: Mapping[str, str] | None = None,
) -> pd.Series:
    """Each row's method by its label, with the `options` in which that method's variants differ in the `whole` table.

    A label for an option's value replaces `option = value`. One for the name that a variant has without any labels, as
    in `sandwich, hc = HC0`, replaces the whole name. `method_labels` serve the methods that have none in `labels`.
    """
    words = {**(method_labels or {}), **labels}
    names = table["method"].map(lambda method: words.get(method, method)).astype(object)
    for key in options:
        counts = whole[applies(whole, key)].groupby("method")[key].nunique(dropna=False)
        for method in counts.index:
            is_modified_fdr = key == "offset" and (whole.loc[whole["method"] == method, key] == 0).any()
            if counts[method] > 1 or is_modified_fdr:
                of_method = table["method"] == method
                option = labels.get(key, key.removeprefix(f"method.{method}."))
                shown = shown_values(table[of_method], key, whole)
                parts = []
                for value, text in zip(table.loc[of_method, key], shown, strict=True):
                    label = value_label(labels, key, value, text)
                    parts.append(f", {option} = {text}" if label is None else f", {label}")
                names[of_method] += pd.Series(parts, index=shown.index, dtype=object)
    if labels:
        unlabelled = variant_names(table, options, {}, whole)
        names = names.mask(unlabelled.isin(list(labels)), unlabelled.map(labels.get))
    return names


def value_label(labels: Mapping[str, str], key: str, value: object, shown: str) -> str | None:
    """Any label for `KEY=VALUE`, with the value in full or as it is `shown`; or else for a value that is text."""
    bare = labels.get(value) if isinstance(value, str) else None
    return labels.get(f"{key}={setting_text(value)}", labels.get(f"{key}={shown}", bare))


def line_names(summary: pd.DataFrame) -> list[str]:
    """The names of the methods and of their variants. An option that has a place in a figure or a table leaves the name."""
    options = option_keys(summary)
    variants = summary.drop_duplicates([*options, "method"])
    names = list(variants["method"])
    for count in range(_MOST_PLACED_OPTIONS + 1):
        for placed in combinations(options, count):
            names += list(variant_names(variants, [key for key in options if key not in placed], {}, variants))
    return list(dict.fromkeys(names))


def method_names(table: pd.DataFrame) -> pd.Series:
    """Each row's method, as its calibration is judged. Its options make it another, but for the offset, which changes no W."""
    return variant_names(table, [key for key in option_keys(table) if key != "offset"], {}, table)
