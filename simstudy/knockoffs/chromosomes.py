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
from simstudy.genetics.positions import locate_snps
from simstudy.genetics.quality import Filters, read_minor, select_snps
from simstudy.io.files import cached_arrays, content_digest, make_folder, versions, write_csv, write_json
from simstudy.io.genotypes import Genotypes, read_fileset
from simstudy.io.pairs import FORMAT, Panel, pair_files, read_record, write_pairs
from simstudy.knockoffs.hmm import hmm_knockoffs, inbred_knockoffs
from simstudy.knockoffs.snp_diagnostics import diagnose_genotypes
from simstudy.matrix import Array
from simstudy.notes import Note, as_notes
from simstudy.progress import stage
from simstudy.seeds import digest, stream
from simstudy.spelling import option

TRAINING_PEOPLE = 2000
CELLS_AT_ONCE = 1 << 26

Training: TypeAlias = Callable[[int, int, str], tuple[Array, Generator]]
"""From the number of individuals, the seed and a chromosome: the rows that its model is fitted to, and the fit's stream."""


@dataclass(frozen=True)
class Recipe:
    """The resolution of the groups in cM, the haplotype model's motifs and EM iterations, the seed, and which draw."""

    resolution: float = 0.1
    motifs: int = MOTIFS
    iterations: int = ITERATIONS
    seed: int = 0
    draw: int = 0

    def __post_init__(self) -> None:
        check_resolution(self.resolution)
        check_motifs(self.motifs)
        check_at_least(1, iterations=self.iterations)
        check_at_least(0, seed=self.seed)

    def stream(self, chrom: str) -> Generator:
        return stream(self.seed, "knockoffs", chrom, *[self.draw] * bool(self.draw))


def grouped_snps(
    genotypes: Genotypes, filters: Filters, maps: Sequence[Path], resolution: float
) -> tuple[pd.DataFrame, list[Note]]:
    """The SNPs that pass the filters, with their `cm` and their `group` within the chromosome; and notes."""
    snps, notes = select_snps(genotypes, filters)
    snps, map_notes = add_groups(snps, maps, resolution)
    return snps, as_notes([*notes, *map_notes])


def add_groups(snps: pd.DataFrame, maps: Sequence[Path], resolution: float) -> tuple[pd.DataFrame, list[Note]]:
    """The SNPs with their `cm` and their `group` within the chromosome; and notes on the map."""
    centimorgans, notes = locate_snps(snps, maps)
    return regrouped(snps.assign(cm=centimorgans), resolution), as_notes(notes)


def regrouped(snps: pd.DataFrame, resolution: float) -> pd.DataFrame:
    centimorgans, positions, groups = snps["cm"].to_numpy(), snps["bp"].to_numpy(), np.zeros(len(snps), dtype=np.int64)
    for own in snps.groupby("chrom").indices.values():
        groups[own] = group_snps(centimorgans[own], resolution, positions[own])
    return snps.assign(group=groups)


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
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, model: HaplotypeModel
) -> tuple[Array, Array]:
    """One chromosome's genotypes, with the missing calls drawn, and its knockoffs: both (n, p), in memory."""
    rng = recipe.stream(snps["chrom"].iloc[0])
    x, knockoffs = zip(*_batches(genotypes, snps, model, rng), strict=True)
    return np.vstack(x), np.vstack(knockoffs)


def chromosome_stem(chrom: object) -> str:
    """What a chromosome's files are called."""
    return "chr" + re.sub(r"\W", "_", str(chrom))


def write_chromosomes(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path, suffix: str = "", *, careful: bool = False
) -> tuple[list[str], int]:
    """Write `folder/chrN{suffix}.*` for each chromosome of `snps`. Returns the prefixes, and how many were there already.

    Draws after the first go to a folder below. `careful` refuses to replace the knockoffs of another part of a chromosome.
    """
    home = folder / "draws" / str(recipe.draw + 1) if recipe.draw else folder
    make_folder(home)
    source, prefixes, wanted = content_digest(genotypes.files), [], []
    for chrom, own in snps.groupby("chrom", sort=False):
        prefixes.append(prefix := str(home / (chromosome_stem(chrom) + suffix)))
        if any(path.resolve() == Path(f"{prefix}.bed").resolve() for path in genotypes.files):
            raise InputError(
                f"the knockoffs would overwrite the genotypes {prefix}.bed. Choose another {option('cache')}."
            )
        extras = [] if genotypes.chosen is None else [genotypes.chosen.tolist()]
        extras += ["inbred"] * (chrom in genotypes.inbred)
        model_key = digest(source, own.index.tolist(), recipe.motifs, recipe.iterations, recipe.seed, *extras)
        key, record = digest(model_key, own["group"].tolist()), read_record(prefix)
        if record and record["key"] == key and all(path.exists() for path in pair_files([prefix])):
            if record["resolution"] != recipe.resolution:  # which gives the same groups
                write_json(Path(f"{prefix}.json"), record | {"resolution": recipe.resolution})
            continue
        if record is None and Path(f"{prefix}.bed").exists():
            raise InputError(
                f"{prefix}.bed was not written by simstudy and would be overwritten. Choose another {option('cache')}."
            )
        if careful and record and record["key"] and Path(f"{prefix}.bed").exists():
            _refuse_other_chunk(prefix, own)
        wanted.append((chrom, own, prefix, model_key, key))
    for _, _, prefix, _, _ in wanted:  # all are marked unfinished first, so that a killed job leaves no silent gap
        write_json(Path(f"{prefix}.json"), {"format": FORMAT, "key": None})
    settings = {**asdict(recipe), "versions": versions()}
    for chrom, own, prefix, model_key, key in wanted:
        path = folder / f"{chromosome_stem(chrom)}_model.npz"
        model = HaplotypeModel(**cached_arrays(path, model_key, partial(_model_arrays, genotypes, own, recipe)))
        rng = recipe.stream(chrom)
        panel = write_pairs(Path(prefix), genotypes.people, own, _batches(genotypes, own, model, rng), rng)
        if not recipe.draw:
            write_csv(Path(f"{prefix}_diagnostics.csv"), diagnose_genotypes(panel))
        write_json(Path(f"{prefix}.json"), {"format": FORMAT, "key": key, **settings})
    return prefixes, len(prefixes) - len(wanted)


def _refuse_other_chunk(prefix: str, snps: pd.DataFrame) -> None:
    earlier = read_fileset(prefix)[2]["bp"]
    if earlier.between(snps["bp"].min(), snps["bp"].max()).mean() < 0.75:
        raise InputError(
            f"{prefix} holds the knockoffs of {earlier.min():,} to {earlier.max():,} bp, which those of {snps['bp'].min():,} "
            f"to {snps['bp'].max():,} would replace. Give all of a chromosome's files in one command, "
            f"or choose another {option('cache')}."
        )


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
    draw = inbred_knockoffs if snps["chrom"].iloc[0] in genotypes.inbred else hmm_knockoffs
    n, size = len(genotypes.people), max(1, CELLS_AT_ONCE // len(snps) // 256) * 256
    with stage(f"Chromosome {snps['chrom'].iloc[0]}: drawing", n) as advance:
        for start in range(0, n, size):
            calls = read_minor(genotypes, np.arange(start, min(start + size, n)), snps)
            yield draw(calls, model, snps["group"].to_numpy(), rng)
            advance(len(calls))
