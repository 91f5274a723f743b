"""What X + X̃ says of each hypothesis before any coin is looked at: its direction, and how likely it is to be found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, ndtr

from simstudy.data import Cloaked, Partition
from simstudy.lasso import LassoFit
from simstudy.matrix import Array, Matrix, embed, read, view
from simstudy.methods.knockoff.cloaking import summed
from simstudy.methods.knockoff.lasso_fits import fit_lasso
from simstudy.pvalues.seqstep import q_values

SIGNAL_VARIANCE = 25.0  # of a true effect's z-score, before the data are seen
DEFLATION = 0.8  # of a z-score, which the lasso's selection has inflated
EXTRA_COLUMN = 5.0  # what each further column that the lasso selects adds to a squared z-score by chance
TYPICAL_THRESHOLD = 1.5  # the z-score that the coins of a well-weighted hypothesis must reach
FREE_COLUMNS = 4  # a variable with more is charged for the choice among them
LEAST_SQUARED_SIZE = 1e-4  # so that a selected hypothesis keeps a size above 0
SHARE_ITERATIONS = 50  # in estimating the share of false hypotheses
FORECASTS = 200  # simulated data sets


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
        design = _design(cloaked, partition)
        sizes = np.zeros(len(partition))
        reaches = np.zeros(len(partition))
        fit = fit_lasso(cloaked, design.parts, rng)
        if fit is None:
            return cls(cloaked.y - cloaked.y.mean(), {}, sizes, reaches)
        predictor = _linear_predictor(fit, [*design.parts, cloaked.z])
        logistic = cloaked.lasso_family == "logistic"
        residual = cloaked.y - (expit(predictor) if logistic else predictor)
        variance = max(float(np.mean(residual**2)), 1e-300)
        response = variance if logistic else 1.0  # of the mean, to a change in the linear predictor
        if cloaked.relatives:
            response *= cloaked.relatives.information

        widths = np.bincount(cloaked.groups)
        directions = {}
        for hypothesis, (columns, slopes) in _selected(design, fit).items():
            rows = cloaked.rows(partition.subgroups[hypothesis])
            first, second = (slopes @ read(view(copy, rows), columns) for copy in cloaked.copies)
            both = first + second - np.mean(first + second)
            length = float(np.linalg.norm(both))
            if not length:
                continue
            directions[hypothesis] = (columns, slopes)
            squared_z = (response * length + both @ residual[rows] / length) ** 2 / variance
            width = widths[partition.variables[hypothesis]]
            worth_of_choice = EXTRA_COLUMN * (len(columns) - 1) + 2 * np.log(max(width / FREE_COLUMNS, 1))
            sizes[hypothesis] = np.sqrt(max(squared_z - worth_of_choice, LEAST_SQUARED_SIZE))
            reaches[hypothesis] = sizes[hypothesis] * np.linalg.norm(first - second) / length
        return cls(residual, directions, sizes, reaches)

    @property
    def chances(self) -> Array:
        """That each hypothesis is false, with the share of false ones estimated from them all."""
        evidence = ((DEFLATION * self.sizes) ** 2 / (1 + 1 / SIGNAL_VARIANCE) - np.log1p(SIGNAL_VARIANCE)) / 2
        share = 0.5
        for _ in range(SHARE_ITERATIONS):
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
        selected = np.flatnonzero(self.reaches)
        count = len(selected)
        chances = self.chances[selected]
        levels = self.weights[selected] * alpha
        by_coins = 0.0
        by_filter = 0.0
        for _ in range(FORECASTS):
            is_false = rng.random(count) < chances
            z = DEFLATION * self.reaches[selected] * is_false + rng.standard_normal(count)
            # Weighted Benjamini–Hochberg rejects a hypothesis if it makes at least p / level discoveries in all.
            needed = ndtr(-z) / np.maximum(levels, 1e-300)
            n_rejected = np.flatnonzero(np.sort(needed) <= np.arange(1, count + 1)).max(initial=-1) + 1
            by_coins += np.sum(is_false & (needed <= n_rejected))
            statistics = np.sign(z) * np.hypot(self.sizes[selected], z)
            by_filter += np.sum(is_false & (q_values(statistics) <= alpha))
        return by_coins / FORECASTS, by_filter / FORECASTS


class _Design(NamedTuple):
    """X + X̃ in each subgroup, as `parts`. For each part's columns, the `columns` of x and the `hypotheses` they are for."""

    parts: list[Matrix]
    columns: list[Array]
    hypotheses: list[Array]


def _design(cloaked: Cloaked, partition: Partition) -> _Design:
    total = summed(cloaked)
    design = _Design([], [], [])
    for subgroup, hypotheses in partition.by_subgroup().items():
        rows = cloaked.rows(subgroup)
        variables = partition.variables[hypotheses]
        columns = cloaked.columns(variables)
        hypothesis_of_variable = np.zeros(cloaked.n_variables, dtype=np.intp)
        hypothesis_of_variable[variables] = hypotheses
        design.parts.append(embed(view(total, rows, columns), rows, cloaked.n_rows))
        design.columns.append(columns)
        design.hypotheses.append(hypothesis_of_variable[cloaked.groups[columns]])
    return design


def _linear_predictor(fit: LassoFit, parts: list[Matrix]) -> Array:
    """(n,) from the parts that the lasso was fitted to. Only the selected columns are read."""
    predictor = np.full(parts[0].shape[0], fit.intercept) + fit.random_effects
    start = 0
    for part in parts:
        stop = start + part.shape[1]
        for k in np.flatnonzero(fit.coefficients[start:stop]):
            column = read(part, np.array([k]))[0]
            predictor += fit.slopes[start + k] * (column - fit.means[start + k])
        start = stop
    return predictor


def _selected(design: _Design, fit: LassoFit) -> dict[int, tuple[Array, Array]]:
    """The columns of x that the lasso selects and their slopes, for each hypothesis that has any."""
    columns = np.concatenate(design.columns)
    hypotheses = np.concatenate(design.hypotheses)
    nonzero = np.flatnonzero(fit.coefficients[: len(columns)])
    selected = {}
    for hypothesis in np.unique(hypotheses[nonzero]).tolist():
        positions = nonzero[hypotheses[nonzero] == hypothesis]
        selected[hypothesis] = (columns[positions], fit.slopes[positions])
    return selected
