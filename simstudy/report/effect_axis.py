"""The axis of an effect. The log of a ratio is drawn as that ratio, on a log scale."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from simstudy.families.wording import Wording
from simstudy.report.style import INK

MOST_LOG_RATIO = 12.0  # that is drawn
MOST_TICKS = 7
NARROW_RATIO = 3  # between the ends of an axis that is ticked in even steps
_ROUND = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))  # the multiples of a power of ten that may get ticks


def drawn(effects: Any, wording: Wording) -> np.ndarray:
    values = np.asarray(effects, dtype=float)
    return np.exp(values.clip(-MOST_LOG_RATIO, MOST_LOG_RATIO)) if wording.is_log_ratio else values


def effect_axis(panel: Axes, wording: Wording) -> None:
    """Call it once the effects are `drawn`. It marks where there is no effect."""
    panel.axvline(1 if wording.is_log_ratio else 0, color=INK, linewidth=0.6)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    if wording.is_log_ratio:
        panel.set_xscale("log")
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
