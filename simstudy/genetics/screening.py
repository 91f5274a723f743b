"""A cohort as it is analysed: the individuals and SNPs that were asked for and are fit, and what is not diploid."""

from dataclasses import replace

from simstudy.errors import listing
from simstudy.genetics.individuals import Tallies
from simstudy.genetics.quality import Filters, apply_masks, place_causes, sex_chromosome_notes
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes import Genotypes
from simstudy.matrix import Array
from simstudy.notes import Note, as_notes, warning
from simstudy.spelling import option


def screen_cohort(source: Genotypes, subset: Subset, filters: Filters) -> tuple[Genotypes, Array, list[Note]]:
    """The genotypes of those who stay, with the SNPs `barred` and `inbred` marked; the mask of those people; and notes.

    The order is PLINK's: the lists, then the individuals' missing calls. Each SNP's own limits come after.
    """
    kept, notes = subset.people(source.people)
    genotypes, barred = source.of_people(kept), subset.snp_causes(source.snps)
    filters = filters if filters.chr_set is not None else replace(filters, chr_set=source.autosomes)
    barred |= place_causes(source.snps, filters)
    tallies = Tallies.of(genotypes, apply_masks(len(source.snps), barred)[0])
    called, lost = tallies.well_called(filters.mind)
    notes = [*as_notes(source.notes), *notes, *lost, *sex_chromosome_notes(source.snps["chrom"], filters)]
    if (like_x := tallies.like_x()) and not filters.sex_chromosomes:
        said = f"chromosome {listing(like_x)} looks like X, since many individuals are not heterozygous on it."
        if filters.chr_set is None:
            barred["on a chromosome that looks like X"] = source.snps["chrom"].isin(like_x).to_numpy()
        outcome = (
            f"It is left out; give the number of autosomes as {option('chr_set')}."
            if filters.chr_set is None
            else f"Check {option('chr_set')}."
        )
        notes.append(warning(f"{said} {outcome}"))
    inbred, of_inbreeding = tallies.inbred()
    kept[kept] = called
    return replace(source.of_people(kept), barred=barred, inbred=frozenset(inbred)), kept, notes + of_inbreeding
