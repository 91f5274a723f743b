"""The effects that a real outcome shows, with their curves and interactions, for a plasmode study to copy."""

from dataclasses import dataclass

import numpy as np

from simstudy.adjustment.double_selection import Regressors, leading_variables, select_terms
from simstudy.adjustment.expansion import expand
from simstudy.adjustment.variable_terms import Term, VariableTerms, columns_of, variables_of
from simstudy.matrix import Array, centred_basis
from simstudy.preprocessing.design import Design

CLEAR = 0.01  # the chance that any variable without an effect is given one
ROWS_PER_COLUMN = 4
MOST_COLUMNS = 100  # of variables, among which effects are looked for
COLLINEAR = 1e-4  # a smaller share of the largest singular value counts as 0
LEAST_NOISE = 1e-3  # of the outcome's standard deviation, in case the fit explains all of it


@dataclass(frozen=True)
class RealEffects:
    """The `variables` that clearly have an effect, and their part `signal` (n,) of the outcome's fit.

    noise: the standard deviation of the residual.
    amplitude: in those standard deviations, the size of as many independent effects that would explain as much.
    is_curved, is_skewed: whether the fit has curves or interactions, and whether any of those variables is far from normal.
    """

    variables: Array
    signal: Array
    noise: float = 1.0
    amplitude: float = 0.0
    is_curved: bool = False
    is_skewed: bool = False


def real_effects(design: Design, y: Array, clusters: Array | None) -> RealEffects:
    """From least squares on the covariates, and on the variables with the terms that y needs."""
    sample, coded = design.sample, design.variables
    n = len(y)
    z = np.column_stack([sample.z, expand(y[:, None], sample.z, sample.z_owners, clusters).columns])
    span = np.column_stack([np.full(n, n**-0.5), centred_basis(z)])
    room = min(n // ROWS_PER_COLUMN - span.shape[1], MOST_COLUMNS)
    is_kept = np.isin(coded.groups, leading_variables(coded.x, coded.groups, y, room, np.arange(0)))
    if not is_kept.any():
        return RealEffects(np.arange(0), np.zeros(n))
    candidates = VariableTerms(coded.x[:, is_kept], coded.groups[is_kept], sample.z, sample.z_owners, y)
    with_lines = _regressors(span, candidates.lines)
    lines_span = np.column_stack([span, with_lines.further])
    curves = select_terms(candidates, Regressors(lines_span, span[:, :0]), y[:, None], clusters).terms
    terms = [*candidates.lines, *curves]
    chosen = _clear_variables(terms, span, y, clusters)
    if not chosen:
        return RealEffects(np.arange(0), np.zeros(n))

    columns = columns_of(_within(terms, chosen), n)
    residuals = _regressors(span, []).residuals(np.column_stack([y, columns]))
    slopes = np.linalg.lstsq(residuals[:, 1:], residuals[:, 0], rcond=COLLINEAR)[0]
    explained = residuals[:, 1:] @ slopes
    noise = max(np.std(residuals[:, 0] - explained), LEAST_NOISE * y.std())
    return RealEffects(
        variables=np.array(sorted(chosen)),
        signal=columns @ slopes,
        noise=float(noise),
        amplitude=float(explained.std() / noise / np.sqrt(len(chosen))),
        is_curved=bool(_within(list(curves), chosen)),
        is_skewed=bool(_within(candidates.scored_lines, chosen)),
    )


def _clear_variables(terms: list[Term], span: Array, y: Array, clusters: Array | None) -> frozenset[int]:
    """Forward selection of variables, each with all its terms; and then without any that later ones have replaced."""
    sets = list(dict.fromkeys(map(variables_of, terms)))
    level = CLEAR / max(len(sets), 1)

    def p_value(regressors: Regressors, fewer: frozenset[int], more: frozenset[int]) -> float:
        added = [term for term in _within(terms, more) if not variables_of(term) <= fewer]
        return regressors.p_value(columns_of(added, len(y)), y[:, None], clusters)

    chosen: frozenset[int] = frozenset()
    while remaining := [variables for variables in sets if not variables <= chosen]:
        regressors = _regressors(span, _within(terms, chosen))
        p_values = [p_value(regressors, chosen, chosen | variables) for variables in remaining]
        if min(p_values) > level:
            break
        chosen |= remaining[int(np.argmin(p_values))]
    for variable in sorted(chosen):
        rest = chosen - {variable}
        if p_value(_regressors(span, _within(terms, rest)), rest, chosen) > level:
            chosen = rest
    return chosen


def _within(terms: list[Term], variables: frozenset[int]) -> list[Term]:
    return [term for term in terms if variables_of(term) <= variables]


def _regressors(span: Array, terms: list[Term]) -> Regressors:
    regressors = Regressors(span, span[:, :0])
    regressors.add_terms(terms)
    return regressors
