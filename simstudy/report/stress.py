"""The figure of a search for where a method fails."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from simstudy.report.design import Design
from simstudy.report.panels import ERRORS_IN_A_BAR
from simstudy.report.style import BLUE, GREY, INK, VERMILION, StyledFigure, journal_style

MOST_COLUMNS = 5
ROW_HEIGHT = 1.55  # inches
JITTER = 0.25  # to either side of a choice
_LABELS = {"fdr": "Mean FDP", "log_e_calibration": "Miscalibration\n(log e per replicate)"}


def stress_figure(
    cells: pd.DataFrame,
    settings: Sequence[str],
    choices: Mapping[str, Sequence[Any]],
    logarithmic: Collection[str],
    alpha: float,
    label: str,
    width: float,
) -> Figure:
    """A column of panels for each setting. `cells` is as in a `Finding`, and the `label` names the reported one."""
    Design(width=width)  # refuses a bad one
    if not settings:
        settings, choices = ["method"], {"method": list(cells["method"].unique())}
    cells = cells.assign(log_e_calibration=cells["log_e_calibration"] / cells["replicates"])
    measures = list(_LABELS) if cells["log_e_calibration"].notna().any() else ["fdr"]
    n_bands = math.ceil(len(settings) / MOST_COLUMNS)
    n_columns = math.ceil(len(settings) / n_bands)
    with journal_style():
        figure = StyledFigure(figsize=(width, 0.5 + ROW_HEIGHT * n_bands * len(measures)))
        panels = figure.subplots(n_bands * len(measures), n_columns, sharey="row", squeeze=False)
        for index in range(n_bands * n_columns):
            band, column = divmod(index, n_columns)
            for row, measure in enumerate(measures):
                panel = panels[band * len(measures) + row, column]
                if index >= len(settings):
                    panel.set_visible(False)
                    continue
                setting = settings[index]
                positions = _horizontal(panel, cells[setting], choices.get(setting), setting in logarithmic)
                _draw_cells(panel, cells.assign(x=positions, y=cells[measure]), measure == "fdr", label)
                level = alpha if measure == "fdr" else 0
                panel.axhline(level, color=INK, linewidth=0.6, linestyle="--", label=f"α = {alpha:g}")
                panel.set_xlabel(setting if measure == measures[-1] else "")
                panel.tick_params(labelbottom=measure == measures[-1])
                panel.set_ylabel("" if column else _LABELS[measure])
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, columnspacing=1)
    return figure


def _horizontal(panel: Axes, values: pd.Series, choices: Sequence[Any] | None, is_log: bool) -> Any:
    """Set up the axis, and return each cell's position on it."""
    if choices is not None:
        panel.set_xticks(range(len(choices)), map(str, choices), rotation=30, ha="right", rotation_mode="anchor")
        panel.set_xlim(-0.5, len(choices) - 0.5)
        return np.array([choices.index(value) for value in values]) + JITTER * np.sin(np.arange(len(values)))
    if is_log:
        panel.set_xscale("log")
        if values.max() < 100 * values.min():
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            panel.xaxis.set_major_formatter(ScalarFormatter())
        panel.xaxis.set_minor_formatter(NullFormatter())
    return values


def _draw_cells(panel: Axes, cells: pd.DataFrame, has_errors: bool, label: str) -> None:
    screened = cells[cells["stage"] == "screened"]
    areas = 2.5 * np.sqrt(screened["replicates"])
    name = "Screened (larger: more replicates)"
    panel.scatter(screened["x"], screened["y"], areas, color=GREY, alpha=0.6, linewidths=0, label=name)
    crashed = cells[cells["crashes"] > 0]
    if len(crashed):
        panel.scatter(crashed["x"], crashed["y"].fillna(0), 12, INK, marker="x", linewidths=0.6, label="A fit crashed")
    tested = f"Tested afresh (±{ERRORS_IN_A_BAR} s.e.)"
    for stage, colour, marker, name in (("tested", BLUE, "s", tested), ("reported", VERMILION, "D", label)):
        rows = cells[cells["stage"] == stage]
        errors = ERRORS_IN_A_BAR * rows["mcse"].fillna(0) if has_errors else None
        if len(rows):
            panel.errorbar(rows["x"], rows["y"], errors, fmt=marker, color=colour, ms=3.5, lw=0.8, label=name)
