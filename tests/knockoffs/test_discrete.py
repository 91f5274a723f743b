"""Each discrete sampler's exact joint law of (X, X̃), enumerated, is unchanged by every swap."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from simstudy import InputError
from simstudy.knockoffs import DiscreteLaw, design_knockoffs, diagnose, metropolized, optimal
from simstudy.knockoffs.diagnostics import column_correlations

POINTS = np.array([point for point in itertools.product(range(3), range(2), range(2)) if point[:2] != (2, 1)])
LAW = DiscreteLaw(POINTS, np.arange(1, 11) / 55)


def optimal_law(law):
    coupling = optimal.optimal_coupling(law)
    return {(tuple(law.points[a]), tuple(law.points[b])): coupling[a, b] for a, b in np.argwhere(coupling > 1e-12)}


def metropolized_law(law):
    joint = Counter()
    for start in range(3):
        rotated = DiscreteLaw(np.roll(law.points, -start, axis=1), law.probabilities)
        for pair, mass in sweep_law(rotated).items():
            joint[tuple(tuple(np.roll(row, start)) for row in pair)] += mass / 3
    return joint


def sweep_law(law, remember=True):
    joint = Counter()
    for x, probability in zip(law.points, law.probabilities, strict=True):
        offers = list(itertools.product(*map(range, law.levels)))
        for proposal, moves in itertools.product(offers, itertools.product([False, True], repeat=len(x))):
            weights, mass = metropolized.box_weights(x[None], np.array([proposal]), law), probability / len(offers)
            for move in moves:
                chances = metropolized.acceptance(weights)
                mass *= chances[0, 0] if move else 1 - chances[0, 0]
                weights = metropolized.condition(weights, chances if remember else 0.5 + 0 * chances, np.array([move]))
            joint[tuple(x), tuple(np.where(moves, proposal, x))] += mass
    return {pair: mass for pair, mass in joint.items() if mass > 1e-12}


def asymmetry(joint):
    gaps = []
    for (x, knockoff), mass in joint.items():
        for j in range(len(x)):
            pair = (*x[:j], knockoff[j], *x[j + 1 :]), (*knockoff[:j], x[j], *knockoff[j + 1 :])
            gaps.append(abs(mass - joint.get(pair, 0)))
    return max(gaps)


@pytest.mark.parametrize(
    ("enumerate_law", "sampler"),
    [(optimal_law, optimal.optimal_knockoffs), (metropolized_law, metropolized.metropolized_knockoffs)],
)
def test_the_sampler_is_exchangeable_and_draws_from_its_law(rng, enumerate_law, sampler):
    joint = enumerate_law(LAW)
    assert asymmetry(joint) < 1e-12
    marginal = [sum(mass for (x, _), mass in joint.items() if x == tuple(point)) for point in LAW.points]
    np.testing.assert_allclose(marginal, LAW.probabilities, atol=1e-10)
    x = LAW.sample(100_000, rng)
    counts = Counter(zip(map(tuple, x.tolist()), map(tuple, sampler(x, LAW, rng).tolist()), strict=True))
    assert counts.keys() <= joint.keys()
    assert chisquare([counts[pair] for pair in joint], np.array(list(joint.values())) * len(x)).pvalue > 1e-3


def test_a_sampler_that_forgets_its_earlier_steps_is_caught():
    assert asymmetry(sweep_law(LAW, remember=False)) > 1e-3


@pytest.mark.parametrize("sampler", [optimal.optimal_knockoffs, metropolized.metropolized_knockoffs])
def test_independent_fair_coins_do_not_get_their_mirror_image(rng, sampler):
    law = DiscreteLaw(np.array(list(itertools.product(range(2), repeat=3))), np.full(8, 1 / 8))
    x = law.sample(20_000, rng)
    assert np.abs(column_correlations(x, sampler(x, law, rng))).max() < 0.7


def test_a_factor_is_not_merely_relabelled():
    law = DiscreteLaw(np.arange(6)[:, None], np.full(6, 1 / 6))
    np.testing.assert_allclose(optimal.optimal_coupling(law), 1 / 36, atol=1e-6)


def test_an_impossible_row_is_refused(rng):
    with pytest.raises(InputError, match="row 1"):
        optimal.optimal_knockoffs(np.array([[0, 0, 0], [2, 1, 0]]), LAW, rng)


@pytest.mark.parametrize("limit", [optimal.MAX_SUPPORT, 2])
def test_diagnostics_catch_a_block_or_stratum_that_was_not_declared(rng, monkeypatch, limit):
    monkeypatch.setattr(optimal, "MAX_SUPPORT", limit)  # at 2, the block goes to the Metropolized sampler
    z = rng.integers(0, 2, 4000)
    first = rng.integers(0, 3, 4000)
    x = np.column_stack([first, rng.random(4000) < 0.2 + 0.25 * first, rng.random(4000) < 0.3 + 0.4 * z]) * 1.0

    def warnings(**design):
        return " ".join(diagnose(x, design_knockoffs(x, rng, **design), ["a", "b", "c"], z=z[:, None]).warnings)

    assert warnings(blocks=[[0, 1]], strata=z) == ""
    assert "a (with b)" in warnings(strata=z)
    assert "c (with Z_1)" in warnings(blocks=[[0, 1]])


def test_diagnostics_name_knockoffs_that_are_copies(rng):
    x = rng.normal(size=(200, 2))
    (warning,) = diagnose(x, np.column_stack([x[:, 0], rng.normal(size=200)]), ["same", "new"]).warnings
    assert "poor for same," in warning
