"""What the panels of several kinds of figure share: their two axes, means with their bars, and the marks on them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import ScaledTranslation, Transform

from simstudy.errors import InputError
from simstudy.matrix import Array
from simstudy.metrics import BUILT_IN, CPU_SECONDS, RATES, Metric
from simstudy.report.incomplete import INCOMPLETE, MARK
from simstudy.report.labels import Labels
from simstudy.report.layout import POINTS_PER_INCH, text_width
from simstudy.report.looks import Look, tint
from simstudy.report.style import GREY
from simstudy.report.ticks import TICK_SIZE, RoundTicks, number_axis, suits_log_scale
from simstudy.report.tidy_tables import setting_text

ERRORS_IN_A_BAR = 2
BARS = f"bars: ±{ERRORS_IN_A_BAR} s.e."
NARROW = 2.0  # inches; a panel with less room gets smaller markers
MARGINS = 0.45  # inches of a panel's room that its own ticks take, roughly
LEAST_HOLLOW = 3  # points; a smaller hollow marker is enlarged, or its edge would fill it
LOG_TIME_RATIO = 20  # times that differ by more than this factor are drawn on a log scale
GREY_MARKER_SCALE = 1.35  # without colour, a marker must be large enough to show its shape

Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Horizontal:
    """The axis that all panels share: the sorted `numbers` that it takes, or else its `levels` with their tick labels."""

    key: str
    room: float
    numbers: np.ndarray | None
    levels: Mapping[str, str]
    is_log: bool = False

    @classmethod
    def of(
        cls,
        key: str,
        settings: pd.Series,
        looks: Mapping[str, Look],
        labels: Labels,
        room: float,
        is_log: bool | None = None,
    ) -> "Horizontal":
        """By default the values decide on a log scale. α has none, so that the target is a straight line."""
        if pd.api.types.is_numeric_dtype(settings) and settings.dtype != bool and np.isfinite(settings).all():
            numbers = np.unique(settings.to_numpy(dtype=float))
            if is_log and numbers[0] < 0:
                raise InputError(f"logx needs values of 0 or more, and {key} takes {numbers[0]:g}")
            is_log = key != "alpha" and suits_log_scale(numbers) if is_log is None else is_log
            return cls(key, room, numbers, {}, is_log)
        if is_log:
            raise InputError(f"logx needs numbers on the horizontal axis, and the values of {key} are not all numbers")
        return cls.of_levels(key, settings.unique(), looks, labels, room)

    @classmethod
    def of_levels(
        cls, key: str, levels: Sequence[Any], looks: Mapping[str, Look], labels: Labels, room: float
    ) -> "Horizontal":
        """Evenly spaced, even if they are numbers."""
        if key == "method":
            names = {line: re.sub(r" \((ours|invalid)\)", "", look.label) for line, look in looks.items()}
            return cls(key, room, None, names)
        return cls(key, room, None, {setting_text(value): labels.value(key, value) for value in levels})

    @property
    def is_narrow(self) -> bool:
        return self.room < NARROW

    def positions(self, values: pd.DataFrame) -> Array:
        if self.numbers is not None:
            return np.asarray(values[self.key], dtype=float)
        return positions_among(values[self.key], list(self.levels))

    def apply(self, panel: Axes) -> None:
        if self.numbers is not None:
            number_axis(panel, self.numbers, self.is_log)
            return
        panel.set_xlim(-0.6, len(self.levels) - 0.4)
        level_ticks(panel, np.arange(len(self.levels)), list(self.levels.values()), self.room - MARGINS)


@dataclass(frozen=True)
class Vertical:
    """A metric's axis, which several panels share. `limits` are any that the user gave."""

    low: float
    high: float
    is_log: bool = False
    limits: Limits = (None, None)

    @classmethod
    def of(cls, metric: str, declared: Metric, values: pd.DataFrame, axis: str) -> "Vertical":
        metric = metric.removeprefix(BUILT_IN)
        if metric == "fdp" or (metric in RATES and declared.share):
            return cls(0.0, _fdr_ceiling(values, axis))
        if declared.share and declared.reference is None:
            return cls(0.0, 1.0)
        values = values[np.isfinite(values["mean"])]
        means = values["mean"]
        if declared.reference is not None:
            marked = pd.DataFrame({"mean": [declared.reference], "mcse": [0.0]})
            low, high = _range_of_bars(pd.concat([values[["mean", "mcse"]], marked]))
            return cls(max(low, 0.0), min(high, 1.0)) if declared.share else cls(low, high)
        if metric in ("seconds", CPU_SECONDS) and means.max() > LOG_TIME_RATIO * means.min() > 0:
            return cls(means.min() / 2, means.max() * 2, is_log=True)
        return cls(*_range_of_bars(values))

    def within(self, limits: Limits | None) -> "Vertical":
        if limits is None:
            return self
        is_positive = all(limit is None or limit > 0 for limit in limits)
        return replace(self, limits=limits, is_log=self.is_log and is_positive)

    def apply(self, panel: Axes) -> None:
        margin = 0.0 if self.is_log else 0.03 * (self.high - self.low)
        low, high = limited((self.low - margin, self.high + margin), self.limits)
        panel.set_ylim(low, high)  # first, or a new scale would look for its own limits
        if self.is_log:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            panel.yaxis.set_minor_formatter(NullFormatter())
        panel.yaxis.set_major_locator(RoundTicks())
        panel.grid(axis="y", color="#E8E8E8", linewidth=0.5)
        panel.set_axisbelow(True)
        if self.limits != (None, None):  # a marker that lies on a limit is drawn whole
            for line in panel.lines:
                heights = np.asarray(line.get_ydata(), dtype=float)
                line.set_clip_on(bool(((heights < low) | (heights > high)).any()))


def limited(ends: tuple[float, float], limits: Limits) -> tuple[float, float]:
    """The ends of a scale, with the user's in their place where there are any."""
    low, high = (end if limit is None else limit for end, limit in zip(ends, limits, strict=True))
    if not low < high:
        raise InputError(f"ylim={limits} leaves out all of a scale that runs from {ends[0]:.3g} to {ends[1]:.3g}")
    return low, high


def inches_from(panel: Axes, x: float, y: float) -> Transform:
    """Places in inches from a point of the panel, such as its corner (1, 0). They follow when the panel is moved."""
    return panel.figure.dpi_scale_trans + ScaledTranslation(x, y, cast(Any, panel.transAxes))


def positions_among(values: pd.Series, levels: Sequence[Any]) -> Array:
    places = {setting_text(level): place for place, level in enumerate(levels)}
    return np.array([places[setting_text(value)] for value in values], dtype=int)


def level_ticks(panel: Axes, places: Array, labels: Sequence[str], width: float) -> None:
    """Labels on a horizontal axis of `width` inches. They turn as far as they must, and too many are thinned out."""
    size = float(panel.xaxis.majorTicks[0].label1.get_fontsize())
    step = width / len(labels)
    line = size / POINTS_PER_INCH
    turned: dict[str, Any] = {"rotation": 90, "ha": "center"}
    if max(text_width(label, size) for label in labels) * 1.1 < step:
        turned = {"rotation": 0, "ha": "center"}
    elif step > 1.6 * line:
        turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    stride = int(np.ceil(line / step))
    panel.set_xticks(places[::stride], labels[::stride], parse_math=False, **turned)


def draw_lines(
    panel: Axes,
    values: pd.DataFrame,
    horizontal: Horizontal,
    looks: Mapping[str, Look],
    joined: bool = True,
    grey: bool = False,
) -> None:
    """One metric's `values`, as a line for each method."""
    lines = values["method"].to_numpy()
    positions = horizontal.positions(values)
    present = [line for line in looks if (lines == line).any()]
    for index, line in enumerate(present):
        points = np.flatnonzero(lines == line)
        points = points[np.argsort(positions[points], kind="stable")]
        x = positions[points].astype(float)
        if horizontal.numbers is None and horizontal.key != "method":
            x += 0.6 * ((index + 0.5) / len(present) - 0.5)
        # Under a point apart, which is enough for one bar not to hide another.
        inches = 0.45 * (index - (len(present) - 1) / 2) / POINTS_PER_INCH
        nudged = panel.transData + ScaledTranslation(inches, 0, panel.figure.dpi_scale_trans)
        look = looks[line]
        dash = look.line if joined and horizontal.numbers is not None else "none"
        size = (2.2 if horizontal.is_narrow else 3.4) * (GREY_MARKER_SCALE if grey else 1)
        draw_means(panel, x, values.iloc[points], look, size, dash, zorder=3 - index / len(present), transform=nudged)
    horizontal.apply(panel)


def draw_means(panel: Axes, x: Array, points: pd.DataFrame, look: Look, size: float, dash: Any, **place: Any) -> None:
    """The means of one method with their bars, and a mark on each that is incomplete."""
    means = points["mean"].to_numpy(dtype=float)
    spreads = ERRORS_IN_A_BAR * points["mcse"].to_numpy(dtype=float)
    bars = np.column_stack([means - spreads, means + spreads, np.full(len(x), np.nan)]).ravel()  # one broken line
    panel.add_line(Line2D(x.repeat(3), bars, color=tint(look.colour, 0.7), linewidth=0.6, **place))
    panel.add_line(Line2D(x, means, **stroke(look, size), linestyle=dash, **place))
    draw_marks(panel, x, points, look)


def draw_marks(panel: Axes, x: Array, points: pd.DataFrame, look: Look) -> None:
    """Beside each incomplete mean; or on the axis, if no fit gave a value."""
    if INCOMPLETE not in points:
        return
    is_marked = points[INCOMPLETE].to_numpy(dtype=bool)
    for place, mean in zip(x[is_marked], points["mean"].to_numpy(dtype=float)[is_marked], strict=True):
        point, units = ((place, mean), "data") if np.isfinite(mean) else ((place, 0), panel.get_xaxis_transform())
        mark = panel.annotate(MARK, point, (1.5, 3), xycoords=units, textcoords="offset points")
        mark.set(color=look.colour, fontsize=TICK_SIZE + 1, zorder=4)


def draw_reference(
    panel: Axes, metric: str, declared: Metric, values: pd.DataFrame, horizontal: Horizontal, grey: bool = False
) -> None:
    """A grey line at the target FDR, or at the value that a sound method has."""
    if metric == "fdp" and horizontal.key == "alpha":
        targets = values.drop_duplicates("alpha").sort_values("alpha")
        panel.add_line(Line2D(horizontal.positions(targets), targets["alpha"], **reference_stroke(grey), zorder=1))
    elif metric == "fdp" and len(values):
        draw_level(panel, values["alpha"].min(), grey)
    elif declared.reference is not None:
        draw_level(panel, declared.reference, grey)


def draw_level(panel: Axes, level: float, grey: bool = False) -> None:
    across = panel.get_yaxis_transform()
    panel.add_line(Line2D([0, 1], [level] * 2, **reference_stroke(grey), zorder=1, transform=across))


def reference_stroke(grey: bool) -> dict[str, Any]:
    """In a figure without colour it is a pale band, which no method's line resembles."""
    return {"color": "#D2D2D2", "linewidth": 2.6} if grey else {"color": GREY, "linewidth": 0.9}


def stroke(look: Look, size: float) -> dict[str, Any]:
    face = "white" if look.is_hollow else look.colour
    if look.is_hollow and size < LEAST_HOLLOW:
        size *= 1.25
    marker = {"marker": look.marker, "markersize": size, "markerfacecolor": face, "markeredgewidth": 0.8}
    return {"color": look.colour, "linewidth": 1.0, **marker}


def line_legend(
    looks: Mapping[str, Look], metrics: Sequence[str], labels: Labels, bars: str = BARS, grey: bool = False
) -> list[Line2D]:
    """An entry for each labelled line, and a last that explains the `bars` and any grey line."""
    labelled = [look for look in looks.values() if look.label]
    handles = [Line2D([], [], **stroke(look, 3.8), linestyle=look.line, label=look.label) for look in labelled]
    declared = map(labels.describe, metrics)
    references = [f"{each.label.lower()} of {each.reference:g}" for each in declared if each.reference is not None]
    of_bars = f" ({bars})" if bars else ""
    if "fdp" in metrics:
        last = Line2D([], [], **reference_stroke(grey), label=f"Target FDR{of_bars}")
    elif references:
        last = Line2D([], [], **reference_stroke(grey), label=", ".join(references).capitalize() + of_bars)
    else:
        last = Line2D([], [], linestyle="none", label=bars.capitalize())
    return [*handles, last]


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


def _fdr_ceiling(rates: pd.DataFrame, axis: str) -> float:
    tips = rates["mean"] + ERRORS_IN_A_BAR * rates["mcse"].fillna(0)
    largest_target = rates["alpha"].max()
    least_ceiling = largest_target if axis == "alpha" else 2 * largest_target
    return min(1.05 * float(np.nanmax([*tips, least_ceiling])), 1.0)
