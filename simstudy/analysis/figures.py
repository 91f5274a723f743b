"""The figures of an analysis, by name."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from simstudy.analysis.summary import Findings
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array
from simstudy.report import genome
from simstudy.report.discoveries import discovery_figure
from simstudy.report.forest import forest_figure
from simstudy.report.locus import locus_figure


def figures_of(findings: Findings) -> dict[str, Callable[[], Figure]]:
    """A function that draws each figure, the main one first. Call it inside `journal_style`."""
    hypotheses, rejected, outcome = findings.hypotheses, findings.result.rejected, findings.outcome
    if findings._regions is None:
        label = outcome.wording(findings._own_scale).label
        forest = partial(forest_figure, hypotheses, rejected, findings.modifiers, findings.alpha, label)
        statistics = partial(discovery_figure, hypotheses, rejected, findings.alpha, label)
        return {"forest": forest, "discoveries": statistics} if findings._own_scale else {"discoveries": statistics}
    if not findings._layers:
        return _genome_figures(
            findings, hypotheses, rejected, findings._regions, findings.diagnostics, findings.comparison
        )
    labels = {own: resolution_label(own) for own in findings._layers}
    figures: dict[str, Callable[[], Figure]] = {}
    if rejected.any():
        figures["loci"] = partial(locus_figure, findings.discoveries, findings._regions, list(labels.values()))
    for resolution, result in findings._layers.items():
        tables = [own[own["resolution"] == resolution] for own in (hypotheses, findings._regions, findings.diagnostics)]
        compared = {
            name: own[own["resolution"] == resolution].drop(columns="resolution")
            for name, own in findings.comparison.items()
        }
        drawn = _genome_figures(findings, tables[0], result.rejected, tables[1], tables[2], compared)
        figures |= {
            f"{name}_{labels[resolution].replace(' ', '')}": draw for name, draw in drawn.items() if name != "histogram"
        }
    return figures


def _genome_figures(
    findings: Findings,
    hypotheses: pd.DataFrame,
    rejected: Array,
    regions: pd.DataFrame,
    diagnostics: pd.DataFrame,
    comparison: Mapping[str, pd.DataFrame],
) -> dict[str, Callable[[], Figure]]:
    figures: dict[str, Callable[[], Figure]] = {
        "manhattan": partial(genome.manhattan_figure, hypotheses, rejected, regions, findings.alpha),
        "histogram": partial(genome.histogram_figure, hypotheses, rejected),
    }
    if comparison:
        found = comparison["method_discoveries"]
        methods = comparison["method_counts"].columns.drop("subgroup")[:3]
        loci = {method: set(found.loc[found["method"] == method, "variable"]) for method in methods}
        figures["venn"] = partial(genome.venn_figure, loci)
    return figures | {"knockoffs": partial(genome.diagnostics_figure, diagnostics)}
