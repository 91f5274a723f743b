"""One trait of a GWAS at every resolution: the fits, and the `Analysis` that they make together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy.analysis.comparison import TABLES, comparison_tables
from simstudy.analysis.fitting import Fitted, fit_method
from simstudy.analysis.gwas.panels import Layer
from simstudy.analysis.gwas.trait import Trait, components
from simstudy.analysis.result import Analysis
from simstudy.data import Conjunction, Partition, Result
from simstudy.genetics.kinship import kinship_warning
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array
from simstudy.methods.protocol import Procedure
from simstudy.notes import Note, warning
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.sample import Sample


@dataclass(frozen=True)
class Plan:
    """What is run on each trait: the main method and then its rivals, and their settings."""

    choices: Sequence[Procedure]
    alpha: float
    seed: int
    pcs: int
    filter_stream: str | None


def analyse_trait(
    plan: Plan, layers: Sequence[Layer], sample: Sample, outcome: Outcome, rows: Array, notes: list[Note], label: str
) -> Analysis:
    """`rows` are the sample's individuals in the panels, and `label` keeps its cached stages apart from other traits'."""
    main, several = plan.choices[0], len(layers) > 1
    traits, fits = zip(*(_fit_layer(plan, own, sample, outcome, rows, label, several) for own in layers), strict=True)
    first = layers[0].panels[0]
    notes = [outcome.describe(), *sample.notes, *notes, *kinship_warning(first.x, first.snps, rows, plan.pcs)]
    for layer, trait, fit in zip(layers, traits, fits, strict=True):
        said = [*trait.notes, *layer.notes, *(note for own in fit.values() for note in own.notes)]
        notes += [_about(note, layer.resolution) if several else note for note in said]

    def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(
            [own.assign(resolution=layer.resolution) for own, layer in zip(tables, layers, strict=True)],
            ignore_index=True,
        )

    hypotheses = [trait.hypotheses(fit[main.name]) for trait, fit in zip(traits, fits, strict=True)]
    comparison = {}
    if len(plan.choices) > 1:
        compared = [
            comparison_tables({name: trait.discoveries(own.result) for name, own in fit.items()})
            for trait, fit in zip(traits, fits, strict=True)
        ]
        comparison = {name: stacked([own[name] for own in compared]) for name in TABLES} if several else compared[0]
    results = [fit[main.name].result for fit in fits]
    chosen = dict.fromkeys(fit[main.name].method for fit in fits)
    return Analysis(
        stacked(hypotheses),
        outcome,
        main.name,
        plan.alpha,
        [*notes, *main.caveats()],
        stacked([layer.diagnostics for layer in layers]),
        _together(results, [trait.data.n_variables for trait in traits]),
        comparison=comparison,
        chosen=", ".join(chosen),
        _regions=stacked([trait.regions for trait in traits]),
        _layers={layer.resolution: own for layer, own in zip(layers, results, strict=True)} if several else {},
    )


def _fit_layer(
    plan: Plan, layer: Layer, sample: Sample, outcome: Outcome, rows: Array, label: str, several: bool
) -> tuple[Trait, dict[str, Fitted]]:
    traits, caches = [], []
    for draw, (panel, cache) in enumerate(zip(layer.panels, layer.caches, strict=True)):
        caches.append(cache.depending_on(rows).named(label, str(layer.resolution) * several, str(draw or "")))
        traits.append(Trait.of(panel, rows, sample, outcome, components(panel, rows, plan.pcs, plan.seed, caches[-1])))
    draws = [(trait.data, cache) for trait, cache in zip(traits, caches, strict=True)]
    return traits[0], {
        method.name: fit_method(method, draws, plan.alpha, plan.seed, plan.filter_stream) for method in plan.choices
    }


def _about(note: Note, resolution: float | str) -> Note:
    place = resolution_label(resolution)
    return warning(f"at {place}, {note.text}") if note.is_warning else Note(f"At {place}: {note.text}")


def _together(results: Sequence[Result], counts: Sequence[int]) -> Result:
    """As one result, in which each resolution's groups are counted on from those before."""
    if len(results) == 1:
        return results[0]

    def joined(partitions: Sequence[Partition]) -> Partition:
        variables = [own.variables + start for own, start in zip(partitions, np.cumsum([0, *counts]), strict=False)]
        return Partition(np.concatenate(variables), tuple(subgroup for own in partitions for subgroup in own.subgroups))

    def column(name: str) -> Array:
        parts = [getattr(own, name) for own in results]
        return np.concatenate(
            [np.full(len(r.partition), np.nan) if own is None else own for own, r in zip(parts, results, strict=True)]
        )

    conjunctions = [own.conjunction for own in results if own.conjunction]
    has_p = any(own.p_values is not None for own in results)
    return replace(
        results[0],
        partition=joined([own.partition for own in results]),
        statistics=column("statistics"),
        q_values=column("q_values"),
        rejected=column("rejected"),
        p_values=column("p_values") if has_p else None,
        levels=column("levels") if has_p else None,
        conjunction=Conjunction(
            joined([own.parts for own in conjunctions]), np.concatenate([own.required for own in conjunctions])
        )
        if conjunctions
        else None,
    )
