"""The Monte Carlo error of any function of a cell's replicates."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

RESAMPLES = 200  # with which the error is itself known to about 5%


def bootstrap(statistic: Callable[[pd.DataFrame], float], rows: pd.DataFrame, rng: Generator) -> tuple[float, float]:
    """The statistic of the rows, and its standard deviation over resamples of them in which it is defined."""
    value = statistic(rows.copy()) if len(rows) else np.nan
    if len(rows) < 2 or not np.isfinite(value):
        return value, np.nan
    resampled = np.empty(RESAMPLES)
    for index in range(RESAMPLES):
        resample = rows.take(rng.integers(len(rows), size=len(rows)))
        resample.index = pd.RangeIndex(len(rows))
        resampled[index] = statistic(resample)
    if np.isinf(resampled).any():
        return value, np.inf
    return value, float(pd.Series(resampled).std())
