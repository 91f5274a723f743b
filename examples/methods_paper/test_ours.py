"""The regression test of the paper's method."""

from models import carriers

import simstudy
from simstudy.testing import assert_fdr, assert_power


def test_it_holds_its_fdr_and_keeps_its_power() -> None:
    study = simstudy.run_study(carriers, ["joint_alkf"], {"amplitude": [0, 0.5]}, replicates=200)
    assert_fdr(study)
    assert_power(study, 0.8, amplitude=0.5)
