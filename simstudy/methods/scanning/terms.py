"""The terms of a model for the outcome: covariates, and variables within candidate subgroups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from simstudy._utils.jit import bare
from simstudy.data import Dataset
from simstudy.laws import Randomised
from simstudy.matrix import BLOCK_CELLS, Array, Matrix, centred_basis, numbered
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.contrasts import Contrast, covariate_contrasts, variable_contrasts

CONSTANT = 0  # the position of the constant among the columns
NO_VARIABLE = -1  # whose the constant and the covariates are
LEAST_SPREAD = 1e-10  # a term whose spread is a smaller share of its sum of squares is constant


class Term(NamedTuple):
    """A column less its `origin` inside a candidate, and 0 outside. A model pays `penalty` to hold it."""

    column: int
    candidate: int
    origin: float
    penalty: float


class TermArrays(NamedTuple):
    """Several terms, as a kernel takes them."""

    columns: Array
    candidates: Array
    origins: Array

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "TermArrays":
        columns, candidates, origins, _ = zip(*terms, strict=True) if terms else ((), (), (), ())
        return cls(np.array(columns, np.intp), np.array(candidates, np.intp), np.array(origins, np.float64))


class Curve(NamedTuple):
    """A column (n,) that is a function of the covariates and of some variables, and so is left out with any of those."""

    variables: frozenset[int]
    values: Array


class _Source(NamedTuple):
    """Whose a column of the basis is, and the contrast of a matrix that gives it."""

    variable: int
    contrast: Contrast
    matrix: Matrix


def _sources(data: Dataset) -> list[_Source]:
    """Those of the covariates, and then of the variables."""
    sources = [_Source(NO_VARIABLE, contrast, data.z) for contrast in covariate_contrasts(data)]
    if data.z_owners is not None and (data.z_owners < 0).any():
        # The covariates' curves and products enter as one column, whichever way they are coded.
        span = centred_basis(data.z)
        fitted = span @ (data.y @ span)
        sources.append(_Source(NO_VARIABLE, Contrast(np.arange(1)), fitted[:, None]))
    for variable in range(data.n_variables):
        sources += [_Source(variable, contrast, data.x) for contrast in variable_contrasts(data, variable)]
    return sources


class Basis:
    """The `columns` (p, n) that terms are made of: a constant, then the covariates, the variables and any curves.

    `variables` (p,) says whose each is, or −1. A curve counts as a covariate, and `curve_variables` has those that it
    depends on, by its position. Every model has a mean for each of the design's `strata`.
    """

    def __init__(self, data: Dataset, candidates: Candidates, curves: Sequence[Curve] = ()) -> None:
        self.candidates = candidates
        sources = _sources(data)
        self.curve_variables = {k: curve.variables for k, curve in enumerate(curves, start=len(sources) + 1)}
        sources += [_Source(NO_VARIABLE, Contrast(np.arange(1)), curve.values[:, None]) for curve in curves]
        self.variables = np.array([NO_VARIABLE, *(source.variable for source in sources)])
        self.columns = np.ones((len(self.variables), data.n_rows))
        for position, source in enumerate(sources, start=1):
            self.columns[position] = source.contrast.of(source.matrix)
        strata = data.law.strata if isinstance(data.law, Randomised) else None
        self.strata = np.zeros(data.n_rows, dtype=np.intp) if strata is None else numbered(strata)
        self.sizes = np.bincount(self.strata)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the strata's means leave."""
        return len(self.strata) - len(self.sizes)

    def centred(self, vector: Array) -> Array:
        """The vector (n,) about its strata's means."""
        return np.asarray(vector - (np.bincount(self.strata, vector) / self.sizes)[self.strata])

    def blocks(self, terms: TermArrays, extra: Sequence[Array] = ()) -> Iterator[tuple[slice, Array]]:
        """The terms and then the `extra` vectors as the rows of a matrix, a run of the sample's rows at a time."""
        conditions = self.candidates.conditions
        columns, candidates, origins = terms
        first, second = self.candidates.first[candidates], self.candidates.second[candidates]
        count = len(columns) + len(extra)
        run_length = max(BLOCK_CELLS // max(count, 1), 1)
        for start in range(0, len(self.strata), run_length):
            rows = slice(start, start + run_length)
            cells = conditions.cells[rows]
            block = np.empty((count, len(cells)))
            _fill_terms(self.columns, start, columns, origins, conditions.masks, first, second, cells, block)
            for index, vector in enumerate(extra, start=len(columns)):
                block[index] = vector[rows]
            yield rows, block

    def gram(self, terms: Sequence[Term], extra: Sequence[Array]) -> Array:
        """The products of the terms and the `extra` vectors, about their strata's means. A constant one gives zeros."""
        gram, squares = self.products(TermArrays.of(terms), extra)
        varying = np.diag(gram) > LEAST_SPREAD * squares
        return np.asarray(gram * varying * varying[:, None])

    def products(self, terms: TermArrays, extra: Sequence[Array], first: int = 0) -> tuple[Array, Array]:
        """The rows from `first` on of the matrix of products about the strata's means, and their sums of squares about 0."""
        count = len(terms.columns) + len(extra)
        products = np.zeros((count - first, count))
        totals = np.zeros((len(self.sizes), count))  # in each stratum
        for rows, block in self.blocks(terms, extra):
            products += block[first:] @ block.T
            if len(self.sizes) == 1:
                totals += block @ np.ones(block.shape[1])
            else:
                present, labels = np.unique(self.strata[rows], return_inverse=True)
                indicators = csc_matrix((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
                totals[present] += indicators @ block.T
        totals /= np.sqrt(self.sizes)[:, None]
        return products - np.dot(totals[:, first:].T, totals), products.diagonal(first)

    def combine(self, terms: Sequence[Term], slopes: Array) -> Array:
        """Σ slope·term, about its strata's means."""
        return self.centred(np.concatenate([slopes @ block for _, block in self.blocks(TermArrays.of(terms))]))


@bare
def _fill_terms(
    values: Array,
    start: int,
    columns: Array,
    origins: Array,
    masks: Array,
    first: Array,
    second: Array,
    cells: Array,
    out: Array,
) -> None:
    """Put each term in a row of `out`, for the sample's rows from `start` on, which are in these `cells`."""
    for t in range(len(columns)):
        column, origin, term = values[columns[t], start:], origins[t], out[t]
        for i in range(len(cells)):
            term[i] = column[i] - origin
        if first[t]:  # the candidate is not everyone
            first_mask, second_mask = masks[first[t]], masks[second[t]]
            for i in range(len(cells)):
                cell = np.uint64(cells[i])
                term[i] *= first_mask[cell] & second_mask[cell]
