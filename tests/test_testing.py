"""Each way of failing has its own message, and the helpers err no more often than they say."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import InputError, load_study
from simstudy.performance.bounds import is_shown_above, is_shown_below, lower_bound, upper_bound
from simstudy.performance.inference import verdicts
from simstudy.study import configs
from simstudy.testing import assert_fdr, assert_metric, assert_no_worse, assert_power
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


def silent(data, alpha, rng):
    return []


def at_times(data, result, truth):
    return 1.0 if result.rejected.sum() == 2 else np.nan


def twice(data, result, truth):
    return 2.0 * result.rejected.sum()


def study(replicates, grid=None, out=None, seed=0, **options):
    return study_in_process(
        toys.shifts, {"mine": partial(erring, **options)}, {"n": 20} | (grid or {}), replicates, out=out, seed=seed
    )


def test_a_crash_an_excess_and_a_short_run_each_fail_and_the_advice_is_enough():
    with pytest.raises(AssertionError, match=r"(?s)20 of 20 fits failed.*ZeroDivisionError: no luck"):
        assert_fdr(study_in_process(toys.shifts, [crashing], {}, 20))
    with pytest.raises(AssertionError, match="The FDR exceeds its target in 1 of 1 cell"):
        assert_fdr(study(400, false=0.2))
    with pytest.raises(AssertionError, match="too few replicates") as failure:
        assert_fdr(study(20, false=0.1))
    advised = int(re.search(r"About ([\d,]+) replicates", str(failure.value))[1].replace(",", ""))
    assert 600 < advised < 1500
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
    assert_no_worse(study(100, false=0.05, missed=0.5), baseline)
    with pytest.raises(AssertionError, match="too few replicates"):  # three equal ones may hide a rare failure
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


def test_the_printed_verdict_is_that_of_the_test(cli, tmp_path):
    study(12, {"alpha": [0.1, 0.95]}, out=tmp_path, false=0.15)
    assert load_study(tmp_path).fdr_control[["verdict", "imprecise"]].values.tolist() == [
        ["too few", True],
        ["below", False],
    ]
    assert "too few" in cli("report", tmp_path)[1]
    assert [cli("check", tmp_path, f"alpha={alpha}")[0] for alpha in (0.1, 0.95)] == [1, 0]


def test_any_metric_is_judged():
    metrics = {"twice": configs.to_config(twice)}
    halved = study_in_process(toys.shifts, {"mine": partial(erring, missed=0.5)}, {"n": 20}, 300, metrics=metrics)
    assert_metric(halved, "power", at_least=0.7, at_most=0.8)
    assert_metric(halved, "twice", at_least=2.5, between=(0, 12))
    with pytest.raises(AssertionError, match="The mean of twice exceeds its target"):
        assert_metric(halved, "twice", at_most=2.5, between=(2, 4))
    with pytest.warns(UserWarning, match="no known range"):
        assert_metric(halved, "twice", at_most=4)
    with pytest.raises(InputError, match="not between"):
        assert_metric(halved, "twice", at_most=1, between=(0, 3))
    with pytest.raises(InputError, match="powr"):
        assert_metric(halved, "powr", at_most=1)
    with pytest.raises(InputError, match="at_least"):
        assert_metric(halved, "power")


def test_a_count_is_no_share_and_a_partly_undefined_metric_is_named():
    metrics = {"at_times": configs.to_config(at_times)}
    nothing = study_in_process(toys.shifts, [silent], {"n": 20}, 3)
    with pytest.warns(UserWarning, match="no known range"), pytest.raises(AssertionError, match="too few"):
        assert_metric(nothing, "discoveries", at_most=1)
    halved = study_in_process(toys.shifts, {"mine": partial(erring, missed=0.5)}, {"n": 20}, 100, metrics=metrics)
    with pytest.warns(UserWarning, match=r"undefined in \d+ of 100 fits"):
        assert_metric(halved, "at_times", at_least=0.8)


def test_no_tolerance_passes_a_method_that_finds_nothing():
    with pytest.raises(AssertionError):
        assert_power(study_in_process(toys.shifts, [silent], {"n": 20}, 3), 0.05)


def test_a_variant_that_pools_its_subgroups_is_judged_beside_one_that_does_not():
    summary = pd.DataFrame({"pooled": [0, 0, 1], "alpha": 0.1, "method": "m", "metric": ["fdp", "group1_fdp", "fdp"]})
    judged = verdicts(summary, lambda rows: [np.ones(20)] * len(rows))
    assert judged[["pooled", "metric"]].values.tolist() == [[0, "group1_fdp"], [1, "fdp"]]


LAWS = {
    "steady": lambda rng, shape: rng.binomial(40, 0.15, shape) / 40,
    "all or nothing": lambda rng, shape: (rng.random(shape) < 0.15) * 1.0,
    "rare failure": lambda rng, shape: np.where(rng.random(shape) < 0.1, 1, 0.05 / 0.9),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("count", [10, 25, 200])
def test_a_bound_is_wrong_no_more_often_than_its_risk(rng, law, count):
    studies = LAWS[law](rng, (1000, count))
    for is_shown in (is_shown_below, is_shown_above):
        errors = sum(is_shown(values, 0.15, 0.025) for values in studies)
        assert stats.binomtest(errors, len(studies), 0.025, "greater").pvalue > 0.001


def test_students_bound_fails_that_test(rng):
    studies = LAWS["rare failure"](rng, (1000, 25))
    errors = (studies.mean(axis=1) + stats.t.ppf(0.975, 24) * stats.sem(studies, axis=1) < 0.15).sum()
    assert stats.binomtest(int(errors), len(studies), 0.025, "greater").pvalue < 0.001


def test_the_bounds_are_where_the_test_turns_and_are_under_twice_as_wide_as_students(rng):
    values = LAWS["all or nothing"](rng, 400)
    lower, upper = lower_bound(values, 0.025), upper_bound(values, 0.025)
    assert [is_shown_below(values, upper + step, 0.025) for step in (-1e-4, 1e-4)] == [False, True]
    assert [is_shown_above(values, lower + step, 0.025) for step in (-1e-4, 1e-4)] == [True, False]
    assert 1 < (upper - lower) / (2 * 1.96 * stats.sem(values)) < 2
