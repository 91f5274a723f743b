"""What the data can say against the assumptions of `scan`: each check asks whether a variable predicts something."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.families.hazards import fit_cox
from simstudy.matrix import Array, about_means
from simstudy.notes import Note, warning
from simstudy.pvalues.multiple_testing import FLOOR
from simstudy.pvalues.nulls import Null
from simstudy.pvalues.permutation_null import PermutationNull

if TYPE_CHECKING:
    from simstudy.methods.scanning.method import ScanFit

ALARM = 0.005  # the chance that one kind of check warns of sound data
FEW_CLUSTERS = 8
TESTED = 3  # of the most suspicious columns, for each variable and check


def _advice(check: str) -> str:
    return {
        "covariates": "If the covariate was measured after the variable was assigned, leave it out. If it changed the "
        f"chances of assignment, name it in {option('strata')}. If the variable was assigned to whole clusters, give "
        f"{option('cluster')}.",
        "variables": f"If they were randomised together, name them in one {option('blocks')}.",
        "weights": "Weights must be unaffected by the variables, which inverse-probability-of-treatment weights are not. "
        f"Put whatever changed the chances of assignment in {option('strata')} instead.",
        "censoring": "A discovery then says that it matters for the time or for its censoring, and not which.",
    }[check]


def check_assumptions(
    fit: "ScanFit", names: Sequence[str], covariate_names: Sequence[str]
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each variable and check, with the p-value of the worst column times their number; and the warnings."""
    rows = []
    named: dict[str, list[str]] = {}
    for variable, name in enumerate(names):
        null = fit.null(variable)
        for check, (labels, columns) in _targets(null, names, covariate_names):
            if len(columns):
                worst, log_p = _worst(null, columns)
                rows.append((name, check, labels[worst], max(math.exp(log_p), FLOOR)))
        for template in _design_warnings(null):
            named.setdefault(template, []).append(name)
    notes = [warning(template.format(listing(variables))) for template, variables in named.items()]
    table = pd.DataFrame(rows, columns=["variable", "check", "against", "p_value"])
    for check, own in table[table["p_value"] * len(names) <= ALARM].groupby("check", sort=False):
        pairs = {
            frozenset((row.variable, row.against)): f"{row.variable} with {row.against}" for row in own.itertuples()
        }
        notes.append(
            warning(
                "these go together far more than chance allows, so the FDR may not hold: "
                f"{listing(pairs.values(), 4)}. {_advice(str(check))}"
            )
        )
    return table, notes


def _design_warnings(null: Null) -> Iterator[str]:
    """Each has a place for the names of the variables that it is about."""
    x = [own.of(null.data.x) for own in null.contrasts]
    if all(np.ptp(null.deviations(k)) <= 1e-9 * np.ptp(own) for k, own in enumerate(x)):
        if any(map(np.ptp, x)):
            yield "{} cannot be tested, since the strata, the covariates or the other variables leave it no variation."
    elif null.units is not None and null.units.max() + 1 < FEW_CLUSTERS:
        yield f"with only {null.units.max() + 1} clusters, {{}} can hardly be discovered, whatever the data."
    if isinstance(null, PermutationNull) and null.within_clusters:
        yield (
            "the values of {} are not spread over the clusters as randomising by row would spread them, so rows are "
            "permuted within each cluster only. That is right if each row was randomised there, and "
            f"{option('strata')} then says so. If whole periods were assigned, as in a cluster crossover, it is wrong: "
            f"give the periods as {option('cluster')} and the clusters as {option('strata')}. If whole clusters were, "
            "correct the rows that differ. A stepped wedge cannot be tested."
        )


def _targets(
    null: Null, names: Sequence[str], covariate_names: Sequence[str]
) -> Iterator[tuple[str, tuple[Sequence[str], Sequence[Array]]]]:
    data = null.data
    if isinstance(null, PermutationNull):
        yield "covariates", (covariate_names, list(data.z.T))
        others = np.flatnonzero(data.groups != null.variable)
        yield "variables", ([names[j] for j in data.groups[others]], [np.asarray(data.x)[:, c] for c in others])
    if data.weights is not None:
        columns = [data.weights]
        if isinstance(null, PermutationNull):  # inverse probabilities favour the rarer arm, which differs by stratum
            for contrast in null.contrasts:
                x = contrast.of(data.x)
                columns.append(data.weights * (x - about_means(x, null.strata) - (x.min() + x.max()) / 2))
        yield "weights", (["the weights"] * len(columns), columns)
    if data.events is not None and not data.events.all():
        yield "censoring", (["censoring"], [fit_cox(data.y, 1 - data.events, np.empty((0, data.n_rows))).martingale])


def _worst(null: Null, columns: Sequence[Array]) -> tuple[int, float]:
    """The column that the variable predicts best, and the log of its p-value times the number of tests."""
    scores = np.zeros((len(null.contrasts), len(columns)))
    for k, own in enumerate(scores):
        e = null.deviations(k)
        own[:] = [abs((column - column.mean()) @ e) / max(column.std() * e.std(), 1e-300) for column in columns]
    everyone, tests = np.arange(null.data.n_rows), []
    for index in np.argsort(-scores.ravel(), kind="stable")[:TESTED].tolist():
        k, column = divmod(index, len(columns))
        tests.append((null.log_p(columns[column] - columns[column].mean(), everyone, k), column))
    log_p, column = min(tests)
    return column, min(log_p + math.log(scores.size), 0.0)
