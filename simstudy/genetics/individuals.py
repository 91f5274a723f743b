"""What each individual's calls say of them, and of the chromosomes: who is hardly called, and what is not diploid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.plink import Genotypes, unphased
from simstudy.matrix import Array
from simstudy.notes import Note, warning

CELLS_AT_ONCE = 1 << 25
ROUNDING = 1e-9

# Missing calls.
MIND = 0.5  # the default share of missing calls, among the SNPs that most people have
UNCALLED = 0.9  # the share of one chromosome's calls beyond which an individual is taken to lack it
LEAST_SNPS = 20  # on a chromosome, for that rule to apply
NOTABLY_MISSING = 0.1  # the share of missing calls beyond which an individual who stays is mentioned

# Heterozygous calls that must be expected, for their absence to mean anything.
TELLING = 10.0  # in one individual
TELLING_IN_ALL = 20 * TELLING

# Heterozygous calls, as a share of those expected.
HAPLOID = 0.03
INBRED = 0.15
PARTLY_INBRED = 0.7

# One of the last few chromosomes looks like X if enough individuals seem haploid on it.
X_CANDIDATES = 4
X_LEAST_SHARE = 0.25  # of the individuals
X_LEAST_RATIO = 8  # to that share on a typical chromosome


@dataclass(frozen=True)
class Tallies:
    """For each chromosome (columns) and individual (rows), counts of calls; `sizes` has each chromosome's SNPs.

    The `usual` SNPs are called in at least half the individuals. `expected` is the heterozygous calls of an outbred one.
    """

    missing: pd.DataFrame
    usual_missing: pd.DataFrame
    heterozygous: pd.DataFrame
    expected: pd.DataFrame
    sizes: pd.Series
    usual_sizes: pd.Series

    @classmethod
    def of(cls, genotypes: Genotypes, snps: Array) -> "Tallies":
        """From the SNPs of this mask."""
        everyone = np.arange(len(genotypes.people))
        chromosomes = genotypes.snps["chrom"][snps]
        counts = {}
        with stage("Checking individuals", int(snps.sum())) as advance:
            for chrom, members in chromosomes.groupby(chromosomes, sort=False):
                counts[chrom] = _Counts(len(everyone))
                n_blocks = 1 + len(members) * len(everyone) // CELLS_AT_ONCE
                for block in np.array_split(members.index.to_numpy(), n_blocks):
                    counts[chrom].add(unphased(genotypes.read(everyone, block)))
                    advance(len(block))

        def by_chromosome(field: str) -> dict[str, Any]:
            return {chrom: getattr(count, field) for chrom, count in counts.items()}

        return cls(
            missing=pd.DataFrame(by_chromosome("missing"), everyone),
            usual_missing=pd.DataFrame(by_chromosome("usual_missing"), everyone),
            heterozygous=pd.DataFrame(by_chromosome("heterozygous"), everyone),
            expected=pd.DataFrame(by_chromosome("expected"), everyone),
            sizes=pd.Series(by_chromosome("size"), dtype=float),
            usual_sizes=pd.Series(by_chromosome("usual_size"), dtype=float),
        )

    def well_called(self, mind: float | None) -> tuple[Array, list[Note]]:
        """The mask of individuals to keep, and notes. The haplotype model would invent the others' genotypes."""
        notes = []
        if mind is None:
            kept = ~(self._lacks_a_chromosome() | self._lacks_over(MIND))
            cause = f"over {MIND:.0%} of their calls, or nearly all on one chromosome"
            n_gappy = int(np.sum(kept & self._lacks_over(NOTABLY_MISSING)))
            if n_gappy:
                text = (
                    f"Kept {counted(n_gappy, 'individual')} with over {NOTABLY_MISSING:.0%} of calls missing, "
                    f"whom {option('mind')} would leave out."
                )
                notes.append(Note(text))
        else:
            kept = (self.missing.sum(axis=1) <= mind * self.sizes.sum() + ROUNDING).to_numpy()
            cause = f"over {mind:.0%} of their calls"
        if not kept.any():
            raise InputError(f"every individual lacks {cause}. Raise {option('mind')}.")
        if not kept.all():
            lost = counted((~kept).sum(), "individual")
            notes.append(Note(f"Left out {lost} for lacking {cause} ({option('mind')})."))
        return kept, notes

    def like_x(self) -> list[str]:
        """The highest-numbered chromosomes on which many individuals, unlike elsewhere, are not heterozygous at all."""
        expected = self.expected.loc[:, self.expected.median() >= TELLING]
        haploid_shares = (self.heterozygous[expected.columns] <= HAPLOID * expected).mean()
        if len(haploid_shares) <= 1:
            return []
        numbered = sorted((name for name in haploid_shares.index if name.isdigit()), key=int)
        typical_share = haploid_shares.drop(numbered[-1:]).median()
        threshold = max(X_LEAST_SHARE, X_LEAST_RATIO * typical_share)
        return [name for name in numbered[-X_CANDIDATES:] if haploid_shares[name] > threshold]

    def inbred(self) -> tuple[list[str], list[Note]]:
        """The chromosomes on which nearly everyone is homozygous, and notes."""
        observed = self.heterozygous.sum()
        expected = self.expected.sum()
        ratios = observed / expected.clip(lower=ROUNDING)
        overall_ratio = observed.sum() / max(expected.sum(), ROUNDING)
        genome_is_telling = expected.sum() >= TELLING_IN_ALL
        is_telling = (expected >= TELLING_IN_ALL) | (genome_is_telling and overall_ratio < INBRED)
        names = list(ratios.index[(ratios < INBRED) & is_telling])
        notes = []
        if names:
            text = (
                f"The individuals are inbred or haploid on chromosome {listing(names)}, so their knockoffs are "
                f"homozygous too. Heterozygous calls there ({observed[names].sum():,.0f}) are taken as missing."
            )
            notes.append(Note(text))
        if overall_ratio < PARTLY_INBRED and genome_is_telling and len(names) < len(ratios):
            text = (
                f"the individuals have {overall_ratio:.0%} of the heterozygous calls that random mating would give. "
                "The knockoffs will have more, so the FDR may not hold. Analyse inbred lines and other individuals apart."
            )
            notes.append(warning(text))
        return names, notes

    def _lacks_over(self, share: float) -> Array:
        """Whether each individual lacks more than this share of the usual SNPs."""
        return (self.usual_missing.sum(axis=1) > share * self.usual_sizes.sum()).to_numpy()

    def _lacks_a_chromosome(self) -> Array:
        is_uncalled = self.usual_missing / self.usual_sizes > UNCALLED
        return is_uncalled.loc[:, self.usual_sizes >= LEAST_SNPS].any(axis=1).to_numpy()


class _Counts:
    """One chromosome's part of the `Tallies`, summed over blocks of SNPs."""

    def __init__(self, n_people: int) -> None:
        self.missing = np.zeros(n_people)
        self.usual_missing = np.zeros(n_people)
        self.heterozygous = np.zeros(n_people)
        self.expected = np.zeros(n_people)
        self.size = 0
        self.usual_size = 0

    def add(self, calls: Array) -> None:
        """Count these genotypes (n, SNPs)."""
        n_people, n_snps = calls.shape
        is_missing = calls < 0
        n_missing = is_missing.sum(axis=0)
        n_alleles = calls.sum(axis=0) + n_missing  # a missing call is −1
        frequency = n_alleles / np.maximum(2 * (n_people - n_missing), 1)
        heterozygosity = 2 * frequency * (1 - frequency)
        is_usual = n_missing <= n_people / 2
        has_gaps = n_missing > 0
        self.missing += is_missing[:, has_gaps].sum(axis=1)
        self.usual_missing += is_missing[:, has_gaps & is_usual].sum(axis=1)
        self.heterozygous += (calls == 1).sum(axis=1)
        self.expected += heterozygosity.sum() - is_missing[:, has_gaps] @ heterozygosity[has_gaps].astype(np.float32)
        self.size += n_snps
        self.usual_size += int(is_usual.sum())
