"""A test of whether the residuals of many columns depend on some further ones."""

import math

import numpy as np
from scipy.special import chdtrc

from simstudy.matrix import Array, centred_basis


def residual_axes(x: Array, z: Array, most: int = 50) -> tuple[Array, Array, Array]:
    """An orthonormal span of a constant and z; the residuals of x, of length 1; and their leading principal axes."""
    span = np.column_stack([np.full(len(x), len(x) ** -0.5), centred_basis(z)])
    centred = x - x.mean(axis=0)
    errors = centred - span @ (span.T @ centred)
    lengths = np.linalg.norm(errors, axis=0)
    kept = lengths > 1e-6 * np.linalg.norm(centred, axis=0)
    errors = errors[:, kept] / lengths[kept]
    wide = errors.shape[1] > len(errors)
    sizes, axes = np.linalg.eigh(errors @ errors.T if wide else errors.T @ errors)
    leading = np.flatnonzero(sizes > 1e-8)[::-1][:most]
    return span, errors, axes[:, leading] if wide else errors @ (axes[:, leading] / np.sqrt(sizes[leading]))


class DependenceTest:
    """Whether the residuals of x on z depend on some further columns: any one of them, or all of them a little."""

    def __init__(self, x: Array, z: Array, clusters: Array | None) -> None:
        self.span, self.errors, self.axes = residual_axes(x, z)
        self.clusters, self.both = clusters, np.column_stack([self.axes, self.errors])
        self.squares = self.both**2

    def new_directions(self, columns: Array) -> Array:
        lengths = np.linalg.norm(columns, axis=0)
        rest = columns[:, lengths > 0] / lengths[lengths > 0]
        rest -= self.span @ (self.span.T @ rest)
        sizes, axes = np.linalg.eigh(rest.T @ rest)
        return np.asarray(rest @ (axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])))

    def p_value(self, columns: Array) -> float:
        directions, count = self.new_directions(columns), self.axes.shape[1]
        if not (freedom := directions.shape[1]) or not count:
            return 1.0
        # These axes are uncorrelated under the residuals' own variances, and do not depend on how a factor is coded.
        directions = directions @ np.linalg.eigh((directions.T * self.squares[:, :count].sum(axis=1)) @ directions)[1]
        variances = directions.T**2 @ self.squares
        if self.clusters is not None:
            order = np.argsort(self.clusters, kind="stable")
            starts = np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
            totals = (np.add.reduceat((own[:, None] * self.both)[order], starts) for own in directions.T)
            variances = np.array([(own**2).sum(axis=0) for own in totals])
        pooled = 1 / max(len(columns) - self.span.shape[1], 1)
        scores = ((directions.T @ self.both) ** 2 / np.maximum(variances, pooled)).sum(axis=0)
        singly = [chdtrc(freedom, scores[0]), chdtrc(freedom, scores[count:].max()) * self.errors.shape[1]]
        # Far out in the tail, the order of the terms still matters.
        return (
            3 * min(*singly, chdtrc(freedom * count, scores[:count].sum())) + 1e-30 * math.sqrt(freedom) / scores.sum()
        )
