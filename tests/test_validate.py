"""`validate` passes sound methods in few fits, and names what is wrong with the others."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import InputError, KnockoffStatistics, Method, PValues, load_study, methods
from simstudy.methods.knockoff.equivariance import check_in_a_fit
from simstudy.scenarios import regression
from simstudy.testing import validate
from tests.study import toys
from tests.study.in_process import study_in_process
from tests.test_testing import crashing, erring

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"n": 20}


def fits_of(study):
    return study.replicates.groupby("method").size().to_dict()


def test_each_cell_stops_when_it_is_decided_whatever_the_workers(tmp_path):
    grid = [{"n": 20, "method.erring.false": 0.0}, {"n": 21, "method.erring.false": 0.05}]
    alone = validate(toys.shifts, erring, grid, workers=1)
    counts = alone.replicates.groupby("n").size()
    assert counts[20] == 32 < counts[21]
    assert set(alone.fdr_control["verdict"]) <= {"below", "consistent"}
    assert "calibration is unchecked" in alone.notes[-1]
    for _ in range(2):  # the second time from the folder
        shared = validate(toys.shifts, erring, grid, workers=2, out=tmp_path)
        pd.testing.assert_frame_equal(*(each.replicates[["n", "replicate", "fdp"]] for each in (alone, shared)))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (partial(erring, false=0.4), {}, "The FDR exceeds its target in 1 cell"),
        (partial(erring, missed=1.0), {"power": 0.9}, "The power is below its target"),
        (partial(erring, false=0.12), {"max_fits": 45}, r"(?s)budget of 45 fits ran out with 1 bound undecided.* 45 "),
        (erring, {"max_fits": 5}, "less than the first step"),
        (crashing, {}, "ZeroDivisionError: no luck"),
    ],
)
def test_each_way_of_failing(method, options, message):
    with pytest.raises(AssertionError, match=message):
        validate(toys.shifts, {"mine": method}, SMALL, workers=1, **options)


def test_a_refuted_study_is_written(tmp_path):
    with pytest.raises(AssertionError):
        validate(toys.shifts, {"mine": partial(erring, false=0.9)}, SMALL, workers=1, out=tmp_path)
    assert load_study(tmp_path).fdr_control["verdict"].item() == "exceeds"
    assert (tmp_path / "summary.csv").exists()


def test_another_methods_failures_in_the_folder_do_not_count(tmp_path):
    study_in_process(toys.shifts, [crashing], SMALL, 2, out=tmp_path)
    assert fits_of(validate(toys.shifts, erring, SMALL, workers=1, out=tmp_path))["erring"] == 32


def test_the_swap_check_always_swaps_and_seeds_the_global_generator():
    def subsampling(data, cloaked, partition, rng):
        rows = np.random.permutation(data.n_rows)[:100]  # noqa: NPY002
        return np.subtract(*correlations(data.take(rows)))[partition.variables]

    data, _ = regression(np.random.default_rng(0), variables=1)
    for seed in range(6):
        assert check_in_a_fit(Method(methods.no_splits, subsampling), data, seed)
        with pytest.raises(AssertionError, match="not swap-equivariant"):
            check_in_a_fit(Method(methods.no_splits, lambda *_: np.ones(1)), data, seed)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"power": 2}, {"max_fits": 0}])
def test_bad_arguments(options):
    with pytest.raises(InputError):
        validate(toys.shifts, erring, SMALL, **options)


def correlations(data):
    return [np.abs(np.asarray(columns).T @ (data.y - data.y.mean())) for columns in (data.x, data.knockoffs)]


def rounded_with_ties_to_x(data, alpha, rng):
    real, fake = (np.round(values / data.n_rows * 5) for values in correlations(data))
    return KnockoffStatistics(np.maximum(real, fake) * np.where(real >= fake, 1, -1))


def marginal(data, alpha, rng):
    return KnockoffStatistics(np.subtract(*correlations(data)))


def wrong_knockoffs(rng):
    """They are drawn for independent variables, of which neighbours in fact have a correlation of 0.5."""
    data, truth = regression(rng, correlation=0.5)
    return replace(data, knockoffs=rng.standard_normal(np.shape(data.x))), truth


def z_tests(data, alpha, rng):
    design = np.column_stack([data.x, np.ones(data.n_rows)])
    coefficients, squares, *_ = np.linalg.lstsq(design, data.y, rcond=None)
    variances = squares / (len(design) - design.shape[1]) * np.diag(np.linalg.inv(design.T @ design))
    return PValues(2 * stats.norm.sf(np.abs(coefficients / np.sqrt(variances)))[:-1])


def favouring_x(data, cloaked, partition, rng):
    real, fake = correlations(data)
    return (real - 0.999 * fake)[partition.variables]


FAULTS = {
    "an offset of 0": ("synthetic", methods.global_kf(offset=0), {"n": 300, "amplitude": 0}, "FDR exceeds"),
    "an unmasked learner": (
        "synthetic",
        Method(methods.naive_lkf().learn, methods.joint_scores, sees="all"),
        {"n": 300},
        "calibration of mine is refuted",
    ),
    "ties toward X": ("regression", rounded_with_ties_to_x, {}, "calibration of mine is refuted|FDR exceeds"),
    "a wrong correlation": (wrong_knockoffs, marginal, {}, "calibration of mine is refuted|FDR exceeds"),
    "z for t": ("regression", z_tests, {"n": 30, "variables": 20}, "p-values are too small|FDR exceeds"),
    "an asymmetric scorer": ("regression", Method(methods.no_splits, favouring_x), {}, "not swap-equivariant"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(fault):
    scenario, method, grid, message = FAULTS[fault]
    with pytest.raises(AssertionError, match=message):
        validate(scenario, {"mine": method}, grid, workers=1)


def test_a_sound_method_passes_with_nothing_left_unchecked():
    study = validate("synthetic", "joint_alkf", {"n": 600}, power=0.9, workers=1)
    assert fits_of(study)["joint_alkf"] <= 100
    assert not study.notes


@pytest.mark.parametrize(
    "method", [methods.global_kf(), Method(methods.no_splits, methods.joint_scores)], ids=["built in", "from parts"]
)
def test_a_method_that_is_given_as_an_object_needs_no_name(method):
    grid = {"n": 60, "variables": 4, "amplitude": 0}
    study = validate("synthetic", method, grid, tolerance=0.5, workers=1, progress=False)
    assert set(study.summary["method"]) == {method.name}
