"""The paper's algorithms are what the methods run, and Algorithm A1 gives the statistics of its plain twin."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from numpy.random import default_rng

from simstudy import Dataset, Factor, Partition, lasso, methods
from simstudy.lasso import cv_lasso
from simstudy.methods import automatic
from simstudy.methods.knockoff import algorithms, local_models, method, scorers
from tests.methods import plain
from tests.methods.samples import mixed_sample

TOLERANCE = 1e-4  # in W, for two solvers that stop at different points
FAULT = 0.01  # a gap in W that is far beyond that


def problem(family, seed=0, n=300):
    """Eight variables, one of two columns. Two act in everyone and one in a subgroup; one subgroup is too small to fit."""
    rng = default_rng(seed)
    groups = np.array([0, 1, 1, 2, 3, 4, 5, 6, 7])
    x, knockoffs = rng.standard_normal((2, n, len(groups))) * rng.uniform(0.5, 2, len(groups))
    z = np.column_stack([rng.integers(2, size=n), np.arange(n) < 10, rng.standard_normal(n)])
    scaled = x / x.std(axis=0)
    eta = 2 * scaled[:, 0] * z[:, 0] + scaled[:, 1] - scaled[:, 2] + scaled[:, 5] + z[:, 2]
    y = eta + rng.standard_normal(n) if family == "gaussian" else (eta + rng.logistic(size=n) > 0) * 1.0
    factors = (Factor.from_values("common", z[:, 0]), Factor.from_values("rare", z[:, 1]))
    data = Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=z, factors=factors, family=family)
    partition = Partition.from_splits({0: {0}, 1: set(), 2: set(), 4: {1}}, factors)
    return data, methods.cloak(data, rng), partition


@cache
def twin(family, subgroup_priors):
    return plain.algorithm_a1(*problem(family), subgroup_priors)


def gap(family="gaussian", subgroup_priors=False):
    """The largest difference between the W of aLKF's scorer and those of the twin."""
    statistics = methods.alkf(subgroup_priors=subgroup_priors).score(*problem(family), default_rng(1))
    return np.abs(statistics - twin(family, subgroup_priors)).max()


@pytest.fixture
def same_tuning(monkeypatch):
    """The package's lasso gets the twin's folds and its list Λ, and solves every fold in full."""
    monkeypatch.setattr(lasso, "draw_folds", lambda y, family, rng: plain.folds_of(y))
    monkeypatch.setattr(lasso, "cv_lasso", partial(cv_lasso, lambdas=plain.LAMBDAS, tolerance=1e-12))


@pytest.mark.parametrize(("family", "subgroup_priors"), [("gaussian", False), ("gaussian", True), ("logistic", False)])
def test_algorithm_a1_gives_the_statistics_of_its_plain_twin(same_tuning, family, subgroup_priors):
    assert (twin(family, subgroup_priors) > 0.1).sum() >= 3  # the three hypotheses that are false and can be fitted
    assert gap(family, subgroup_priors) < TOLERANCE


def inverted_weights(zeta):
    return lambda importance: 1 / zeta(importance)


def equal_weights(zeta):
    return np.ones_like


def weights_of_other_variables(fit_prior):
    def faulty(*arguments):
        prior = fit_prior(*arguments)
        return prior._replace(columns=prior.columns[::-1])

    return faulty


def nothing_cloaked(unmasked):
    return lambda data, cloaked, *rest: unmasked(data, replace(cloaked, first=data.x, second=data.knockoffs), *rest)


def other_variables_left_out(unmasked):
    return lambda data, cloaked, variable, others, *rest: unmasked(data, cloaked, variable, others[:0], *rest)


@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (local_models, "zeta", inverted_weights),
        (local_models, "zeta", equal_weights),
        (local_models, "_fit_prior", weights_of_other_variables),
        (algorithms, "unmasked_statistics", nothing_cloaked),
        (algorithms, "unmasked_statistics", other_variables_left_out),
    ],
)
def test_the_twin_shows_a_planted_fault(same_tuning, monkeypatch, module, name, fault):
    monkeypatch.setattr(module, name, fault(getattr(module, name)))
    assert gap() > FAULT


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("alkf", ["adaptive_local_knockoff_filter", "local_knockoff_filter", "local_lasso_scores"]),
        ("joint_alkf", ["adaptive_local_knockoff_filter", "local_knockoff_filter"]),
        ("split_lkf", ["local_knockoff_filter", "local_lasso_scores"]),
        ("auto", ["local_knockoff_filter"]),
    ],
)
def test_a_method_runs_the_papers_algorithms(monkeypatch, name, expected):
    called = []

    def recorded(function, *arguments):
        called.append(function.__name__)
        return function(*arguments)

    for function in (
        algorithms.adaptive_local_knockoff_filter,
        algorithms.local_knockoff_filter,
        algorithms.local_lasso_scores,
    ):
        for module in (algorithms, method, scorers, automatic):
            monkeypatch.setattr(module, function.__name__, partial(recorded, function), raising=False)
    monkeypatch.setattr("simstudy.methods.coins.guide.Guide.forecast", lambda *_: (0, 1))  # auto chooses the filter
    methods.run(name, mixed_sample(default_rng(0)), 0.1, default_rng(0))
    assert called == expected
