"""All that makes the numbers of a GWAS on arrays differ from those on files. Users rely on both sets of numbers.

Files are raw material: their SNPs are filtered, sorted, uniquely named and counted by the minor allele, and a sample of
the individuals is enough for the haplotype model. Arrays are taken as their owner prepared them, and the model is
fitted to everyone. Two of the random streams differ too, for no reason but that a seed must keep its results.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy._utils.seeds import stream
from simstudy.genetics.quality import Filters, apply_masks, place_causes, screen_snps
from simstudy.io.genotypes.plink import Genotypes, chromosome_key
from simstudy.knockoffs.chromosomes import Training, add_groups, grouped_snps, sampled_people
from simstudy.matrix import Array
from simstudy.notes import Note


@dataclass(frozen=True)
class Conventions:
    """How one kind of input is treated.

    filters: the limits that hold unless the user sets others.
    choose_snps: the SNPs to draw knockoffs for, as `grouped_snps` gives them. If they have a column `analysed`, the
        rest are left out afterwards.
    training: whom the haplotype model is fitted to, and with which stream.
    filter_stream: the name of the stream of a method's filter, or None if it goes on with that of the fit.
    """

    filters: Filters
    choose_snps: Callable[[Genotypes, Filters, Sequence[Path], float], tuple[pd.DataFrame, list[Note]]]
    training: Training
    filter_stream: str | None


def _snps_as_given(
    genotypes: Genotypes, filters: Filters, maps: Sequence[Path], resolution: float
) -> tuple[pd.DataFrame, list[Note]]:
    kept, _, _, losses = screen_snps(genotypes, filters)
    # SNPs that are left out for their place still take part in the draw, unless a map would have to cover them.
    well_placed, _ = apply_masks(len(kept), place_causes(genotypes.snps, filters))
    drawn = kept if maps else kept | ~well_placed
    snps, notes = add_groups(genotypes.snps.assign(flip=False, analysed=kept)[drawn], maps, resolution)
    return snps, [losses, *notes]


def _everyone(n: int, seed: int, chrom: str) -> tuple[Array, Generator]:
    return np.arange(n), stream(seed, "knockoffs", chromosome_key(chrom))


FILES = Conventions(filters=Filters(), choose_snps=grouped_snps, training=sampled_people, filter_stream="filter")
ARRAYS = Conventions(
    filters=Filters(maf=None, max_missing=None), choose_snps=_snps_as_given, training=_everyone, filter_stream=None
)
