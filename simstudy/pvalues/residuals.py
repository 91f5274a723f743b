"""Each variable's residual: a function of Y, Z and the other variables, and never of the variable itself."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from simstudy.data import Dataset
from simstudy.laws import Fitted
from simstudy.matrix import Array
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.cox import fit_cox
from simstudy.pvalues.selection import Model, Selector
from simstudy.pvalues.terms import Basis

SINGLY = 24  # variables, up to which each is left out on its own
FOLDS = 10
OUTCOME_REACH, RESIDUAL_REACH = 3.0, 2.0  # about 5 and 3.3 standard deviations of a normal variable
ROWS_PER_STRATUM = 50  # with fewer, a stratum's mean is too rough to pass through a link


class Residuals:
    """Least squares chooses the terms. The outcome's own family then sets the scale of their sum, and the residual."""

    def __init__(self, data: Dataset, candidates: Candidates) -> None:
        self.data, self.basis = data, Basis(data, candidates)
        self.selector = Selector(self.basis)
        self.bounded = not isinstance(data.law, Fitted)  # there, clipping would cost the protection that r gives
        self.response = self._response()

    @cached_property
    def folds(self) -> list[Array]:
        """The sets of variables that are left out together."""
        count = self.data.n_variables
        step = count if count <= SINGLY else FOLDS
        return [np.arange(start, count, step) for start in range(step)]

    def model(self, left_out: Array) -> Model:
        return self.selector.fit(self.response, left_out)

    def of(self, model: Model) -> Array:
        """The residual (n,) from this model."""
        data = self.data
        linear = self.basis.centred(self.response) - self.basis.combine(model.terms, model.slopes)
        if linear @ linear <= 1e-16 * data.n_rows * np.var(self.response) or not np.ptp(self.response):
            return np.zeros(data.n_rows)  # what is left is rounding error
        index = self.response - linear
        if data.family == "gaussian" or len(self.basis.sizes) * ROWS_PER_STRATUM > data.n_rows or not model.terms:
            residual = linear
        elif data.events is not None:
            residual = fit_cox(data.y, data.events, index[None]).martingale
        else:
            residual = data.y - _fitted_means(data.y, index, data.family == "logistic")
        return (
            clipped(residual, RESIDUAL_REACH) if self.bounded and data.family in ("gaussian", "poisson") else residual
        )

    def _response(self) -> Array:
        data = self.data
        if data.events is not None:
            return fit_cox(data.y, data.events, np.empty((0, data.n_rows))).martingale
        if data.family == "poisson":
            return np.asarray(np.log1p(data.y))
        return clipped(data.y, OUTCOME_REACH) if self.bounded and data.family == "gaussian" else data.y * 1.0


def clipped(values: Array, reach: float) -> Array:
    """Kept within `reach` times the distance from the median that a tenth of the values other than it exceed."""
    middle = np.median(values)
    distances = np.abs(values - middle)
    distances = distances[distances > 1e-9 * distances.max()]
    limit = reach * np.quantile(distances, 0.9) if len(distances) else 0.0
    return np.asarray(np.clip(values, middle - limit, middle + limit))


def _fitted_means(y: Array, index: Array, binary: bool) -> Array:
    """The logistic or Poisson fit of y on one column, with a little ridge in case the column separates it."""
    design = np.array([np.ones(len(y)), (index - index.mean()) / index.std()])
    slopes, ridge = np.array([np.log(y.mean() / (1 - binary * y.mean())), 0.0]), np.diag([1e-9, 0.1])
    for _ in range(50):
        means = expit(slopes @ design) if binary else np.exp(np.minimum(slopes @ design, 50))
        information = (design * (means * (1 - binary * means))) @ design.T + ridge
        step = np.linalg.solve(information, design @ (y - means) - ridge @ slopes)
        if np.abs(step).max() < 1e-10:
            break
        slopes += step / max(np.abs(step).max(), 1)
    return np.asarray(means)
