"""A cohort as it is analysed: the individuals and SNPs that were asked for and are fit, and what is not diploid."""

from dataclasses import replace

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.genetics.individuals import Tallies
from simstudy.genetics.quality import Filters, apply_masks, place_causes, sex_chromosome_notes
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes.plink import Genotypes
from simstudy.matrix import Array
from simstudy.notes import Note, as_notes, warning


def screen_cohort(source: Genotypes, subset: Subset, filters: Filters) -> tuple[Genotypes, Array, list[Note]]:
    """The genotypes of those who stay, with the SNPs `barred` and `inbred` marked; the mask of those people; and notes.

    The order is PLINK's: the lists, then the individuals' missing calls. Each SNP's own limits come after.
    """
    kept, list_notes = subset.people(source.people)
    barred = subset.snp_causes(source.snps)
    if filters.chr_set is None:
        filters = replace(filters, chr_set=source.autosomes)
    barred |= place_causes(source.snps, filters)
    allowed, _ = apply_masks(len(source.snps), barred)

    tallies = Tallies.of(source.of_people(kept), allowed)
    is_well_called, call_notes = tallies.well_called(filters.mind)
    kept[kept] = is_well_called
    chromosomes = source.snps["chrom"]
    notes = [*as_notes(source.notes), *list_notes, *call_notes, *sex_chromosome_notes(chromosomes, filters)]

    like_x = tallies.like_x()
    if like_x and not filters.sex_chromosomes:
        if filters.chr_set is None:
            barred["on a chromosome that looks like X"] = chromosomes.isin(like_x).to_numpy()
            advice = f"It is left out; give the number of autosomes as {option('chr_set')}."
        else:
            advice = f"Check {option('chr_set')}."
        finding = f"chromosome {listing(like_x)} looks like X, since many individuals are not heterozygous on it."
        notes.append(warning(f"{finding} {advice}"))

    inbred, inbreeding_notes = tallies.inbred()
    genotypes = replace(source.of_people(kept), barred=barred, inbred=frozenset(inbred))
    return genotypes, kept, notes + inbreeding_notes
