"""The axis of an effect. The log of a ratio is drawn as that ratio, on a log scale."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from simstudy.families.wording import Wording
from simstudy.report.style import INK

MOST_LOG_RATIO = 12.0  # that is drawn
HEAD_SHARE = 0.02  # of the axis, that is left for an arrow's head
MARGIN_RATIO = 1.1  # between a bound and the edge
ARROW_RATIO = 4  # between the ends of the shortest arrow
MOST_TICKS = 7
NARROW_RATIO = 3  # between the ends of an axis that is ticked in even steps
_ROUND = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))  # the multiples of a power of ten that may get ticks


def drawn(effects: Any, wording: Wording) -> np.ndarray:
    """An infinite one has no place. `draw_open_ends` shows it."""
    values = np.asarray(effects, dtype=float)
    values = np.where(np.isinf(values), np.nan, values)
    return np.exp(values.clip(-MOST_LOG_RATIO, MOST_LOG_RATIO)) if wording.is_log_ratio else values


def effect_axis(panel: Axes, wording: Wording) -> None:
    """Call it once the effects are `drawn`. It marks where there is no effect."""
    panel.axvline(1 if wording.is_log_ratio else 0, color=INK, linewidth=0.6)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    if wording.is_log_ratio:
        panel.set_xscale("log")
    _tick_ratios(panel, wording)


class OpenEnds(NamedTuple):
    """Intervals at some `places` of a panel, of which those with an infinite end are still to be drawn."""

    panel: Axes
    places: Any
    lows: Any
    highs: Any
    colour: str


def draw_open_ends(sets: Sequence[OpenEnds], wording: Wording) -> None:
    """Draw each as an arrow from its bound to the edge of an axis of ratios, which the panels share and which has all else.

    An infinite effect with no interval is given as both ends, and gets only the arrow's head.
    """
    lows, highs = np.hstack([np.array([ends.lows, ends.highs], dtype=float) for ends in sets])
    falls, rises = np.isneginf(lows), np.isposinf(highs)
    if not (falls.any() or rises.any()):
        return
    upper, lower = drawn(np.append(highs[falls], 0), wording), drawn(np.append(lows[rises], 0), wording)
    left, right = sets[0].panel.get_xlim()
    left = min(left, np.nanmin(lower) / MARGIN_RATIO, np.nanmin(upper) / (ARROW_RATIO if falls.any() else 1))
    right = max(right, np.nanmax(upper) * MARGIN_RATIO, np.nanmax(lower) * (ARROW_RATIO if rises.any() else 1))
    for ends in sets:
        ends.panel.set_xlim(left, right)
        _tick_ratios(ends.panel, wording)
        for place, low, high in zip(ends.places, ends.lows, ends.highs, strict=True):
            if math.isinf(low) or math.isinf(high):
                _draw_arrow(ends.panel, place, (low, high), ends.colour, wording)


def _draw_arrow(panel: Axes, place: float, ends: tuple[float, float], colour: str, wording: Wording) -> None:
    left, right = panel.get_xlim()
    inset = (right / left) ** HEAD_SHARE
    edges = {-math.inf: left * inset, math.inf: right / inset}
    across = [edges.get(end, drawn(end, wording).item()) for end in ends]
    panel.plot(across, [place, place], color=colour, linewidth=1.1, linestyle="-", marker="")
    for end, at in dict(zip(ends, across, strict=True)).items():
        marker = {-math.inf: "<", math.inf: ">"}.get(end, "|")
        panel.plot(at, place, marker, color=colour, markersize=4.5, clip_on=False)


def _tick_ratios(panel: Axes, wording: Wording) -> None:
    if wording.is_log_ratio:
        panel.xaxis.set_major_locator(FixedLocator(_ratio_ticks(*panel.get_xlim())))
        panel.xaxis.set_minor_locator(NullLocator())
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _ratio_ticks(low: float, high: float) -> list[float]:
    if high < NARROW_RATIO * low:
        return list(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in _ROUND:
        ticks = [tick for power in powers for multiple in multiples if low <= (tick := multiple * 10.0**power) <= high]
        if len(ticks) <= MOST_TICKS:
            break
    return ticks
