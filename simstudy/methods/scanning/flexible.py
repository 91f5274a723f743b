"""The regressions of a table whose variables were observed: straight lines, and the curves and products that it calls for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from simstudy.adjustment.double_selection import Regressors, Selection, select_terms
from simstudy.adjustment.variable_terms import Term, VariableTerms, columns_of, variables_of
from simstudy.data import Dataset
from simstudy.laws import Flexible
from simstudy.matrix import Array, numbered
from simstudy.methods.scanning.terms import Curve
from simstudy.pvalues.fitted_null import FittedNull, Regressions

ROWS_PER_LINE = 2  # that must remain for each column, for normal scores to stand beside the values without a test
MOST_STORED = 20_000_000  # values of the terms of all the variables, beyond which they are formed again at each use
NEEDED = 0.05  # the p-value below which the outcome needs a curve
NOT_NEEDED = 0.01  # the p-value above which it does not need a change in a slope
COLLINEAR = 1e-4  # a smaller share of the largest singular value counts as 0


class FlexibleFit:
    """Each variable's null distribution, given the terms that it or the outcome needs. Where none is needed it is linear."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.clusters = None if data.clusters is None else numbered(data.clusters)
        self.response = data.outcome_family.response(data.y, data.events, bounded=False)
        owners = np.arange(data.z.shape[1]) if data.z_owners is None else data.z_owners
        is_given = owners >= 0
        x = np.asarray(data.x, dtype=np.float64)
        self.candidates = VariableTerms(x, data.groups, data.z[:, is_given], owners[is_given], self.response)
        scores = self.candidates.scores
        has_room = ROWS_PER_LINE * (x.shape[1] + len(scores) + data.z.shape[1]) <= data.n_rows
        self.regressions = Regressions(data, scores if has_room else {})
        self._selections: dict[int, Selection] = {}
        self._stored_directions: dict[int, Array] = {}

    @cached_property
    def outcome_terms(self) -> tuple[Term, ...]:
        """Those that the outcome needs, beside straight lines in all the variables."""
        return select_terms(self.candidates, self._regressors(None), self._outcome[:, None], self.clusters).terms

    def outcome_curves(self) -> list[Curve]:
        """What the outcome's terms add to its fit, as one column for each set of variables; and the normal scores."""
        groups = self.data.groups
        curves = [Curve(frozenset([int(groups[k])]), scores) for k, scores in self.regressions.scores.items()]
        blocks = [columns_of([term], self.data.n_rows) for term in self.outcome_terms]
        if not blocks:
            return curves
        regressors = self._regressors(None)
        slopes = np.linalg.lstsq(regressors.residuals(np.hstack(blocks)), self.response, rcond=COLLINEAR)[0]
        ends = np.cumsum([block.shape[1] for block in blocks])
        fits: dict[frozenset[int], Array] = {}
        for term, block, block_slopes in zip(self.outcome_terms, blocks, np.split(slopes, ends[:-1]), strict=True):
            fits[variables_of(term)] = fits.get(variables_of(term), 0.0) + block @ block_slopes
        return [*curves, *(Curve(variables, fit) for variables, fit in fits.items())]

    def selection(self, variable: int) -> Selection:
        """It starts from those of the outcome's terms that do not involve the variable."""
        if variable not in self._selections:
            linear = FittedNull(self._as_tested(variable), variable, self.regressions)
            tested = [linear.target(k) for k, contrast in enumerate(linear.contrasts) if not contrast.remaining]
            start = [term for term in self.outcome_terms if variable not in variables_of(term)]
            targets = np.column_stack([self._outcome, *tested])
            regressors = self._regressors(variable)
            selection = select_terms(self.candidates, regressors, targets, self.clusters, variable, start)
            if regressors.further.size * self.data.n_variables <= MOST_STORED:
                self._stored_directions[variable] = regressors.further
            self._selections[variable] = selection
        return self._selections[variable]

    def null(self, variable: int) -> FittedNull:
        """Of the variable on its own scale, on which effects are stated."""
        law = self.data.law
        data = self.data
        if isinstance(law, Flexible) and law.scores is not None and law.means is not None:
            is_as_tested = (law.scores == np.asarray(data.x)).all(axis=0)
            data = replace(data, law=Flexible(np.where(is_as_tested, law.means, np.nan)))
        return FittedNull(data, variable, self.regressions, self._directions(variable, ()))

    def tested_null(self, variable: int, more: Sequence[Term] = ()) -> FittedNull:
        """Of the variable on the scale on which it is tested, given any `more` terms too."""
        return FittedNull(self._as_tested(variable), variable, self.regressions, self._directions(variable, more))

    def curve_explains(self, variable: int, modifiers: Array) -> bool:
        """Whether one curve for everyone accounts for the change in the variable's slope with the `modifiers` (n, m).

        The outcome must clearly need the curve beside that change, and must not need the change beside the curve.
        """
        curves = [term for term in self.candidates.curves if variables_of(term) == {variable}]
        values = np.asarray(self.data.x)[:, self.data.groups == variable]
        if not curves or values.shape[1] > 1:
            return False
        curve, changes = columns_of(curves, len(values)), (values - values.mean()) * modifiers
        others = [term for term in self.outcome_terms if variable not in variables_of(term)]
        scores = {k: column for k, column in self.regressions.scores.items() if self.data.groups[k] != variable}
        span = Regressions(self.data, scores).span
        p_values = []
        for tested, given in ((curve, changes), (changes, curve)):
            regressors = Regressors(span, span[:, :0])
            regressors.add(regressors.new_directions(np.hstack([columns_of(others, len(values)), modifiers, given])))
            p_values.append(regressors.p_value(tested, self._outcome[:, None], self.clusters))
        return p_values[0] < NEEDED and p_values[1] > NOT_NEEDED

    @cached_property
    def _outcome(self) -> Array:
        """What least squares fits. For counts over unequal exposures it is how far each is from its share of the total."""
        data = self.data
        if data.exposure is None:
            return self.response
        expected = data.exposure * data.y.sum() / data.exposure.sum()
        return np.asarray((data.y - expected) / np.sqrt(np.maximum(expected, 1e-300)))

    def _directions(self, variable: int, more: Sequence[Term]) -> Array:
        """An orthonormal basis of what the variable's terms, and any `more` that do not involve it, add to the lines."""
        terms = self.selection(variable).terms
        regressors = self._regressors(variable)
        if variable in self._stored_directions:
            regressors.add(self._stored_directions[variable])
        else:
            regressors.add_terms(terms)
        regressors.add_terms([term for term in more if variable not in variables_of(term) and term not in terms])
        return regressors.further

    def _regressors(self, without: int | None) -> Regressors:
        span = self.regressions.span
        return Regressors(span, span[:, :0] if without is None else self.regressions.added_directions(without))

    def _as_tested(self, variable: int) -> Dataset:
        data, law = self.data, self.data.law
        if not isinstance(law, Flexible) or law.scores is None:
            return data
        return replace(data, x=np.where(data.groups == variable, law.scores, np.asarray(data.x)))
