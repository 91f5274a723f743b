"""Knockoffs for a genome, one chromosome at a time. A chromosome whose files are already there is not drawn again."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.errors import InputError, check_at_least
from simstudy.genetics.fit import ITERATIONS, MOTIFS, check_motifs, fit_haplotype_model
from simstudy.genetics.groups import check_resolution, group_snps
from simstudy.genetics.model import HaplotypeModel
from simstudy.genetics.quality import Filters, read_minor, select_snps
from simstudy.io.files import cached_arrays, content_digest, make_folder, versions, write_csv, write_json
from simstudy.io.genotypes import Genotypes
from simstudy.io.maps import locate_snps
from simstudy.io.pairs import FORMAT, Panel, open_pairs, pair_files, read_record, write_pairs
from simstudy.knockoffs.hmm import hmm_knockoffs
from simstudy.knockoffs.snp_diagnostics import diagnose_genotypes
from simstudy.matrix import Array
from simstudy.progress import stage
from simstudy.seeds import digest, stream

TRAINING_PEOPLE = 2000
CELLS_AT_ONCE = 1 << 26

Training: TypeAlias = Callable[[int, int, str], tuple[Array, Generator]]
"""From the number of individuals, the seed and a chromosome: the rows that its model is fitted to, and the fit's stream."""


@dataclass(frozen=True)
class Recipe:
    """The resolution of the groups in cM, the haplotype model's motifs and EM iterations, and the seed."""

    resolution: float = 0.1
    motifs: int = MOTIFS
    iterations: int = ITERATIONS
    seed: int = 0

    def __post_init__(self) -> None:
        check_resolution(self.resolution)
        check_motifs(self.motifs)
        check_at_least(1, iterations=self.iterations)
        check_at_least(0, seed=self.seed)


def grouped_snps(
    genotypes: Genotypes, filters: Filters, maps: Sequence[Path], resolution: float, only: Sequence[str] | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The SNPs that pass the filters, with their `cm` and their `group` within the chromosome; and notes."""
    snps, notes = select_snps(genotypes, filters, only)
    snps, map_notes = add_groups(snps, maps, resolution)
    return snps, notes + map_notes


def add_groups(snps: pd.DataFrame, maps: Sequence[Path], resolution: float) -> tuple[pd.DataFrame, list[str]]:
    """The SNPs with their `cm` and their `group` within the chromosome; and notes on the map."""
    centimorgans, notes = locate_snps(snps, maps)
    snps = snps.assign(cm=centimorgans, group=0)
    for _, own in snps.groupby("chrom"):
        snps.loc[own.index, "group"] = group_snps(own["cm"].to_numpy(), resolution, own["bp"].to_numpy())
    return snps, notes


def sampled_people(n: int, seed: int, chrom: str) -> tuple[Array, Generator]:
    """The `Training` of at most `TRAINING_PEOPLE` individuals."""
    rng = stream(seed, "model", chrom)
    return np.sort(rng.permutation(n)[:TRAINING_PEOPLE]), rng


def fit_chromosome(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, training: Training = sampled_people
) -> HaplotypeModel:
    """The model of one chromosome's SNPs."""
    chrom = snps["chrom"].iloc[0]
    rows, rng = training(len(genotypes.people), recipe.seed, chrom)
    calls = read_minor(genotypes, rows, snps)
    with stage(f"Chromosome {chrom}: fitting", recipe.iterations) as advance:
        return fit_haplotype_model(
            calls, rng, motifs=recipe.motifs, iterations=recipe.iterations, report=lambda _: advance(1)
        )


def draw_chromosome(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, training: Training
) -> tuple[Array, Array]:
    """One chromosome's genotypes, with the missing calls drawn, and its knockoffs: both (n, p), in memory."""
    model = fit_chromosome(genotypes, snps, recipe, training)
    rng = stream(recipe.seed, "knockoffs", snps["chrom"].iloc[0])
    x, knockoffs = zip(*_batches(genotypes, snps, model, rng), strict=True)
    return np.vstack(x), np.vstack(knockoffs)


def chromosome_stem(chrom: object) -> str:
    """What a chromosome's files are called."""
    return "chr" + re.sub(r"\W", "_", str(chrom))


def write_chromosomes(genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path) -> tuple[list[str], int]:
    """Write `folder/chrN.*` for each chromosome of `snps`. Returns the prefixes, and how many were there already."""
    make_folder(folder)
    source, prefixes, reused = content_digest(genotypes.files), [], 0
    for chrom, own in snps.groupby("chrom", sort=False):
        prefix = folder / chromosome_stem(chrom)
        if any(path.resolve() == Path(f"{prefix}.bed").resolve() for path in genotypes.files):
            raise InputError(f"the knockoffs would overwrite the genotypes {prefix}.bed. Choose another --out.")
        prefixes.append(str(prefix))
        model_key = digest(source, own.index.tolist(), recipe.motifs, recipe.iterations, recipe.seed)
        key, record = digest(model_key, own["group"].tolist()), read_record(prefix)
        if record and record["key"] == key and all(path.exists() for path in pair_files([str(prefix)])):
            reused += 1
            continue
        if record is None and Path(f"{prefix}.bed").exists():
            raise InputError(
                f"{prefix}.bed was not written by simstudy and would be overwritten. Choose another --out."
            )
        write_json(Path(f"{prefix}.json"), {"format": FORMAT, "key": None})  # unfinished, until the key is written
        arrays = cached_arrays(Path(f"{prefix}_model.npz"), model_key, partial(_model_arrays, genotypes, own, recipe))
        rng = stream(recipe.seed, "knockoffs", chrom)
        write_pairs(prefix, genotypes.people, own, _batches(genotypes, own, HaplotypeModel(**arrays), rng), rng)
        write_csv(Path(f"{prefix}_diagnostics.csv"), diagnose_genotypes(open_pairs([str(prefix)])))
        write_json(Path(f"{prefix}.json"), {"format": FORMAT, "key": key, **asdict(recipe), "versions": versions()})
    return prefixes, reused


def read_diagnostics(prefixes: Sequence[str], panel: Panel) -> pd.DataFrame:
    """The tables stored beside the panel's knockoff files, or a new one if any is not there."""
    paths = [Path(f"{prefix}_diagnostics.csv") for prefix in prefixes]
    if not paths or not all(
        path.exists() and read_record(prefix) for prefix, path in zip(prefixes, paths, strict=True)
    ):
        return diagnose_genotypes(panel)
    table = pd.concat([pd.read_csv(path, dtype={"chrom": str, "snp": str}) for path in paths], ignore_index=True)
    return panel.snps[["chrom", "snp"]].merge(table)


def _model_arrays(genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe) -> dict[str, Array]:
    return asdict(fit_chromosome(genotypes, snps, recipe))


def _batches(
    genotypes: Genotypes, snps: pd.DataFrame, model: HaplotypeModel, rng: Generator
) -> Iterator[tuple[Array, Array]]:
    n, size = len(genotypes.people), max(1, CELLS_AT_ONCE // len(snps) // 256) * 256
    with stage(f"Chromosome {snps['chrom'].iloc[0]}: drawing", n) as advance:
        for start in range(0, n, size):
            calls = read_minor(genotypes, np.arange(start, min(start + size, n)), snps)
            yield hmm_knockoffs(calls, model, snps["group"].to_numpy(), rng)
            advance(len(calls))
