"""The Gram matrices of a search's many pools of terms, without taking the same sum over the rows twice."""

from collections.abc import Sequence

import numpy as np

from simstudy._utils.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.methods.scanning.terms import CONSTANT, LEAST_SPREAD, Basis, Term, TermArrays


class Grams:
    """`Basis.gram` for pools that all have most of the `shared` terms, whose products are taken only once.

    Terms that differ only in their origin differ by a multiple of their candidate's indicator. So only the first of them
    is formed, with the indicator, and the products of the others follow from those two.
    """

    def __init__(self, basis: Basis, shared: Sequence[Term]) -> None:
        self._basis = basis
        self._shared = TermArrays.of(shared)
        self._products, self._squares = basis.products(self._shared, [])

    def of(self, terms: Sequence[Term], y: Array) -> Array:
        """The products of the terms and then y, about their strata's means. A constant one gives zeros."""
        formed, bases, shifts, indicators = _decomposed(*self._shared, *TermArrays.of(terms))
        products, squares = self._basis.products(TermArrays(*formed), [y], first=len(self._squares))
        return _combined(self._products, products, np.concatenate([self._squares, squares]), bases, shifts, indicators)


@kernel
def _decomposed(
    shared_columns: Array,
    shared_candidates: Array,
    shared_origins: Array,
    columns: Array,
    candidates: Array,
    origins: Array,
) -> tuple[tuple[Array, Array, Array], Array, Array, Array]:
    """The terms v to form, the shared ones first; and each given term as v[base] + shift·v[indicator].

    The outcome comes last, both in v and among the given terms.
    """
    count, n_formed = len(columns), len(shared_columns)
    room = n_formed + 2 * count
    v_columns, v_candidates, v_origins = np.zeros(room, np.intp), np.zeros(room, np.intp), np.zeros(room)
    for k in range(n_formed):
        v_columns[k], v_candidates[k], v_origins[k] = shared_columns[k], shared_candidates[k], shared_origins[k]
    bases, shifts, indicators = np.zeros(count + 1, np.intp), np.zeros(count + 1), np.zeros(count + 1, np.intp)
    for k in range(count):
        bases[k] = _position(columns[k], candidates[k], v_columns, v_candidates, n_formed)
        if bases[k] == n_formed:
            v_columns[n_formed], v_candidates[n_formed], v_origins[n_formed] = columns[k], candidates[k], origins[k]
            n_formed += 1
        shifts[k] = v_origins[bases[k]] - origins[k]
        if shifts[k]:
            indicators[k] = _position(CONSTANT, candidates[k], v_columns, v_candidates, n_formed)
            if indicators[k] == n_formed:
                v_columns[n_formed], v_candidates[n_formed] = CONSTANT, candidates[k]
                n_formed += 1
    bases[count] = n_formed
    return (v_columns[:n_formed], v_candidates[:n_formed], v_origins[:n_formed]), bases, shifts, indicators


@inline
def _position(column: int, candidate: int, columns: Array, candidates: Array, count: int) -> int:
    """Where this column in this candidate stands among the first `count` terms, or else `count`."""
    for k in range(count):
        if columns[k] == column and candidates[k] == candidate:
            return k
    return count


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
