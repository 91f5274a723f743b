"""Outcomes that are missing more often at some values of a variable."""

import math

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import listing
from simstudy.matrix import Array, about_means
from simstudy.notes import Note, warning
from simstudy.preprocessing import columns
from simstudy.preprocessing.sample import Sample, combinations
from simstudy.pvalues.nulls import normal_log_p
from simstudy.pvalues.tails import permutation_log_p

ALARM = 0.005  # the chance of a warning where outcomes are missing at random
SCREEN = 2.0  # the z-score from which the exact test is worth its time


def warn_of_attrition(sample: Sample) -> list[Note]:
    if sample.unobserved is None or sample.unobserved.empty:
        return []
    frame = pd.concat([sample.frame, sample.unobserved])
    is_lost = (np.arange(len(frame)) >= len(sample.frame)).astype(np.int64)
    strata, clusters = (
        combinations(frame, names) if names else None for names in map(sample.roles.get, ("strata", "cluster"))
    )
    strata = np.zeros_like(is_lost) if strata is None else strata
    tested = {name: _columns(frame[name]) for name in sample.variables}
    least = math.log(ALARM / sum(map(len, tested.values())))
    uneven = [
        name
        for name, variable_columns in tested.items()
        if min(_log_p(x, is_lost, strata, clusters) for x in variable_columns) < least
    ]
    if not uneven:
        return []
    return [
        warning(
            f"whether {sample.outcome} is missing is associated with "
            f"{listing(uneven)}{_shares(frame[uneven[0]], is_lost)}. The remaining rows may not be comparable, so a "
            "discovery may reflect whose outcome was recorded, and the FDR may not hold."
        )
    ]


def _columns(column: pd.Series) -> list[Array]:
    if columns.is_numeric(column):
        return [column.rank().to_numpy()]
    levels = list(column.unique())
    return [(column == level).to_numpy(dtype=float) for level in (levels[:1] if len(levels) == 2 else levels)]


def _log_p(x: Array, is_lost: Array, strata: Array, clusters: Array | None) -> float:
    deviations, losses = about_means(x, strata), about_means(is_lost * 1.0, strata)
    terms = deviations * losses
    if terms.sum() ** 2 <= SCREEN**2 * min(terms @ terms, deviations.var() * (losses @ losses)):
        return 0.0
    log_p = permutation_log_p(x, is_lost, strata)
    if clusters is None:
        return log_p
    totals = np.bincount(clusters, terms)
    return max(log_p, normal_log_p(float(totals.sum()), float(totals @ totals)))


def _shares(column: pd.Series, is_lost: Array) -> str:
    if column.nunique() > columns.FEW_LEVELS:
        return ""
    shares = pd.Series(is_lost).groupby(column.to_numpy()).mean()
    places = [
        f"{shares[level]:.0%} where {column.name}={format_value(level)}" for level in (shares.idxmax(), shares.idxmin())
    ]
    return f" (it is in {places[0]}, and in {places[1]})"
