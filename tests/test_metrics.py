from dataclasses import replace

import numpy as np
import pytest

from simstudy import Factor, Partition, Result, Truth
from simstudy.data import Context
from simstudy.metrics import evaluate

Z = np.array([0, 0, 0, 1])
SAMPLE = Context(y=np.zeros(4), z=Z[:, None], factors=(Factor.from_values("z", Z),), groups=np.arange(4))
# Variable 0 is global, 1 and 2 act where z = 1, and 3 is null.
TRUTH = Truth(np.arange(3), np.array([[1, 1, 1, 1], Z, Z]), np.array([True, False, False]))
PARTITION = Partition.from_splits({0: [], 1: [], 2: [0], 3: []}, SAMPLE.factors)


def metrics(rejected, truth=TRUTH):
    return evaluate(SAMPLE, Result(PARTITION, np.ones(5), np.ones(5), np.array(rejected, dtype=bool)), truth)


def test_a_worked_example():
    assert metrics([1, 1, 1, 0, 1]) == pytest.approx(
        {
            "fdp": 2 / 4,  # variable 2 where z = 0, and variable 3
            "power": 2 / 3,
            "global_power": 1,
            "local_power": 1 / 2,
            "homogeneity": (1 + 1 / 4 + 0 + 0) / 4,
            "hypothesis_power": 2 / 3,
            "discoveries": 4,
        }
    )


def test_heterogeneity_is_the_mean_standard_deviation_within_the_discovered_subgroups():
    truth = replace(TRUTH, coefficients=-4 * TRUTH.coefficients, heterogeneous=True)
    # Only variable 1, whose coefficients are 0, 0, 0 and −4, varies within its subgroup.
    assert metrics([1, 1, 1, 1, 1], truth)["@heterogeneity"] == pytest.approx(3**0.5 / 5)
    assert metrics([0, 1, 0, 0, 0], truth)["@heterogeneity"] == pytest.approx(3**0.5)
    assert metrics([1, 0, 1, 1, 1], truth)["@heterogeneity"] == 0
    assert np.isnan(metrics([0] * 5, truth)["@heterogeneity"])


def test_hypothesis_power_is_zero_when_no_non_null_variable_was_tested():
    only_null = Result(Partition(np.array([3]), ((),)), np.ones(1), np.ones(1), np.zeros(1, dtype=bool))
    assert evaluate(SAMPLE, only_null, TRUTH)["hypothesis_power"] == 0


def test_what_is_undefined_is_not_zero():
    nothing = metrics([0] * 5)
    assert (nothing["fdp"], nothing["power"]) == (0, 0)
    assert np.isnan(nothing["homogeneity"])
    null = metrics([1] * 5, Truth(np.arange(0), np.empty((0, 4)), np.zeros(0, dtype=bool)))
    assert null["fdp"] == 1
    assert np.isnan([null["power"], null["local_power"]]).all()
