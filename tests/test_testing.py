"""Each way of failing has its own message, and the helpers err no more often than they say."""

import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

from simstudy import InputError, load_study
from simstudy.performance.bounds import lower_bound, upper_bound
from simstudy.testing import assert_fdr, assert_no_worse, assert_power
from tests.study import toys
from tests.study.in_process import study_in_process

pytestmark = pytest.mark.usefixtures("no_figures")


def erring(data, alpha, rng, *, false: float = 0.0, missed: float = 0.0):
    """With these chances it finds one null variable alone, or only one of the two that act."""
    draw = rng.random()
    if draw < false:
        return [5]
    return [0] if draw > 1 - missed else [0, 1]


def crashing(data, alpha, rng):
    raise ZeroDivisionError("no luck")


def study(replicates, grid=None, out=None, seed=0, **options):
    return study_in_process(
        toys.shifts, {"mine": partial(erring, **options)}, {"n": 20} | (grid or {}), replicates, out=out, seed=seed
    )


def test_a_crash_an_excess_and_a_short_run_each_fail_and_the_advice_is_enough():
    with pytest.raises(AssertionError, match=r"(?s)20 of 20 fits failed.*ZeroDivisionError: no luck"):
        assert_fdr(study_in_process(toys.shifts, [crashing], {}, 20))
    with pytest.raises(AssertionError, match="The FDR exceeds its target in 1 of 1 cell"):
        assert_fdr(study(200, false=0.2))
    with pytest.raises(AssertionError, match="too few replicates") as failure:
        assert_fdr(study(20, false=0.1))
    advised = int(re.search(r"About (\d+) replicates", str(failure.value))[1])
    assert 400 < advised < 800
    assert_fdr(study(advised, false=0.1))


def test_a_choice_leaves_the_other_methods_out():
    both = study_in_process(toys.shifts, [erring, crashing], {}, 30)
    assert_fdr(both, method="erring")
    with pytest.raises(InputError, match="nothing stored has method=absent"):
        assert_fdr(both, method="absent")


def test_power():
    halved = study(200, {"amplitude": [1, 2]}, missed=0.5)
    assert_power(halved, 0.7)
    with pytest.raises(AssertionError, match="The power is below its target in 2 of 2 cells"):
        assert_power(halved, 0.85)
    with pytest.raises(AssertionError, match="too few replicates"):
        assert_power(halved, 0.75, tolerance=0.001)
    with pytest.raises(AssertionError, match="No chosen cell has any value of local_power"):
        assert_power(halved, 0.5, metric="local_power")


def test_a_baseline_is_compared_replicate_by_replicate():
    baseline = study(300, false=0.05, missed=0.5)
    assert_no_worse(study(3, false=0.05, missed=0.5), baseline)
    assert_no_worse(study(300, false=0.0, missed=0.2), baseline)
    # A loss of 0.03 in power, which two independent studies of this size could not show.
    with pytest.raises(AssertionError, match=r"(?s)worse than its baseline in 1 of 2 .*power"):
        assert_no_worse(study(300, false=0.05, missed=0.56), baseline)
    with pytest.raises(AssertionError, match=r"(?s)worse than its baseline.*fdp"):
        assert_no_worse(study(300, false=0.1, missed=0.3), baseline)
    with pytest.raises(AssertionError, match="too few replicates"):
        assert_no_worse(study(5, false=0.05, missed=1.0), baseline)
    for other in (study(20, {"n": 30}), study(20, seed=1)):
        with pytest.raises(AssertionError, match="no replicate in common"):
            assert_no_worse(other, baseline)


def test_the_command(cli, tmp_path):
    study(100, out=tmp_path / "good", false=0.02)
    study(100, out=tmp_path / "weak", false=0.02, missed=0.5)
    assert cli("check", tmp_path / "good", "method=mine", "--power", 0.9)[0] == 0
    status, out, _ = cli("check", tmp_path / "weak", "--baseline", tmp_path / "good")
    assert (status, "Passed. The FDR" in out, "Failed. The study is worse" in out) == (1, True, True)
    assert [cli("check", tmp_path / "good", *words)[0] for words in (["m=1"], ["--tolerance", 0])] == [2, 2]
    next(tmp_path.glob("good/store/results/*")).unlink()
    status, out, _ = cli("check", tmp_path / "good")
    assert (status, "unfinished" in out) == (1, True)


def test_a_verdict_that_is_only_imprecise_is_marked(cli, tmp_path):
    study(12, {"alpha": [0.1, 0.95]}, out=tmp_path, false=0.15)
    assert load_study(tmp_path).fdr_control[["verdict", "imprecise"]].values.tolist() == [
        ["consistent", True],
        ["below", False],
    ]
    assert "consistent (imprecise)" in cli("report", tmp_path)[1]


@pytest.mark.parametrize("count", [10, 30, 200])
def test_the_bounds_on_a_share_of_zeros_and_ones_are_clopper_and_pearsons(count):
    ones = np.arange(count + 1)
    mean = ones / count
    given = mean, np.sqrt(mean * (1 - mean) / (count - 1)), np.full(len(ones), count), 0.025
    exact = np.array([stats.binomtest(int(k), count).proportion_ci() for k in ones])
    np.testing.assert_allclose(np.column_stack([lower_bound(*given), upper_bound(*given)]), exact, atol=1e-9)


def test_the_bounds_on_a_smooth_share_are_near_students_and_cover(rng):
    values = rng.binomial(40, 0.1, (4000, 100)) / 40
    given = values.mean(axis=1), stats.sem(values, axis=1), np.full(4000, 100), 0.025
    assert 0.015 < np.mean(upper_bound(*given) < 0.1) < 0.033
    assert 0.015 < np.mean(lower_bound(*given) > 0.1) < 0.033
