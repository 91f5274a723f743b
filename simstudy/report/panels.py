"""One panel of a sweep's figure: a metric against an axis, with a line for each method."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from simstudy.metrics import BUILT_IN, CPU_SECONDS, RATES, Metric
from simstudy.report.labels import Labels
from simstudy.report.layout import POINTS_PER_INCH, text_width
from simstudy.report.looks import Look
from simstudy.report.style import GREY
from simstudy.report.tidy_tables import setting_text

ERRORS_IN_A_BAR = 2
NARROW = 2.0  # inches; a panel with less room gets smaller markers and fewer ticks
MARGINS = 0.45  # inches of a panel's room that its own ticks take, roughly
TICK_SIZE = 7  # points
LOG_TIME_RATIO = 20  # times that differ by more than this factor are drawn on a log scale
_NUMBER = FuncFormatter(lambda value, _: f"{value:,.10g}")


@dataclass(frozen=True)
class Horizontal:
    """The axis that all panels share: the sorted `numbers` that it takes, or else its `levels` with their tick labels."""

    key: str
    room: float
    numbers: np.ndarray | None
    levels: Mapping[str, str]

    @classmethod
    def of(cls, key: str, settings: pd.Series, looks: Mapping[str, Look], labels: Labels, room: float) -> "Horizontal":
        if key == "method":
            names = {line: re.sub(r" \((ours|invalid)\)", "", look.label) for line, look in looks.items()}
            return cls(key, room, None, names)
        if pd.api.types.is_numeric_dtype(settings) and settings.dtype != bool and settings.notna().all():
            return cls(key, room, np.unique(settings.to_numpy(dtype=float)), {})
        return cls(key, room, None, {setting_text(value): labels.value(key, value) for value in settings.unique()})

    @property
    def is_narrow(self) -> bool:
        return self.room < NARROW


@dataclass(frozen=True)
class Vertical:
    """A metric's axis, which several panels share."""

    low: float
    high: float
    is_log: bool = False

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

    def apply(self, panel: Axes) -> None:
        if self.is_log:
            panel.set_ylim(self.low, self.high)  # first, or the new scale would look for its own limits
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            panel.yaxis.set_minor_formatter(NullFormatter())
        else:
            margin = 0.03 * (self.high - self.low)
            panel.set_ylim(self.low - margin, self.high + margin)
            panel.yaxis.set_major_locator(_InView(6, steps=[1, 2, 5, 10]))
        panel.grid(axis="y")


class _InView(MaxNLocator):
    """It leaves out the ticks beyond the ends, each of which would be built and never drawn."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        slack = 1e-9 * abs(vmax - vmin)
        low, high = sorted((vmin, vmax))
        return [tick for tick in super().tick_values(vmin, vmax) if low - slack <= tick <= high + slack]


def draw_lines(
    panel: Axes, values: pd.DataFrame, horizontal: Horizontal, looks: Mapping[str, Look], joined: bool = True
) -> None:
    """One metric's `values`, as a line for each method."""
    lines = values["method"].to_numpy()
    settings = values[horizontal.key].to_numpy()
    means = values["mean"].to_numpy(dtype=float)
    spreads = ERRORS_IN_A_BAR * values["mcse"].to_numpy(dtype=float)
    present = [line for line in looks if (lines == line).any()]
    levels = list(horizontal.levels)
    for index, line in enumerate(present):
        points = np.flatnonzero(lines == line)
        if horizontal.numbers is not None:
            points = points[np.argsort(settings[points], kind="stable")]
            x = settings[points].astype(float)
        else:
            dodge = 0.0 if horizontal.key == "method" else 0.6 * ((index + 0.5) / len(present) - 0.5)
            x = np.array([levels.index(setting_text(value)) + dodge for value in values[horizontal.key].iloc[points]])
        # Under a point apart, which is enough for one bar not to hide another.
        inches = 0.45 * (index - (len(present) - 1) / 2) / POINTS_PER_INCH
        nudge = ScaledTranslation(inches, 0, panel.figure.dpi_scale_trans)
        place: dict[str, Any] = {"zorder": 3 - index / len(present), "transform": panel.transData + nudge}
        look = looks[line]
        mean, spread = means[points], spreads[points]
        bars = np.column_stack([mean - spread, mean + spread, np.full(len(x), np.nan)]).ravel()  # one broken line
        panel.add_line(Line2D(x.repeat(3), bars, color=look.colour, linewidth=0.6, alpha=0.7, **place))
        dash = look.line if joined and horizontal.numbers is not None else "none"
        panel.add_line(Line2D(x, mean, **stroke(look, 2.2 if horizontal.is_narrow else 3.4), linestyle=dash, **place))
    if horizontal.numbers is None:
        _level_axis(panel, list(horizontal.levels.values()), horizontal.room)
    else:
        _number_axis(panel, horizontal.numbers, horizontal.room)


def draw_target(panel: Axes, levels: np.ndarray, axis: str) -> None:
    if axis == "alpha":
        panel.add_line(Line2D(levels, levels, color=GREY, linewidth=0.9, zorder=1))
    elif len(levels):
        draw_reference(panel, levels[0])


def draw_reference(panel: Axes, level: float) -> None:
    across = panel.get_yaxis_transform()
    panel.add_line(Line2D([0, 1], [level] * 2, color=GREY, linewidth=0.9, zorder=1, transform=across))


def stroke(look: Look, size: float) -> dict[str, Any]:
    face = "white" if look.is_hollow else look.colour
    marker = {"marker": look.marker, "markersize": size, "markerfacecolor": face, "markeredgewidth": 0.8}
    return {"color": look.colour, "linewidth": 1.0, **marker}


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


def _level_axis(panel: Axes, labels: Sequence[str], room: float) -> None:
    panel.set_xlim(-0.6, len(labels) - 0.4)
    if _fit_side_by_side(labels, room):
        panel.set_xticks(range(len(labels)), labels, rotation=0, ha="center")
    else:
        panel.set_xticks(range(len(labels)), labels, rotation=40, ha="right")


def _fit_side_by_side(labels: Sequence[str], room: float) -> bool:
    return max(text_width(label, TICK_SIZE) for label in labels) * 1.1 * len(labels) < room - MARGINS


def _suits_log_scale(values: np.ndarray) -> bool:
    """Whether these sorted values are positive, go past 1, span a decade, and are far from evenly spaced."""
    if not (values[0] > 0 and values[-1] > 1 and values[-1] >= 10 * values[0]):
        return False
    steps = np.diff(values)
    return bool(steps.max() > 3 * steps.min())


def _number_axis(panel: Axes, values: np.ndarray, room: float) -> None:
    low, high = values[0], values[-1]
    is_narrow = room < NARROW
    if _suits_log_scale(values):
        decades = math.log10(high / low)
        panel.set_xlim(low / 10 ** (0.07 * decades), high * 10 ** (0.07 * decades))
        panel.set_xscale("log")
        crowded = decades > (1.6 if is_narrow else 2.2)  # too much so for a tick at each 3 as well
        panel.xaxis.set_major_locator(LogLocator(subs=(1,) if crowded else (1, 3)))
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        margin = 0.07 * ((high - low) or abs(low) or 1)
        panel.set_xlim(low - margin, high + margin)
        panel.xaxis.set_major_locator(FixedLocator(list(values)) if len(values) <= 3 else _ticks(low, high, room))
    panel.xaxis.set_major_formatter(_NUMBER)


def _ticks(low: float, high: float, room: float) -> MaxNLocator:
    """As many round numbers as have room for their labels."""
    for bins in range(4 if room < NARROW else 6, 1, -1):
        locator = _InView(bins, steps=[1, 2, 5, 10])
        margin = 0.07 * (high - low)
        if _fit_side_by_side([_NUMBER(tick) for tick in locator.tick_values(low - margin, high + margin)], room):
            break
    return locator
