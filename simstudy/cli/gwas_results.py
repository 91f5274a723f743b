"""The tables and figures of `simstudy gwas`, with the comparison of methods if there is one."""

from argparse import Namespace
from typing import Any

import pandas as pd

from simstudy.analysis.comparison import count_table, cross_table
from simstudy.analysis.findings import Analysis, hypothesis_table
from simstudy.analysis.trait import Trait
from simstudy.cli.results import publish
from simstudy.data import Result

COMPARISON_FILES = (
    "method_counts.csv",
    "cross_table.csv",
    "method_discoveries.csv",
    "figures/venn.pdf",
    "figures/venn.png",
)


def publish_gwas(trait: Trait, analysis: Analysis, results: dict[str, Result], arguments: Namespace) -> None:
    regions = trait.regions
    names = regions["variable"].tolist()
    found = {name: hypothesis_table(trait.data, result, names)[result.rejected] for name, result in results.items()}
    tables = {}
    if len(found) > 1:
        other = "fixed_lkf" if "fixed_lkf" in list(found)[1:] else list(found)[1]
        tables["method_counts"] = count_table(found)
        tables["cross_table"] = cross_table(found[analysis.method], found[other], (analysis.method, other))
        tables["method_discoveries"] = pd.concat(found, names=["method"]).reset_index(level=0)

    for stale in () if tables else COMPARISON_FILES:  # from an earlier run, perhaps of another trait
        (arguments.out / stale).unlink(missing_ok=True)

    def draw() -> dict[str, Any]:
        from simstudy.report import genome

        figures = {
            "manhattan": genome.manhattan_figure(
                analysis.hypotheses, analysis.result.rejected, regions, analysis.alpha
            ),
            "histogram": genome.histogram_figure(analysis.hypotheses, analysis.result.rejected),
        }
        if tables:
            figures["venn"] = genome.venn_figure({name: set(found[name]["variable"]) for name in list(found)[:3]})
        return figures | {"knockoffs": genome.diagnostics_figure(analysis.diagnostics)}

    publish(analysis, arguments, draw, tables)
    if tables:
        print(tables["method_counts"].to_string(index=False))
