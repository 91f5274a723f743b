import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, Method, Partition, Result
from simstudy.methods import joint_scores, no_splits, run
from simstudy.scenarios import synthetic

DATA = synthetic(np.random.default_rng(0), n=60, variables=4, binary_covariates=2)[0]


def found(returned):
    result = run(lambda data, alpha, rng: returned, DATA, 0.1, None)
    pairs = zip(result.partition.variables.tolist(), map(DATA.describe, result.partition.subgroups), strict=True)
    return [pair for pair, rejected in zip(pairs, result.rejected, strict=True) if rejected]


MASK = np.array([False, True, False, True])


@pytest.mark.parametrize(
    "returned",
    [
        [1, 3],
        {3, 1},
        np.array([1.0, 3.0]),
        MASK,
        list(MASK),
        pd.Series(MASK),
        np.where(MASK),
        range(1, 4, 2),
        [(1, ()), (3, "all")],
        Result(no_splits(DATA, None), None, None, MASK * 1),
        Result(no_splits(DATA, None), [0, 1, 0, 1], [1, 0, 1, 0], list(MASK * 1.0)),
    ],
)
def test_every_form_of_a_selection_means_the_same(returned):
    assert found(returned) == [(1, "all"), (3, "all")]


def test_subgroups_are_indices_or_words_and_a_selection_may_be_empty():
    assert found([(0, [[0, 1], [1, 0]]), (2, "Z_2=0 & Z_1=1")]) == [(0, "Z_1=1 & Z_2=0"), (2, "Z_1=1 & Z_2=0")]
    assert found([]) == found(np.where(MASK & False)) == []


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "not NoneType"),
        (MASK * 1, "must be boolean"),
        (MASK[:3], "must be 4 values"),
        ([4], "from 0 to 3"),
        ([-1], "from 0 to 3"),
        ([0.02, 0.7], "whole numbers"),
        (["X_1"], "whole numbers"),
        ([1, (2, ())], "whole numbers"),
        ([(1, (0, 1))], "a subgroup must be"),
        ([(1, ((0, 2),))], "do not have"),
        ([(1, "Z_1=2")], "unknown condition"),
        (Result(no_splits(DATA, None), None, None, [1, 3]), "Result.rejected must be 4"),
        (Result(no_splits(DATA, None), None, None, [0, 1, 2, 3]), "Result.rejected must be 4"),
        (Result(no_splits(DATA, None), None, [0.1], MASK), "q_values must be 4"),
    ],
)
def test_anything_else_is_refused(returned, message):
    with pytest.raises(InputError, match=message):
        found(returned)


def test_a_learner_whose_subgroups_overlap_is_named(rng):
    partition = Partition(np.array([0, 0]), (((0, 1),), ((1, 1),)))
    with pytest.warns(UserWarning, match="overlap"):
        run(Method(lambda cloaked, rng: partition, joint_scores), DATA, 0.1, rng)
