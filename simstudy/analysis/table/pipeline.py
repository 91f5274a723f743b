"""The analysis of a table."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from simstudy._utils.declaring import takes
from simstudy._utils.seeds import stream
from simstudy._utils.spelling import option
from simstudy._utils.threads import use_threads
from simstudy.analysis.method_choice import check_draws, choose_method, fewest_discoveries
from simstudy.analysis.origin import python_call
from simstudy.analysis.result import Analysis
from simstudy.analysis.table.answer import answer
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.matrix import Array
from simstudy.methods.catalogue import options_of
from simstudy.methods.protocol import Procedure
from simstudy.methods.scanning.method import MAX_SPLITS
from simstudy.notes import Note, as_notes
from simstudy.options import ANALYZE, METHOD_OPTIONS, TABLE_KNOCKOFFS
from simstudy.preprocessing.attrition import warn_of_attrition
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.inputs import as_seed
from simstudy.preprocessing.repeated_rows import warn_of_repeats
from simstudy.preprocessing.row_choice import chosen_tables
from simstudy.preprocessing.sample import Names
from simstudy.preprocessing.samplers.choice import choose_sampler


@takes(ANALYZE)
def analyze(
    table: Any,
    outcome: str,
    variables: Names,
    covariates: Names | None = (),
    split_on: Names | None = None,
    **options: Any,
) -> Analysis:
    """Find the variables that affect an outcome, and the subgroups in which they do.

    Each hypothesis says that one variable has no effect in one subgroup. The false discovery rate (FDR) over all the
    rejected hypotheses is controlled at `alpha`.

    Either give your own `knockoffs`, or name a `sampler` that draws them. A built-in method may be given by name, as in
    `method="alkf"`, or as an object, as in `method=simstudy.methods.alkf()`. In both cases its options, such as
    `max_splits`, may be passed here.

    Parameters
    ----------
    table : DataFrame, dict or path
        The data: a pandas, polars or Arrow table, a dict of columns, or a file that `read_table` can read.
    outcome : str
        The name of the outcome column.
    variables : str or list of str
        The columns to test. A name may be a pattern such as `X_*`.
    covariates : str or list of str, optional
        The columns to adjust for.
    split_on : str or list of str, optional
        The columns that may define subgroups. They are also adjusted for. By default all the covariates may define
        subgroups.
    {options}

    Returns
    -------
    Analysis
        The discoveries, a table of all the tested hypotheses, and notes on each choice that was made automatically.

    Examples
    --------
    >>> import numpy as np, simstudy
    >>> rng = np.random.default_rng(0)
    >>> drug, sex = rng.integers(2, size=(2, 400))
    >>> trial = {"drug": drug, "sex": sex, "y": 2 * drug * sex + rng.normal(size=400)}
    >>> simstudy.analyze(trial, "y", "drug", "sex", sampler="design").discoveries["subgroup"].tolist()
    ['sex=1']
    """
    seed = as_seed(options["seed"])
    options["seed"] = seed
    arguments = {
        "table": table,
        "outcome": outcome,
        "variables": variables,
        "covariates": covariates,
        "split_on": split_on,
        **options,
    }
    table, knockoffs, *_ = chosen_tables(table, options["knockoffs"], options, outcome)
    if outcome is None:
        raise InputError("name the outcome")
    check_alpha(options["alpha"])
    check_at_least(0, seed=seed)
    sampler = choose_sampler(options["sampler"], knockoffs, options)
    method_options = METHOD_OPTIONS.pick(options) | {"min_rows": options["min_rows"]}
    requested = None
    method_notes: list[Note] = []
    if options["method"] is not None:  # a mistake in it is better found before the work
        requested, method_notes = choose_method(options["method"], **method_options)
        options["min_rows"] = requested.options.get("min_rows", options["min_rows"])
    origin = python_call("analyze", arguments, requested)

    with use_threads(options["workers"]):
        design = Design.of(table, outcome, variables, covariates, split_on, sampler, options)
        response = design.sample.response(options["family"])
        if requested is None:
            requested, _ = choose_method(_default_method(design, options), **method_options)
        check_draws(options["draws"], [requested], has_knockoffs=not sampler.is_random)
        method, choice_notes = requested.for_data(design.dataset(response.y, response.family, response.events))
        repeats = warn_of_repeats(table, design.sample, design.variables, response.y)
        doubts = sampler.doubts(design.sample, design.variables, response.response(), method.needs_knockoffs)
        doubts += warn_of_attrition(design.sample)
        designs = _draws(design, method, response.response(), options)
        has_repeats = bool(repeats) and not design.sample.roles["cluster"]
        found = answer(method, designs, response, options["alpha"], seed, has_repeats)
    notes = [
        *as_notes(table.attrs.get("notes", ())),
        response.describe(),
        *design.sample.notes,
        *method_notes,
        *choice_notes,
        *found.notes,
        *doubts,
        *repeats,
    ]
    return Analysis(
        hypotheses=found.hypotheses,
        outcome=response,
        method=requested.name,
        alpha=options["alpha"],
        notes=list(dict.fromkeys(notes)),
        diagnostics=found.diagnostics,
        result=found.result,
        modifiers=found.inference.modifiers,
        chosen=found.method,
        arms=found.inference.arms,
        subgroups=found.inference.subgroups,
        _searched=found.inference.searched,
        _members=design.variables.members,
        _origin=origin,
    )


def _draws(design: Design, method: Procedure, y: Array, options: Mapping[str, Any]) -> Iterator[Design]:
    """The design as this method needs it, once for each draw of knockoffs."""
    if method.needs_knockoffs:
        design = design.for_knockoff_methods()
    else:
        design = design.for_scan(options["bins"])
    if not method.needs_knockoffs and design.variables.law is not None:
        for name in design.sampler.drawing_options:
            if options[name] is not None:
                raise InputError(f"{option(name)} applies to knockoffs, and {method.name} draws none")
        yield design
        return
    yield design.with_knockoffs(stream(options["seed"], "knockoffs")).for_outcome(y)
    for draw in range(1, options["draws"] or 1):
        yield design.with_knockoffs(stream(options["seed"], "knockoffs", draw)).for_outcome(y)


def _default_method(design: Design, options: Mapping[str, Any]) -> str:
    """`auto` where the knockoff filter has too few hypotheses or no knockoffs, unless one of its options is given."""
    names = [*METHOD_OPTIONS.pick(options), *design.sampler.drawing_options, "draws"]
    given = {name for name in names if options[name] is not None}
    if given - options_of("auto") or (options["max_splits"] or 0) > MAX_SPLITS:
        return "joint_alkf"
    too_few = len(design.variables.names) < fewest_discoveries(options["alpha"])
    return "auto" if too_few or design.variables.has_tiny_strata(design.sample) else "joint_alkf"


@takes(TABLE_KNOCKOFFS)
def table_knockoffs(
    table: Any, variables: Names, covariates: Names | None = (), **options: Any
) -> tuple[pd.DataFrame, pd.DataFrame, list[Note]]:
    """Draw knockoffs for columns of a table, to inspect them or to reuse them in several analyses.

    The arguments mean the same as in `analyze`, and `sampler` is required.

    Parameters
    ----------
    table : DataFrame, dict or path
        The data: a pandas, polars or Arrow table, a dict of columns, or a file that `read_table` can read.
    variables : str or list of str
        The columns to draw knockoffs for. A name may be a pattern such as `X_*`.
    covariates : str or list of str, optional
        The columns to condition on.
    {options}

    Returns
    -------
    knockoffs : DataFrame
        The knockoffs, with the rows and index of `table`, to pass to `analyze`. A row that is left out of the analysis
        is empty.
    diagnostics : DataFrame
        How well each knockoff matches its variable.
    notes : list of str
        Sentences about the data and the knockoffs, including any warnings.

    Examples
    --------
    >>> import numpy as np, simstudy
    >>> drug, diet = np.random.default_rng(0).integers(2, size=(2, 100))
    >>> trial = {"drug": drug, "diet": diet}
    >>> knockoffs, diagnostics, notes = simstudy.table_knockoffs(trial, ["drug", "diet"], sampler="design")
    >>> knockoffs.shape
    (100, 2)
    """
    seed = as_seed(options["seed"])
    check_at_least(0, seed=seed)
    if options["sampler"] is None:
        raise InputError(f"name the {option('sampler')}")
    tables = chosen_tables(table, None, options)
    table = tables.table
    sampler = choose_sampler(options["sampler"], None, options)
    with use_threads(1):
        design = Design.of(table, None, variables, covariates, (), sampler, options)
        design = design.with_knockoffs(stream(seed, "knockoffs"))
    sample = design.sample
    coded = design.variables
    diagnostics = coded.diagnose(sample)
    notes = [
        *as_notes(table.attrs.get("notes", ())),
        *sample.notes,
        *coded.all_notes,
        *diagnostics.warnings,
        *sampler.doubts(sample, coded, None, is_drawn=True),
        *warn_of_repeats(table, sample, coded, None),
    ]
    if options["cluster"] is not None:
        notes.append(Note(f"Analyse them with {option('cluster', _one_or_all(sample.roles['cluster']))}."))
    groups = [members for members in coded.members if len(members) > 1]
    if groups:
        notes.append(
            Note(f"These knockoffs are valid only for an analysis with the same groups: {option('groups', groups)}")
        )
    return tables.in_whole_table(coded.knockoff_table(sample.kept)), diagnostics.table, notes


def _one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names
