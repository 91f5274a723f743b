import pytest

from simstudy.scenarios import genetic
from simstudy.testing import assert_fdr, assert_power
from tests.validation.checks import assert_caught

VALID = ["alkf", "uw_alkf", "joint_alkf", "global_kf", "split_lkf", "fixed_lkf"]
SMALL = {"n": 600, "snps": 400, "resolution": 0.03}

# The mean of 100 replicates at root seed 1, less 0.03.
POWER_FLOORS = {"alkf": 0.404, "joint_alkf": 0.578, "global_kf": 0.433, "split_lkf": 0.096, "fixed_lkf": 0.222}


@pytest.mark.slow
def test_valid_methods_hold_the_fdr_and_keep_their_power(simulate, tolerance):
    study = simulate(genetic, VALID, 40, amplitude=14.0, sparsity=0.06, **SMALL)
    assert_fdr(study, tolerance=tolerance)
    for name, floor in POWER_FLOORS.items():
        assert_power(study, floor, method=name, tolerance=tolerance)


def test_naive_lkf_is_caught(simulate):
    study = simulate(genetic, ["naive_lkf"], 25, n=1000, snps=3000, amplitude=12.0)
    assert_caught(study, method="naive_lkf")


def test_under_the_global_null(simulate, tolerance):
    study = simulate(genetic, VALID, 60, alpha=0.5, amplitude=0.0, **SMALL)
    assert_fdr(study, tolerance=tolerance)
