"""A plain, slow twin of Algorithm A1, written from the paper and the departures in docs/reference/paper.md.

It shares no code with the package, and reads only the arrays of the data.
"""

import numpy as np

from tests.lasso.plain import loss, mean_function, standardise

LAMBDAS = 0.4 * 0.6 ** np.arange(8)
XIS = (0, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
FEWEST_ROWS = 20


def folds_of(y):
    return np.arange(len(y)) % 3


def lasso(x, y, penalties, family):
    """The intercept and then the slopes that minimise mean loss + Σ penalty·|slope|, by proximal gradient descent."""
    design = np.column_stack([np.ones(len(y)), x])
    curvature = 0.25 if family == "logistic" else 1
    step = len(y) / (curvature * np.linalg.norm(design, 2) ** 2)
    shrinkage = step * np.append(0, penalties)
    beta = np.zeros(design.shape[1])
    while True:
        moved = beta + step * design.T @ (y - mean_function(design @ beta, family)) / len(y)
        previous, beta = beta, np.sign(moved) * np.maximum(np.abs(moved) - shrinkage, 0)
        if np.abs(beta - previous).max() < 1e-8:
            return beta


def validation_error(x, y, penalties, family):
    folds = folds_of(y)
    predicted = np.empty(len(y))
    for fold in set(folds):
        beta = lasso(x[folds != fold], y[folds != fold], penalties, family)
        predicted[folds == fold] = beta[0] + x[folds == fold] @ beta[1:]
    return loss(predicted, y, family)


def importances(x, y, family, pi=None):
    """The absolute scaled coefficients under the penalty λ·[(1 − ξ) + ξ·π], with λ tuned first and then ξ."""
    x = standardise(x)
    ones = np.ones(x.shape[1])
    best_lambda = min(LAMBDAS, key=lambda value: validation_error(x, y, value * ones, family))
    candidates = [best_lambda * ones] if pi is None else [best_lambda * (1 - xi + xi * pi) for xi in XIS]
    penalties = min(candidates, key=lambda candidate: validation_error(x, y, candidate, family))
    return np.abs(lasso(x, y, penalties, family)[1:])


def algorithm_a1(data, cloaked, partition, subgroup_priors=False):
    """W of each hypothesis. Every design has the columns [X, X̃, Z], some of whose pairs are cloaked."""
    variable_of = np.concatenate([data.groups, data.groups, np.full(data.z.shape[1], -1)])
    is_knockoff = np.repeat([False, True, False], [len(data.groups), len(data.groups), data.z.shape[1]])
    real = np.column_stack([data.x, data.knockoffs, data.z])
    masked = np.column_stack([cloaked.first, cloaked.second, data.z])

    def prior(rows):
        t = importances(masked[rows], data.y[rows], data.family)
        summed = [t[k] if j == -1 else t[variable_of == j].sum() for k, j in enumerate(variable_of)]
        return 1 / (0.05 + np.array(summed))

    everyone = np.ones(len(data.y), dtype=bool)
    shared_pi = prior(everyone)
    statistics = []
    for j, subgroup in zip(partition.variables, partition.subgroups, strict=True):
        rows = everyone.copy()
        for factor, level in subgroup:
            rows &= data.factors[factor].codes == level
        if rows.sum() < FEWEST_ROWS:
            statistics.append(0.0)
            continue
        is_tested = variable_of == j
        local = np.where(is_tested, real, masked)[rows]
        t = importances(local, data.y[rows], data.family, prior(rows) if subgroup_priors else shared_pi)
        statistics.append(t[is_tested & ~is_knockoff].sum() - t[is_tested & is_knockoff].sum())
    return np.array(statistics)
