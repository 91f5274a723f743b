"""Diagnostics for knockoff genotypes: allele frequencies, linkage disequilibrium and self-correlation."""

import numpy as np
import pandas as pd

from simstudy.errors import listing
from simstudy.io.pairs import Panel
from simstudy.matrix import Array, blocks, read, view
from simstudy.notes import Note, warning
from simstudy.spelling import option

MOST_PEOPLE = 10_000
FAR = 10
LD_GAP = 0.1
NEAR_COPY = 0.9
RESOLUTIONS = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)


def diagnose_genotypes(panel: Panel) -> pd.DataFrame:
    """One row for each SNP, from at most 10,000 evenly spaced individuals.

    `ld` is its correlation with the next SNP, and `knockoff_ld` that of their knockoffs. `cross_ld` is that of the SNP
    with the next one's knockoff, which should equal `ld` too unless they share a group. `far_ld` and `knockoff_far_ld`
    are with the tenth SNP on.
    """
    n, p = panel.x.shape
    rows = np.arange(0, n, -(-n // MOST_PEOPLE))
    x, knockoffs = view(panel.x, rows), view(panel.knockoffs, rows)
    chromosome, group = pd.factorize(panel.snps["chrom"])[0], panel.snps["group"].to_numpy()
    parts = []
    for block in blocks(x):
        wider = np.minimum(np.arange(block[0], block[-1] + FAR + 1), p - 1)
        (real, frequency), (fake, knockoff_frequency) = _unit_rows(read(x, wider)), _unit_rows(read(knockoffs, wider))
        part = {"frequency": frequency[: len(block)], "knockoff_frequency": knockoff_frequency[: len(block)]}
        for name, left, right, lag in (
            ("self_correlation", real, fake, 0),
            ("ld", real, real, 1),
            ("knockoff_ld", fake, fake, 1),
            ("cross_ld", real, fake, 1),
            ("far_ld", real, real, FAR),
            ("knockoff_far_ld", fake, fake, FAR),
        ):
            other = wider[lag : lag + len(block)]
            defined = (other == block + lag) & (chromosome[other] == chromosome[block])
            defined &= (group[other] != group[block]) | (name != "cross_ld")
            part[name] = np.where(
                defined, np.einsum("ij,ij->i", left[: len(block)], right[lag : lag + len(block)]), np.nan
            )
        parts.append(pd.DataFrame(part).astype(float).round(4))
    return pd.concat([panel.snps[["chrom", "snp", "bp"]], pd.concat(parts, ignore_index=True)], axis=1)


def resolution_label(resolution: float | str) -> str:
    return resolution if isinstance(resolution, str) else f"{resolution:g} cM"


def describe_diagnostics(table: pd.DataFrame, resolution: float | str) -> list[Note]:
    """The table in a sentence, with a warning if the knockoffs miss much of the LD or are near copies."""
    gaps = pd.concat([table["ld"] - table["knockoff_ld"], table["ld"] - table["cross_ld"]]).abs().dropna()
    gap = float(gaps.mean()) if len(gaps) else 0.0
    notes = [
        Note(
            f"Knockoffs match allele frequencies to {(table['frequency'] - table['knockoff_frequency']).abs().mean():.3f} "
            f"and neighbours' correlations to {gap:.3f} on average. Their median correlation with their SNP is "
            f"{table['self_correlation'].median():.2f}; the nearer to 1, the less power, and wider groups lower it."
        )
    ]
    if (likeness := table["self_correlation"].median()) > NEAR_COPY:
        wider = "wider groups"
        if not isinstance(resolution, str) and resolution >= 0:
            least = max(resolution, 0.01) * (20 if likeness > 0.99 else 4)
            wider = option("resolution", float(next((own for own in RESOLUTIONS if own >= least), least)))
        notes.append(warning(f"the knockoffs are near copies of their SNPs, which leaves little power. Try {wider}."))
    constant = table["self_correlation"].isna() & table["frequency"].between(0.05, 0.95)
    if spoilt := [
        chrom for chrom, own in constant.groupby(table["chrom"], sort=False) if own.sum() > max(10, len(own) / 10)
    ]:
        notes.append(
            warning(
                f"many knockoffs on chromosome {listing(spoilt)} are constant, so the FDR does not hold. Delete "
                "those files, with their models, and draw them again."
            )
        )
    if gap > LD_GAP:
        notes.append(
            warning("the knockoffs miss much of the LD, so the FDR may not hold. Try more motifs or a higher MAF.")
        )
    return notes


def _unit_rows(block: Array) -> tuple[Array, Array]:
    """Rows centred and of length 1 (NaN if constant), and their allele frequencies."""
    means = block.mean(axis=1, dtype=np.float64)
    rows = block.astype(np.float32) - means[:, None].astype(np.float32)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows *= (1 / np.where(lengths > 0, lengths, np.nan))[:, None]
    return rows, means / 2
