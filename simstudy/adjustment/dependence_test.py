"""A test of whether the residuals of many columns depend on some further ones."""

import math

import numpy as np
from scipy.special import chdtrc

from simstudy.matrix import Array, centred_basis

EXPLAINED = 1e-6  # a column with less of its length left has no residual
LEAST_AXIS = 1e-8  # the eigenvalue below which a principal axis of the residuals is dropped
LEAST_DIRECTION = 1e-9  # the eigenvalue below which a direction of the further columns is not new
TIE_BREAK = 1e-30


def residual_axes(x: Array, z: Array, most: int = 50) -> tuple[Array, Array, Array]:
    """An orthonormal span of a constant and z; the residuals of x, of length 1; and their leading principal axes."""
    span = np.column_stack([np.full(len(x), len(x) ** -0.5), centred_basis(z)])
    centred = x - x.mean(axis=0)
    errors = centred - span @ (span.T @ centred)
    lengths = np.linalg.norm(errors, axis=0)
    kept = lengths > EXPLAINED * np.linalg.norm(centred, axis=0)
    errors = errors[:, kept] / lengths[kept]

    is_wide = errors.shape[1] > len(errors)
    eigenvalues, eigenvectors = np.linalg.eigh(errors @ errors.T if is_wide else errors.T @ errors)
    leading = np.flatnonzero(eigenvalues > LEAST_AXIS)[::-1][:most]
    if is_wide:
        return span, errors, eigenvectors[:, leading]
    return span, errors, errors @ (eigenvectors[:, leading] / np.sqrt(eigenvalues[leading]))


class DependenceTest:
    """Whether the residuals of x on z depend on some further columns: any one of them, or all of them a little.

    `span`, `errors` and `axes` are those of `residual_axes`. `both` is the axes and then the errors, side by side.
    """

    def __init__(self, x: Array, z: Array, clusters: Array | None) -> None:
        self.span, self.errors, self.axes = residual_axes(x, z)
        self.clusters = clusters
        self.both = np.column_stack([self.axes, self.errors])
        self.squares = self.both**2

    def new_directions(self, columns: Array) -> Array:
        """An orthonormal basis of what these columns add to the span of a constant and z."""
        lengths = np.linalg.norm(columns, axis=0)
        rest = columns[:, lengths > 0] / lengths[lengths > 0]
        rest -= self.span @ (self.span.T @ rest)
        eigenvalues, eigenvectors = np.linalg.eigh(rest.T @ rest)
        is_new = eigenvalues > LEAST_DIRECTION
        return np.asarray(rest @ (eigenvectors[:, is_new] / np.sqrt(eigenvalues[is_new])))

    def p_value(self, columns: Array) -> float:
        """Bonferroni's bound on three χ² tests: of the leading axis, of each residual alone, and of all the axes."""
        directions = self.new_directions(columns)
        freedom = directions.shape[1]
        n_axes = self.axes.shape[1]
        if not freedom or not n_axes:
            return 1.0
        # These directions are uncorrelated under the residuals' own variances, and do not depend on how a factor is coded.
        row_variances = self.squares[:, :n_axes].sum(axis=1)
        directions = directions @ np.linalg.eigh((directions.T * row_variances) @ directions)[1]
        pooled_variance = 1 / max(len(columns) - self.span.shape[1], 1)
        variances = np.maximum(self._robust_variances(directions), pooled_variance)
        scores = ((directions.T @ self.both) ** 2 / variances).sum(axis=0)

        leading_axis = chdtrc(freedom, scores[0])
        any_residual = chdtrc(freedom, scores[n_axes:].max()) * self.errors.shape[1]
        all_axes = chdtrc(freedom * n_axes, scores[:n_axes].sum())
        # Far out in the tail, the order of the terms still matters.
        tie_break = TIE_BREAK * math.sqrt(freedom) / scores.sum()
        return 3 * min(leading_axis, any_residual, all_axes) + tie_break

    def _robust_variances(self, directions: Array) -> Array:
        """The variance of each direction's product with each column of `both`, from the rows or the clusters' totals."""
        if self.clusters is None:
            return np.asarray(directions.T**2 @ self.squares)
        order = np.argsort(self.clusters, kind="stable")
        starts = np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
        variances = []
        for direction in directions.T:
            totals = np.add.reduceat((direction[:, None] * self.both)[order], starts)
            variances.append((totals**2).sum(axis=0))
        return np.array(variances)
