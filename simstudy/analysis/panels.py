"""The knockoff stage of a GWAS: the SNPs to analyse beside their knockoffs, whether those are drawn or given."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.cache import Cache
from simstudy.analysis.cohort import Cohort
from simstudy.analysis.given import check_knockoff_files, describe_knockoff_files, screen_pairs
from simstudy.genetics.arrays import array_panel
from simstudy.genetics.quality import Filters
from simstudy.io.genotypes import Genotypes
from simstudy.io.pairs import Panel, open_pairs, pair_files
from simstudy.knockoffs.chromosomes import (
    Recipe,
    Training,
    chromosome_stem,
    draw_chromosome,
    read_diagnostics,
    write_chromosomes,
)
from simstudy.knockoffs.snp_diagnostics import describe_diagnostics
from simstudy.matrix import Array


@dataclass(frozen=True, kw_only=True)
class SnpOptions:
    """The arguments of `simstudy.gwas` that choose the SNPs and draw their knockoffs. None is one that was not given."""

    maps: Sequence[Path]
    resolution: float | None
    motifs: int | None
    iterations: int | None
    maf: float | None
    max_missing: float | None
    sex_chromosomes: bool
    seed: int

    def __post_init__(self) -> None:
        self.filters(Filters())  # each of these two checks its values
        self.recipe()

    def filters(self, defaults: Filters) -> Filters:
        return replace(defaults, **self._given("maf", "max_missing", "sex_chromosomes"))

    def recipe(self) -> Recipe:
        return Recipe(**self._given("resolution", "motifs", "iterations", "seed"))

    def drawing_flags(self) -> list[str]:
        """The flags, of those given, that matter only when knockoffs are drawn."""
        values = self.resolution, self.maps, self.motifs, self.iterations, self.max_missing
        flags = "--resolution", "--map", "--motifs", "--iterations", "--max-missing"
        return [flag for flag, value in zip(flags, values, strict=True) if value]

    def _given(self, *names: str) -> dict[str, Any]:
        values = {name: value for name in names if (value := getattr(self, name)) is not None}
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}


def build_panel(cohort: Cohort, options: SnpOptions, cache: Cache) -> tuple[Panel, pd.DataFrame, list[str], Cache]:
    """The panel, its diagnostics, notes, and a cache for the stages that depend on it."""
    if cohort.given is None:
        whole, prefixes, kept, notes = _draw(cohort, options, cache)
    else:
        whole, prefixes = cohort.given, cohort.prefixes
        check_knockoff_files(whole, prefixes, cohort.genotypes)
        kept, notes = screen_pairs(whole, options.filters(Filters(maf=None, max_missing=None)))
        if prefixes:
            notes += describe_knockoff_files(whole, cohort.genotypes, options.drawing_flags())
    panel = whole if kept.all() else whole.take_snps(kept)
    diagnostics = read_diagnostics(prefixes, panel)
    content = pair_files(prefixes) if prefixes else (whole.x, whole.knockoffs)
    cache = cache.depending_on(*content, kept, panel.snps["group"].to_numpy())
    return panel, diagnostics, [*notes, *describe_diagnostics(diagnostics)], cache


def write_knockoffs(genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path) -> tuple[list[str], str]:
    """The prefixes of the files that are now in `folder`, and a note."""
    prefixes, reused = write_chromosomes(genotypes, snps, recipe, folder)
    note = (
        f"Knockoffs are from a haplotype model with {recipe.motifs} motifs, for groups within {recipe.resolution:g} cM"
    )
    return prefixes, note + (
        f"; {reused} of {len(prefixes)} chromosome{'s' * (len(prefixes) > 1)} {'was' if reused == 1 else 'were'} reused."
        if reused
        else "."
    )


def _draw(cohort: Cohort, options: SnpOptions, cache: Cache) -> tuple[Panel, list[str], Array, list[str]]:
    """A new panel, the prefixes of its files if it has any, the mask of its SNPs to analyse, and notes."""
    genotypes, conventions, recipe = cohort.genotypes, cohort.conventions, options.recipe()
    assert genotypes is not None
    filters = options.filters(conventions.filters)
    snps, notes = conventions.choose_snps(genotypes, filters, options.maps, recipe.resolution)
    kept = snps["analysed"].to_numpy() if "analysed" in snps else np.ones(len(snps), dtype=bool)
    if cohort.folder is None:
        return _hold_knockoffs(genotypes, snps, recipe, conventions.training, cache), [], kept, notes
    prefixes, note = write_knockoffs(genotypes, snps, recipe, cohort.folder / "knockoffs")
    return open_pairs(prefixes), prefixes, kept, [*notes, note]


def _hold_knockoffs(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, training: Training, cache: Cache
) -> Panel:
    def draw(own: pd.DataFrame) -> dict[str, Array]:
        return dict(zip(("x", "knockoffs"), draw_chromosome(genotypes, own, recipe, training), strict=True))

    everyone = np.arange(len(genotypes.people))
    x, knockoffs = np.empty((2, len(snps), len(everyone)), dtype=np.int8).transpose(0, 2, 1)
    for chrom, own in snps.groupby("chrom"):
        calls = genotypes.read(everyone, own.index.to_numpy())
        stage = cache.depending_on(calls, own["group"].to_numpy(), chrom, asdict(recipe))
        drawn = stage.arrays(f"knockoffs_{chromosome_stem(chrom)}", partial(draw, own))
        columns = snps.index.get_indexer(own.index)
        x[:, columns], knockoffs[:, columns] = drawn["x"], drawn["knockoffs"]
    return array_panel(x, knockoffs, snps)
