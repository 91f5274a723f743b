"""A simulated outcome on the user's own variables and covariates."""

from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset, Family, Truth
from simstudy.errors import InputError
from simstudy.frames.sample import QUARTILES, Missing, Names, prepare_sample
from simstudy.frames.sources import Source
from simstudy.io.tables import read_table
from simstudy.knockoffs.gaussian import Construction
from simstudy.matrix import Array
from simstudy.settings import Amplitude, Between, File, SampleSize, Share

_read = lru_cache(maxsize=4)(read_table)  # once in each worker


def plasmode(
    rng: Generator,
    *,
    table: File,
    variables: Names,
    covariates: Names = (),
    split_on: Names | None = None,
    n: SampleSize | None = None,
    amplitude: Amplitude = 0.2,
    sparsity: Share = 0.2,
    prop_global: Share = 0.5,
    family: Family = "gaussian",
    sampler: Literal["gaussian", "design"] = "gaussian",
    knockoffs: File | None = None,
    blocks: list[Names] | None = None,
    strata: Names = (),
    groups: list[Names] | None = None,
    group_correlated: Share | None = None,
    construction: Construction | None = None,
    shrinkage: Share | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: Annotated[int, Between(2)] = 2,
) -> tuple[Dataset, Truth]:
    """n of the table's usable rows (all by default), knockoffs drawn anew or read from a file, and a linear outcome.

    `sparsity` of the variables that vary have an effect of ±amplitude per standard deviation of one of their columns.
    For `prop_global` of those it is global, and for the rest confined to one level of one `split_on` covariate; with no
    such covariate, all are global. The covariates together add about as much variance as the noise, which is N(0, 1)
    or logistic. The other settings are those of `simstudy.analyze`, except that with two `bins` `scan` cuts at the
    quartiles.
    """
    given = None if knockoffs is None else _read(knockoffs)
    source = Source(
        given,
        sampler if given is None else None,
        blocks or (),
        strata,
        groups or (),
        group_correlated,
        construction,
        shrinkage,
    )
    sample = prepare_sample(
        _read(table),
        None,
        variables,
        covariates,
        split_on,
        strata=strata,
        categorical=categorical,
        missing=missing,
        bins=bins,
    ).cut(bins if bins > 2 else QUARTILES)
    if n is not None:
        if n > len(sample.frame):
            raise InputError(f"scenario.n is {n}, but {table} has only {len(sample.frame)} usable rows")
        sample = sample.take(np.sort(rng.choice(len(sample.frame), n, replace=False)))
    coded = source.code(sample, rng)
    x, z = _standardised(coded.x), _standardised(sample.z)
    varying = x.any(axis=0)
    candidates = np.unique(coded.groups[varying])
    causal = np.sort(rng.choice(candidates, round(sparsity * len(candidates)) if amplitude else 0, replace=False))
    is_global = rng.permutation(len(causal)) < round((prop_global if sample.factors else 1) * len(causal))

    coefficients = np.empty((len(causal), len(x)))
    signal = z @ rng.standard_normal(z.shape[1]) / np.sqrt(max(z.shape[1], 1))
    for index, variable in enumerate(causal):
        coefficients[index] = amplitude * rng.choice([-1, 1])
        if not is_global[index]:
            codes = sample.factors[rng.integers(len(sample.factors))].codes
            coefficients[index] *= codes == rng.choice(np.unique(codes))
        signal += coefficients[index] * x[:, rng.choice(np.flatnonzero(varying & (coded.groups == variable)))]
    y = signal + rng.standard_normal(len(x)) if family == "gaussian" else (signal + rng.logistic(size=len(x)) > 0) * 1.0
    return coded.dataset(sample, y, family), Truth(causal, coefficients, is_global)


def _standardised(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf))
