"""The first stage of a GWAS: its files or arrays opened, and the phenotypes lined up with the genotypes."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.conventions import ARRAYS, FILES, Conventions
from simstudy.errors import InputError
from simstudy.genetics.arrays import array_genotypes, given_panel
from simstudy.genetics.model import checked_calls
from simstudy.io.formats import GenotypeFiles, as_paths
from simstudy.io.genotypes import Genotypes
from simstudy.io.pairs import Panel, find_prefixes, open_pairs
from simstudy.io.phenotypes import PhenotypeFile, checked_phenotypes, match_people, read_phenotypes
from simstudy.matrix import Array

STAGES = "stages"


@dataclass(frozen=True)
class Cohort:
    """Genotypes, given knockoffs or both, and the phenotypes of the individuals who are in them.

    prefixes: the files that `given` is read from, if any.
    phenotypes, rows: a row for each individual who has one, and its place in the genotypes, in increasing order.
    folder: where knockoffs are written, as they may not fit in memory; None for genotypes that are in memory already.
    """

    genotypes: Genotypes | None
    given: Panel | None
    prefixes: list[str]
    phenotypes: pd.DataFrame
    rows: Array
    notes: list[str]
    folder: Path | None
    conventions: Conventions


@contextmanager
def open_cohort(genotypes: Any, snps: Any, phenotypes: Any, knockoffs: Any, folder: Path | None) -> Iterator[Cohort]:
    """From the arguments of `simstudy.gwas`. Files need a folder, so without one they get one for the block."""
    if paths := as_paths(genotypes):
        genotypes = GenotypeFiles.named(paths)
    if genotypes is not None and not isinstance(genotypes, GenotypeFiles):
        yield _from_arrays(genotypes, snps, phenotypes, knockoffs)
        return
    prefixes = [] if knockoffs is None else as_paths(knockoffs)
    if prefixes is None or snps is not None:
        raise InputError(
            "snps and an array of knockoffs go with an array of genotypes. With files, leave out snps, and give "
            "phenotypes= and outcome= by name."
        )
    with TemporaryDirectory(prefix="simstudy-") if folder is None else nullcontext(str(folder)) as scratch:
        yield _from_files(genotypes, find_prefixes(prefixes), phenotypes, Path(scratch))


def _from_arrays(genotypes: Array, snps: pd.DataFrame | None, phenotypes: Any, knockoffs: Array | None) -> Cohort:
    if snps is None or not isinstance(phenotypes, pd.DataFrame) or as_paths(knockoffs):
        raise InputError(
            "an array of genotypes needs snps and phenotypes as DataFrames, and any knockoffs as an array: "
            "it has no IDs to match a file by"
        )
    calls = checked_calls(genotypes)
    if len(calls) != len(phenotypes) or calls.shape[-1] != len(snps):
        raise InputError(
            f"genotypes has shape {calls.shape}, but there are {len(phenotypes)} phenotype rows and {len(snps)} SNPs"
        )
    given = None if knockoffs is None else given_panel(calls, knockoffs, snps)
    source = None if given else array_genotypes(calls, snps)
    return Cohort(source, given, [], phenotypes, np.arange(len(calls)), [], None, ARRAYS)


def _from_files(files: GenotypeFiles | None, prefixes: list[str], phenotypes: Any, folder: Path) -> Cohort:
    table, name, reading = _phenotype_table(phenotypes)
    source = files.open(folder / STAGES) if files else None
    given = open_pairs(prefixes) if prefixes else None
    if (holder := given or source) is None:
        raise InputError("give the genotypes, or files of knockoffs, which hold them too")
    places, notes = match_people(holder.people, table, name)
    order = np.flatnonzero(places >= 0)[np.argsort(places[places >= 0])]  # the genotypes' order, whatever the table's
    return Cohort(source, given, prefixes, table.iloc[order], places[order], reading + notes, folder, FILES)


def _phenotype_table(phenotypes: Any) -> tuple[pd.DataFrame, Path, list[str]]:
    """The table, what messages call it, and the reader's notes."""
    if isinstance(phenotypes, pd.DataFrame):
        name = Path("the phenotype table")
        return checked_phenotypes(phenotypes, name), name, []
    file = phenotypes if isinstance(phenotypes, PhenotypeFile) else PhenotypeFile(Path(phenotypes))
    table = read_phenotypes(file.path, **file.options)
    return table, file.path, table.attrs["notes"]
