from dataclasses import replace

import numpy as np
import pytest

from simstudy import methods
from simstudy.scenarios import regression
from simstudy.testing import assert_fdr, assert_power
from tests.study.in_process import study_in_process
from tests.validation.checks import assert_caught

RIVALS = ["ols_bh", "ols_by", "interaction_bh"]


def confounded(rng):
    """A common cause of the variables and the outcome is left out, so no regression is right."""
    data, truth = regression(rng, n=150, variables=5, sparsity=0)
    cause = rng.standard_normal(150)
    return replace(data, x=data.x + cause[:, None], y=data.y + 3 * cause, law=None), truth


def unadjusted(data, alpha, rng):
    return np.flatnonzero(methods.run("ols_bh", data, alpha, rng).p_values <= alpha)


def test_regression_holds_the_fdr_where_some_variables_matter(simulate, tolerance):
    study = simulate(regression, RIVALS, 60, variables=20, sparsity=0.25)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.4, tolerance=tolerance)


@pytest.mark.slow
def test_the_defaults_hold_the_fdr_with_middling_power(simulate, tolerance):
    study = simulate(regression, [*RIVALS, "global_kf", "joint_alkf"], 40)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.45, tolerance=tolerance)
    assert study.replicates.groupby("method")["power"].mean().max() < 0.9


@pytest.mark.parametrize("link", ["linear", "logistic"])
def test_regression_holds_the_fdr_under_the_global_null(scale, tolerance, link):
    grid = {"n": 120, "variables": 15, "amplitude": 0, "link": link}
    study = study_in_process(regression, [*RIVALS, unadjusted], grid, 100 * scale)
    assert_fdr(study, method=RIVALS, tolerance=tolerance)
    assert_caught(study, method="unadjusted")


def test_each_regression_is_caught_when_its_model_is_wrong(simulate):
    study = simulate(confounded, RIVALS, 20)
    for name in RIVALS:
        assert_caught(study, method=name)


@pytest.mark.parametrize(
    "settings",
    [
        {"margins": "binary", "structure": "blocks", "correlation": 0.8, "noise": "t2"},
        {"margins": "skewed", "structure": "equicorrelated", "noise": "heteroscedastic", "link": "curved"},
        pytest.param({"margins": "skewed", "noise": "skewed", "link": "logistic"}, marks=pytest.mark.slow),
    ],
)
def test_exact_knockoffs_hold_the_fdr_in_the_hard_cases(simulate, tolerance, settings):
    # With few effects and a large α most discoveries could be false, so the check is sharp.
    study = simulate(
        regression, ["global_kf"], 150, alpha=0.3, n=150, variables=20, sparsity=0.25, amplitude=1, **settings
    )
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.2, tolerance=tolerance)
