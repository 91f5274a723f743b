"""The effect that relatives share, as a random effect: the outcome's covariance is σ²·(I + λS).

S is 1 within each family, or follows the relatedness of each pair in a pedigree. Either is held as *loadings* B, with S = BB'
and orthogonal columns, so that the effect is B·c with independent coefficients c of variance λσ².
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from simstudy.matrix import Array, centred_basis, numbered

Loadings: TypeAlias = Any
"""A matrix (n, k), sparse or dense."""

RATIOS = np.append(0.0, np.geomspace(0.01, 20, 40))  # the values that λ may take
LEAST_EIGENVALUE = 1e-3  # of the largest weight. A direction with less variance is left out
DENSE_SHARE = 0.2  # of the entries. Loadings with more that are not 0 are quicker and no larger as an array


class Structure(ABC):
    """Who shares an effect with whom: the matrix S."""

    @property
    @abstractmethod
    def contents(self) -> tuple[Array, ...]:
        """The arrays that define it, for the key of a cache."""

    @property
    @abstractmethod
    def has_relative(self) -> Array:
        """A mask (n,) of those who share their effect with anyone."""

    @property
    @abstractmethod
    def loadings(self) -> Loadings:
        """B, whose columns are orthogonal."""

    @abstractmethod
    def weighted_loadings(self, weights: Array) -> Loadings:
        """B, with columns that are orthogonal under these weights (n,) of the rows."""

    @abstractmethod
    def size_bounds(self, weights: Array) -> Array:
        """For each column w of `weights` (n, F), the diagonal of a matrix that is at least B'·diag(w)·B: (k, F)."""

    @abstractmethod
    def take(self, rows: Array) -> "Structure":
        """The same among these rows."""

    @cached_property
    def sizes(self) -> Array:
        """Each column's sum of squares (k,). For a family it is the number of members."""
        return column_sizes(self.loadings, np.ones(len(self.has_relative)))


class Families(Structure):
    """Rows with the same label (n,) share one intercept."""

    def __init__(self, labels: Array) -> None:
        self.labels = numbered(labels)

    @property
    def contents(self) -> tuple[Array, ...]:
        return (self.labels,)

    @cached_property
    def has_relative(self) -> Array:
        return np.asarray(np.bincount(self.labels)[self.labels] > 1)

    @cached_property
    def loadings(self) -> Loadings:
        n = len(self.labels)
        return sparse.csr_array((np.ones(n, dtype=np.float32), (np.arange(n), self.labels)))

    def weighted_loadings(self, weights: Array) -> Loadings:
        return self.loadings

    def size_bounds(self, weights: Array) -> Array:
        return np.asarray(self.loadings.T @ weights)

    def take(self, rows: Array) -> "Families":
        return Families(self.labels[rows])


class Pedigree(Structure):
    """S is the positive part of 2R − I, where R is `relatedness`: a sparse symmetric matrix (n, n) with 1 on its diagonal.

    Half of an inherited effect's variance is each child's own draw from its parents, and so is left to the noise. Among
    siblings alone, S is then that of `Families`. Each connected set of relatives is decomposed as a dense block.
    """

    def __init__(self, relatedness: Any) -> None:
        self.relatedness = sparse.csr_array(relatedness)

    @property
    def contents(self) -> tuple[Array, ...]:
        return self.relatedness.indptr, self.relatedness.indices, self.relatedness.data

    @cached_property
    def has_relative(self) -> Array:
        return np.asarray(np.diff(self.relatedness.indptr) > 1)

    @cached_property
    def loadings(self) -> Loadings:
        return self._decomposed(np.ones(len(self.has_relative)))

    def weighted_loadings(self, weights: Array) -> Loadings:
        are_equal = len(np.unique(weights[self.has_relative])) <= 1
        return self.loadings if are_equal else self._decomposed(weights / weights.max())

    def size_bounds(self, weights: Array) -> Array:
        return np.asarray(np.outer(self.sizes, weights.max(axis=0)), dtype=weights.dtype)

    def take(self, rows: Array) -> "Pedigree":
        return Pedigree(self.relatedness[rows][:, rows])

    def _decomposed(self, weights: Array) -> Loadings:
        """W^−½ times the scaled eigenvectors of W^½·S·W^½. The sets of one size are decomposed together."""
        sets = connected_components(self.relatedness, directed=False)[1]
        set_sizes = np.bincount(sets)[sets]
        order = np.lexsort((sets, set_sizes))
        pieces = []
        for size in np.unique(set_sizes):
            members = order[set_sizes[order] == size].reshape(-1, size)
            entries = self.relatedness[members.ravel()][:, members.ravel()].tocoo()
            blocks = np.zeros((len(members), size, size), dtype=np.float32)
            blocks[entries.row // size, entries.row % size, entries.col % size] = 2 * entries.data - (
                entries.row == entries.col
            )
            roots = np.sqrt(weights[members]).astype(np.float32)
            values, vectors = np.linalg.eigh(blocks * roots[:, :, None] * roots[:, None, :])
            block, direction = np.nonzero(values > LEAST_EIGENVALUE * weights[members].max(axis=1, keepdims=True))
            columns = vectors[block, :, direction] * np.sqrt(values[block, direction, None]) / roots[block]
            starts = size * np.arange(len(block) + 1)
            pieces.append(sparse.csc_array((columns.ravel(), members[block].ravel(), starts), (len(sets), len(block))))
        loadings = sparse.hstack(pieces, format="csc")
        is_dense = loadings.nnz > DENSE_SHARE * loadings.shape[0] * loadings.shape[1]
        return loadings.toarray() if is_dense else sparse.csc_array(loadings)


@dataclass(frozen=True)
class Relatives:
    """A `structure` S, and the `ratio` λ of its variance to the noise's in one outcome.

    A method that learns λ for itself takes it to be at least `least_ratio`.
    """

    structure: Structure
    ratio: float
    least_ratio: float = 0.0

    @property
    def n_rows(self) -> int:
        return len(self.structure.has_relative)

    @property
    def share(self) -> float:
        """The effect's share of the variance that the covariates leave."""
        return self.ratio / (1 + self.ratio)

    @property
    def information(self) -> float:
        """The share of a typical column's sum of squares that the effect leaves: the mean diagonal of (I + λS)⁻¹."""
        scaled = self.ratio * self.structure.sizes
        return float(1 - np.sum(scaled / (1 + scaled)) / self.n_rows)

    def residual_maker(self, z: Array) -> Callable[[Array], Array]:
        """A function of columns (n, k): their residuals from generalised least squares on z (n, m), times (I + λS)⁻¹."""
        loadings = self.structure.loadings
        shrinkage = self.ratio / (1 + self.ratio * self.structure.sizes[:, None])

        def solve(columns: Array) -> Array:
            return np.asarray(columns - loadings @ (shrinkage * (loadings.T @ columns)))

        fixed = _fixed_columns(z)
        weighted = solve(fixed)
        projection = np.linalg.solve(fixed.T @ weighted, weighted.T)
        return lambda columns: solve(columns - fixed @ (projection @ columns))

    def design_effect(self, x: Array) -> float:
        """The variance of the least-squares slope on a centred column (n,), over what it would be without relatives."""
        shared = np.sum((self.structure.loadings.T @ x) ** 2) / (x @ x)
        return float((1 + self.ratio * shared) / (1 + self.ratio))

    def take(self, rows: Array | None) -> "Relatives":
        """The same among these rows, which are increasing indices; None means all."""
        if rows is None or len(rows) == self.n_rows:
            return self
        return replace(self, structure=self.structure.take(rows))


def shared_columns(loadings: Loadings, has_relative: Array) -> Loadings:
    """The loadings without the columns of those who have no relative."""
    return loadings[:, np.flatnonzero(column_sizes(loadings, has_relative * 1.0))]


def column_sizes(loadings: Loadings, weights: Array) -> Array:
    """Each column's weighted sum of squares (k,)."""
    return np.asarray((loadings * loadings).T @ weights, dtype=np.float64)


def fit_ratio(structure: Structure, y: Array, z: Array) -> tuple[Relatives, float]:
    """λ by restricted maximum likelihood in a linear model on z (n, m); and its log likelihood, less that of λ = 0."""
    n = len(y)
    fixed = _fixed_columns(z)
    residual = y - fixed @ (fixed.T @ y)
    residual = residual / max(np.abs(residual).max(), np.finfo(float).tiny)
    if n <= fixed.shape[1] + 1 or not residual.any():
        return Relatives(structure, 0.0), 0.0
    columns = np.column_stack([fixed, residual])
    totals = np.asarray(structure.loadings.T @ columns)
    gram = columns.T @ columns
    log_likelihoods = np.empty(len(RATIOS))
    for index, ratio in enumerate(RATIOS):
        inflation = 1 + ratio * structure.sizes
        # The last pivot is the residual sum of squares, and the others give the determinant for the fixed effects.
        pivots = np.linalg.cholesky(gram - totals.T * (ratio / inflation) @ totals).diagonal() ** 2
        deviance = np.log(inflation).sum() + np.log(pivots[:-1]).sum() + (n - fixed.shape[1]) * np.log(pivots[-1])
        log_likelihoods[index] = -deviance / 2
    best = int(log_likelihoods.argmax())
    return Relatives(structure, float(RATIOS[best])), float(log_likelihoods[best] - log_likelihoods[0])


def _fixed_columns(z: Array) -> Array:
    """Orthonormal columns that span the intercept and z."""
    return np.column_stack([np.full(len(z), len(z) ** -0.5), centred_basis(z)])
