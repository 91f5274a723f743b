"""What a scan says beyond its discoveries: effects with intervals, modifiers, and notes on the design."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from simstudy._utils.threads import each
from simstudy.data import Dataset, Result
from simstudy.errors import counted, listing
from simstudy.groupings import Grouping
from simstudy.laws import Randomised
from simstudy.matrix import Array, about_means
from simstudy.methods.effect_tables import Effects, effect_tables, hypothesis_effects, words_of
from simstudy.methods.estimates import Estimator, comparisons
from simstudy.methods.protocol import Inference, Labels
from simstudy.methods.scanning.assumptions import Checked, check_assumptions, check_hazards
from simstudy.methods.scanning.modifiers import Modifiers, modifier_table
from simstudy.methods.scanning.searches import Searches
from simstudy.methods.scanning.subgroups import subgroup_rows, subgroup_table
from simstudy.methods.scanning.terms import Basis, Term
from simstudy.notes import Note
from simstudy.pvalues.contrasts import variable_contrasts
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.rate_null import RateNull

UNAFFECTED = "The covariates, any weights and the choice of rows must be unaffected by the variables."
MOST_SPENT = 0.6  # of the degrees of freedom, in the allowance for the fitted terms
LARGE_STRATUM = 50  # rows, with which a stratum's allocation can be told
UNEQUAL_VARIANCES = 3  # the ratio between two strata that is worth a note
COLLINEAR = 1e-9  # a smaller share of the largest singular value counts as 0


class _Described(NamedTuple):
    """What is said of one variable: its hypotheses' effects, and its rows of three tables."""

    effects: list[Effects]
    modifiers: list[dict[str, Any]]
    subgroups: list[dict[str, Any]]
    hazards: list[Checked]


def scan_inference(
    searches: Searches, result: Result, alpha: float, labels: Labels, groupings: Sequence[Grouping]
) -> Inference:
    """`groupings` are the covariates by which an effect may differ."""
    data = searches.data
    n_comparisons = sum(
        not contrast.remaining
        for variable in range(data.n_variables)
        for contrast in variable_contrasts(data, variable)
    )
    modifiers = Modifiers(groupings, n_comparisons, searches.min_rows, alpha)

    def describe(variable: int) -> _Described:
        estimator = variable_estimator(searches, variable)
        name = labels.variables[variable]
        hypotheses = np.flatnonzero(result.partition.variables == variable).tolist()
        effects = [hypothesis_effects(estimator, result, h, searches.findings[h].contrast, labels) for h in hypotheses]
        described = _Described(effects, [], [], check_hazards(estimator, name))
        for comparison in comparisons(estimator.null):
            words = words_of(estimator.null, comparison, labels)
            described.modifiers.extend(modifiers.of(estimator.for_tests(), comparison, name, words.long))
            described.subgroups.extend(subgroup_rows(estimator, comparison, groupings, name, words.short))
        return described

    by_variable = each(describe, range(data.n_variables))
    effects, modifier_rows, subgroups, hazards = (list(chain(*parts)) for parts in zip(*by_variable, strict=True))
    effect_table, arms = effect_tables(effects)
    checks, warnings = check_assumptions(searches, labels.variables, labels.covariates, hazards)
    searched = Note(
        f"Searched {counted(len(searches.candidates), 'subgroup')} of at least {searches.min_rows} rows, counting the whole "
        f"sample. For each variable, only those with the strongest evidence are reported. {UNAFFECTED}"
    )
    return Inference(
        effects=effect_table,
        modifiers=modifier_table(modifier_rows),
        searched=bool(groupings),
        checks=checks,
        notes=[searched, *_design_notes(searches, labels), *warnings],
        arms=arms,
        subgroups=subgroup_table(subgroups, data.outcome_family.has_ratios),
    )


def variable_estimator(searches: Searches, variable: int) -> Estimator:
    null = searches.null(variable)
    if searches.data.exposure is not None:
        return Estimator(null, RateNull(null).baseline())
    response = searches.data.y if searches.data.events is None else searches.residuals.response
    return _adjusted_estimator(null, searches.residuals.basis, searches.models[variable].terms, response)


def _adjusted_estimator(null: Null, basis: Basis, terms: Sequence[Term], response: Array) -> Estimator:
    """With the terms of the variable's model fitted again, beside the variable, so that they take none of its effect."""
    if null.units is not None:  # the search for local terms took the rows for independent, and found too many
        terms = [term for term in terms if not term.candidate]
    deviations = [null.deviations(contrast) for contrast in range(len(null.contrasts))]
    gram = basis.gram(terms, [*deviations, basis.centred(response)])
    scales = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))[:-1]
    slopes = np.linalg.lstsq(gram[:-1, :-1] / scales / scales[:, None], gram[-1, :-1] / scales, rcond=COLLINEAR)[0]
    baseline = basis.combine(terms, (slopes / scales)[: len(terms)])
    spent = min(_share_spent(basis, terms, null.units), MOST_SPENT)
    return Estimator(null, baseline, inflation=(1 - spent) ** -2)


def _share_spent(basis: Basis, terms: Sequence[Term], units: Array | None) -> float:
    """Of the degrees of freedom. If the units are clusters, a term spends the share of its squares that is between them."""
    if units is None:
        return len(terms) / max(basis.freedom, 1)
    sizes = np.bincount(units)
    shares_between = []
    for term in terms:
        column = basis.columns[term.column] - term.origin
        shares_between.append(np.bincount(units, column) ** 2 @ (1 / sizes) / (column @ column))
    return sum(shares_between) / len(sizes)


def _design_notes(searches: Searches, labels: Labels) -> list[Note]:
    data = searches.data
    notes = []
    if data.clusters is not None:
        by_cluster = [name for j, name in enumerate(labels.variables) if searches.null(j).units is not None]
        by_row = [name for name in labels.variables if name not in by_cluster]
        count = counted(int(data.clusters.max()) + 1, "cluster")
        text = f"The rows form {count} by {labels.cluster}, and the standard errors allow for them."
        if by_cluster:
            text += f" The test takes whole clusters as its units for {listing(by_cluster)}."
        if by_row:
            text += (
                f" The test takes single rows as its units for {listing(by_row)}, so each row must have been "
                "randomised separately."
            )
        notes.append(text)
    if _strata_differ_in_allocation(data):
        notes.append(
            "The allocation ratio differs between strata. The estimated effects give more weight to the strata with a more "
            "even allocation."
        )
    if data.weights is not None:
        worth = data.weights.sum() ** 2 / (data.weights @ data.weights)
        notes.append(f"Weighted by {labels.weights}, which gives an effective sample size of {worth:.0f}.")
    return [*map(Note, notes), *data.outcome_family.advice(labels.outcome, data.y)]


def _strata_differ_in_allocation(data: Dataset) -> bool:
    if not isinstance(data.law, Randomised) or data.law.strata is None:
        return False
    strata = data.law.strata
    sizes = np.bincount(strata)
    for column in np.asarray(data.x).T:
        variances = (np.bincount(strata, about_means(column, strata) ** 2) / sizes)[sizes >= LARGE_STRATUM]
        if len(variances) and variances.max() > UNEQUAL_VARIANCES * variances.min():
            return True
    return False
