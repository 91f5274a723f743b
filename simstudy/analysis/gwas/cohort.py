"""The first stage of a GWAS: its files or arrays opened, and the individuals chosen."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.gwas.conventions import ARRAYS, FILES, Conventions
from simstudy.analysis.gwas.given_knockoffs import Given, open_given
from simstudy.analysis.gwas.snp_options import SnpOptions
from simstudy.errors import InputError
from simstudy.genetics.arrays import array_genotypes, given_panel
from simstudy.genetics.model import checked_calls
from simstudy.genetics.screening import screen_cohort
from simstudy.io.genotypes.formats import GenotypeFiles, as_paths
from simstudy.io.genotypes.plink import Genotypes
from simstudy.matrix import Array
from simstudy.notes import Note

STAGES = "stages"


@dataclass(frozen=True)
class Cohort:
    """Genotypes to draw knockoffs for, or knockoffs that are `given` at each resolution, perhaps beside their genotypes.

    people: everyone in them, before any is left out.
    places: each of those people's row in the genotypes or the knockoffs as they are analysed, or −1.
    folder: where knockoffs are written, as they may not fit in memory; None for genotypes that are in memory already.
    """

    genotypes: Genotypes | None
    people: pd.DataFrame
    places: Array
    notes: list[Note]
    folder: Path | None
    conventions: Conventions
    given: list[Given] = field(default_factory=list)


@contextmanager
def open_cohort(
    genotypes: Any, snps: Any, knockoffs: Any, options: SnpOptions, folder: Path | None
) -> Iterator[Cohort]:
    """From the arguments of `simstudy.gwas`. Files need a folder, so without one they get one for the block."""
    paths = as_paths(genotypes)
    if paths:
        genotypes = GenotypeFiles.named(paths)
    genotypes = options.for_reading(genotypes)
    if genotypes is not None and not isinstance(genotypes, GenotypeFiles):
        yield _from_arrays(genotypes, snps, knockoffs, options)
        return
    prefixes = [] if knockoffs is None else as_paths(knockoffs)
    if prefixes is None or snps is not None:
        raise InputError(
            "snps and an array of knockoffs go with an array of genotypes. With files, leave out snps, and give "
            "phenotypes= and outcome= by name."
        )
    if not (prefixes or genotypes):
        raise InputError("give the genotypes, or files of knockoffs, which hold them too")
    working_folder = TemporaryDirectory(prefix="simstudy-") if folder is None else nullcontext(str(folder))
    with working_folder as name:
        scratch = Path(name)
        source = genotypes.open(scratch / STAGES, options.subset.only) if genotypes else None
        if prefixes:
            yield _with_given(source, open_given(prefixes, options.resolutions), options, scratch, FILES)
        elif source:
            yield _screened(source, options, scratch, FILES)


def _from_arrays(genotypes: Array, snps: pd.DataFrame | None, knockoffs: Array | None, options: SnpOptions) -> Cohort:
    if snps is None or as_paths(knockoffs):
        raise InputError(
            "an array of genotypes needs snps and phenotypes as DataFrames, and any knockoffs as an array: "
            "it has no IDs to match a file by"
        )
    calls = checked_calls(genotypes)
    if calls.shape[-1] != len(snps):
        raise InputError(f"genotypes has shape {calls.shape}, but there are {len(snps)} SNPs")
    if knockoffs is None:
        return _screened(array_genotypes(calls, snps), options, None, ARRAYS)
    given = Given(resolution=np.nan, prefixes=[], panel=given_panel(calls, knockoffs, snps), notes=[])
    return _with_given(None, [given], options, None, ARRAYS)


def _screened(source: Genotypes, options: SnpOptions, folder: Path | None, conventions: Conventions) -> Cohort:
    genotypes, kept, notes = screen_cohort(source, options.subset, options.filters(conventions.filters))
    places = np.where(kept, np.cumsum(kept) - 1, -1)
    return Cohort(genotypes, source.people, places, notes, folder, conventions)


def _with_given(
    source: Genotypes | None, given: list[Given], options: SnpOptions, folder: Path | None, conventions: Conventions
) -> Cohort:
    people = given[0].panel.people
    kept, notes = options.subset.people(people)
    places = np.where(kept, np.arange(len(kept)), -1)  # the panels keep the rows of those who are left out
    return Cohort(source, people, places, notes, folder, conventions, given)
