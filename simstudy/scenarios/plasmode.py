"""A simulated outcome on the user's own variables and covariates."""

import json
import warnings
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy._utils.declaring import takes
from simstudy._utils.signatures import Amplitude, File, SampleSize, Share
from simstudy._utils.spelling import as_scenario_key, spelling
from simstudy.adjustment.conditionals import spreads
from simstudy.adjustment.expansion import expand
from simstudy.adjustment.neighbour_test import leftover, neighbours
from simstudy.data import Dataset, Truth
from simstudy.errors import InputError
from simstudy.families import FAMILIES
from simstudy.families.protocol import Family
from simstudy.laws import Fitted
from simstudy.matrix import Array, about_means, centred_basis, numbered, standardised
from simstudy.options import PLASMODE, Names
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.kinds import fits_clearly_better, scored_coding
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.repeated_rows import repeating_column
from simstudy.preprocessing.row_choice import TABLE_OPTIONS, chosen_tables
from simstudy.preprocessing.sample import HALVES, Sample
from simstudy.preprocessing.samplers.choice import choose_sampler
from simstudy.preprocessing.variables import Variables
from simstudy.scenarios.larger_table import larger_table
from simstudy.scenarios.real_effects import RealEffects, real_effects

UNKNOWN_SHARE = 0.5  # of the noise's variance that clusters share, without a real outcome to go by
SMOOTHED = 6  # neighbouring rows, over which a shape that no curve follows is averaged
SPREAD_LEVEL = 0.001  # at which the real outcome's spread must be seen to change, for that to be copied
CLEARLY = 3.0  # standard errors
ROWS_PER_COLUMN = 2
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
    effects: Literal["linear", "ranks", "fitted"] | None = None,
    **options: Any,
) -> tuple[Dataset, Truth]:
    """Simulate an outcome with known effects on the real variables and covariates of your own table.

    This is a plasmode study. The knockoffs are drawn again in each replicate, or are read from a file. The outcome
    follows a linear model with N(0, 1) noise, or the usual model of another `family`. Together, the covariates
    contribute about as much variance as the noise.

    The settings from `knockoffs` onward are those of `simstudy.analyze`.

    Parameters
    ----------
    rng : numpy.random.Generator
        The random number generator for the rows, the knockoffs, the effects and the noise.
    table : path
        The data file.
    variables : str or list of str
        The columns to test. A name may be a pattern such as `X_*`.
    covariates : str or list of str, optional
        The columns to adjust for.
    split_on : str or list of str, optional
        The columns that may define subgroups. By default all the covariates may.
    n : int, optional
        The number of rows to sample. By default all the usable rows are taken. If the table has fewer than n, then n
        new rows are drawn from a model of the table. In that model each column depends on the earlier columns, through
        normal scores or through a model suited to its type.
    amplitude : float, default 0.2
        The size of an effect, per standard deviation of one of the variable's columns. Its sign is random.
    sparsity : float, default 0.2
        The proportion of the non-constant variables that have an effect.
    prop_global : float, default 0.5
        The proportion of the effects that are global. Each other effect is confined to one level of one `split_on`
        covariate. If there is no such covariate, all the effects are global.
    outcome : str, optional
        The column of the real outcome, which the simulated outcome then imitates. Its mean and its spread depend on the
        covariates as the real outcome's do. Its noise has the same correlation within `cluster`, or within any column
        by which the variables repeat.
    effects : {"linear", "ranks", "fitted"}, optional
        The form of the effects:

        - "linear": a continuous variable acts through its value.
        - "ranks": it acts through its normal score.
        - "fitted": the effects are estimated from the real outcome. The variables that clearly have an effect keep
          their nonlinear terms and interactions, and are scaled together to `amplitude`. `sparsity` and `prop_global`
          do not apply.

        The default is "linear", unless normal scores clearly fit the real outcome better.
    {options}

    Returns
    -------
    data : Dataset
        The data that `simstudy.analyze` would give to a method if the table had the simulated outcome.
    truth : Truth
        The variables that have an effect, and their coefficients in each row.
    """
    with spelling(as_scenario_key):
        family = _family(options)
        reading = json.dumps({name: options[name] for name in TABLE_OPTIONS}, default=list)
        whole, knockoffs = _read(table, options["knockoffs"], reading)
        sampler = choose_sampler(options["sampler"] if knockoffs is None else None, knockoffs, options)
        design = Design.of(
            whole, outcome, variables, covariates, split_on, sampler, options, partial(_random_rows, n, rng)
        )
        if n is not None and n > len(design.sample.frame):
            whole, design = _beyond_the_pilot(design, n, table, options, rng)
        bins = None if options["bins"] == HALVES else options["bins"]
        design = design.for_scan(bins).for_knockoff_methods().with_knockoffs(rng)
        real = None if outcome is None else design.sample.response(None)
    clusters = _clusters(whole, design, real is not None)

    if effects == "fitted":
        return _with_fitted_effects(design, real, clusters, amplitude, family, rng)
    if effects is None and real is not None and amplitude and isinstance(design.variables.law, Fitted):
        _warn_of_real_effects(real_effects(design, real.response(), clusters), amplitude, family)

    acting = _acting_values(design.sample, effects, real)
    x = standardised(acting)
    varying = x.any(axis=0)
    candidates = np.unique(design.variables.groups[varying])
    n_causal = round(sparsity * len(candidates)) if amplitude else 0
    causal = np.sort(rng.choice(candidates, n_causal, replace=False))
    n_global = round(prop_global * n_causal) if design.sample.factors else n_causal
    is_global = rng.permutation(n_causal) < n_global

    z = standardised(design.sample.z)
    signal = z @ rng.standard_normal(z.shape[1]) / np.sqrt(max(z.shape[1], 1))
    spread = np.ones(len(x))
    cluster_share = 0.0 if options["cluster"] is None else UNKNOWN_SHARE
    if real is not None:
        signal, cluster_share, spread = _like(real.response(), design.sample, clusters)
        signal *= family.noise_deviation
    coefficients = np.empty((n_causal, len(x)))
    acting_columns = np.empty(n_causal, dtype=np.intp)
    for index, variable in enumerate(causal):
        coefficients[index] = amplitude * rng.choice([-1, 1])
        if not is_global[index]:
            codes = design.sample.factors[rng.integers(len(design.sample.factors))].codes
            coefficients[index] *= codes == rng.choice(np.unique(codes))
        column = rng.choice(np.flatnonzero(varying & (design.variables.groups == variable)))
        signal += coefficients[index] * x[:, column]
        acting_columns[index] = column

    data = _simulated(design, family, signal, clusters, cluster_share, spread, rng)
    # An estimate can be compared with a coefficient only if every method takes the column on the scale on which it acts.
    is_as_tested = ((acting == design.variables.x) & (acting == data.x)).all(axis=0)
    is_one_column = np.bincount(data.groups)[data.groups] == 1
    units = np.array([acting[:, k].std() if is_one_column[k] and is_as_tested[k] else np.nan for k in acting_columns])
    return data, Truth(causal, coefficients, is_global, units=units)


def _simulated(
    design: Design,
    family: Family,
    signal: Array,
    clusters: Array | None,
    cluster_share: float,
    spread: Array,
    rng: Generator,
) -> Dataset:
    """The data with an outcome about this signal, whose noise has this `spread` in each row."""
    noise = None
    if cluster_share and clusters is not None:
        noise = np.sqrt(cluster_share) * rng.standard_normal(clusters.max() + 1)[clusters]
        noise += np.sqrt(1 - cluster_share) * rng.standard_normal(len(signal))
    if design.sample.exposure is not None:
        signal += np.log(design.sample.exposure / design.sample.exposure.mean())
    y, events = family.simulate(signal, noise, _real_events(design.sample), rng)
    y = family.with_spread(y, signal, spread)
    return design.for_outcome(family.response(y, events, bounded=False)).dataset(y, family.name, events)


def _with_fitted_effects(
    design: Design, real: Outcome | None, clusters: Array | None, amplitude: float, family: Family, rng: Generator
) -> tuple[Dataset, Truth]:
    """The real outcome's own effects, scaled to the amplitude. Each counts as global, since no fit is exactly 0 anywhere."""
    if real is None:
        raise InputError("scenario.effects=fitted copies the effects of the real outcome, so give scenario.outcome")
    y = real.response()
    fit = real_effects(design, y, clusters)
    if not len(fit.variables):
        warnings.warn("no variable has a clear effect on the real outcome, so none has one here", stacklevel=2)
    signal, cluster_share, spread = _like(y - fit.signal, design.sample, clusters)
    signal *= family.noise_deviation
    causal = fit.variables if amplitude else np.arange(0)
    if len(causal):
        signal += fit.signal / fit.noise * amplitude / fit.amplitude
    data = _simulated(design, family, signal, clusters, cluster_share, spread, rng)
    coefficients = np.full((len(causal), len(y)), amplitude)
    return data, Truth(causal, coefficients, np.ones(len(causal), dtype=bool), units=np.full(len(causal), np.nan))


def _warn_of_real_effects(fit: RealEffects, amplitude: float, family: Family) -> None:
    """Straight lines on variables that are picked at random can pass a method that fails on the real outcome."""
    real_amplitude = fit.amplitude * family.noise_deviation
    if fit.is_curved or (fit.is_skewed and real_amplitude > amplitude):
        feature = "curves or interactions" if fit.is_curved else "larger effects, of skewed variables"
        warnings.warn(
            f"the real outcome has {feature}, and this study cannot show the harm that they do; to copy them, give "
            f"scenario.effects=fitted scenario.amplitude={real_amplitude:.1g}",
            stacklevel=2,
        )


def _family(options: dict[str, Any]) -> Family:
    if options["exposure"] is not None:
        return FAMILIES.named("poisson" if options["family"] == "gaussian" else options["family"]).with_exposure()
    if options["event"] is None:
        return FAMILIES.named(options["family"])
    family = FAMILIES.named("cox" if options["family"] == "gaussian" else options["family"])
    if not family.has_events:
        raise InputError(f"scenario.event makes the family cox, not {family.name}")
    return family


@lru_cache(maxsize=4)
def _read(table: str, knockoffs: str | None, reading: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Once in each worker. `reading` is JSON, so that it can be a key."""
    return chosen_tables(table, knockoffs, json.loads(reading))[:2]


def _random_rows(n: int | None, rng: Generator, usable: int) -> Array | None:
    return None if n is None or n > usable else np.sort(rng.choice(usable, n, replace=False))


def _beyond_the_pilot(
    pilot: Design, n: int, table: str, options: dict[str, Any], rng: Generator
) -> tuple[pd.DataFrame, Design]:
    """A table of n rows and its design. Its columns are checked already, so the options for reading them no longer apply."""
    sample = pilot.sample
    if not pilot.sampler.is_random:
        raise InputError(f"scenario.n is {n}, but {table} and its knockoffs have only {len(sample.frame)} usable rows")
    frame = larger_table(pilot, n, rng)
    warnings.warn(
        f"the table has only {len(sample.frame):,} usable rows, so these come from a model of it, in which each column depends "
        "on the earlier ones, on normal scores or by a model of its own kind",
        stacklevel=2,
    )
    plain = options | {"na": None, "reference": None, "categorical": (), "event_value": None}
    covariates = list(dict.fromkeys(sample.z_names))
    return frame, Design.of(frame, sample.outcome, sample.variables, covariates, sample.splitting, pilot.sampler, plain)


def _acting_values(sample: Sample, effects: str | None, real: Outcome | None) -> Array:
    """The variables' columns on the scale of their effects."""
    linear = Variables.of(sample).x
    if effects == "linear" or (effects is None and real is None):
        return linear
    ranks = Variables.of(sample, scored_coding).x
    if effects == "ranks" or real is None:
        return ranks
    if len(linear) < ROWS_PER_COLUMN * (linear.shape[1] + sample.z.shape[1]):
        return linear
    return ranks if fits_clearly_better(ranks, linear, sample.z, real.response(), CLEARLY) else linear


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


def _like(y: Array, sample: Sample, clusters: Array | None) -> tuple[Array, float, Array]:
    """The real outcome's fit on the covariates, in residual standard deviations; the residual's share by cluster; and its
    spread in each row."""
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
    return fitted / max(errors.std(), LEAST_NOISE * y.std()), share, spreads(errors[:, None], z, SPREAD_LEVEL)[:, 0]
