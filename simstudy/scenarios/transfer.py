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
    """`synthetic`, larger, and judged also in a population whose binary covariates are all 0.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the data, and of the model unless `model_seed` is given.
    n : int, default 1000
        The number of rows.
    amplitude : float, default 4.0
        The size of an effect.
    sparsity : float, default 0.5
        The share of the variables that have an effect.
    prop_global : float, default 0.5
        The share of those whose effect is global, and so remains under the shift.
    variables : int, default 40
        The number of variables.
    binary_covariates : int, default 40
        The number of binary covariates, which define the subgroups.
    covariates_per_variable : int, default 3
        The number of continuous covariates for each variable.
    model_seed : int, optional
        Fixes the effects and their subgroups. By default they are drawn anew.

    Returns
    -------
    data : Dataset
        As `synthetic` gives it.
    truth : Truth
        As `synthetic` gives it, with `shifted` set in place of `heterogeneous`.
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
