"""The search of every variable's subgroups: all of a scan that does not depend on α."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from simstudy._utils.threads import each
from simstudy.data import Dataset
from simstudy.laws import Discrete, Fitted, Flexible, Normal, Randomised
from simstudy.matrix import Array
from simstudy.methods.scanning.flexible import FlexibleFit
from simstudy.methods.scanning.outcome_model import Model
from simstudy.methods.scanning.residuals import Residuals
from simstudy.methods.scanning.search import Finding, Search
from simstudy.methods.scanning.terms import Curve
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.fitted_null import FittedNull, Regressions
from simstudy.pvalues.multiple_testing import harmonic
from simstudy.pvalues.nulls import CoinNull, DiscreteNull, NormalNull, Null
from simstudy.pvalues.permutation_null import PermutationNull
from simstudy.pvalues.rate_null import RateNull

SURE = 0.001  # the α at which a subgroup must be a discovery on its own, to be reported in place of a wider one


class Searches:
    """Each variable's null distribution, its model of the outcome, and its `findings`, the best one first."""

    def __init__(self, data: Dataset, max_splits: int, min_rows: int) -> None:
        self.data = data
        self.min_rows = min_rows
        self.candidates = Candidates.of(data, max_splits, min_rows)
        self.flexible = FlexibleFit(data) if isinstance(data.law, Flexible) else None
        self.regressions = Regressions(data) if isinstance(data.law, Fitted) and self.flexible is None else None
        self.curves = [] if self.flexible is None else self.flexible.outcome_curves()
        self.residuals = Residuals(data, self.candidates, self.curves)

    def null(self, variable: int) -> Null:
        """The law of the variable against which it is tested. Without one, its knockoff gives a coin for each row."""
        data = self.data
        law = data.law
        if self.flexible is not None:
            return self.flexible.null(variable)
        if self.regressions is not None:
            return FittedNull(data, variable, self.regressions)
        if isinstance(law, Randomised):
            return PermutationNull(data, variable, law)
        if isinstance(law, Discrete):
            return DiscreteNull(data, variable, law)
        if isinstance(law, Normal):
            return NormalNull(data, variable, law)
        return CoinNull(data, variable)

    @cached_property
    def models(self) -> dict[int, Model]:
        """For each variable, the model of the outcome that leaves out its fold."""
        folds = self.residuals.folds
        models = {}
        for fold, model in zip(folds, each(self.residuals.model, folds), strict=True):
            for variable in fold.tolist():
                models[variable] = model
        return models

    @cached_property
    def findings(self) -> list[Finding]:
        models = self.models
        count = self.data.n_variables
        sure = math.log(SURE / (count * harmonic(count)))
        by_variable = each(lambda variable: self.search(variable, models[variable]).findings(sure), range(count))
        return [finding for findings in by_variable for finding in findings]

    def search(self, variable: int, model: Model) -> Search:
        null = self.null(variable) if self.flexible is None else self.flexible.tested_null(variable)
        if self.data.exposure is not None:
            null = RateNull(null)
        residual = _weighted(self.data, self.residuals.of(model))
        return Search(null, null.adjusted(residual), self.candidates, self._local_residual(variable))

    def _local_residual(self, variable: int) -> Callable[[Array], Array]:
        """Outside a subgroup the variable may act, and a fit that saw those rows would carry its clusters' values in."""

        def residual(rows: Array) -> Array:
            inside = replace(self.data, factors=(), cuts=()).take(rows)
            everyone = Candidates.of(inside, 0, 1)
            residuals = Residuals(
                inside, everyone, [Curve(curve.variables, curve.values[rows]) for curve in self.curves]
            )
            model = residuals.model(left_out=np.array([variable]))
            return _weighted(inside, residuals.of(model))

        return residual


def _weighted(data: Dataset, residual: Array) -> Array:
    """The residual about its weighted mean, times the weights; or as it is, if there are none."""
    if data.weights is None:
        return residual
    return np.asarray(data.weights / data.weights.mean() * (residual - np.average(residual, weights=data.weights)))
