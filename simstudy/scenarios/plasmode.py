"""A simulated outcome on the user's own variables and covariates."""

import json
import warnings
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy._utils.declaring import takes
from simstudy._utils.signatures import Amplitude, File, SampleSize, Share
from simstudy._utils.spelling import as_scenario_key, spelling
from simstudy.adjustment.expansion import expand
from simstudy.adjustment.neighbour_test import leftover, neighbours
from simstudy.data import Dataset, Truth
from simstudy.errors import InputError
from simstudy.families import FAMILIES
from simstudy.families.protocol import Family
from simstudy.matrix import Array, about_means, centred_basis, numbered, standardised
from simstudy.options import PLASMODE, READING, Names
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.inputs import as_tables
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.repeated_rows import repeating_column
from simstudy.preprocessing.sample import HALVES, Sample
from simstudy.preprocessing.samplers.choice import choose_sampler

UNKNOWN_SHARE = 0.5  # of the noise's variance that clusters share, without a real outcome to go by
SMOOTHED = 6  # neighbouring rows, over which a shape that no curve follows is averaged
LEAST_NOISE = 1e-3  # of the real outcome's standard deviation, in case the covariates explain all of it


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
    with spelling(as_scenario_key):
        family = _family(options)
        whole, knockoffs = _read(table, options["knockoffs"], json.dumps(READING.pick(options), default=list))
        sampler = choose_sampler(options["sampler"] if knockoffs is None else None, knockoffs, options)
        choose_rows = None if n is None else partial(_random_rows, n, table, rng)
        design = Design.of(whole, outcome, variables, covariates, split_on, sampler, options, choose_rows)
        bins = None if options["bins"] == HALVES else options["bins"]
        design = design.for_scan(bins).for_knockoff_methods().with_knockoffs(rng)
        real = None if outcome is None else design.sample.response(None)
    clusters = _clusters(whole, design, real is not None)

    x = standardised(design.variables.x)
    varying = x.any(axis=0)
    candidates = np.unique(design.variables.groups[varying])
    n_causal = round(sparsity * len(candidates)) if amplitude else 0
    causal = np.sort(rng.choice(candidates, n_causal, replace=False))
    n_global = round(prop_global * n_causal) if design.sample.factors else n_causal
    is_global = rng.permutation(n_causal) < n_global

    z = standardised(design.sample.z)
    signal = z @ rng.standard_normal(z.shape[1]) / np.sqrt(max(z.shape[1], 1))
    cluster_share = 0.0 if options["cluster"] is None else UNKNOWN_SHARE
    if real is not None:
        signal, cluster_share = _like(real, design.sample, clusters)
        signal *= family.noise_deviation
    coefficients = np.empty((n_causal, len(x)))
    units = np.empty(n_causal)
    for index, variable in enumerate(causal):
        coefficients[index] = amplitude * rng.choice([-1, 1])
        if not is_global[index]:
            codes = design.sample.factors[rng.integers(len(design.sample.factors))].codes
            coefficients[index] *= codes == rng.choice(np.unique(codes))
        column = rng.choice(np.flatnonzero(varying & (design.variables.groups == variable)))
        signal += coefficients[index] * x[:, column]
        is_one_column = np.count_nonzero(design.variables.groups == variable) == 1
        units[index] = design.variables.x[:, column].std() if is_one_column else np.nan

    noise = None
    if cluster_share and clusters is not None:
        noise = np.sqrt(cluster_share) * rng.standard_normal(clusters.max() + 1)[clusters]
        noise += np.sqrt(1 - cluster_share) * rng.standard_normal(len(x))
    y, events = family.simulate(signal, noise, _real_events(design.sample), rng)
    return design.dataset(y, family.name, events), Truth(causal, coefficients, is_global, units=units)


def _family(options: dict[str, Any]) -> Family:
    if options["event"] is None:
        return FAMILIES.named(options["family"])
    family = FAMILIES.named("cox" if options["family"] == "gaussian" else options["family"])
    if not family.has_events:
        raise InputError(f"scenario.event makes the family cox, not {family.name}")
    return family


@lru_cache(maxsize=4)
def _read(table: str, knockoffs: str | None, reading: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Once in each worker. `reading` is JSON, so that it can be a key."""
    return as_tables(table, knockoffs, json.loads(reading))


def _random_rows(n: int, table: str, rng: Generator, usable: int) -> Array:
    if n > usable:
        raise InputError(f"scenario.n is {n}, but {table} has only {usable} usable rows")
    return np.sort(rng.choice(usable, n, replace=False))


def _clusters(table: pd.DataFrame, design: Design, has_outcome: bool) -> Array | None:
    """The clusters that were named, or else those of any column by which the variables repeat."""
    repeating = repeating_column(table, design.sample, design.variables)
    if not has_outcome and (repeating or design.variables.curves is not None):
        feature = f"repeat by {repeating}" if repeating else "are curved in the covariates"
        warnings.warn(
            f"the variables {feature}; give scenario.outcome, or the outcome cannot show the harm", stacklevel=2
        )
    if repeating is None:
        return design.sample.labels("cluster")
    return numbered(pd.factorize(table[repeating][design.sample.kept])[0])


def _real_events(sample: Sample) -> Array | None:
    names = sample.roles["event"]
    return (sample.frame[names[0]].to_numpy() != 0) * 1.0 if names else None


def _like(real: Outcome, sample: Sample, clusters: Array | None) -> tuple[Array, float]:
    """The real outcome's fit on the covariates, in residual standard deviations, and the residual's share by cluster."""
    y = FAMILIES[real.family].response(real.y, real.events, bounded=False)
    z, owners = sample.z, sample.z_owners
    curves = expand(y[:, None], z, owners, clusters)
    basis = centred_basis(np.column_stack([z, curves.columns]))
    fitted = basis @ (y @ basis)
    for covariates in leftover(y[:, None], z, owners, curves, clusters):  # shapes that the sampler cannot follow
        rows, near = neighbours(z, owners, covariates, SMOOTHED, len(y))
        fitted[rows] += (y - y.mean() - fitted)[near].mean(axis=1)
    errors = y - y.mean() - fitted
    share = 0.0
    freedom = 0 if clusters is None else len(y) - clusters.max() - 1
    if clusters is not None and freedom:
        within = float(np.sum(about_means(errors, clusters) ** 2)) / freedom
        share = max(1 - within / max(errors.var(), 1e-300), 0.0)
    return fitted / max(errors.std(), LEAST_NOISE * y.std()), share
