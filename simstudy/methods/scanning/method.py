"""`scan`, this project's addition: test every variable in every candidate subgroup, against the variable's own law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from simstudy._utils import limits
from simstudy._utils.spelling import option
from simstudy.data import Dataset, Partition, Result
from simstudy.errors import InputError, check_at_least, listing, unknown
from simstudy.groupings import Grouping
from simstudy.matrix import standardised
from simstudy.methods.catalogue import built_in
from simstudy.methods.estimates import with_effects
from simstudy.methods.protocol import Fit, Inference, Labels, Procedure
from simstudy.methods.scanning.flexible import FlexibleFit
from simstudy.methods.scanning.inference import scan_inference, variable_estimator
from simstudy.methods.scanning.searches import Searches
from simstudy.notes import Note, warning
from simstudy.pvalues.multiple_testing import harmonic, step_up

Adjust: TypeAlias = Literal["by", "bh"]

MAX_SPLITS = 2
MIN_ROWS = 20


@built_in
def scan(*, max_splits: int = MAX_SPLITS, min_rows: int = MIN_ROWS, adjust: Adjust = "by") -> "Scan":
    """Test each variable in every candidate subgroup, with p-values that allow for the search.

    Unlike a knockoff filter, it can make a single discovery, so it suits a trial with few treatments. It also accepts
    counts, survival times and survey weights. This method is not in the paper.

    Parameters
    ----------
    max_splits : {0, 1, 2}, default 2
        The largest number of conditions that define one subgroup.
    min_rows : int, default 20
        The size of the smallest subgroup to test.
    adjust : {"by", "bh"}, default "by"
        The multiplicity adjustment. "by" is Benjamini–Yekutieli. "bh" is Benjamini–Hochberg, which has more power but
        is not proved to control the FDR here.

    Returns
    -------
    callable
        A method to pass to `run`, `analyze` or `run_study`. It can also be called as a function `(data, alpha, rng)`.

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


class ScanFit(Searches, Fit):
    """The searches, and the discoveries and effects that follow from them at any α."""

    def __init__(self, method: Scan, data: Dataset) -> None:
        _check(data)
        data, source_min_rows = data.for_scan()
        self.method = method
        min_rows = method.min_rows
        if source_min_rows and min_rows == MIN_ROWS:  # the data's source overrides only the default
            min_rows = source_min_rows
        super().__init__(data, method.max_splits, min_rows)

    def result(self, alpha: float, rng: Generator | None = None) -> Result:
        """Benjamini–Yekutieli, or Benjamini–Hochberg, on each variable's least p/w."""
        variables = np.array([finding.variable for finding in self.findings], dtype=np.intp)
        candidates = [finding.candidate for finding in self.findings]
        log_p = np.array([finding.log_p for finding in self.findings])
        partition = Partition(variables, tuple(self.candidates.subgroup(candidate) for candidate in candidates))
        _, best_findings = np.unique(variables, return_index=True)
        count = self.data.n_variables
        cost = count * harmonic(count) if self.method.adjust == "by" else count
        weights = self.candidates.weights[candidates]
        return replace(step_up(partition, log_p, weights, best_findings, cost, alpha), search_weights=weights)

    def inference(self, result: Result, alpha: float, labels: Labels) -> Inference:
        groupings = labels.groupings() if self.method.max_splits else []
        inference = scan_inference(self, result, alpha, labels, groupings)
        if self.flexible is None:
            return inference
        return _without_curves_as_modifiers(inference, self.flexible, labels.variables, groupings)

    def with_effects(self, result: Result) -> Result:
        return with_effects(result, self.data, partial(variable_estimator, self))


def _without_curves_as_modifiers(
    inference: Inference, flexible: FlexibleFit, names: Sequence[str], groupings: Sequence[Grouping]
) -> Inference:
    """A curve has another slope in a subgroup that has other values of the variable. That is no modifier, but gets a note."""
    table = inference.modifiers
    assert table is not None
    by_name = {grouping.factor.name: grouping for grouping in groupings}
    is_curve = np.zeros(len(table), dtype=bool)
    for row, (name, covariate) in enumerate(zip(table["variable"], table["covariate"], strict=True)):
        grouping = by_name[covariate]
        columns = grouping.factor.codes[:, None] == np.unique(grouping.factor.codes)
        if grouping.steps is not None:
            columns = np.column_stack([columns, standardised(grouping.steps[:, None])])
        is_curve[row] = flexible.curve_explains(names.index(name), columns * 1.0)
    if not is_curve.any():
        return inference
    pairs = listing(table["variable"][is_curve] + " by " + table["covariate"][is_curve])
    note = Note(
        "These slopes differ between subgroups, but a single curve for everyone explains the difference, so they are "
        f"not reported as modifiers: {pairs}."
    )
    return replace(inference, modifiers=table[~is_curve].reset_index(drop=True), notes=[*inference.notes, note])


def _check(data: Dataset) -> None:
    limits.SCANNED.check(len(data.groups), "scan")
    if not (np.isfinite(data.y).all() and np.isfinite(data.z).all()):
        raise InputError("scan needs an outcome and covariates that are finite in every row")
    data.outcome_family.check(data.y, data.events)
    if data.weights is not None and not (np.isfinite(data.weights).all() and data.weights.min() > 0):
        raise InputError("the weights must be positive numbers")
