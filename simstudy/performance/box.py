"""A box of settings, each a range or some choices, and the cells that are drawn from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy  # whose parts load on first use
from numpy.random import Generator

from simstudy.performance.scale import Scale

Cell: TypeAlias = tuple[float, ...]
"""For each axis, a value of its range or the index of one of its choices."""

NEARBY_DEVIATION = 0.15  # of a nearby cell's position in a range, as a share of the range
JUMP_TO_END = 0.3  # the probability that it takes either end instead, where methods most often fail
CHANGE_OF_CHOICE = 0.2  # the probability that a nearby cell draws a choice afresh


@dataclass(frozen=True)
class Range:
    """`simplest` is the setting's default, or the end of the range that is nearer to it."""

    scale: Scale
    simplest: float

    def at(self, position: float) -> float:
        return self.scale.setting(position)

    def near(self, value: float, rng: Generator) -> float:
        if rng.random() < JUMP_TO_END:
            return self.at(int(rng.integers(2)))
        return self.at(float(np.clip(rng.normal(self._position(value), NEARBY_DEVIATION), 0, 1)))

    def halfway(self, value: float) -> float:
        """To the simplest value."""
        return self.at((self._position(value) + self._position(self.simplest)) / 2)

    def setting(self, value: float) -> Any:
        return value

    def _position(self, value: float) -> float:
        return float(self.scale.position(np.asarray(value)))


@dataclass(frozen=True)
class Choices:
    """`simplest` is the index of the setting's default, or 0 if that is not among the `values`."""

    values: Sequence[Any]
    simplest: int

    def at(self, position: float) -> float:
        return int(position * len(self.values))

    def near(self, value: float, rng: Generator) -> float:
        return self.at(rng.random()) if rng.random() < CHANGE_OF_CHOICE else value

    def halfway(self, value: float) -> float:
        """Nothing lies between two choices."""
        return value

    def setting(self, value: float) -> Any:
        return self.values[int(value)]


Axis: TypeAlias = Range | Choices


def spread_cells(axes: Sequence[Axis], count: int, rng: Generator) -> list[Cell]:
    """The distinct cells among the first `count` points of a scrambled Sobol sequence."""
    if not axes:
        return [()]
    points = scipy.stats.qmc.Sobol(len(axes), seed=rng).random_base2(math.ceil(math.log2(count)))[:count]
    cells = (tuple(axis.at(position) for axis, position in zip(axes, point, strict=True)) for point in points)
    return list(dict.fromkeys(cells))


def nearby_cell(axes: Sequence[Axis], cell: Cell, rng: Generator) -> Cell:
    return tuple(axis.near(value, rng) for axis, value in zip(axes, cell, strict=True))
