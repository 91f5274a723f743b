"""`scan`, this project's addition: test every variable in every candidate subgroup, against the variable's own law."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy._utils.threads import each
from simstudy.data import Dataset, Partition, Result
from simstudy.errors import InputError, check_at_least, unknown
from simstudy.laws import Discrete, Fitted, Normal, Randomised
from simstudy.matrix import Array
from simstudy.methods.catalogue import built_in
from simstudy.methods.estimates import with_effects
from simstudy.methods.protocol import Fit, Inference, Labels, Procedure
from simstudy.methods.scanning.inference import scan_inference, variable_estimator
from simstudy.methods.scanning.outcome_model import Model
from simstudy.methods.scanning.residuals import Residuals
from simstudy.methods.scanning.search import Finding, Search
from simstudy.notes import Note, warning
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.fitted_null import FittedNull, Regressions
from simstudy.pvalues.multiple_testing import harmonic, step_up
from simstudy.pvalues.nulls import CoinNull, DiscreteNull, NormalNull, Null
from simstudy.pvalues.permutation_null import PermutationNull
from simstudy.pvalues.rate_null import RateNull

Adjust: TypeAlias = Literal["by", "bh"]

MAX_SPLITS = 2
MIN_ROWS = 20
SURE = 0.001  # the α at which a subgroup must be a discovery on its own, to be reported in place of a wider one


@built_in
def scan(*, max_splits: int = MAX_SPLITS, min_rows: int = MIN_ROWS, adjust: Adjust = "by") -> "Scan":
    """This project's addition: test each variable in every subgroup of up to `max_splits` conditions and at least
    `min_rows` rows. It can make a single discovery.

    Parameters
    ----------
    max_splits : {0, 1, 2}, default 2
        The most conditions that define one subgroup.
    min_rows : int, default 20
        The smallest subgroup to test.
    adjust : {"by", "bh"}, default "by"
        Benjamini–Yekutieli; or Benjamini–Hochberg, which has more power and no proof.

    Returns
    -------
    callable
        The method, for `run`, `analyze` or a study. It is also a function `(data, alpha, rng)`.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy import methods, scenarios
    >>> rng = np.random.default_rng(0)
    >>> data, truth = scenarios.synthetic(rng, n=200)
    >>> result = methods.run(methods.scan(max_splits=0), data, 0.1, rng)
    >>> len(result.p_values) == data.n_variables
    True
    """
    return Scan(max_splits, min_rows, adjust)


@dataclass(frozen=True)
class Scan(Procedure):
    """The options of `scan`. It draws no random number."""

    max_splits: int = MAX_SPLITS
    min_rows: int = MIN_ROWS
    adjust: Adjust = "by"

    needs_knockoffs: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.max_splits not in range(MAX_SPLITS + 1):
            raise InputError(f"scan takes a max_splits of 0, 1 or 2, not {self.max_splits}")
        check_at_least(1, min_rows=self.min_rows)
        if self.adjust not in ("by", "bh"):
            raise unknown("value of adjust", self.adjust, ["by", "bh"])

    def __call__(self, data: Dataset, alpha: float, rng: Generator) -> Result:
        return self.fit(data, rng).result(alpha)

    def fit(self, data: Dataset, rng: Generator) -> "ScanFit":
        return ScanFit(self, data)

    def caveats(self) -> list[Note]:
        if self.adjust == "by":
            return []
        return [warning(f"with {option('adjust', 'bh')} the FDR has held in simulations, but it is not proved.")]

    def check_genotypes(self) -> None:
        raise InputError("scan is for tables with tens of variables. For a trait with few loci use auto or coin_alkf.")


class ScanFit(Fit):
    """All of a scan that does not depend on α: each variable's model, and its `findings`, the best one first."""

    def __init__(self, method: Scan, data: Dataset) -> None:
        _check(data)
        data, source_min_rows = data.for_scan()
        self.method = method
        self.data = data
        self.min_rows = method.min_rows
        if source_min_rows and method.min_rows == MIN_ROWS:  # the data's source overrides only the default
            self.min_rows = source_min_rows
        self.candidates = Candidates.of(data, method.max_splits, self.min_rows)
        self.residuals = Residuals(data, self.candidates)
        self.regressions = Regressions(data) if isinstance(data.law, Fitted) else None

    def null(self, variable: int) -> Null:
        """The law of the variable against which it is tested. Without one, its knockoff gives a coin for each row."""
        data = self.data
        law = data.law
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
        null = self.null(variable) if self.data.exposure is None else RateNull(self.null(variable))
        residual = _weighted(self.data, self.residuals.of(model))
        return Search(null, null.adjusted(residual), self.candidates, self._local_residual(variable))

    def result(self, alpha: float, rng: Generator | None = None) -> Result:
        """Benjamini–Yekutieli, or Benjamini–Hochberg, on each variable's least p/w."""
        variables = np.array([finding.variable for finding in self.findings], dtype=np.intp)
        candidates = [finding.candidate for finding in self.findings]
        log_p = np.array([finding.log_p for finding in self.findings])
        partition = Partition(variables, tuple(self.candidates.subgroup(candidate) for candidate in candidates))
        _, best_findings = np.unique(variables, return_index=True)
        count = self.data.n_variables
        cost = count * harmonic(count) if self.method.adjust == "by" else count
        return step_up(partition, log_p, self.candidates.weights[candidates], best_findings, cost, alpha)

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        return scan_inference(self, result, alpha, labels)

    def with_effects(self, result: Result) -> Result:
        return with_effects(result, self.data, partial(variable_estimator, self))

    def _local_residual(self, variable: int) -> Callable[[Array], Array]:
        """Outside a subgroup the variable may act, and a fit that saw those rows would carry its clusters' values in."""

        def residual(rows: Array) -> Array:
            inside = replace(self.data, factors=(), cuts=()).take(rows)
            everyone = Candidates.of(inside, 0, 1)
            residuals = Residuals(inside, everyone)
            model = residuals.model(left_out=np.array([variable]))
            return _weighted(inside, residuals.of(model))

        return residual


def _weighted(data: Dataset, residual: Array) -> Array:
    """The residual about its weighted mean, times the weights; or as it is, if there are none."""
    if data.weights is None:
        return residual
    return np.asarray(data.weights / data.weights.mean() * (residual - np.average(residual, weights=data.weights)))


def _check(data: Dataset) -> None:
    limits.SCANNED.check(len(data.groups), "scan")
    if not (np.isfinite(data.y).all() and np.isfinite(data.z).all()):
        raise InputError("scan needs an outcome and covariates that are finite in every row")
    data.outcome_family.check(data.y, data.events)
    if data.weights is not None and not (np.isfinite(data.weights).all() and data.weights.min() > 0):
        raise InputError("the weights must be positive numbers")
