"""A summary as a journal prints it: settings down the side, metrics and methods across, each mean with its error."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.metrics import Metric
from simstudy.report.labels import Labels
from simstudy.report.latex import pivot_latex
from simstudy.report.summary import check_summary, chosen_metrics, variant_names
from simstudy.report.tidy_tables import (
    METHOD_LABELS,
    applies,
    arranged,
    as_list,
    choose,
    is_estimation,
    key_named,
    option_keys,
    swept_keys,
)

MOST_DIGITS = 10
DEFAULT_METRICS = ("fdp", "power")
_METRIC = "metric"


def summary_table(
    summary: pd.DataFrame,
    rows: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = "method",
    metrics: Sequence[str] | str | None = DEFAULT_METRICS,
    *,
    digits: int = 3,
    labels: Mapping[str, str] | None = None,
    latex: bool = False,
    **where: Any,
) -> pd.DataFrame | str:
    """Pivot a table in the form of `summary.csv`, as `Study.table` does a study's. Each entry is `mean (standard error)`.

    Parameters
    ----------
    summary : pandas.DataFrame
        The settings, `alpha` among them, and then `method`, `metric`, `mean` and `mcse`.
    rows : str or sequence of str, optional
        The settings down the side. Any other that varies is added to them, so nothing is averaged.
    columns : str or sequence of str, default="method"
        The settings across. The metrics stand above them, unless `rows` or `columns` places "metric".
    metrics : str or sequence of str, default=("fdp", "power")
        Any of the summary's. For an estimation study the default is its performance measures.
    digits : int, default=3
        The decimals of each mean and error.
    labels : mapping of str to str, optional
        Your words for a method, a metric, a setting, or a value as in `"amplitude=2"`. They are shown as typed.
    latex : bool, default=False
        Return a `tabular` for the booktabs package.
    **where
        Picks settings, each by a value or a list, as in `method=["alkf", "bh"]`. A list also gives their order.

    Returns
    -------
    pandas.DataFrame or str
    """
    check_summary(summary)
    table = pivoted(choose(summary, where, others=True), rows, columns, metrics, digits, labels, summary, where)
    return pivot_latex(table) if latex else table


def pivoted(
    summary: pd.DataFrame,
    rows: str | Sequence[str] | None,
    columns: str | Sequence[str] | None,
    metrics: Sequence[str] | str | None,
    digits: int,
    given_labels: Mapping[str, str] | None,
    whole: pd.DataFrame,
    order: Mapping[str, Any],
    declared: Mapping[str, Metric] | None = None,
) -> pd.DataFrame:
    """`summary` is the part of the `whole` that is to be shown."""
    if isinstance(digits, bool) or not isinstance(digits, int) or not 0 <= digits <= MOST_DIGITS:
        raise InputError(f"digits must be a whole number from 0 to {MOST_DIGITS}, not {digits!r}")
    labels = Labels.checked(given_labels, whole, declared)
    if metrics is DEFAULT_METRICS and is_estimation(summary):
        metrics = None
    names = chosen_metrics(summary, [], None if metrics is None else as_list(metrics))
    if not names or summary.empty:
        raise InputError("there is nothing to tabulate: no fit has succeeded, or no metric is chosen")
    summary = summary[summary[_METRIC].isin(names)]
    down, across, options = _places(summary, whole, as_list(rows), as_list(columns))

    words = {**METHOD_LABELS, **labels.given}
    texts = pd.DataFrame({key: _texts(summary, key, labels, key in across) for key in {*down, *across} - {"method"}})
    texts["method"] = variant_names(summary, options, words, whole)
    texts["@entry"] = [_entry(*pair, digits) for pair in zip(summary["mean"], summary["mcse"], strict=True)]
    if texts.duplicated([*down, *across]).any():
        raise InputError("two rows or columns of the table have one label")

    def index(keys: Sequence[str]) -> pd.MultiIndex:
        ordered = texts.loc[arranged(summary, keys, {**order, _METRIC: names}).index, keys]
        return pd.MultiIndex.from_frame(ordered.drop_duplicates())

    entries = texts.set_index([*down, *across])["@entry"].to_dict()
    sides, heads = index(down), index(across)
    table = pd.DataFrame([[entries.get((*side, *head), "") for head in heads] for side in sides], sides, heads)
    table = table.rename_axis(index=[_heading(key, labels) for key in down], columns=[None] * len(across))
    if len(down) == 1:
        table.index = table.index.get_level_values(0)
    if len(across) == 1:
        table.columns = table.columns.get_level_values(0)
    return table


def _places(
    summary: pd.DataFrame, whole: pd.DataFrame, rows: list[str], columns: list[str]
) -> tuple[list[str], list[str], list[str]]:
    """The keys down the side, those across, and the options that go into the methods' names."""
    down = [name if name == _METRIC else key_named(summary, name, "setting for the rows") for name in rows]
    across = [name if name == _METRIC else key_named(summary, name, "setting for the columns") for name in columns]
    placed = [*down, *across]
    if len(set(placed)) < len(placed):
        raise InputError(f"rows and columns each need other settings, not {listing(placed)}")
    options = [key for key in option_keys(whole) if key not in placed]
    down += [key for key in [*swept_keys(summary), "method"] if key not in (*placed, *options)]
    if _METRIC not in placed:
        if down:
            across.insert(0, _METRIC)
        else:
            down.append(_METRIC)
    if not down or not across:
        raise InputError("a table needs something both in its rows and in its columns")
    return down, across, options


def _texts(summary: pd.DataFrame, key: str, labels: Labels, is_across: bool) -> pd.Series:
    """A column has no heading to name its setting, so each value does."""
    if key == _METRIC:
        return summary[key].map(labels.metric)
    name = labels.setting if is_across else labels.value
    return summary[key].map(lambda value: name(key, value)).where(applies(summary, key), "")


def _heading(key: str, labels: Labels) -> str:
    return labels.given.get(
        key, {"method": "Method", _METRIC: "Metric", "scenario": "Scenario", "estimand": "Estimand"}.get(key, key)
    )


def _entry(mean: float, error: float, digits: int) -> str:
    if pd.isna(mean):
        return ""
    return f"{mean:z.{digits}f}" if pd.isna(error) else f"{mean:z.{digits}f} ({error:.{digits}f})"
