"""One trait of a GWAS at every resolution: the fits, and the `Analysis` that they make together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simstudy._utils.signatures import without_options
from simstudy.analysis.comparison import TABLES, comparison_tables
from simstudy.analysis.fitting import Fitted, fit_method
from simstudy.analysis.gwas.panels import Layer
from simstudy.analysis.gwas.relatives import Adjustment, CohortRelatives
from simstudy.analysis.gwas.trait import Trait, components
from simstudy.analysis.result import Analysis
from simstudy.data import Conjunction, Partition, Result
from simstudy.knockoffs.snp_diagnostics import resolution_label
from simstudy.matrix import Array
from simstudy.methods import Method, bayes_scores, interaction_lasso
from simstudy.methods.automatic import BayesAuto
from simstudy.methods.protocol import Procedure
from simstudy.notes import Note, warning
from simstudy.preprocessing.outcome import Outcome
from simstudy.preprocessing.sample import Sample

BAYES_AMONG_RELATIVES = (
    "bayes_alkf makes more false ones than joint_alkf: in simulations on real genotypes its FDR was 0.7 against 0.4 "
    "with an effect of family, and 0.2 to 0.5 against 0.06 to 0.3 with one of ancestry."
)
ALKF_AMONG_RELATIVES = (
    "the adjustment does less for aLKF than for joint_alkf: in simulated sibships of ten its FDR was 0.15 at a target "
    "of 0.1."
)


@dataclass(frozen=True)
class Plan:
    """What is run on each trait: the main method and then its rivals, and their settings."""

    methods: Sequence[Procedure]
    alpha: float
    seed: int
    pcs: int
    filter_stream: str | None
    relatives: CohortRelatives


@dataclass(frozen=True)
class TraitSample:
    """The individuals who have one trait: their covariates, their outcome, and their `rows` in the panels."""

    sample: Sample
    outcome: Outcome
    rows: Array
    pooling_notes: list[Note]


@dataclass(frozen=True)
class _LayerFits:
    """One resolution: the trait beside the first draw of knockoffs, and each method's fit by its name."""

    layer: Layer
    trait: Trait
    adjustment: Adjustment
    by_method: dict[str, Fitted]

    @property
    def notes(self) -> list[Note]:
        notes = [*self.trait.notes, *self.layer.notes]
        for fit in self.by_method.values():
            notes += fit.notes
        return notes

    def comparison(self) -> dict[str, pd.DataFrame]:
        return comparison_tables({name: self.trait.discoveries(fit.result) for name, fit in self.by_method.items()})


def analyse_trait(plan: Plan, layers: Sequence[Layer], people: TraitSample, notes: list[Note], label: str) -> Analysis:
    """Run every method at every resolution. `label` keeps the trait's cached stages apart from other traits'."""
    main = plan.methods[0]
    several = len(layers) > 1
    fits = [_fit_layer(plan, layers[0], people, label, several, None)]
    adjustment = fits[0].adjustment
    fits += [_fit_layer(plan, layer, people, label, several, adjustment) for layer in layers[1:]]

    kinship = adjustment.notes
    if adjustment.relatives is None and _has_bayes_scores(main):
        kinship = [warning(f"{note.text} {BAYES_AMONG_RELATIVES}") if note.is_warning else note for note in kinship]
    if _has_bayes_scores(main):
        kinship = [*kinship, *adjustment.bayes_warnings(fits[0].trait.data.lasso_family == "logistic")]
    if adjustment.relatives and isinstance(main, Method) and without_options(main.learn) is interaction_lasso:
        kinship = [*kinship, warning(ALKF_AMONG_RELATIVES)]
    notes = [people.outcome.describe(), *people.sample.notes, *notes, *kinship]
    for fit in fits:
        if several:
            notes += [_at_resolution(note, fit.layer.resolution) for note in fit.notes]
        else:
            notes += fit.notes

    traits = [fit.trait for fit in fits]
    main_fits = [fit.by_method[main.name] for fit in fits]
    hypotheses = [trait.hypotheses(fit) for trait, fit in zip(traits, main_fits, strict=True)]
    comparison = _compare_methods(fits) if len(plan.methods) > 1 else {}
    results = [fit.result for fit in main_fits]
    by_resolution = {layer.resolution: result for layer, result in zip(layers, results, strict=True)}
    return Analysis(
        hypotheses=_stack(hypotheses, layers),
        outcome=people.outcome,
        method=main.name,
        alpha=plan.alpha,
        notes=[*notes, *main.caveats()],
        diagnostics=_stack([layer.diagnostics for layer in layers], layers),
        result=_join_results(results, [trait.data.n_variables for trait in traits]),
        comparison=comparison,
        chosen=", ".join(dict.fromkeys(fit.method for fit in main_fits)),
        _regions=_stack([trait.regions for trait in traits], layers),
        _layers=by_resolution if several else {},
    )


def _has_bayes_scores(method: Procedure) -> bool:
    if isinstance(method, Method):
        return without_options(method.score) is bayes_scores
    return isinstance(method, BayesAuto)


def _fit_layer(
    plan: Plan, layer: Layer, people: TraitSample, label: str, several: bool, adjustment: Adjustment | None
) -> _LayerFits:
    """The `adjustment` for relatives is made with the first components, and serves every draw and resolution."""
    resolution_name = str(layer.resolution) if several else ""
    traits = []
    draws = []
    for draw, (panel, panel_cache) in enumerate(zip(layer.panels, layer.caches, strict=True)):
        draw_name = str(draw) if draw else ""
        cache = panel_cache.depending_on(people.rows).named(label, resolution_name, draw_name)
        pcs = components(panel, people.rows, plan.pcs, plan.seed, cache)
        if adjustment is None:
            z = np.column_stack([people.sample.z, pcs])
            adjustment = plan.relatives.adjust(people.rows, people.outcome.y, z, plan.pcs)
        trait = Trait.of(panel, people.rows, people.sample, people.outcome, pcs, adjustment.relatives)
        traits.append(trait)
        draws.append((trait.data, cache))
    by_method = {}
    for method in plan.methods:
        by_method[method.name] = fit_method(method, draws, plan.alpha, plan.seed, plan.filter_stream)
    assert adjustment is not None
    return _LayerFits(layer, traits[0], adjustment, by_method)


def _at_resolution(note: Note, resolution: float | str) -> Note:
    place = resolution_label(resolution)
    if note.is_warning:
        return warning(f"at {place}, {note.text}")
    return Note(f"At {place}: {note.text}")


def _compare_methods(fits: Sequence[_LayerFits]) -> dict[str, pd.DataFrame]:
    """The tables that compare the methods, which have a column `resolution` only if there are several."""
    comparisons = [fit.comparison() for fit in fits]
    if len(fits) == 1:
        return comparisons[0]
    layers = [fit.layer for fit in fits]
    return {name: _stack([tables[name] for tables in comparisons], layers) for name in TABLES}


def _stack(tables: Sequence[pd.DataFrame], layers: Sequence[Layer]) -> pd.DataFrame:
    """One table from one for each layer, with a column `resolution`."""
    labelled = [table.assign(resolution=layer.resolution) for table, layer in zip(tables, layers, strict=True)]
    return pd.concat(labelled, ignore_index=True)


def _join_results(results: Sequence[Result], group_counts: Sequence[int]) -> Result:
    """As one result, in which each resolution's groups are counted on from those before."""
    if len(results) == 1:
        return results[0]
    conjunction = None
    conjunctions = [result.conjunction for result in results if result.conjunction]
    if conjunctions:
        parts = _join_partitions([each.parts for each in conjunctions], group_counts)
        conjunction = Conjunction(parts, np.concatenate([each.required for each in conjunctions]))
    has_p_values = any(result.p_values is not None for result in results)
    return replace(
        results[0],
        partition=_join_partitions([result.partition for result in results], group_counts),
        statistics=_join_field(results, "statistics"),
        q_values=_join_field(results, "q_values"),
        rejected=_join_field(results, "rejected"),
        p_values=_join_field(results, "p_values") if has_p_values else None,
        levels=_join_field(results, "levels") if has_p_values else None,
        conjunction=conjunction,
    )


def _join_partitions(partitions: Sequence[Partition], group_counts: Sequence[int]) -> Partition:
    starts = np.cumsum([0, *group_counts])
    variables = [partition.variables + start for partition, start in zip(partitions, starts, strict=False)]
    subgroups = tuple(subgroup for partition in partitions for subgroup in partition.subgroups)
    return Partition(np.concatenate(variables), subgroups)


def _join_field(results: Sequence[Result], name: str) -> Array:
    """One array of every result, end to end, with NaN for the hypotheses of a result that lacks it."""
    pieces = []
    for result in results:
        values = getattr(result, name)
        pieces.append(np.full(len(result.partition), np.nan) if values is None else values)
    return np.concatenate(pieces)
