"""The figure of a setting that was solved for."""

import math
from collections.abc import Collection

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.metrics import Metric
from simstudy.report.design import Design
from simstudy.report.labels import Labels
from simstudy.report.layout import PlacedStrip, page
from simstudy.report.looks import method_looks
from simstudy.report.panels import ERRORS_IN_A_BAR, Horizontal, Vertical, draw_lines, stroke
from simstudy.report.style import GREY, journal_style

HEIGHT = 2.2  # inches
_BAND = "#DDDDDD"


def solution_figure(
    means: pd.DataFrame,
    curve: pd.Series,
    metric: str,
    declared: Metric,
    target: float,
    answer: tuple[float, float, float],
    width: float,
    grey: bool,
    users_methods: Collection[str] = (),
) -> Figure:
    """`means` has the setting, and then `mean`, `mcse` and `method`. The `answer` is a value with its interval, or NaNs."""
    Design(width=width)  # refuses a bad one
    setting = str(means.columns[0])
    looks = method_looks(means["method"].unique(), users_methods, grey)
    ((method, look),) = looks.items()
    value, low, high = answer
    handles = [
        Line2D([], [], **stroke(look, 3.8), linestyle="none", label=f"{look.label} (±{ERRORS_IN_A_BAR} s.e.)"),
        Line2D([], [], color=GREY, linewidth=0.9, label=f"Target of {target:g}"),
    ]
    if not math.isnan(value):
        shown = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        handles.append(Line2D([], [], color=_BAND, linewidth=5, label=f"{setting} = {shown}, with its 95% interval"))
    with journal_style():
        figure, layout = page(width, HEIGHT, handles, "")
        panel = figure.add_axes((0, 0, 1, 1))
        horizontal = Horizontal.of(setting, means[setting], looks, Labels(), width)
        draw_lines(panel, means, horizontal, {method: look}, joined=False)
        with_target = pd.concat([means, pd.DataFrame({"mean": [target], "mcse": [0.0], "alpha": [target]})])
        Vertical.of(metric, declared, with_target, setting).apply(panel)
        panel.axhline(target, color=GREY, linewidth=0.9, zorder=1)
        if not math.isnan(value):
            left, right = panel.get_xlim()
            panel.axvspan(max(low, left), min(high, right), color=_BAND, linewidth=0, zorder=0)
            panel.axvline(value, color="black", linewidth=0.6, zorder=1)
            panel.add_line(Line2D(curve.index, curve.to_numpy(), color=look.colour, linewidth=0.9))
        panel.set_xlabel(Labels(declared={metric: declared}).axis(setting))
        panel.set_ylabel(declared.label)
        layout.strips.append(PlacedStrip(None, [panel]))
    return figure
