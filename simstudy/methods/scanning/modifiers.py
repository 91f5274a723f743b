"""Where a discovered variable's effect differs: inside each single condition against outside it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.methods.estimates import Estimate, Estimator
from simstudy.pvalues.candidates import Conditions
from simstudy.pvalues.multiple_testing import FLOOR

COLUMNS = (
    *("variable", "covariate", "subgroup", "effect_inside", "effect_outside", "q_value", "contrast", "n"),
    *("inside_low", "inside_high", "outside_low", "outside_high"),
)


class _Comparison(NamedTuple):
    """The effect of a contrast inside a condition and outside it, and the p-value of their difference."""

    p_value: float
    condition: int
    contrast: int
    inside: Estimate
    outside: Estimate


class Modifiers:
    """The search for them. A q-value is a p-value times the number of variables, of covariates, and of the splits and
    contrasts that the pair has. So the chance of any false modifier is at most α, whichever variables are discovered."""

    def __init__(self, conditions: Conditions, n_variables: int, min_rows: int, alpha: float) -> None:
        self.conditions = conditions
        self.n_variables = n_variables
        self.alpha = alpha
        self.sizes = conditions.masks @ np.bincount(conditions.cells)
        self.splits = self._distinct_splits(min_rows)

    def of(
        self, name: str, estimator: Estimator, contrasts: Sequence[str], found: Sequence[int]
    ) -> list[dict[str, Any]]:
        """A row for each covariate by which the effect of a contrast that was `found` differs, with its clearest split."""
        rows = []
        for covariate, comparisons in self._comparisons(estimator, found).items():
            clearest = min(comparisons, key=lambda comparison: comparison.p_value)
            n_tests = self.n_variables * len(self.splits) * len(self.splits[covariate]) * len(contrasts)
            q_value = clearest.p_value * n_tests
            if q_value <= self.alpha:
                clearest = self._larger_effect_inside(clearest)
                inside_low, inside_high = clearest.inside.interval(self.alpha / n_tests)
                outside_low, outside_high = clearest.outside.interval(self.alpha / n_tests)
                row = {
                    "variable": name,
                    "covariate": self.conditions.names[covariate],
                    "subgroup": estimator.data.describe(self.conditions.subgroups[clearest.condition]),
                    "effect_inside": clearest.inside.value,
                    "effect_outside": clearest.outside.value,
                    "q_value": max(q_value, FLOOR),
                    "contrast": contrasts[clearest.contrast],
                    "n": int(self.sizes[clearest.condition]),
                    "inside_low": inside_low,
                    "inside_high": inside_high,
                    "outside_low": outside_low,
                    "outside_high": outside_high,
                }
                rows.append(row)
        return rows

    def _distinct_splits(self, min_rows: int) -> dict[int, list[int]]:
        """Each covariate's conditions that leave `min_rows` outside. A condition and its opposite are one split."""
        conditions = self.conditions
        splits: dict[int, dict[bytes, int]] = {}
        for condition in np.flatnonzero(self.sizes <= len(conditions.cells) - min_rows).tolist():
            mask = conditions.masks[condition]
            sides = (mask ^ mask[0]).tobytes()  # the same for a mask and its opposite
            covariate = int(conditions.covariates[condition])
            splits.setdefault(covariate, {}).setdefault(sides, condition)
        return {covariate: list(by_sides.values()) for covariate, by_sides in splits.items()}

    def _comparisons(self, estimator: Estimator, contrasts: Sequence[int]) -> dict[int, list[_Comparison]]:
        """For each covariate, one for each of its splits and each of these contrasts."""
        comparisons: dict[int, list[_Comparison]] = {covariate: [] for covariate in self.splits}
        for contrast in contrasts:  # outermost, because the estimator keeps its work on the latest contrast
            for covariate, splits in self.splits.items():
                for condition in splits:
                    mask = self.conditions.masks[condition][self.conditions.cells]
                    inside = estimator(np.flatnonzero(mask), contrast)
                    outside = estimator(np.flatnonzero(~mask), contrast)
                    p_value = (inside - outside).p_value
                    comparisons[covariate].append(_Comparison(p_value, condition, contrast, inside, outside))
        return comparisons

    def _larger_effect_inside(self, comparison: _Comparison) -> _Comparison:
        """The comparison told from the side with the larger effect, if that side is a condition too."""
        if abs(comparison.outside.value) > abs(comparison.inside.value):
            opposite = self._opposite(comparison.condition)
            if opposite is not None:
                return comparison._replace(condition=opposite, inside=comparison.outside, outside=comparison.inside)
        return comparison

    def _opposite(self, condition: int) -> int | None:
        """The condition on the same covariate that holds in exactly the other rows, if there is one."""
        masks = self.conditions.masks
        covariates = self.conditions.covariates
        for other in np.flatnonzero(covariates == covariates[condition]).tolist():
            if (masks[other] ^ masks[condition]).all():
                return int(other)
        return None


def modifier_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).sort_values("q_value", kind="stable", ignore_index=True)
