"""A continuous outcome."""

import numpy as np
from numpy.random import Generator

from simstudy._utils.spelling import option
from simstudy.families.protocol import Family, OutcomeColumn, clipped
from simstudy.matrix import Array
from simstudy.notes import Note

OUTCOME_REACH = 3.0  # about 5 standard deviations of a normal variable
SMALL_COUNT = 10  # a median below which counts are far from normal


class Gaussian(Family):
    name = "gaussian"
    plural = "a continuous outcome"
    loss = "gaussian"
    has_long_tails = True
    effect_is_coefficient = True

    def code(self, column: OutcomeColumn) -> tuple[Array, str | None]:
        if not column.is_text:
            return column.numbers, None
        if column.count > 2:
            raise column.refuse("numbers or two levels")
        return column.numbers, column.distinct[1]

    def describe(self, event: str | None, events: Array | None) -> str:
        return "continuous"

    def advice(self, name: str, y: Array) -> list[Note]:
        is_count = y.min() == 0 and not np.any(y % 1)
        if is_count and y.var() > y.mean() / 2 and np.median(y) < SMALL_COUNT:
            return [Note(f"If {name} is a count, {option('family', 'poisson')} may find more.")]
        return []

    def response(self, y: Array, events: Array | None, bounded: bool) -> Array:
        return clipped(y, OUTCOME_REACH) if bounded else y * 1.0

    def with_spread(self, y: Array, signal: Array, spread: Array) -> Array:
        return np.asarray(y + (y - signal) * (spread - 1))

    def simulate(
        self, signal: Array, noise: Array | None, real_events: Array | None, rng: Generator
    ) -> tuple[Array, Array | None]:
        return signal + (rng.standard_normal(len(signal)) if noise is None else noise), None


GAUSSIAN = Gaussian()
