"""A trial's usual table: each effect overall, and at each level of each covariate. Its intervals allow for no search."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from simstudy.families.wording import LARGEST_LOG
from simstudy.groupings import Grouping
from simstudy.matrix import Array
from simstudy.methods.effect_tables import without_empty_counts
from simstudy.methods.estimates import Comparison, Estimate, Estimator
from simstudy.pvalues.multiple_testing import FLOOR

CONFIDENCE = 0.95
COLUMNS = (
    *("variable", "contrast", "covariate", "subgroup", "n", "events", "effect", "effect_low", "effect_high"),
    *("p_interaction", "q_interaction", "confidence", "counts"),
)


def subgroup_rows(
    estimator: Estimator, comparison: Comparison, groupings: Sequence[Grouping], variable: str, contrast: str
) -> list[dict[str, Any]]:
    """`n` and `events` count the two arms that are compared."""
    data, tester = estimator.data, estimator.for_tests()
    members = np.flatnonzero(estimator.members(comparison))
    events = data.outcome_family.event_counts(data.y, data.events)

    def row(covariate: str, subgroup: str, rows: Array, estimate: Estimate, p_value: float) -> dict[str, Any]:
        counts = len(rows), math.nan if events is None else events[rows].sum()
        values = (variable, contrast, covariate, subgroup, *counts, estimate.value, *estimate.interval(1 - CONFIDENCE))
        rest = p_value, math.nan, CONFIDENCE, estimate.counts_text(1 - CONFIDENCE)
        return dict(zip(COLUMNS, (*values, *rest), strict=True))

    table = [row("", "all", members, estimator(members, comparison), math.nan)]
    for factor in (grouping.factor for grouping in groupings if grouping.is_split_on):
        codes = factor.codes[members]
        levels = [members[codes == level] for level in range(len(factor.conditions))]
        estimates = [estimator(rows, comparison) for rows in levels]
        tested = estimates if tester is estimator else [tester(rows, comparison) for rows in levels]
        if any(math.isinf(estimate.value) for estimate in tested):
            p_value = float(np.maximum(tester.likelihood_ratio_p(levels, comparison), FLOOR))
        else:
            p_value = _interaction_p(tested)
        if (
            data.events is not None and len(levels) == 2 and not math.isnan(p_value)
        ):  # with one baseline hazard, as is usual
            p_value = max(tester.interaction_p(members, comparison, factor.codes[None] * 1.0), FLOOR)
        table += [row(factor.name, *level, p_value) for level in zip(factor.conditions, levels, estimates, strict=True)]
    return table


def subgroup_table(rows: list[dict[str, Any]], has_ratios: bool) -> pd.DataFrame:
    """`q_interaction` is Bonferroni's, over all the tests of the table."""
    table = without_empty_counts(pd.DataFrame(rows, columns=list(COLUMNS)))
    n_tests = len(table.dropna(subset="p_interaction").drop_duplicates(["variable", "contrast", "covariate"]))
    table["q_interaction"] = (table["p_interaction"] * n_tests).clip(upper=1)
    if not (table["events"].dropna() % 1).any():
        table["events"] = table["events"].astype("Int64")
    if has_ratios:
        for ending in ("", "_low", "_high"):
            logs = table[f"effect{ending}"]
            table[f"ratio{ending}"] = np.exp(logs.clip(upper=LARGEST_LOG)).mask(logs == math.inf, math.inf)
    return table


def _interaction_p(estimates: Sequence[Estimate]) -> float:
    """That the effects are equal, by Welch's test. A level with no standard error takes no part."""
    known = [estimate for estimate in estimates if estimate.variance > 0]
    count = len(known)
    if count < 3:
        return max((known[0] - known[1]).p_value, FLOOR) if count == 2 else math.nan
    values, variances, freedoms = np.array([(level.value, level.variance, level.freedom) for level in known]).T
    shares = 1 / variances / np.sum(1 / variances)
    between = np.sum((values - shares @ values) ** 2 / variances) / (count - 1)
    roughness = np.sum((1 - shares) ** 2 / freedoms) / (count**2 - 1)
    return max(float(fdtrc(count - 1, 1 / (3 * roughness), between / (1 + 2 * (count - 2) * roughness))), FLOOR)
