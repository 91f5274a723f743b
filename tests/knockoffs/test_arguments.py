import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

from simstudy import Dataset, InputError, knockoffs
from simstudy.knockoffs import DiscreteLaw, design_knockoffs, diagnose, gaussian_knockoffs

X = default_rng(0).integers(2, size=(60, 3))
LAW = DiscreteLaw(np.unique(X, axis=0), np.full(8, 1 / 8))
SAMPLERS = {
    "gaussian": gaussian_knockoffs,
    "known": lambda x, rng: gaussian_knockoffs(x, rng, covariance=np.eye(3)),
    "design": design_knockoffs,
    "optimal": lambda x, rng: knockoffs.optimal_knockoffs(x, LAW, rng),
    "metropolized": lambda x, rng: knockoffs.metropolized_knockoffs(x, LAW, rng),
}


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, np.ndarray.tolist])
def test_a_sampler_takes_any_table_and_its_draw_goes_into_a_dataset(name, form):
    drawn = SAMPLERS[name](form(X), default_rng(1))
    data = Dataset(x=X, knockoffs=drawn, y=np.arange(60.0), z=np.empty((60, 0)), factors=(), groups=np.arange(3))
    assert type(data.knockoffs) is np.ndarray
    np.testing.assert_allclose(data.knockoffs, SAMPLERS[name](X, default_rng(1)), atol=1e-9)
    assert len(diagnose(form(X), drawn, list("abc")).table) == 3


def test_a_gaussian_draw_acts_as_its_knockoffs_and_keeps_its_fields(rng):
    draw = pickle.loads(pickle.dumps(gaussian_knockoffs(X, rng)))
    for use in (
        lambda k: np.hstack([X, k]),
        lambda k: X - k,
        lambda k: k.T @ X,
        lambda k: 2 * k,
        lambda k: k[:, 1],
        len,
    ):
        np.testing.assert_array_equal(use(draw), use(draw.knockoffs))
    assert (draw.shrinkage, draw.collinear.any()) == (0, False)


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_seed_or_a_vector_is_refused_in_words(rng, name):
    with pytest.raises(InputError, match="default_rng"):
        SAMPLERS[name](X, 0)
    with pytest.raises(InputError, match="must be a matrix"):
        SAMPLERS[name](X[:, 0], rng)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"x": X * np.nan}, "missing"),
        ({"x": [["a"]]}, "numbers"),
        ({"z": X[:5]}, "z has 5"),
        ({"groups": [0]}, "3 labels"),
    ],
)
def test_gaussian_knockoffs_names_what_it_cannot_take(rng, given, cause):
    with pytest.raises(InputError, match=cause):
        gaussian_knockoffs(**{"x": X, "rng": rng} | given)
