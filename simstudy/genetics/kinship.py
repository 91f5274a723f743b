"""Whether individuals are related or of mixed ancestry, which the haplotype model knows nothing of."""

import math

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.matrix import Array, Matrix, read, view
from simstudy.notes import Note, warning

LEAST_PEOPLE = 50
MOST_PEOPLE = 1000
MOST_SNPS = 3000  # on each side
AXES = 10  # the leading principal components, which stand for ancestry
LEAST_SPAN = 15e6  # base pairs of a single chromosome, for its ends to be unlinked
NOTABLE = 0.03  # a correlation
NOISE = 8  # a correlation must also reach this over the number of individuals
LEAST_SCALE = 0.3  # of a SNP, or a rare allele would count for too much


def kinship_warning(x: Matrix, snps: pd.DataFrame, rows: Array, pcs: int) -> list[Note]:
    """A warning if the individuals in `rows` seem related or of mixed ancestry, and otherwise nothing.

    Unrelated people of one ancestry who are alike in one part of the genome are no more alike in an unlinked part.
    """
    sides = _unlinked_sides(snps)
    if sides is None or len(rows) < LEAST_PEOPLE:
        return []
    x = view(x, _thinned(rows, MOST_PEOPLE))
    first = _likeness(read(x, _thinned(sides[0], MOST_SNPS)))
    second = _likeness(read(x, _thinned(sides[1], MOST_SNPS)))
    threshold = max(NOTABLE, NOISE / len(first))
    correlation = _correlation(first, second)
    if correlation < threshold:
        return []
    # The axes of each side, and not of both, which would hold the noise of both.
    if _correlation(_without_axes(first), _without_axes(second)) >= threshold:
        kind = "related"
        advice = "Principal components do not remove that, so prefer unrelated individuals."
    else:
        kind = "of mixed ancestry, or in a few large families"
        advice = f"{option('pcs', pcs)} allows for some of that." if pcs else f"Give {option('pcs')}."
    text = (
        f"the individuals are {kind} (their likeness in unlinked parts of the genome correlates at {correlation:.2f}). "
        f"The knockoffs do not copy that, so an effect of family or ancestry can give false discoveries. {advice}"
    )
    return [warning(text)]


def _thinned(indices: Array, most: int) -> Array:
    """At most this many of them, evenly spaced."""
    return indices[:: math.ceil(len(indices) / most)]


def _unlinked_sides(snps: pd.DataFrame) -> tuple[Array, Array] | None:
    """Two sets of SNPs: those of alternate chromosomes, or the outer thirds of a single one."""
    chromosomes = pd.factorize(snps["chrom"])[0]
    if chromosomes.max() > 0:
        return np.flatnonzero(chromosomes % 2 == 0), np.flatnonzero(chromosomes % 2 == 1)
    bp = snps["bp"].to_numpy()
    span = np.ptp(bp)
    if span >= LEAST_SPAN:
        return np.flatnonzero(bp < bp.min() + span / 3), np.flatnonzero(bp > bp.max() - span / 3)
    return None


def _likeness(calls: Array) -> Array:
    """The genetic relationship matrix (n, n) of calls (SNPs, n)."""
    calls = calls.astype(np.float32)
    calls -= calls.mean(axis=1, keepdims=True)
    calls /= np.maximum(calls.std(axis=1, keepdims=True), LEAST_SCALE)
    return np.asarray(calls.T @ calls / len(calls))


def _without_axes(likeness: Array) -> Array:
    eigenvalues, eigenvectors = np.linalg.eigh(likeness)
    axes = eigenvectors[:, -AXES:]
    return np.asarray(likeness - (axes * eigenvalues[-AXES:]) @ axes.T)


def _correlation(first: Array, second: Array) -> float:
    """Of two matrices of likeness, over the pairs of individuals."""
    pairs = np.triu_indices(len(first), 1)
    first = first[pairs] - first[pairs].mean()
    second = second[pairs] - second[pairs].mean()
    return float(first @ second / max(np.linalg.norm(first) * np.linalg.norm(second), 1e-30))
