"""Where an axis has its ticks. Their number follows its length when it is drawn, so that no two labels overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter, NullLocator

from simstudy.matrix import Array
from simstudy.report.layout import text_width

TICK_SIZE = 7  # points
MOST_GRID_TICKS = 12  # a grid of more values has its ticks at round numbers
LEAST_GAP = 0.05  # inches between two labels side by side
LEAST_STEP = 0.15  # inches between two ticks of an upright axis
MARGIN = 0.07  # of the range, at either end
MOST_STEPS = 6  # between round numbers


def number_text(value: float) -> str:
    """To four significant digits, which is short even for a setting that was computed. A whole number has them all."""
    return (f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:z.4g}").replace("-", "−")


def suits_log_scale(values: Array) -> bool:
    """Whether these sorted values, which may start at 0, span about a decade and are better spread on a log scale.

    Values up to 1 may be shares, such as 0, 0.1, 0.5 and 1, so they must span more.
    """
    positive = values[values > 0]
    if values[0] < 0 or len(values) < 3 or positive[-1] < (8 if positive[-1] > 1 else 20) * positive[0]:
        return False
    steps, log_steps = np.diff(values), np.diff(np.log(positive))
    return bool(steps.max() > 3 * steps.min() and log_steps.min() / log_steps.sum() > steps.min() / steps.sum())


def number_axis(panel: Axes, values: Array, is_log: bool) -> None:
    """A horizontal axis for the sorted values of a grid. On a log scale, 0 stands one step to the left of the least other."""
    low, high = values[0], values[-1]
    positive = values[values > 0]
    if is_log and len(positive):
        decades = np.log10(high / positive[0]) or 1.0
        margin = 10 ** (MARGIN * decades)
        if low > 0:
            panel.set_xlim(low / margin, high * margin)  # first, or the new scale would look for its own limits
            panel.set_xscale("log")
        else:
            step = decades / min(max(len(positive) - 1, 1), 5)
            panel.set_xscale("symlog", linthresh=positive[0], linscale=step)
            panel.set_xlim(-positive[0] * MARGIN * decades / step, high * margin)
    else:
        margin = MARGIN * ((high - low) or abs(low) or 1)
        panel.set_xlim(low - margin, high + margin)
    if len(values) <= MOST_GRID_TICKS:
        candidates = values
    elif is_log:
        candidates = np.array(
            [0, *LogLocator(subs=(1, 3) if high < 100 * positive[0] else (1,)).tick_values(positive[0], high)]
        )
    else:
        candidates = np.array(_round_numbers(low, high, MOST_STEPS))
    left, right = panel.get_xlim()
    candidates = candidates[(left <= candidates) & (candidates <= right)]
    is_distinct = len(set(map(number_text, candidates))) == len(candidates)
    formatter = FuncFormatter(lambda value, _: number_text(value) if is_distinct else f"{value:,.10g}")
    panel.xaxis.set_major_locator(_WithRoom(candidates))
    panel.xaxis.set_major_formatter(formatter)
    panel.xaxis.set_minor_locator(FixedLocator(list(values)) if len(values) <= MOST_GRID_TICKS else NullLocator())
    panel.xaxis.set_minor_formatter(NullFormatter())


def round_axis(panel: Axes, low: float, high: float) -> None:
    """A horizontal axis with its ticks at round numbers."""
    panel.set_xlim(low, high)
    panel.xaxis.set_major_locator(_WithRoom(np.array(_round_numbers(low, high, 4))))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number_text(value)))


class _WithRoom(Locator):
    """As many of the candidates as have room for their labels: evenly spaced ones at equal steps, and others from both ends."""

    axis: Any

    def __init__(self, candidates: Array) -> None:
        self.candidates = candidates

    def __call__(self) -> Sequence[float]:
        if len(self.candidates) < 2:
            return list(self.candidates)
        panel, formatter = self.axis.axes, self.axis.get_major_formatter()
        size = self.axis.majorTicks[0].label1.get_fontsize()
        scaled = self.axis.get_transform().transform(np.array([*panel.get_xlim(), *self.candidates]))
        places = scaled[2:] / abs(scaled[1] - scaled[0]) * panel.bbox.width / panel.figure.dpi
        halves = np.array([text_width(formatter(value), size) + LEAST_GAP for value in self.candidates]) / 2
        last = len(places) - 1
        if np.allclose(np.diff(places), places[1] - places[0], rtol=0.01):
            strides = [stride for stride in range(1, last + 1) if stride * (places[1] - places[0]) >= 2 * halves.max()]
            to_both_ends = [stride for stride in strides if last % stride == 0 and stride < last]
            if strides:
                return list(self.candidates[:: (to_both_ends or strides)[0]])
        kept: list[int] = []
        by_roundness = sorted(range(1, last), key=lambda index: len(formatter(self.candidates[index]).strip("0.,")))
        for index in [0, last, *by_roundness]:
            if (np.abs(places[kept] - places[index]) >= halves[kept] + halves[index]).all():
                kept.append(index)
        return list(self.candidates[sorted(kept)])


class RoundTicks(Locator):
    """Round numbers on an upright axis, which may have a log scale. None is beyond its ends, to be built and never drawn."""

    axis: Any

    def __call__(self) -> Sequence[float]:
        panel = self.axis.axes
        low, high = sorted(panel.get_ylim())
        size = self.axis.majorTicks[0].label1.get_fontsize()
        most_steps = panel.bbox.height / panel.figure.dpi / (LEAST_STEP * size / TICK_SIZE)
        if self.axis.get_scale() == "log" and high >= 10 * low:
            powers = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
            return list(10 ** powers[:: int(np.ceil(np.log10(high / low) / most_steps))])
        ticks = _round_numbers(low, high, int(np.clip(most_steps, 1, MOST_STEPS)))
        if len(ticks) > 1 and (high - low) / (ticks[1] - ticks[0]) <= most_steps:
            return ticks
        ticks = _round_numbers(low, high, MOST_STEPS)
        return ticks[:1] + ticks[1:][-1:]  # in a very short panel, two that are far apart


def _round_numbers(low: float, high: float, most_steps: int) -> list[float]:
    slack = 1e-9 * (high - low)
    ticks = MaxNLocator(most_steps, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [tick for tick in ticks if low - slack <= tick <= high + slack]
