import numpy as np
import pandas as pd
import pytest

from simstudy.scenarios import blood, plasmode, synthetic, transfer
from tests.validation.checks import at_least, at_most

ROBUST = ["robust_alkf", "robust_joint_alkf", "robust_split_lkf"]
SMALL = {"variables": 30, "binary_covariates": 6, "covariates_per_variable": 1}


def test_robust_methods_hold_their_fdr_and_global_kf_fails_under_the_shift(simulate):
    results = simulate(transfer, [*ROBUST, "global_kf"], 30, alpha=0.2, n=1000, **SMALL)
    for name in ROBUST:
        assert at_most(results[name]["fdp"], 0.2), name
        assert at_least(results[name]["shift_power"], 0.7), name
    assert not at_most(results["global_kf"]["shift_fdp"], 0.2)


def test_one_prior_for_each_subgroup_holds_the_fdr(simulate):
    small = {"n": 500, "binary_covariates": 6, "covariates_per_variable": 1}
    results = simulate(synthetic, ["alkf"], 30, options={"subgroup_priors": True}, **small)["alkf"]
    assert at_most(results["fdp"], 0.1)
    assert at_least(results["power"], 0.7)


@pytest.mark.parametrize("sampler", ["metropolized", "optimal"])
def test_blood_under_the_global_null(simulate, sampler):
    results = simulate(blood, ["alkf", "joint_alkf"], 60, alpha=0.5, n=300, amplitude=0.0, sampler=sampler)
    assert all(at_most(table["fdp"], 0.5) for table in results.values())


def gaussian_table(folder, rng, p, correlation):
    z = rng.integers(2, size=(4000, 1))
    x = rng.multivariate_normal(np.zeros(p), correlation ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))), 4000)
    pd.DataFrame(x + z).add_prefix("X_").assign(z=z).to_parquet(folder / "table")
    return {"table": str(folder / "table"), "variables": "X_*", "covariates": "z", "sparsity": 12 / p}


@pytest.mark.parametrize(("n", "p"), [(400, 50), (150, 200)])
def test_gaussian_knockoffs_hold_the_fdr_on_gaussian_data(simulate, tmp_path, rng, n, p):
    settings = gaussian_table(tmp_path, rng, p, 0.6)
    results = simulate(plasmode, ["joint_alkf"], 40, alpha=0.2, amplitude=0.7, n=n, **settings)["joint_alkf"]
    assert at_most(results["fdp"], 0.2)
    assert at_least(results["power"], 0.4)


def test_plasmode_catches_a_sampler_that_ignores_strong_correlations(simulate, tmp_path, rng):
    settings = gaussian_table(tmp_path, rng, 50, 0.95) | {"n": 400, "amplitude": 0.4}
    right, wrong = (
        simulate(plasmode, ["global_kf"], 60, alpha=0.2, sampler=s, **settings) for s in ("gaussian", "design")
    )
    assert at_most(right["global_kf"]["fdp"], 0.2)
    assert not at_most(wrong["global_kf"]["fdp"], 0.2)
