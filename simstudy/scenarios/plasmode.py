"""A simulated outcome on the user's own variables and covariates."""

import json
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.data import Dataset, Truth
from simstudy.declaring import takes
from simstudy.errors import InputError
from simstudy.families import FAMILIES
from simstudy.frames.inputs import as_tables
from simstudy.frames.repeats import repeating_column
from simstudy.frames.sample import QUARTILES, Names, Sample, prepare_sample
from simstudy.frames.samplers.choice import choose_sampler
from simstudy.frames.subgroups import for_knockoffs
from simstudy.knockoffs.flexible import expand
from simstudy.knockoffs.leftover import leftover, neighbours
from simstudy.matrix import Array, about_means, centred_basis, numbered
from simstudy.options import PLASMODE, READING
from simstudy.settings import Amplitude, File, SampleSize, Share

UNKNOWN_SHARE = 0.5  # of the noise's variance that clusters share, without a real outcome to go by
SMOOTHED = 6


@lru_cache(maxsize=4)
def _read(table: str, knockoffs: str | None, reading: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Once in each worker. `reading` is JSON, so that it can be a key."""
    return as_tables(table, knockoffs, json.loads(reading))


@takes(PLASMODE)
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
    outcome: str | None = None,
    **options: Any,
) -> tuple[Dataset, Truth]:
    """n of the table's usable rows (all by default), knockoffs drawn anew or read from a file, and a linear outcome.

    The covariates together add about as much variance as the noise. That is N(0, 1), or for another family what gives
    its usual model. The settings from `knockoffs` on are those of `simstudy.analyze`.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the rows, the knockoffs, the effects and the noise.
    table : path
        Your file.
    variables, covariates, split_on : str or list of str
        Its columns, as `simstudy.analyze` takes them.
    n : int, optional
        How many of its usable rows to draw; all by default.
    amplitude : float, default 0.2
        An effect is ±amplitude per standard deviation of one of its variable's columns.
    sparsity : float, default 0.2
        The share of the variables that vary which have an effect.
    prop_global : float, default 0.5
        The share of those whose effect is global. The rest are confined to one level of one `split_on` covariate; with
        no such covariate, all are global.
    outcome : str, optional
        The real outcome. The simulated one then depends on the covariates as that does, and its noise is as alike
        within `cluster`, or within any column by which the variables repeat.
    {options}

    Returns
    -------
    data : Dataset
        What `simstudy.analyze` would hand to a method, had the table this outcome.
    truth : Truth
        The variables with an effect, and each row's coefficients.
    """
    family, cluster, min_rows, bins = (options[name] for name in ("family", "cluster", "min_rows", "bins"))
    whole, given = _read(table, options["knockoffs"], json.dumps(READING.pick(options), default=list))
    source = choose_sampler(options["sampler"] if given is None else None, given, options)
    sample = prepare_sample(whole, outcome, variables, covariates, split_on, options)
    sample = sample.cut(bins if bins > 2 else QUARTILES)
    if n is not None:
        if n > len(sample.frame):
            raise InputError(f"scenario.n is {n}, but {table} has only {len(sample.frame)} usable rows")
        sample = sample.take(np.sort(rng.choice(len(sample.frame), n, replace=False)))
    coded = source.variables(sample, options["groups"])
    sample = for_knockoffs(sample, min_rows, coded.units(sample))[0]
    repeats, curved = repeating_column(whole, sample, coded), coded.curves is not None
    if outcome is None and (repeats or curved):
        feature = f"repeat by {repeats}" if repeats else "are curved in the covariates"
        warnings.warn(
            f"the variables {feature}; give scenario.outcome, or the outcome cannot show the harm", stacklevel=2
        )
    coded = source.draw(sample, coded, rng)
    x, z = _standardised(coded.x), _standardised(sample.z)
    varying = x.any(axis=0)
    candidates = np.unique(coded.groups[varying])
    causal = np.sort(rng.choice(candidates, round(sparsity * len(candidates)) if amplitude else 0, replace=False))
    is_global = rng.permutation(len(causal)) < round((prop_global if sample.factors else 1) * len(causal))

    coefficients = np.empty((len(causal), len(x)))
    signal = z @ rng.standard_normal(z.shape[1]) / np.sqrt(max(z.shape[1], 1))
    clusters = sample.labels("cluster") if repeats is None else numbered(pd.factorize(whole[repeats][sample.kept])[0])
    share = UNKNOWN_SHARE * (cluster is not None)
    if outcome is not None:
        signal, share = _like(sample, clusters)
        signal *= FAMILIES[family].noise_deviation
    for index, variable in enumerate(causal):
        coefficients[index] = amplitude * rng.choice([-1, 1])
        if not is_global[index]:
            codes = sample.factors[rng.integers(len(sample.factors))].codes
            coefficients[index] *= codes == rng.choice(np.unique(codes))
        signal += coefficients[index] * x[:, rng.choice(np.flatnonzero(varying & (coded.groups == variable)))]
    noise = None
    if share and clusters is not None:
        noise = np.sqrt(share) * rng.standard_normal(clusters.max() + 1)[clusters]
        noise += np.sqrt(1 - share) * rng.standard_normal(len(x))
    y, _ = FAMILIES[family].simulate(signal, noise, None, rng)
    return coded.dataset(sample, y, family), Truth(causal, coefficients, is_global)


def _like(sample: Sample, clusters: Array | None) -> tuple[Array, float]:
    """The real outcome's fit on the covariates, in residual standard deviations, and the residual's share by cluster."""
    y, z, owners = sample.response(None).y, sample.z, sample.z_owners
    curves = expand(y[:, None], z, owners, clusters)
    basis = centred_basis(np.column_stack([z, curves.columns]))
    fitted = basis @ (y @ basis)
    for covariates in leftover(y[:, None], z, owners, curves, clusters):  # shapes that the sampler cannot follow
        rows, near = neighbours(z, owners, covariates, SMOOTHED, len(y))
        fitted[rows] += (y - y.mean() - fitted)[near].mean(axis=1)
    errors, share = y - y.mean() - fitted, 0.0
    if clusters is not None and (freedom := len(y) - clusters.max() - 1):
        share = max(1 - float(np.sum(about_means(errors, clusters) ** 2)) / freedom / max(errors.var(), 1e-300), 0.0)
    return fitted / max(errors.std(), 1e-3 * y.std()), share


def _standardised(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf))
