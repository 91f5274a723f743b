"""Drawing a sweep: each metric against an axis, with one line for each method."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from simstudy.metrics import describe_metric
from simstudy.report.looks import Look
from simstudy.report.style import AXIS_LABELS, GREY, PAGE_WIDTH, StyledFigure
from simstudy.report.summary import is_shifted
from simstudy.report.tidy_tables import setting_text

ERRORS_IN_A_BAR = 2
CAPTION_CHARACTERS = 134  # to a line
LEGEND_CHARACTERS = 140  # to a line, handles included
MOST_PANELS = 5  # in a row
MOST_WIDE_PANELS = 3  # in a row; more are narrow, and get smaller markers and fewer ticks
MOST_LEGEND_COLUMNS = 4
UPRIGHT_CHARACTERS = 14  # of a panel's tick labels in all; more are slanted
LOG_TIME_RATIO = 20  # times that differ by more than this factor are drawn on a log scale
POINTS_PER_INCH = 72
HEADINGS = {"offset = 0": "offset = 0 (controls a modified FDR only)", "offset = 1": "offset = 1 (SeqStep+)"}


@dataclass(frozen=True)
class Row:
    """A row of panels: its heading, its part of the summary, and its metrics if they are not the figure's."""

    heading: str
    summary: pd.DataFrame
    metrics: Sequence[str] = ()


def facets(summary: pd.DataFrame, keys: Sequence[str]) -> list[Row]:
    """A row for each combination of the keys; and two where there is a covariate shift."""
    rows = []
    parts = summary.groupby(list(keys), dropna=False, sort=False) if keys else [((), summary)]
    for values, part in parts:
        settings = [f"{key} = {setting_text(value)}" for key, value in zip(keys, values, strict=True)]
        settings = [HEADINGS.get(setting, setting) for setting in settings]
        if is_shifted(summary):
            rows.append(Row(", ".join(["In the training population", *settings]), part))
            shifted = part[part["metric"].str.startswith("shift_")]
            shifted = shifted.assign(metric=shifted["metric"].str.removeprefix("shift_"))
            rows.append(Row(", ".join(["Under the covariate shift", *settings]), shifted))
        else:
            rows.append(Row(", ".join(settings), part))
    return rows


def sweep_figure(
    rows: Sequence[Row], axis: str, metrics: Sequence[str], looks: Mapping[str, Look], caption: str = ""
) -> Figure:
    """A grid of panels: `rows` down, `metrics` across and `axis` along the bottom of each."""
    whole = pd.concat([row.summary for row in rows])
    strips_per_row = math.ceil(len(metrics) / MOST_PANELS)
    across = math.ceil(len(metrics) / strips_per_row)
    narrow = across > MOST_WIDE_PANELS
    strips = [strip for row in rows for strip in _wrapped(row, metrics, across)]
    strip_height = 1.6 if narrow else 1.95  # inches
    if rows[0].heading:
        strip_height += 0.18
    figure = _page(strip_height * len(strips) + 0.2, _legend_handles(looks, metrics), caption)
    for strip, subfigure in zip(strips, figure.subfigures(len(strips), 1, squeeze=False)[:, 0], strict=True):
        panels = _empty_panels(subfigure, strip, across, axis)
        like_strips = [other for other in strips if other.metrics == strip.metrics]
        for metric, panel in zip(strip.metrics, panels, strict=True):
            _draw_panel(panel, strip.summary[strip.summary["metric"] == metric], whole, axis, looks, narrow)
            panel.set_title(textwrap.fill(describe_metric(metric).label, 90 // across))
            _scale(panel, metric, like_strips, axis)
            if metric == "fdp":
                _draw_target(panel, strip.summary, axis)
    return figure


def _legend_handles(looks: Mapping[str, Look], metrics: Sequence[str]) -> list[Line2D]:
    """One for each labelled line, and a last that explains the bars and any line of the target FDR."""
    handles = [_handle(look) for look in looks.values() if look.label]
    bars = f"bars: ±{ERRORS_IN_A_BAR} s.e."
    if "fdp" in metrics:
        handles.append(Line2D([], [], linewidth=0.9, color=GREY, label=f"Target FDR ({bars})"))
    else:
        handles.append(Line2D([], [], linewidth=0.9, alpha=0, label=bars.capitalize()))
    return handles


def _wrapped(row: Row, metrics: Sequence[str], across: int) -> list[Row]:
    """The row as strips of at most `across` metrics. Only the first has the heading."""
    present = set(row.summary["metric"])
    shown = list(row.metrics) or [metric for metric in metrics if metric in present]
    return [
        replace(row, heading=row.heading if start == 0 else "", metrics=shown[start : start + across])
        for start in range(0, len(shown), across)
    ]


def _empty_panels(subfigure: SubFigure, strip: Row, across: int, axis: str) -> Sequence[Axes]:
    """A panel for each of the strip's metrics. The middle one names the axis, or all do if there is no middle."""
    if strip.heading:
        subfigure.suptitle(textwrap.fill(strip.heading, 110), x=0.005, ha="left", fontsize=8, fontweight="bold")
    slots = list(subfigure.subplots(1, across, squeeze=False)[0])
    panels = slots[: len(strip.metrics)]
    for spare in slots[len(panels) :]:
        spare.set_axis_off()
    if axis != "method":
        labelled = [panels[len(panels) // 2]] if len(panels) % 2 else panels
        for panel in labelled:
            panel.set_xlabel(AXIS_LABELS.get(axis, axis), labelpad=2)
    return panels


def _scale(panel: Axes, metric: str, rows: Sequence[Row], axis: str) -> None:
    """Give a metric one vertical axis in all these rows."""
    if describe_metric(metric).share:
        _linear_scale(panel, 0.0, _fdr_ceiling(rows, axis) if metric == "fdp" else 1.0)
        return
    values = pd.concat([row.summary[row.summary["metric"] == metric] for row in rows])
    values = values[np.isfinite(values["mean"])]
    means = values["mean"]
    if metric == "seconds" and means.max() > LOG_TIME_RATIO * means.min() > 0:
        _log_scale(panel, means.min() / 2, means.max() * 2)
    else:
        _linear_scale(panel, *_range_of_bars(values))


def _range_of_bars(values: pd.DataFrame) -> tuple[float, float]:
    """A range that holds every bar and is never empty. It starts at 0 if the means come near that."""
    if not len(values):
        return 0.0, 1.0
    means = values["mean"]
    spread = ERRORS_IN_A_BAR * values["mcse"].fillna(0)
    low = (means - spread).min()
    high = (means + spread).max()
    if 0 <= means.min() <= high / 2 or low == high > 0:
        low = 0.0
    return low, (high if high > low else low + 1)


def _log_scale(panel: Axes, low: float, high: float) -> None:
    panel.set_ylim(low, high)  # first, or the new scale would look for its own limits
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.yaxis.set_minor_formatter(NullFormatter())


def _linear_scale(panel: Axes, low: float, high: float) -> None:
    panel.set_ylim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def _fdr_ceiling(rows: Sequence[Row], axis: str) -> float:
    """The top of an FDR axis that these rows share."""
    whole = pd.concat([row.summary for row in rows])
    rates = whole[whole["metric"] == "fdp"]
    tips = rates["mean"] + ERRORS_IN_A_BAR * rates["mcse"].fillna(0)
    largest_target = whole["alpha"].max()
    least_ceiling = largest_target if axis == "alpha" else 2 * largest_target
    return min(1.05 * float(np.nanmax([*tips, least_ceiling])), 1.0)


def _page(height: float, handles: Sequence[Line2D], caption: str) -> Figure:
    """A figure with this many inches for panels, then the legend, then the caption."""
    lines = textwrap.wrap(caption.replace(" = ", "\xa0=\xa0"), CAPTION_CHARACTERS, break_on_hyphens=False)
    below_legend = 0.125 * len(lines) + 0.08 if lines else 0.0
    widest = max(len(str(handle.get_label())) for handle in handles)
    columns = min(len(handles), MOST_LEGEND_COLUMNS, max(1, LEGEND_CHARACTERS // (widest + 8)))
    legend_rows = math.ceil(len(handles) / columns)
    below_panels = below_legend + 0.17 * legend_rows + 0.12
    total = height + below_panels
    layout = ConstrainedLayoutEngine(rect=(0, below_panels / total, 1, height / total))
    figure = StyledFigure(figsize=(PAGE_WIDTH, total), layout=layout)
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, below_legend / total)}
    legend = figure.legend(handles, ["x"] * len(handles), ncols=columns, handlelength=2.8, **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):  # a label that starts with _ would be hidden
        text.set_text(str(handle.get_label()))
    figure.text(0.01, 0.05 / total, "\n".join(lines), fontsize=7, linespacing=1.25, va="bottom")
    return figure


def _draw_panel(
    panel: Axes, values: pd.DataFrame, whole: pd.DataFrame, axis: str, looks: Mapping[str, Look], narrow: bool
) -> None:
    """One metric's `values`, as a line for each method. The axis is laid out for the `whole` figure's settings."""
    settings = whole[axis]
    numeric = pd.api.types.is_numeric_dtype(settings) and settings.dtype != bool and settings.notna().all()
    levels = list(looks) if axis == "method" else list(dict.fromkeys(settings.map(setting_text)))
    methods = [method for method in looks if (values["method"] == method).any()]
    for index, method in enumerate(methods):
        points = values[values["method"] == method]
        if numeric:
            points = points.sort_values(axis)
            x = points[axis].to_numpy(dtype=float)
        else:
            dodge = 0.0 if axis == "method" else 0.6 * ((index + 0.5) / len(methods) - 0.5)
            x = np.array([levels.index(setting_text(value)) + dodge for value in points[axis]])
        # Under a point apart, which is enough for one bar not to hide another.
        inches = 0.45 * (index - (len(methods) - 1) / 2) / POINTS_PER_INCH
        nudge = ScaledTranslation(inches, 0, panel.figure.dpi_scale_trans)
        place: dict[str, Any] = {"zorder": 3 - index / len(methods), "transform": panel.transData + nudge}
        look = looks[method]
        mean = points["mean"].to_numpy()
        spread = ERRORS_IN_A_BAR * points["mcse"].to_numpy()
        bars = np.column_stack([mean - spread, mean + spread, np.full(len(x), np.nan)]).ravel()  # one broken line
        panel.plot(x.repeat(3), bars, color=look.colour, linewidth=0.6, alpha=0.7, **place)
        line = look.line if numeric else "none"
        panel.plot(x, mean, **_stroke(look, 2.2 if narrow else 3.4), linestyle=line, **place)
    if numeric:
        _number_axis(panel, np.unique(settings.to_numpy(dtype=float)), narrow)
    elif axis == "method":
        _level_axis(panel, [re.sub(r" \((ours|invalid)\)", "", look.label) for look in looks.values()])
    else:
        _level_axis(panel, levels)
    panel.grid(axis="y")


def _level_axis(panel: Axes, labels: Sequence[str]) -> None:
    panel.set_xlim(-0.6, len(labels) - 0.4)
    if sum(map(len, labels)) > UPRIGHT_CHARACTERS:
        panel.set_xticks(range(len(labels)), labels, rotation=40, ha="right")
    else:
        panel.set_xticks(range(len(labels)), labels, rotation=0, ha="center")


def _suits_log_scale(values: np.ndarray) -> bool:
    """Whether these sorted values are positive, go past 1, span a decade, and are far from evenly spaced."""
    if not (values[0] > 0 and values[-1] > 1 and values[-1] >= 10 * values[0]):
        return False
    steps = np.diff(values)
    return bool(steps.max() > 3 * steps.min())


def _number_axis(panel: Axes, values: np.ndarray, narrow: bool) -> None:
    if _suits_log_scale(values):
        panel.set_xscale("log")
        decades = np.log10(values[-1] / values[0])
        crowded = decades > (1.6 if narrow else 2.2)  # too much so for a tick at each 3 as well
        panel.xaxis.set_major_locator(LogLocator(subs=(1,) if crowded else (1, 3)))
        panel.xaxis.set_minor_formatter(NullFormatter())
    elif len(values) <= 3:
        panel.set_xticks(values)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(4 if narrow else 6, steps=[1, 2, 5, 10]))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    panel.update_datalim([(values[0], 0), (values[-1], 0)])
    panel.margins(x=0.07)


def _draw_target(panel: Axes, summary: pd.DataFrame, axis: str) -> None:
    levels = np.unique(summary["alpha"])
    if axis == "alpha":
        panel.plot(levels, levels, color=GREY, linewidth=0.9, zorder=1)
    else:
        panel.axhline(levels[0], color=GREY, linewidth=0.9, zorder=1)


def _stroke(look: Look, size: float) -> dict[str, Any]:
    return {"color": look.colour, "marker": look.marker, "markersize": size, "linewidth": 1.0}


def _handle(look: Look) -> Line2D:
    return Line2D([], [], **_stroke(look, 3.8), linestyle=look.line, label=look.label)
