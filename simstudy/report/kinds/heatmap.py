"""A metric's mean over two settings, as colours with their numbers, in a panel for each method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.transforms import blended_transform_factory

from simstudy.errors import InputError
from simstudy.matrix import Array
from simstudy.report.incomplete import INCOMPLETE, MARK
from simstudy.report.layout import POINTS_PER_INCH, text_width, wrapped
from simstudy.report.panels import MARGINS, Horizontal, Vertical, inches_from, level_ticks, limited
from simstudy.report.sweeps import Kind, Panel, Placed, Strip, Sweep, by_scale, estimands, titled_parts
from simstudy.report.ticks import LEAST_STEP, TICK_SIZE

NUMBER_SIZES = (7, 6, 5)  # points; the numbers get the first that fits, or are left out
UNDEFINED = "–"
# The rest are in inches.
CELL_HEIGHT = 0.24
MAP_HEIGHTS = (0.7, 2.6)  # the least and the most
TITLE_AND_AXIS = 0.62
BAR_GAP, BAR_WIDTH = 0.07, 0.07
WIDEST_TICK = 1.0


class Heatmap(Kind):
    """The colours part at the target FDR, or at the value that a sound method has."""

    name = "heatmap"
    choices = ("y", "column")
    least_room = 1.3
    right_margin = 0.42

    def axes(self, x: Sequence[str], y: str | None, free: Sequence[str]) -> list[str]:
        defaults = [*free, *([] if "method" in (*x, y) else ["method"])]
        if (not x) + (y is None) > len(defaults):
            raise InputError("a heat map needs two settings, as x and y, and too few are swept")
        (across,) = super().axes(x, y, defaults)
        return [across, y or next(key for key in defaults if key != across)]

    def strips(self, sweep: Sweep) -> list[Strip]:
        """The methods go across, unless a `column` takes their place."""
        lines = None if "method" in sweep.axes else "method"
        across = sweep.column or lines
        down = None if across == "method" else lines
        side_label = "" if sweep.axes[1] == "method" else sweep.labels.axis(sweep.axes[1])
        strips = []
        for row in sweep.rows:
            for metric in sweep.metrics:
                values = row.summary[row.summary["metric"] == metric]
                for line, rows in titled_parts(values, down, sweep) if len(values) else []:
                    parts = titled_parts(rows, across, sweep)
                    panels = [Panel(title, metric, part, estimands(rows)) for title, part in parts]
                    heading = ", ".join(filter(None, [sweep.labels.metric(metric), line, row.heading]))
                    strips.append(Strip(heading, side_label, panels))
        return strips

    def strip_height(self, sweep: Sweep, room: float) -> float:
        n_rows = len(_axis(sweep, 1, room).levels)
        return TITLE_AND_AXIS + float(np.clip(n_rows * CELL_HEIGHT, *MAP_HEIGHTS))

    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        across, down = _axis(sweep, 0, room), _axis(sweep, 1, room)
        ticks = [wrapped(label, WIDEST_TICK, TICK_SIZE) for label in down.levels.values()]
        tick_width = max(text_width(tick, TICK_SIZE) for tick in ticks)
        width = room - (MARGINS + tick_width) / max(map(len, grid)) - 0.15
        height = (sweep.height or self.strip_height(sweep, room)) - TITLE_AND_AXIS
        cell = (width / len(across.levels), max(height, MAP_HEIGHTS[0] / 2) / len(down.levels))
        stride = int(np.ceil(LEAST_STEP * 0.7 / cell[1]))
        ends = [strip[-1][0] for strip in grid]
        for metric, values, placed in by_scale(grid):
            colours = _colours(metric, values, sweep)
            decimals = _decimals(values["mean"])
            size = _size_that_fits(_numbers(values, decimals) + _marks(values), cell)
            for panel, content in placed:
                _draw_map(panel, content.values, across, down, colours, decimals, size)
                level_ticks(panel, np.arange(len(across.levels)) + 0.5, list(across.levels.values()), width)
                panel.set_yticks(np.arange(0.5, len(ticks), stride), ticks[::stride], rotation=0, parse_math=False)
                panel.tick_params(length=0)
                if pd.api.types.is_numeric_dtype(values[down.key]):
                    panel.set_ylim(0, len(ticks))  # numbers rise, and names run down
                if panel in ends:
                    _draw_bar(panel, colours, values["mean"], decimals)

    def note(self, sweep: Sweep) -> str:
        shown = sweep.shown
        errors = shown.loc[np.isfinite(shown["mcse"].astype(float))].groupby("metric")["mcse"].max()
        parts = [f"{errors[name]:.2g} for {sweep.labels.metric(name)}" for name in sweep.metrics if name in errors]
        return f"Largest Monte Carlo standard error: {', '.join(parts)}." if parts else ""


def _axis(sweep: Sweep, index: int, room: float) -> Horizontal:
    key = sweep.axes[index]
    return Horizontal.of_levels(key, sweep.levels[key], sweep.looks, sweep.labels, room)


def _colours(metric: str, values: pd.DataFrame, sweep: Sweep) -> ScalarMappable:
    """Red is above the target FDR, and below the nominal coverage. In grey, darker is larger."""
    declared = sweep.labels.describe(metric)
    scale = Vertical.of(metric, declared, values.assign(mcse=0.0), "")
    low, high = scale.low, scale.high
    centre = declared.reference
    if metric == "fdp" and values["alpha"].nunique() == 1:
        centre = values["alpha"].iloc[0]
    elif centre is not None and declared.share:
        low, high = min(low, 2 * centre - 1), 1.0
    elif centre is not None:
        reach = max(high - centre, centre - low)
        low, high = centre - reach, centre + reach
    low, high = limited((low, high), sweep.limits.get(metric, (None, None)))
    if sweep.grey:
        return ScalarMappable(Normalize(low, high), "Greys")
    if centre is None or not low < centre < high:
        return ScalarMappable(Normalize(low, high), "viridis")
    is_bad_below = declared.share and declared.reference is not None
    return ScalarMappable(TwoSlopeNorm(centre, low, high), "RdBu" if is_bad_below else "RdBu_r")


def _decimals(means: pd.Series) -> int:
    """Enough for two digits of the largest, and three from 1 on."""
    largest = means[np.isfinite(means)].abs().max()
    if not largest > 0:
        return 2
    power = int(np.floor(np.log10(largest)))
    return max((2 if power >= 0 else 1) - power, 0)


def _number(value: float, decimals: int) -> str:
    is_plain = decimals <= 4 and abs(value) < 1e6
    return (f"{value:z.{decimals}f}" if is_plain else f"{value:z.2g}").replace("-", "−")


def _numbers(values: pd.DataFrame, decimals: int) -> Array:
    return np.array([UNDEFINED if pd.isna(mean) else _number(mean, decimals) for mean in values["mean"]], dtype=object)


def _marks(values: pd.DataFrame) -> Array:
    return np.where(values[INCOMPLETE], MARK, "").astype(object)


def _draw_map(
    panel: Axes,
    values: pd.DataFrame,
    across: Horizontal,
    down: Horizontal,
    colours: ScalarMappable,
    decimals: int,
    size: float | None,
) -> None:
    """With no `size` for the numbers, only the marks are written. A cell that the study does not have stays blank."""
    import seaborn

    shape = (len(down.levels), len(across.levels))
    places = (down.positions(values), across.positions(values))
    means = np.full(shape, np.nan)
    means[places] = values["mean"]
    texts = np.full(shape, "", dtype=object)
    texts[places] = _numbers(values, decimals) + _marks(values) if size else _marks(values)
    words: dict[str, Any] = {"fontsize": size or NUMBER_SIZES[0]}
    is_blank = ~np.isfinite(means)
    scale = {"cmap": colours.cmap, "norm": colours.norm, "vmin": colours.norm.vmin, "vmax": colours.norm.vmax}
    seaborn.heatmap(
        means,
        mask=is_blank,
        annot=texts if (texts != "").any() else False,
        fmt="",
        annot_kws=words,
        linewidths=0.5 if size else 0,
        cbar=False,
        xticklabels=False,
        yticklabels=False,
        ax=panel,
        **scale,
    )
    for row, column in np.argwhere(is_blank & (texts != "")):
        panel.text(column + 0.5, row + 0.5, texts[row, column], ha="center", va="center", **words)


def _size_that_fits(texts: Array, cell: tuple[float, float]) -> float | None:
    """A `cell` has this width and height, in inches."""
    width, height = cell
    distinct = set(texts)
    for size in NUMBER_SIZES:
        if size / POINTS_PER_INCH <= height and max(text_width(text, size) for text in distinct) + 0.02 <= width:
            return size
    return None


def _draw_bar(panel: Axes, colours: ScalarMappable, means: pd.Series, decimals: int) -> None:
    """Beside the panel. It has a point at an end that some means lie beyond."""
    low, high = (float(end) for end in colours.get_clim())
    beside = blended_transform_factory(inches_from(panel, 1, 0), panel.transAxes)
    extend = ["neither", "min", "max", "both"][(means.min() < low) + 2 * (means.max() > high)]
    bar = panel.figure.colorbar(colours, panel.inset_axes((BAR_GAP, 0, BAR_WIDTH, 1), transform=beside), extend=extend)
    ticks = [low, getattr(colours.norm, "vcenter", (low + high) / 2), high]
    bar.set_ticks(ticks, labels=[_number(tick, decimals) for tick in ticks])
    bar.ax.tick_params(length=2, pad=1.5, labelsize=NUMBER_SIZES[1])
    bar.ax.spines["outline"].set_linewidth(0.4)
