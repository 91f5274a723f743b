"""Diagnostics for knockoff genotypes: allele frequencies, linkage disequilibrium and self-correlation."""

import math

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.io.genotypes.knockoff_files import Panel
from simstudy.matrix import Array, Matrix, blocks, read, view
from simstudy.notes import Note, warning

MOST_PEOPLE = 10_000
FAR = 10  # SNPs on, for `far_ld`
LD_GAP = 0.1  # the mean error in neighbours' correlations, above which the knockoffs miss much of the LD
NEAR_COPY = 0.9  # the median self-correlation above which little power is left
VERY_NEAR_COPY = 0.99

# For near copies, the resolution to try is the first of these that is so many times as wide as the present one.
RESOLUTIONS = (0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
WIDENING = 4
WIDENING_IF_VERY_NEAR = 20
FINEST_TO_WIDEN = 0.01  # cM; a finer resolution is widened as if it were this one

# A chromosome is spoilt if the knockoffs of its common SNPs are constant for more than this many, and a tenth of all.
MOST_CONSTANT = 10
COMMON_FREQUENCIES = (0.05, 0.95)


def diagnose_genotypes(panel: Panel) -> pd.DataFrame:
    """One row for each SNP, from at most 10,000 evenly spaced individuals.

    `ld` is its correlation with the next SNP, and `knockoff_ld` that of their knockoffs. `cross_ld` is that of the SNP
    with the next one's knockoff, which should equal `ld` too unless they share a group. `far_ld` and `knockoff_far_ld`
    are with the tenth SNP on.
    """
    n = panel.x.shape[0]
    rows = np.arange(0, n, math.ceil(n / MOST_PEOPLE))
    x = view(panel.x, rows)
    knockoffs = view(panel.knockoffs, rows)
    chromosomes = pd.factorize(panel.snps["chrom"])[0]
    groups = panel.snps["group"].to_numpy()
    parts = [_diagnose_block(x, knockoffs, block, chromosomes, groups) for block in blocks(x)]
    return pd.concat([panel.snps[["chrom", "snp", "bp"]], pd.concat(parts, ignore_index=True)], axis=1)


def _diagnose_block(x: Matrix, knockoffs: Matrix, block: Array, chromosomes: Array, groups: Array) -> pd.DataFrame:
    """The diagnostics of a run of consecutive SNPs."""
    size = len(block)
    extended = np.minimum(np.arange(block[0], block[-1] + FAR + 1), x.shape[1] - 1)
    real, frequency = _unit_rows(read(x, extended))
    fake, knockoff_frequency = _unit_rows(read(knockoffs, extended))

    def correlations(left: Array, right: Array, lag: int, *, across_groups: bool = False) -> Array:
        """Of each SNP in `left` with the one `lag` on in `right`; NaN where the chromosome has no such SNP."""
        partners = extended[lag : lag + size]
        defined = (partners == block + lag) & (chromosomes[partners] == chromosomes[block])
        if across_groups:
            defined &= groups[partners] != groups[block]
        return np.where(defined, np.einsum("ij,ij->i", left[:size], right[lag : lag + size]), np.nan)

    columns = {
        "frequency": frequency[:size],
        "knockoff_frequency": knockoff_frequency[:size],
        "self_correlation": correlations(real, fake, 0),
        "ld": correlations(real, real, 1),
        "knockoff_ld": correlations(fake, fake, 1),
        "cross_ld": correlations(real, fake, 1, across_groups=True),
        "far_ld": correlations(real, real, FAR),
        "knockoff_far_ld": correlations(fake, fake, FAR),
    }
    return pd.DataFrame(columns).astype(float).round(4)


def resolution_label(resolution: float | str) -> str:
    """A width in cM with its unit, or another program's name for a resolution as it is."""
    return resolution if isinstance(resolution, str) else f"{resolution:g} cM"


def describe_diagnostics(table: pd.DataFrame, resolution: float | str) -> list[Note]:
    """The table in a sentence, with a warning if the knockoffs miss much of the LD or are near copies."""
    frequency_gap = (table["frequency"] - table["knockoff_frequency"]).abs().mean()
    ld_gaps = pd.concat([table["ld"] - table["knockoff_ld"], table["ld"] - table["cross_ld"]]).abs().dropna()
    ld_gap = float(ld_gaps.mean()) if len(ld_gaps) else 0.0
    self_correlation = table["self_correlation"].median()
    notes = [
        Note(
            f"On average, the knockoffs differ from the SNPs by {frequency_gap:.3f} in allele frequency, and by {ld_gap:.3f} "
            "in the correlation between neighbouring SNPs. The median correlation between a SNP and its knockoff is "
            f"{self_correlation:.2f}. A value near 1 means little power, and wider groups give a lower value."
        )
    ]
    if self_correlation > NEAR_COPY:
        advice = _wider_groups(resolution, self_correlation)
        notes.append(warning(f"the knockoffs are near copies of their SNPs, which leaves little power. Try {advice}."))
    spoilt = _spoilt_chromosomes(table)
    if spoilt:
        notes.append(
            warning(
                f"many knockoffs on chromosome {listing(spoilt)} are constant, so the FDR does not hold. Delete "
                "those files, with their models, and draw them again."
            )
        )
    if ld_gap > LD_GAP:
        notes.append(
            warning("the knockoffs miss much of the LD, so the FDR may not hold. Try more motifs or a higher MAF.")
        )
    return notes


def _wider_groups(resolution: float | str, self_correlation: float) -> str:
    """What to try in place of a resolution that gives near copies."""
    if isinstance(resolution, str) or math.isnan(resolution) or resolution < 0:
        return "wider groups"
    widening = WIDENING_IF_VERY_NEAR if self_correlation > VERY_NEAR_COPY else WIDENING
    least = max(resolution, FINEST_TO_WIDEN) * widening
    suggested = next((width for width in RESOLUTIONS if width >= least), least)
    return option("resolution", float(suggested))


def _spoilt_chromosomes(table: pd.DataFrame) -> list[str]:
    """Those on which many common SNPs have constant knockoffs."""
    is_constant = table["self_correlation"].isna() & table["frequency"].between(*COMMON_FREQUENCIES)
    spoilt = []
    for chrom, constant in is_constant.groupby(table["chrom"], sort=False):
        if constant.sum() > max(MOST_CONSTANT, len(constant) / 10):
            spoilt.append(chrom)
    return spoilt


def _unit_rows(block: Array) -> tuple[Array, Array]:
    """Rows centred and of length 1 (NaN if constant), and their allele frequencies."""
    means = block.mean(axis=1, dtype=np.float64)
    rows = block.astype(np.float32) - means[:, None].astype(np.float32)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows *= (1 / np.where(lengths > 0, lengths, np.nan))[:, None]
    return rows, means / 2
