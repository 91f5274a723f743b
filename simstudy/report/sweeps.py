"""A study's figures: each metric against a swept axis, with one line for each method."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from simstudy.metrics import describe_metric
from simstudy.report.style import AXIS_LABELS, GREY, PAGE_WIDTH, Look, in_order, journal_style, look, save
from simstudy.report.summary import is_shifted, main_metrics, setting_text, swept_keys

ERRORS_IN_A_BAR = 2
CAPTION_CHARACTERS = 134  # to a line
ROWS_IN_A_FIGURE = 4
FIGURES_FOR_AN_AXIS = 4
HEADINGS = {"offset = 0": "offset = 0 (controls a modified FDR only)", "offset = 1": "offset = 1 (SeqStep+)"}


@dataclass(frozen=True)
class Row:
    """A row of panels: its heading, its part of the summary, and its metrics if they are not the figure's."""

    heading: str
    summary: pd.DataFrame
    metrics: Sequence[str] = ()


def write_study_figures(summary: pd.DataFrame, curves: pd.DataFrame, folder: Path) -> list[Path]:
    """A figure for each swept axis, with a row of panels for each value of the others, and one against α.

    Returns the PNG files. A figure with many rows continues in further files, up to `FIGURES_FOR_AN_AXIS`.
    """
    if not main_metrics(summary):
        return []
    keys, plans = swept_keys(summary), []
    for axis in keys or ["method"]:
        rows = facets(summary, [key for key in keys if key != axis])
        # With two values only, an axis reads better as two rows of another figure.
        if len(rows) <= ROWS_IN_A_FIGURE or summary[axis].nunique() != 2 or summary[keys].nunique().max() <= 2:
            plans.append(("by_" + re.sub(r"\W+", "_", axis), rows, axis, main_metrics(summary)))
    cells = facets(curves, [key for key in keys if key != "alpha"])
    spaced = np.unique(np.linspace(0, len(cells) - 1, ROWS_IN_A_FIGURE).round().astype(int))
    plans.append(("alpha_curves", [cells[index] for index in spaced], "alpha", main_metrics(curves)))
    written = []
    with journal_style():
        for name, rows, axis, metrics in plans:
            for page, start in enumerate(range(0, len(rows), ROWS_IN_A_FIGURE)[:FIGURES_FOR_AN_AXIS], start=1):
                figure = sweep_figure(rows[start : start + ROWS_IN_A_FIGURE], axis, metrics)
                written.append(save(figure, folder, name + (f"_{page}" if page > 1 else "")))
    for path in [*folder.glob("by_*.png"), *folder.glob("by_*.pdf")]:  # from before the study grew
        if path.with_suffix(".png") not in written:
            path.unlink(missing_ok=True)
    return written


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
    rows: Sequence[Row], axis: str, metrics: Sequence[str], looks: Mapping[str, Look] | None = None, caption: str = ""
) -> Figure:
    """A grid of panels: `rows` down, `metrics` across and `axis` along the bottom of each."""
    whole = pd.concat([row.summary for row in rows])
    looks = looks or {method: look(method) for method in in_order(whole["method"])}
    handles = [_handle(style) for style in looks.values() if style.label]
    handles.append(Line2D([], [], color=GREY, linewidth=0.9, label=f"Target FDR (bars: ±{ERRORS_IN_A_BAR} s.e.)"))
    row_height = (1.95 if len(metrics) <= 3 else 1.6) + 0.18 * bool(rows[0].heading)
    figure = _page(row_height * len(rows) + 0.2, handles, caption)
    for row, strip in zip(rows, figure.subfigures(len(rows), 1, squeeze=False)[:, 0], strict=True):
        if row.heading:
            strip.suptitle(row.heading, x=0.005, ha="left", fontsize=8, fontweight="bold")
        panels = strip.subplots(1, len(metrics), squeeze=False)[0]
        if axis != "method":
            for panel in panels[[len(panels) // 2]] if len(panels) % 2 else panels:
                panel.set_xlabel(AXIS_LABELS.get(axis, axis), labelpad=2)
        for metric, panel in zip(row.metrics or metrics, panels, strict=True):
            _draw_panel(panel, row.summary[row.summary["metric"] == metric], whole, axis, looks, len(metrics) > 3)
            panel.set_title(describe_metric(metric).label)
            top = _fdr_ceiling([own for own in rows if own.metrics == row.metrics], axis) if metric == "fdp" else 1.0
            panel.set_ylim(-0.03 * top, 1.03 * top)
            panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            if metric == "fdp":
                _draw_target(panel, row.summary, axis)
    return figure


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
    below_panels = below_legend + 0.17 * -(-len(handles) // 4) + 0.12
    total = height + below_panels
    layout = ConstrainedLayoutEngine(rect=(0, below_panels / total, 1, height / total))
    figure = Figure(figsize=(PAGE_WIDTH, total), layout=layout)
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, below_legend / total)}
    figure.legend(handles=handles, ncols=min(len(handles), 4), handlelength=2.8, **place)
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
        labels = [looks[level].label.split(" (")[0] for level in levels] if axis == "method" else levels
        slant = sum(map(len, labels)) > 14
        panel.set_xticks(range(len(levels)), labels, rotation=40 * slant, ha="right" if slant else "center")
    panel.grid(axis="y")
    sns.despine(ax=panel)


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
