"""A model of the outcome that leaves some variables out, and finds the local effects of the others."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstudy.matrix import Array
from simstudy.methods.scanning.stepwise import stepwise
from simstudy.methods.scanning.terms import CONSTANT, Basis, Term

# Several effects hide each other, so that none alone is worth its penalty. So rounds that pay half of it, and
# take in too much, alternate with rounds that prune.
DISCOUNTS = (0.5, 1.0, 0.5, 1.0, 0.5, 1.2)
AMPLE_DISCOUNTS = (1.0, 1.0, 1.0)
AMPLE_ROWS = 1000

# How many terms a round offers.
PROPOSED_COVARIATES = 100
PROPOSED_SUBGROUPS = 24
FOR_EACH_COLUMN = 3  # candidates
FOR_THE_CONSTANT = 2 * FOR_EACH_COLUMN
RANK_HANDICAP = 2  # taken from a proposal's score for each better one of the same column

BASE_PENALTY = 2  # of a term in the whole sample, as in AIC
CONSTANT_COLUMN = 1e-9  # a column whose spread is a smaller share of its sum of squares is constant
PERFECT_FIT = 1e-18  # the share of the outcome's sum of squares below which nothing is left to fit

# Numbers that agree to this many decimals are tied, so that rounding error decides nothing.
SCORE_DECIMALS = 6
PENALTY_DECIMALS = 9
STRENGTH_DECIMALS = 11


@dataclass(frozen=True)
class Model:
    """Some terms, and a slope for each."""

    terms: list[Term]
    slopes: Array


class _Proposal(NamedTuple):
    """A column, by its `position` among the usable ones, in a candidate. Its `rank` is 0 for that column's best."""

    position: int
    candidate: int
    score: float
    rank: int


class Selector:
    """Each round scans every variable in every candidate for what the model misses, and offers the best to `stepwise`.

    A term costs 2·log of how many like it there were to choose from.

    `scanned` are the basis's columns for the constant and the variables, and `covariates` are the rest. For each scanned
    column, less its mean, and each candidate, `local_means` has the mean and `precisions` has 1 / the spread about it.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        sizes = basis.candidates.sizes
        self.means = basis.columns.mean(axis=1)
        self.means[CONSTANT] = 0.0
        self.scanned = np.append(CONSTANT, np.flatnonzero(basis.variables >= 0))
        totals = basis.candidates.sums(self._centred(k) for k in self.scanned)
        squares = basis.candidates.sums(self._centred(k) ** 2 for k in self.scanned)
        self.local_means = totals / sizes
        spread = squares - totals**2 / sizes
        self.precisions = 1 / np.where(spread > CONSTANT_COLUMN * squares, spread, np.inf)
        self.costs = -2 * np.log(basis.candidates.weights)
        self.covariates = np.flatnonzero(basis.variables < 0)[1:]

    def fit(self, y: Array, left_out: Array) -> Model:
        """The chosen terms and their slopes. No column of the variables `left_out` is read."""
        basis = self.basis
        usable = np.flatnonzero(~np.isin(basis.variables[self.scanned], left_out))
        alternates = basis.freedom < AMPLE_ROWS and len(usable) > 1
        discounts = DISCOUNTS if alternates else AMPLE_DISCOUNTS
        y = basis.centred(y)
        residual = y
        model = Model([], np.empty(0))
        for number, discount in enumerate(discounts, start=1):
            if residual @ residual <= PERFECT_FIT * (y @ y):
                break
            offered = [*self._covariate_terms(residual), *self._local_terms(residual, usable)]
            previous = model
            model = self._refit(y, previous, offered, discount)
            has_settled = not alternates and set(previous.terms) == set(model.terms)
            if has_settled or number == len(discounts):
                break
            residual = y - basis.combine(model.terms, model.slopes)
        return model

    def _refit(self, y: Array, model: Model, offered: list[Term], discount: float) -> Model:
        """Choose stepwise among the model's terms and those offered, starting from the model."""
        pool = list(dict.fromkeys([*model.terms, *offered]))
        gram = self.basis.gram(pool, [y])
        order = _neutral_order(pool, gram)
        penalties = discount * np.array([pool[k].penalty for k in order])
        in_model = order < len(model.terms)
        with_outcome = np.append(order, len(pool))
        chosen, slopes = stepwise(gram[np.ix_(with_outcome, with_outcome)], penalties, in_model, self.basis.freedom)
        return Model([pool[k] for k in order[chosen]], slopes)

    def _centred(self, column: int) -> Array:
        return np.asarray(self.basis.columns[column] - self.means[column])

    def _covariate_terms(self, residual: Array) -> list[Term]:
        """A term for each covariate; if there are too many, for those that explain most of the residual."""
        columns = self.covariates
        if len(columns) > PROPOSED_COVARIATES:
            gains = np.empty(len(columns))
            for position, column in enumerate(columns):
                values = self._centred(column)
                gains[position] = (values @ residual) ** 2 / max(values @ values, 1e-300)
            columns = columns[np.argsort(-gains, kind="stable")[:PROPOSED_COVARIATES]]
        return [Term(k, 0, self.means[k], BASE_PENALTY + math.log(len(self.covariates))) for k in columns.tolist()]

    def _local_terms(self, residual: Array, usable: Array) -> list[Term]:
        """Terms for the most promising pairs of a column and a candidate, and for every column in the whole sample."""
        columns = self.scanned[usable]
        variable_columns = columns[1:].tolist()
        column_cost = 2 * math.log(max(len(variable_columns), 1))
        terms = [Term(k, 0, self.means[k], BASE_PENALTY + column_cost) for k in variable_columns]
        for position, candidate, _, _ in _best_proposals(self._scores(residual, usable), self.basis.candidates.sizes):
            column = int(columns[position])
            cost = float(self.costs[candidate])
            terms.append(Term(CONSTANT, candidate, 0.0, cost))
            if column != CONSTANT:
                local_mean = self.means[column] + self.local_means[usable[position], candidate]
                for origin in self._origins(column, local_mean):
                    terms.append(Term(column, candidate, origin, cost + column_cost))
        return terms

    def _scores(self, residual: Array, usable: Array) -> Array:
        """What each usable column in each candidate explains, in residual variances, less half the candidate's cost."""
        candidates = self.basis.candidates
        products = candidates.sums(self._centred(k) * residual for k in self.scanned[usable])
        residual_sums = products[0]  # the first column is the constant
        gains = (products - self.local_means[usable] * residual_sums) ** 2 * self.precisions[usable]
        gains[0] = residual_sums**2 / np.maximum(candidates.sizes * (1 - candidates.sizes / len(residual)), 1)
        scores = np.round(gains * (self.basis.freedom / (residual @ residual)) - self.costs / 2, SCORE_DECIMALS)
        scores[:, 0] = -np.inf  # terms in the whole sample are offered anyway
        return np.asarray(scores)

    def _origins(self, column: int, local_mean: float) -> list[float]:
        """A column is centred within the subgroup. If it has two values, either may also be the one that does nothing."""
        values = self.basis.columns[column]
        low, high = float(values.min()), float(values.max())
        has_two_values = ((values == low) | (values == high)).all()
        return [local_mean, low, high] if has_two_values else [local_mean]


def _best_proposals(scores: Array, sizes: Array) -> list[_Proposal]:
    """The best of each column's few best candidates, from the scores (columns, candidates). Ties go to the larger."""
    proposals = []
    for position, column_scores in enumerate(scores):
        count = min(FOR_EACH_COLUMN if position else FOR_THE_CONSTANT, len(column_scores) - 1)
        if not count:
            continue
        contenders = np.flatnonzero(column_scores >= np.partition(column_scores, -count)[-count])
        order = np.lexsort((-sizes[contenders], -column_scores[contenders]))
        for rank, candidate in enumerate(contenders[order][:count].tolist()):
            proposals.append(_Proposal(position, candidate, column_scores[candidate], rank))
    proposals.sort(key=lambda proposal: RANK_HANDICAP * proposal.rank - proposal.score)
    return proposals[:PROPOSED_SUBGROUPS]


def _neutral_order(pool: list[Term], gram: Array) -> Array:
    """An order for breaking ties that depends neither on the order of the rows nor on the names of the levels.

    The cheapest term comes first, and among equals the one most correlated with the outcome.
    """
    strengths = gram[-1, :-1] ** 2 / np.maximum(np.diag(gram)[:-1] * gram[-1, -1], 1e-300)
    penalties = [term.penalty for term in pool]
    return np.lexsort((-np.round(strengths, STRENGTH_DECIMALS), np.round(penalties, PENALTY_DECIMALS)))
