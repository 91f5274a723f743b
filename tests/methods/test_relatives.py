"""The effect that relatives share: its algebra, the lasso and the chain with it, and the scorers' symmetry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from simstudy import Dataset, InputError, methods
from simstudy.lasso import cv_lasso, draw_folds
from simstudy.matrix import embed
from simstudy.relatives import RATIOS, Families, Pedigree, Relatives, fit_ratio
from simstudy.spike_slab.random_effect import RandomEffect
from tests.genetics.sibships import sibships

N = 240


@pytest.fixture(params=["families", "small pedigrees", "one pedigree"])
def cohort(request, rng):
    """Calls, a structure in which the last 40 rows have no relative, and its matrix S."""
    x, labels = sibships(rng, [5] * 40 + [1] * 40, p=40)
    same = (labels[:, None] == labels) * 1.0
    if request.param == "families":
        return x, Families(labels), same
    relatedness = 0.4 * same + 0.6 * np.eye(N)
    if request.param == "one pedigree":  # with links that make it indefinite
        relatedness[:200, :200] += 0.3 * (np.abs(labels[:200, None] - labels[:200]) == 1)
    values, vectors = np.linalg.eigh(2 * relatedness - np.eye(N))
    return x, Pedigree(relatedness), vectors * values.clip(0) @ vectors.T


def dense(loadings):
    return loadings if isinstance(loadings, np.ndarray) else loadings.toarray()


def shared_effect(structure, rng):
    return structure.loadings @ rng.normal(size=len(structure.sizes))


def test_the_loadings_are_orthogonal_and_give_the_covariance(cohort, rng):
    x, structure, covariance = cohort
    loadings = dense(structure.loadings)
    np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=1e-3)
    np.testing.assert_allclose(loadings.T @ loadings, np.diag(structure.sizes), atol=1e-4)
    weights = rng.uniform(0.2, 1, N)
    weighted = dense(structure.weighted_loadings(weights))
    gram = weighted.T * weights @ weighted
    np.testing.assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-4)
    excess = np.diag(structure.size_bounds(weights[:, None])[:, 0]) - loadings.T * weights @ loadings
    assert np.linalg.eigvalsh(excess).min() > -1e-4

    relatives, inflated = Relatives(structure, 2.0), np.eye(N) + 2 * covariance
    column = x[:, 0] - x[:, 0].mean()
    assert relatives.information == pytest.approx(np.linalg.inv(inflated).trace() / N, rel=1e-3)
    assert relatives.design_effect(column) == pytest.approx(
        column @ inflated @ column / (3 * column @ column), rel=1e-3
    )


def test_the_ratio_maximises_the_restricted_likelihood(cohort, rng):
    _, structure, covariance = cohort
    z = rng.normal(size=(N, 2))
    y = 100 + z[:, 0] + shared_effect(structure, rng) + rng.normal(size=N)
    contrasts = np.linalg.svd(np.column_stack([np.ones(N), z]))[0][:, 3:]
    values, vectors = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
    variances, squares = 1 + np.outer(RATIOS, values), (y @ contrasts @ vectors) ** 2
    plain = -(np.log(variances).sum(axis=1) + (N - 3) * np.log((squares / variances).sum(axis=1))) / 2
    relatives, gain = fit_ratio(structure, y, z)
    assert relatives.ratio == RATIOS[plain.argmax()] > 0
    assert gain == pytest.approx(plain.max() - plain[0], abs=0.01)


def test_the_gaussian_lasso_is_that_of_whitened_data(cohort, rng):
    x, structure, covariance = cohort
    y = x[:, 0] - x[:, 1] + shared_effect(structure, rng) + rng.normal(size=N)
    rows = np.arange(0, N, 2)
    parts = [x[:, :25], embed(x[rows, 25:], rows, N), rng.normal(size=(N, 2))]
    folds = draw_folds(y, "gaussian", rng)
    fit = cv_lasso(parts, y, folds, lambdas=np.array([0.05]), tolerance=1e-9, relatives=Relatives(structure, 1.5))

    columns = np.hstack([np.asarray(part, dtype=float) for part in parts]) - fit.means
    precision = np.linalg.inv(np.eye(N) + 1.5 * covariance)
    scales = np.sqrt(np.einsum("ij,ij->j", columns, precision @ columns) / N)
    residual = y - fit.intercept - columns @ fit.slopes
    gradient, is_selected = columns.T @ precision @ residual / N / scales, fit.coefficients != 0
    np.testing.assert_allclose(fit.scales, scales, rtol=1e-3)
    assert 2 <= is_selected.sum() < 30
    np.testing.assert_allclose(gradient[is_selected], 0.05 * np.sign(fit.coefficients[is_selected]), atol=1e-3)
    assert np.abs(gradient).max() < 0.051
    np.testing.assert_allclose(fit.random_effects, residual - precision @ residual, atol=5e-3)


def test_the_logistic_lasso_has_a_ridge_penalty_on_the_shared_effect(cohort, rng):
    x, structure, _ = cohort
    x = x[:, :4]
    y = (rng.random(N) < expit(x[:, 0] - 1 + 1.5 * shared_effect(structure, rng))) * 1.0
    folds = draw_folds(y, "logistic", rng)
    fit = cv_lasso(x, y, folds, family="logistic", penalty=np.zeros(4), relatives=Relatives(structure, 0.5))

    design = np.column_stack([np.ones(N), x, dense(structure.loadings)])
    ridge = (np.arange(design.shape[1]) > 4) * y.var() / 0.75

    def objective(beta):
        eta = design @ beta
        return np.sum(np.logaddexp(0, eta) - y * eta) + ridge @ beta**2 / 2, design.T @ (expit(eta) - y) + ridge * beta

    best = minimize(objective, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B", tol=1e-12).x
    assert fit.converged
    np.testing.assert_allclose(fit.slopes, best[1:5], atol=5e-3)
    np.testing.assert_allclose(fit.random_effects, design[:, 5:] @ best[5:], atol=2e-2)


def test_the_chain_draws_the_effect_about_its_best_prediction(cohort, rng):
    _, structure, covariance = cohort
    residual = 1.5 * shared_effect(structure, rng) * structure.has_relative + rng.normal(size=N)
    effect = RandomEffect(Relatives(structure, 1.0), np.ones(N))
    mean = np.mean([effect.draw(residual, 0.0, rng) for _ in range(2000)], axis=0)

    values, vectors = np.linalg.eigh(covariance * structure.has_relative)
    variances, rotated = 1 + np.outer(RATIOS, values), residual @ vectors
    log_chances = -(np.log(variances).sum(axis=1) + N * np.log((rotated**2 / variances).sum(axis=1))) / 2
    chances = np.exp(log_chances - log_chances.max())
    np.testing.assert_allclose(mean, vectors @ (chances @ (1 - 1 / variances) * rotated) / chances.sum(), atol=0.1)
    assert mean.std() > 0.5

    noise = rng.normal(size=N)
    held = RandomEffect(Relatives(structure, 1.0, least_ratio=2.0), np.ones(N))
    assert held.draw(noise, 0.0, rng).std() > 1.5 * np.mean([effect.draw(noise, 0.0, rng).std() for _ in range(20)])


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
@pytest.mark.parametrize("scorer", ["joint_scores", "batch_scores", "bayes_scores"])
def test_the_scorers_stay_equivariant_while_the_relatives_are_fixed(cohort, rng, scorer, family):
    x, structure, _ = cohort
    y = 2.0 * (x[:, 0] - x[:, 5]) + shared_effect(structure, rng) + rng.normal(size=N)
    data = Dataset(
        x=x[:, :12],
        knockoffs=x[rng.permutation(N), :12],
        groups=np.arange(12) // 2,
        y=y if family == "gaussian" else (y > 0) * 1.0,
        family=family,
        z=rng.integers(2, size=(N, 1)) * 1.0,
        wide=True,
        relatives=Relatives(structure, 1.0),
    )
    methods.check_equivariance(getattr(methods, scorer), data, trials=1, tolerance=0)


def test_a_dataset_takes_its_relatives_along_and_refuses_others(rng):
    labels = np.arange(30) // 3
    data = Dataset(x=rng.normal(size=(30, 2)), y=rng.normal(size=30), relatives=Relatives(Families(labels), 1.0))
    assert data.take(np.array([0, 2, 7, 8, 20])).relatives.structure.labels.tolist() == [0, 0, 1, 1, 2]
    with pytest.raises(InputError, match="relatives must be the model"):
        replace(data, relatives=labels)


def test_a_trait_that_one_snp_decides_gives_the_other_snps_no_lead(rng):
    x, labels = sibships(rng, [10] * 60, p=100)
    knockoffs = rng.binomial(2, x.mean(axis=0) / 2, x.shape).astype(np.int8)
    relatives = Relatives(Families(labels), 2.0, least_ratio=2.0)
    data = Dataset(x=x, knockoffs=knockoffs, y=(x[:, 0] > 0) * 1.0, family="logistic", wide=True, relatives=relatives)
    statistics = methods.run("bayes_alkf", data, 0.1, rng).statistics
    assert statistics[0] > 5
    assert np.count_nonzero(statistics[1:] > 0) < 9  # too few for the filter to make a list of them
