"""Drawing a sweep: a grid of panels, each with a metric against an axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.report.facets import Row
from simstudy.report.labels import Labels
from simstudy.report.layout import EDGE, PlacedStrip, page, wrapped
from simstudy.report.looks import Look
from simstudy.report.panels import (
    ERRORS_IN_A_BAR,
    MARGINS,
    NARROW,
    Horizontal,
    Vertical,
    draw_lines,
    draw_reference,
    draw_target,
    stroke,
)
from simstudy.report.style import GREY, PAGE_WIDTH
from simstudy.report.tidy_tables import ESTIMAND, is_estimation

LEAST_ROOM = 1.35  # inches, for a panel with its ticks
HEADING_SIZE = 8  # points
TITLE_SIZE = 8.5


@dataclass(frozen=True)
class Sweep:
    """What a figure shows: `rows` down, `metrics` across and `axis` along the bottom of each panel.

    With a `column`, its values go across and the metrics down. `width` and `height` are in inches, and `height` is that of one
    strip of panels.
    """

    rows: Sequence[Row]
    axis: str
    metrics: Sequence[str]
    looks: Mapping[str, Look]
    labels: Labels = field(default_factory=Labels)
    column: str | None = None
    width: float = PAGE_WIDTH
    height: float | None = None
    caption: str = ""


class _Panel(NamedTuple):
    """Panels of one metric and one `family` share their vertical axis."""

    title: str
    metric: str
    values: pd.DataFrame
    family: tuple[str, ...]


class _Strip(NamedTuple):
    heading: str
    side_label: str
    panels: Sequence[_Panel]


def sweep_figure(sweep: Sweep) -> Figure:
    strips = _strips_by_metric(sweep) if sweep.column is None else _strips_by_value(sweep, sweep.column)
    widest = max(len(strip.panels) for strip in strips)
    most_across = max(int(sweep.width / LEAST_ROOM), 1)
    across = math.ceil(widest / math.ceil(widest / most_across))
    strips = [part for strip in strips for part in _wrapped(strip, across)]
    room = sweep.width / across
    strip_height = sweep.height or (1.6 if room < NARROW else 1.95) + (0.18 if strips[0].heading else 0.0)
    figure, layout = page(sweep.width, strip_height * len(strips) + 0.1, _legend_handles(sweep), sweep.caption)

    settings = pd.concat([row.summary[sweep.axis] for row in sweep.rows])
    horizontal = Horizontal.of(sweep.axis, settings, sweep.looks, sweep.labels, room)
    verticals = _verticals(strips, sweep)
    for strip in strips:
        heading = None
        if strip.heading:
            text = wrapped(strip.heading, sweep.width - 2 * EDGE, HEADING_SIZE, "bold")
            heading = figure.text(0, 0, text, va="top", fontsize=HEADING_SIZE, fontweight="bold")
        panels = [figure.add_axes((0, 0, 1, 1)) for _ in strip.panels]
        for panel, content in zip(panels, strip.panels, strict=True):
            draw_lines(panel, content.values, horizontal, sweep.looks)
            verticals[content.metric, content.family].apply(panel)
            panel.set_title(wrapped(content.title, room - MARGINS / 2, TITLE_SIZE), y=1, pad=4)
            if content.metric == "fdp":
                draw_target(panel, np.unique(content.values["alpha"]), sweep.axis)
            elif (reference := sweep.labels.describe(content.metric).reference) is not None:
                draw_reference(panel, reference)
        panels[0].set_ylabel(wrapped(strip.side_label, strip_height - MARGINS, HEADING_SIZE))
        _name_axis(panels, sweep, room)
        layout.strips.append(PlacedStrip(heading, panels))
    return figure


def _strips_by_metric(sweep: Sweep) -> list[_Strip]:
    """A row has a panel for each of the metrics that it has."""
    strips = []
    for row in sweep.rows:
        names = row.summary["metric"].to_numpy()
        shown = tuple(metric for metric in sweep.metrics if (names == metric).any())
        family = (*shown, *_estimands(row.summary))
        panels = [_Panel(sweep.labels.metric(name), name, row.summary[names == name], family) for name in shown]
        strips.append(_Strip(row.heading, "", panels))
    return strips


def _strips_by_value(sweep: Sweep, column: str) -> list[_Strip]:
    strips = []
    for row in sweep.rows:
        parts = list(row.summary.groupby(column, dropna=False, sort=False))
        for index, metric in enumerate(sweep.metrics):
            panels = [
                _Panel(sweep.labels.setting(column, value), metric, part[part["metric"] == metric], _estimands(part))
                for value, part in parts
            ]
            strips.append(_Strip(row.heading if index == 0 else "", sweep.labels.metric(metric), panels))
    return strips


def _estimands(summary: pd.DataFrame) -> tuple[str, ...]:
    """Each has a scale of its own, so their panels share no vertical axis."""
    return tuple(summary[ESTIMAND].unique()) if is_estimation(summary) else ()


def _wrapped(strip: _Strip, across: int) -> list[_Strip]:
    """The strip as several of at most `across` panels. Only the first has the heading."""
    return [
        _Strip(strip.heading if start == 0 else "", strip.side_label, strip.panels[start : start + across])
        for start in range(0, len(strip.panels), across)
    ]


def _verticals(strips: Sequence[_Strip], sweep: Sweep) -> dict[tuple[str, tuple[str, ...]], Vertical]:
    sharing: dict[tuple[str, tuple[str, ...]], list[pd.DataFrame]] = {}
    for strip in strips:
        for panel in strip.panels:
            sharing.setdefault((panel.metric, panel.family), []).append(panel.values)
    return {
        key: Vertical.of(key[0], sweep.labels.describe(key[0]), pd.concat(parts), sweep.axis)
        for key, parts in sharing.items()
    }


def _name_axis(panels: Sequence[Axes], sweep: Sweep, room: float) -> None:
    """The middle panel names the axis, or all do if there is no middle."""
    if sweep.axis == "method":
        return
    has_middle = len(panels) % 2
    space = room * len(panels) - MARGINS if has_middle else room - MARGINS / 2
    for panel in [panels[len(panels) // 2]] if has_middle else panels:
        panel.set_xlabel(wrapped(sweep.labels.axis(sweep.axis), space, HEADING_SIZE))


def _legend_handles(sweep: Sweep) -> list[Line2D]:
    """One for each labelled line, and a last that explains the bars and any grey line."""
    looks = [look for look in sweep.looks.values() if look.label]
    handles = [Line2D([], [], **stroke(look, 3.8), linestyle=look.line, label=look.label) for look in looks]
    bars = f"bars: ±{ERRORS_IN_A_BAR} s.e."
    declared = map(sweep.labels.describe, sweep.metrics)
    references = [f"{each.label.lower()} of {each.reference:g}" for each in declared if each.reference is not None]
    if "fdp" in sweep.metrics:
        handles.append(Line2D([], [], linewidth=0.9, color=GREY, label=f"Target FDR ({bars})"))
    elif references:
        label = f"{', '.join(references).capitalize()} ({bars})"
        handles.append(Line2D([], [], linewidth=0.9, color=GREY, label=label))
    else:
        handles.append(Line2D([], [], linewidth=0.9, alpha=0, label=bars.capitalize()))
    return handles
