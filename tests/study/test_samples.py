"""What a user's scenario returns is put right, or refused."""

from dataclasses import replace

import numpy as np
import pytest

from simstudy import Factor, InputError
from simstudy.methods import run
from simstudy.metrics import evaluate
from simstudy.samples import checked_sample
from tests.study.toys import shifts

DATA, TRUTH = shifts(np.random.default_rng(0))


def test_zeros_and_ones_and_lists_mean_what_they_say():
    sample = checked_sample((DATA, replace(TRUTH, variables=[0, 1], is_global=[0, 1], measures={"m": None})), "s")
    data, truth = sample.data, sample.truth
    metrics = evaluate(data, run(lambda *_: [1], data, 0.1, None), truth)
    assert (metrics["global_power"], metrics["local_power"], np.isnan(metrics["m"])) == (1, 0, True)
    null = checked_sample((DATA, replace(TRUTH, variables=[], coefficients=[], is_global=[])), "s").truth
    assert null.coefficients.shape == (0, 60)


@pytest.mark.parametrize(
    ("data", "truth", "message"),
    [
        ({}, {"measures": {"power": 1}}, "cannot be named 'power'"),
        ({}, {"measures": {"group1_fdp": 1}}, "cannot be named"),
        ({}, {"measures": {"n": 1}}, "cannot be named"),
        ({}, {"measures": {"kind": "hard"}}, "the measure kind must be a number"),
        ({}, {"is_global": [1]}, "is_global must be 2"),
        ({}, {"variables": np.arange(6) < 2}, "Truth.variables must be whole"),
        ({}, {"variables": [1, 1, 0, 0, 0, 0]}, "not a mask"),
        ({}, {"variables": [0, 6]}, "from 0 to 5"),
        ({}, {"coefficients": np.ones((60, 2))}, r"shape \(2, 60\)"),
        ({}, {"coefficients": np.full((2, 60), np.nan)}, "must be numbers"),
        ({"y": DATA.y[:, None]}, {}, "y must be a vector"),
        ({"family": "logistic"}, {}, "logistic family"),
        ({"groups": np.array([0, 1, 2, 4, 5, 5])}, {}, "lacks 3"),
        ({"factors": (Factor("z", DATA.factors[0].codes + 1, ("a", "b")),)}, {}, "codes of factor z"),
        ({"prespecified": (1,)}, {}, "prespecified"),
    ],
)
def test_what_would_give_wrong_tables_is_refused(data, truth, message):
    with pytest.raises(InputError, match=f"scenario s: .*{message}"):
        checked_sample((replace(DATA, **data), replace(TRUTH, **truth)), "s")


def test_data_without_their_truth_are_refused_and_a_doubtful_truth_warns():
    with pytest.raises(InputError, match=r"not \(Dataset\)"):
        checked_sample(DATA, "s")
    with pytest.warns(UserWarning, match="no effect on anyone"):
        checked_sample((DATA, replace(TRUTH, coefficients=np.zeros((2, 60)))), "s")
