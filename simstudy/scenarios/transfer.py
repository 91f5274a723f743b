"""Global and local effects, judged also under a shift of the covariates (Appendix A8.2)."""

from dataclasses import replace
from typing import Annotated

from numpy.random import Generator

from simstudy._utils.signatures import Amplitude, Between, Count, SampleSize, Seed, Share
from simstudy.data import Dataset, Truth
from simstudy.scenarios.synthetic import synthetic


def transfer(
    rng: Generator,
    *,
    n: SampleSize = 1000,
    amplitude: Amplitude = 4.0,
    sparsity: Share = 0.5,
    prop_global: Share = 0.5,
    variables: Count = 40,
    binary_covariates: Annotated[int, Between(2)] = 40,
    covariates_per_variable: Count = 3,
    model_seed: Seed | None = None,
) -> tuple[Dataset, Truth]:
    """Simulate a larger `synthetic` experiment, to test whether discoveries transfer to another population.

    The discoveries are also scored in a shifted population whose binary covariates are all 0. Only the global effects
    remain there.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the data. It also draws the model, unless `model_seed` is given.
    n : int, default 1000
        The sample size.
    amplitude : float, default 4.0
        The absolute value of each nonzero coefficient β.
    sparsity : float, default 0.5
        The proportion of the variables that have an effect.
    prop_global : float, default 0.5
        The proportion of the effects that are global, and so remain in the shifted population.
    variables : int, default 40
        The number of variables.
    binary_covariates : int, default 40
        The number of binary covariates, which define the subgroups.
    covariates_per_variable : int, default 3
        The number of continuous covariates for each variable.
    model_seed : int, optional
        A seed that fixes the effects and their subgroups across replicates. By default each replicate draws them again.

    Returns
    -------
    data : Dataset
        The same data as from `synthetic`.
    truth : Truth
        The same truth as from `synthetic`, but with `shifted` true and `heterogeneous` false.
    """
    data, truth = synthetic(
        rng,
        n=n,
        amplitude=amplitude,
        sparsity=sparsity,
        prop_global=prop_global,
        variables=variables,
        binary_covariates=binary_covariates,
        covariates_per_variable=covariates_per_variable,
        model_seed=model_seed,
    )
    return data, replace(truth, shifted=True, heterogeneous=False)
