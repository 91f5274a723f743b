"""`stress`: its search on simulated FDPs, and the whole of it on planted faults."""

import shlex
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import simstudy
from benchmarks.stressing import ALPHA, CASES, FDPS_AT_ALPHA, simulated_search
from simstudy import InputError, stress
from simstudy.performance.counterexamples import Failure

pytestmark = pytest.mark.usefixtures("no_figures", "quick_figures")
QUIET = {"workers": 1, "progress": False}


def z_scores(rng, spread=1.0, m=20, kind="plain"):
    if kind == "refused":
        raise InputError("that kind is not made")
    if kind == "broken":
        raise ValueError("that kind cannot be made")
    return spread * rng.standard_normal(m), simstudy.Truth.from_coefficients(np.zeros(m))


def two_sided(z, alpha, rng):
    return simstudy.PValues(2 * ndtr(-np.abs(z)))


def fragile(z, alpha, rng):
    if len(z) > 40:
        raise ZeroDivisionError("too many")
    return []


def in_a_corner(rng, cell, count):
    return rng.beta(2, 6 if min(cell[:2]) > 0.776 else 30, count)


def test_the_search_finds_a_twentieth_of_the_box_and_the_settings_that_matter(rng):
    searches = [simulated_search(in_a_corner, rng) for _ in range(5)]
    for search in searches:
        assert search.simplest.failure is Failure.FDR
        assert search.simplest.cell[2:] == (0.3, 0.3, 0.3, 0)
        assert [index for index in search.matters if search.matters[index]] == [0, 1]


@pytest.mark.parametrize("max_fits", [200, 333, 3000])
@pytest.mark.parametrize("draw", [in_a_corner, FDPS_AT_ALPHA["all or nothing"]])
def test_the_search_keeps_to_its_budget_and_tests_on_fresh_replicates(rng, draw, max_fits):
    search = simulated_search(draw, rng, max_fits)
    assert sum(search.counts.values()) <= max_fits
    assert all(test.fits.replicates.start >= search.screened[test.cell].replicates.stop for test in search.tests)


@pytest.mark.slow
@pytest.mark.parametrize("name", FDPS_AT_ALPHA)
def test_an_fdr_of_exactly_alpha_is_seldom_refuted(rng, name):
    assert FDPS_AT_ALPHA[name](rng, (), 10**6).mean() == pytest.approx(ALPHA, abs=0.002)
    refuted = sum(simulated_search(FDPS_AT_ALPHA[name], rng, 600).found is not None for _ in range(100))
    assert refuted <= 4  # a rate of 1% gives more in 0.3% of runs


@pytest.mark.parametrize(
    ("box", "options", "message"),
    [
        ({"n": (500, 60)}, {}, "the range of n must be two numbers"),
        ({"noise": ("normal", "t3")}, {}, "the range of noise must be two numbers"),
        ({"correlation": (0, 1.5)}, {}, "correlation must be between"),
        ({"noise": ["normal", "t4"]}, {}, "unknown value of scenario.noise"),
        ({"corelation": (0, 0.5)}, {}, "Did you mean"),
        ({"noise": []}, {}, "no value for noise"),
        ({"alpha": (0.05, 0.2)}, {}, "alpha cannot be searched"),
        ({"n": (60, 500)}, {"max_fits": 10}, "max_fits must be 200 or more"),
        ([("n", (60, 500))], {}, "the box must map"),
    ],
)
def test_a_bad_box_is_refused(box, options, message):
    with pytest.raises(InputError, match=message):
        stress("regression", "ols_bh", box, **options, **QUIET)


def test_only_regression_has_a_box_of_its_own():
    with pytest.raises(InputError, match="give some settings to search"):
        stress("synthetic", "ols_bh", **QUIET)


@pytest.mark.slow
def test_a_finding_reruns_resumes_and_does_not_depend_on_the_workers(tmp_path):
    box = {"spread": (0.5, 2), "m": (5, 50), "kind": ["plain", "refused", "broken"]}
    found = stress(z_scores, two_sided, box, 600, out=tmp_path, **QUIET)
    assert (found.failure, found.matters, found.settings["m"]) == ("fdr", ["spread"], 20)
    assert found.skipped > 0
    assert found.crashes == 0
    assert len(found.study.replicates) <= 600
    assert [path.name for path in (tmp_path / "figures").glob("*.png")] == ["stress.png"]
    assert eval(found.rerun).replicates["fdp"].mean() == pytest.approx(found.fdr)

    resumed = stress(z_scores, two_sided, box, 600, out=tmp_path, **QUIET)
    assert resumed.study._stored.n_written == found.study._stored.n_written
    in_parallel = stress(z_scores, two_sided, box, 600, workers=2, progress=False)
    assert repr(resumed) == repr(in_parallel) == repr(found)
    pd.testing.assert_frame_equal(in_parallel.cells, found.cells)


@pytest.mark.slow
def test_a_crash_is_a_finding_also_through_an_executor():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = stress(z_scores, fragile, {"m": [20, 30, 80]}, 200, executor=pool, **QUIET)
    assert (found.refuted, found.failure, found.matters) == (True, "crash", ["m"])
    assert "ZeroDivisionError: too many" in repr(found)


@pytest.mark.slow
def test_a_box_that_is_all_refused_is_no_pass():
    with pytest.raises(InputError, match="every cell that was tried was refused: that kind is not made"):
        stress(z_scores, two_sided, {"m": (5, 50), "kind": "refused"}, 200, **QUIET)


def test_a_fault_in_a_twentieth_of_the_box_is_found_though_the_fdp_elsewhere_has_a_trend():
    def draw(rng, cell, count):
        """BH on z-scores, at the level 0.3 where n is small and the correlation high."""
        n, correlation, tests = 60 * 8.3 ** cell[0], 0.9 * cell[1], int(10 + 30 * cell[2])
        is_null = np.arange(tests) >= max(int(tests * (0.1 + 0.5 * cell[4])), 1)
        means = (0.1 + 0.5 * cell[3]) * np.sqrt((n - tests) * (1 - correlation)) * ~is_null
        p = 2 * ndtr(-np.abs(means + rng.standard_normal((max(count, 0), tests))))
        lines = (0.3 if n < 97 and correlation > 0.7 else 0.1) * np.arange(1, tests + 1) / tests
        rejected = p <= np.where(np.sort(p) <= lines, lines, -1).max(axis=1, keepdims=True)
        return rejected[:, is_null].sum(axis=1) / np.maximum(rejected.sum(axis=1), 1)

    found = [simulated_search(draw, np.random.default_rng(seed)).found is not None for seed in range(100, 130)]
    assert sum(found) >= 25  # the trends alone find about 19


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_planted_faults_are_refuted_and_valid_methods_are_not(name):
    assert stress(*CASES[name], **QUIET).refuted == (name in ("corner", "z_for_t", "wrong_knockoffs"))


@pytest.mark.slow
def test_the_command_exits_with_1_and_prints_one_that_reruns_the_cell(cli, tmp_path):
    words = ["n=80:200", "noise=normal,t3", "variables=10", "amplitude=0", "offset=0", "methods=[global_kf]"]
    status, out, _ = cli("stress", *words, "--max-fits", 200, "workers=1", f"out={tmp_path / 'search'}")
    assert status == 1
    (command,) = [line for line in out.splitlines() if line.startswith("  simstudy run")]
    assert cli(*shlex.split(command)[1:])[0] == 0
    again = simstudy.load_study(tmp_path / "search_global_kf").replicates
    assert again["fdp"].mean() == pytest.approx(pd.read_csv(tmp_path / "search/stress.csv")["fdr"].iloc[-1])
