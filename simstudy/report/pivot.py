"""A summary as a journal prints it: settings down the side, metrics and methods across, each mean with its error."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from simstudy.errors import InputError, listing
from simstudy.report.incomplete import MARK, marked, table_notes, with_counts
from simstudy.report.labels import Labels, as_typed, split_math
from simstudy.report.latex import NOTES, pivot_latex
from simstudy.report.rounding import check_digits, estimate_text
from simstudy.report.summary import StudyTables, check_summary, chosen_metrics, variant_names
from simstudy.report.tidy_tables import (
    METHOD_LABELS,
    applies,
    arranged,
    as_list,
    check_spelling,
    choose,
    is_estimation,
    key_named,
    option_keys,
    swept_keys,
)

DEFAULT_METRICS = ("fdp", "power")
_METRIC = "metric"
_MOST_STRETCH = 1.5  # a heading may be this many times as long as the entries under it

Digits = int | Mapping[str, int] | None


@dataclass(frozen=True)
class TableDesign:
    """The choices that `summary_table` describes. `order` has the values that were picked for some keys."""

    rows: str | Sequence[str] | None
    columns: str | Sequence[str] | None
    metrics: Sequence[str] | str | None
    digits: Digits
    significant: Digits
    labels: Mapping[str, str] | None
    math: bool
    latex: bool
    order: Mapping[str, Any]


TABLE_CHOICES = [entry.name for entry in fields(TableDesign) if entry.name != "order"]


def summary_table(
    summary: pd.DataFrame,
    rows: str | Sequence[str] | None = None,
    columns: str | Sequence[str] | None = "method",
    metrics: Sequence[str] | str | None = DEFAULT_METRICS,
    *,
    digits: Digits = None,
    significant: Digits = None,
    labels: Mapping[str, str] | None = None,
    math: bool = False,
    latex: bool = False,
    **where: Any,
) -> pd.DataFrame | str:
    """Arrange a summary of a study as a table for a journal, with `mean (standard error)` in each entry.

    Use it for a summary that you have read from a file or edited. `Study.table` does the same for a study.

    An entry that is affected by failed fits or missing values is marked with †. A LaTeX table explains the mark in a
    note. A DataFrame has the note in `attrs["notes"]`, and a warning is raised.

    Parameters
    ----------
    summary : pandas.DataFrame
        A table in the form of `summary.csv`. It has a column for each setting, including `alpha`, followed by the
        columns `method`, `metric`, `mean` and `mcse` (the Monte Carlo standard error).
    rows : str or sequence of str, optional
        The settings that label the rows. Any other setting that varies is added to them, so nothing is averaged.
    columns : str or sequence of str, default="method"
        The settings that label the columns. The metrics form a header above them, unless "metric" is itself listed in
        `rows` or `columns`.
    metrics : str or sequence of str, default=("fdp", "power")
        The metrics to show. For an estimation study, the default is its performance measures.
    digits : int or mapping of str to int, optional
        The number of decimals of each mean and standard error. A mapping sets it for some metrics, as in
        `{"power": 2}`. By default there are three decimals, but a very small mean such as 3.5e-05 gets two significant
        digits.
    significant : int or mapping of str to int, optional
        The number of significant digits of each mean, instead of a number of decimals. A mapping sets it for some
        metrics.
    labels : mapping of str to str, optional
        The text to show in place of a method, a metric, a setting, a value such as `"amplitude=2"`, or a variant of a
        method such as `"scan, adjust = bh"`. It is shown exactly as typed.
    math : bool, default=False
        Whether text between two dollar signs in `labels` is a formula in LaTeX. Values from the data remain text.
    latex : bool, default=False
        Whether to return a LaTeX `tabular` for the booktabs package.
    **where
        Selects the results to show. Give a value or a list of values for any setting, as in `method=["alkf", "bh"]`. A
        list also sets their order.

    Returns
    -------
    pandas.DataFrame or str
        The table, or its LaTeX source if `latex` is true.

    Examples
    --------
    >>> import pandas as pd, simstudy
    >>> summary = pd.DataFrame(
    ...     {"n": [100, 200], "alpha": 0.1, "method": "mine", "metric": "power", "mean": [0.41, 0.87], "mcse": 0.02}
    ... )
    >>> simstudy.summary_table(summary, rows="n", metrics="power", digits=2).to_numpy().tolist()
    [['0.41 (0.02)'], ['0.87 (0.02)']]
    """
    check_summary(summary)
    check_spelling(where, summary, TABLE_CHOICES)
    design = TableDesign(rows, columns, metrics, digits, significant, labels, math, latex, where)
    return journal_table(choose(with_counts(summary), where, others=True), summary, design)


def journal_table(
    summary: pd.DataFrame,
    whole: pd.DataFrame,
    design: TableDesign,
    study: StudyTables | None = None,
    problems: Iterable[str] = (),
) -> pd.DataFrame | str:
    """`summary` is the part of the `whole` that is to be shown. The study's `problems` become comments in LaTeX."""
    labels = Labels.checked(design.labels, whole, study.declared if study else None, design.math)
    users_methods = study.users_methods if study else ()  # they keep their names, even if one of ours has the same
    method_labels = {name: label for name, label in METHOD_LABELS.items() if name not in users_methods}
    table = _pivoted(with_counts(summary, labels.declared), whole, design, labels, method_labels)
    if design.latex:
        formulas = [formula for label in labels.given.values() for formula in split_math(label)[1::2]]
        return pivot_latex(table, problems, formulas)
    for note in table.attrs[NOTES]:
        if note.startswith(MARK):
            warnings.warn(note, stacklevel=3)
    if design.math:
        table = table.rename(index=as_typed, columns=as_typed).rename_axis(index=as_typed)
    return table


def _pivoted(
    summary: pd.DataFrame, whole: pd.DataFrame, design: TableDesign, labels: Labels, method_labels: Mapping[str, str]
) -> pd.DataFrame:
    metrics = None if design.metrics is DEFAULT_METRICS and is_estimation(summary) else design.metrics
    names = chosen_metrics(summary, [], None if metrics is None else as_list(metrics))
    if not names or summary.empty:
        raise InputError("there is nothing to tabulate: no fit has succeeded, or no metric is chosen")
    summary = summary[summary[_METRIC].isin(names)]
    down, across, options = _places(summary, whole, as_list(design.rows), as_list(design.columns))

    texts = pd.DataFrame({key: _texts(summary, key, labels, key in across) for key in {*down, *across} - {"method"}})
    texts["method"] = variant_names(summary, options, labels.given, whole, method_labels)
    texts["@entry"] = marked(_entries(summary, whole, design), summary)
    if texts.duplicated([*down, *across]).any():
        raise InputError("two rows or columns of the table have one label")
    spanning = _long_headings(summary, texts, across, labels) if design.latex else []
    for key in spanning:
        texts[key] = _texts(summary, key, labels, is_across=False)

    def index(keys: Sequence[str]) -> pd.MultiIndex:
        ordered = texts.loc[arranged(summary, keys, {**design.order, _METRIC: names}).index, keys]
        return pd.MultiIndex.from_frame(ordered.drop_duplicates())

    entries = texts.set_index([*down, *across])["@entry"].to_dict()
    sides, heads = index(down), index(across)
    table = pd.DataFrame([[entries.get((*side, *head), "") for head in heads] for side in sides], sides, heads)
    levels = []
    for key in across:
        if key in spanning:
            levels.append([labels.key(key)] * len(heads))
        levels.append(heads.get_level_values(key).tolist())
    table.columns = pd.MultiIndex.from_arrays(levels)
    table = table.rename_axis(index=[_heading(key, labels) for key in down])
    if len(down) == 1:
        table.index = table.index.get_level_values(0)
    if len(levels) == 1:
        table.columns = table.columns.get_level_values(0)
    table.attrs[NOTES] = table_notes(summary, labels.declared)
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


def _long_headings(summary: pd.DataFrame, texts: pd.DataFrame, across: Sequence[str], labels: Labels) -> list[str]:
    """The settings whose name would stretch the columns if each heading repeated it. It can stand once above the values."""
    widest_entry = texts["@entry"].str.len().max()
    n_columns = len(texts[across].drop_duplicates())
    long = []
    for depth, key in enumerate(across, start=1):
        if key in ("method", _METRIC):
            continue
        headings = texts[key].unique()
        plain = {f"{labels.key(key)} = {labels.value(key, value)}" for value in summary[key].unique()}
        room = widest_entry * n_columns / len(texts[across[:depth]].drop_duplicates())
        if len(headings) > 1 and set(headings) <= plain and max(map(_length, headings)) > _MOST_STRETCH * room:
            long.append(key)
    return long


def _length(text: str) -> int:
    r"""In characters as they are printed, roughly. A command such as `\gamma` counts as one."""
    pieces = split_math(text)
    pieces[1::2] = [re.sub(r"\\[A-Za-z]+", "x", formula) for formula in pieces[1::2]]
    return sum(map(len, pieces))


def _heading(key: str, labels: Labels) -> str:
    return labels.given.get(
        key, {"method": "Method", _METRIC: "Metric", "scenario": "Scenario", "estimand": "Estimand"}.get(key, key)
    )


def _entries(summary: pd.DataFrame, whole: pd.DataFrame, design: TableDesign) -> list[str]:
    """What is asked for one metric comes before what is asked for all."""
    digits, significant = (_by_metric(choice, whole) for choice in (design.digits, design.significant))
    for_all = digits.get(None), significant.get(None)
    choices = {name: (digits.get(name), significant.get(name)) for name in [*digits, *significant]}
    for choice in choices.values():
        check_digits(*choice)
    rows = summary[[_METRIC, "mean", "mcse"]].itertuples(index=False)
    return [estimate_text(mean, error, *choices.get(metric, for_all)) for metric, mean, error in rows]


def _by_metric(choice: Digits, whole: pd.DataFrame) -> dict[str | None, int | None]:
    """A choice for all the metrics is under None."""
    if not isinstance(choice, Mapping):
        return {None: choice}
    return {chosen_metrics(whole, [], [name])[0]: count for name, count in choice.items()}
