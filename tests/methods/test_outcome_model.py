"""The kernels of scan's model of the outcome, each against a plain twin."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from simstudy.laws import Randomised
from simstudy.methods.scanning import terms as terms_module
from simstudy.methods.scanning.grams import Grams
from simstudy.methods.scanning.outcome_model import _add_products, _best_candidates
from simstudy.methods.scanning.stepwise import stepwise
from simstudy.methods.scanning.terms import CONSTANT, Basis, Term
from simstudy.pvalues.candidates import Candidates
from simstudy.scenarios import synthetic


def plain_stepwise(x, y, penalties, start, freedom):
    """Every step is judged by fitting least squares afresh. Returns the chosen columns and the steps taken."""

    def log_rss(mask):
        return np.log(np.sum((y - x[:, mask] @ np.linalg.lstsq(x[:, mask], y, rcond=None)[0]) ** 2))

    chosen, steps = start.copy(), []
    while True:
        gains = []
        for k, flip in enumerate(np.eye(len(chosen), dtype=bool)):
            smaller, larger = chosen & ~flip, chosen | flip
            worth = (freedom - smaller.sum()) * (log_rss(smaller) - log_rss(larger)) - penalties[k]
            gains.append(-worth if chosen[k] else worth)
        if max(gains) <= 1e-7:
            return chosen, steps
        steps.append(int(np.argmax(gains)))
        chosen[steps[-1]] ^= True


def test_stepwise_takes_the_steps_of_its_plain_twin(rng):
    returns = 0
    for _ in range(20):
        x = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 10)) + 0.3 * rng.normal(size=(60, 10))
        y = x[:, :4] @ rng.normal(size=4) + rng.normal(size=60)
        both, penalties, start = np.column_stack([x, y]), rng.uniform(1, 6, 10), rng.random(10) < 0.4
        chosen, slopes = stepwise(both.T @ both, penalties, start, 60, rng.permutation(10))
        expected, steps = plain_stepwise(x, y, penalties, start, 60)
        assert np.array_equal(chosen, expected)
        assert slopes == pytest.approx(np.linalg.lstsq(x[:, chosen], y, rcond=None)[0])
        returns += len(steps) - len(set(steps))
    assert returns  # some column came and went, or went and came back


@pytest.mark.parametrize("start", [False, True])
def test_of_two_equal_columns_stepwise_takes_the_first_in_the_order(rng, start):
    x = rng.normal(size=50)
    both = np.column_stack([x, 3 * x, x + rng.normal(size=50)])
    for order in ([0, 1], [1, 0]):
        chosen, _ = stepwise(both.T @ both, np.full(2, 2.0), np.full(2, start), 50, np.array(order))
        assert list(np.flatnonzero(chosen)) == order[:1]


@pytest.mark.parametrize("n_strata", [1, 7])
def test_gram_matrices_are_the_products_of_the_centred_terms(rng, monkeypatch, n_strata):
    monkeypatch.setattr(terms_module, "BLOCK_CELLS", 1000)  # so that the rows come in several runs
    data, _ = synthetic(rng, n=200, variables=2, binary_covariates=4, covariates_per_variable=1)
    data = replace(data, law=Randomised(rng.integers(n_strata, size=200)))
    candidates = Candidates.of(data, 2, 20)
    basis = Basis(data, candidates)
    first, second = np.flatnonzero(basis.variables >= 0)
    basis.columns[second, candidates.mask(3)] = 1.0  # a term of this column with the origin 1 is then constant
    shared = [Term(k, 0, 0.5, 0.0) for k in (1, 2, first)]
    local = [Term(*term, 0.0) for term in product((first, second), (3, 20), (0.3, 0.0, 1.0))]
    terms = [local[0], *shared[1:], *local[1:], Term(CONSTANT, 20, 0.0, 0.0), Term(3, 0, 0.1, 0.0)]

    vectors = [(basis.columns[term.column] - term.origin) * candidates.mask(term.candidate) for term in terms]
    centred = np.array([basis.centred(vector) for vector in (*vectors, data.y)])
    expected = centred @ centred.T
    assert (np.diag(expected) == 0).sum() == 1
    for gram in (basis.gram(terms, [data.y]), Grams(basis, shared).of(terms, data.y)):
        assert gram == pytest.approx(expected, abs=1e-9)
        assert np.array_equal(np.diag(gram) == 0, np.diag(expected) == 0)


@pytest.mark.parametrize("n_candidates", [1, 3, 40])
def test_each_columns_best_candidates_are_those_that_a_sort_finds(rng, n_candidates):
    usable, sizes, costs = np.array([0, 2, 3]), rng.integers(20, 23, n_candidates) * 1.0, np.ones(n_candidates)
    products = rng.integers(3, size=(3, n_candidates)) * 1.0  # few values, for many ties
    local_means, precisions = rng.integers(2, size=(2, 4, n_candidates)) * 1.0
    best, best_scores = _best_candidates(products, usable, local_means, precisions, 2.0, costs, sizes)
    scores = 2 * (products - local_means[usable] * products[0]) ** 2 * precisions[usable] - costs / 2
    for position, count in enumerate([6, 3, 3]):
        expected = 1 + np.lexsort((-sizes[1:], -scores[position, 1:]))[:count]
        assert list(best[position]) == [*expected, *[0] * (6 - len(expected))]
        assert best_scores[position, : len(expected)] == pytest.approx(scores[position, expected])


def test_products_with_the_residual_are_summed_within_cells(rng):
    values, means, residual = rng.normal(size=(5, 150)), rng.normal(size=5), rng.normal(size=150)
    columns, cells, sums = np.array([0, 3, 4]), rng.integers(9, size=150), np.zeros((9, 3))
    _add_products(values, means, columns, residual, cells, sums)
    expected = [np.bincount(cells, (values[k] - means[k]) * residual, 9) for k in columns]
    np.testing.assert_allclose(sums.T, expected)
