"""What every null law offers, and the laws under which rows are independent draws."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import log_ndtr

from simstudy.data import Dataset
from simstudy.errors import InputError
from simstudy.laws import Discrete, Normal
from simstudy.matrix import Array, numbered
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.contrasts import variable_contrasts
from simstudy.pvalues.tails import independent_log_p

CANCELLED = 1e-10  # a variance that is a smaller share of the sums it came from is rounding error
SUM_TOLERANCE = 1e-6  # on a row's chances


class Null(ABC):
    """The law of one variable on a subgroup where it has no effect. Its contrasts are counted by k.

    `units` (n,) label the clusters that are drawn whole, and are None if each row is drawn on its own. `strata` (n,) are
    those within which it was randomised, if it was.
    """

    units: Array | None = None
    strata: Array | None = None

    def __init__(self, data: Dataset, variable: int) -> None:
        self.data = data
        self.variable = variable
        self.contrasts = variable_contrasts(data, variable)
        self._stored_deviations: dict[int, Array] = {}

    def deviations(self, k: int) -> Array:
        """The contrast (n,) less its mean under the law. Every caller gets the same array, so none may write to it."""
        if k not in self._stored_deviations:
            self._stored_deviations[k] = self._deviations(k)
        return self._stored_deviations[k]

    @abstractmethod
    def _deviations(self, k: int) -> Array: ...

    @abstractmethod
    def log_p(self, r: Array, rows: Array, k: int) -> float:
        """Of Σ r·x on these rows, where r has an entry for each of them and sums to 0."""

    def pair_deviations(self, k: int, other: int, rows: Array) -> Array:
        """In the rows that have either of two levels, the indicator of the first less its chance given that."""
        first, second = (self.contrasts[j].of(self.data.x)[rows] for j in (k, other))
        first_chances, second_chances = first - self.deviations(k)[rows], second - self.deviations(other)[rows]
        return np.asarray(first - first_chances / np.maximum(first_chances + second_chances, 1e-300))

    def variances(self, k: int) -> Array:
        """The contrast's variance (n,) in each row, or an estimate of it."""
        return self.deviations(k) ** 2

    def further_regressors(self) -> list[Array]:
        """Columns (n,) that a regression must hold, beside the covariates and the other variables."""
        return []

    def adjusted(self, r: Array) -> Array:
        """The residual as this law makes best use of it."""
        return r

    def for_screen(self, r: Array) -> Array:
        """The residual as `screen` takes it."""
        return r

    def screen(self, r: Array, candidates: Candidates, k: int) -> Array:
        """Every candidate's squared z-score. It only orders them, so it need not be exact."""
        deviations = self.deviations(k)
        r_sums, product_sums, deviation_sums = candidates.sums([r, r * deviations, deviations])
        r_means = r_sums / candidates.sizes
        if self.units is None:
            # Σ v·(r − mean)², multiplied out so that all the candidates share the sums.
            v = self.variances(k)
            v_sums, vr_sums, vrr_sums = candidates.sums([v, v * r, v * r * r])
            variances = vrr_sums - 2 * r_means * vr_sums + r_means**2 * v_sums
            scale = vrr_sums
        else:
            variances = _clustered_variances(r, deviations, r_means, candidates, self.units)
            scale = candidates.sums([(r * deviations) ** 2])[0]
        statistics = product_sums - r_means * deviation_sums
        return np.asarray(statistics**2 / np.where(variances > CANCELLED * scale, variances, np.inf))


def _clustered_variances(r: Array, deviations: Array, r_means: Array, candidates: Candidates, units: Array) -> Array:
    """For each candidate, the sum over clusters of the square of Σ (r − its mean in the candidate)·deviation."""
    runs = []
    start = 0
    for product_sums, deviation_sums in candidates.sums_within(units, [r * deviations, deviations]):
        stop = start + len(product_sums)
        cluster_totals = product_sums - r_means[start:stop, None] * deviation_sums
        runs.append((cluster_totals**2).sum(axis=1))
        start = stop
    return np.concatenate(runs)


class DiscreteNull(Null):
    """Each row takes one of a few `values`, with known `chances`. `drawn` has the position of the one that it took."""

    def __init__(self, data: Dataset, variable: int, law: Discrete) -> None:
        super().__init__(data, variable)
        self.values = np.asarray(law.values, dtype=np.float64)
        self.chances = [law.of(contrast.columns[0]) for contrast in self.contrasts]
        self.drawn = []
        for contrast, chances in zip(self.contrasts, self.chances, strict=True):
            where = f"column {contrast.columns[0]} of x"
            if not (chances.min() >= 0 and np.abs(chances.sum(axis=1) - 1).max() < SUM_TOLERANCE):
                raise InputError(
                    f"the probabilities in `chances` for {where} must be 0 or more, and sum to 1 in each row"
                )
            matches = (contrast.of(data.x)[:, None] == self.values) & (chances > 0)
            possible = matches.any(axis=1)
            if not possible.all():
                raise InputError(
                    f"{where} has a value in row {possible.argmin()} that has probability 0 under its distribution"
                )
            self.drawn.append(matches.argmax(axis=1))

    def _deviations(self, k: int) -> Array:
        return np.asarray(self.values[self.drawn[k]] - self.chances[k] @ self.values)

    def variances(self, k: int) -> Array:
        return np.asarray(self.chances[k] @ self.values**2 - (self.chances[k] @ self.values) ** 2)

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        return independent_log_p(r[:, None] * self.values, self.chances[k][rows], self.drawn[k][rows])


class NormalNull(Null):
    """Each row is normal, with a known mean and variance."""

    def __init__(self, data: Dataset, variable: int, law: Normal) -> None:
        super().__init__(data, variable)
        self.means = law.means
        spreads = np.broadcast_to(law.deviations, data.x.shape)
        self._variances = [contrast.of(spreads) ** 2 for contrast in self.contrasts]

    def _deviations(self, k: int) -> Array:
        return np.asarray(self.contrasts[k].of(self.data.x) - self.contrasts[k].of(self.means))

    def variances(self, k: int) -> Array:
        return self._variances[k]

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        return normal_log_p(float(r @ self.deviations(k)[rows]), float(r**2 @ self.variances(k)[rows]))


class CoinNull(Null):
    """The variable is either of its pair, by a fair coin in each row or cluster."""

    def __init__(self, data: Dataset, variable: int) -> None:
        super().__init__(data, variable)
        self.units = None if data.clusters is None else numbered(data.clusters)

    def _deviations(self, k: int) -> Array:
        return (self.contrasts[k].of(self.data.x) - self.contrasts[k].of(self.data.knockoffs)) / 2

    def log_p(self, r: Array, rows: Array, k: int) -> float:
        terms = r * self.deviations(k)[rows]
        return sign_log_p(terms if self.units is None else np.bincount(self.units[rows], terms))


def sign_log_p(terms: Array, *, one_sided: bool = False) -> float:
    """Of the sum of terms whose signs are fair coins."""
    scores = np.abs(terms)[:, None] * np.array([0.0, 1.0])
    drawn = (terms > 0).astype(np.intp)
    return independent_log_p(scores, np.full(scores.shape, 0.5), drawn, one_sided=one_sided)


def normal_log_p(total: float, variance: float) -> float:
    """Of a normal total with mean 0, on both sides. With no variance the p-value is 1."""
    if variance > 0:
        return math.log(2) + float(log_ndtr(-abs(total) / math.sqrt(variance)))
    return 0.0
