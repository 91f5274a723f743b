"""Knockoffs for rows in clusters, exchangeable with their variables a whole cluster at a time."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.knockoffs.design import design_knockoffs
from simstudy.knockoffs.gaussian import GaussianDraw, draw_gaussian
from simstudy.matrix import Array, constant_within, examples, numbered


def clustered_design_knockoffs(
    x: Array, rng: Generator, clusters: Array, blocks: Sequence[Sequence[int]], strata: Array | None
) -> Array:
    """A column that is constant in each cluster is drawn once for each. Any other was randomised by row."""
    by_cluster = constant_within(x, clusters)
    if any(len(set(by_cluster[list(block)])) > 1 for block in blocks):
        raise InputError("a block cannot join a variable that is constant in each cluster with one that is not")
    if by_cluster.any() and strata is not None and not constant_within(strata[:, None], clusters).all():
        raise InputError("the clusters were randomised whole, so each must lie in one stratum")

    def draw(rows: Array | slice, columns: Array) -> Array:
        """Knockoffs for these rows of the columns in this mask."""
        position = np.cumsum(columns) - 1
        their_blocks = [position[list(block)].tolist() for block in blocks if columns[block[0]]]
        their_strata = None if strata is None else strata[rows]
        return design_knockoffs(x[rows][:, columns], rng, blocks=their_blocks, strata=their_strata)

    knockoffs = np.empty_like(x)
    knockoffs[:, ~by_cluster] = draw(slice(None), ~by_cluster)
    knockoffs[:, by_cluster] = draw(examples(clusters), by_cluster)[clusters]
    return knockoffs


def clustered_gaussian_knockoffs(x: Array, rng: Generator, clusters: Array, z: Array, **options: Any) -> GaussianDraw:
    """Knockoffs of the clusters' means, plus knockoffs of the rows' deviations from them."""
    helmert = _Helmert(clusters)
    means = helmert.means(x)
    between = draw_gaussian(means, rng, helmert.means(z), units="clusters", **options)
    knockoff_means = between.knockoffs[clusters]
    by_cluster = constant_within(x, clusters)
    if by_cluster.all():
        return GaussianDraw(knockoff_means, between.shrinkage, between.collinear)

    x_contrasts = helmert.contrasts(x) * ~by_cluster
    z_contrasts = helmert.contrasts(z)[:, ~constant_within(z, clusters)]
    noise_from = partial(_borrowed_noise, clusters=helmert.contrast_clusters, rng=rng)
    within = draw_gaussian(x_contrasts, rng, z_contrasts, noise_from, **options)
    change = helmert.deviations(within.knockoffs - x_contrasts)
    knockoff_deviations = (x - means[clusters] + change) * ~by_cluster
    collinear = between.collinear & (by_cluster | within.collinear)
    return GaussianDraw(knockoff_means + knockoff_deviations, between.shrinkage, collinear)


class _Helmert:
    """Helmert's contrasts: each row against those before it in its cluster. They are orthonormal, and free of the mean.

    A cluster has one contrast for each row but its first. They come in order of cluster.
    """

    def __init__(self, clusters: Array) -> None:
        self.clusters = clusters
        self.sizes = np.bincount(clusters)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.order = np.argsort(clusters, kind="stable")
        # The arrays below have an entry for each row, in that order.
        self.first_row = np.repeat(self.starts, self.sizes)
        self.last_row = self.first_row + self.sizes[clusters[self.order]] - 1
        self.place = np.arange(len(clusters)) - self.first_row
        self.has_contrast = self.place > 0
        self.scale = np.sqrt(np.maximum(self.place * (self.place + 1.0), 1))[:, None]

    @property
    def contrast_clusters(self) -> Array:
        """The cluster of each contrast."""
        return np.asarray(self.clusters[self.order][self.has_contrast])

    def means(self, values: Array) -> Array:
        """Each cluster's mean of the columns (n, d)."""
        return np.asarray(np.add.reduceat(values[self.order], self.starts) / self.sizes[:, None])

    def contrasts(self, values: Array) -> Array:
        """The contrasts (n − clusters, d) of the columns (n, d)."""
        shifted = (values - values[examples(self.clusters)][self.clusters])[self.order]
        running = np.cumsum(shifted, axis=0) - shifted
        earlier_in_cluster = running - running[self.first_row]
        return np.asarray(((self.place[:, None] * shifted - earlier_in_cluster) / self.scale)[self.has_contrast])

    def deviations(self, contrasts: Array) -> Array:
        """The deviations (n, d) from the clusters' means that have these contrasts."""
        shape = (len(self.clusters), contrasts.shape[1])
        weights = np.zeros(shape)
        weights[self.has_contrast] = contrasts / self.scale[self.has_contrast]
        running = np.cumsum(weights, axis=0)
        later_in_cluster = running[self.last_row] - running
        deviations = np.empty(shape)
        deviations[self.order] = self.place[:, None] * weights - later_in_cluster
        return deviations


def _borrowed_noise(white: Array, clusters: Array, rng: Generator) -> Array:
    """Noise with the dependence that a cluster's own rows have: that of the next cluster by size, with random signs.

    A longer cluster's first contrasts are those of a shorter one. The longest takes the rest from its own, shuffled by column.
    """
    clusters = numbered(clusters)
    sizes = np.bincount(clusters)
    starts = np.cumsum(sizes) - sizes
    donor = _donors(sizes, rng)[clusters]
    place = np.arange(len(clusters)) - starts[clusters]
    is_lent = (place < sizes[donor]) & (donor != clusters)
    lent = white[np.where(is_lent, starts[donor] + place, 0)]
    fallback = np.roll(white, 1, axis=1) if white.shape[1] > 1 else rng.standard_normal(white.shape)
    noise = np.where(is_lent[:, None], lent, fallback)
    signs = rng.choice([-1, 1], (len(sizes), white.shape[1]))
    return np.asarray(noise * signs[clusters])


def _donors(sizes: Array, rng: Generator) -> Array:
    """The cluster that each borrows from: the next by size. The last takes the first that is as long as the runner-up."""
    by_size = np.lexsort((rng.random(len(sizes)), sizes))
    runner_up = by_size[max(len(by_size) - 2, 0)]
    donor_of_last = by_size[np.argmax(sizes[by_size] >= sizes[runner_up])]
    donors = np.empty_like(by_size)
    donors[by_size] = np.append(by_size[1:], donor_of_last)
    return donors
