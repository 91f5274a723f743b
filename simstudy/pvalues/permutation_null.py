"""The null law of a randomised variable: every order of its values, within the subgroup and each stratum."""

import math
from collections.abc import Iterator

import numpy as np

from simstudy.data import Dataset
from simstudy.errors import InputError
from simstudy.families.protocol import RESIDUAL_REACH, clipped
from simstudy.laws import Randomised
from simstudy.matrix import Array, about_means, examples, numbered, read
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.nulls import CANCELLED, Null
from simstudy.pvalues.tails import permutation_log_p

MOST_STEPS = 14  # between the least and the greatest score of a numeric variable
UNLIKE_CHANCE = 4.5  # the z-score from which a variable's agreement within clusters rules out randomisation by row
LEAST_VARIANCE = 1e-12  # of that agreement, below which no order of the variable changes it

# A numeric variable is rounded to this many steps in a standard deviation, or to fewer if its range would not fit.
STEPS_PER_DEVIATION = 2.07
STEPS_IN_RANGE = MOST_STEPS - 0.13


class PermutationNull(Null):
    """A variable that is constant in each cluster moves by whole clusters, and any other by rows.

    If its rows agree or differ within clusters far more than chance allows, it moves `within_clusters` only.
    """

    strata: Array

    def __init__(self, data: Dataset, variable: int, law: Randomised) -> None:
        super().__init__(data, variable)
        design_strata = np.zeros(data.n_rows, dtype=np.intp) if law.strata is None else law.strata
        self.strata = numbered(design_strata, *read(data.x, _rest_of_blocks(data, variable, law)))
        self.within_clusters = False
        self.scores = [_scores(contrast.of(data.x)) for contrast in self.contrasts]
        if data.clusters is None:
            return
        clusters = numbered(data.clusters)
        if clusters.max() + 1 == data.n_rows:  # each row is a cluster
            return
        example_rows = examples(clusters)[clusters]
        columns = read(data.x, np.flatnonzero(data.groups == variable))
        if (columns == columns[:, example_rows]).all():
            self.units = self._nested(clusters, example_rows)
        elif any(abs(agreement(x, self.strata, clusters)) > UNLIKE_CHANCE for x in self.scores):
            self.strata = numbered(self.strata, clusters)
            self.within_clusters = True

    def _nested(self, clusters: Array, example_rows: Array) -> Array:
        """The clusters, in order of their strata."""
        if (self.strata != self.strata[example_rows]).any():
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
        sizes = np.bincount(clusters)
        if len(sizes) == len(r):
            return r
        within = about_means(r, clusters)
        cluster_levels = r - within - r.mean()
        noise = float(within @ within) / (len(r) - len(sizes))
        between = max(float(r.var()) - noise, 0.0) * sizes[clusters]
        return np.asarray(within + cluster_levels * noise / np.maximum(noise + between, 1e-300))

    def screen(self, r: Array, candidates: Candidates, k: int) -> Array:
        if self.units is None:
            return _screen_rows(r, self.scores[k], self.strata, candidates)
        return _screen_clusters(r, self.scores[k], self.strata, self.units, candidates)

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        if self.units is not None:  # each cluster becomes one row, with its total of r
            units = numbered(self.units[rows])
            r = np.bincount(units, r)
            rows = rows[examples(units)]
        return permutation_log_p(r, self.scores[k][rows].astype(np.int64), self.strata[rows])


def _rest_of_blocks(data: Dataset, variable: int, law: Randomised) -> Array:
    """The columns of other variables that were randomised together with this one."""
    rest: set[int] = set()
    for block in law.blocks:
        if (data.groups[list(block)] == variable).any():
            rest.update(column for column in block if data.groups[column] != variable)
    return np.array(sorted(rest), dtype=np.intp)


def _screen_rows(r: Array, x: Array, strata: Array, candidates: Candidates) -> Array:
    """Every candidate's squared z-score, where x moves by rows."""

    def moments() -> Iterator[Array]:  # one at a time, to save memory
        yield np.ones_like(x)
        yield r
        yield r * r
        yield x
        yield x * x
        yield r * x

    return np.concatenate([_squared_z(*sums) for sums in candidates.sums_within(strata, moments())])


def _screen_clusters(r: Array, x: Array, strata: Array, units: Array, candidates: Candidates) -> Array:
    """Every candidate's squared z-score, where x moves by whole clusters. The `units` are in order of their strata."""
    example_rows = examples(units)
    stratum_starts = np.flatnonzero(np.diff(strata[example_rows], prepend=-1))
    x = x[example_rows]
    runs = []
    for sizes, totals in candidates.sums_within(units, [np.ones(len(r)), r]):
        r_means = totals.sum(axis=1) / sizes.sum(axis=1)
        totals = totals - sizes * r_means[:, None]
        present = (sizes > 0).astype(np.float64)
        moments = (present, totals, totals**2, present * x, present * x * x, totals * x)
        runs.append(_squared_z(*(np.add.reduceat(moment, stratum_starts, axis=1) for moment in moments)))
    return np.concatenate(runs)


def agreement(x: Array, strata: Array, clusters: Array) -> float:
    """A z-score for how much more alike x is within clusters than the orders of x within its strata would make it."""
    deviations = about_means(x * 1.0, strata)
    sizes = np.bincount(strata)
    variances = np.bincount(strata, deviations**2) / sizes
    pieces = numbered(strata, clusters)  # a piece is the rows of one cluster in one stratum
    piece_sizes = np.bincount(pieces)
    # Each stratum's ordered pairs of rows: those that share a cluster, and all of them.
    pairs = np.bincount(strata[examples(pieces)], piece_sizes * (piece_sizes - 1.0))
    all_pairs = np.maximum(sizes * (sizes - 1.0), 1)

    pair_products = np.sum(np.bincount(pieces, deviations) ** 2) - deviations @ deviations
    expected = -(pairs @ (variances / np.maximum(sizes - 1, 1)))
    variance = 2 * (pairs * (1 - pairs / all_pairs)) @ variances**2
    z = (pair_products - expected) / math.sqrt(variance) if variance > LEAST_VARIANCE else 0.0
    return _unskewed(z, freedom=max(int(np.count_nonzero(piece_sizes > 1)) - 1, 1))


def _unskewed(z: float, freedom: int) -> float:
    """A sum of squares is skewed. The cube root of Wilson and Hilferty undoes that, for a standardised χ²."""
    z = max(z, -math.sqrt(freedom / 2))
    return float((np.cbrt(1 + z * math.sqrt(2 / freedom)) - 1) * math.sqrt(9 / 2 * freedom))


def _scores(x: Array) -> Array:
    """A few whole numbers that stand for x. They depend on its values, and not on which row has which."""
    x = x - x.min()
    if ((x == 0) | (x == x.max())).all():
        return (x > 0).astype(np.int16)
    if x.max() <= MOST_STEPS and (x == np.rint(x)).all():
        return x.astype(np.int16)
    x = clipped(x, RESIDUAL_REACH)
    step_size = max(x.std() / STEPS_PER_DEVIATION, np.ptp(x) / STEPS_IN_RANGE)
    steps = np.rint((x - np.median(x)) / step_size)
    return np.asarray(steps - steps.min(), dtype=np.int16)


def _squared_z(n: Array, r: Array, rr: Array, x: Array, xx: Array, rx: Array) -> Array:
    """From the sums (candidates, strata) of 1, r, r², x, x² and r·x."""
    share = 1 / np.maximum(n, 1)
    x_variances = (xx - x * x * share) / np.maximum(n - 1, 1)
    variances = ((rr - r * r * share) * x_variances).sum(axis=1)
    scale = (rr * x_variances).sum(axis=1)
    totals = (rx - r * x * share).sum(axis=1)
    return np.asarray(totals**2 / np.where(variances > CANCELLED * np.abs(scale) + 1e-300, variances, np.inf))
