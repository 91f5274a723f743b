"""The metric is of the scenarios that ask for it, costs no refit, and yields its name to the user's."""

from dataclasses import replace

import numpy as np
import pytest

from simstudy import scenarios
from tests.study.in_process import study_in_process

SMALL = {"n": 40, "variables": 4, "binary_covariates": 2, "sparsity": 1.0}


def everything(data, alpha, rng):
    return list(range(data.n_variables))


def spread(data, result, truth):
    return truth.coefficients.std(axis=1).mean()


def study_of(scenario="synthetic", grid=SMALL, **options):
    return study_in_process(scenario, [everything], grid, 2, **options)


@pytest.mark.parametrize(("scenario", "grid"), [("synthetic", SMALL), ("blood", {"n": 60})])
def test_two_scenarios_have_it(scenario, grid):
    rows = study_of(scenario, grid, metrics={"spread": spread}).replicates
    assert (rows["heterogeneity"] > 0).all()
    np.testing.assert_allclose(rows["heterogeneity"], rows["spread"])


def test_another_does_not_compute_it():
    assert "heterogeneity" not in study_of("transfer").replicates


def with_a_measure(rng):
    data, truth = scenarios.synthetic(rng, **SMALL)
    return data, replace(truth, measures={"heterogeneity": -1.0})


def with_a_setting(rng, heterogeneity=0.0):
    return scenarios.synthetic(rng, **SMALL)


@pytest.mark.parametrize(
    "options",
    [
        {"metrics": {"heterogeneity": lambda data, result, truth: -1.0}},
        {"scenario": with_a_measure, "grid": {}},
        {"scenario": with_a_setting, "grid": {"heterogeneity": [-1.0, -2.0]}},
    ],
    ids=["metric", "measure", "setting"],
)
def test_something_of_the_users_keeps_the_name(options):
    rows = study_of(**options).replicates
    assert (rows["heterogeneity"] < 0).all()
    assert (rows["builtin_heterogeneity"] > 0).all()


def test_fits_that_were_stored_without_it_stand(tmp_path, monkeypatch):
    def run(replicates):
        grid = SMALL | {"n": 200}
        return study_in_process("synthetic", ["global_kf"], grid, replicates, alpha=0.5, out=tmp_path).replicates

    with monkeypatch.context() as patch:
        patch.setattr("simstudy.metrics._heterogeneity", lambda *arguments: np.nan)
        before = run(2)
    after = run(3)
    assert after["run"].tolist()[:2] == before["run"].tolist()
    assert after["discoveries"].all()
    assert after["heterogeneity"].notna().tolist() == [False, False, True]
