import itertools

import numpy as np
import pytest

from simstudy import Partition
from simstudy.methods import partial_conjunction
from simstudy.methods.knockoff.conjunction import conjunction_p_value

UNIFORMS = (np.arange(200) + 0.5) / 200


def worst_excess(p_value, length, required, non_null):
    """The largest P(p ≤ t) − t over every pattern of zeros and of non-null signs, with the null signs enumerated."""
    worst = -1
    for fixed, sizes in itertools.product(
        itertools.product([-1, 0, 1], repeat=non_null), np.ndindex((2,) * (length - non_null))
    ):
        signs = itertools.product([-1, 1], repeat=length - non_null)
        p = np.sort(
            np.ravel([p_value(np.array([*fixed, *np.multiply(own, sizes)]), required, UNIFORMS) for own in signs])
        )
        worst = max(worst, (np.arange(1, len(p) + 1) / len(p) - p).max())
    return worst


@pytest.mark.parametrize(("length", "required"), [(1, 1), (2, 1), (2, 2), (4, 1), (4, 2), (4, 3), (4, 4)])
def test_p_values_are_valid_under_every_null(length, required):
    for non_null in range(required):
        assert worst_excess(conjunction_p_value, length, required, non_null) <= 1 / len(UNIFORMS)


def test_the_check_fails_when_the_null_is_false():
    assert worst_excess(conjunction_p_value, 4, 3, non_null=3) > 0.2


def test_variables_are_ordered_by_the_geometric_mean_and_an_unsplit_one_can_be_found(rng):
    cells = tuple(((0, level),) for level in range(4))
    partition = Partition(np.array([0] * 4 + [1] + [2] * 4 + [3] * 4), (*cells, (), *cells, *cells))
    w = np.array([1, 2, 4, 0.5, 3, 9, 9, 0, 0, 8, -1, -1, 1.0])
    result = partial_conjunction(partition, w, 0.5, rng, offset=0)
    np.testing.assert_allclose(result.statistics, [2, 3, 0, -2])
    assert list(result.conjunction.required) == [3, 1, 3, 3]
    assert list(result.rejected) == [True, True, False, False]


def test_the_accumulation_test_stops_where_large_p_values_begin(rng):
    w = np.concatenate([np.arange(100, 90, -1), -np.arange(20, 0, -1), [0]]) * 1.0
    rejected = partial_conjunction(Partition(np.arange(31), ((),) * 31), w, 0.05, rng, test="accumulation").rejected
    assert rejected[:10].all()
    assert not rejected[14:].any()
