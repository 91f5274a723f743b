"""The nested-loop plot of Rücker and Schwarzer (2014): every cell of a factorial study, side by side on one axis."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import blended_transform_factory

from simstudy.errors import InputError
from simstudy.matrix import Array
from simstudy.report.layout import text_width
from simstudy.report.panels import (
    MARGINS,
    Vertical,
    draw_level,
    draw_means,
    inches_from,
    line_legend,
    positions_among,
    reference_stroke,
)
from simstudy.report.style import GREY, INK
from simstudy.report.sweeps import Kind, Placed, Strip, Sweep, by_scale, strips_by_value
from simstudy.report.tidy_tables import SCENARIO

STEPS_TEXT_SIZE = 6.5  # points
DODGE = 0.7  # of a cell's width, over which the methods' points are spread
# The rest are in inches.
NAME_HEIGHT = 0.19  # of a setting's name, above its steps
STEPS_HEIGHT = 0.11
LEAST_FOR_MARKERS = 0.045  # the width of a cell
LEAST_FOR_RULES = 0.22  # the width of a run of cells that lines divide from the next


class NestedLoop(Kind):
    """The first setting changes most slowly. Steps under the panels show the value of each."""

    name = "nested_loop"
    choices = ("column", "styles")
    least_room = 2.2

    def axes(self, x: Sequence[str], y: str | None, free: Sequence[str]) -> list[str]:
        if "method" in x:
            raise InputError("a nested loop has a line for each method, so x lists only settings")
        if not x and not free:
            raise InputError("a nested loop goes through the swept settings, and there is none")
        return list(x or sorted(free, key=lambda key: key != SCENARIO))

    def strips(self, sweep: Sweep) -> list[Strip]:
        return strips_by_value(sweep, sweep.column)

    def strip_height(self, sweep: Sweep, room: float) -> float:
        return 1.75

    def bottom_margin(self, sweep: Sweep) -> float:
        return len(sweep.axes) * (NAME_HEIGHT + STEPS_HEIGHT)

    def axis_label(self, sweep: Sweep) -> str:
        return ""

    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        cells = np.unique(_ranks(sweep.shown, sweep), axis=0)
        numbers = {tuple(cell): number for number, cell in enumerate(cells)}
        cell_width = (room - MARGINS) / len(cells)
        for metric, values, placed in by_scale(grid):
            declared = sweep.labels.describe(metric)
            vertical = Vertical.of(metric, declared, values, "").within(sweep.limits.get(metric))
            for panel, content in placed:
                rows = content.values.set_axis([numbers[tuple(cell)] for cell in _ranks(content.values, sweep)])
                _draw_methods(panel, rows, len(cells), sweep, cell_width)
                vertical.apply(panel)
                _draw_rules(panel, cells, cell_width)
                if metric == "fdp" and rows["alpha"].nunique() > 1:
                    targets = rows["alpha"].groupby(level=0).first().reindex(range(len(cells)))
                    panel.add_line(Line2D(*_steps(targets.to_numpy()), **reference_stroke(sweep.grey), zorder=1))
                elif metric == "fdp" and len(rows):
                    draw_level(panel, rows["alpha"].iloc[0], sweep.grey)
                elif declared.reference is not None:
                    draw_level(panel, declared.reference, sweep.grey)
        for panel, _ in grid[-1]:
            _draw_settings(panel, cells, sweep, cell_width)

    def legend(self, sweep: Sweep) -> list[Line2D]:
        return line_legend(sweep.looks, sweep.metrics, sweep.labels, grey=sweep.grey)


def _ranks(rows: pd.DataFrame, sweep: Sweep) -> Array:
    """For each row and each setting of the loop, the place of its value among the levels."""
    return np.column_stack([positions_among(rows[key], sweep.levels[key]) for key in sweep.axes])


def _steps(heights: Array) -> tuple[Array, Array]:
    """The corners of a line that is level across each cell. It breaks at a NaN."""
    return np.arange(len(heights)).repeat(2) + np.tile([-0.5, 0.5], len(heights)), heights.repeat(2)


def _draw_methods(panel: Axes, rows: pd.DataFrame, n_cells: int, sweep: Sweep, cell_width: float) -> None:
    """The index of `rows` has the numbers of their cells."""
    marker_size = float(np.clip(16 * cell_width, 1.8, 3.0)) if cell_width >= LEAST_FOR_MARKERS else 0.0
    for index, (line, look) in enumerate(sweep.looks.items()):
        points = rows[rows["method"] == line].sort_index()
        if points.empty:
            continue
        zorder = 3 - index / len(sweep.looks)
        means = points["mean"].reindex(range(n_cells)).to_numpy(dtype=float)
        panel.add_line(Line2D(*_steps(means), color=look.colour, linestyle=look.line, linewidth=0.8, zorder=zorder))
        x = points.index.to_numpy() + DODGE * ((index + 0.5) / len(sweep.looks) - 0.5)
        draw_means(panel, x, points, look, marker_size, "none", zorder=zorder)
    panel.set_xlim(-0.5, n_cells - 0.5)
    panel.set_xticks([])


def _starts(cells: Array, depth: int) -> Array:
    """The cells at which any of the first `depth` settings takes another value, and the number of cells."""
    changes = (np.diff(cells[:, :depth], axis=0) != 0).any(axis=1)
    return np.array([0, *(np.flatnonzero(changes) + 1), len(cells)])


def _draw_rules(panel: Axes, cells: Array, cell_width: float) -> None:
    """Upright lines where the outermost setting changes, and fainter ones for the next."""
    for depth, colour in ((2, "#E8E8E8"), (1, "#B8B8B8")):
        starts = _starts(cells, depth)
        if depth < cells.shape[1] and np.diff(starts).mean() * cell_width >= LEAST_FOR_RULES:
            rules = [[(start - 0.5, 0), (start - 0.5, 1)] for start in starts[1:-1]]
            across = panel.get_xaxis_transform()
            panel.add_collection(
                LineCollection(rules, colors=colour, linewidths=0.5, transform=across, zorder=0.6), False
            )


def _draw_settings(panel: Axes, cells: Array, sweep: Sweep, cell_width: float) -> None:
    """Under the panel, each setting's name and a box with each of its values; or steps, if the values would not fit."""
    under = blended_transform_factory(panel.transData, inches_from(panel, 0, 0))
    words: dict[str, Any] = {"transform": under, "fontsize": STEPS_TEXT_SIZE}
    for depth, key in enumerate(sweep.axes):
        top = -depth * (NAME_HEIGHT + STEPS_HEIGHT) - NAME_HEIGHT
        bottom = top - STEPS_HEIGHT
        texts = [sweep.labels.value(key, value) for value in sweep.levels[key]]
        starts = _starts(cells, depth + 1)
        runs = [(start - 0.5, stop - 0.5, texts[cells[start, depth]]) for start, stop in pairwise(starts)]
        name = sweep.labels.axis(key)
        if all(text_width(text, STEPS_TEXT_SIZE) + 0.04 < (right - left) * cell_width for left, right, text in runs):
            for left, right, text in runs:
                panel.text((left + right) / 2, (top + bottom) / 2, text, ha="center", va="center_baseline", **words)
            lines = [[(left, top), (left, bottom), (right, bottom), (right, top)] for left, right, _ in runs]
        else:
            name = _with_values(name, texts, len(cells) * cell_width)
            heights = bottom + STEPS_HEIGHT * cells[:, depth] / max(len(texts) - 1, 1)
            lines = [list(zip(*_steps(heights), strict=True))]
        panel.add_collection(LineCollection(lines, colors=GREY, linewidths=0.6, transform=under, clip_on=False), False)
        panel.text(-0.5, top + 0.035, name, color=INK, **words)


def _with_values(name: str, texts: Sequence[str], width: float) -> str:
    """The name and the values from the lowest step to the highest; or as many of the first as fit, and the last."""
    label = f"{name}: {', '.join(texts)}"
    for count in range(len(texts) - 2, 0, -1):
        if text_width(label, STEPS_TEXT_SIZE) <= width:
            break
        label = f"{name}: {', '.join(texts[:count])}, …, {texts[-1]}"
    return label
