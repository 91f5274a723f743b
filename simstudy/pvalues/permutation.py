"""The null law of a randomised variable: every order of its values, within the subgroup and each stratum."""

import math

import numpy as np

from simstudy.data import Dataset
from simstudy.errors import InputError
from simstudy.laws import Randomised
from simstudy.matrix import Array, about_means, examples, numbered, read
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.residuals import RESIDUAL_REACH, clipped
from simstudy.pvalues.tails import permutation_log_p

MOST_STEPS = 14  # between the least and the greatest score of a numeric variable
UNLIKE_CHANCE = 4.5  # the z-score from which a variable's agreement within clusters rules out randomisation by row


class PermutationNull(Null):
    """A variable that is constant in each cluster moves by whole clusters, and any other by rows.

    If its rows agree or differ within clusters far more than chance allows, it moves `within_clusters` only.
    """

    def __init__(self, data: Dataset, variable: int, law: Randomised) -> None:
        super().__init__(data, variable)
        together = {column for block in law.blocks if (data.groups[list(block)] == variable).any() for column in block}
        rest = np.array(sorted(column for column in together if data.groups[column] != variable), dtype=np.intp)
        given = np.zeros(data.n_rows, dtype=np.intp) if law.strata is None else law.strata
        self.strata, self.within_clusters = numbered(given, *read(data.x, rest)), False
        self.scores = [_scores(own.of(data.x)) for own in self.contrasts]
        if data.clusters is not None and (clusters := numbered(data.clusters)).max() + 1 < data.n_rows:
            example = examples(clusters)[clusters]
            own = read(data.x, np.flatnonzero(data.groups == variable))
            if (own == own[:, example]).all():
                self.units = self._nested(clusters, example)
            elif any(abs(agreement(x, self.strata, clusters)) > UNLIKE_CHANCE for x in self.scores):
                self.strata, self.within_clusters = numbered(self.strata, clusters), True

    def _nested(self, clusters: Array, example: Array) -> Array:
        """The clusters, in order of their strata."""
        if (self.strata != self.strata[example]).any():
            raise InputError(
                "a variable that is the same throughout each cluster is permuted by whole clusters, but some clusters "
                "span several strata, or several levels of the rest of its block. Give strata that hold whole clusters."
            )
        return numbered(self.strata, clusters)

    def _deviations(self, k: int) -> Array:
        return about_means(self.contrasts[k].of(self.data.x), self.strata)

    def adjusted(self, r: Array) -> Array:
        """Where rows move, each cluster's own level is noise. It is taken out as far as it stands out."""
        if self.data.clusters is None or self.units is not None:
            return r
        clusters = numbered(self.data.clusters)
        sizes, within = np.bincount(clusters), about_means(r, clusters)
        if len(sizes) == len(r):
            return r
        noise = float(within @ within) / (len(r) - len(sizes))
        between = max(float(r.var()) - noise, 0.0) * sizes[clusters]
        return np.asarray(within + (r - within - r.mean()) * noise / np.maximum(noise + between, 1e-300))

    def screen(self, r: Array, candidates: Candidates, k: int) -> Array:
        x = self.scores[k]
        if self.units is None:
            vectors = (a * b for a, b in ((x * 0 + 1, 1), (r, 1), (r, r), (x, 1), (x, x), (r, x)))
            return np.concatenate([_squared_z(*sums) for sums in candidates.sums_within(self.strata, vectors)])
        example = examples(self.units)
        starts, x = np.flatnonzero(np.diff(self.strata[example], prepend=-1)), x[example]
        runs = []
        for sizes, totals in candidates.sums_within(self.units, [np.ones(len(r)), r]):
            totals = totals - sizes * (totals.sum(axis=1) / sizes.sum(axis=1))[:, None]
            present = (sizes > 0) * 1.0
            moments = (present, totals, totals**2, present * x, present * x * x, totals * x)
            runs.append(_squared_z(*(np.add.reduceat(own, starts, axis=1) for own in moments)))
        return np.concatenate(runs)

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        if self.units is not None:
            units = numbered(self.units[rows])
            r, rows = np.bincount(units, r), rows[examples(units)]
        return permutation_log_p(r, self.scores[k][rows].astype(np.int64), self.strata[rows])


def agreement(x: Array, strata: Array, clusters: Array) -> float:
    """A z-score for how much more alike x is within clusters than the orders of x within its strata would make it."""
    e, sizes = about_means(x * 1.0, strata), np.bincount(strata)
    pieces = numbered(strata, clusters)
    rows, owners = np.bincount(pieces), strata[examples(pieces)]
    variances = np.bincount(strata, e**2) / sizes
    pairs = np.bincount(owners, rows * (rows - 1.0))  # ordered pairs of rows that share a cluster
    excess = np.sum(np.bincount(pieces, e) ** 2) - e @ e + pairs @ (variances / np.maximum(sizes - 1, 1))
    variance = 2 * (pairs * (1 - pairs / np.maximum(sizes * (sizes - 1.0), 1))) @ variances**2
    # A sum of squares is skewed. The cube root of Wilson and Hilferty undoes that, for a χ² with one term per cluster.
    freedom = max(int(np.count_nonzero(rows > 1)) - 1, 1)
    z = excess / math.sqrt(variance) if variance > 1e-12 else 0.0
    z = max(z, -math.sqrt(freedom / 2))
    return float((np.cbrt(1 + z * math.sqrt(2 / freedom)) - 1) * math.sqrt(4.5 * freedom))


def _scores(x: Array) -> Array:
    """A few whole numbers that stand for x. They depend on its values, and not on which row has which."""
    x = x - x.min()
    if ((x == 0) | (x == x.max())).all():
        return (x > 0).astype(np.int16)
    if x.max() <= MOST_STEPS and (x == np.rint(x)).all():
        return x.astype(np.int16)
    x = clipped(x, RESIDUAL_REACH)
    steps = np.rint((x - np.median(x)) / max(x.std() / 2.07, np.ptp(x) / (MOST_STEPS - 0.13)))
    return np.asarray(steps - steps.min(), dtype=np.int16)


def _squared_z(n: Array, r: Array, rr: Array, x: Array, xx: Array, rx: Array) -> Array:
    """From each candidate's sums in each stratum."""
    share = 1 / np.maximum(n, 1)
    spread = (xx - x * x * share) / np.maximum(n - 1, 1)
    variances, scale = ((rr - r * r * share) * spread).sum(axis=1), (rr * spread).sum(axis=1)
    totals = (rx - r * x * share).sum(axis=1)
    return np.asarray(totals**2 / np.where(variances > 1e-10 * np.abs(scale) + 1e-300, variances, np.inf))
