"""Binary variables whose effects are confined to subgroups of binary covariates (Section 3.1, Appendix A4.1)."""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator, default_rng

from simstudy._utils import limits
from simstudy._utils.lazy import bare_on_first_call
from simstudy._utils.signatures import Amplitude, Between, Count, SampleSize, Seed, Share
from simstudy.data import Dataset, Factor, Truth
from simstudy.laws import Discrete
from simstudy.matrix import Array
from simstudy.scenarios.noise import Noise, draw_noise

COVARIATE_EFFECT = 4.0
AUTOCORRELATION = 0.5


def synthetic(
    rng: Generator,
    *,
    n: SampleSize = 500,
    amplitude: Amplitude = 4.0,
    sparsity: Share = 0.5,
    prop_global: Share = 0.0,
    variables: Count = 20,
    binary_covariates: Annotated[int, Between(2)] = 20,
    covariates_per_variable: Count = 3,
    model_seed: Seed | None = None,
    noise: Noise = "normal",
) -> tuple[Dataset, Truth]:
    """Simulate the paper's synthetic experiment, in which binary treatments act only in subgroups.

    The outcome is Y = Σ_j X_j·β_j·Z_a(j)·Z_b(j) + Z·γ + noise. Variable j therefore acts only where two randomly chosen
    binary covariates, Z_a(j) and Z_b(j), both equal 1. A global effect lacks the factor Z_a(j)·Z_b(j). The variables
    with an effect are the last ones, and have β = ±amplitude.

    The covariates Z are the binary ones followed by `variables × covariates_per_variable` continuous ones, C = Φ(U −
    1), where U is a Gaussian AR(1) series with autocorrelation 0.5. X_j and its exact knockoff are both drawn from
    Bernoulli(C_j). Among the last half of the covariates, a random half have γ = ±4.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the data. It also draws the model, unless `model_seed` is given.
    n : int, default 500
        The sample size.
    amplitude : float, default 4.0
        The absolute value of each nonzero coefficient β.
    sparsity : float, default 0.5
        The proportion of the variables that have an effect.
    prop_global : float, default 0.0
        The proportion of the effects that are global, which means present in every row.
    variables : int, default 20
        The number of variables.
    binary_covariates : int, default 20
        The number of binary covariates, which define the subgroups.
    covariates_per_variable : int, default 3
        The number of continuous covariates for each variable.
    model_seed : int, optional
        A seed that fixes the effects and their subgroups across replicates. By default each replicate draws them again.
    noise : {"normal", "t3", "t2", "skewed", "heteroscedastic"}, default "normal"
        The distribution of the noise, as in `regression`.

    Returns
    -------
    data : Dataset
        The variables with their knockoffs and their exact distribution, and the binary covariates as factors.
    truth : Truth
        The variables that have an effect, and their coefficients in each row.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import scenarios
    >>> data, truth = scenarios.synthetic(np.random.default_rng(0), n=200, variables=6)
    >>> data.x.shape, truth.variables.tolist()
    ((200, 6), [3, 4, 5])
    """
    model = rng if model_seed is None else default_rng(model_seed)
    n_covariates = binary_covariates + variables * covariates_per_variable
    limits.CELLS.check(n * (n_covariates + 2 * variables), "a replicate")
    causal = np.arange(variables - round(sparsity * variables), variables)
    is_global = model.permutation(len(causal)) < round(prop_global * len(causal))
    beta = amplitude * model.choice([-1.0, 1.0], len(causal))
    modifiers = model.integers(binary_covariates, size=(2, len(causal)))
    gamma = np.zeros(n_covariates)
    acting = n_covariates - 1 - model.choice(n_covariates // 2, n_covariates // 4, replace=False)
    gamma[acting] = COVARIATE_EFFECT * model.choice([-1.0, 1.0], len(acting))

    z, x, knockoffs = _draw(rng, n, variables, binary_covariates, n_covariates)
    coefficients = beta[:, None] * np.where(is_global[:, None], 1.0, z[modifiers[0]] * z[modifiers[1]])
    signal = (coefficients * x[causal]).sum(axis=0)
    y = signal + gamma @ z + draw_noise(rng, noise, signal, z[0])
    factors = tuple(
        Factor(f"Z_{j + 1}", z[j].astype(np.intp), (f"Z_{j + 1}=0", f"Z_{j + 1}=1")) for j in range(binary_covariates)
    )
    data = Dataset(
        x=x.T,
        knockoffs=knockoffs.T,
        y=y,
        z=z.T,
        factors=factors,
        groups=np.arange(variables),
        prespecified=(0, 1),
        law=Discrete(z[binary_covariates : binary_covariates + variables].T),
    )
    non_null = beta != 0
    return data, Truth(causal[non_null], coefficients[non_null], is_global[non_null], heterogeneous=True)


def _draw(rng: Generator, n: int, variables: int, binary: int, covariates: int) -> tuple[Array, Array, Array]:
    """The covariates (covariates, n), and the variables and knockoffs (variables, n)."""
    z = np.empty((covariates, n))
    z[:binary] = rng.random((binary, n)) < 0.5
    _to_chances(rng.standard_normal(out=z[binary:]))
    drawn = rng.random((variables, n, 2)) < z[binary : binary + variables, :, None]
    return z, drawn[..., 0].astype(np.int8), drawn[..., 1].astype(np.int8)


@bare_on_first_call
def _to_chances(noise: Array) -> None:
    """Turn each column of standard normals into an AR(1) series, and that into Φ(value − 1)."""
    innovation = math.sqrt(1 - AUTOCORRELATION**2)
    for i in range(noise.shape[1]):
        latent = 0.0
        for j in range(len(noise)):
            latent = AUTOCORRELATION * latent + innovation * noise[j, i] if j else noise[j, i]
            noise[j, i] = math.erfc((1 - latent) / math.sqrt(2)) / 2
