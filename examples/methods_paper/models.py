"""A scenario, and a rival method in Python."""

import numpy as np
from numpy.random import Generator
from scipy import stats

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


def bh(data: Dataset, alpha: float, rng: Generator) -> np.ndarray:
    """Benjamini and Hochberg's procedure on the t tests of one regression. It looks for no subgroup."""
    design = np.column_stack([data.x, data.z, np.ones(len(data.y))])
    effects, (squares,), *_ = np.linalg.lstsq(design, data.y, rcond=None)
    freedom = len(design) - design.shape[1]
    t = effects / np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / freedom)
    return np.flatnonzero(stats.false_discovery_control(2 * stats.t.sf(np.abs(t[:VARIABLES]), freedom)) <= alpha)
