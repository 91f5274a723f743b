"""Small experiments as `Dataset`s, and the p-value of one subgroup in each."""

import math

import numpy as np
import pandas as pd

from simstudy import Dataset, Factor
from simstudy.laws import Randomised
from simstudy.methods.scanning.method import Scan, ScanFit


def experiment(y, x, z=None, law=None, split=0, **rest):
    """The first `split` columns of z define subgroups."""
    x = np.reshape(x, (len(y), -1)) * 1.0
    z = np.empty((len(y), 0)) if z is None else np.reshape(z, (len(y), -1)) * 1.0
    factors = tuple(Factor.from_values(f"z{k}", z[:, k]) for k in range(split))
    groups = np.arange(x.shape[1])
    return Dataset(x=x, knockoffs=x, y=y * 1.0, z=z, factors=factors, groups=groups, law=law or Randomised(), **rest)


def p_value(data, subgroup="all"):
    """Of the first variable."""
    fit = ScanFit(Scan(), data)
    words = [data.describe(fit.candidates.subgroup(s)) for s in range(len(fit.candidates))]
    search = fit.search(0, fit.residuals.model(np.arange(1)))
    return math.exp(search.log_p((words.index(subgroup), 0)))


def rejections(draw, replicates, level=0.01):
    """Whether the p-value `draw(rng)` is at most `level`, in each replicate."""
    return pd.Series([draw(np.random.default_rng([0, index])) <= level for index in range(replicates)], dtype=float)
