"""How a result compares with the truth."""

import numpy as np

from simstudy.data import Context, Partition, Result, Truth
from simstudy.matrix import Array


def affected_shares(sample: Context, partition: Partition, truth: Truth) -> Array:
    """For each hypothesis, the share of its subgroup with a non-zero coefficient. It is null where that is 0."""
    position = np.full(sample.n_variables, -1)
    position[truth.variables] = np.arange(len(truth.variables))
    affected = truth.coefficients != 0
    shares = np.zeros(len(partition))
    for subgroup, hypotheses in partition.by_subgroup().items():
        rows, causal = sample.rows(subgroup), position[partition.variables[hypotheses]]
        if len(rows):
            shares[hypotheses[causal >= 0]] = affected[causal[causal >= 0]][:, rows].mean(axis=1)
    return shares


def true_shares(sample: Context, result: Result, truth: Truth) -> Array:
    """`affected_shares`, but 0 also for a partial conjunction with too few non-null parts."""
    shares = affected_shares(sample, result.partition, truth)
    if result.conjunction is None:
        return shares
    parts = result.conjunction.parts
    non_null = np.bincount(parts.variables, affected_shares(sample, parts, truth) > 0)
    return shares * (non_null[result.partition.variables] >= result.conjunction.required)


def evaluate(sample: Context, result: Result, truth: Truth) -> dict[str, float]:
    """Every metric of one result; NaN where one is undefined.

    A result that is filtered per subgroup also gets each subgroup's own, as `group1_fdp` and so on.
    """
    shares = true_shares(sample, result, truth)
    metrics = _metrics(result.partition.variables, shares, result.rejected, truth)
    if result.per_subgroup:
        for number, (_, own) in enumerate(sorted(result.partition.by_subgroup().items()), start=1):
            within = _metrics(result.partition.variables[own], shares[own], result.rejected[own], truth)
            metrics |= {f"group{number}_{name}": value for name, value in within.items()}
    if truth.shifted:
        robust = truth.variables[truth.is_global]
        lasting = np.isin(result.partition.variables, robust) * 1.0
        only_global = Truth(robust, truth.coefficients[truth.is_global], np.ones(len(robust), dtype=bool))
        shifted = _metrics(result.partition.variables, lasting, result.rejected, only_global)
        metrics |= {f"shift_{name}": shifted[name] for name in ("fdp", "power", "homogeneity")}
    return metrics | dict(truth.measures)


def sorted_q_values(sample: Context, result: Result, truth: Truth) -> dict[str, Array]:
    """All that FDP and power at any α depend on.

    That is the q-values under 1 of the null and of the non-null hypotheses, and each non-null variable's least one
    among its non-null hypotheses.
    """
    true, q = true_shares(sample, result, truth) > 0, np.asarray(result.q_values, dtype=np.float64)
    least = np.ones(sample.n_variables)
    np.minimum.at(least, result.partition.variables[true], q[true])
    return {
        "q_false": np.sort(q[~true & (q < 1)]),
        "q_true": np.sort(q[true & (q < 1)]),
        "q_found": least[truth.variables],
    }


def _metrics(variables: Array, shares: Array, rejected: Array, truth: Truth) -> dict[str, float]:
    found = np.isin(truth.variables, variables[rejected & (shares > 0)])
    return {
        "fdp": float(np.sum(shares[rejected] == 0) / max(rejected.sum(), 1)),
        "power": _mean(found),
        "global_power": _mean(found[truth.is_global]),
        "local_power": _mean(found[~truth.is_global]),
        "homogeneity": _mean(shares[rejected]),
        "hypothesis_power": _mean(rejected[shares > 0] if shares.any() else found),  # 0 if screening passed none
        "discoveries": float(rejected.sum()),
    }


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else np.nan
