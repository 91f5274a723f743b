"""What a method may do while it fits, in `analyze` and in `gwas`."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import analyze_arrays, gwas
from simstudy._utils.threads import each
from simstudy.methods import fixed_lkf, joint_scores
from tests.io.cohorts import cohort


def table_call():
    rng = np.random.default_rng(0)
    x, knockoffs = np.asfortranarray(rng.normal(size=(2, 120, 5)))
    z, y = rng.integers(2, size=(120, 1)), x[:, 0] + rng.normal(size=120)
    return (x, knockoffs, y, z), lambda **options: analyze_arrays(x, y, z, knockoffs=knockoffs, **options)


def genome_call():
    x, snps, _, traits = cohort(120)
    x, knockoffs, snps = np.asfortranarray(x), np.asfortranarray(x[::-1]), snps.assign(group=np.arange(120) // 10)
    arrays = x, knockoffs, traits["y"].to_numpy()
    return arrays, lambda **options: gwas(x, snps, traits, "y", "sex", knockoffs=knockoffs, **options)


each_call = pytest.mark.parametrize("make", [table_call, genome_call])


@each_call
def test_a_method_that_writes_into_its_data_changes_neither_the_effects_nor_the_users_arrays(make):
    def spoiling(data, cloaked, partition, rng):
        statistics = joint_scores(data, cloaked, partition, rng)
        for array in (data.x, data.knockoffs, data.y, data.z, data.groups, data.factors[0].codes):
            np.asarray(array)[...] = 0
        return statistics

    arrays, call = make()
    before = [array.copy() for array in arrays]
    expected, found = (call(method=replace(fixed_lkf(), score=score)) for score in (joint_scores, spoiling))
    pd.testing.assert_frame_equal(found.hypotheses, expected.hypotheses)
    np.testing.assert_array_equal(found.outcome.y, expected.outcome.y)
    assert all(map(np.array_equal, arrays, before))


def warning_scores(data, cloaked, partition, rng):
    each(lambda _: warnings.warn("It did not\n converge.", RuntimeWarning, stacklevel=1), range(3))
    warnings.warn("An odd column", stacklevel=1)
    return np.ones(len(partition))


@each_call
def test_warnings_become_counted_notes(make, recwarn):
    notes = make()[1](method=replace(fixed_lkf(), score=warning_scores), workers=2).notes
    assert notes[-2:] == [
        "Warning: An odd column (Your method, 1 time).",
        "Warning: It did not converge (Your method, 3 times).",
    ]
    assert not recwarn


def test_a_cached_fit_keeps_its_warnings(tmp_path, monkeypatch):
    call = genome_call()[1]
    with monkeypatch.context() as patch:
        patch.setattr("simstudy.methods.knockoff.named.joint_scores", warning_scores)
        first = call(method="fixed_lkf", compare="global_kf", cache=tmp_path)
    assert first.notes[-1] == "Warning: It did not converge (global_kf, 3 times)."
    assert call(method="fixed_lkf", compare="global_kf", cache=tmp_path).notes == first.notes
