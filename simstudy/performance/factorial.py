"""Comparisons over the cells of a study: which method leads in each, and how much each setting matters."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.performance.claims import LEAST_REPLICATES, intervals
from simstudy.report.incomplete import INCOMPLETE, with_counts
from simstudy.report.summary import StudyTables, variant_names
from simstudy.report.tidy_tables import (
    ESTIMAND,
    applies,
    at_each_value,
    is_estimation,
    option_keys,
    shown_values,
    swept_axes,
)

RISK = 0.05  # that any of the findings of one kind is due to Monte Carlo error
# Columns that are added to the study's tables. No setting's name starts with @.
NAME = "@name"
RIVAL = "@rival"
CELL = "@cell"
VERDICT = "@verdict"


class Effect(NamedTuple):
    """How a method's mean changes between two values of a setting, on average over the other settings."""

    name: str
    start: str
    end: str
    change: float
    mcse: float
    is_clear: bool
    is_incomplete: bool


class Factorial:
    """A study's `means` and `differences`, with the `NAME` of each method's variant, and each `CELL` in words.

    The `axes` are the swept settings, whose values are text here. That is empty where a scenario does not take the setting.
    """

    def __init__(self, study: StudyTables) -> None:
        self._summary = study.summary
        self._options = option_keys(study.summary)
        self.axes = swept_axes(study.summary, study.summary)
        # Cells that differ only in these share their random numbers.
        self._paired = [key for key in self.axes if key in ("alpha", "offset") or f"versus.{key}" in study.differences]
        means = with_counts(study.summary, study.declared).assign(**{VERDICT: study.fdr_control["verdict"]})
        self.means = self._described(means)
        self.differences = self._described(self._within_cells(study.differences))

    def names_of(self, table: pd.DataFrame) -> pd.Series:
        return variant_names(table, self._options, {}, self._summary)

    def where(self, chosen: pd.DataFrame, among: pd.DataFrame) -> str:
        """What sets the cells of some rows apart from those of others, as in "those with n = 300"; or nothing, for one cell."""
        conditions = []
        fits = pd.Series(True, among.index)
        for key in self.axes:
            values = among.loc[among[key].isin(chosen[key]), key].unique()  # in the order of the grid
            if "" not in values and not among.loc[fits, key].isin(values).all():
                conditions.append(f"{key} = {' or '.join(values)}")
                fits &= among[key].isin(values)
        if not conditions or chosen[CELL].nunique() == 1:
            return ""
        is_exact = set(among.loc[fits, CELL]) == set(chosen[CELL])
        return f"{'those' if is_exact else 'all'} with {' and '.join(conditions)}"

    def leads(self, rows: pd.DataFrame, sign: int) -> pd.DataFrame:
        """For each cell in which one method is clearly ahead of every other, its paired difference from the nearest.

        `rows` are the means of one metric for the methods that compete, and `sign` is -1 if less is better.
        """
        measure = ["metric", ESTIMAND] if is_estimation(rows) else ["metric"]
        gaps = self.differences.merge(rows[measure].drop_duplicates())
        mirrored = gaps.assign(**{NAME: gaps[RIVAL], RIVAL: gaps[NAME], "mean": -gaps["mean"]})
        gaps = pd.concat([gaps, mirrored]).merge(rows[[CELL, NAME]])
        gaps = gaps.merge(rows[[CELL, NAME]].rename(columns={NAME: RIVAL}))
        gaps["mean"] *= sign
        # A false leader must seem to beat the best method, so the risk is shared among the methods and not their pairs.
        low, _ = intervals(gaps["mean"], gaps["mcse"], gaps["replicates"], RISK / max(len(rows), 1), False)
        is_won = (gaps["replicates"] >= LEAST_REPLICATES) & (low > 0)
        wins = is_won.groupby([gaps[CELL], gaps[NAME]]).transform("sum")
        leading = gaps[wins == gaps[CELL].map(rows[CELL].value_counts()) - 1]
        return leading.sort_values("mean").drop_duplicates(CELL)

    def effects(self, rows: pd.DataFrame) -> dict[str, Effect]:
        """For each setting, its largest clear effect on any method's mean of one metric; or else its largest.

        A setting is left out unless it changes while the others stay the same.
        """
        risk = RISK / max(len(self.axes) * rows[NAME].nunique(), 1)
        largest = {}
        for key in self.axes:
            taking = rows[rows[key] != ""]
            others = taking.groupby([NAME, *(axis for axis in self.axes if axis != key)], sort=False).ngroup()
            levels = taking[key].groupby(taking[NAME]).transform("nunique")
            crossed = taking[(levels > 1) & (others.groupby(others).transform("size") == levels)]
            unpaired = [axis for axis in self.axes if axis not in (key, *self._paired)]
            effects = [_effect(name, part, key, unpaired, risk) for name, part in crossed.groupby(NAME, sort=False)]
            if effects:
                largest[key] = max(effects, key=lambda effect: (effect.is_clear, abs(effect.change)))
        return largest

    def _within_cells(self, differences: pd.DataFrame) -> pd.DataFrame:
        """The differences between two methods, and not between paired cells, with the second's name as the `RIVAL`."""
        for key in self.axes:
            if f"versus.{key}" in differences:
                first, second = differences[key], differences[f"versus.{key}"]
                differences = differences[first.eq(second) | (first.isna() & second.isna())]
        is_same_method = differences["method"] == differences["versus"]
        options = {
            key: differences[f"versus.{key}"].where(is_same_method | (key == "offset"), differences[key])
            for key in self._options
        }
        seconds = differences.assign(method=differences["versus"], **options)
        return differences.assign(**{RIVAL: self.names_of(seconds)})

    def _described(self, table: pd.DataFrame) -> pd.DataFrame:
        if "offset" in self.axes:
            table = at_each_value(table, "offset")
        texts = {key: shown_values(table, key, self._summary).where(applies(table, key), "") for key in self.axes}
        phrases = [(f"{key} = " + text).where(table[key].notna(), "") for key, text in texts.items()]
        cells = [", ".join(filter(None, row)) for row in zip(*phrases, strict=True)] if phrases else ""
        return table.assign(**texts, **{NAME: self.names_of(table), CELL: cells}).reset_index(drop=True)


def _effect(name: str, rows: pd.DataFrame, key: str, unpaired: list[str], risk: float) -> Effect:
    """Between the two values at which the method's average is lowest and highest. Any pair of values might have been those.

    Cells that agree in the `unpaired` settings share their random numbers. So their errors are added, which holds for
    any correlation between them. The two values are taken to be independent.
    """
    positions, levels = pd.factorize(rows[key])
    sizes = np.bincount(positions)
    means = np.bincount(positions, rows["mean"]) / sizes
    summed_errors = rows.groupby([key, *unpaired], sort=False)["mcse"].transform("sum")
    variances = np.bincount(positions, rows["mcse"] * summed_errors) / sizes**2
    start, end = sorted(np.argsort(means)[[0, -1]])
    change, error = means[end] - means[start], math.sqrt(variances[start] + variances[end])
    replicates = rows["replicates"].min()
    low, high = intervals(
        np.array(change), np.array(error), replicates, risk / (len(levels) * (len(levels) - 1)), False
    )
    is_clear = bool(replicates >= LEAST_REPLICATES and (low > 0 or high < 0))
    return Effect(name, levels[start], levels[end], change, error, is_clear, rows[INCOMPLETE].any())
