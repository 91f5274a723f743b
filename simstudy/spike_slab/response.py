"""The outcome as a weighted linear model sees it, and its fit on the covariates."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from simstudy.errors import InputError
from simstudy.families.protocol import Loss
from simstudy.matrix import Array
from simstudy.relatives import Relatives
from simstudy.spike_slab.random_effect import RandomEffect

LEAST_CHANCE = 0.005  # nearer to 0 or 1, one surprising row would swamp the working response
LEAST_NOISE = 1e-10  # of the outcome's variance: more than float32's rounding
FIRST_LINEARISATIONS = 6
FIRST_DRAWS = 3
RANK_TOLERANCE = 1e-6


class Response:
    """`values` (n,) and their `weights`, whose mean is 1. `covariate_fit` (n,) is the present draw of Z·γ.

    A binary outcome is the working response of a logistic model, linearised at a fit that `linearise` renews. γ has a
    normal prior whose variance is learnt, so the covariates may outnumber the rows. With `relatives`, `covariate_fit` also
    has the effect that they share.
    """

    def __init__(self, y: Array, z: Array, loss: Loss, rng: Generator, relatives: Relatives | None = None) -> None:
        self.is_binary = loss == "logistic"
        if not np.isfinite(y).all() or not np.isfinite(z).all():
            raise InputError("the outcome or a covariate has a missing or infinite value")
        self._y = y
        self._z = _standardised(z[:, (z != z[0]).any(axis=0)])
        self._slope_variance = 1.0
        self.least_noise = LEAST_NOISE
        self.covariate_fit = np.zeros(len(y))
        self._shared_fit = np.zeros(len(y))
        self._relatives = None  # until the covariates are fitted
        self._effect: RandomEffect | None = None
        if self.is_binary:
            self._scale = y.std()  # of the log odds, which makes the noise's variance about 1
            self.covariate_fit += self._scale * logit(y.mean())
        else:
            self._weigh(_standardised(y), _row_weights(len(y), relatives))
        noise = 1.0
        for _ in range(FIRST_LINEARISATIONS if self.is_binary else FIRST_DRAWS):
            self.linearise(self.covariate_fit)
            noise = self.variance(self.draw_covariates(self.values - self.covariate_fit, noise, rng))
        self._relatives = relatives

    def linearise(self, fit: Array) -> None:
        """Take the working response and its weights at this fit (n,). A continuous outcome stays as it is."""
        if self.is_binary:
            chances = np.clip(expit(fit / self._scale), LEAST_CHANCE, 1 - LEAST_CHANCE)
            information = chances * (1 - chances)
            self.least_noise = self._scale**2 / information.mean()  # what the logistic model itself implies
            self._weigh(fit + self._scale * (self._y - chances) / information, information / information.mean())

    def draw_covariates(self, residual: Array, noise: float, rng: Generator) -> Array:
        """Draw the relatives' effect, the intercept and γ again, given all else, and return the new residual."""
        total = residual + self.covariate_fit
        if self._relatives:
            self._effect = self._effect or RandomEffect(self._relatives, self.weights)
            self._shared_fit = self._effect.draw(residual + self._shared_fit, self.least_noise, rng)
        partial = total - self._shared_fit
        weighted = self.weights * partial
        prior = self._slope_variance * self._sizes**2
        shrinkage = prior / (prior + noise)
        draws = rng.standard_normal(len(prior) + 1)
        slopes = shrinkage * (self._axes @ weighted) + np.sqrt(shrinkage * noise) * draws[1:]
        intercept = weighted.mean() + np.sqrt(noise / len(partial)) * draws[0]
        if len(slopes):
            self._slope_variance = max(float(np.mean((slopes / self._sizes) ** 2)), noise / len(partial))
        self.covariate_fit = intercept + slopes @ self._axes + self._shared_fit
        return np.asarray(total - self.covariate_fit)

    def variance(self, residual: Array) -> float:
        """The weighted mean square, or `least_noise` if that is more."""
        return max(float(self.weights @ residual**2) / len(residual), self.least_noise)

    def _weigh(self, values: Array, weights: Array) -> None:
        """`_axes` (k, n) span the centred covariates, and are orthonormal under the weights."""
        self.values = values
        self.weights = weights
        self._effect = None  # which depends on the weights
        roots = np.sqrt(weights)[:, None]
        left, sizes, _ = np.linalg.svd(roots * (self._z - weights @ self._z / len(weights)), full_matrices=False)
        kept = sizes > RANK_TOLERANCE * sizes.max(initial=0)
        self._axes = np.ascontiguousarray((left[:, kept] / roots).T)
        self._sizes = sizes[kept]


def _row_weights(n_rows: int, relatives: Relatives | None) -> Array:
    """Those of a continuous outcome. In a row without a relative, the shared effect is only more noise."""
    if relatives is None:
        return np.ones(n_rows)
    weights = np.where(relatives.structure.has_relative, 1.0, 1 - relatives.share)
    return np.asarray(weights / weights.mean())


def _standardised(values: Array) -> Array:
    """Each column of them. It is scaled twice, so that no square overflows or vanishes."""
    centred = np.asarray(values, dtype=np.float64) - np.mean(values, axis=0, dtype=np.float64)
    centred /= np.abs(centred).max(axis=0)
    return np.asarray(centred / centred.std(axis=0))
