"""Which figures a study gets: one for each swept setting, with a line for each method and each variant of one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError, counted, listing, unknown
from simstudy.report.looks import Look, method_looks, variant_looks
from simstudy.report.style import journal_style, save
from simstudy.report.summary import StudyTables, chosen_metrics, main_metrics, variant_names
from simstudy.report.sweeps import Row, facets, sweep_figure
from simstudy.report.tidy_tables import at_each_value, key_columns, option_keys, swept_keys

ROWS_IN_A_FIGURE = 4
FIGURES_FOR_AN_AXIS = 4


class _FigurePlan(NamedTuple):
    """What to draw against one axis, and the name of its first file."""

    name: str
    rows: list[Row]
    looks: dict[str, Look]
    axis: str
    metrics: Sequence[str]


def write_study_figures(
    summary: pd.DataFrame, curves: pd.DataFrame, metrics: Sequence[str], folder: Path, whole: pd.DataFrame
) -> tuple[list[Path], list[str]]:
    """A figure for each swept axis, with a row of panels for each value of the others, and one against α.

    Returns the PNG files, and sentences on what they leave out. A figure with many rows continues in further files.
    `whole` is the summary of the whole study, so that a method looks the same whatever is chosen.
    """
    axis_plans, axes_left_out = _plan_axes(summary, metrics, whole)
    curve_plans, curves_left_out = _plan_alpha_curves(curves, whole)
    left_out = axes_left_out + curves_left_out
    fitted_methods = set(summary.loc[summary["replicates"] > 0, "method"])
    without_curve = sorted(fitted_methods - set(curves["method"]))
    if without_curve:
        left_out.append(f"Without q-values there is no curve against α for {listing(without_curve)}.")
    written = []
    with journal_style():
        for plan in axis_plans + curve_plans:
            written += _write_pages(plan, folder)
    return written, left_out


def _plan_axes(
    summary: pd.DataFrame, metrics: Sequence[str], whole: pd.DataFrame
) -> tuple[list[_FigurePlan], list[str]]:
    """A plan for each swept axis, or one against the methods if there is none; and what they leave out."""
    if not metrics:
        return [], []
    plans = []
    left_out = []
    most_rows = ROWS_IN_A_FIGURE * FIGURES_FOR_AN_AXIS
    axes = _swept_axes(summary, whole)
    for axis in axes or ["method"]:
        rows, looks = _rows(summary, axis, whole)
        # With two values only, an axis reads better as two rows of another figure.
        if len(rows) > ROWS_IN_A_FIGURE and summary[axis].nunique() == 2 and summary[axes].nunique().max() > 2:
            left_out.append(f"No figure is drawn against {axis}, whose two values head the rows of the others.")
            continue
        name = "by_" + re.sub(r"\W+", "_", axis)
        plans.append(_FigurePlan(name, rows[:most_rows], looks, axis, metrics))
        if len(rows) > most_rows:
            left_out.append(
                f"The figures against {axis} show the first {most_rows} of {len(rows)} settings of the other axes."
            )
    return plans, left_out


def _plan_alpha_curves(curves: pd.DataFrame, whole: pd.DataFrame) -> tuple[list[_FigurePlan], list[str]]:
    """A plan for the curves of evenly spaced cells, if there are any curves; and what it leaves out."""
    metrics = main_metrics(curves)
    if not metrics:
        return [], []
    cells, looks = _rows(curves, "alpha", whole)
    spaced = np.unique(np.linspace(0, len(cells) - 1, ROWS_IN_A_FIGURE).round().astype(int))
    shown = [cells[index] for index in spaced]
    left_out = []
    if len(shown) < len(cells):
        left_out.append(f"The curves against α show {len(shown)} of {len(cells)} cells; alpha_curves.csv has all.")
    return [_FigurePlan("alpha_curves", shown, looks, "alpha", metrics)], left_out


def _write_pages(plan: _FigurePlan, folder: Path) -> list[Path]:
    written = []
    for page, start in enumerate(range(0, len(plan.rows), ROWS_IN_A_FIGURE), start=1):
        figure = sweep_figure(plan.rows[start : start + ROWS_IN_A_FIGURE], plan.axis, plan.metrics, plan.looks)
        name = plan.name if page == 1 else f"{plan.name}_{page}"
        written.append(save(figure, folder, name))
    return written


def _swept_axes(summary: pd.DataFrame, whole: pd.DataFrame) -> list[str]:
    """The swept keys, without the options of methods, which make lines rather than axes."""
    return [key for key in swept_keys(summary) if key not in option_keys(whole)]


def study_figure(tables: StudyTables, axis: str | None, metrics: Sequence[str] | None, whole: pd.DataFrame) -> Figure:
    """One figure against `axis`, by default the first that is swept. An α that is not swept gives the curves."""
    summary = tables.summary
    users_metrics = tables.own_metrics
    if not axis:
        axes = _swept_axes(summary, whole)
        axis = axes[0] if axes else "method"
    if axis not in summary:
        axis = axis.removeprefix("scenario.")
    if axis not in [*key_columns(summary), "method"]:
        raise unknown("setting to plot against", axis, [*swept_keys(summary), "method", "alpha"])
    if axis == "alpha" and summary["alpha"].nunique() == 1:
        summary = tables.alpha_curves
        users_metrics = []
    panels = chosen_metrics(summary, users_metrics, metrics)
    if not panels:
        condition = " with q-values" if axis == "alpha" else ""
        raise InputError(f"there is nothing to plot: no fit has succeeded{condition}")
    rows, looks = _rows(summary, axis, whole)
    if len(rows) > ROWS_IN_A_FIGURE * FIGURES_FOR_AN_AXIS:
        others = [key for key in _swept_axes(summary, whole) if key != axis]
        raise InputError(
            f"this figure would have {counted(len(rows), 'row')} of panels. Choose values of {listing(others)}, as in "
            f"plot({axis!r}, {others[0]}={summary[others[0]].tolist()[0]!r})."
        )
    with journal_style():
        return sweep_figure(rows, axis, panels, looks)


def _rows(summary: pd.DataFrame, axis: str, whole: pd.DataFrame) -> tuple[list[Row], dict[str, Look]]:
    """The rows of panels, in whose tables `method` names a line, and the look of each line."""
    options = [key for key in option_keys(whole) if key != axis]
    others = [key for key in swept_keys(summary) if key not in (axis, *options)]
    for key in dict.fromkeys([axis, *others]):
        summary = at_each_value(summary, key)
    base_looks = method_looks(whole["method"])
    labels = {method: look.label for method, look in base_looks.items()}

    # Looks are dealt out over the whole study, so that a line keeps its look whatever is chosen.
    all_lines = variant_names(whole, options, labels, whole)
    looks: dict[str, Look] = {}
    for method, base_look in base_looks.items():
        variants = list(dict.fromkeys(all_lines[whole["method"] == method]))
        looks |= variant_looks(base_look, variants)

    lines = variant_names(summary, options, labels, whole)
    present = set(lines)
    rows = facets(summary.assign(method=lines), others)
    return rows, {line: look for line, look in looks.items() if line in present}
