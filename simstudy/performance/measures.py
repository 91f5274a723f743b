"""The performance measures of Morris, White and Crowther (2019), and the rates of events, with their Monte Carlo errors.

Each measure is written as the mean of one *contribution* from each replicate. Summaries, paired differences and `solve` can
then treat it as they treat any other mean.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from simstudy.matrix import Array

LARGE_FDP = 2  # times α
PROPORTIONS = ("coverage", "rejection_rate", "fwer", "fdx", "failure_rate")


def estimator_contributions(estimates: pd.DataFrame, alphas: Array, groups: Array) -> dict[str, pd.Series]:
    """For each row of `true`, `estimate`, `se`, `low`, `high` and `p_value`, its contribution to its group's measures.

    The empirical standard error is that of the estimate less the true value, since that may differ between replicates.
    """
    true, low, high, p_values = (estimates[name] for name in ("true", "low", "high", "p_value"))
    errors = estimates["estimate"] - true
    counts = errors.groupby(groups).transform("count")
    deviations = errors - errors.groupby(groups).transform("mean")
    return {
        "bias": errors,
        "empirical_se": root_contributions(deviations**2 * counts / (counts - 1), groups),
        "model_se": root_contributions(estimates["se"] ** 2, groups),
        "rmse": root_contributions(errors**2, groups),
        "coverage": _indicator((low <= true) & (true <= high), low.notna() & high.notna() & true.notna()),
        "interval_width": high - low,
        "rejection_rate": _indicator(p_values <= alphas, p_values.notna()),
    }


def error_rate_contributions(fdp: pd.Series, alphas: Array) -> dict[str, pd.Series]:
    """Whether each fit has any false discovery, and whether its FDP is large."""
    return {"fwer": _indicator(fdp > 0, fdp.notna()), "fdx": _indicator(fdp > LARGE_FDP * alphas, fdp.notna())}


def root_contributions(squares: pd.Series, groups: Array) -> pd.Series:
    """With R for the root of a group's mean of the squares s, (R² + s) / 2R has the mean R.

    Its standard error is that which the delta method gives R.
    """
    root = squares.groupby(groups).transform("mean") ** 0.5
    return ((root**2 + squares) / (2 * root)).mask(root == 0, squares)


def with_published_errors(summary: pd.DataFrame, proportions: Collection[str], spread: str | None) -> pd.DataFrame:
    """The summary with √(p (1 − p) / n) for the error of the `proportions`, and S / √(2 (n − 1)) for that of the `spread` S."""
    means = summary["mean"]
    counts = summary["replicates"].where(summary["replicates"] > 1)
    errors = summary["mcse"].mask(summary["metric"].isin(proportions), (means * (1 - means) / counts) ** 0.5)
    return summary.assign(mcse=errors.mask(summary["metric"] == spread, means / np.sqrt(2 * (counts - 1))))


def _indicator(happened: pd.Series, is_defined: pd.Series) -> pd.Series:
    return happened.astype(float).where(is_defined)
