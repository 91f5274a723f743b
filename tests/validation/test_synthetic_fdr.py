import pytest

from simstudy.scenarios import synthetic
from tests.validation.checks import at_least, at_most

VALID = ["alkf", "uw_alkf", "joint_alkf", "global_kf", "split_lkf", "fixed_lkf"]
SMALL = {"binary_covariates": 10, "covariates_per_variable": 1}

# The mean of 300 replicates at root seed 1, less 0.03.
POWER_FLOORS = {"alkf": 0.528, "joint_alkf": 0.953, "global_kf": 0.321, "split_lkf": 0.121, "fixed_lkf": 0.323}


def test_valid_methods_hold_the_fdr_and_keep_their_power(simulate):
    results = simulate(synthetic, [*POWER_FLOORS, "separate_kf"], 60, n=500, **SMALL)
    for name, floor in POWER_FLOORS.items():
        assert at_most(results[name]["fdp"], 0.1), name
        assert at_least(results[name]["power"], floor), name
    for group in range(1, 5):
        assert at_most(results["separate_kf"][f"group{group}_fdp"], 0.1)


def test_valid_methods_hold_the_fdr_under_the_global_null(simulate):
    # At α = 0.1 ten false discoveries at once are so rare that the check could hardly fail; at 0.5 it is sharp.
    results = simulate(synthetic, [*VALID, "separate_kf"], 100, alpha=0.5, n=200, amplitude=0.0, **SMALL)
    for name in VALID:
        assert at_most(results[name]["fdp"], 0.5), name
    assert at_most(results["separate_kf"]["group1_fdp"], 0.5)


def test_naive_lkf_is_caught(simulate, scale):
    if scale == 1:
        pytest.skip("its small excess needs the thorough tier; the genetic study has the same control")
    results = simulate(synthetic, ["naive_lkf"], 200, n=2000, binary_covariates=20, covariates_per_variable=1)
    assert not at_most(results["naive_lkf"]["fdp"], 0.1)


@pytest.mark.parametrize(("name", "replicates", "floor"), [("alkf", 30, 0.45), ("joint_alkf", 100, 0.9)])
def test_the_design_of_figure_1_at_500_rows(simulate, name, replicates, floor):
    results = simulate(synthetic, [name], replicates, n=500)[name]
    assert at_most(results["fdp"], 0.1)
    assert at_least(results["power"], floor)
