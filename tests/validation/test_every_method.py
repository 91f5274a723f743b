"""Each built-in method is calibrated and holds its FDR. A new one is tested as soon as it is in the catalogue."""

import pytest

from simstudy.methods.catalogue import METHODS
from simstudy.scenarios import synthetic
from simstudy.testing import assert_calibrated, validate
from tests.study.in_process import study_in_process

VALID = [name for name in METHODS if name != "naive_lkf"]
# A partial conjunction's statistic is neither a fair-signed W nor a p-value. Its parts are those of aLKF and its kin.
WITHOUT_A_STATISTIC = [name for name in VALID if name.startswith("robust_")]
DESIGN = {"n": 500, "binary_covariates": 10, "covariates_per_variable": 1}


@pytest.fixture(scope="module")
def study(scale):
    return study_in_process(synthetic, list(METHODS), DESIGN, 40 * scale)


def test_the_null_statistics_of_each_are_calibrated_and_naive_lkfs_are_not(study):
    with pytest.raises(AssertionError, match="refute"):
        assert_calibrated(study, method="naive_lkf")
    for name in VALID:
        if name in WITHOUT_A_STATISTIC:
            with pytest.raises(AssertionError, match="no calibration to test"):
                assert_calibrated(study, method=name)
        else:
            assert_calibrated(study, method=name)


@pytest.mark.slow
@pytest.mark.parametrize("name", VALID)
def test_its_fdr_is_at_most_alpha_and_five_hundredths(name):
    validate("synthetic", name, DESIGN | {"amplitude": [0, 4]}, tolerance=0.05, workers=1)


@pytest.mark.slow
def test_naive_lkf_fails_that_test():
    with pytest.raises(AssertionError, match="calibration of naive_lkf is refuted"):
        validate("synthetic", "naive_lkf", DESIGN | {"amplitude": [0, 4]}, equivariance=False, workers=1)
