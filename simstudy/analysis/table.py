"""The analysis of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import default_rng

from simstudy.analysis.effects import partial_slopes
from simstudy.analysis.findings import Analysis, choose_method, describe_outcome, hypothesis_table
from simstudy.data import Dataset, Family
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.columns import Coding
from simstudy.frames.sample import Missing, Names, prepare_sample
from simstudy.frames.variables import draw_knockoffs, match_knockoffs
from simstudy.matrix import Array
from simstudy.methods import Method, run
from simstudy.threads import use_threads

WIDE_COLUMNS = 500
MIN_LEVEL_ROWS = 5


def analyze(
    table: pd.DataFrame,
    outcome: str,
    variables: Names,
    covariates: Names = (),
    split_on: Names | None = None,
    *,
    knockoffs: pd.DataFrame | Array | None = None,
    sampler: str | None = None,
    blocks: Sequence[Names] = (),
    strata: Names = (),
    method: str | Method = "joint_alkf",
    alpha: float = 0.1,
    seed: int = 0,
    family: Family | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
    max_splits: int | None = None,
    offset: int | None = None,
    workers: int | None = None,
) -> Analysis:
    """Find the subgroups in which each variable matters for the outcome, with the FDR at most `alpha`.

    outcome, variables, covariates: columns, by name or by a pattern such as `X_*`.
    split_on: the covariates that may define subgroups; all of them by default. These are covariates too.
    knockoffs: a table with the rows of `table`, whose columns match the variables by name or else by position.
    sampler: instead of `knockoffs`, "design" for variables that were randomised independently of each other, except
        for those that share one of `blocks`, and of the covariates, except for `strata`.
    method: a name from `simstudy.methods`, or a `Method`. `max_splits` and `offset` are options of a named one.
    family: "gaussian" or "logistic"; by default logistic if the outcome has two values.
    categorical: numeric columns to treat as factors.
    missing: "keep" leaves out rows without an outcome, gives a missing covariate its own level and refuses a missing
        variable; "drop" leaves out every incomplete row; "error" refuses any. The notes count them all.
    bins: the number of equal-sized subgroups that a numeric covariate is cut into.
    workers: threads; every core by default. The result does not depend on it.
    """
    check_alpha(alpha)
    check_at_least(0, seed=seed)
    check_at_least(1, workers=workers)
    if (knockoffs is None) == (sampler is None):
        raise InputError("give either knockoffs or a sampler")
    if (blocks or strata) and sampler != "design":
        raise InputError("blocks and strata describe a design, so they need the design sampler")
    name, chosen, caveats = choose_method(method, max_splits=max_splits, offset=offset)
    split_on = covariates if split_on is None else split_on
    adjusted = [*_listed(covariates), *_listed(strata)]
    sample = prepare_sample(
        table, outcome, variables, adjusted, split_on, categorical=categorical, missing=missing, bins=bins
    )
    if not sample.variables:
        raise InputError("name at least one variable")
    response = sample.response(family)
    knockoff_rng, method_rng, effect_rng = default_rng(seed).spawn(3)

    with use_threads(workers):
        if sampler is None:
            coded = match_knockoffs(sample, pd.DataFrame(knockoffs))
        else:
            coded = draw_knockoffs(sample, sampler, knockoff_rng, blocks=blocks, strata=strata)
        diagnostics = coded.diagnose(sample)
        data = Dataset(
            x=coded.x,
            knockoffs=coded.knockoffs,
            groups=coded.groups,
            y=response.y,
            family=response.family,
            z=sample.z,
            factors=sample.factors,
            wide=coded.x.shape[1] > WIDE_COLUMNS,
        )
        result = run(chosen, data, alpha, method_rng)
        slopes = partial_slopes(data, result.partition, effect_rng)

    hypotheses = hypothesis_table(data, result, sample.variables)
    effects = [
        _effect(coded.codings[variable], own, coded.x[np.ix_(data.rows(subgroup), data.groups == variable)])
        for variable, subgroup, own in zip(result.partition.variables, result.partition.subgroups, slopes, strict=True)
    ]
    hypotheses["effect"] = np.array([size for size, _ in effects], dtype=np.float64)
    hypotheses["contrast"] = [contrast for _, contrast in effects]
    notes = [describe_outcome(response), *sample.notes, f"Knockoffs: {coded.source}.", *diagnostics.warnings, *caveats]
    return Analysis(hypotheses, response, name, alpha, notes, diagnostics.table, result)


def analyze_arrays(x: Array, y: Array, z: Array | None = None, **options: Any) -> Analysis:
    """`analyze` for variables x (n, p), an outcome y (n,) and covariates z (n, m), named X_1, ..., Y and Z_1, ..."""
    x, y = np.asarray(x), np.asarray(y)
    z = np.empty((len(y), 0)) if z is None else np.asarray(z)
    if x.ndim != 2 or z.ndim != 2 or y.ndim != 1 or not len(x) == len(y) == len(z):
        raise InputError(f"x {x.shape} and z {z.shape} must be matrices with a row for each entry of y {y.shape}")
    variables = {f"X_{j + 1}": column for j, column in enumerate(x.T)}
    covariates = {f"Z_{j + 1}": column for j, column in enumerate(z.T)}
    return analyze(pd.DataFrame({"Y": y, **variables, **covariates}), "Y", list(variables), list(covariates), **options)


def table_knockoffs(
    table: pd.DataFrame,
    variables: Names,
    covariates: Names = (),
    *,
    sampler: str,
    seed: int = 0,
    categorical: Names = (),
    missing: Missing = "keep",
    strata: Names = (),
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Knockoffs with the rows of `table`, their diagnostics, and notes. The arguments are those of `analyze`."""
    check_at_least(0, seed=seed)
    adjusted = [*_listed(covariates), *_listed(strata)]
    sample = prepare_sample(table, None, variables, adjusted, (), categorical=categorical, missing=missing)
    coded = draw_knockoffs(sample, sampler, default_rng(seed).spawn(1)[0], strata=strata, **options)
    diagnostics = coded.diagnose(sample)
    notes = [*sample.notes, f"Knockoffs: {coded.source}.", *diagnostics.warnings]
    return coded.knockoff_table(sample.kept), diagnostics.table, notes


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _effect(coding: Coding, slopes: Array, x: Array) -> tuple[float, str]:
    """One number for a variable, and what it compares. For a factor that is its highest level with its lowest."""
    if coding.levels is None:
        return float(slopes[0]), "per unit"
    if len(coding.levels) == 2:
        return float(slopes[0]), f"for {coding.levels[1]} than for {coding.levels[0]}"
    slopes, counts = np.append(0.0, slopes), np.append(len(x) - x.sum(), x.sum(axis=0))  # the first level has no column
    known = np.flatnonzero(np.isfinite(slopes) & (counts >= MIN_LEVEL_ROWS))
    if len(known) < 2:
        return np.nan, ""
    high, low = known[slopes[known].argmax()], known[slopes[known].argmin()]
    return float(slopes[high] - slopes[low]), f"for {coding.levels[high]} than for {coding.levels[low]}"
