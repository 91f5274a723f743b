import pytest

from simstudy.scenarios import synthetic
from simstudy.testing import assert_fdr, assert_power
from tests.validation.checks import assert_caught

VALID = ["alkf", "uw_alkf", "joint_alkf", "global_kf", "split_lkf", "fixed_lkf"]
SMALL = {"binary_covariates": 10, "covariates_per_variable": 1}

# The mean of 300 replicates at root seed 1, less 0.03.
POWER_FLOORS = {"alkf": 0.528, "joint_alkf": 0.953, "global_kf": 0.321, "split_lkf": 0.121, "fixed_lkf": 0.323}


def test_valid_methods_hold_the_fdr_and_keep_their_power(simulate, tolerance):
    study = simulate(synthetic, [*POWER_FLOORS, "separate_kf"], 60, n=500, **SMALL)
    assert_fdr(study, tolerance=tolerance)
    for name, floor in POWER_FLOORS.items():
        assert_power(study, floor, method=name, tolerance=tolerance)


@pytest.mark.slow
def test_valid_methods_hold_the_fdr_under_the_global_null(simulate, tolerance):
    # At α = 0.1 ten false discoveries at once are so rare that the check could hardly fail; at 0.5 it is sharp.
    study = simulate(synthetic, [*VALID, "separate_kf"], 100, alpha=0.5, n=200, amplitude=0.0, **SMALL)
    assert_fdr(study, tolerance=tolerance)


@pytest.mark.slow
def test_naive_lkf_is_caught(simulate, scale):
    if scale == 1:
        pytest.skip("its small excess needs the thorough tier; the genetic study has the same control")
    study = simulate(synthetic, ["naive_lkf"], 200, n=2000, binary_covariates=20, covariates_per_variable=1)
    assert_caught(study, method="naive_lkf")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "replicates", "floor"), [("alkf", 100, 0.45), ("joint_alkf", 100, 0.9)])
def test_the_design_of_figure_1_at_500_rows(simulate, tolerance, name, replicates, floor):
    study = simulate(synthetic, [name], replicates, n=500)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, floor, tolerance=tolerance)
