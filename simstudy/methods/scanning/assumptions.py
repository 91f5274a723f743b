"""What the data can say against the assumptions of `scan`: each check asks whether a variable predicts something."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.families.hazards import fit_cox
from simstudy.matrix import Array, about_means, numbered
from simstudy.methods.estimates import Estimator, comparisons
from simstudy.methods.scanning.searches import Searches
from simstudy.notes import Note, warning
from simstudy.pvalues.multiple_testing import FLOOR
from simstudy.pvalues.nulls import Null, normal_log_p
from simstudy.pvalues.permutation_null import PermutationNull

ALARM = 0.005  # the chance that one kind of check warns of sound data
FEW_CLUSTERS = 8  # with fewer, a variable that is tested by cluster can hardly be discovered
_HAZARDS = "proportional hazards"
TESTED = 3  # of the most suspicious columns, for each variable and check
NO_VARIATION = 1e-9  # deviations whose range is a smaller share of the variable's are rounding error


class _Check(NamedTuple):
    """Some `columns` (n,) that a variable should not predict, and a label for each."""

    name: str
    labels: Sequence[str]
    columns: Sequence[Array]


class Checked(NamedTuple):
    """A row of the table of checks."""

    variable: str
    check: str
    against: str
    p_value: float


def _advice(check: str) -> str:
    return {
        "covariates": "If the covariate was measured after the variable was assigned, leave it out. If it changed the "
        f"probabilities of assignment, name it in {option('strata')}. If the variable was assigned to whole clusters, give "
        f"{option('cluster')}.",
        "variables": f"If they were randomised together, name them in one {option('blocks')}.",
        "weights": "Weights must be unaffected by the variables, which inverse-probability-of-treatment weights are not. "
        f"Put whatever changed the probabilities of assignment in {option('strata')} instead.",
        "censoring": "A discovery may then reflect an effect on the censoring, and not on the survival time.",
    }[check]


def check_assumptions(
    searches: Searches, names: Sequence[str], covariate_names: Sequence[str], hazards: Sequence[Checked]
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each variable and check, with the p-value of the worst column times their number; and the warnings."""
    rows = []
    names_by_template: dict[str, list[str]] = {}
    for variable, name in enumerate(names):
        null = searches.null(variable)
        for check in _checks(null, names, covariate_names):
            if check.columns:
                worst, log_p = _worst(null, check.columns)
                rows.append((name, check.name, check.labels[worst], max(math.exp(log_p), FLOOR)))
        for template in _design_warnings(null):
            names_by_template.setdefault(template, []).append(name)
    notes = [warning(template.format(listing(variables))) for template, variables in names_by_template.items()]
    table = pd.DataFrame([*rows, *hazards], columns=list(Checked._fields))
    alarming = table[table["p_value"] * len(names) <= ALARM]
    for check_name, failures in alarming.groupby("check", sort=False):
        notes.append(
            _hazards_warning(failures) if check_name == _HAZARDS else _failure_warning(str(check_name), failures)
        )
    return table, notes


def check_hazards(estimator: Estimator, name: str) -> list[Checked]:
    """For a survival time, whether the Schoenfeld residuals rise or fall with its rank, or with its log."""
    if estimator.data.events is None:
        return []
    log_p = []
    for comparison in comparisons(estimator.null):
        rows, residuals = estimator.departures(comparison)
        if residuals.any():
            ranks = numbered(estimator.data.y[rows]) + 1.0
            clusters = None if estimator.clusters is None else estimator.clusters[rows]
            log_p += [_trend_log_p(residuals, clock, clusters) for clock in (ranks, np.log(ranks))]
    return [Checked(name, _HAZARDS, "time", min(max(math.exp(min(log_p)) * len(log_p), FLOOR), 1))] if log_p else []


def _trend_log_p(residuals: Array, clock: Array, clusters: Array | None) -> float:
    clock = clock - np.average(clock, weights=residuals**2)
    terms = residuals * clock
    variances = [terms @ terms, np.mean(residuals**2) * (clock @ clock)]
    if clusters is not None:
        variances.append(np.sum(np.bincount(clusters, terms) ** 2))
    return normal_log_p(terms.sum(), max(variances)) if np.ptp(clock) else 0.0


def _hazards_warning(failures: pd.DataFrame) -> Note:
    return warning(
        f"the hazards are not proportional for {listing(failures['variable'])}: the ratio changes over time. A discovery "
        "stands, but a hazard ratio is only an average over the follow-up, and can differ between subgroups merely because "
        "their events come earlier or later."
    )


def _failure_warning(check: str, failures: pd.DataFrame) -> Note:
    """Two variables that predict each other are named once."""
    pairs = {}
    for row in failures.itertuples():
        pairs[frozenset((row.variable, row.against))] = f"{row.variable} with {row.against}"
    return warning(
        "these are associated far more strongly than chance would explain, so the FDR may not hold: "
        f"{listing(pairs.values(), 4)}. {_advice(check)}"
    )


def _design_warnings(null: Null) -> Iterator[str]:
    """Each has a place for the names of the variables that it is about."""
    ranges = [np.ptp(contrast.of(null.data.x)) for contrast in null.contrasts]
    nothing_is_random = all(np.ptp(null.deviations(k)) <= NO_VARIATION * ranges[k] for k in range(len(ranges)))
    if nothing_is_random:
        if any(ranges):
            yield "{} cannot be tested, since the strata, the covariates or the other variables leave it no variation."
    elif null.units is not None and null.units.max() + 1 < FEW_CLUSTERS:
        yield f"with only {null.units.max() + 1} clusters, {{}} can hardly be discovered, whatever the data."
    if isinstance(null, PermutationNull) and null.within_clusters:
        yield (
            "the values of {} are not spread over the clusters as randomising by row would spread them, so rows are "
            "permuted within each cluster only. If rows were randomised within clusters, this is right, and you can "
            f"declare it by giving the clusters as {option('strata')}. If whole periods were assigned, as in a cluster "
            f"crossover, it is wrong: give the periods as {option('cluster')} and the clusters as {option('strata')}. If "
            "whole clusters were assigned, correct the rows that differ from the rest of their cluster. A stepped "
            "wedge cannot be tested."
        )


def _checks(null: Null, names: Sequence[str], covariate_names: Sequence[str]) -> Iterator[_Check]:
    """Those that apply to this variable."""
    data = null.data
    if isinstance(null, PermutationNull):
        yield _Check("covariates", covariate_names, list(data.z.T))
        others = np.flatnonzero(data.groups != null.variable)
        other_names = [names[variable] for variable in data.groups[others]]
        yield _Check("variables", other_names, [np.asarray(data.x)[:, column] for column in others])
    if data.weights is not None:
        columns = [data.weights]
        if isinstance(null, PermutationNull):  # inverse probabilities favour the rarer arm, which differs by stratum
            for contrast in null.contrasts:
                x = contrast.of(data.x)
                stratum_means = x - about_means(x, null.strata)
                midpoint = (x.min() + x.max()) / 2
                columns.append(data.weights * (stratum_means - midpoint))
        yield _Check("weights", ["the weights"] * len(columns), columns)
    if data.events is not None and not data.events.all():
        times = 2 * numbered(data.y) - data.events  # at a tied time the events come first, and cannot then be censored
        censoring = fit_cox(times, 1 - data.events, np.empty((0, data.n_rows)))
        is_administrative = np.ptp(censoring.martingale) < NO_VARIATION  # all at one last time
        yield _Check("censoring", ["censoring"], [] if is_administrative else [censoring.martingale])


def _worst(null: Null, columns: Sequence[Array]) -> tuple[int, float]:
    """The column that the variable predicts best, and the log of its p-value times the number of tests."""
    scores = np.zeros((len(null.contrasts), len(columns)))
    for contrast in range(len(null.contrasts)):
        deviations = null.deviations(contrast)
        for index, column in enumerate(columns):
            product = (column - column.mean()) @ deviations
            scores[contrast, index] = abs(product) / max(column.std() * deviations.std(), 1e-300)
    everyone = np.arange(null.data.n_rows)
    tests = []
    for position in np.argsort(-scores.ravel(), kind="stable")[:TESTED].tolist():
        contrast, index = divmod(position, len(columns))
        centred = columns[index] - columns[index].mean()
        tests.append((null.log_p(centred, everyone, contrast), index))
    log_p, worst = min(tests)
    return worst, min(log_p + math.log(scores.size), 0.0)
