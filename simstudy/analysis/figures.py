"""The figures of an analysis, by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from simstudy.analysis.summary import Findings
from simstudy.data import Result
from simstudy.families.wording import Wording
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array
from simstudy.report import genome
from simstudy.report.discoveries import discovery_figure
from simstudy.report.forest import forest_figure
from simstudy.report.locus import locus_figure
from simstudy.report.subgroups import subgroup_figure

Drawings: TypeAlias = dict[str, Callable[[], Figure]]
"""For each figure's name, a function that draws it."""

MOST_SUBGROUP_FIGURES = 4
_VENN_CIRCLES = 3


def figures_of(findings: Findings) -> Drawings:
    """A function that draws each figure, the main one first. Call it inside `journal_style`."""
    if findings._regions is None:
        return _table_figures(findings)
    if findings._layers:
        return _figures_by_resolution(findings, findings._regions)
    return _genome_figures(
        findings.hypotheses,
        findings.result.rejected,
        findings._regions,
        findings.diagnostics,
        findings.comparison,
        findings.alpha,
    )


def _table_figures(findings: Findings) -> Drawings:
    hypotheses = findings.hypotheses
    rejected = findings.result.rejected
    wording = findings.outcome.wording(findings._own_scale)
    figures: Drawings = {}
    if findings._own_scale:
        figures["forest"] = partial(_forest, findings, wording)
    if findings.subgroups is not None:
        figures |= _subgroup_figures(findings, findings.subgroups, wording)
    needed = _needed_statistics(findings.result)
    figures["discoveries"] = partial(discovery_figure, hypotheses, rejected, findings.alpha, wording, needed)
    return figures


def _forest(findings: Findings, wording: Wording) -> Figure:
    """A hypothesis that has arms is drawn as those."""
    rows = findings.hypotheses.assign(rejected=findings.result.rejected)
    if findings.arms is not None:
        keys = ["variable", "subgroup"]
        arms = findings.arms.dropna(subset="effect").merge(rows[[*keys, "W", "rejected"]], on=keys)
        rows = pd.concat([arms, rows[~rows.set_index(keys).index.isin(arms.set_index(keys).index)]])
    return forest_figure(rows, rows["rejected"].to_numpy(dtype=bool), findings.modifiers, findings.alpha, wording)


def _subgroup_figures(findings: Findings, subgroups: pd.DataFrame, wording: Wording) -> Drawings:
    """Those of the variables with the most evidence, if there is anything to split on."""
    if (subgroups["subgroup"] == "all").all():
        return {}
    evidence = findings.hypotheses.groupby("variable")["W"].max()
    contrasts = [rows for _, rows in subgroups.groupby(["variable", "contrast"], sort=False)]
    contrasts.sort(key=lambda rows: -evidence[rows["variable"].iloc[0]])
    return {
        "subgroups" if number == 1 else f"subgroups_{number}": partial(subgroup_figure, rows, wording)
        for number, rows in enumerate(contrasts[:MOST_SUBGROUP_FIGURES], start=1)
    }


def _needed_statistics(result: Result) -> Array | None:
    """With p-values, each hypothesis has a level of its own. W is the z-score of its p-value, on one side or on two."""
    if result.levels is None or result.p_values is None:
        return None
    is_two_sided = np.allclose(2 * ndtr(-result.statistics), result.p_values, atol=1e-12)
    return np.where(result.levels > 0, -ndtri(result.levels / (1 + is_two_sided)), np.nan)


def _figures_by_resolution(findings: Findings, regions: pd.DataFrame) -> Drawings:
    """The loci across the resolutions, and each resolution's figures but for its histogram."""
    figures: Drawings = {}
    if findings.result.rejected.any():
        labels = [resolution_label(resolution) for resolution in findings._layers]
        figures["loci"] = partial(locus_figure, findings.discoveries, regions, labels)
    for resolution, result in findings._layers.items():
        comparison = {
            name: _rows_at(table, resolution).drop(columns="resolution") for name, table in findings.comparison.items()
        }
        drawings = _genome_figures(
            _rows_at(findings.hypotheses, resolution),
            result.rejected,
            _rows_at(regions, resolution),
            _rows_at(findings.diagnostics, resolution),
            comparison,
            findings.alpha,
        )
        del drawings["histogram"]
        suffix = resolution_label(resolution).replace(" ", "")
        for name, draw in drawings.items():
            figures[f"{name}_{suffix}"] = draw
    return figures


def _rows_at(table: pd.DataFrame, resolution: float | str) -> pd.DataFrame:
    return table[table["resolution"] == resolution]


def _genome_figures(
    hypotheses: pd.DataFrame,
    rejected: Array,
    regions: pd.DataFrame,
    diagnostics: pd.DataFrame,
    comparison: Mapping[str, pd.DataFrame],
    alpha: float,
) -> Drawings:
    figures: Drawings = {
        "manhattan": partial(genome.manhattan_figure, hypotheses, rejected, regions, alpha),
        "histogram": partial(genome.histogram_figure, hypotheses, rejected),
    }
    if comparison:
        found = comparison["method_discoveries"]
        methods = comparison["method_counts"].columns.drop("subgroup")[:_VENN_CIRCLES]
        loci = {method: set(found.loc[found["method"] == method, "variable"]) for method in methods}
        figures["venn"] = partial(genome.venn_figure, loci)
    figures["knockoffs"] = partial(genome.diagnostics_figure, diagnostics)
    return figures
