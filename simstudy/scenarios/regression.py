"""A regression with the usual hard cases: correlated or non-normal variables, awkward noise, and a link."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal, TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy._utils.signatures import Amplitude, Between, SampleSize, Share
from simstudy.data import Dataset, Factor, Truth
from simstudy.errors import unknown
from simstudy.families.logistic import LOGISTIC
from simstudy.knockoffs.gaussian import MAX_COLUMNS, conditional_matrices, gaussian_knockoffs
from simstudy.knockoffs.s_matrix import mvr_s
from simstudy.laws import Discrete, Fitted, Law, Normal
from simstudy.matrix import Array
from simstudy.scenarios.noise import Noise, draw_noise

Structure: TypeAlias = Literal["ar", "equicorrelated", "blocks"]
Margins: TypeAlias = Literal["normal", "binary", "skewed"]
Link: TypeAlias = Literal["linear", "curved", "logistic"]
Knockoffs: TypeAlias = Literal["exact", "estimated"]

COVARIATES = 3
COVARIATE_EFFECT = 0.5
BLOCK_SIZE = 5
LOG_DEVIATION = 0.75  # of a skewed variable, which is log-normal with a skewness of 3.3
MAX_CORRELATION = 0.99


def regression(
    rng: Generator,
    *,
    n: SampleSize = 300,
    amplitude: Amplitude = 0.3,
    sparsity: Share = 0.5,
    prop_global: Share = 0.5,
    variables: Annotated[int, Between(1, MAX_COLUMNS)] = 40,
    correlation: Annotated[float, Between(0, MAX_CORRELATION)] = 0.3,
    structure: Structure = "ar",
    margins: Margins = "normal",
    noise: Noise = "normal",
    link: Link = "linear",
    knockoffs: Knockoffs = "exact",
) -> tuple[Dataset, Truth]:
    """Simulate a regression on correlated variables, with a choice of distributions, link and knockoffs.

    The linear predictor is η = Σ_j X_j·β_j + Σ_k (Z_k − ½)/2. The three covariates Z are binary and independent of X. A
    random subset of the variables have β = ±amplitude. A global effect acts in every row, and any other acts in one
    level of one covariate.

    Each variable is a function of one coordinate of a latent normal vector, and has mean 0 and variance 1. The outcome
    depends on the latent vector only through X.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the model and the data.
    n : int, default 300
        The sample size.
    amplitude : float, default 0.3
        The absolute value of each nonzero coefficient β.
    sparsity : float, default 0.5
        The proportion of the variables that have an effect.
    prop_global : float, default 0.5
        The proportion of the effects that are global, which means present in every row.
    variables : int, default 40
        The number of variables.
    correlation : float, default 0.3
        The correlation ρ of the latent normal variables, from 0 to 0.99.
    structure : {"ar", "equicorrelated", "blocks"}, default "ar"
        The correlation between latent variables j and k. It is ρ^|j − k| for "ar" and ρ for "equicorrelated". For
        "blocks" it is ρ within blocks of five variables and 0 between blocks.
    margins : {"normal", "binary", "skewed"}, default "normal"
        The marginal distribution of each variable: normal, the sign of the latent variable, or log-normal.
    noise : {"normal", "t3", "t2", "skewed", "heteroscedastic"}, default "normal"
        The distribution of the noise:

        - "normal": standard normal.
        - "t3" and "t2": Student's t with 3 or 2 degrees of freedom.
        - "skewed": exponential.
        - "heteroscedastic": the variance is proportional to 1 + (Σ_j X_j·β_j)², and is nine times as large where Z_1 is
          1.

        All have variance 1 except "t2", whose variance is infinite.
    link : {"linear", "curved", "logistic"}, default "linear"
        How the outcome depends on η:

        - "linear": Y = η + noise.
        - "curved": Y = log(1 + exp(2η)) + noise.
        - "logistic": Y is 1 where η + noise > 0, and 0 otherwise. The default noise is then logistic. Any other noise
          is multiplied by π/√3 to match its scale, and makes a logistic model misspecified.
    knockoffs : {"exact", "estimated"}, default "exact"
        "exact" draws MVR knockoffs (see `mvr_s`) of the latent vector, and transforms them like the variables.
        "estimated" applies `gaussian_knockoffs` to the sample, whatever the margins are.

    Returns
    -------
    data : Dataset
        The simulated data. With exact knockoffs, they include the distribution of the variables if these are normal, or
        are binary and independent. With estimated knockoffs, `scan` estimates the distribution too.
    truth : Truth
        The variables that have an effect, and their coefficients in η in each row.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import scenarios
    >>> data, truth = scenarios.regression(np.random.default_rng(0), n=200, variables=10, margins="binary")
    >>> data.x.shape, np.unique(data.knockoffs).tolist(), len(truth.variables)
    ((200, 10), [-1.0, 1.0], 5)
    """
    _check_choice("structure", structure, get_args(Structure))
    _check_choice("margins", margins, get_args(Margins))
    _check_choice("link", link, get_args(Link))
    _check_choice("knockoffs", knockoffs, get_args(Knockoffs))
    Between(0, MAX_CORRELATION).check(correlation, "correlation")
    limits.CELLS.check(n * (COVARIATES + 2 * variables), "a replicate")

    # No setting but the sizes changes what is drawn before the noise, so that paired settings share these numbers.
    latent_model = _latent_model(structure, variables, correlation)
    latent = rng.standard_normal((n, variables)) @ latent_model.root
    knockoff_noise = rng.standard_normal((n, variables))
    z = rng.integers(2, size=(COVARIATES, n))
    causal, coefficients, is_global = _draw_effects(rng, z, variables, amplitude, sparsity, prop_global)
    x = _with_margins(latent, margins)
    y = _draw_outcome(rng, (coefficients * x.T[causal]).sum(axis=0), z, noise, link)

    law: Law | None
    if knockoffs == "exact":
        latent_knockoffs = latent - latent @ latent_model.pull + knockoff_noise @ latent_model.knockoff_root
        x_knockoffs = _with_margins(latent_knockoffs, margins)
        law = _known_law(x, latent_model.precision, margins, correlation)
    else:
        x_knockoffs = gaussian_knockoffs(x, rng).knockoffs
        law = Fitted()
    data = Dataset(
        x=x,
        knockoffs=x_knockoffs,
        y=y,
        z=z.T.astype(np.float64),
        factors=tuple(Factor(f"Z_{k + 1}", z[k], (f"Z_{k + 1}=0", f"Z_{k + 1}=1")) for k in range(COVARIATES)),
        groups=np.arange(variables),
        family="logistic" if link == "logistic" else "gaussian",
        prespecified=(0, 1),
        law=law,
    )
    effects_are_coefficients = link == "linear" or (link == "logistic" and noise == "normal")
    units = None if effects_are_coefficients else np.full(len(causal), np.nan)
    return data, Truth(causal, coefficients, is_global, units=units)


def _check_choice(setting: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise unknown(f"value of {setting}", str(value), choices)


@dataclass(frozen=True)
class _LatentModel:
    """Four (p, p) matrices: a `root` of the covariance, its inverse, and the two of `conditional_matrices`."""

    root: Array
    precision: Array
    pull: Array
    knockoff_root: Array


@lru_cache(maxsize=4)
def _latent_model(structure: Structure, variables: int, correlation: float) -> _LatentModel:
    """Finding S takes far longer than a replicate does, so the replicates of a cell share it."""
    positions = np.arange(variables)
    if structure == "ar":
        sigma = float(correlation) ** np.abs(positions[:, None] - positions)
    else:
        blocks = positions // BLOCK_SIZE if structure == "blocks" else np.zeros(variables)
        sigma = np.where(blocks[:, None] == blocks, float(correlation), 0.0)
        np.fill_diagonal(sigma, 1.0)
    return _LatentModel(np.linalg.cholesky(sigma).T, np.linalg.inv(sigma), *conditional_matrices(sigma, mvr_s(sigma)))


def _with_margins(latent: Array, margins: Margins) -> Array:
    """One function of every entry, so latent pairs that are exchangeable stay so."""
    if margins == "binary":
        return np.where(latent > 0, 1.0, -1.0)
    if margins == "skewed":
        log_variance = LOG_DEVIATION**2
        return np.asarray(np.expm1(LOG_DEVIATION * latent - log_variance / 2) / math.sqrt(math.expm1(log_variance)))
    return latent


def _draw_effects(
    rng: Generator, z: Array, variables: int, amplitude: float, sparsity: float, prop_global: float
) -> tuple[Array, Array, Array]:
    """The non-null variables (k,), their coefficients in each row (k, n), and which of them are global (k,)."""
    order = rng.permutation(variables)
    signs = rng.choice([-1.0, 1.0], variables)
    modifiers = rng.integers(COVARIATES, size=variables)
    levels = rng.integers(2, size=variables)
    count = round(sparsity * variables) if amplitude else 0
    causal = np.sort(order[:count])
    is_global = np.isin(causal, order[: round(prop_global * count)])
    is_affected = is_global[:, None] | (z[modifiers[causal]] == levels[causal, None])
    return causal, np.where(is_affected, amplitude * signs[causal, None], 0.0), is_global


def _draw_outcome(rng: Generator, signal: Array, z: Array, noise: Noise, link: Link) -> Array:
    predictor = signal + COVARIATE_EFFECT * (z - 0.5).sum(axis=0)
    if link == "logistic" and noise == "normal":
        return LOGISTIC.simulate(predictor, None, None, rng)[0]
    errors = draw_noise(rng, noise, signal, z[0])
    if link == "logistic":
        return np.asarray(predictor + LOGISTIC.noise_deviation * errors > 0, dtype=np.float64)
    if link == "curved":
        return np.asarray(np.logaddexp(0, 2 * predictor) + errors)
    return np.asarray(predictor + errors)


def _known_law(x: Array, precision: Array, margins: Margins, correlation: float) -> Law | None:
    """The distribution of each variable given the others, where `simstudy.laws` can state it."""
    if margins == "normal":
        variances = 1 / np.diag(precision)
        return Normal(x - x @ (precision * variances), np.sqrt(variances))
    if margins == "binary" and correlation == 0:
        return Discrete(np.full(x.shape, 0.5), values=(-1, 1))
    return None
