"""Whether individuals are related or of mixed ancestry, which the haplotype model knows nothing of."""

import numpy as np
import pandas as pd

from simstudy.matrix import Array, Matrix, read, view
from simstudy.notes import Note, warning
from simstudy.spelling import option

MOST_PEOPLE, MOST_SNPS = 1000, 3000  # on each side
AXES = 10
LEAST_SPAN = 15e6  # base pairs of a single chromosome, for its ends to be unlinked
NOTABLE = 0.03  # a correlation


def kinship_warning(x: Matrix, snps: pd.DataFrame, rows: Array, pcs: int) -> list[Note]:
    """Unrelated people of one ancestry who are alike in one part of the genome are no more alike in an unlinked part."""
    if (sides := _unlinked(snps)) is None or len(rows) < 50:
        return []
    x = view(x, rows[:: -(-len(rows) // MOST_PEOPLE)])
    first, second = (_likeness(read(x, own[:: -(-len(own) // MOST_SNPS)])) for own in sides)
    least = max(NOTABLE, 8 / len(first))
    if (whole := _agreement(first, second)) < least:
        return []
    # The axes of each side, and not of both, which would hold the noise of both.
    is_related = _agreement(_without_axes(first), _without_axes(second)) >= least
    kind = "related" if is_related else "of mixed ancestry, or in a few large families"
    advice = (
        "Principal components do not remove that, so prefer unrelated individuals."
        if is_related
        else (f"{option('pcs', pcs)} allows for some of that." if pcs else f"Give {option('pcs')}.")
    )
    return [
        warning(
            f"the individuals are {kind} (their likeness in unlinked parts of the genome correlates at {whole:.2f}). "
            f"The knockoffs do not copy that, so an effect of family or ancestry can give false discoveries. {advice}"
        )
    ]


def _unlinked(snps: pd.DataFrame) -> tuple[Array, Array] | None:
    """Alternate chromosomes, or the outer thirds of a single one."""
    chromosomes, bp = pd.factorize(snps["chrom"])[0], snps["bp"].to_numpy()
    if chromosomes.max():
        sides = chromosomes % 2 == 0, chromosomes % 2 == 1
    elif np.ptp(bp) >= LEAST_SPAN:
        sides = bp < bp.min() + np.ptp(bp) / 3, bp > bp.max() - np.ptp(bp) / 3
    else:
        return None
    return np.flatnonzero(sides[0]), np.flatnonzero(sides[1])


def _likeness(calls: Array) -> Array:
    calls = calls.astype(np.float32)
    calls -= calls.mean(axis=1, keepdims=True)
    calls /= np.maximum(calls.std(axis=1, keepdims=True), 0.3)  # or a rare allele would count for too much
    return np.asarray(calls.T @ calls / len(calls))


def _without_axes(likeness: Array) -> Array:
    sizes, axes = np.linalg.eigh(likeness)
    return np.asarray(likeness - (axes[:, -AXES:] * sizes[-AXES:]) @ axes[:, -AXES:].T)


def _agreement(first: Array, second: Array) -> float:
    pairs = np.triu_indices(len(first), 1)
    a, b = (own[pairs] - own[pairs].mean() for own in (first, second))
    return float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-30))
