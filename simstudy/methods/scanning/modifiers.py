"""Where a discovered variable's effect differs: inside each single condition against outside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.methods.estimates import Estimator
from simstudy.pvalues.candidates import Conditions
from simstudy.pvalues.multiple_testing import FLOOR

COLUMNS = (
    *("variable", "covariate", "subgroup", "effect_inside", "effect_outside", "q_value", "contrast", "n"),
    *("inside_low", "inside_high", "outside_low", "outside_high"),
)


class Modifiers:
    """The search for them. A q-value is a p-value times the number of variables, of covariates, and of the splits and
    contrasts that the pair has. So the chance of any false modifier is at most α, whichever variables are discovered."""

    def __init__(self, conditions: Conditions, variables: int, min_rows: int, alpha: float) -> None:
        self.conditions, self.variables, self.alpha = conditions, variables, alpha
        sizes = conditions.masks @ np.bincount(conditions.cells)
        splits: dict[int, dict[bytes, int]] = {}
        for index in np.flatnonzero(sizes <= len(conditions.cells) - min_rows).tolist():
            mask = conditions.masks[index]  # a condition and its opposite are one split
            splits.setdefault(int(conditions.covariates[index]), {}).setdefault((mask ^ mask[0]).tobytes(), index)
        self.splits = {covariate: list(own.values()) for covariate, own in splits.items()}

    def of(
        self, name: str, estimator: Estimator, contrasts: Sequence[str], found: Sequence[int]
    ) -> list[dict[str, Any]]:
        """A row for each covariate by which the effect of a contrast that was `found` differs, with its clearest split."""
        tests: dict[int, list[Any]] = {covariate: [] for covariate in self.splits}
        for k in found:
            for covariate, splits in self.splits.items():
                for condition in splits:
                    mask = self.conditions.masks[condition][self.conditions.cells]
                    inside, outside = (estimator(np.flatnonzero(own), k) for own in (mask, ~mask))
                    tests[covariate].append(((inside - outside).p_value, condition, k, inside, outside))
        rows = []
        for covariate, own in tests.items():
            p, condition, k, inside, outside = min(own, key=lambda test: test[0])
            count = self.variables * len(tests) * len(self.splits[covariate]) * len(contrasts)
            if p * count <= self.alpha:
                if abs(outside.value) > abs(inside.value) and (opposite := self._opposite(condition)):
                    condition, inside, outside = opposite, outside, inside
                words = estimator.data.describe(self.conditions.subgroups[condition])
                size = int(self.conditions.masks[condition] @ np.bincount(self.conditions.cells))
                values = (name, self.conditions.names[covariate], words, inside.value, outside.value)
                bounds = (*inside.interval(self.alpha / count), *outside.interval(self.alpha / count))
                rows.append(
                    dict(zip(COLUMNS, (*values, max(p * count, FLOOR), contrasts[k], size, *bounds), strict=True))
                )
        return rows

    def _opposite(self, condition: int) -> int | None:
        masks, covariates = self.conditions.masks, self.conditions.covariates
        own = np.flatnonzero(covariates == covariates[condition]).tolist()
        return next((other for other in own if (masks[other] ^ masks[condition]).all()), None)


def modifier_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).sort_values("q_value", kind="stable", ignore_index=True)
