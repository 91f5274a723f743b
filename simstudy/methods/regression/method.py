"""`ols_bh`, `ols_by` and `interaction_bh`: a regression in each subgroup, and one adjustment of all the p-values."""

import warnings
from dataclasses import dataclass
from typing import ClassVar, Literal, NoReturn

import numpy as np
from numpy.random import Generator

from simstudy.data import Dataset, Partition, Result, Subgroup
from simstudy.errors import InputError, UnsuitableData
from simstudy.matrix import Array, take_rows
from simstudy.methods.catalogue import built_in
from simstudy.methods.protocol import Fit, Procedure
from simstudy.methods.regression.wald import TOO_FEW_ROWS, WaldTests, wald_tests
from simstudy.pvalues.multiple_testing import FLOOR, adjusted_p_values, z_scores


@built_in
def ols_bh() -> "Regression":
    """Test each variable in one multiple regression, with the Benjamini–Hochberg adjustment.

    The regression contains all the variables and covariates, and no knockoffs are needed. A variable gets a t test, or
    an F test if it has several columns. For a binary outcome, Wald tests in Firth's logistic regression are used. A
    variable that cannot be tested gets a p-value of 1.

    Returns
    -------
    callable
        A method to pass to `run` or `run_study`. It can also be called as a function `(data, alpha, rng)`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.regression(rng, n=2000)
    >>> result = methods.run("ols_bh", data, 0.1, rng)
    >>> bool(result.rejected[truth.variables].all()), result.effects.shape
    (True, (40, 3))
    """
    return Regression("bh", within_levels=False)


@built_in
def ols_by() -> "Regression":
    """Test each variable in one multiple regression, with the Benjamini–Yekutieli adjustment.

    The tests are those of `ols_bh`. The adjustment is valid under any dependence between them.

    Returns
    -------
    callable
        A method to pass to `run` or `run_study`. It can also be called as a function `(data, alpha, rng)`.
    """
    return Regression("by", within_levels=False)


@built_in
def interaction_bh() -> "Regression":
    """Test each variable within each level of each covariate, with the Benjamini–Hochberg adjustment.

    The regression of `ols_bh` is fitted to the rows of each level separately. This is equivalent to a model in which
    the covariate interacts with every other term, and each level has its own variance. The adjustment covers all the
    tests together. Levels of different covariates overlap, and each counts as a separate hypothesis. Data without
    factors are tested in the whole sample.

    Returns
    -------
    callable
        A method to pass to `run` or `run_study`. It can also be called as a function `(data, alpha, rng)`.
    """
    return Regression("bh", within_levels=True)


@dataclass(frozen=True)
class Regression(Procedure):
    """It draws no random number."""

    adjust: Literal["bh", "by"]
    within_levels: bool

    needs_knockoffs: ClassVar[bool] = False

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return self.fit(data, rng).result(alpha)

    def fit(self, data: Dataset, rng: Generator) -> "RegressionFit":
        self._check(data)
        subgroups = _levels(data) if self.within_levels and data.factors else [()]
        tests = [_test_within(data, subgroup) for subgroup in subgroups]
        partition = Partition(
            np.repeat(np.arange(data.n_variables), len(subgroups)), tuple(subgroups) * data.n_variables
        )
        p_values = np.stack([test.p_values for test in tests], axis=1).ravel()
        effects = np.stack([test.effects for test in tests], axis=1).reshape(-1, 3)
        return RegressionFit(partition, p_values, effects, self.adjust)

    def for_data(self, data: Dataset) -> NoReturn:
        self._refuse_analysis("scan")

    def check_genotypes(self) -> None:
        self._refuse_analysis("auto")

    def _refuse_analysis(self, alternative: str) -> NoReturn:
        raise InputError(
            f"{self.name} is a rival for simulation studies. It rests on a model of the outcome, which an analysis does "
            f"not check. Use {alternative}, or call simstudy.methods.run on a Dataset."
        )

    def _check(self, data: Dataset) -> None:
        if not isinstance(data, Dataset):
            raise UnsuitableData(f"{self.name} needs a simstudy.Dataset, not {type(data).__name__}")
        if data.outcome_family.loss is None:
            raise UnsuitableData(f"{self.name} takes a continuous or a binary outcome, not the {data.family} family")
        if data.weights is not None:
            raise UnsuitableData(f"{self.name} takes no weights")
        if data.clusters is not None and len(np.unique(data.clusters)) < data.n_rows:
            raise UnsuitableData(f"{self.name} needs independent rows, and these data have clusters")
        if not (np.isfinite(data.y).all() and np.isfinite(data.z).all()):
            raise InputError(f"{self.name} needs an outcome and covariates that are finite in every row")
        data.outcome_family.check(data.y, data.events)


@dataclass(frozen=True)
class RegressionFit(Fit):
    """Each hypothesis's p-value (L,), and its effect with a 95% interval (L, 3)."""

    partition: Partition
    p_values: Array
    effects: Array
    adjust: Literal["bh", "by"]

    def result(self, alpha: float, rng: Generator | None = None) -> Result:
        p_values = np.maximum(self.p_values, FLOOR)
        q_values = adjusted_p_values(p_values, self.adjust)
        return Result(
            self.partition,
            z_scores(p_values),
            q_values,
            q_values <= alpha,
            p_values=p_values,
            effects=self.effects,
            calibration="p_values",
        )


def _levels(data: Dataset) -> list[Subgroup]:
    """Each level of each factor that some row has."""
    return [((index, int(level)),) for index, factor in enumerate(data.factors) for level in np.unique(factor.codes)]


def _test_within(data: Dataset, subgroup: Subgroup) -> WaldTests:
    rows = data.rows(subgroup)
    if subgroup and len(rows) < data.min_rows:
        return WaldTests.untested(data.n_variables)
    if data.wide and len(rows) <= len(data.groups):  # so that a wide matrix is never formed
        warnings.warn(TOO_FEW_ROWS, stacklevel=2)
        return WaldTests.untested(data.n_variables)
    x = np.asarray(take_rows(data.x, rows))
    if not np.isfinite(x).all():
        raise InputError("a regression needs variables that are finite in every row")
    y = np.asarray(data.y[rows], dtype=np.float64)
    return wald_tests(x, data.groups, data.z[rows], y, data.lasso_family)
