"""A check that a scorer has the symmetry on which the FDR rests."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator, default_rng

from simstudy.data import Dataset, Factor, Partition
from simstudy.matrix import Array
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.knockoff.method import Scorer


def check_equivariance(
    scorer: Scorer, data: Dataset | None = None, *, trials: int = 5, seed: int = 0, tolerance: float = 1e-6
) -> None:
    """Raise AssertionError unless swapping X_j and X̃_j in a subgroup flips that W and changes no other.

    Each trial draws a partition and some swaps, and scores before and after with the same cloaked data and the same
    random stream. Differences up to `tolerance` times the largest |W| pass. `data` defaults to a small sample with
    groups of columns. A scorer that is symmetric only on average fails; `order_pairs` makes it exactly so.
    """
    rng, informative = default_rng(seed), False
    for trial in range(trials):
        sample = _small_sample(rng) if data is None else data
        splits = {
            j: rng.permutation(len(sample.factors))[: rng.integers(3)].tolist() for j in range(sample.n_variables)
        }
        cloaked, partition = cloak(sample, rng), Partition.from_splits(splits, sample.factors)
        flips = rng.random(len(partition)) < 0.5
        before = np.asarray(scorer(sample, cloaked, partition, default_rng([seed, trial])))
        after = np.asarray(
            scorer(swap(sample, partition, np.flatnonzero(flips)), cloaked, partition, default_rng([seed, trial]))
        )
        gaps = np.abs(after - np.where(flips, -before, before))
        informative |= bool(before.any())
        if not gaps.max() <= tolerance * np.abs(before).max():
            worst = int(gaps.argmax())
            raise AssertionError(
                f"the scorer is not swap-equivariant: W of variable {partition.variables[worst]} in the subgroup "
                f"'{sample.describe(partition.subgroups[worst])}' went from {before[worst]:.6g} to {after[worst]:.6g}, "
                f"but should have {'changed sign only' if flips[worst] else 'stayed the same'}"
            )
    if not informative:
        raise AssertionError("every W was 0, so the check shows nothing. Pass data in which the scorer finds signal.")


def swap(data: Dataset, partition: Partition, hypotheses: Array) -> Dataset:
    """The data with each of these hypotheses' variable and knockoff exchanged inside its subgroup."""
    x, knockoffs = np.array(data.x), np.array(data.knockoffs)
    for hypothesis in hypotheses:
        cells = np.ix_(data.rows(partition.subgroups[hypothesis]), data.groups == partition.variables[hypothesis])
        x[cells], knockoffs[cells] = knockoffs[cells], x[cells]
    return replace(data, x=x, knockoffs=knockoffs)


def _small_sample(rng: Generator, n: int = 240) -> Dataset:
    groups = np.array([0, 1, 1, 2, 3])
    x, knockoffs = rng.standard_normal((2, n, len(groups)))
    z = rng.integers(2, size=(n, 2))
    y = 2 * x[:, 0] * z[:, 0] + x[:, 1] - x[:, 3] + z[:, 1] + rng.standard_normal(n)
    factors = tuple(Factor.from_values(f"Z_{k + 1}", column) for k, column in enumerate(z.T))
    return Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=z * 1.0, factors=factors)
