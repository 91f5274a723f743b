"""The analysis of a table."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.choice import choose_method
from simstudy.analysis.effects import partial_slopes
from simstudy.analysis.findings import Analysis, describe_outcome, hypothesis_table
from simstudy.analysis.fitting import fit_method
from simstudy.analysis.origin import python_call
from simstudy.caught import caught_warnings, describe_warnings
from simstudy.data import Family
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.columns import Coding
from simstudy.frames.sample import Missing, Names, prepare_sample
from simstudy.frames.sources import Source
from simstudy.frames.variables import Variables
from simstudy.io.tables import read_table
from simstudy.knockoffs.gaussian import Construction
from simstudy.matrix import Array
from simstudy.methods import Method
from simstudy.methods.conjunction import Test
from simstudy.seeds import stream
from simstudy.threads import use_threads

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
    groups: Sequence[Names] = (),
    group_correlated: float | None = None,
    construction: Construction | None = None,
    shrinkage: float | None = None,
    method: str | Method = "joint_alkf",
    alpha: float = 0.1,
    seed: int = 0,
    family: Family | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    bins: int = 2,
    max_splits: int | None = None,
    offset: int | None = None,
    r: int | None = None,
    test: Test | None = None,
    subgroup_priors: bool | None = None,
    workers: int | None = None,
) -> Analysis:
    """Find the subgroups in which each variable matters for the outcome, with the FDR at most `alpha`.

    outcome, variables, covariates: columns, by name or by a pattern such as `X_*`.
    split_on: the covariates that may define subgroups; all of them by default. These are covariates too.
    knockoffs: a table with the rows of `table`, whose columns match the variables by name or else by position.
    sampler: instead of `knockoffs`, "design" for variables that were randomised independently of each other, except
        for those that share one of `blocks`, and of the covariates, except for `strata`. Or "gaussian" for
        second-order knockoffs, with the `construction` and `shrinkage` of `simstudy.knockoffs.gaussian_knockoffs`.
    groups: sets of variables to test as one. `group_correlated` also joins those whose correlation reaches it.
    method: a name from `simstudy.methods`, or a `Method`. `max_splits`, `offset`, `r`, `test` and
        `subgroup_priors` are options of a named one.
    family: "gaussian" or "logistic"; by default logistic if the outcome has two values.
    categorical: numeric columns to treat as factors.
    missing: "keep" leaves out rows without an outcome, gives a missing covariate its own level and refuses a missing
        variable; "drop" leaves out every incomplete row; "error" refuses any. The notes count them all.
    bins: the number of equal-sized subgroups that a numeric covariate is cut into.
    workers: threads; every core by default. The result does not depend on it.
    """
    origin = python_call("analyze", locals(), table, knockoffs)
    check_alpha(alpha)
    check_at_least(0, seed=seed)
    source = Source(knockoffs, sampler, blocks, strata, groups, group_correlated, construction, shrinkage)
    options = {"max_splits": max_splits, "offset": offset, "r": r, "test": test, "subgroup_priors": subgroup_priors}
    choice = choose_method(method, **options)
    sample = prepare_sample(
        table,
        outcome,
        variables,
        covariates,
        split_on,
        strata=strata,
        categorical=categorical,
        missing=missing,
        bins=bins,
    )
    response = sample.response(family)

    with use_threads(workers):
        coded = source.code(sample, stream(seed, "knockoffs"))
        diagnostics = coded.diagnose(sample)
        data = coded.dataset(sample, response.y, response.family)
        result, method_notes = fit_method(choice, data, alpha, seed)
        with caught_warnings() as messages:
            slopes = partial_slopes(data, result.partition, stream(seed, "effects"))

    effects = [
        _group_effect(coded, variable, own, data.rows(subgroup))
        for variable, subgroup, own in zip(result.partition.variables, result.partition.subgroups, slopes, strict=True)
    ]
    hypotheses = hypothesis_table(data, result, ["+".join(members) for members in coded.members])
    hypotheses.insert(5, "effect", np.array([size for size, _ in effects], dtype=np.float64))
    hypotheses.insert(6, "contrast", [contrast for _, contrast in effects])
    notes = [describe_outcome(response), *sample.notes, *coded.notes, *diagnostics.warnings, *choice.caveats]
    notes += [*method_notes, *describe_warnings(messages, "estimating the effects")]
    return Analysis(hypotheses, response, choice.name, alpha, notes, diagnostics.table, result, _origin=origin)


def analyze_arrays(x: Array, y: Array, z: Array | None = None, **options: Any) -> Analysis:
    """`analyze` for variables x (n, p), an outcome y (n,) and covariates z (n, m), named X_1, ..., Y and Z_1, ..."""
    x, y = np.asarray(x), np.asarray(y)
    z = np.empty((len(y), 0)) if z is None else np.asarray(z)
    if x.ndim != 2 or z.ndim != 2 or y.ndim != 1 or not len(x) == len(y) == len(z):
        raise InputError(f"x {x.shape} and z {z.shape} must be matrices with a row for each entry of y {y.shape}")
    variables = {f"X_{j + 1}": column for j, column in enumerate(x.T)}
    covariates = {f"Z_{j + 1}": column for j, column in enumerate(z.T)}
    return analyze(pd.DataFrame({"Y": y, **variables, **covariates}), "Y", list(variables), list(covariates), **options)


def analyze_files(path: Path, knockoffs: Path | None, reading: Mapping[str, Any], **options: Any) -> Analysis:
    """`analyze` for a table and perhaps its knockoffs in files, read with the options `reading` of `read_table`."""
    table = read_table(path, **reading)
    given = read_table(knockoffs, encoding=reading["encoding"], decimal=reading["decimal"]) if knockoffs else None
    analysis = analyze(table, knockoffs=given, **options)
    notes = [note for frame in (table, given) if frame is not None for note in frame.attrs["notes"]]
    return replace(analysis, notes=notes + analysis.notes)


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
    source = Source(sampler=sampler, strata=strata, **options)
    sample = prepare_sample(
        table, None, variables, covariates, (), strata=strata, categorical=categorical, missing=missing
    )
    with use_threads(1):
        coded = source.code(sample, stream(seed, "knockoffs"))
    diagnostics = coded.diagnose(sample)
    notes = [*sample.notes, *coded.notes, *diagnostics.warnings]
    if flags := [shlex.join(["--group", *members]) for members in coded.members if len(members) > 1]:
        notes.append(f"These knockoffs are valid only for an analysis with the same groups: {' '.join(flags)}")
    return coded.knockoff_table(sample.kept), diagnostics.table, notes


def _group_effect(coded: Variables, group: int, slopes: Array, rows: Array) -> tuple[float, str]:
    """The effect of a variable, or of the member of a group that moves the outcome most."""
    owners, x = coded.owners[coded.groups == group], coded.x[np.ix_(rows, coded.groups == group)]
    lead = max(np.unique(owners), key=lambda j: np.std(x[:, owners == j] @ np.nan_to_num(slopes[owners == j])))
    size, contrast = _effect(coded.codings[lead], slopes[owners == lead], x[:, owners == lead])
    return size, f"{contrast} of {coded.codings[lead].name}" if contrast and owners[0] != owners[-1] else contrast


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
