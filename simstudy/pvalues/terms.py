"""The terms of a model for the outcome: covariates, and variables within candidate subgroups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from simstudy.data import Dataset
from simstudy.laws import Randomised
from simstudy.matrix import BLOCK_CELLS, Array, centred_basis, numbered
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.contrasts import Contrast, covariate_contrasts, variable_contrasts

CONSTANT = 0


class Term(NamedTuple):
    """A column less its `origin` inside a candidate, and 0 outside. A model pays `penalty` to hold it."""

    column: int
    candidate: int
    origin: float
    penalty: float


class Basis:
    """The `columns` (p, n) that terms are made of: a constant, then the covariates, then the variables.

    `variables` (p,) says whose each is, or −1. Every model has a mean for each of the design's `strata`.
    """

    def __init__(self, data: Dataset, candidates: Candidates) -> None:
        self.candidates = candidates
        covariates = [(-1, own, data.z) for own in covariate_contrasts(data)]
        if data.z_owners is not None and (data.z_owners < 0).any():  # as one column, whichever way they are coded
            span = centred_basis(data.z)
            covariates.append((-1, Contrast(np.arange(1)), (span @ (data.y @ span))[:, None]))
        tested = [(j, own, data.x) for j in range(data.n_variables) for own in variable_contrasts(data, j)]
        self.variables = np.array([-1, *(variable for variable, _, _ in covariates + tested)])
        self.columns = np.ones((len(self.variables), data.n_rows))
        for column, (_, contrast, matrix) in zip(self.columns[1:], covariates + tested, strict=True):
            column[:] = contrast.of(matrix)
        given = data.law.strata if isinstance(data.law, Randomised) else None
        self.strata = np.zeros(data.n_rows, dtype=np.intp) if given is None else numbered(given)
        self.sizes = np.bincount(self.strata)

    @property
    def freedom(self) -> int:
        return len(self.strata) - len(self.sizes)

    def centred(self, vector: Array) -> Array:
        return np.asarray(vector - (np.bincount(self.strata, vector) / self.sizes)[self.strata])

    def blocks(self, terms: Sequence[Term], extra: Sequence[Array] = ()) -> Iterator[tuple[slice, Array]]:
        """The terms and then the `extra` vectors as the rows of a matrix, a run of the sample's rows at a time."""
        local = [index for index, term in enumerate(terms) if term.candidate]
        masks = self.candidates.cell_masks(np.array([terms[index].candidate for index in local], dtype=np.intp))
        count = len(terms) + len(extra)
        for start in range(0, len(self.strata), run := max(BLOCK_CELLS // max(count, 1), 1)):
            rows = slice(start, start + run)
            cells = self.candidates.conditions.cells[rows]
            block = np.empty((count, len(cells)))
            for own, term in zip(block, terms, strict=False):
                np.subtract(self.columns[term.column, rows], term.origin, out=own)
            for index, mask in zip(local, masks.take(cells, axis=1), strict=True):
                block[index] *= mask
            for own, vector in zip(block[len(terms) :], extra, strict=True):
                own[:] = vector[rows]
            yield rows, block

    def gram(self, terms: Sequence[Term], extra: Sequence[Array]) -> Array:
        """The products of the terms and the `extra` vectors, about their strata's means. A constant one gives zeros."""
        count = len(terms) + len(extra)
        products, totals = np.zeros((count, count)), np.zeros((len(self.sizes), count))
        for rows, block in self.blocks(terms, extra):
            products += block @ block.T
            if len(self.sizes) == 1:
                totals += block.sum(axis=1)
            else:
                present, own = np.unique(self.strata[rows], return_inverse=True)
                totals[present] += csc_matrix((np.ones(len(own)), own, np.arange(len(own) + 1))) @ block.T
        totals /= np.sqrt(self.sizes)[:, None]
        gram = products - totals.T @ totals
        varying = np.diag(gram) > 1e-10 * np.diag(products)
        return np.asarray(gram * varying * varying[:, None])

    def combine(self, terms: Sequence[Term], slopes: Array) -> Array:
        """Σ slope·term, about its strata's means."""
        return self.centred(np.concatenate([slopes @ block for _, block in self.blocks(terms)]))
