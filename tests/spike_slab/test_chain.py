"""The kernels against their plain twins, and the chain against an enumerated posterior."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.special import expit

from simstudy.spike_slab.chain import Candidates, Chain, effect_odds, sample_posterior
from simstudy.spike_slab.columns import Batch, Columns
from simstudy.spike_slab.products import moments, products
from simstudy.spike_slab.response import Response
from simstudy.spike_slab.sweep import WINDOW, Effects, Prior, Tallies, bayes_factors, sweep
from tests.spike_slab.plain import centred_places, component_factors, enumerated_counts, plain_sweep

FIRST, FURTHER = 0.4, 0.3


def halves(n):
    second = np.arange(n) % 2 == 1
    return Candidates(np.array([np.ones(n, dtype=bool), ~second, second]), np.array([-1, 0, 0]))


def columns_of(x, variables):
    return Columns([Batch([x], np.arange(len(x)), variables)], len(x), as_counts=True)


def chain_with_fixed_prior(x, variables, y, loss="gaussian"):
    """And the outcome that its effects must explain."""
    response = Response(y, np.empty((len(y), 0)), loss, default_rng(0))
    if loss == "logistic":
        response.linearise(response.covariate_fit + 0.2 * (x[:, 0] - 1))  # so that the weights differ
    chain = Chain(response, columns_of(x, variables), halves(len(y)))
    shares, variances, mixture = np.array([0.5, 0.3, 0.2]), np.array([0.05, 0.4]), np.array([0.6, 0.4])
    chain.prior = Prior(effect_odds(FIRST, FURTHER), shares, variances, mixture, 0.8)
    return chain, response.values - response.covariate_fit


@pytest.mark.parametrize(("largest", "bits"), [(3, 2), (4, 4), (15, 4), (16, 32), (2.5, 32)])
@pytest.mark.parametrize("n", [5, 128, 301])
def test_products_and_moments_of_every_packing(largest, bits, n):
    rng = default_rng(n)
    x = rng.integers(0, 3, (n, 7)) * 1.0
    x[-1, -1] = largest
    columns = columns_of(x, np.arange(7))
    ((_, _, stored, rows),) = columns.first_pass()
    assert stored.bits == bits
    if bits == 32:
        x = (x - x.mean(axis=0)) / x.std(axis=0)
    vectors = np.zeros((2, columns.padded), dtype=np.float32)
    vectors[:, :n] = rng.normal(size=(2, n))
    dots, sums, squares = np.empty((3, 7, 2))
    products(stored, rows, vectors, dots)
    moments(stored, rows, vectors, np.empty(columns.padded, dtype=np.float32), sums, squares)
    for found, plain in [(dots, x), (sums, x), (squares, x**2)]:
        np.testing.assert_allclose(found, plain.T @ vectors[:, :n].T, atol=1e-3)


def test_bayes_factors_are_ratios_of_normal_densities_and_stay_finite():
    rng = default_rng(0)
    place, residual = rng.normal(size=(2, 50))
    prior = Prior(np.ones(4), np.ones(1), np.array([0.05, 0.4]), np.array([0.6, 0.4]), 0.8)
    dots, found = np.array([[place @ residual, 1e6, 3.0]]), np.empty((1, 3))
    bayes_factors(dots, np.array([[1, 1, 0]]) * (place @ place), np.full((1, 3), 1.5), prior, 100.0, found)
    assert found[0, 0] == pytest.approx(component_factors(place, residual, np.ones(50), 1.5, prior).sum())
    assert 80 < np.log(found[0, 1]) < 100
    assert found[0, 2] == 0


@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_a_sweep_is_its_plain_twin(loss):
    rng = default_rng(1)
    variables = np.repeat(np.arange(11), [1, 2] * 5 + [1])
    x = rng.integers(0, 3, (90, len(variables))).astype(np.int8)
    y = 0.5 * x[:, 0] - 0.8 * x[:, 9] * (np.arange(90) % 2) + rng.normal(size=90)
    chain, y = chain_with_fixed_prior(x, variables, y if loss == "gaussian" else (y > 0) * 1.0, loss)
    weights = chain.response.weights
    design = centred_places(x, halves(90).masks, weights)
    effects, sizes = [], set()
    for offset in rng.integers(WINDOW, size=12):
        effects.sort(key=lambda effect, offset=offset: (effect[0] + offset) // WINDOW)
        places = np.array([effect[:4] for effect in effects], dtype=np.intp).reshape(-1, 4)
        old = Effects(places, np.array([effect[4] for effect in effects]))
        new = Effects(np.empty((40, 4), dtype=np.intp), np.empty(40))
        draws, tallies = (rng.random((40, 4)), rng.normal(size=40)), Tallies(*np.zeros((2, *design.shape[:2])))
        model, held = (chain.columns.stored, chain.places, chain.prior), np.bincount(places[:, 0], minlength=11)
        count = sweep(*model, chain.hot, int(offset), old, new, held, *draws, chain.work, tallies)

        effects, counts = plain_sweep(
            design, variables, chain.places.spreads, chain.prior, y, weights, effects, offset, *draws
        )
        assert new.places[:count].tolist() == [list(effect[:4]) for effect in effects]
        np.testing.assert_allclose(new.slopes[:count], [effect[4] for effect in effects], atol=1e-4)
        np.testing.assert_allclose(tallies.counts, counts, atol=1e-4)
        sizes.add(count)
    assert len(sizes) > 2


def test_the_chain_gives_the_enumerated_posterior():
    rng = default_rng(2)
    variables = np.array([0, 0, 1])
    x = rng.integers(0, 3, (60, 3)).astype(np.int8)
    x[:45, 2] = x[:45, 0]  # so that the two variables compete
    y = 0.9 * x[:, 0] * (np.arange(60) % 2) - 0.3 * x[:, 1] + rng.normal(size=60)
    chain, y = chain_with_fixed_prior(x, variables, y)
    batches = []
    for _ in range(21):
        chain.forget()
        for _ in range(500):
            chain.sweep(rng)
        batches.append(chain.posterior().counts)
    found, error = np.mean(batches[1:], axis=0), np.std(batches[1:], axis=0, ddof=1) / np.sqrt(20)

    def distance(further):
        number_chances = [1 - FIRST, FIRST * (1 - further), FIRST * further * (1 - further), FIRST * further**2]
        design = centred_places(x, halves(60).masks, np.ones(60))
        exact = enumerated_counts(design, variables, chain.places.spreads, chain.prior, number_chances, y)
        return np.max(np.abs(found - exact) / error)

    assert distance(FURTHER) < 4  # the largest of nine t statistics
    assert distance(FURTHER + 0.1) > 8


@pytest.mark.parametrize("loss", ["gaussian", "logistic"])
def test_cold_variables_have_the_posterior_that_they_would_have_if_hot(loss, monkeypatch):
    rng = default_rng(3)
    x = rng.integers(0, 3, (800, 300)).astype(np.int8)
    z = rng.normal(size=(800, 2))
    index = (x[:, :150:30] - 1) @ np.full(5, 0.8) + z[:, 0]
    y = index + 2 * rng.normal(size=800) if loss == "gaussian" else (rng.random(800) < expit(index)) * 1.0

    def chances():
        response = Response(y, z, loss, default_rng(0))
        return sample_posterior(response, columns_of(x, np.arange(300)), halves(800), 200, rng).shares.sum(axis=1)

    hot = chances()
    monkeypatch.setattr("simstudy.spike_slab.chain.ALL_HOT", 0)
    assert hot[:150:30].min() > 0.99
    assert np.median(hot) < 0.02
    np.testing.assert_allclose(chances(), hot, atol=0.1)
