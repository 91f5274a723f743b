"""The analysis of a table."""

import math
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.random import Generator

from simstudy.analysis.answers import answer, scanned
from simstudy.analysis.choice import check_draws, choose_method
from simstudy.analysis.findings import Analysis
from simstudy.analysis.origin import python_call
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.dates import DateOrder
from simstudy.frames.inputs import as_seed, as_table, check_numbers, check_options
from simstudy.frames.repeats import warn_of_repeats
from simstudy.frames.sample import QUARTILES, Missing, Names, Sample, prepare_sample
from simstudy.frames.samplers.choice import choose_sampler
from simstudy.frames.samplers.protocol import Sampler
from simstudy.frames.subgroups import for_knockoffs
from simstudy.frames.variables import Variables
from simstudy.io.tables import read_table
from simstudy.knockoffs.gaussian import Construction
from simstudy.matrix import Array
from simstudy.methods.catalogue import AnyMethod, options_of
from simstudy.methods.conjunction import Test
from simstudy.methods.scanning import MAX_SPLITS, Adjust
from simstudy.notes import as_notes
from simstudy.seeds import stream
from simstudy.threads import use_threads


def analyze(
    table: Any,
    outcome: str,
    variables: Names,
    covariates: Names | None = (),
    split_on: Names | None = None,
    *,
    knockoffs: Any = None,
    sampler: str | Callable[..., Any] | None = None,
    blocks: Sequence[Names] = (),
    strata: Names = (),
    groups: Sequence[Names] = (),
    group_correlated: float | None = None,
    construction: Construction | None = None,
    shrinkage: float | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    event: str | None = None,
    method: AnyMethod | None = None,
    alpha: float = 0.1,
    seed: int | Generator = 0,
    family: str | None = None,
    categorical: Names = (),
    missing: Missing = "keep",
    na: Collection[str | float] | str | float | None = None,
    reference: Mapping[str, Any] | None = None,
    date_order: DateOrder | None = None,
    bins: int | None = None,
    max_splits: int | None = None,
    offset: int | None = None,
    r: int | None = None,
    test: Test | None = None,
    subgroup_priors: bool | None = None,
    min_rows: int | None = None,
    adjust: Adjust | None = None,
    draws: int | None = None,
    workers: int | None = None,
) -> Analysis:
    """Find the subgroups in which each variable matters for the outcome, with the FDR at most `alpha`.

    table: a pandas, polars or Arrow table, a dict of columns, or the path of a file.
    outcome, variables, covariates: columns, by name or by a pattern such as `X_*`.
    split_on: the covariates that may define subgroups; all of them by default. These are covariates too.
    knockoffs: a table with the rows of `table`, whose columns match the variables by name or else by position.
    sampler: instead of `knockoffs`, "design" for variables that were randomised independently of each other, except
        for those that share one of `blocks`, and of the covariates, except for `strata`. Or "gaussian" for
        second-order knockoffs, with the `construction` and `shrinkage` of `simstudy.knockoffs.gaussian_knockoffs`.
    groups: sets of variables to test as one. `group_correlated` also joins those whose correlation reaches it.
    cluster: the column that labels rows which are not independent, as in cluster randomisation or repeated measures.
    weights: a column of survey weights.
    event: a column that makes the outcome a survival time, censored where it is 0.
    method: a name from `simstudy.methods`, a `Method`, or a function `(data, alpha, rng)`. The default is
        "joint_alkf", or "auto" with fewer than 1/alpha variables or strata too small for knockoffs, unless an option
        of knockoffs or their filter is given. `max_splits`, `offset`, `r`, `test`, `subgroup_priors` and `adjust`
        are options of a named method.
    family: "gaussian", "logistic", or for `scan` "poisson"; by default logistic if the outcome has two values.
    categorical: numeric columns to treat as factors.
    missing: "keep" leaves out rows without an outcome, gives a missing covariate its own level and refuses a missing
        variable; "drop" leaves out every incomplete row; "error" refuses any. The notes count them all.
    na: values that stand for missing, each for every column or as `COLUMN=VALUE`.
    reference: for some columns, the level that the others are compared with. For a binary outcome the other level is
        the event. By default it is the first of an ordered categorical, or else the first in alphabetical order.
    date_order: "dmy" or "mdy", for dates such as 01/02/2024.
    min_rows: the smallest subgroup to test. By default 20 for `scan`; a knockoff method pools only a factor with over
        ten levels.
    draws: for a knockoff filter and a sampler, how many draws of knockoffs to combine into one list.
    seed: a whole number, or a NumPy Generator to draw one from.
    bins: the number of equal-sized subgroups that a numeric covariate is cut into: 2, or 4 for `scan`, which takes
        both sides of each cut.
    workers: threads; every core by default. The result does not depend on it.
    """
    seed, table = as_seed(seed), as_table(table, "the table", na=na)
    origin = python_call("analyze", locals(), table, knockoffs)
    check_numbers(
        {"bins": bins, "max_splits": max_splits, "min_rows": min_rows, "workers": workers},
        {"alpha": alpha, "shrinkage": shrinkage, "group_correlated": group_correlated},
        required=["alpha"],
    )
    if outcome is None:
        raise InputError("name the outcome")
    check_alpha(alpha)
    check_at_least(0, seed=seed)
    given = None if knockoffs is None else as_table(knockoffs, "knockoffs", matrix=True)
    of_sampler = {"construction": construction, "shrinkage": shrinkage}
    source = choose_sampler(
        sampler, given, {"blocks": blocks, "strata": strata, "group_correlated": group_correlated, **of_sampler}
    )
    options: dict[str, Any] = {"max_splits": max_splits, "min_rows": min_rows, "adjust": adjust}
    options |= {"offset": offset, "r": r, "test": test, "subgroup_priors": subgroup_priors}
    choice = None if method is None else choose_method(method, **options)
    sample = prepare_sample(
        table,
        outcome,
        variables,
        covariates,
        split_on,
        strata=strata,
        cluster=cluster,
        weights=weights,
        event=event,
        categorical=categorical,
        missing=missing,
        bins=2 if bins is None else bins,
        na=na,
        reference=reference,
        date_order=date_order,
    )
    response = sample.response(family)

    with use_threads(workers):
        coded = source.variables(sample, groups)
        requested, notes = choice or choose_method(
            _default_method(sample, coded, alpha, options | of_sampler | {"draws": draws}), **options
        )
        check_draws(draws, [requested], knockoffs is not None)
        data = coded.dataset(sample, response.y, response.family, response.events)
        repeats = warn_of_repeats(table, sample, coded, response.y)
        running, why = requested.for_data(data)
        notes += why
        further = [partial(_knockoffs, source, sample, coded, seed, draw) for draw in range(1, draws or 1)]
        if running.needs_knockoffs:
            sample, pooling = for_knockoffs(sample, running.options.get("min_rows", min_rows), coded.units(sample))
            notes += as_notes(pooling)
            coded = source.draw(sample, coded, stream(seed, "knockoffs"))
            data = replace(data, knockoffs=coded.knockoffs, factors=sample.factors, min_rows=sample.min_rows)
        else:
            for option in (key for key, value in of_sampler.items() if value is not None):
                raise InputError(f"{option} applies to knockoffs, and {running.name} draws none")
            if coded.law is None:
                coded = source.draw(sample, coded, stream(seed, "knockoffs"))
                data = replace(data, knockoffs=coded.knockoffs)
            data = scanned(data, sample, coded, bins or QUARTILES)
        found = answer(running, data, sample, coded, alpha, seed, further)
    return Analysis(
        found.hypotheses,
        response,
        requested.name,
        alpha,
        [
            *table.attrs.get("notes", ()),
            response.describe(),
            *sample.notes,
            *notes,
            *coded.all_notes,
            *found.notes,
            *repeats,
        ],
        found.diagnostics,
        found.result,
        modifiers=found.inference.modifiers,
        chosen=found.method,
        _searched=found.inference.searched,
        _members=coded.members,
        _origin=origin,
    )


def analyze_files(path: Path, knockoffs: Path | None, reading: Mapping[str, Any], **options: Any) -> Analysis:
    """`analyze` for a table and perhaps its knockoffs in files, read with the options `reading` of `read_table`."""
    table = read_table(path, **reading)
    alike: dict[str, Any] = {**reading, "sheet": None}
    given = read_table(knockoffs, **alike) if knockoffs else None
    return analyze(table, knockoffs=given, **options)


def table_knockoffs(
    table: Any,
    variables: Names,
    covariates: Names | None = (),
    *,
    sampler: str | Callable[..., Any],
    seed: int | Generator = 0,
    categorical: Names = (),
    missing: Missing = "keep",
    na: Collection[str | float] | str | float | None = None,
    reference: Mapping[str, Any] | None = None,
    date_order: DateOrder | None = None,
    strata: Names = (),
    cluster: str | None = None,
    blocks: Sequence[Names] = (),
    groups: Sequence[Names] = (),
    group_correlated: float | None = None,
    construction: Construction | None = None,
    shrinkage: float | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Knockoffs with the rows and index of `table`, their diagnostics, and notes. The arguments are those of `analyze`."""
    check_options("table_knockoffs", options, table_knockoffs, "options")
    seed, table = as_seed(seed), as_table(table, "the table", na=na)
    check_at_least(0, seed=seed)
    source = choose_sampler(sampler, None, locals())
    sample = prepare_sample(
        table,
        None,
        variables,
        covariates,
        (),
        strata=strata,
        cluster=cluster,
        categorical=categorical,
        missing=missing,
        na=na,
        reference=reference,
        date_order=date_order,
    )
    with use_threads(1):
        coded = source.draw(sample, source.variables(sample, groups), stream(seed, "knockoffs"))
    diagnostics = coded.diagnose(sample)
    notes = [*sample.notes, *coded.all_notes, *diagnostics.warnings, *warn_of_repeats(table, sample, coded, None)]
    if cluster is not None:
        notes.append(f"Analyse them with {shlex.join(['--cluster', str(cluster)])}.")
    if flags := [shlex.join(["--group", *members]) for members in coded.members if len(members) > 1]:
        notes.append(f"These knockoffs are valid only for an analysis with the same groups: {' '.join(flags)}")
    return coded.knockoff_table(sample.kept).set_axis(table.index), diagnostics.table, notes


def _knockoffs(source: Sampler, sample: Sample, real: Variables, seed: int, draw: int) -> Array:
    return source.draw(sample, real, stream(seed, "knockoffs", draw)).knockoffs


def _default_method(sample: Sample, coded: Variables, alpha: float, options: Mapping[str, Any]) -> str:
    """`auto` where the knockoff filter has too few hypotheses or no knockoffs, unless one of its options is given."""
    given = {key for key, value in options.items() if value is not None}
    for_filter = given - options_of("auto") or (options["max_splits"] or 0) > MAX_SPLITS
    too_few = len(coded.names) < math.ceil(1 / alpha - 1e-9)
    return "auto" if (too_few or coded.has_tiny_strata(sample)) and not for_filter else "joint_alkf"
