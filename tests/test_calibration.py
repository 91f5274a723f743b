"""The calibration test keeps its error rate on valid statistics, and refutes planted faults."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, stdtr
from scipy.stats import binom, false_discovery_control

from simstudy import KnockoffStatistics, Partition, PValues, Result, Truth, load_study, methods, run_study, scenarios
from simstudy.performance.calibration import (
    DEPTHS,
    P_VALUES,
    SIGNS,
    THRESHOLDS,
    Counts,
    evidence,
    null_counts,
    p_value_counts,
    p_value_log_factors,
    sign_counts,
    sign_log_factors,
)
from simstudy.report.calibration import calibration_sentences
from simstudy.study.results.calibration import log_e_values
from simstudy.testing import assert_calibrated

STUDIES = 300
MOST_ALARMS = binom.ppf(0.999, STUDIES, 0.01)


def samples(rng, n=5, tests=40, amplitude=2.0):
    """Rows of normal noise, with a mean in the first four columns."""
    means = amplitude * (np.arange(tests) < 4)
    return means + rng.standard_normal((n, tests)), Truth.from_coefficients(means)


def t_statistics(x):
    return x.mean(axis=0) / x.std(axis=0, ddof=1) * len(x) ** 0.5


def t_tests(x, alpha, rng):
    return PValues(2 * stdtr(len(x) - 1, -np.abs(t_statistics(x))))


def z_tests(x, alpha, rng):
    return PValues(2 * ndtr(-np.abs(t_statistics(x))))


def rounded(x, alpha, rng, toward_x=False):
    """The larger of two rounded scores, with the sign of their difference."""
    real, knockoff = np.abs(x[0]).round(), np.abs(rng.standard_normal(x.shape[1])).round()
    signs = np.where(real == knockoff, int(toward_x), np.sign(real - knockoff))
    return KnockoffStatistics(np.maximum(real, knockoff) * signs)


def ties_toward_x(x, alpha, rng):
    return rounded(x, alpha, rng, toward_x=True)


def either(x, alpha, rng):
    return (t_tests if rng.random() < 0.5 else rounded)(x, alpha, rng)


def first(x, alpha, rng):
    return [0]


def zeros(x, alpha, rng):
    return KnockoffStatistics(np.zeros(x.shape[1]))


METHODS = [t_tests, z_tests, rounded, ties_toward_x, either, first, zeros]


def small_study(chosen, grid=None, replicates=30, **options):
    return run_study(samples, chosen, grid, replicates=replicates, workers=1, progress=False, **options)


@pytest.fixture(scope="module")
def study():
    return small_study(METHODS, {"n": [4, 6]})


def of_signs(counts):
    return Counts(np.arange(len(counts)), counts, np.empty(0, int), np.empty((0, 1 + len(THRESHOLDS)), int))


def of_p_values(p):
    counts = np.column_stack([np.full(len(p), p.shape[1]), (p[:, :, None] <= THRESHOLDS).sum(axis=1)])
    return Counts(np.empty(0, int), np.empty((0, 2 * len(DEPTHS)), int), np.arange(len(p)), counts)


def fair_signs(rng, replicates=100):
    sizes = np.array([1, 2, 7, 20, 10])
    positives = rng.binomial(sizes, 0.5, (replicates, len(sizes))).cumsum(axis=1)
    return of_signs(np.hstack([positives, sizes.cumsum() - positives]))


def uniform_p_values(rng, correlation, replicates=100):
    shared, separate = rng.standard_normal((replicates, 1)), rng.standard_normal((replicates, 20))
    return of_p_values(ndtr(correlation**0.5 * shared + (1 - correlation) ** 0.5 * separate))


def test_signs_are_counted_from_the_largest_without_zeros_and_whatever_the_order_of_ties():
    statistics = np.array([0, 9, -8, 7, -7, 7, 0, np.nan, 1.0])
    for ordered in (statistics, statistics[::-1], np.sort(statistics)):
        assert sign_counts(ordered) == [SIGNS, 1, 3, 4, 4, 4, 0, 2, 2, 2, 2]
    assert sign_counts(np.zeros(3)) == [SIGNS] + [0] * 10


def test_every_bet_on_fair_signs_is_fair():
    sizes = np.array([5, 4, 4, 4, 2, 1.0])
    counts = [sign_counts(sizes * signs)[1:] for signs in itertools.product([-1, 1], repeat=len(sizes))]
    np.testing.assert_allclose(np.exp(sign_log_factors(np.array(counts))).mean(axis=0), 1)


def test_every_bet_on_copies_of_one_uniform_p_value_is_fair():
    counts = [p_value_counts(np.full(3, step / 1000))[1:] for step in range(1, 1001)]
    np.testing.assert_allclose(np.exp(p_value_log_factors(np.array(counts))).mean(axis=0), 1)


@pytest.mark.parametrize(
    "groups",
    [
        lambda rng: [[fair_signs(rng)]],
        lambda rng: [[fair_signs(rng, 30)] for _ in range(5)],
        lambda rng: [[uniform_p_values(rng, 0)]],
        lambda rng: [[uniform_p_values(rng, 0.9)]],
        lambda rng: [[uniform_p_values(rng, 1)]],
    ],
    ids=["signs", "five cells", "independent", "dependent", "identical"],
)
def test_valid_statistics_are_refuted_at_most_once_in_a_hundred(groups):
    rng = np.random.default_rng(0)
    assert sum(evidence(groups(rng)).refuted for _ in range(STUDIES)) <= MOST_ALARMS


def test_cells_that_share_their_data_add_no_evidence_and_independent_ones_do():
    def evidence_of(**options):
        stored = small_study([z_tests], {"amplitude": [1.0, 2.0, 3.0]}, 10, **options)._stored
        setups = list(stored.history.setups)
        return log_e_values(stored, setups[:1]), log_e_values(stored, setups)

    one, three = evidence_of(paired=["amplitude"])
    assert (three.last, three.count) == (pytest.approx(one.last), one.count)
    one, three = evidence_of()
    assert three.last > 2 * one.last > 0
    assert three.count == 3 * one.count


def test_the_first_replicates_of_a_study_give_the_evidence_of_a_shorter_one():
    long, short = (small_study([ties_toward_x], replicates=count)._stored for count in (12, 5))
    setups = long.history.setups
    assert log_e_values(long, setups, dict.fromkeys(setups, 5)) == log_e_values(short, setups)


def test_a_search_is_judged_by_each_variables_least_weighted_null_p_value():
    """Variable 0 is global, 1 is reported only where it acts, 2 also where it does not, and 3 is null."""
    truth = Truth.from_coefficients([[1, 1], [1, 0], [1, 0], [0, 0]])
    partition = Partition(np.array([0, 1, 2, 2, 3, 3]), ((),) * 6)
    p = np.array([1e-9, 1e-9, 1e-9, 0.002, 0.0004, 0.02])
    weights = np.array([0.5, 0.01, 0.01, 0.01, 0.01, 0.1])
    result = Result(partition, p, p, p < 0, p_values=p, calibration="p_values", search_weights=weights)
    assert null_counts(result, truth, np.array([1, 1, 1, 0, 0, 0])) == [P_VALUES, 3, 0, 0, 0, 1, 1, 2, 2]


def test_our_methods_declare_what_they_promise():
    rng = np.random.default_rng(0)
    data, _ = scenarios.synthetic(rng, n=100, variables=4, binary_covariates=2)
    expected = {"global_kf": "signs", "coin_alkf": "p_values", "scan": "p_values", "robust_joint_alkf": None}
    results = {name: methods.run(getattr(methods, name)(), data, 0.1, rng) for name in expected}
    assert {name: result.calibration for name, result in results.items()} == expected
    assert [name for name, result in results.items() if result.search_weights is not None] == ["scan"]


@pytest.mark.parametrize("method", ["t_tests", "rounded", "either"])
def test_a_valid_method_passes(study, method):
    assert_calibrated(study, method=method)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("z_tests", "null p-values are too small(?s:.*)FDR is not guaranteed.*separate question"),
        ("ties_toward_x", "null W are positive too often"),
        ("first", "no calibration to test for first"),
        ("zeros", "too few null statistics"),
    ],
)
def test_any_other_fails_with_its_cause(study, method, message):
    with pytest.raises(AssertionError, match=message):
        assert_calibrated(study, method=method)


@pytest.mark.parametrize(("tests", "replicates"), [(6, 30), (400, 3)])
def test_a_handful_of_nulls_or_of_replicates_does_not_pass(tests, replicates):
    with pytest.raises(AssertionError, match="too few null statistics"):
        assert_calibrated(small_study([t_tests], {"tests": tests}, replicates))


def test_a_fault_in_one_cell_refutes_the_method_and_shows_in_that_cell():
    table = small_study([z_tests], {"n": [4, 300, 400]}).calibration
    assert table["verdict"].tolist() == ["refuted"] * 3
    assert (table["e_value"] >= 100).tolist() == [True, False, False]


def test_the_curves_show_the_worst_cell_of_a_refuted_method_whose_cells_cancel():
    def scaled(rng, spread=1.0, n=1):
        return spread * rng.standard_normal((n, 40)), Truth.from_coefficients(np.zeros(40))

    def unit_variance(x, alpha, rng):
        return PValues(2 * ndtr(-np.abs(x[0])))

    def cautious(x, alpha, rng):
        return unit_variance(x / 2, alpha, rng)

    grid = {"spread": [0.5, 1.3, 0.6], "n": 2}
    study = run_study(scaled, [unit_variance, cautious], grid, replicates=60, workers=1, progress=False)
    shares = study._tables.calibration_tests.curves.query("at == 0.05").set_index("name")["share"]
    worst = "unit_variance: worst cell\nspread = 1.3"
    assert set(shares.index) == {"cautious", "unit_variance", worst}
    assert shares["unit_variance"] == pytest.approx(0.045, abs=0.01)
    assert shares[worst] == pytest.approx(2 * ndtr(-1.96 / 1.3), abs=0.025)


def test_a_setting_may_have_the_name_of_a_column():
    def scenario(rng, e_value=4):
        return samples(rng, n=e_value)

    study = run_study(scenario, [z_tests], {"e_value": [3, 4]}, replicates=20, workers=1, progress=False)
    assert study.calibration["e_value"].tolist() == [3, 4]
    with pytest.raises(AssertionError, match="builtin_e_value"):
        assert_calibrated(study)


def test_the_files_the_terminal_and_check_say_which_methods_are_refuted(study, cli, tmp_path, quick_figures):
    study.save(tmp_path)
    verdicts = pd.read_csv(tmp_path / "calibration.csv").groupby("method")["verdict"].first()
    assert sorted(verdicts.index[verdicts == "refuted"]) == ["ties_toward_x", "z_tests"]
    assert (tmp_path / "figures/calibration.png").exists()
    assert load_study(tmp_path).calibration.equals(study.calibration)
    for text in (cli("report", tmp_path)[1], (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert text.count("Refuted: ") == 2
        assert "Refuted: z_tests is not valid" in text
        assert "no calibration to test for first" in text
    status, out, _ = cli("check", tmp_path, "method=z_tests", "--calibration")
    assert (status, "Failed. Refuted: z_tests" in out) == (1, True)
    assert "Passed. No method's calibration is refuted." in cli("check", tmp_path, "method=t_tests", "--calibration")[1]


def own_adjustment(x, alpha, rng, share=0.9, as_frame=False):
    p = t_tests(x, alpha, rng).p
    q = share * false_discovery_control(p)
    if as_frame:
        return pd.DataFrame({"variable": np.arange(len(p)), "p_value": p, "q_value": q})
    return Result(
        Partition(np.arange(len(p)), ["all"] * len(p)), None, q, q <= alpha, p_values=p, calibration="p_values"
    )


def test_a_result_with_its_own_adjustment_is_tested_on_its_unadjusted_p_values():
    study = small_study([t_tests, own_adjustment], {"method.own_adjustment.share": 0.3})
    assert_calibrated(study)
    assert study.calibration["e_value"].nunique() == 1
    discoveries = study.replicates.groupby("method")["discoveries"].sum()
    assert discoveries["own_adjustment"] > discoveries["t_tests"]


def test_the_sentence_on_frames_tells_variants_apart_and_says_what_to_return():
    grid = {"method.own_adjustment.share": [0.8, 0.9], "method.own_adjustment.as_frame": True}
    (sentence,) = calibration_sentences(small_study([own_adjustment], grid, 2)._tables.calibration_by_method)
    assert "for own_adjustment, share = 0.8; own_adjustment, share = 0.9. To be tested" in sentence
    assert 'a Result with calibration="p_values"' in sentence


def test_the_evidence_is_the_same_when_replicates_are_taken_in_blocks(rng, monkeypatch):
    p = rng.random((100, 20)) ** 1.2
    whole = evidence([[fair_signs(np.random.default_rng(0), 70)], [of_p_values(p)], [of_p_values(p[:45] ** 0.9)]])
    monkeypatch.setattr("simstudy.performance.calibration.REPLICATES_AT_A_TIME", 13)
    in_blocks = evidence([[fair_signs(np.random.default_rng(0), 70)], [of_p_values(p)], [of_p_values(p[:45] ** 0.9)]])
    assert (in_blocks.largest, in_blocks.last) == pytest.approx((whole.largest, whole.last))
