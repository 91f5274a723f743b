"""A scenario, a competitor, a metric, a learner and a scorer from outside the package. docs/extending.md walks through them."""

import numpy as np
from numpy.random import Generator
from scipy import stats
from sklearn.ensemble import RandomForestRegressor

from simstudy import Cloaked, Dataset, Factor, Partition, PValues, Result, Truth
from simstudy.methods import order_pairs


def bends(rng: Generator, *, n: int = 1000, amplitude: float = 2.0, variables: int = 8) -> tuple[Dataset, Truth]:
    """Half of the variables act through |x|, which no lasso can see, and each only where one covariate is 1."""
    x, knockoffs = rng.standard_normal((2, n, variables))
    z = rng.integers(2, size=(n, 2))
    causal = np.arange(variables // 2 if amplitude else 0)
    coefficients = amplitude * z.T[causal % 2]
    y = (coefficients * np.abs(x.T[causal])).sum(axis=0) + rng.standard_normal(n)
    factors = tuple(Factor.from_values(f"Z_{k + 1}", column) for k, column in enumerate(z.T))
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.arange(variables), y=y, z=z, factors=factors)
    return data, Truth(causal, coefficients, is_global=np.zeros(len(causal), dtype=bool))


def benjamini_hochberg(data: Dataset, alpha: float, rng: Generator) -> PValues:
    """A baseline with no knockoffs: test each variable's size against the outcome. The harness adjusts the p-values."""
    return PValues([stats.spearmanr(np.abs(column), data.y).pvalue for column in np.asarray(data.x).T])


def subgroup_share(data: Dataset, result: Result, truth: Truth) -> float:
    """A metric: the mean share of the sample that a discovery speaks of."""
    sizes = [len(data.rows(result.partition.subgroups[found])) for found in np.flatnonzero(result.rejected)]
    return np.mean(sizes) / data.n_rows if sizes else np.nan


def forest_learner(cloaked: Cloaked, rng: Generator, *, trees: int = 20) -> Partition:
    """Split each variable on the covariate across whose levels a forest's use of it differs most."""
    contrasts = np.zeros((len(cloaked.factors), cloaked.n_variables))
    both = np.hstack([cloaked.first, cloaked.second])
    for index, factor in enumerate(cloaked.factors):
        uses = []
        for level in np.unique(factor.codes):
            rows = factor.codes == level
            columns = _importances(both[rows], cloaked.z[rows], cloaked.y[rows], trees, rng)
            uses.append(np.bincount(np.tile(cloaked.groups, 2), columns))
        contrasts[index] = np.ptp(uses, axis=0)
    return Partition.from_splits({j: [best] for j, best in enumerate(contrasts.argmax(axis=0))}, cloaked.factors)


def forest_scorer(
    data: Dataset, cloaked: Cloaked, partition: Partition, rng: Generator, *, trees: int = 20
) -> np.ndarray:
    """One forest for each subgroup. It sees the variables tested there unmasked, and the others cloaked."""
    statistics = np.zeros(len(partition))
    for subgroup, hypotheses in partition.by_subgroup().items():
        rows, variables = data.rows(subgroup), partition.variables[hypotheses]
        if len(rows) >= 20:
            pairs, others = order_pairs(data, variables, rows, rng), ~np.isin(data.groups, variables)
            rest = np.hstack([*(np.asarray(copy)[rows][:, others] for copy in cloaked.copies), data.z[rows]])
            importances = _importances(np.hstack([pairs.first, pairs.second]), rest, data.y[rows], trees, rng)
            statistics[hypotheses] = pairs.statistics(*np.split(importances, 2))
    return statistics


def _importances(x: np.ndarray, rest: np.ndarray, y: np.ndarray, trees: int, rng: Generator) -> np.ndarray:
    forest = RandomForestRegressor(trees, min_samples_leaf=10, max_features=0.5, random_state=rng.integers(2**31))
    return forest.fit(np.hstack([x, rest]), y).feature_importances_[: x.shape[1]]
