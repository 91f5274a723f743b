"""What X + X̃ says of each hypothesis before any coin is looked at: its direction, and how likely it is to be found."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr

from simstudy.data import Cloaked, Partition
from simstudy.matrix import Array, Matrix, embed, read, view
from simstudy.methods.knockoff.cloaking import summed
from simstudy.methods.knockoff.filters import q_values
from simstudy.methods.knockoff.lasso_fits import fit_lasso

SIGNAL_VARIANCE = 25.0  # of a true effect's z-score, before the data are seen
DEFLATION = 0.8  # of a z-score, which the lasso's selection has inflated
EXTRA_COLUMN = 5.0  # what each further column that the lasso selects adds to a squared z-score by chance
TYPICAL_THRESHOLD = 1.5  # the z-score that the coins of a well-weighted hypothesis must reach
FORECASTS = 200


@dataclass(frozen=True)
class Guide:
    """A lasso of Y on Z and on X + X̃ within each hypothesis's subgroup. No swap in any row changes it.

    residual: (n,) Y less that fit.
    directions: the columns of x and their slopes, for each hypothesis that the lasso selects.
    sizes: (L,) each hypothesis's z-score in that fit, less what choosing among its columns is worth; 0 if it is not selected.
    reaches: (L,) the z-score that its coins would give if its effect were as large as it seems.
    """

    residual: Array
    directions: dict[int, tuple[Array, Array]]
    sizes: Array
    reaches: Array

    @classmethod
    def of(cls, cloaked: Cloaked, partition: Partition, rng: Generator) -> "Guide":
        total = summed(cloaked)
        parts: list[Matrix] = []
        columns, owners = [], []
        for subgroup, hypotheses in partition.by_subgroup().items():
            rows, own = cloaked.rows(subgroup), cloaked.columns(partition.variables[hypotheses])
            lookup = np.zeros(cloaked.n_variables, dtype=np.intp)
            lookup[partition.variables[hypotheses]] = hypotheses
            parts.append(embed(view(total, rows, own), rows, cloaked.n_rows))
            columns.append(own)
            owners.append(lookup[cloaked.groups[own]])
        sizes, reaches = np.zeros((2, len(partition)))
        if (fit := fit_lasso(cloaked, parts, rng)) is None:
            return cls(cloaked.y - cloaked.y.mean(), {}, sizes, reaches)
        fitted, bounds = np.full(cloaked.n_rows, fit.intercept), np.cumsum([0, *map(len, columns), cloaked.z.shape[1]])
        for part, start, stop in zip([*parts, cloaked.z], bounds, bounds[1:], strict=False):
            for k in np.flatnonzero(fit.coefficients[start:stop]):
                fitted += fit.slopes[start + k] * (read(part, np.array([k]))[0] - fit.means[start + k])
        logistic = cloaked.lasso_family == "logistic"
        residual = cloaked.y - (expit(fitted) if logistic else fitted)
        variance = max(float(np.mean(residual**2)), 1e-300)
        response = variance if logistic else 1.0  # of the mean, to a change in the linear predictor

        used = np.flatnonzero(fit.coefficients[: bounds[-2]])
        column, owner, directions = np.concatenate(columns)[used], np.concatenate(owners)[used], {}
        widths = np.bincount(cloaked.groups)
        for hypothesis in np.unique(owner).tolist():
            own, slopes = column[owner == hypothesis], fit.slopes[used[owner == hypothesis]]
            rows = cloaked.rows(partition.subgroups[hypothesis])
            first, second = (slopes @ read(view(copy, rows), own) for copy in cloaked.copies)
            both = first + second - np.mean(first + second)
            if length := float(np.linalg.norm(both)):
                directions[hypothesis] = (own, slopes)
                square = (response * length + both @ residual[rows] / length) ** 2 / variance
                choice = EXTRA_COLUMN * (len(own) - 1) + 2 * np.log(max(widths[partition.variables[hypothesis]] / 4, 1))
                sizes[hypothesis] = np.sqrt(max(square - choice, 1e-4))
                reaches[hypothesis] = sizes[hypothesis] * np.linalg.norm(first - second) / length
        return cls(residual, directions, sizes, reaches)

    @property
    def chances(self) -> Array:
        """That each hypothesis is false, with the share of false ones estimated from them all."""
        evidence = ((DEFLATION * self.sizes) ** 2 / (1 + 1 / SIGNAL_VARIANCE) - np.log1p(SIGNAL_VARIANCE)) / 2
        share = 0.5
        for _ in range(50):
            chances = expit(evidence + np.log(share / (1 - share))) * (self.sizes > 0)
            share = (chances.sum() + 1) / (len(chances) + 2)
        return np.asarray(chances)

    @property
    def weights(self) -> Array:
        """They sum to 1, and go to hypotheses that are likely false and far enough from their knockoffs to show it."""
        promise = self.chances * ndtr(self.reaches - TYPICAL_THRESHOLD) * (self.reaches > 0)
        return np.asarray(promise / max(promise.sum(), 1e-300))

    def forecast(self, alpha: float, rng: Generator) -> tuple[float, float]:
        """How many true discoveries the coins would make, and how many the knockoff filter, if the guide is right."""
        own = np.flatnonzero(self.reaches)
        chances, levels, counts = self.chances[own], self.weights[own] * alpha, np.zeros(2)
        for _ in range(FORECASTS):
            false = rng.random(len(own)) < chances
            z = DEFLATION * self.reaches[own] * false + rng.standard_normal(len(own))
            needs = np.sort(ratios := ndtr(-z) / np.maximum(levels, 1e-300))
            passing = np.flatnonzero(needs <= np.arange(1, len(own) + 1)).max(initial=-1) + 1
            filtered = q_values(np.sign(z) * np.hypot(self.sizes[own], z)) <= alpha
            counts += np.sum(false & (ratios <= passing)), np.sum(false & filtered)
        return counts[0] / FORECASTS, counts[1] / FORECASTS
