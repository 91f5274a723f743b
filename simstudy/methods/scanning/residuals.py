"""Each variable's residual: a function of Y, Z and the other variables, and never of the variable itself."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simstudy.data import Dataset
from simstudy.families.protocol import RESIDUAL_REACH, clipped
from simstudy.laws import Fitted
from simstudy.matrix import Array
from simstudy.methods.scanning.outcome_model import Model, Selector
from simstudy.methods.scanning.terms import Basis, Curve
from simstudy.pvalues.candidates import Candidates

SINGLY = 24  # variables, up to which each is left out on its own
FOLDS = 10
ROWS_PER_STRATUM = 50  # with fewer, a stratum's mean is too rough to pass through a link
PERFECT_FIT = 1e-16  # a smaller share of the outcome's sum of squares is rounding error


class Residuals:
    """Least squares chooses the terms. The outcome's own family then sets the scale of their sum, and the residual."""

    def __init__(self, data: Dataset, candidates: Candidates, curves: Sequence[Curve] = ()) -> None:
        self.data = data
        self.basis = Basis(data, candidates, curves)
        self.selector = Selector(self.basis)
        self.bounded = not isinstance(data.law, Fitted)  # there, clipping would cost the protection that r gives
        self.response = data.outcome_family.response(data.y, data.events, self.bounded)

    @cached_property
    def folds(self) -> list[Array]:
        """The sets of variables that are left out together."""
        count = self.data.n_variables
        n_folds = count if count <= SINGLY else FOLDS
        return [np.arange(start, count, n_folds) for start in range(n_folds)]

    def model(self, left_out: Array) -> Model:
        return self.selector.fit(self.response, left_out)

    def of(self, model: Model) -> Array:
        """The residual (n,) from this model."""
        data = self.data
        linear = self.basis.centred(self.response) - self.basis.combine(model.terms, model.slopes)
        if linear @ linear <= PERFECT_FIT * data.n_rows * np.var(self.response) or not np.ptp(self.response):
            return np.zeros(data.n_rows)  # what is left is rounding error
        family = data.outcome_family
        residual = None
        if model.terms and len(self.basis.sizes) * ROWS_PER_STRATUM <= data.n_rows:
            residual = family.residual(data.y, data.events, self.response - linear)
        if residual is None:
            residual = linear
        return clipped(residual, RESIDUAL_REACH) if self.bounded and family.has_long_tails else residual
