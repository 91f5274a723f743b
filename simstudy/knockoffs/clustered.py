"""Knockoffs for rows in clusters, exchangeable with their variables a whole cluster at a time."""

from collections.abc import Sequence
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
    whole, example, knockoffs = constant_within(x, clusters), examples(clusters), np.empty_like(x)
    if any(len(set(whole[list(block)])) > 1 for block in blocks):
        raise InputError("a block cannot join a variable that is constant in each cluster with one that is not")
    if whole.any() and strata is not None and not constant_within(strata[:, None], clusters).all():
        raise InputError("the clusters were randomised whole, so each must lie in one stratum")
    for own, rows, back in ((~whole, slice(None), slice(None)), (whole, example, clusters)):
        position = np.cumsum(own) - 1
        inside = [position[list(block)].tolist() for block in blocks if own[block[0]]]
        layers = None if strata is None else strata[rows]
        knockoffs[:, own] = design_knockoffs(x[rows][:, own], rng, blocks=inside, strata=layers)[back]
    return knockoffs


def clustered_gaussian_knockoffs(x: Array, rng: Generator, clusters: Array, z: Array, **options: Any) -> GaussianDraw:
    """Knockoffs of the clusters' means, plus knockoffs of the rows' deviations from them."""
    sizes, order = np.bincount(clusters), np.argsort(clusters, kind="stable")
    means, covariates = (np.add.reduceat(own[order], np.cumsum(sizes) - sizes) / sizes[:, None] for own in (x, z))
    between = draw_gaussian(means, rng, covariates, units="clusters", **options)
    knockoffs, whole = between.knockoffs[clusters], constant_within(x, clusters)
    if whole.all():
        return GaussianDraw(knockoffs, between.shrinkage, between.collinear)

    # Helmert's contrasts: each row against those before it in its cluster. They are orthonormal, and free of the mean.
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    place = np.arange(len(x)) - starts
    later, scale = place > 0, np.sqrt(np.maximum(place * (place + 1.0), 1))[:, None]

    def contrasts(values: Array) -> Array:
        centred = (values - values[examples(clusters)][clusters])[order]
        before = np.cumsum(centred, axis=0) - centred
        return np.asarray(((place[:, None] * centred - (before - before[starts])) / scale)[later])

    real, owners = contrasts(x) * ~whole, clusters[order][later]
    given = contrasts(z)[:, ~constant_within(z, clusters)]
    within = draw_gaussian(real, rng, given, lambda white: _borrowed(white, owners, rng), **options)
    weights = np.zeros(x.shape)
    weights[later] = (within.knockoffs - real) / scale[later]
    so_far = np.cumsum(weights, axis=0)
    change = np.empty(x.shape)
    change[order] = place[:, None] * weights - (so_far[starts + sizes[clusters[order]] - 1] - so_far)
    deviations = (x - means[clusters] + change) * ~whole
    return GaussianDraw(knockoffs + deviations, between.shrinkage, between.collinear & (whole | within.collinear))


def _borrowed(white: Array, owners: Array, rng: Generator) -> Array:
    """Noise with the dependence that a cluster's own rows have: that of the next cluster by size, with random signs.

    A longer cluster's first contrasts are those of a shorter one. The longest takes the rest from its own, shuffled by column.
    """
    owners = numbered(owners)
    sizes = np.bincount(owners)
    starts, order = np.cumsum(sizes) - sizes, np.lexsort((rng.random(len(sizes)), sizes))
    donors = np.empty_like(order)
    donors[order] = np.append(order[1:], order[np.argmax(sizes[order] >= sizes[order[max(len(order) - 2, 0)]])])
    place = np.arange(len(owners)) - starts[owners]
    lent = (place < sizes[donors[owners]]) & (donors[owners] != owners)
    own = np.roll(white, 1, axis=1) if white.shape[1] > 1 else rng.standard_normal(white.shape)
    noise = np.where(lent[:, None], white[np.where(lent, starts[donors[owners]] + place, 0)], own)
    return np.asarray(noise * rng.choice([-1, 1], (len(sizes), white.shape[1]))[owners])
