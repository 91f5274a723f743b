"""The analysis of a table."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from simstudy.analysis.answers import answer, scanned
from simstudy.analysis.choice import check_draws, choose_method
from simstudy.analysis.findings import Analysis
from simstudy.analysis.origin import python_call
from simstudy.declaring import takes
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.frames.inputs import as_seed, as_tables
from simstudy.frames.repeats import warn_of_repeats
from simstudy.frames.sample import QUARTILES, Names, Sample, prepare_sample
from simstudy.frames.samplers.choice import choose_sampler
from simstudy.frames.samplers.protocol import Sampler
from simstudy.frames.subgroups import for_knockoffs
from simstudy.frames.variables import Variables
from simstudy.matrix import Array
from simstudy.methods.catalogue import options_of
from simstudy.methods.scanning import MAX_SPLITS
from simstudy.notes import as_notes
from simstudy.options import ANALYZE, METHOD_OPTIONS, READING, TABLE_KNOCKOFFS
from simstudy.seeds import stream
from simstudy.spelling import option
from simstudy.threads import use_threads


@takes(ANALYZE)
def analyze(
    table: Any,
    outcome: str,
    variables: Names,
    covariates: Names | None = (),
    split_on: Names | None = None,
    **options: Any,
) -> Analysis:
    """Find the subgroups in which each variable matters for the outcome, with the FDR at most `alpha`.

    Give either `knockoffs` or a `sampler`. A built-in method may be given by name, or as what its function in
    `simstudy.methods` returns; either takes its options here too.

    Parameters
    ----------
    table : DataFrame, dict or path
        A pandas, polars or Arrow table, a dict of columns, or a file.
    outcome : str
        The column of the outcome.
    variables : str or list of str
        The columns to test. Any name may be a pattern such as `X_*`.
    covariates : str or list of str, optional
        The columns to adjust for.
    split_on : str or list of str, optional
        The covariates that may define subgroups; all of them by default. These are covariates too.
    {options}

    Returns
    -------
    Analysis
        The discoveries, every hypothesis, and notes on each choice that was made for you.

    Examples
    --------
    >>> import numpy as np, simstudy
    >>> rng = np.random.default_rng(0)
    >>> drug, sex = rng.integers(2, size=(2, 400))
    >>> trial = {"drug": drug, "sex": sex, "y": 2 * drug * sex + rng.normal(size=400)}
    >>> simstudy.analyze(trial, "y", "drug", "sex", sampler="design").discoveries["subgroup"].tolist()
    ['sex=1']
    """
    options["seed"] = seed = as_seed(options["seed"])
    alpha, draws, min_rows, bins = (options[name] for name in ("alpha", "draws", "min_rows", "bins"))
    table, knockoffs = as_tables(table, options["knockoffs"], READING.pick(options))
    columns = {"outcome": outcome, "variables": variables, "covariates": covariates, "split_on": split_on}
    origin = python_call("analyze", {"table": table, **columns, **options}, table, knockoffs)
    if outcome is None:
        raise InputError("name the outcome")
    check_alpha(alpha)
    check_at_least(0, seed=seed)
    source = choose_sampler(options["sampler"], knockoffs, options)
    of_method = METHOD_OPTIONS.pick(options) | {"min_rows": min_rows}
    of_sampler = {name: options[name] for name in source.drawing_options}
    choice = None if options["method"] is None else choose_method(options["method"], **of_method)
    sample = prepare_sample(table, outcome, variables, covariates, split_on, options)
    response = sample.response(options["family"])

    with use_threads(options["workers"]):
        coded = source.variables(sample, options["groups"])
        requested, notes = choice or choose_method(
            _default_method(sample, coded, alpha, of_method | of_sampler | {"draws": draws}), **of_method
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
            for name in (key for key, value in of_sampler.items() if value is not None):
                raise InputError(f"{name} applies to knockoffs, and {running.name} draws none")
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


@takes(TABLE_KNOCKOFFS)
def table_knockoffs(
    table: Any, variables: Names, covariates: Names | None = (), **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Knockoffs with the rows and index of `table`, their diagnostics, and notes. The arguments are those of `analyze`.

    Parameters
    ----------
    table : DataFrame, dict or path
        A pandas, polars or Arrow table, a dict of columns, or a file.
    variables : str or list of str
        The columns to draw knockoffs for. Any name may be a pattern such as `X_*`.
    covariates : str or list of str, optional
        The columns to condition on.
    {options}

    Returns
    -------
    knockoffs : DataFrame
        For `analyze`. A row that is left out of the analysis is empty.
    diagnostics : DataFrame
        How well each matches its variable.
    notes : list of str
        Sentences on the data and the knockoffs. Read them.
    """
    seed = as_seed(options["seed"])
    check_at_least(0, seed=seed)
    if options["sampler"] is None:
        raise InputError(f"name the {option('sampler')}")
    table, _ = as_tables(table, None, READING.pick(options))
    source = choose_sampler(options["sampler"], None, options)
    sample = prepare_sample(table, None, variables, covariates, (), options)
    cluster = options["cluster"]
    with use_threads(1):
        coded = source.draw(sample, source.variables(sample, options["groups"]), stream(seed, "knockoffs"))
    diagnostics = coded.diagnose(sample)
    notes = [
        *table.attrs.get("notes", ()),
        *sample.notes,
        *coded.all_notes,
        *diagnostics.warnings,
        *warn_of_repeats(table, sample, coded, None),
    ]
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
