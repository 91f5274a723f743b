"""Drawing a sweep: each metric against an axis, with one line for each method."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from simstudy.metrics import describe_metric
from simstudy.report.looks import Look
from simstudy.report.style import AXIS_LABELS, GREY, PAGE_WIDTH, StyledFigure
from simstudy.report.summary import is_shifted
from simstudy.tidy import setting_text

ERRORS_IN_A_BAR = 2
CAPTION_CHARACTERS = 134  # to a line
LEGEND_CHARACTERS = 140  # to a line, handles included
MOST_PANELS = 5  # in a row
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
    for values, part in summary.groupby(list(keys), dropna=False, sort=False) if keys else [((), summary)]:
        settings = [f"{key} = {setting_text(value)}" for key, value in zip(keys, values, strict=True)]
        settings = [HEADINGS.get(setting, setting) for setting in settings]
        if is_shifted(summary):
            shifted = part[part["metric"].str.startswith("shift_")]
            rows.append(Row(", ".join(["In the training population", *settings]), part))
            rows.append(
                Row(
                    ", ".join(["Under the covariate shift", *settings]),
                    shifted.assign(metric=shifted["metric"].str[6:]),
                )
            )
        else:
            rows.append(Row(", ".join(settings), part))
    return rows


def sweep_figure(
    rows: Sequence[Row], axis: str, metrics: Sequence[str], looks: Mapping[str, Look], caption: str = ""
) -> Figure:
    """A grid of panels: `rows` down, `metrics` across and `axis` along the bottom of each."""
    whole = pd.concat([row.summary for row in rows])
    handles = [_handle(style) for style in looks.values() if style.label]
    bars = f"bars: ±{ERRORS_IN_A_BAR} s.e."
    target = (
        {"color": GREY, "label": f"Target FDR ({bars})"}
        if "fdp" in metrics
        else {"alpha": 0, "label": bars.capitalize()}
    )
    handles.append(Line2D([], [], linewidth=0.9, **target))
    across = -(-len(metrics) // -(-len(metrics) // MOST_PANELS))
    strips = [strip for row in rows for strip in _wrapped(row, metrics, across)]
    row_height = (1.95 if across <= 3 else 1.6) + 0.18 * bool(rows[0].heading)
    figure = _page(row_height * len(strips) + 0.2, handles, caption)
    for row, strip in zip(strips, figure.subfigures(len(strips), 1, squeeze=False)[:, 0], strict=True):
        if row.heading:
            strip.suptitle(textwrap.fill(row.heading, 110), x=0.005, ha="left", fontsize=8, fontweight="bold")
        panels = strip.subplots(1, across, squeeze=False)[0]
        for spare in panels[len(row.metrics) :]:
            spare.set_axis_off()
        panels = panels[: len(row.metrics)]
        if axis != "method":
            for panel in panels[[len(panels) // 2]] if len(panels) % 2 else panels:
                panel.set_xlabel(AXIS_LABELS.get(axis, axis), labelpad=2)
        for metric, panel in zip(row.metrics, panels, strict=True):
            _draw_panel(panel, row.summary[row.summary["metric"] == metric], whole, axis, looks, across > 3)
            panel.set_title(textwrap.fill(describe_metric(metric).label, 90 // across))
            _scale(panel, metric, [own for own in strips if own.metrics == row.metrics], axis)
            if metric == "fdp":
                _draw_target(panel, row.summary, axis)
    return figure


def _wrapped(row: Row, metrics: Sequence[str], across: int) -> list[Row]:
    """The row with its metrics, on several lines if they are many."""
    own = [metric for metric in row.metrics or metrics if row.metrics or metric in set(row.summary["metric"])]
    return [
        replace(row, heading=row.heading * (start == 0), metrics=own[start : start + across])
        for start in range(0, len(own), across)
    ]


def _scale(panel: Axes, metric: str, rows: Sequence[Row], axis: str) -> None:
    """Give a metric one vertical axis in all these rows."""
    if describe_metric(metric).share:
        low, high = 0.0, _fdr_ceiling(rows, axis) if metric == "fdp" else 1.0
    else:
        values = pd.concat([row.summary[row.summary["metric"] == metric] for row in rows])
        values = values[np.isfinite(values["mean"])]
        means, spread = values["mean"], ERRORS_IN_A_BAR * values["mcse"].fillna(0)
        if metric == "seconds" and means.max() > 20 * means.min() > 0:
            panel.set_ylim(means.min() / 2, means.max() * 2)  # first, or the new scale would look for its own limits
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            panel.yaxis.set_minor_formatter(NullFormatter())
            return
        low, high = ((means - spread).min(), (means + spread).max()) if len(values) else (0.0, 1.0)
        low = 0.0 if 0 <= means.min() <= high / 2 or low == high > 0 else low
        high = high if high > low else low + 1
    panel.set_ylim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def _fdr_ceiling(rows: Sequence[Row], axis: str) -> float:
    """The top of an FDR axis that these rows share."""
    whole = pd.concat([row.summary for row in rows])
    rates = whole[whole["metric"] == "fdp"]
    tips = rates["mean"] + ERRORS_IN_A_BAR * rates["mcse"].fillna(0)
    return min(1.05 * float(np.nanmax([*tips, (1 if axis == "alpha" else 2) * whole["alpha"].max()])), 1.0)


def _page(height: float, handles: Sequence[Line2D], caption: str) -> Figure:
    """A figure with this many inches for panels, then the legend, then the caption."""
    lines = textwrap.wrap(caption.replace(" = ", "\xa0=\xa0"), CAPTION_CHARACTERS, break_on_hyphens=False)
    below_legend = 0.125 * len(lines) + 0.08 * bool(lines)
    widest = max(len(str(handle.get_label())) for handle in handles)
    columns = min(len(handles), 4, max(1, LEGEND_CHARACTERS // (widest + 8)))
    below_panels = below_legend + 0.17 * -(-len(handles) // columns) + 0.12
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
    numeric = pd.api.types.is_numeric_dtype(whole[axis]) and whole[axis].dtype != bool and whole[axis].notna().all()
    levels = list(looks) if axis == "method" else list(dict.fromkeys(whole[axis].map(setting_text)))
    lines = {method: own for method in looks if len(own := values[values["method"] == method])}
    for index, (method, own) in enumerate(lines.items()):
        style = looks[method]
        if numeric:
            own = own.sort_values(axis)
            x = own[axis].to_numpy(dtype=float)
        else:
            dodge = 0.0 if axis == "method" else 0.6 * ((index + 0.5) / len(lines) - 0.5)
            x = np.array([levels.index(setting_text(value)) + dodge for value in own[axis]])
        mean, spread = own["mean"].to_numpy(), ERRORS_IN_A_BAR * own["mcse"].to_numpy()
        layer = 3 - index / len(lines)
        # Under a point apart, which is enough for one bar not to hide another.
        nudge = ScaledTranslation(0.45 * (index - (len(lines) - 1) / 2) / 72, 0, panel.figure.dpi_scale_trans)
        place: dict[str, Any] = {"zorder": layer, "transform": panel.transData + nudge}
        bars = np.column_stack([mean - spread, mean + spread, np.full(len(x), np.nan)]).ravel()  # one broken line
        panel.plot(x.repeat(3), bars, color=style.colour, linewidth=0.6, alpha=0.7, **place)
        line = style.line if numeric else "none"
        panel.plot(x, mean, **_stroke(style, 2.2 if narrow else 3.4), linestyle=line, **place)
    if numeric:
        _number_axis(panel, np.unique(whole[axis].to_numpy(dtype=float)), narrow)
    else:
        panel.set_xlim(-0.6, len(levels) - 0.4)
        labels = (
            [re.sub(r" \((ours|invalid)\)", "", looks[level].label) for level in levels] if axis == "method" else levels
        )
        slant = sum(map(len, labels)) > 14
        panel.set_xticks(range(len(levels)), labels, rotation=40 * slant, ha="right" if slant else "center")
    panel.grid(axis="y")


def _number_axis(panel: Axes, values: np.ndarray, narrow: bool) -> None:
    steps = np.diff(values)
    if values[0] > 0 and values[-1] > 1 and values[-1] >= 10 * values[0] and steps.max() > 3 * steps.min():
        panel.set_xscale("log")
        decades = np.log10(values[-1] / values[0])
        panel.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > (1.6 if narrow else 2.2) else (1, 3)))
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


def _stroke(style: Look, size: float) -> dict[str, Any]:
    return {"color": style.colour, "marker": style.marker, "markersize": size, "linewidth": 1.0}


def _handle(style: Look) -> Line2D:
    return Line2D([], [], **_stroke(style, 3.8), linestyle=style.line, label=style.label)
