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


@dataclass(frozen=True)
class _Draw:
    """One draw of knockoffs before any SNP is left out, and the prefixes of its files if it has any."""

    panel: Panel
    prefixes: list[str]


def build_layers(cohort: Cohort, options: SnpOptions, draws: int, cache: Cache) -> tuple[list[Layer], list[Note]]:
    """A layer for each resolution, and the notes that they share."""
    if not cohort.given:
        return _draw_layers(cohort, options, draws, cache)
    filters = options.filters(Filters(maf=None, max_missing=None))
    layers = []
    notes = []
    for given in cohort.given:
        check_same_genotypes(given.panel, cohort.genotypes)
        kept, screening_notes = screen_pairs(given.panel, options.subset, filters)
        notes += screening_notes
        if given.prefixes:
            notes += describe_knockoff_files(given, cohort.genotypes, options.resolutions, options.drawing_flags())
        layers.append(_layer(given.resolution, [_Draw(given.panel, given.prefixes)], kept, cache, []))
    return layers, list(dict.fromkeys(notes))


def write_knockoffs(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path, several: bool, *, careful: bool = False
) -> tuple[list[str], Note]:
    """The prefixes of the files that are now in `folder`, and a note. `several` resolutions need a name for each."""
    suffix = f"_{recipe.resolution:g}cM" if several else ""
    prefixes, reused = write_chromosomes(genotypes, snps, recipe, folder, suffix, careful=careful)
    text = (
        f"Knockoffs are from a haplotype model with {recipe.motifs} motifs, for groups of SNPs that span at most "
        f"{recipe.resolution:g} cM"
    )
    if reused:
        noun = "chromosomes" if len(prefixes) > 1 else "chromosome"
        verb = "was" if reused == 1 else "were"
        text += f"; {reused} of {len(prefixes)} {noun} {verb} reused"
    return prefixes, Note(f"{text}.")


def _layer(resolution: float | str, draws: list[_Draw], kept: Array, cache: Cache, notes: list[Note]) -> Layer:
    """`kept` is the mask of the SNPs to analyse."""
    panels = [draw.panel if kept.all() else draw.panel.take_snps(kept) for draw in draws]
    groups = panels[0].snps["group"].to_numpy()
    caches = []
    for draw in draws:
        contents = pair_files(draw.prefixes) if draw.prefixes else (draw.panel.x, draw.panel.knockoffs)
        caches.append(cache.depending_on(*contents, kept, groups))
    diagnostics = read_diagnostics(draws[0].prefixes, panels[0])
    return Layer(resolution, panels, caches, diagnostics, [*notes, *describe_diagnostics(diagnostics, resolution)])


def _draw_layers(cohort: Cohort, options: SnpOptions, n_draws: int, cache: Cache) -> tuple[list[Layer], list[Note]]:
    """Draw the knockoffs of every resolution, into files if the cohort has a folder and otherwise in memory."""
    genotypes = cohort.genotypes
    assert genotypes is not None
    conventions = cohort.conventions
    recipes = options.recipes()
    several = len(recipes) > 1
    filters = options.filters(conventions.filters)
    snps, notes = conventions.choose_snps(genotypes, filters, options.maps, recipes[0].resolution)
    kept = snps["analysed"].to_numpy() if "analysed" in snps else np.ones(len(snps), dtype=bool)
    layers = []
    models: dict[str, HaplotypeModel] = {}
    for recipe in recipes:
        grouped = regrouped(snps, recipe.resolution)
        draws = []
        layer_notes = []
        for number in range(n_draws):
            draw_recipe = replace(recipe, draw=number)
            if cohort.folder is None:
                resolution_name = f"{recipe.resolution:g}" if several else ""
                draw_name = str(number) if number else ""
                stage = cache.named(resolution_name, draw_name)
                panel = _draw_in_memory(genotypes, grouped, draw_recipe, conventions.training, models, stage)
                draws.append(_Draw(panel, []))
            else:
                prefixes, note = write_knockoffs(genotypes, grouped, draw_recipe, cohort.folder / "knockoffs", several)
                draws.append(_Draw(open_pairs(prefixes), prefixes))
                if number == 0:
                    layer_notes.append(note)
        layers.append(_layer(recipe.resolution, draws, kept, cache, layer_notes))
    return layers, notes


def _draw_in_memory(
    genotypes: Genotypes,
    snps: pd.DataFrame,
    recipe: Recipe,
    training: Training,
    models: dict[str, HaplotypeModel],
    cache: Cache,
) -> Panel:
    """`models` gathers each chromosome's, for the other resolutions and draws."""

    def draw(chrom: str, chromosome_snps: pd.DataFrame) -> dict[str, Array]:
        if chrom not in models:
            models[chrom] = fit_chromosome(genotypes, chromosome_snps, recipe, training)
        x, knockoffs = draw_chromosome(genotypes, chromosome_snps, recipe, models[chrom])
        return {"x": x, "knockoffs": knockoffs}

    everyone = np.arange(len(genotypes.people))
    # Each is (n, p), with a SNP's calls side by side in memory.
    x, knockoffs = np.empty((2, len(snps), len(everyone)), dtype=np.int8).transpose(0, 2, 1)
    for chrom, chromosome_snps in snps.groupby("chrom"):
        calls = genotypes.read(everyone, chromosome_snps.index.to_numpy())
        stage = cache.depending_on(calls, chromosome_snps["group"].to_numpy(), chrom, asdict(recipe))
        drawn = stage.arrays(f"knockoffs_{chromosome_stem(chrom)}", partial(draw, chrom, chromosome_snps))
        columns = snps.index.get_indexer(chromosome_snps.index)
        x[:, columns] = drawn["x"]
        knockoffs[:, columns] = drawn["knockoffs"]
    return array_panel(x, knockoffs, snps)
