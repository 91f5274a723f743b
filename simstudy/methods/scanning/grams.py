"""The Gram matrices of a search's many pools of terms, without taking the same sum over the rows twice."""

from collections.abc import Sequence

import numpy as np

from simstudy._utils.jit import kernel
from simstudy.matrix import Array
from simstudy.methods.scanning.terms import CONSTANT, LEAST_SPREAD, Basis, Term


class Grams:
    """`Basis.gram` for pools that all have most of the `shared` terms, whose products are taken only once.

    Terms that differ only in their origin differ by a multiple of their candidate's indicator. So only the first of them
    is formed, with the indicator, and the products of the others follow from those two.
    """

    def __init__(self, basis: Basis, shared: Sequence[Term]) -> None:
        self._basis = basis
        self._shared = shared
        self._positions = {(term.column, term.candidate): position for position, term in enumerate(shared)}
        self._products, self._squares = basis.products(shared, [])

    def of(self, terms: Sequence[Term], y: Array) -> Array:
        """The products of the terms and then y, about their strata's means. A constant one gives zeros."""
        formed = list(self._shared)
        positions = self._positions.copy()
        bases, shifts, indicators = [], [], []
        for term in terms:
            base = positions.setdefault((term.column, term.candidate), len(formed))
            if base == len(formed):
                formed.append(term)
            shift = formed[base].origin - term.origin
            indicator = positions.setdefault((CONSTANT, term.candidate), len(formed)) if shift else 0
            if indicator == len(formed):
                formed.append(Term(CONSTANT, term.candidate, 0.0, 0.0))
            bases.append(base)
            shifts.append(shift)
            indicators.append(indicator)
        products, squares = self._basis.products(formed, [y], first=len(self._shared))
        return _combined(
            self._products,
            products,
            np.concatenate([self._squares, squares]),
            np.array([*bases, len(formed)]),
            np.array([*shifts, 0.0]),
            np.array([*indicators, 0]),
        )


@kernel
def _combined(shared: Array, others: Array, squares: Array, bases: Array, shifts: Array, indicators: Array) -> Array:
    """The Gram matrix of the vectors v[bases] + shifts·v[indicators], with zeros for a constant one.

    That of v has `shared` as its top left corner and `others` as its last rows. `squares` are v's sums of squares about 0.
    """
    n_shared, n_formed, count = len(shared), len(squares), len(bases)
    mixed = np.empty((n_formed, count))  # the products of v with the new vectors
    row = np.empty(n_formed)
    for i in range(n_formed):
        if i < n_shared:
            for j in range(n_shared):
                row[j] = shared[i, j]
            for j in range(len(others)):
                row[np.uint64(n_shared + j)] = others[j, i]
        else:
            for j in range(n_formed):
                row[j] = others[i - n_shared, j]
        for k in range(count):
            mixed[i, k] = row[np.uint64(bases[k])] + shifts[k] * row[np.uint64(indicators[k])]

    varies = np.empty(count)
    for k in range(count):
        spread = mixed[bases[k], k] + shifts[k] * mixed[indicators[k], k]
        varies[k] = spread > LEAST_SPREAD * (squares[bases[k]] + shifts[k] ** 2 * squares[indicators[k]])
    gram = np.empty((count, count))
    for k in range(count):
        base_row, indicator_row, shift, factor = mixed[bases[k]], mixed[indicators[k]], shifts[k], varies[k]
        for j in range(count):
            gram[k, j] = (base_row[j] + shift * indicator_row[j]) * factor * varies[j]
    return gram
