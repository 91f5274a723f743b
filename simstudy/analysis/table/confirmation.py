"""A second look at each discovery among observed variables: does it survive flexible adjustment for the other columns?

A list at an FDR of α is expected to hold some weak discoveries, so weakness alone is no cause for a warning. There must also
be evidence of bias: that what the method took for a variable's random part goes with what a linear model of the outcome misses.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import bdtrc, chdtrc, ndtr

from simstudy._utils.spelling import option
from simstudy._utils.threads import each
from simstudy.adjustment.conditionals import normal_scores
from simstudy.adjustment.double_selection import leading_variables
from simstudy.adjustment.variable_terms import width_of
from simstudy.data import Dataset, Result
from simstudy.errors import listing
from simstudy.laws import Fitted, Flexible
from simstudy.matrix import Array, numbered
from simstudy.methods.scanning.flexible import FlexibleFit
from simstudy.notes import Note, warning
from simstudy.preprocessing.design import Design
from simstudy.preprocessing.outcome import Outcome
from simstudy.pvalues.fitted_null import FittedNull, Regressions
from simstudy.pvalues.rate_null import RateNull

ALARM = 0.01  # the chance that one test finds a bias where there is none
FURTHER = 1.0  # the z-score from which a variable counts as straying further than its knockoff
SURVIVES = 0.05  # the largest p-value with which a discovery can survive
ROWS_PER_CURVE_COLUMN = 20  # with which every variable gets a spline, whether or not a test asks for it
MOST_CURVE_COLUMNS = 100
ROWS_PER_COLUMN = 2  # that the regressions need
ROUNDING = 1e-6  # of the outcome's standard deviation
MOST_COLUMNS = 100  # of variables that are adjusted for, unless more are discovered


def confirm_discoveries(
    design: Design, outcome: Outcome, result: Result, alpha: float, has_knockoffs: bool, has_repeats: bool
) -> list[Note]:
    """Warnings on those of a fitted sampler. `has_knockoffs` says that the method compared each variable with its knockoff.

    `has_repeats` says that the rows seem dependent and no cluster is given. The tests for curves would then count the same
    noise several times, and would find curves that are not there until no room is left.
    """
    hypotheses = np.flatnonzero(result.rejected)
    if not isinstance(design.variables.law, Flexible) or not len(hypotheses):
        return []
    if has_repeats:
        return [Note("The discoveries were not checked for curves and interactions, because the rows seem dependent.")]
    names = design.variables.names
    data = replace(design, serves_scan=True).dataset(outcome.y, outcome.family, outcome.events)
    table, _ = data.for_scan()  # on the variables' own scale, and with the outcome's curves in the covariates
    discovered = result.partition.variables[hypotheses]
    room = data.n_rows // ROWS_PER_COLUMN - table.z.shape[1] - 1
    if len(data.columns(discovered)) > room:
        return [Note("The rows are too few to test whether the discoveries survive flexible adjustment.")]
    response = data.outcome_family.response(data.y, data.events, bounded=False)
    kept = leading_variables(np.asarray(table.x), data.groups, response, min(room, MOST_COLUMNS), discovered)
    check = _Check(_with_variables(data, kept), _with_variables(table, kept), has_knockoffs)
    variables = np.searchsorted(kept, discovered).tolist()
    subgroups = [result.partition.subgroups[hypothesis] for hypothesis in hypotheses]
    findings = [(variable, data.rows(subgroup)) for variable, subgroup in zip(variables, subgroups, strict=True)]
    words = np.array(
        [
            f"{names[variable]} in {data.describe(subgroup)}" if subgroup else names[variable]
            for variable, subgroup in zip(discovered, subgroups, strict=True)
        ]
    )

    n_hypotheses = max(len(result.partition), data.n_variables)
    level = min(alpha * len(hypotheses) / n_hypotheses, SURVIVES)  # that of Benjamini–Hochberg, for a list this long
    failed = np.flatnonzero(np.array(each(lambda finding: check.p_value(*finding), findings)) > level)
    notes = []
    if len(kept) < data.n_variables:
        notes.append(Note(f"The check of the discoveries adjusts for only {len(kept)} of the variables."))
    cause = None
    if len(failed) and check.is_biased([findings[k] for k in failed], n_hypotheses):
        cause = "The variables and the outcome share curves or interactions that the method's model misses"
    elif len(failed) and has_knockoffs and check.has_uneven_spread(np.delete(variables, failed)):
        cause = "The variables vary most where the outcome does, and their knockoffs do not"
    if cause:
        advice = f" {option('method', 'scan')} allows for that." if has_knockoffs else ""
        notes.append(
            warning(
                "these discoveries do not survive flexible adjustment for the other variables, and may be false: "
                f"{', '.join(words[failed])}. {cause}, so the FDR may not hold.{advice}"
            )
        )
    is_short = [check.flexible.selection(variable).is_short for variable in variables]
    if any(is_short):
        notes.append(
            warning(
                f"the rows are too few to adjust {listing(words[is_short])} for all the curves and products that the "
                "variables and the outcome share, so the FDR may not hold. Use fewer variables, or transform them."
            )
        )
    return notes


class _Check:
    """The variables' linear regressions on the method's scale, and their flexible ones."""

    def __init__(self, data: Dataset, table: Dataset, has_knockoffs: bool) -> None:
        self.data = data
        self.has_knockoffs = has_knockoffs
        self.linear = Regressions(data)
        self.flexible = FlexibleFit(table)
        curves = self.flexible.candidates.curves
        has_room = sum(map(width_of, curves)) <= min(data.n_rows / ROWS_PER_CURVE_COLUMN, MOST_CURVE_COLUMNS)
        self._null = cache(lambda variable: self.flexible.tested_null(variable, curves if has_room else ()))

    def p_value(self, variable: int, rows: Array) -> float:
        """Of the variable in these rows, after flexible adjustment."""
        fitted = self._null(variable)
        null = fitted if self.data.exposure is None else RateNull(fitted)
        residual = fitted.for_screen(self.flexible.response)[rows]
        if self.data.weights is not None:
            residual = self.data.weights[rows] * (residual - np.average(residual, weights=self.data.weights[rows]))
        log_p = min(null.log_p(residual - residual.mean(), rows, k) for k in range(len(null.contrasts)))
        return math.exp(log_p) * len(null.contrasts)

    def is_biased(self, findings: list[tuple[int, Array]], n_hypotheses: int) -> bool:
        """Whether one of these findings is, allowing for all the hypotheses; or else the variables are, taken together."""
        for variable, rows in findings:
            z = self._biases(variable, rows)
            if 2 * ndtr(-np.abs(z).max()) * len(z) * n_hypotheses < ALARM:
                return True
        everyone = np.arange(self.data.n_rows)
        biases = each(lambda variable: self._biases(variable, everyone), range(self.data.n_variables))
        # The columns of one variable are correlated, so they count as one.
        return bool(chdtrc(len(biases), sum(np.mean(z**2) for z in biases)) < ALARM)

    def has_uneven_spread(self, survivors: Array) -> bool:
        """Whether most other variables stray further from their fit than their knockoffs do, where the outcome strays most.

        They then beat their knockoffs more often by chance. With valid knockoffs either is as likely to be the further.
        """
        data = self.data
        y, span = self.flexible.response, self.linear.span
        weights = normal_scores(np.abs(y - span @ (y @ span)))
        z = []
        for variable in np.setdiff1d(np.arange(data.n_variables), survivors).tolist():
            linear = self._linear_null(variable)
            errors = np.array([linear.deviations(k) for k in range(len(linear.contrasts))])
            changes = np.array([contrast.of(data.knockoffs) - contrast.of(data.x) for contrast in linear.contrasts])
            signs = np.sign(np.sum(errors**2 - (errors + changes) ** 2, axis=0))
            z.append(weights @ signs / self._standard_error(weights * signs, np.arange(data.n_rows)))
        n_further = int(np.sum(np.array(z) > FURTHER))
        return bool(2 * n_further > len(z) and bdtrc(n_further - 1, len(z), ndtr(-FURTHER)) < ALARM)

    def _biases(self, variable: int, rows: Array) -> Array:
        """For each contrast, the z-score of its random part's product with what a linear model of the outcome misses.

        The random part is the variable less its knockoff, or less its linear fit. The product has mean 0 if the method's model
        of the variable is right, and also if the outcome is linear. Each gives it a variance, and the larger one counts.
        """
        data = self.data
        null, linear = self._null(variable), self._linear_null(variable)

        def left_by_curves(values: Array) -> Array:
            return null.unexplained(null.for_screen(values)[rows], rows)

        def missed_by_lines(values: Array) -> Array:
            missed = linear.for_screen(values)[rows] - left_by_curves(values)
            return np.asarray(missed - missed.mean())

        # The variable's own effect is taken out first, so that what is missed depends only on the other columns.
        x = np.column_stack([contrast.of(null.data.x)[rows] for contrast in null.contrasts])
        pulls = np.linalg.pinv(np.column_stack([null.deviations(k)[rows] for k in range(x.shape[1])]), ROUNDING)
        y = self.flexible.response.copy()
        y[rows] -= x @ (pulls @ left_by_curves(y))
        missed = missed_by_lines(y)
        z = np.zeros(x.shape[1])
        if missed.std() <= ROUNDING * y.std():
            return z
        errors = left_by_curves(y)
        for k, contrast in enumerate(linear.contrasts):
            random = contrast.of(data.x) - contrast.of(data.knockoffs) if self.has_knockoffs else linear.deviations(k)
            weights = missed_by_lines(random)
            weights -= (weights @ x) @ pulls  # for the error in the variable's own effect
            terms = random[rows] * missed
            z[k] = terms.sum() / max(self._standard_error(terms, rows), self._standard_error(weights * errors, rows))
        return z

    def _linear_null(self, variable: int) -> FittedNull:
        return FittedNull(replace(self.data, law=Fitted()), variable, self.linear)

    def _standard_error(self, terms: Array, rows: Array) -> float:
        """Of the sum of these rows' terms, each of which has mean 0."""
        variance = float(terms @ terms)
        if self.data.clusters is not None:
            variance = max(variance, float(np.sum(np.bincount(numbered(self.data.clusters[rows]), terms) ** 2)))
        return math.sqrt(max(variance, 1e-300))


def _with_variables(data: Dataset, variables: Array) -> Dataset:
    """The data of these variables alone, which are in increasing order."""
    if len(variables) == data.n_variables:
        return data
    columns = data.columns(variables)
    assert isinstance(data.law, Flexible) and data.x_owners is not None

    def part(matrix: object) -> Array:
        return np.asarray(matrix)[:, columns]

    scores = data.law.scores
    return replace(
        data,
        x=part(data.x),
        knockoffs=part(data.knockoffs),
        groups=np.searchsorted(variables, data.groups[columns]),
        x_owners=data.x_owners[columns],
        law=Flexible(scores=None if scores is None else part(scores)),
    )
