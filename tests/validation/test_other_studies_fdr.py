import numpy as np
import pandas as pd
import pytest

from simstudy.scenarios import blood, plasmode, synthetic, transfer
from simstudy.testing import assert_fdr, assert_power
from tests.validation.checks import assert_caught

ROBUST = ["robust_alkf", "robust_joint_alkf", "robust_split_lkf"]
SMALL = {"variables": 30, "binary_covariates": 6, "covariates_per_variable": 1}
TINY = {"variables": 24, "binary_covariates": 2, "covariates_per_variable": 1}


@pytest.mark.parametrize(
    ("size", "replicates"),
    [
        pytest.param(TINY | {"n": 500}, 70, id="tiny"),
        pytest.param(SMALL | {"n": 1000}, 30, id="small", marks=pytest.mark.slow),
    ],
)
def test_robust_methods_hold_their_fdr_and_global_kf_fails_under_the_shift(simulate, tolerance, size, replicates):
    study = simulate(transfer, [*ROBUST, "global_kf"], replicates, alpha=0.2, **size)
    for name in ROBUST:
        assert_fdr(study, method=name, tolerance=tolerance)
        assert_power(study, 0.7, method=name, metric="shift_power", tolerance=tolerance)
    assert_caught(study, method="global_kf", metric="shift_fdp")


@pytest.mark.slow
def test_one_prior_for_each_subgroup_holds_the_fdr(simulate, tolerance):
    small = {"n": 500, "binary_covariates": 6, "covariates_per_variable": 1}
    study = simulate(synthetic, ["alkf"], 90, options={"subgroup_priors": True}, **small)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.7, tolerance=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["metropolized", "optimal"])
def test_blood_under_the_global_null(simulate, tolerance, sampler):
    study = simulate(blood, ["alkf", "joint_alkf"], 60, alpha=0.5, n=300, amplitude=0.0, sampler=sampler)
    assert_fdr(study, tolerance=tolerance)


def gaussian_table(folder, rng, p, correlation):
    z = rng.integers(2, size=(4000, 1))
    x = rng.multivariate_normal(np.zeros(p), correlation ** np.abs(np.subtract.outer(np.arange(p), np.arange(p))), 4000)
    pd.DataFrame(x + z).add_prefix("X_").assign(z=z).to_parquet(folder / "table")
    return {"table": str(folder / "table"), "variables": "X_*", "covariates": "z", "sparsity": 12 / p}


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(400, 50), (150, 200)])
def test_gaussian_knockoffs_hold_the_fdr_on_gaussian_data(simulate, tolerance, tmp_path, rng, n, p):
    settings = gaussian_table(tmp_path, rng, p, 0.6)
    study = simulate(plasmode, ["joint_alkf"], 40, alpha=0.2, amplitude=0.7, n=n, **settings)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.4, tolerance=tolerance)


@pytest.mark.slow
def test_plasmode_catches_a_sampler_that_ignores_strong_correlations(simulate, tolerance, tmp_path, rng):
    settings = gaussian_table(tmp_path, rng, 50, 0.95) | {"n": 400, "amplitude": 0.4}
    assert_fdr(simulate(plasmode, ["global_kf"], 60, alpha=0.2, sampler="gaussian", **settings), tolerance=tolerance)
    assert_caught(simulate(plasmode, ["global_kf"], 150, alpha=0.2, sampler="design", **settings))
