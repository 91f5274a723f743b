"""The figures of an analysis, by name."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from simstudy.analysis.findings import Analysis
from simstudy.analysis.sentences import effect_label
from simstudy.report import genome
from simstudy.report.discoveries import discovery_figure
from simstudy.report.forest import forest_figure


def figures_of(analysis: Analysis) -> dict[str, Callable[[], Figure]]:
    """A function that draws each figure, the main one first. Call it inside `journal_style`."""
    hypotheses, rejected, outcome = analysis.hypotheses, analysis.result.rejected, analysis.outcome
    if analysis._regions is None:
        label = effect_label(outcome, analysis._own_scale)
        forest = partial(forest_figure, hypotheses, rejected, analysis.modifiers, analysis.alpha, label)
        statistics = partial(discovery_figure, hypotheses, rejected, analysis.alpha, label)
        return {"forest": forest, "discoveries": statistics} if analysis._own_scale else {"discoveries": statistics}
    figures: dict[str, Callable[[], Figure]] = {
        "manhattan": partial(genome.manhattan_figure, hypotheses, rejected, analysis._regions, analysis.alpha),
        "histogram": partial(genome.histogram_figure, hypotheses, rejected),
    }
    if analysis.comparison:
        found = analysis.comparison["method_discoveries"]
        methods = analysis.comparison["method_counts"].columns.drop("subgroup")[:3]
        loci = {method: set(found.loc[found["method"] == method, "variable"]) for method in methods}
        figures["venn"] = partial(genome.venn_figure, loci)
    return figures | {"knockoffs": partial(genome.diagnostics_figure, analysis.diagnostics)}
