"""A model of the outcome that leaves some variables out, and finds the local effects of the others."""

import math
from dataclasses import dataclass

import numpy as np

from simstudy._utils.jit import bare, kernel
from simstudy.matrix import Array
from simstudy.methods.scanning.grams import Grams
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
ROWS_AT_ONCE = 64  # whose cells' sums stay in the fastest cache

# Numbers that agree to this many decimals are tied, so that rounding error decides nothing.
SCORE_DECIMALS = 6
PENALTY_DECIMALS = 9
STRENGTH_DECIMALS = 11


@dataclass(frozen=True)
class Model:
    """Some terms, and a slope for each."""

    terms: list[Term]
    slopes: Array


class Selector:
    """Each round scans every variable in every candidate for what the model misses, and offers the best to `stepwise`.

    A term costs 2·log of how many like it there were to choose from.

    `scanned` are the basis's columns for the constant and the variables, and `covariates` are the rest. For each scanned
    column, less its mean, and each candidate, `local_means` has the mean and `precisions` has 1 / the spread about it.
    For the constant they have 0, and 1 / the spread of the candidate's indicator.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        sizes = basis.candidates.sizes
        self.means = basis.columns.mean(axis=1)
        self.means[CONSTANT] = 0.0
        self.scanned = np.append(CONSTANT, np.flatnonzero(basis.variables >= 0))
        totals = basis.candidates.sums(self._centred(k) for k in self.scanned)
        squares = basis.candidates.sums(self._centred(k) ** 2 for k in self.scanned)
        self.local_means = np.ascontiguousarray(totals / sizes)
        spread = squares - totals**2 / sizes
        self.precisions = np.ascontiguousarray(1 / np.where(spread > CONSTANT_COLUMN * squares, spread, np.inf))
        self.precisions[0] = 1 / np.maximum(sizes * (1 - sizes / len(basis.strata)), 1)
        self.local_means[0] = 0.0
        self.costs = -2 * np.log(basis.candidates.weights)
        self.covariates = np.flatnonzero(basis.variables < 0)[1:]
        covariate_penalty = BASE_PENALTY + math.log(max(len(self.covariates), 1))
        self._all_covariate_terms = self._whole_sample_terms(self.covariates, covariate_penalty)
        self._two_values = {k: _two_values(basis.columns[k]) for k in self.scanned[1:].tolist()}
        always_offered = self._all_covariate_terms if len(self.covariates) <= PROPOSED_COVARIATES else []
        self._grams = Grams(basis, [*always_offered, *self._whole_sample_terms(self.scanned[1:], 0.0)])

    def fit(self, y: Array, left_out: Array) -> Model:
        """The chosen terms and their slopes. They do not depend on the columns of the variables `left_out`."""
        basis = self.basis
        usable = np.flatnonzero(~np.isin(basis.variables[self.scanned], left_out))
        alternates = basis.freedom < AMPLE_ROWS and len(usable) > 1
        discounts = DISCOUNTS if alternates else AMPLE_DISCOUNTS
        barred = {k for k, variables in basis.curve_variables.items() if not variables.isdisjoint(left_out.tolist())}
        y = basis.centred(y)
        residual = y
        model = Model([], np.empty(0))
        for number, discount in enumerate(discounts, start=1):
            if residual @ residual <= PERFECT_FIT * (y @ y):
                break
            offered = [*self._covariate_terms(residual, barred), *self._local_terms(residual, usable)]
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
        gram = self._grams.of(pool, y)
        penalties = np.array([term.penalty for term in pool])
        order = _neutral_order(penalties, gram)
        in_model = np.arange(len(pool)) < len(model.terms)
        chosen, slopes = stepwise(gram, discount * penalties, in_model, self.basis.freedom, order)
        kept = order[chosen[order]]
        slope_of_term = np.zeros(len(pool))
        slope_of_term[chosen] = slopes
        return Model([pool[k] for k in kept.tolist()], slope_of_term[kept])

    def _centred(self, column: int) -> Array:
        return np.asarray(self.basis.columns[column] - self.means[column])

    def _whole_sample_terms(self, columns: Array, penalty: float) -> list[Term]:
        return [
            Term(k, 0, mean, penalty) for k, mean in zip(columns.tolist(), self.means[columns].tolist(), strict=True)
        ]

    def _covariate_terms(self, residual: Array, barred: set[int]) -> list[Term]:
        """A term for each covariate that is not `barred`; of too many, for those that explain most of the residual."""
        terms = [term for term in self._all_covariate_terms if term.column not in barred]
        if len(terms) <= PROPOSED_COVARIATES:
            return terms
        gains = np.empty(len(terms))
        for position, term in enumerate(terms):
            values = self._centred(term.column)
            gains[position] = (values @ residual) ** 2 / max(values @ values, 1e-300)
        return [terms[position] for position in np.argsort(-gains, kind="stable")[:PROPOSED_COVARIATES].tolist()]

    def _local_terms(self, residual: Array, usable: Array) -> list[Term]:
        """Terms for the most promising pairs of a column and a candidate, and for every column in the whole sample.

        A column is centred within the subgroup. If it has two values, either may also be the one that does nothing.
        """
        variable_columns = self.scanned[usable[1:]]
        column_cost = 2 * math.log(max(len(variable_columns), 1))
        terms = self._whole_sample_terms(variable_columns, BASE_PENALTY + column_cost)
        positions, candidates = self._proposals(residual, usable)
        columns = self.scanned[positions]
        local_means = self.means[columns] + self.local_means[positions, candidates]
        for column, candidate, local_mean, cost in zip(
            columns.tolist(), candidates.tolist(), local_means.tolist(), self.costs[candidates].tolist(), strict=True
        ):
            terms.append(Term(CONSTANT, candidate, 0.0, cost))
            if column != CONSTANT:
                for origin in (local_mean, *self._two_values[column]):
                    terms.append(Term(column, candidate, origin, cost + column_cost))
        return terms

    def _proposals(self, residual: Array, usable: Array) -> tuple[Array, Array]:
        """The best of each usable column's few best candidates: the columns' positions in `scanned`, and the candidates."""
        candidates = self.basis.candidates
        conditions = candidates.conditions
        cell_sums = np.zeros((conditions.masks.shape[1], len(usable)))
        _add_products(self.basis.columns, self.means, self.scanned[usable], residual, conditions.cells, cell_sums)
        products = candidates.sums_of_cells(cell_sums)
        precision = self.basis.freedom / (residual @ residual)
        best, scores = _best_candidates(
            products, usable, self.local_means, self.precisions, precision, self.costs, candidates.sizes
        )
        positions, ranks = np.nonzero(best)
        order = np.argsort(RANK_HANDICAP * ranks - scores[positions, ranks], kind="stable")[:PROPOSED_SUBGROUPS]
        return usable[positions[order]], best[positions, ranks][order]


def _two_values(values: Array) -> tuple[float, ...]:
    """The least and the greatest value, if there is no other; or else nothing."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if ((values == low) | (values == high)).all() else ()


@bare
def _add_products(values: Array, means: Array, columns: Array, residual: Array, cells: Array, sums: Array) -> None:
    """Add each of these columns, less its mean and times the residual, to the `sums` (cells, columns) of each row's cell."""
    for start in range(0, len(residual), ROWS_AT_ONCE):
        for position, column in enumerate(columns):
            for i in range(np.uint64(start), np.uint64(min(start + ROWS_AT_ONCE, len(residual)))):
                sums[np.uint64(cells[i]), position] += (values[column, i] - means[column]) * residual[i]


@kernel
def _best_candidates(
    products: Array, usable: Array, local_means: Array, precisions: Array, precision: float, costs: Array, sizes: Array
) -> tuple[Array, Array]:
    """Each usable column's few best candidates and their scores, in a row that is filled up with zeros.

    `products` are the sums of column × residual in each candidate, and the residual has this `precision`. A score is
    what the column explains there, in residual variances, less half the candidate's cost. Ties go to the larger
    candidate, and then to the earlier. Everyone is left out, since terms in the whole sample are offered anyway.
    """
    best = np.zeros((len(usable), FOR_THE_CONSTANT), dtype=np.intp)
    scores = np.zeros((len(usable), FOR_THE_CONSTANT))
    unit = 10.0**SCORE_DECIMALS
    for position, k in enumerate(usable):
        wanted = FOR_EACH_COLUMN if position else FOR_THE_CONSTANT
        for s in range(1, len(sizes)):
            gain = (products[position, s] - local_means[k, s] * products[0, s]) ** 2 * precisions[k, s]
            score = np.rint((gain * precision - costs[s] / 2) * unit) / unit
            rank = min(s - 1, wanted)  # move up from the end of the list, past every worse candidate
            while rank > 0 and (score, sizes[s]) > (scores[position, rank - 1], sizes[best[position, rank - 1]]):
                if rank < wanted:
                    best[position, rank], scores[position, rank] = best[position, rank - 1], scores[position, rank - 1]
                rank -= 1
            if rank < wanted:
                best[position, rank], scores[position, rank] = s, score
    return best, scores


def _neutral_order(penalties: Array, gram: Array) -> Array:
    """An order for breaking ties that depends neither on the order of the rows nor on the names of the levels.

    The cheapest term comes first, and among equals the one most correlated with the outcome.
    """
    strengths = gram[-1, :-1] ** 2 / np.maximum(gram.diagonal()[:-1] * gram[-1, -1], 1e-300)
    return np.lexsort((-strengths.round(STRENGTH_DECIMALS), penalties.round(PENALTY_DECIMALS)))
