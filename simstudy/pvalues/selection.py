"""A model of the outcome that leaves some variables out, and finds the local effects of the others."""

import math
from dataclasses import dataclass

import numpy as np

from simstudy.matrix import Array
from simstudy.pvalues.stepwise import stepwise
from simstudy.pvalues.terms import CONSTANT, Basis, Term

# Several effects hide each other, so that none alone is worth its penalty. So rounds that pay half of it, and
# take in too much, alternate with rounds that prune.
DISCOUNTS = (0.5, 1.0, 0.5, 1.0, 0.5, 1.2)
AMPLE_DISCOUNTS = (1.0, 1.0, 1.0)
AMPLE_ROWS = 1000
PROPOSED_COVARIATES = 100
PROPOSED_SUBGROUPS = 24
FOR_EACH_COLUMN = 3


@dataclass(frozen=True)
class Model:
    terms: list[Term]
    slopes: Array


class Selector:
    """Each round scans every variable in every candidate for what the model misses, and offers the best to `stepwise`.

    A term costs 2·log of how many like it there were to choose from.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis, sizes = basis, basis.candidates.sizes
        self.means = basis.columns.mean(axis=1)
        self.means[CONSTANT] = 0.0
        self.scanned = np.append(CONSTANT, np.flatnonzero(basis.variables >= 0))
        totals = basis.candidates.sums(basis.columns[k] - self.means[k] for k in self.scanned)
        squares = basis.candidates.sums((basis.columns[k] - self.means[k]) ** 2 for k in self.scanned)
        self.local_means, spread = totals / sizes, squares - totals**2 / sizes
        self.precisions = 1 / np.where(spread > 1e-9 * squares, spread, np.inf)
        self.costs = -2 * np.log(basis.candidates.weights)
        self.covariates = np.flatnonzero(basis.variables < 0)[1:]

    def fit(self, y: Array, left_out: Array) -> Model:
        """The chosen terms and their slopes. No column of the variables `left_out` is read."""
        basis, model = self.basis, Model([], np.empty(0))
        usable = np.flatnonzero(~np.isin(basis.variables[self.scanned], left_out))
        y = residual = basis.centred(y)
        discounts = DISCOUNTS if basis.freedom < AMPLE_ROWS and len(usable) > 1 else AMPLE_DISCOUNTS
        for index, discount in enumerate(discounts):
            if residual @ residual <= 1e-18 * (y @ y):
                break
            offered = [*self._covariate_terms(residual), *self._local_terms(residual, usable)]
            pool = list(dict.fromkeys([*model.terms, *offered]))
            gram = basis.gram(pool, [y])
            order = _neutral_order(pool, gram)
            penalties = discount * np.array([pool[k].penalty for k in order])
            rows = np.append(order, len(pool))
            chosen, slopes = stepwise(gram[np.ix_(rows, rows)], penalties, order < len(model.terms), basis.freedom)
            before, model = model, Model([pool[k] for k in order[chosen]], slopes)
            if index + 1 == len(discounts) or (discounts is AMPLE_DISCOUNTS and set(before.terms) == set(model.terms)):
                break
            residual = y - basis.combine(model.terms, model.slopes)
        return model

    def _covariate_terms(self, residual: Array) -> list[Term]:
        columns = self.covariates
        if len(columns) > PROPOSED_COVARIATES:
            centred = (self.basis.columns[k] - self.means[k] for k in columns)
            gains = np.array([(own @ residual) ** 2 / max(own @ own, 1e-300) for own in centred])
            columns = columns[np.argsort(-gains, kind="stable")[:PROPOSED_COVARIATES]]
        return [Term(k, 0, self.means[k], 2 + math.log(len(self.covariates))) for k in columns.tolist()]

    def _local_terms(self, residual: Array, usable: Array) -> list[Term]:
        """Terms for the most promising pairs of a column and a candidate, and for every column in the whole sample."""
        basis, sizes, columns = self.basis, self.basis.candidates.sizes, self.scanned[usable]
        products = basis.candidates.sums((basis.columns[k] - self.means[k]) * residual for k in columns)
        totals, n = products[0], len(residual)
        gains = (products - self.local_means[usable] * totals) ** 2 * self.precisions[usable]
        gains[0] = totals**2 / np.maximum(sizes * (1 - sizes / n), 1)
        scores = np.round(gains * (basis.freedom / (residual @ residual)) - self.costs / 2, 6)
        scores[:, 0] = -np.inf
        proposals = []
        for row, own in enumerate(scores):
            count = min(FOR_EACH_COLUMN * (1 if row else 2), len(own) - 1)
            near = np.flatnonzero(own >= np.partition(own, -count)[-count]) if count else np.empty(0, dtype=np.intp)
            best = near[np.lexsort((-sizes[near], -own[near]))][:count]
            proposals += [(rank, -own[candidate], row, candidate) for rank, candidate in enumerate(best.tolist())]
        breadth = 2 * math.log(max(len(columns) - 1, 1))
        terms = [Term(k, 0, self.means[k], 2 + breadth) for k in columns[1:].tolist()]
        for _, _, row, candidate in sorted(proposals, key=lambda own: own[1] + 2 * own[0])[:PROPOSED_SUBGROUPS]:
            column, cost = int(columns[row]), float(self.costs[candidate])
            terms.append(Term(CONSTANT, candidate, 0.0, cost))
            if row:
                middle = self.means[column] + self.local_means[usable[row], candidate]
                terms += [Term(column, candidate, own, cost + breadth) for own in self._origins(column, middle)]
        return terms

    def _origins(self, column: int, middle: float) -> list[float]:
        """A column is centred within the subgroup. If it has two values, either may also be the one that does nothing."""
        values = self.basis.columns[column]
        low, high = float(values.min()), float(values.max())
        return [middle, low, high] if ((values == low) | (values == high)).all() else [middle]


def _neutral_order(pool: list[Term], gram: Array) -> Array:
    """An order for breaking ties that depends neither on the order of the rows nor on the names of the levels."""
    strengths = gram[-1, :-1] ** 2 / np.maximum(np.diag(gram)[:-1] * gram[-1, -1], 1e-300)
    return np.lexsort((-np.round(strengths, 11), np.round([term.penalty for term in pool], 9)))
