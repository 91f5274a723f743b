"""Sibships with an effect of family. The same methods without their adjustment are the negative control."""

import pytest

from simstudy.scenarios import genetic
from simstudy.testing import assert_calibrated, assert_fdr, assert_power
from tests.validation.checks import assert_caught

SIBSHIPS = {"n": 1000, "snps": 600, "sparsity": 0.04, "amplitude": 20.0, "covariates": 1}
SIBSHIPS |= {"siblings": 1.0, "sibship": 10, "family_effect": 1.5}
POWER_FLOORS = {"bayes_alkf": 0.6, "joint_alkf": 0.35}


@pytest.mark.slow
@pytest.mark.parametrize("method", POWER_FLOORS)
def test_the_adjustment_restores_the_null_signs_and_the_fdr(simulate, tolerance, method):
    adjusted = simulate(genetic, [method], 40, **SIBSHIPS)
    assert_calibrated(adjusted)
    assert_fdr(adjusted, tolerance=tolerance)
    assert_power(adjusted, POWER_FLOORS[method], tolerance=tolerance)

    unadjusted = simulate(genetic, [method], 30, relatives="ignore", **SIBSHIPS)
    assert_caught(unadjusted)
    with pytest.raises(AssertionError, match="refute"):
        assert_calibrated(unadjusted)


@pytest.mark.slow
def test_the_coins_and_the_other_filters_hold_the_fdr(simulate, tolerance):
    study = simulate(genetic, ["coin_alkf", "global_kf", "alkf"], 30, **SIBSHIPS)
    assert_fdr(study, tolerance=tolerance)
    assert_calibrated(study, method="coin_alkf")
