"""Swapping a variable with its knockoff inside a subgroup flips that W and changes no other."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng

from simstudy import Cloaked, Partition, methods
from simstudy.methods.knockoff.equivariance import swap
from tests.methods.samples import mixed_sample

SCORERS = [
    methods.local_scores,
    methods.batch_scores,
    partial(methods.batch_scores, others="all"),
    methods.joint_scores,
    partial(methods.bayes_scores, sweeps=20),
    partial(methods.local_scores, subgroup_priors=True),
]


def flipped_and_rescored(scorer, seed, splits, **options):
    rng = default_rng(seed)
    data = mixed_sample(rng, **options)
    cloaked, partition = methods.cloak(data, rng), Partition.from_splits(splits, data.factors)
    flips = rng.random(len(partition)) < 0.5
    before = scorer(data, cloaked, partition, default_rng(seed))
    after = scorer(swap(data, partition, np.flatnonzero(flips)), cloaked, partition, default_rng(seed))
    return np.where(flips, -before, before), after


@pytest.mark.parametrize("scorer", SCORERS)
@given(
    seed=st.integers(0, 10**6),
    splits=st.dictionaries(st.integers(0, 5), st.sets(st.integers(0, 2), max_size=2), min_size=1),
    family=st.sampled_from(["gaussian", "logistic"]),
    wide=st.booleans(),
    dtype=st.sampled_from([np.int8, np.float64]),
)
def test_every_scorer_is_swap_equivariant_to_the_last_bit(scorer, seed, splits, family, wide, dtype):
    np.testing.assert_array_equal(*flipped_and_rescored(scorer, seed, splits, family=family, wide=wide, dtype=dtype))


def test_a_scorer_that_unmasks_the_other_variables_is_caught():
    def leaky(data, cloaked, partition, rng):
        return methods.local_scores(
            data, Cloaked(first=data.x, second=data.knockoffs, **data.context()), partition, rng
        )

    methods.check_equivariance(methods.local_scores)
    with pytest.raises(AssertionError, match="not swap-equivariant"):
        methods.check_equivariance(leaky)
    with pytest.raises(AssertionError, match="every W was 0"):
        methods.check_equivariance(lambda data, cloaked, partition, rng: np.zeros(len(partition)))


@pytest.mark.parametrize("learner", [methods.sum_lasso, methods.bayes_splits])
@pytest.mark.parametrize("wide", [False, True])
def test_a_learner_on_the_sum_is_blind_to_every_swap(learner, wide):
    data = mixed_sample(default_rng(1), wide=wide)
    first, second = (learner(methods.cloak(data, default_rng(seed)), default_rng(0)) for seed in (1, 2))
    assert first.subgroups == second.subgroups
    assert any(first.subgroups)
