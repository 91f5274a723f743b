"""Which figures a study gets: one for each swept setting, with a line for each method and each variant of one."""

import re
from collections.abc import Sequence
from pathlib import Path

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


def write_study_figures(
    summary: pd.DataFrame, curves: pd.DataFrame, metrics: Sequence[str], folder: Path, whole: pd.DataFrame
) -> tuple[list[Path], list[str]]:
    """A figure for each swept axis, with a row of panels for each value of the others, and one against α.

    Returns the PNG files, and sentences on what they leave out. A figure with many rows continues in further files.
    `whole` is the summary of the whole study, so that a method looks the same whatever is chosen.
    """
    plans, left_out = [], []
    axes = [key for key in swept_keys(summary) if key not in option_keys(whole)] if metrics else []
    for axis in axes or ["method"] * bool(metrics):
        rows, looks = _rows(summary, axis, whole)
        # With two values only, an axis reads better as two rows of another figure.
        if len(rows) > ROWS_IN_A_FIGURE and summary[axis].nunique() == 2 and summary[axes].nunique().max() > 2:
            left_out.append(f"No figure is drawn against {axis}, whose two values head the rows of the others.")
            continue
        plans.append(("by_" + re.sub(r"\W+", "_", axis), rows, looks, axis, metrics))
        if len(rows) > (most := ROWS_IN_A_FIGURE * FIGURES_FOR_AN_AXIS):
            left_out.append(
                f"The figures against {axis} show the first {most} of {len(rows)} settings of the other axes."
            )
    if main_metrics(curves):
        cells, looks = _rows(curves, "alpha", whole)
        spaced = np.unique(np.linspace(0, len(cells) - 1, ROWS_IN_A_FIGURE).round().astype(int))
        plans.append(("alpha_curves", [cells[index] for index in spaced], looks, "alpha", main_metrics(curves)))
        if len(spaced) < len(cells):
            left_out.append(f"The curves against α show {len(spaced)} of {len(cells)} cells; alpha_curves.csv has all.")
    if curveless := sorted(set(summary.loc[summary["replicates"] > 0, "method"]) - set(curves["method"])):
        left_out.append(f"Without q-values there is no curve against α for {listing(curveless)}.")
    written = []
    with journal_style():
        for name, rows, looks, axis, panels in plans:
            for page, start in enumerate(range(0, len(rows), ROWS_IN_A_FIGURE)[:FIGURES_FOR_AN_AXIS], start=1):
                figure = sweep_figure(rows[start : start + ROWS_IN_A_FIGURE], axis, panels, looks)
                written.append(save(figure, folder, name + (f"_{page}" if page > 1 else "")))
    return written, left_out


def study_figure(tables: StudyTables, axis: str | None, metrics: Sequence[str] | None, whole: pd.DataFrame) -> Figure:
    """One figure against `axis`, by default the first that is swept. An α that is not swept gives the curves."""
    summary, own = tables.summary, tables.own_metrics
    axis = axis or next((key for key in swept_keys(summary) if key not in option_keys(whole)), "method")
    axis = axis if axis in summary else axis.removeprefix("scenario.")
    if axis not in [*key_columns(summary), "method"]:
        raise unknown("setting to plot against", axis, [*swept_keys(summary), "method", "alpha"])
    if axis == "alpha" and summary["alpha"].nunique() == 1:
        summary, own = tables.alpha_curves, []
    if not (panels := chosen_metrics(summary, own, metrics)):
        raise InputError("there is nothing to plot: no fit has succeeded" + " with q-values" * (axis == "alpha"))
    rows, looks = _rows(summary, axis, whole)
    if len(rows) > ROWS_IN_A_FIGURE * FIGURES_FOR_AN_AXIS:
        others = [key for key in swept_keys(summary) if key not in (axis, *option_keys(whole))]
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
    bases = method_looks(whole["method"])
    looks: dict[str, Look] = {}
    labels = {method: look.label for method, look in bases.items()}
    everywhere = variant_names(whole, options, labels, whole)
    for method, base in bases.items():
        looks |= variant_looks(base, list(dict.fromkeys(everywhere[whole["method"] == method])))
    lines = variant_names(summary, options, labels, whole)
    present = set(lines)
    return facets(summary.assign(method=lines), others), {line: look for line, look in looks.items() if line in present}
