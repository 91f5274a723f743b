"""The knockoff stage of a GWAS: the SNPs to analyse beside their knockoffs, whether those are drawn or given."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.analysis.cache import Cache
from simstudy.analysis.gwas.cohort import Cohort
from simstudy.analysis.gwas.given_knockoffs import check_same_genotypes, describe_knockoff_files, screen_pairs
from simstudy.analysis.gwas.snp_options import SnpOptions
from simstudy.genetics.arrays import array_panel
from simstudy.genetics.model import HaplotypeModel
from simstudy.genetics.quality import Filters
from simstudy.io.genotypes.knockoff_files import Panel, open_pairs, pair_files
from simstudy.io.genotypes.plink import Genotypes
from simstudy.knockoffs.chromosomes import (
    Recipe,
    Training,
    chromosome_stem,
    draw_chromosome,
    fit_chromosome,
    read_diagnostics,
    regrouped,
    write_chromosomes,
)
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics
from simstudy.matrix import Array
from simstudy.notes import Note


@dataclass(frozen=True)
class Layer:
    """One resolution: its draws of knockoffs, the first one's diagnostics, and a cache for each draw's later stages.

    The resolution is in cM, or is another program's name for it, or is NaN if it is not known.
    """

    resolution: float | str
    panels: list[Panel]
    caches: list[Cache]
    diagnostics: pd.DataFrame
    notes: list[Note]


def build_layers(cohort: Cohort, options: SnpOptions, draws: int, cache: Cache) -> tuple[list[Layer], list[Note]]:
    """A layer for each resolution, and the notes that they share."""
    if not cohort.given:
        return _draw(cohort, options, draws, cache)
    layers, notes = [], []
    for given in cohort.given:
        check_same_genotypes(given.panel, cohort.genotypes)
        kept, own = screen_pairs(given.panel, options.subset, options.filters(Filters(maf=None, max_missing=None)))
        if given.prefixes:
            own += describe_knockoff_files(given, cohort.genotypes, options.resolutions, options.drawing_flags())
        layers.append(_layer(given.resolution, [(given.panel, given.prefixes)], kept, cache, []))
        notes += own
    return layers, list(dict.fromkeys(notes))


def write_knockoffs(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path, several: bool, *, careful: bool = False
) -> tuple[list[str], Note]:
    """The prefixes of the files that are now in `folder`, and a note. `several` resolutions need a name for each."""
    suffix = f"_{recipe.resolution:g}cM" if several else ""
    prefixes, reused = write_chromosomes(genotypes, snps, recipe, folder, suffix, careful=careful)
    note = (
        f"Knockoffs are from a haplotype model with {recipe.motifs} motifs, for groups within {recipe.resolution:g} cM"
    )
    count = f"{reused} of {len(prefixes)} chromosome{'s' * (len(prefixes) > 1)} {'was' if reused == 1 else 'were'}"
    return prefixes, Note(note + (f"; {count} reused." if reused else "."))


def _layer(
    resolution: float | str, drawn: list[tuple[Panel, list[str]]], kept: Array, cache: Cache, notes: list[Note]
) -> Layer:
    """From each draw's whole panel and the prefixes of its files, and the mask of the SNPs to analyse."""
    panels = [whole if kept.all() else whole.take_snps(kept) for whole, _ in drawn]
    groups = panels[0].snps["group"].to_numpy()
    caches = [
        cache.depending_on(*(pair_files(prefixes) if prefixes else (whole.x, whole.knockoffs)), kept, groups)
        for whole, prefixes in drawn
    ]
    diagnostics = read_diagnostics(drawn[0][1], panels[0])
    return Layer(resolution, panels, caches, diagnostics, [*notes, *describe_diagnostics(diagnostics, resolution)])


def _draw(cohort: Cohort, options: SnpOptions, draws: int, cache: Cache) -> tuple[list[Layer], list[Note]]:
    genotypes, conventions, recipes = cohort.genotypes, cohort.conventions, options.recipes()
    assert genotypes is not None
    filters = options.filters(conventions.filters)
    snps, notes = conventions.choose_snps(genotypes, filters, options.maps, recipes[0].resolution)
    kept = snps["analysed"].to_numpy() if "analysed" in snps else np.ones(len(snps), dtype=bool)
    layers = []
    models: dict[str, HaplotypeModel] = {}
    for recipe in recipes:
        own, drawn, said = regrouped(snps, recipe.resolution), [], []
        for draw in (replace(recipe, draw=number) for number in range(draws)):
            if cohort.folder is None:
                stage = cache.named(f"{recipe.resolution:g}" * (len(recipes) > 1), str(draw.draw or ""))
                drawn.append((_hold_knockoffs(genotypes, own, draw, conventions.training, models, stage), list[str]()))
            else:
                prefixes, note = write_knockoffs(genotypes, own, draw, cohort.folder / "knockoffs", len(recipes) > 1)
                drawn.append((open_pairs(prefixes), prefixes))
                said.append(note)
        layers.append(_layer(recipe.resolution, drawn, kept, cache, said[:1]))
    return layers, notes


def _hold_knockoffs(
    genotypes: Genotypes,
    snps: pd.DataFrame,
    recipe: Recipe,
    training: Training,
    models: dict[str, HaplotypeModel],
    cache: Cache,
) -> Panel:
    """`models` gathers each chromosome's, for the other resolutions and draws."""

    def draw(chrom: str, own: pd.DataFrame) -> dict[str, Array]:
        models[chrom] = models.get(chrom) or fit_chromosome(genotypes, own, recipe, training)
        return dict(zip(("x", "knockoffs"), draw_chromosome(genotypes, own, recipe, models[chrom]), strict=True))

    everyone = np.arange(len(genotypes.people))
    x, knockoffs = np.empty((2, len(snps), len(everyone)), dtype=np.int8).transpose(0, 2, 1)
    for chrom, own in snps.groupby("chrom"):
        calls = genotypes.read(everyone, own.index.to_numpy())
        stage = cache.depending_on(calls, own["group"].to_numpy(), chrom, asdict(recipe))
        drawn = stage.arrays(f"knockoffs_{chromosome_stem(chrom)}", partial(draw, chrom, own))
        columns = snps.index.get_indexer(own.index)
        x[:, columns], knockoffs[:, columns] = drawn["x"], drawn["knockoffs"]
    return array_panel(x, knockoffs, snps)
