"""How often the calibration test refutes valid statistics, and how many replicates it takes to refute a fault.

It prints the figures of "Calibration" in docs/testing.md, in about three minutes on one core.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from simstudy import methods, scenarios
from simstudy.knockoffs import mvr_s
from simstudy.metrics import true_shares
from simstudy.performance import calibration

STUDIES = 2000
REPLICATES = 500
RESAMPLES = 300
VARIABLES = 60


def refuted_at(log_factors):
    """The number of replicates after which the e-value reaches 100, or infinity."""
    reached = calibration.log_e_path(log_factors) >= np.log(calibration.REFUTING_E_VALUE)
    return reached.argmax() + 1 if reached.any() else np.inf


def fair_signs(rng):
    sizes = np.array([1, 2, 7, 20, 10])  # of 40 signs, between one depth and the next
    positives = rng.binomial(sizes, 0.5, (REPLICATES, len(sizes))).cumsum(axis=1)
    return calibration.sign_log_factors(np.hstack([positives, sizes.cumsum() - positives]))


def uniform_p_values(rng, correlation, count=20):
    shared, separate = rng.standard_normal((REPLICATES, 1)), rng.standard_normal((REPLICATES, count))
    p = ndtr(correlation**0.5 * shared + (1 - correlation) ** 0.5 * separate)
    below = (p[:, :, None] <= calibration.THRESHOLDS).sum(axis=1)
    return calibration.p_value_log_factors(np.column_stack([np.full(REPLICATES, count), below]))


def small_synthetic(rng):
    return scenarios.synthetic(rng, n=300)


def correlated(rng):
    return scenarios.regression(rng, variables=VARIABLES, sparsity=1 / 3, prop_global=1, correlation=0.6)


def with_knockoffs_for(correlation):
    """The scenario `correlated`, with MVR knockoffs that take its correlation to be this."""
    sigma = correlation ** np.abs(np.subtract.outer(range(VARIABLES), range(VARIABLES)))
    s = mvr_s(sigma, np.arange(VARIABLES))
    pull = np.linalg.solve(sigma, s)
    root = np.linalg.cholesky(2 * s - s @ pull)

    def scenario(rng):
        data, truth = correlated(rng)
        return replace(data, knockoffs=data.x - data.x @ pull + rng.standard_normal(data.x.shape) @ root.T), truth

    return scenario


def median_to_refute(rng, scenario, method, fits, shrinkage=1.0):
    """Over studies that are resampled from one stream of fits. Negative W are multiplied by `shrinkage`."""
    counts = []
    for _ in range(fits):
        data, truth = scenario(rng)
        result = methods.run(method, data, 0.1, rng)
        nulls = result.statistics[true_shares(data, result, truth) == 0]
        counts.append(calibration.sign_counts(np.where(nulls < 0, shrinkage * nulls, nulls))[1:])
    factors = calibration.sign_log_factors(np.array(counts))
    return np.median([refuted_at(rng.choice(factors, fits)) for _ in range(RESAMPLES)])


def main():
    rng = np.random.default_rng(0)
    valid = {"Fair signs": fair_signs}
    valid |= {f"P-values, correlation {r}": lambda rng, r=r: uniform_p_values(rng, r) for r in (0, 0.9, 1)}
    for name, draw in valid.items():
        print(f"{name}: {np.mean([refuted_at(draw(rng)) < np.inf for _ in range(STUDIES)]):.2%} refuted")
    print("Naive-LKF:", median_to_refute(rng, small_synthetic, methods.naive_lkf(), 200))
    print("Negative W shrunk:", median_to_refute(rng, correlated, methods.global_kf(), 3000, shrinkage=0.8))
    print("Wrong correlation:", median_to_refute(rng, with_knockoffs_for(0.5), methods.global_kf(), 10_000))


if __name__ == "__main__":
    main()
