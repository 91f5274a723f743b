from importlib import import_module

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import stats

from simstudy import InputError
from simstudy.knockoffs import mvr_s
from simstudy.laws import Fitted
from simstudy.scenarios import regression, synthetic
from simstudy.scenarios.noise import draw_noise

N = 40_000
ERROR = 5 / N**0.5  # five standard errors of a mean of terms with variance 1
DISTANCES = np.abs(np.subtract.outer(range(7), range(7)))
SAME_BLOCK = np.equal.outer(np.arange(7) < 5, np.arange(7) < 5)


def predictor(data, truth):
    return (truth.coefficients.T * data.x[:, truth.variables]).sum(axis=1) + (data.z - 0.5).sum(axis=1) / 2


def largest_swap_score(x, knockoffs):
    """The largest z-score by which swapping one pair changes the mean of a product of two bounded functions."""
    scores = []
    for bend in (np.tanh, lambda values: 1.0 * (values > 0.5)):
        both = bend(np.hstack([x, knockoffs]))
        p = x.shape[1]
        for j in range(p):
            others = np.column_stack([np.ones(len(x)), np.delete(both, [j, j + p], axis=1)])
            changes = (both[:, [j]] - both[:, [j + p]]) * others
            scores.append(np.abs(changes.sum(axis=0)) / np.sqrt((changes**2).sum(axis=0)))
    return np.max(scores)


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        ("ar", 0.6**DISTANCES),
        ("equicorrelated", 0.6 ** (DISTANCES > 0)),
        ("blocks", 0.6 ** (DISTANCES > 0) * SAME_BLOCK),
    ],
)
def test_each_structure_has_its_correlations(rng, structure, expected):
    data, _ = regression(rng, n=N, variables=7, correlation=0.6, structure=structure)
    np.testing.assert_allclose(np.corrcoef(data.x.T), expected, atol=ERROR)


@pytest.mark.parametrize(("margins", "skewness"), [("normal", 0), ("binary", 0), ("skewed", 3.26)])
def test_each_margin_is_standardised(rng, margins, skewness):
    x = regression(rng, n=N, variables=10, correlation=0, margins=margins)[0].x.ravel()
    assert [x.mean(), x.var()] == pytest.approx([0, 1], abs=0.04)
    assert stats.skew(x) == pytest.approx(skewness, rel=0.1, abs=0.02)
    assert (len(np.unique(x)) == 2) == (margins == "binary")


@pytest.mark.parametrize("margins", ["normal", "binary", "skewed"])
@pytest.mark.parametrize("structure", ["ar", "equicorrelated", "blocks"])
def test_exact_knockoffs_are_exchangeable_and_no_copies(rng, margins, structure):
    data, _ = regression(rng, n=10_000, variables=6, correlation=0.6, structure=structure, margins=margins)
    assert largest_swap_score(data.x, data.knockoffs) < 4.5
    assert np.diag(np.corrcoef(data.x.T, data.knockoffs.T), 6).max() < 0.8


@pytest.mark.parametrize(("margins", "is_valid"), [("normal", True), ("binary", False), ("skewed", False)])
def test_estimated_knockoffs_are_exchangeable_for_normal_margins_only(rng, margins, is_valid):
    data, _ = regression(rng, n=10_000, variables=6, correlation=0.6, margins=margins, knockoffs="estimated")
    assert (largest_swap_score(data.x, data.knockoffs) < 4.5) == is_valid
    assert isinstance(data.law, Fitted)


@pytest.mark.parametrize(
    ("noise", "distribution"),
    [("normal", stats.norm()), ("t3", stats.t(3, scale=3**-0.5)), ("t2", stats.t(2)), ("skewed", stats.expon(-1))],
)
@pytest.mark.parametrize(
    ("link", "mean"), [("linear", lambda eta: eta), ("curved", lambda eta: np.log1p(np.exp(2 * eta)))]
)
def test_the_truth_explains_the_outcome_up_to_the_noise(rng, noise, distribution, link, mean):
    data, truth = regression(rng, n=10_000, variables=6, amplitude=1, margins="skewed", noise=noise, link=link)
    assert stats.kstest(data.y - mean(predictor(data, truth)), distribution.cdf).pvalue > 1e-3
    assert (truth.units is None) == (link == "linear")


@pytest.mark.parametrize(
    ("noise", "latent"), [("normal", stats.logistic()), ("skewed", stats.expon(-np.pi / 3**0.5, np.pi / 3**0.5))]
)
def test_a_binary_outcome_has_the_probabilities_of_its_latent_noise(rng, noise, latent):
    data, truth = regression(rng, n=N, variables=6, amplitude=1, link="logistic", noise=noise)
    eta = predictor(data, truth)
    residuals = data.y - latent.sf(-eta)
    assert data.family == "logistic"
    assert max(abs(residuals.mean()), abs((residuals * np.sign(eta)).mean())) < ERROR / 2


def test_heteroscedastic_noise_follows_the_signal_and_the_first_covariate(rng):
    signal, covariate = np.tile([0.0, 0.0, 1.0, 1.0], N), np.tile([0, 1], 2 * N)
    variances = draw_noise(rng, "heteroscedastic", signal, covariate).reshape(N, 4).var(axis=0)
    np.testing.assert_allclose(variances, np.array([1, 9, 2, 18]) / 7.5, rtol=2 * ERROR)


@pytest.mark.parametrize("link", ["linear", "curved", "logistic"])
def test_the_outcome_ignores_every_entry_whose_coefficient_is_zero(monkeypatch, link):
    def draw():
        return regression(default_rng(0), variables=8, amplitude=1, noise="heteroscedastic", link=link)

    data, truth = draw()
    is_null = np.ones(data.x.shape, dtype=bool)
    is_null[:, truth.variables] = truth.coefficients.T == 0
    module = import_module("simstudy.scenarios.regression")
    for changed, is_same in [(is_null, True), (~is_null, False)]:
        monkeypatch.setattr(module, "_with_margins", lambda latent, _, changed=changed: latent * (1 + changed))
        assert np.array_equal(draw()[0].y, data.y) == is_same


def test_the_stated_distribution_is_that_of_each_variable_given_the_others(rng):
    data, _ = regression(rng, n=N, variables=5, correlation=0.7)
    scores = (data.x - data.law.means) / data.law.deviations
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=ERROR)
    assert np.abs(scores.T @ data.x / N)[~np.eye(5, dtype=bool)].max() < ERROR
    assert regression(rng, margins="binary", correlation=0)[0].law.values == (-1, 1)
    assert regression(rng, margins="binary")[0].law is regression(rng, margins="skewed")[0].law is None


@pytest.mark.parametrize(
    ("settings", "count", "n_global"),
    [({}, 20, 10), ({"amplitude": 0}, 0, 0), ({"sparsity": 0.2, "prop_global": 1}, 8, 8), ({"variables": 1}, 0, 0)],
)
def test_the_axes_set_the_effects(rng, settings, count, n_global):
    _, truth = regression(rng, **settings)
    assert (len(truth.variables), truth.is_global.sum()) == (count, n_global)
    assert list((truth.coefficients != 0).all(axis=1)) == list(truth.is_global)


def test_the_two_kinds_of_knockoffs_can_be_paired():
    exact, estimated = (regression(default_rng(0), knockoffs=kind)[0] for kind in ("exact", "estimated"))
    np.testing.assert_array_equal(exact.y, estimated.y)


def test_the_replicates_of_a_cell_share_one_s_matrix(rng, monkeypatch):
    calls = []
    module = import_module("simstudy.scenarios.regression")
    monkeypatch.setattr(module, "mvr_s", lambda sigma: calls.append(1) or mvr_s(sigma))
    for _ in range(3):
        regression(rng, variables=3, correlation=0.123)
    assert len(calls) == 1


@pytest.mark.parametrize("setting", ["structure", "margins", "noise", "link", "knockoffs"])
def test_an_unknown_choice_is_refused(rng, setting):
    with pytest.raises(InputError, match=setting):
        regression(rng, **{setting: "other"})


def test_synthetic_changes_only_its_noise():
    normal, skewed = (synthetic(default_rng(0), n=5000, variables=2, noise=noise)[0] for noise in ("normal", "skewed"))
    np.testing.assert_array_equal(normal.x, skewed.x)
    assert stats.skew(skewed.y - normal.y) == pytest.approx(2 / 2**1.5, abs=0.2)
