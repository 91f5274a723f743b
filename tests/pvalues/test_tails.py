"""Tail probabilities against enumeration, closed forms and simulation."""

import math
from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

from simstudy.families.protocol import clipped
from simstudy.pvalues import exact, tails
from simstudy.pvalues.exact import Draws, convolve
from simstudy.pvalues.nulls import sign_log_p
from simstudy.pvalues.tails import independent_log_p, permutation_log_p

whole_numbers = st.integers(-4, 4)


def permutation_p(r, x, strata=None):
    return math.exp(permutation_log_p(r * 1.0, x.astype(int), np.zeros(len(r), int) if strata is None else strata))


def bernoulli_p(r, x, chances):
    return math.exp(independent_log_p(np.outer(r, [0, 1]), np.column_stack([1 - chances, chances]), x.astype(int)))


@given(st.lists(st.tuples(whole_numbers, whole_numbers), min_size=1, max_size=6))
def test_the_law_of_a_permuted_sum_is_that_of_all_the_orders(rows):
    r, x = np.array(rows).T
    plain = Counter(int(r @ order) for order in permutations(x))
    law = exact.permutation_law(r, x)
    assert dict(zip(law.values[0], law.chances[0] * math.factorial(len(r)), strict=True)) == pytest.approx(plain)


@given(st.lists(st.tuples(whole_numbers, whole_numbers, whole_numbers), min_size=1, max_size=5))
def test_a_convolution_is_the_sum_over_all_the_draws(rows):
    values, chances = np.array(rows), np.array([0.2, 0.3, 0.5])
    least, law = exact.convolve([exact.Draws(values, np.tile(chances, (len(rows), 1)))])
    plain = np.zeros(len(law))
    for drawn in product(range(3), repeat=len(rows)):
        plain[values[np.arange(len(rows)), drawn].sum() - least] += chances[list(drawn)].prod()
    assert law == pytest.approx(plain)


@pytest.mark.parametrize("outcome", ["normal", "wild", "binary"])
def test_twenty_rows_against_every_assignment(rng, outcome):
    r = {"normal": rng.normal(size=20), "wild": clipped(rng.standard_cauchy(20), 2), "binary": np.arange(20) % 2}[
        outcome
    ]
    chosen = np.array(list(combinations(range(20), 10)))
    totals = r[chosen].sum(axis=1)
    for index in np.argsort(-totals)[[0, 3, 30, 300, 3000, 30000]]:
        truth = 2 * np.mean(totals >= totals[index] - 1e-9)
        slack = 2 * np.mean(totals >= totals[index] - 0.02 * r.std())  # rounding may tie it with its neighbours
        assert 0.9 * truth <= permutation_p(r, np.isin(np.arange(20), chosen[index])) <= 1.1 * slack


def test_twenty_coins_against_every_toss(rng):
    sizes = rng.exponential(size=20) + 0.2
    signs = (np.arange(2**20)[:, None] >> np.arange(20) & 1).astype(np.int8) * 2 - 1
    totals = signs @ sizes
    for index in np.argsort(-totals)[[0, 20, 500, 20000]]:
        truth = np.mean(totals >= totals[index] - 1e-9)
        assert math.exp(sign_log_p(sizes * signs[index], one_sided=True)) == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(
    ("n", "events", "treated"),
    [(20, 10, 10), (5000, 12, 500), (5000, 500, 8), (100_000, 300, 1000), (4000, 2000, 2000)],
)
def test_a_binary_outcome_gives_fishers_tail(n, events, treated):
    law, r = stats.hypergeom(n, events, treated), np.arange(n) < events
    for level in (1e-2, 1e-4, 1e-6, 1e-9):
        both = min(int(law.isf(level)) + 1, events, treated)
        x = (np.arange(n) < both) | (np.arange(n) >= n - (treated - both))
        assert 0.95 <= permutation_p(r, x) / (2 * law.sf(both - 1)) <= 1.1
        assert permutation_p(r, x) == pytest.approx(permutation_p(~r, ~x))


@pytest.mark.parametrize("pairs", [30, 5000])
def test_matched_pairs_give_mcnemars_tail(pairs):
    wins = int(stats.binom.isf(1e-6, pairs, 0.5))
    r = np.column_stack([np.arange(pairs) < wins, np.arange(pairs) >= wins]).ravel()
    p = permutation_p(r, np.tile([1, 0], pairs), np.repeat(np.arange(pairs), 2))
    assert p == pytest.approx(2 * stats.binom.sf(wins - 1, pairs, 0.5), rel=0.02)


def residuals(kind, n, rng):
    if kind == "rare outcome":  # adjusted for a covariate, so that T lies near a lattice but not on one
        chances = expit(-3.5 + 0.2 * rng.normal(size=n))
        return (rng.random(n) < chances) - chances
    draw = {"normal": rng.normal, "skewed": rng.exponential, "wild": rng.standard_cauchy}[kind]
    return clipped(draw(size=n), 2)


def tilted_sample(r, chances, level, rng, total=None, draws=20_000):
    """Assignments drawn near the tail, an extreme one among them, and its tail probability by importance sampling."""
    r = r - r.mean()
    for tilt in np.geomspace(0.05, 50, 300) / r.std():
        odds = logit(chances) + tilt * r
        for _ in range(30 * (total is not None)):
            odds += np.clip((total - expit(odds).sum()) / (expit(odds) * expit(-odds)).sum(), -1, 1)
        tilted = expit(odds)
        if (tilted * np.log(tilted / chances) + (1 - tilted) * np.log((1 - tilted + 1e-300) / (1 - chances))).sum() > (
            -math.log(level) - 2
        ):
            break
    x = rng.random((draws, len(r)), dtype=np.float32) < tilted
    weights = np.exp(x @ (logit(chances) - odds) + (np.log1p(-chances) + np.logaddexp(0, odds)).sum()) / draws
    if total is not None:
        kept = x.sum(axis=1) == total
        x, weights = x[kept], weights[kept] / stats.binom.pmf(total, len(r), chances[0])
    totals = x @ r
    index = np.argsort(totals)[len(totals) // 2]
    return x[index], 2 * weights[totals >= totals[index] - 1e-9].sum()


@pytest.mark.parametrize("kind", ["normal", "skewed", "wild", "rare outcome"])
@pytest.mark.parametrize("share", [0.5, 0.04], ids=["balanced", "rare treatment"])
@pytest.mark.parametrize("budget", [tails.BUDGET, 0], ids=["as it is", "saddlepoint alone"])
def test_tails_against_simulation_down_to_one_in_a_million(rng, monkeypatch, kind, share, budget):
    monkeypatch.setattr(tails, "BUDGET", budget)
    r, chances = residuals(kind, 500, rng), np.full(500, share)
    # Near a lattice, tied counts of events are all included; and without the exact sum, a few events get only a bound.
    most = (8 if budget else 200) if kind == "rare outcome" else 1.5
    for level in (1e-3, 1e-7):
        x, truth = tilted_sample(r, chances, level, rng, total=round(500 * share), draws=12_000)
        assert 0.7 <= permutation_p(r, x) / truth <= most
        x, truth = tilted_sample(r, chances, level, rng, draws=3000)
        assert 0.7 <= bernoulli_p(r - r.mean(), x, chances) / truth <= most


def test_the_normal_curve_would_fail_that_check(rng):
    r, chances = residuals("rare outcome", 500, rng), np.full(500, 0.04)
    x, truth = tilted_sample(r, chances, 1e-7, rng, total=20)
    assert 2 * stats.norm.sf(np.corrcoef(r, x)[0, 1] * math.sqrt(499)) / truth < 1e-3


@pytest.mark.parametrize(("size", "count", "levels"), [(4, 60, 2), (8, 25, 2), (6, 30, 3), (90, 1, 3), (30, 6, 2)])
def test_the_saddlepoint_agrees_with_the_exact_sum_in_strata(rng, monkeypatch, size, count, levels):
    strata = np.repeat(np.arange(count), size)
    x = np.arange(size * count) % size % levels
    monkeypatch.setattr(tails, "STEPS", (tails.SADDLEPOINT_STEPS,))
    for z in (3, 5):
        r = rng.gamma(4, 0.5, size=len(x)) + z * x / x.std() / math.sqrt(len(x)) + strata
        monkeypatch.setattr(tails, "BUDGET", 1e10)
        truth = permutation_p(r, x, strata)
        monkeypatch.setattr(tails, "BUDGET", 0)
        assert 0.8 <= permutation_p(r, x, strata) / truth <= 2


def test_a_perfect_separation_of_many_rows_gets_a_true_bound():
    x = np.arange(3000) % 2
    truth = math.log(2) - (math.lgamma(3001) - 2 * math.lgamma(1501))
    assert truth - 0.1 <= permutation_log_p(x * 1.0, x, np.zeros(3000, int)) <= truth + 5


def test_the_exact_distribution_of_a_sum_is_the_convolution_of_its_terms(rng):
    parts = [Draws(rng.integers(-9, 9, (6, width)), rng.dirichlet(np.ones(width), 6)) for width in (2, 1, 4)]
    expected = np.ones(1)
    for part in parts:
        for values, chances in zip(part.values, part.chances, strict=True):
            expected = np.convolve(expected, np.bincount(values - values.min(), chances))
    least, law = convolve(parts)
    assert least == sum(part.values.min(axis=1).sum() for part in parts)
    assert law == pytest.approx(expected, rel=1e-12, abs=0)
