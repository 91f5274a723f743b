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
    likenesses = _alike_sides(x, snps, rows)
    if likenesses is None:
        return []
    first, second = likenesses
    correlation = _correlation(first, second)
    if _alike_beyond_ancestry(first, second):
        kind = "related"
        advice = (
            "Principal components do not remove that. Prefer unrelated individuals, or adjust for the relatives: "
            f"{option('kinship')} gives them where these SNPs cannot."
        )
    else:
        kind = "of mixed ancestry, or in a few large families"
        advice = f"{option('pcs', pcs)} allows for some of that." if pcs else f"Give {option('pcs')}."
    text = (
        f"the individuals are {kind} (their likeness in unlinked parts of the genome correlates at {correlation:.2f}). "
        f"The knockoffs do not copy that, so an effect of family or ancestry can give false discoveries. {advice}"
    )
    return [warning(text)]


def ancestry_warning(x: Matrix, snps: pd.DataFrame, rows: Array) -> list[Note]:
    """The same for a cohort whose close relatives are adjusted for. `rows` has one individual of each family."""
    if _alike_sides(x, snps, rows) is None:
        return []
    text = (
        "the families are of mixed ancestry, or are related to each other. The knockoffs do not copy that, so an effect "
        f"of ancestry can give false discoveries. Give {option('pcs', AXES)}."
    )
    return [warning(text)]


def seem_related(x: Matrix, snps: pd.DataFrame, rows: Array) -> bool:
    """Whether the individuals in `rows` are alike in unlinked parts of the genome, by more than their ancestry explains."""
    likenesses = _alike_sides(x, snps, rows)
    return likenesses is not None and _alike_beyond_ancestry(*likenesses)


def _alike_beyond_ancestry(first: Array, second: Array) -> bool:
    # The axes of each side, and not of both, which would hold the noise of both.
    return _correlation(_without_axes(first), _without_axes(second)) >= _threshold(len(first))


def _alike_sides(x: Matrix, snps: pd.DataFrame, rows: Array) -> tuple[Array, Array] | None:
    """The individuals' likeness in two unlinked parts of the genome, if the two agree by more than chance."""
    sides = unlinked_sides(snps)
    if sides is None or len(rows) < LEAST_PEOPLE:
        return None
    x = view(x, thinned(rows, MOST_PEOPLE))
    first, second = (_likeness(read(x, thinned(side, MOST_SNPS))) for side in sides)
    return (first, second) if _correlation(first, second) >= _threshold(len(first)) else None


def _threshold(n_people: int) -> float:
    return max(NOTABLE, NOISE / n_people)


def thinned(indices: Array, most: int) -> Array:
    """At most this many of them, evenly spaced."""
    return indices[:: math.ceil(len(indices) / most)]


def unlinked_sides(snps: pd.DataFrame) -> tuple[Array, Array] | None:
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
