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
    """`synthetic`, larger, and judged also in a population whose binary covariates are all 0."""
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
    return data, replace(truth, shifted=True)
