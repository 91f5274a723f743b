"""A figure of a summary as its user asks for it: the axis, the facets, the order, the words and the size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError, counted, listing, unknown
from simstudy.metrics import Metric
from simstudy.report.facets import facets
from simstudy.report.labels import Labels
from simstudy.report.looks import Look, in_grey, method_looks, restyled, variant_looks
from simstudy.report.style import PAGE_WIDTH, journal_style
from simstudy.report.summary import check_summary, chosen_metrics, variant_names
from simstudy.report.sweeps import Sweep, sweep_figure
from simstudy.report.tidy_tables import (
    ESTIMAND,
    arranged,
    as_list,
    at_each_value,
    choose,
    is_estimation,
    key_named,
    option_keys,
    swept_keys,
)

MOST_ROWS = 16
INCHES = {"width": (1.5, 40), "height": (0.8, 20)}  # the least and the most


@dataclass(frozen=True)
class Design:
    """The choices that `plot_summary` describes. `order` has the values that were picked for some keys.

    `declared` says what a study's metrics are.
    """

    row: str | Sequence[str] | None = None
    column: str | None = None
    labels: Mapping[str, str] | None = None
    styles: Mapping[str, Mapping[str, Any]] | None = None
    width: float = PAGE_WIDTH
    height: float | None = None
    grey: bool = False
    caption: str = ""
    order: Mapping[str, Any] = field(default_factory=dict)
    declared: Mapping[str, Metric] | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in INCHES.items():
            inches = getattr(self, name)
            if inches is None and name == "height":
                continue
            if isinstance(inches, bool) or not isinstance(inches, int | float) or not least <= inches <= most:
                raise InputError(f"{name} is in inches, from {least} to {most}, not {inches!r}")


def plot_summary(
    summary: pd.DataFrame,
    x: str | None = None,
    metrics: Sequence[str] | str | None = None,
    *,
    row: str | Sequence[str] | None = None,
    column: str | None = None,
    labels: Mapping[str, str] | None = None,
    styles: Mapping[str, Mapping[str, Any]] | None = None,
    width: float = PAGE_WIDTH,
    height: float | None = None,
    grey: bool = False,
    caption: str = "",
    **where: Any,
) -> Figure:
    """Draw a table in the form of `summary.csv`, as `Study.plot` draws a study's. Nothing is averaged over a setting.

    Parameters
    ----------
    summary : pandas.DataFrame
        The settings, `alpha` among them, and then `method`, `metric`, `mean` and `mcse`.
    x : str, optional
        The setting on the horizontal axis, or "method". By default the first that is swept.
    metrics : str or sequence of str, optional
        A panel for each. By default the main ones.
    row : str or sequence of str, optional
        The settings whose values each get a row of panels. Any other that varies parts the rows further, unless it moves
        with `x`.
    column : str, optional
        A setting whose values go across. The metrics then go down.
    labels : mapping of str to str, optional
        Your words for a method, a metric, a setting, or a value as in `"amplitude=2"`. They are shown as typed.
    styles : mapping, optional
        For a method, any of `color`, `marker`, `linestyle` and `hollow`.
    width : float, default=7
        The figure's, in inches. The text keeps its size, and panels that do not fit go below.
    height : float, optional
        That of one row of panels, in inches.
    grey : bool, default=False
        Tell the lines apart by marker and dash, with no colour.
    caption : str, optional
        Text under the legend.
    **where
        Picks settings, each by a value or a list, as in `method=["alkf", "bh"]`. A list also gives their order.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_summary(summary)
    design = Design(row, column, labels, styles, width, height, grey, caption, where)
    return summary_figure(choose(summary, where, others=True), x, metrics, summary, design)


def summary_figure(
    summary: pd.DataFrame,
    x: str | None,
    metrics: Sequence[str] | str | None,
    whole: pd.DataFrame,
    design: Design,
    own_metrics: Sequence[str] = (),
) -> Figure:
    """`summary` is the part of the `whole` that is to be drawn."""
    axis = key_named(summary, x or _default_axis(summary, whole, design), "setting to plot against")
    panels = chosen_metrics(summary, own_metrics, None if metrics is None else as_list(metrics))
    if not panels:
        condition = " with q-values" if axis == "alpha" else ""
        raise InputError(f"there is nothing to plot: no fit has succeeded{condition}")
    sweep = design_sweep(summary, axis, panels, whole, design)
    if len(sweep.rows) > MOST_ROWS:
        others = [key for key in swept_keys(summary) if key not in (axis, *option_keys(whole))]
        raise InputError(
            f"this figure would have {counted(len(sweep.rows), 'row')} of panels. Choose values of {listing(others)}, "
            f"as in plot({axis!r}, {others[0]}={summary[others[0]].tolist()[0]!r})."
        )
    with journal_style():
        return sweep_figure(sweep)


def swept_axes(summary: pd.DataFrame, whole: pd.DataFrame) -> list[str]:
    """The swept keys, without the options of methods, which make lines, and the estimand, which makes rows."""
    left_out = [*option_keys(whole), *([ESTIMAND] if is_estimation(whole) else [])]
    return [key for key in swept_keys(summary) if key not in left_out]


def design_sweep(
    summary: pd.DataFrame, axis: str, metrics: Sequence[str], whole: pd.DataFrame, design: Design
) -> Sweep:
    """In the tables of its rows, `method` names a line."""
    labels = Labels.checked(design.labels, whole, design.declared)
    rows = [key_named(summary, name, "setting for the rows") for name in as_list(design.row)]
    columns = [key_named(summary, name, "setting for the columns") for name in as_list(design.column)]
    placed = [axis, *rows, *columns]
    if len(set(placed)) < len(placed) or len(columns) > 1:
        raise InputError(f"x, row and column each need other settings, and column only one; not {listing(placed)}")
    options = [key for key in option_keys(whole) if key not in placed]
    others = [key for key in swept_keys(summary) if key not in (*placed, *options)]
    for key in [*placed, *others]:
        if key == axis or key == "offset" or key.startswith("method."):
            summary = at_each_value(summary, key)
    methods = arranged(summary, ["method"], design.order)["method"].unique()
    summary = arranged(summary, [*rows, *others, *columns, axis], design.order)

    base_looks = _base_looks(whole, labels, design.styles or {})
    words = {**labels.given, **{method: look.label for method, look in base_looks.items()}}
    # Looks are dealt out over the whole study, so that a line keeps its look whatever is chosen.
    variants = whole.drop_duplicates([*options, "method"])
    all_lines = variant_names(variants, options, words, variants)
    lines = variant_names(summary, options, words, variants)
    present = set(lines)
    looks: dict[str, Look] = {}
    for method in methods:
        method_lines = variant_looks(base_looks[method], list(dict.fromkeys(all_lines[variants["method"] == method])))
        if shared := looks.keys() & method_lines.keys():
            raise InputError(f"two methods have the label {min(shared)!r}")
        looks |= {line: look for line, look in method_lines.items() if line in present}
    if design.grey:
        looks = in_grey(looks)
    parts = facets(summary.assign(method=lines), [*rows, *others], labels, axis, fixed=rows)
    column = columns[0] if columns else None
    return Sweep(parts, axis, metrics, looks, labels, column, design.width, design.height, design.caption)


def _default_axis(summary: pd.DataFrame, whole: pd.DataFrame, design: Design) -> str:
    """The first that is swept and has no other place; a number before a name."""
    taken = [*as_list(design.row), *as_list(design.column)]
    axes = [key for key in swept_axes(summary, whole) if key not in taken]
    return min(axes, key=lambda key: key == "scenario", default="method")


def _base_looks(whole: pd.DataFrame, labels: Labels, styles: Mapping[str, Mapping[str, Any]]) -> dict[str, Look]:
    looks = method_looks(whole["method"].unique())
    for method, style in styles.items():
        if method not in looks:
            raise unknown("method to style", method, looks)
        looks[method] = restyled(looks[method], style, method)
    return {method: replace(look, label=labels.given.get(method, look.label)) for method, look in looks.items()}
