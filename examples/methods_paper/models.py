"""The scenario of the study."""

import numpy as np
from numpy.random import Generator

from simstudy import Dataset, Factor, Truth

VARIABLES, EFFECTS, MARKERS = 40, 15, 3


def carriers(rng: Generator, n: int = 400, amplitude: float = 0.5) -> tuple[Dataset, Truth]:
    """Each of 15 exposures acts only on the carriers of one of three markers."""
    x, knockoffs = rng.standard_normal((2, n, VARIABLES))  # the exposures are independent, so a second draw is exact
    markers = rng.integers(2, size=(n, MARKERS))
    coefficients = amplitude * markers.T[rng.integers(MARKERS, size=EFFECTS)]
    y = np.sum(x[:, :EFFECTS] * coefficients.T, axis=1) + rng.standard_normal(n)
    factors = tuple(Factor.from_values(f"marker{index + 1}", column) for index, column in enumerate(markers.T))
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.arange(VARIABLES), y=y, z=markers.astype(float), factors=factors)
    return data, Truth(np.arange(EFFECTS), coefficients, np.zeros(EFFECTS, dtype=bool))
