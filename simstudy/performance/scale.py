"""The range that is searched, as positions from 0 to 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.matrix import Array

LOG_RATIO = 4  # a positive range whose ends differ by this factor is searched on a log scale
DIGITS = 3  # of a value that is tried


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    is_whole: bool

    @property
    def is_log(self) -> bool:
        return self.low > 0 and self.high >= LOG_RATIO * self.low

    def position(self, values: Array) -> Array:
        if self.is_log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def value(self, position: Any) -> Any:
        if self.is_log:
            return self.low * (self.high / self.low) ** position
        return self.low + (self.high - self.low) * position

    def setting(self, position: float) -> float:
        """A value to try, near this position and within the range."""
        value = float(self.value(position))
        size = value if self.is_log else self.high - self.low
        value = min(max(round(value, DIGITS - 1 - math.floor(math.log10(size))), self.low), self.high)
        return round(value) if self.is_whole else float(value)
