from dataclasses import replace

import numpy as np
import pytest
from numpy.random import default_rng

from simstudy import Cloaked, InputError, Method, Partition, Revealed, methods
from simstudy._utils.threads import use_threads
from simstudy.methods.catalogue import METHODS
from simstudy.methods.regression.method import Regression
from tests.methods.samples import mixed_sample


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
@pytest.mark.parametrize("wide", [False, True])
def test_every_method_puts_the_strong_group_ahead_of_the_nulls(rng, name, family, wide):
    data = mixed_sample(rng, 1500, family, wide)
    result = methods.run(METHODS[name](), data, 0.2, rng)
    variables = result.partition.variables
    assert result.statistics[variables == 1].max() > np.abs(result.statistics[np.isin(variables, [2, 3])]).max(
        initial=0
    )
    if not isinstance(METHODS[name](), Regression):  # which reads no knockoff
        assert not result.statistics[variables == 4].any()  # it equals its knockoff


@pytest.mark.parametrize("learner", [methods.interaction_lasso, methods.sum_lasso])
@pytest.mark.parametrize("wide", [False, True])
def test_learners_find_the_true_modifier(rng, learner, wide):
    data = mixed_sample(rng, 3000, wide=wide)
    partition = learner(methods.cloak(data, rng), rng, max_splits=1)
    assert [data.describe(partition.subgroups[h]) for h in np.flatnonzero(partition.variables == 0)] == ["a=0", "a=1"]


@pytest.mark.parametrize("scorer", [methods.local_scores, methods.batch_scores, methods.joint_scores])
def test_a_tiny_or_one_class_subgroup_gets_zero(rng, scorer):
    data = mixed_sample(rng, 200, "logistic")
    data = replace(data, y=np.where(data.z[:, 1] == 2, 1.0, data.y))
    partition = Partition.from_splits({0: [2], 1: [1]}, data.factors)
    statistics = scorer(data, methods.cloak(data, rng), partition, rng)
    assert [data.describe(partition.subgroups[h]) for h in np.flatnonzero(statistics == 0)] == ["rare=1", "b=2"]


@pytest.mark.parametrize("scorer", [methods.local_scores, methods.batch_scores, methods.joint_scores])
def test_a_subgroup_with_no_rows_gets_zero(rng, scorer):
    data = mixed_sample(rng, 200)
    partition = Partition.from_splits({1: [2]}, data.factors)
    half = data.take(np.flatnonzero(data.z[:, 2] == 0))  # as after a split of the rows
    common, absent = scorer(half, methods.cloak(half, rng), partition, rng)
    assert common > 0 == absent


@pytest.mark.filterwarnings("ignore:a regression has no more rows")
@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_every_method_takes_samples_so_small_that_subgroups_are_nearly_empty(rng, name, family):
    for n in (8, 25, 45, 70):
        result = methods.run(METHODS[name](), mixed_sample(rng, n, family), 0.2, rng)
        assert np.isfinite(result.statistics).all()


def test_joint_alkf_without_splits_is_global_kf(rng):
    data = mixed_sample(rng)
    joint, plain = methods.joint_alkf(max_splits=0), methods.global_kf()
    cloaked = methods.cloak(data, rng)
    scores = [method.score(data, cloaked, method.learn(cloaked, rng), default_rng(1)) for method in (joint, plain)]
    np.testing.assert_array_equal(*scores)


def test_each_learner_sees_what_its_method_allows_and_halves_do_not_overlap(rng):
    data, seen = mixed_sample(rng), {}
    for sees in ("cloaked", "half", "all"):

        def learn(sample, rng, sees=sees):
            seen[sees] = sample
            return methods.no_splits(sample, rng)

        def score(sample, cloaked, partition, rng, sees=sees):
            seen[sees, "scorer"] = sample
            return np.zeros(len(partition))

        methods.run(Method(learn, score, sees=sees), data, 0.1, rng)
    assert [type(seen[sees]) for sees in ("cloaked", "half", "all")] == [Cloaked, Revealed, Revealed]
    assert sorted([*seen["half"].y, *seen["half", "scorer"].y]) == sorted(data.y)


def test_threads_change_no_statistic(rng):
    data, found = mixed_sample(rng, 400), []
    for workers in (1, 3):
        with use_threads(workers):
            found.append(methods.run(methods.alkf(), data, 0.1, default_rng(0)).statistics)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("options", [{"max_splits": -1}, {"main_penalty": 0}, {"offset": 2}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        methods.alkf(**options)


def test_a_scorer_of_the_wrong_length_is_refused(rng):
    with pytest.raises(ValueError, match="each of the 6 hypotheses"):
        methods.run(Method(methods.no_splits, lambda *_: np.zeros(2)), mixed_sample(rng), 0.1, rng)


@pytest.mark.parametrize("wide", [False, True])
def test_naive_lkf_cloaks_nothing(rng, wide):
    data = replace(mixed_sample(rng), wide=wide)
    whole = Partition.from_splits({j: [0] * (j % 2) for j in range(data.n_variables)}, data.factors)
    cloaks = [methods.cloak(data, default_rng(seed)) for seed in (1, 2)]
    for named, alike in [(methods.naive_lkf, True), (methods.alkf, False)]:
        assert np.array_equal(*(named().score(data, own, whole, default_rng(0)) for own in cloaks)) == alike


def test_bytes_too_large_to_add_give_the_result_of_floats(rng):
    small = mixed_sample(rng, 400, dtype=np.int8)
    assert small.x.dtype == np.int8
    large = [
        replace(small, x=(50 * small.x).astype(kind), knockoffs=(50 * small.knockoffs).astype(kind))
        for kind in (np.int8, np.float64)
    ]
    results = [methods.run(methods.coin_alkf(), own, 0.2, default_rng(0)) for own in large]
    np.testing.assert_array_equal(*(own.statistics for own in results))


@pytest.mark.parametrize("name", ["alkf", "uw_alkf", "split_lkf", "naive_lkf"])
def test_others_says_whether_a_batch_holds_the_variables_that_are_not_tested(rng, monkeypatch, name):
    widths = []

    def fit_blocks(data, parts, rng, **options):
        widths.append([part.shape[1] for part in parts])
        return [np.zeros(width) for width in widths[-1]]

    monkeypatch.setattr("simstudy.methods.knockoff.local_models.fit_blocks", fit_blocks)
    data = mixed_sample(rng, wide=True)
    partition = Partition(np.array([0, 1]), ((), ((0, 1),)))
    for others in ("screened", "all"):
        METHODS[name](others=others).score(data, methods.cloak(data, rng), partition, rng)
    assert widths == [[1, 1, 2, 2], [2, 2, 1, 1], [1, 1, 8, 8], [2, 2, 7, 7]]


@pytest.mark.parametrize("name", ["alkf", "joint_alkf", "global_kf", "split_lkf", "coin_alkf"])
def test_a_missing_outcome_is_refused_and_not_taken_for_no_signal(name):
    data = mixed_sample(default_rng(0))
    data.y[3] = np.nan
    with pytest.raises(InputError, match="the outcome has a missing"):
        methods.run(name, data, 0.1, default_rng(0))
