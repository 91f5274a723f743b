"""The figures of an analysis, by name."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from simstudy.analysis.findings import Analysis
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array
from simstudy.report import genome
from simstudy.report.discoveries import discovery_figure
from simstudy.report.forest import forest_figure
from simstudy.report.locus import locus_figure


def figures_of(analysis: Analysis) -> dict[str, Callable[[], Figure]]:
    """A function that draws each figure, the main one first. Call it inside `journal_style`."""
    hypotheses, rejected, outcome = analysis.hypotheses, analysis.result.rejected, analysis.outcome
    if analysis._regions is None:
        label = outcome.wording(analysis._own_scale).label
        forest = partial(forest_figure, hypotheses, rejected, analysis.modifiers, analysis.alpha, label)
        statistics = partial(discovery_figure, hypotheses, rejected, analysis.alpha, label)
        return {"forest": forest, "discoveries": statistics} if analysis._own_scale else {"discoveries": statistics}
    if not analysis._layers:
        return _genome_figures(
            analysis, hypotheses, rejected, analysis._regions, analysis.diagnostics, analysis.comparison
        )
    labels = {own: resolution_label(own) for own in analysis._layers}
    figures: dict[str, Callable[[], Figure]] = {}
    if rejected.any():
        figures["loci"] = partial(locus_figure, analysis.discoveries, analysis._regions, list(labels.values()))
    for resolution, result in analysis._layers.items():
        tables = [own[own["resolution"] == resolution] for own in (hypotheses, analysis._regions, analysis.diagnostics)]
        compared = {
            name: own[own["resolution"] == resolution].drop(columns="resolution")
            for name, own in analysis.comparison.items()
        }
        drawn = _genome_figures(analysis, tables[0], result.rejected, tables[1], tables[2], compared)
        figures |= {
            f"{name}_{labels[resolution].replace(' ', '')}": draw for name, draw in drawn.items() if name != "histogram"
        }
    return figures


def _genome_figures(
    analysis: Analysis,
    hypotheses: pd.DataFrame,
    rejected: Array,
    regions: pd.DataFrame,
    diagnostics: pd.DataFrame,
    comparison: Mapping[str, pd.DataFrame],
) -> dict[str, Callable[[], Figure]]:
    figures: dict[str, Callable[[], Figure]] = {
        "manhattan": partial(genome.manhattan_figure, hypotheses, rejected, regions, analysis.alpha),
        "histogram": partial(genome.histogram_figure, hypotheses, rejected),
    }
    if comparison:
        found = comparison["method_discoveries"]
        methods = comparison["method_counts"].columns.drop("subgroup")[:3]
        loci = {method: set(found.loc[found["method"] == method, "variable"]) for method in methods}
        figures["venn"] = partial(genome.venn_figure, loci)
    return figures | {"knockoffs": partial(genome.diagnostics_figure, diagnostics)}
