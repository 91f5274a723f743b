"""What each individual's calls say of them, and of the chromosomes: who is hardly called, and what is not diploid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes import Genotypes, unphased
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.progress import stage
from simstudy.spelling import option

CELLS_AT_ONCE = 1 << 25
MIND = 0.5  # the default share of missing calls, among the SNPs that most people have
UNCALLED = 0.9  # of one chromosome
TELLING = 10.0  # heterozygous calls that must be expected, for their absence to mean anything
INBRED, PARTLY_INBRED = 0.15, 0.7  # heterozygous calls, as a share of those expected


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
        everyone, chromosomes = np.arange(len(genotypes.people)), genotypes.snps["chrom"][snps]
        counts, sizes = {}, {}
        with stage("Checking individuals", int(snps.sum())) as advance:
            for chrom, own in chromosomes.groupby(chromosomes, sort=False):
                counts[chrom], sizes[chrom] = np.zeros((4, len(everyone))), np.array([len(own), 0])
                for block in np.array_split(own.index.to_numpy(), 1 + len(own) * len(everyone) // CELLS_AT_ONCE):
                    calls = unphased(genotypes.read(everyone, block))
                    absent = calls < 0
                    lost = absent.sum(axis=0)
                    share = (calls.sum(axis=0) + lost) / np.maximum(2 * (len(everyone) - lost), 1)
                    chances, usual, gappy = 2 * share * (1 - share), lost <= len(everyone) / 2, lost > 0
                    counts[chrom] += (
                        absent[:, gappy].sum(axis=1),
                        absent[:, gappy & usual].sum(axis=1),
                        (calls == 1).sum(axis=1),
                        chances.sum() - absent[:, gappy] @ chances[gappy].astype(np.float32),
                    )
                    sizes[chrom][1] += usual.sum()
                    advance(len(block))
        tables = (pd.DataFrame({chrom: own[k] for chrom, own in counts.items()}, everyone) for k in range(4))
        return cls(
            *tables, *(pd.Series({chrom: own[k] for chrom, own in sizes.items()}, dtype=float) for k in range(2))
        )

    def well_called(self, mind: float | None) -> tuple[Array, list[Note]]:
        """The mask of individuals to keep, and a note. The haplotype model would invent the others' genotypes."""
        if mind is None:
            bare = (self.usual_missing / self.usual_sizes > UNCALLED).loc[:, self.usual_sizes >= 20].any(axis=1)
            kept = ~(bare | (self.usual_missing.sum(axis=1) > MIND * self.usual_sizes.sum())).to_numpy()
            cause = f"over {MIND:.0%} of their calls, or nearly all on one chromosome"
        else:
            kept = (self.missing.sum(axis=1) <= mind * self.sizes.sum() + 1e-9).to_numpy()
            cause = f"over {mind:.0%} of their calls"
        if not kept.any():
            raise InputError(f"every individual lacks {cause}. Raise {option('mind')}.")
        gappy = np.sum(kept & (self.usual_missing.sum(axis=1) > 0.1 * self.usual_sizes.sum())) * (mind is None)
        notes = []
        if gappy:
            whom = counted(gappy, "individual")
            notes.append(Note(f"Kept {whom} with over 10% of calls missing, whom {option('mind')} would leave out."))
        if not kept.all():
            whom = counted((~kept).sum(), "individual")
            notes.append(Note(f"Left out {whom} for lacking {cause} ({option('mind')})."))
        return kept, notes

    def like_x(self) -> list[str]:
        """The highest-numbered chromosomes on which many individuals, unlike elsewhere, are not heterozygous at all."""
        telling = self.expected.loc[:, self.expected.median() >= TELLING]
        shares = (self.heterozygous[telling.columns] <= 0.03 * telling).mean()
        last = sorted((name for name in shares.index if name.isdigit()), key=int)[-4:]
        others = shares.drop(last[-1:]).median()
        return [name for name in last if shares[name] > max(0.25, 8 * others)] if len(shares) > 1 else []

    def inbred(self) -> tuple[list[str], list[Note]]:
        """The chromosomes on which nearly everyone is homozygous, and notes."""
        ratios = self.heterozygous.sum() / self.expected.sum().clip(lower=1e-9)
        overall = self.heterozygous.sum().sum() / max(self.expected.sum().sum(), 1e-9)
        is_telling = (self.expected.sum() >= 20 * TELLING) | (
            self.expected.sum().sum() >= 20 * TELLING and overall < INBRED
        )
        names, notes = list(ratios.index[(ratios < INBRED) & is_telling]), []
        if names:
            notes.append(
                Note(
                    f"The individuals are inbred or haploid on chromosome {listing(names)}, so their knockoffs are homozygous "
                    f"too. Heterozygous calls there ({self.heterozygous[names].sum().sum():,.0f}) are taken as missing."
                )
            )
        if overall < PARTLY_INBRED and self.expected.sum().sum() >= 20 * TELLING and len(names) < len(ratios):
            notes.append(
                warning(
                    f"the individuals have {overall:.0%} of the heterozygous calls that random mating would give. The "
                    "knockoffs will have more, so the FDR may not hold. Analyse inbred lines and other individuals apart."
                )
            )
        return names, notes
