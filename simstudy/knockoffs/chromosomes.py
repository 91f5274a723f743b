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

from simstudy._utils.progress import stage
from simstudy._utils.seeds import digest, stream
from simstudy._utils.spelling import option
from simstudy.errors import InputError, check_at_least
from simstudy.genetics.fit import ITERATIONS, MOTIFS, check_motifs, fit_haplotype_model
from simstudy.genetics.groups import check_resolution, group_snps
from simstudy.genetics.model import HaplotypeModel
from simstudy.genetics.positions import locate_snps
from simstudy.genetics.quality import Filters, read_minor, select_snps
from simstudy.io.files import cached_arrays, content_digest, make_folder, versions, write_csv, write_json
from simstudy.io.genotypes.knockoff_files import FORMAT, Panel, pair_files, read_record, write_pairs
from simstudy.io.genotypes.plink import Genotypes, chromosome_key, chromosome_label, read_fileset
from simstudy.knockoffs.hmm import hmm_knockoffs, inbred_knockoffs
from simstudy.knockoffs.snp_diagnostics import diagnose_genotypes
from simstudy.matrix import Array
from simstudy.notes import Note, as_notes

TRAINING_PEOPLE = 2000
CELLS_AT_ONCE = 1 << 26
PEOPLE_MULTIPLE = 256  # individuals are read and drawn in multiples of this
SAME_CHUNK = 0.75  # the share of the stored SNPs that new ones must span, to count as the same part of a chromosome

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
        """The random stream of this draw of one chromosome's knockoffs."""
        if self.draw:
            return stream(self.seed, "knockoffs", chromosome_key(chrom), self.draw)
        return stream(self.seed, "knockoffs", chromosome_key(chrom))


@dataclass(frozen=True)
class _Chromosome:
    """One chromosome's SNPs, the prefix of its files, and digests of all that its model and its knockoffs depend on."""

    name: str
    snps: pd.DataFrame
    prefix: str
    model_key: str
    key: str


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
    """The SNPs, which have their `cm`, with their `group` within the chromosome at this resolution."""
    centimorgans = snps["cm"].to_numpy()
    positions = snps["bp"].to_numpy()
    groups = np.zeros(len(snps), dtype=np.int64)
    for rows in snps.groupby("chrom").indices.values():
        groups[rows] = group_snps(centimorgans[rows], resolution, positions[rows])
    return snps.assign(group=groups)


def sampled_people(n: int, seed: int, chrom: str) -> tuple[Array, Generator]:
    """The `Training` of at most `TRAINING_PEOPLE` individuals."""
    rng = stream(seed, "model", chromosome_key(chrom))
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
    return re.sub(r"\W", "_", chromosome_label(str(chrom)))


def write_chromosomes(
    genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe, folder: Path, suffix: str = "", *, careful: bool = False
) -> tuple[list[str], int]:
    """Write `folder/chrN{suffix}.*` for each chromosome of `snps`. Returns the prefixes, and how many were there already.

    Draws after the first go to a folder below. `careful` refuses to replace the knockoffs of another part of a chromosome.
    """
    home = folder / "draws" / str(recipe.draw + 1) if recipe.draw else folder
    make_folder(home)
    source = content_digest(genotypes.files)
    prefixes = []
    to_draw = []
    for chrom, chromosome_snps in snps.groupby("chrom", sort=False):
        prefix = str(home / (chromosome_stem(chrom) + suffix))
        capitalised = str(home / (chromosome_stem(f"chr{chromosome_key(chrom)}") + suffix))
        if read_record(capitalised):  # a scaffold's stored files may have this name, and must not end up there twice
            prefix = capitalised
        prefixes.append(prefix)
        _refuse_overwriting_genotypes(prefix, genotypes)
        model_key = _model_key(source, genotypes, chrom, chromosome_snps, recipe)
        key = digest(model_key, chromosome_snps["group"].tolist())
        record = read_record(prefix)
        if record and record["key"] == key and all(path.exists() for path in pair_files([prefix])):
            if record["resolution"] != recipe.resolution:  # which gives the same groups
                write_json(Path(f"{prefix}.json"), record | {"resolution": recipe.resolution})
            continue
        if Path(f"{prefix}.bed").exists():
            if record is None:
                raise InputError(
                    f"{prefix}.bed was not written by simstudy and would be overwritten. Choose another {option('cache')}."
                )
            if careful and record and record["key"]:
                _refuse_other_chunk(prefix, chromosome_snps)
        to_draw.append(_Chromosome(chrom, chromosome_snps, prefix, model_key, key))

    for chromosome in to_draw:  # all are marked unfinished first, so that a killed job leaves no silent gap
        write_json(Path(f"{chromosome.prefix}.json"), {"format": FORMAT, "key": None})
    settings = {**asdict(recipe), "versions": versions()}
    for chromosome in to_draw:
        _write_knockoffs(genotypes, chromosome, recipe, folder)
        write_json(Path(f"{chromosome.prefix}.json"), {"format": FORMAT, "key": chromosome.key, **settings})
    return prefixes, len(prefixes) - len(to_draw)


def _model_key(source: str, genotypes: Genotypes, chrom: str, snps: pd.DataFrame, recipe: Recipe) -> str:
    """A digest of all that a chromosome's model depends on. `source` is that of the genotypes' files."""
    parts: list[object] = [source, snps.index.tolist(), recipe.motifs, recipe.iterations, recipe.seed]
    if genotypes.chosen is not None:
        parts.append(genotypes.chosen.tolist())
    if chrom in genotypes.inbred:
        parts.append("inbred")
    return digest(*parts)


def _write_knockoffs(genotypes: Genotypes, chromosome: _Chromosome, recipe: Recipe, model_folder: Path) -> None:
    """Fit the model unless it is stored, and write the knockoffs; for the first draw, their diagnostics too."""
    model_path = model_folder / f"{chromosome_stem(chromosome.name)}_model.npz"
    fit = partial(_model_arrays, genotypes, chromosome.snps, recipe)
    model = HaplotypeModel(**cached_arrays(model_path, chromosome.model_key, fit))
    rng = recipe.stream(chromosome.name)
    batches = _batches(genotypes, chromosome.snps, model, rng)
    panel = write_pairs(Path(chromosome.prefix), genotypes.people, chromosome.snps, batches, rng)
    if not recipe.draw:
        write_csv(Path(f"{chromosome.prefix}_diagnostics.csv"), diagnose_genotypes(panel))


def _refuse_overwriting_genotypes(prefix: str, genotypes: Genotypes) -> None:
    if any(path.resolve() == Path(f"{prefix}.bed").resolve() for path in genotypes.files):
        raise InputError(f"the knockoffs would overwrite the genotypes {prefix}.bed. Choose another {option('cache')}.")


def _refuse_other_chunk(prefix: str, snps: pd.DataFrame) -> None:
    earlier = read_fileset(prefix)[2]["bp"]
    if earlier.between(snps["bp"].min(), snps["bp"].max()).mean() < SAME_CHUNK:
        raise InputError(
            f"{prefix} holds the knockoffs of {earlier.min():,} to {earlier.max():,} bp, which those of {snps['bp'].min():,} "
            f"to {snps['bp'].max():,} would replace. Give all of a chromosome's files in one command, "
            f"or choose another {option('cache')}."
        )


def read_diagnostics(prefixes: Sequence[str], panel: Panel) -> pd.DataFrame:
    """The tables stored beside the panel's knockoff files, or a new one if any is not there."""
    paths = [Path(f"{prefix}_diagnostics.csv") for prefix in prefixes]
    all_stored = all(path.exists() and read_record(prefix) for prefix, path in zip(prefixes, paths, strict=True))
    if not paths or not all_stored:
        return diagnose_genotypes(panel)
    table = pd.concat([pd.read_csv(path, dtype={"chrom": str, "snp": str}) for path in paths], ignore_index=True)
    return panel.snps[["chrom", "snp"]].merge(table)


def _model_arrays(genotypes: Genotypes, snps: pd.DataFrame, recipe: Recipe) -> dict[str, Array]:
    return asdict(fit_chromosome(genotypes, snps, recipe))


def _batches(
    genotypes: Genotypes, snps: pd.DataFrame, model: HaplotypeModel, rng: Generator
) -> Iterator[tuple[Array, Array]]:
    """The completed genotypes and their knockoffs, for one run of individuals after another."""
    chrom = snps["chrom"].iloc[0]
    draw = inbred_knockoffs if chrom in genotypes.inbred else hmm_knockoffs
    n = len(genotypes.people)
    batch_size = max(1, CELLS_AT_ONCE // len(snps) // PEOPLE_MULTIPLE) * PEOPLE_MULTIPLE
    with stage(f"Chromosome {chrom}: drawing", n) as advance:
        for start in range(0, n, batch_size):
            calls = read_minor(genotypes, np.arange(start, min(start + batch_size, n)), snps)
            yield draw(calls, model, snps["group"].to_numpy(), rng)
            advance(len(calls))
