"""Small data sets with everything a method must cope with: groups, factors, ties and both families."""

import numpy as np

from simstudy import Dataset, Factor


def mixed_sample(rng, n=160, family="gaussian", wide=False, dtype=np.float64):
    groups = np.array([0, 1, 1, 2, 3, 3, 3, 4, 5])
    x, knockoffs = rng.integers(0, 3, (2, n, len(groups))).astype(dtype)
    knockoffs[:, 7] = x[:, 7]  # variable 4 equals its knockoff
    knockoffs[1:, 8] = x[1:, 8]  # and variable 5 nearly does
    z = np.column_stack([rng.integers(0, 2, n), rng.integers(0, 3, n), rng.random(n) < 0.05]).astype(float)
    eta = 2 * (x[:, 0] - 1) * z[:, 0] + x[:, 1] - x[:, 2] + x[:, 8] - x[:, 7] + z[:, 1] - 1
    y = eta + rng.normal(size=n) if family == "gaussian" else (eta + rng.logistic(size=n) > 0) * 1.0
    factors = tuple(Factor.from_values(name, column) for name, column in zip(["a", "b", "rare"], z.T, strict=True))
    return Dataset(
        x=x, knockoffs=knockoffs, groups=groups, y=y, z=z, factors=factors, family=family, wide=wide, prespecified=(0,)
    )


def independent_genotypes(rng, n=900, p=200):
    """With no signal yet. A fresh draw is a knockoff."""
    x, knockoffs = rng.binomial(2, 0.4, (2, n, p)).astype(np.int8)
    z = rng.integers(0, 2, (n, 2)) * 1.0
    factors = (Factor.from_values("sex", z[:, 0]), Factor.from_values("smoker", z[:, 1]))
    y = rng.normal(size=n)
    return Dataset(x=x, knockoffs=knockoffs, groups=np.arange(p), y=y, z=z, factors=factors, wide=True)
