"""The SNPs that clearly affect a trait. Relatives share those too, so they would pass for an effect of the pedigree."""

import numpy as np

from simstudy.matrix import Array, Matrix, blocks, read
from simstudy.relatives import Relatives

CANDIDATES = 200  # the SNPs with the largest scores, among which the selection is made
MOST_LOCI = 50
ROWS_PER_LOCUS = 20
LEAST_SHARE = 1e-3  # of a SNP's sum of squares. One of which the chosen SNPs leave less is their copy


def strong_loci(x: Matrix, knockoffs: Matrix, y: Array, z: Array, relatives: Relatives) -> Array:
    """Columns (n, k) of X + X̃, which no swap changes, by forward selection in the linear mixed model given z (n, m).

    A column enters if its squared z-score reaches 2·log p, which few null SNPs' do.
    """
    n, p = x.shape
    residuals = relatives.residual_maker(z)
    outcome = (y - y.mean())[:, None] / y.std()
    residual = residuals(outcome)[:, 0].astype(np.float32)
    scores = np.concatenate([_scores(read(x, block) + read(knockoffs, block), residual) for block in blocks(x)])
    leading = np.sort(np.argsort(-scores, kind="stable")[:CANDIDATES])
    candidates = read(x, leading) + read(knockoffs, leading)

    # The products of the candidates and the outcome, out of which each chosen column is swept.
    columns = np.vstack([candidates, outcome.T], dtype=np.float32)
    products = [columns @ residuals(columns[block].T).astype(np.float32) for block in blocks(columns.T)]
    gram = np.hstack(products, dtype=np.float64)
    least_squares = LEAST_SHARE * np.maximum(gram.diagonal()[:-1], 1)
    chosen: list[int] = []
    while len(chosen) < min(MOST_LOCI, n // ROWS_PER_LOCUS):
        squares = gram.diagonal()[:-1]
        explained = gram[-1, :-1] ** 2 / np.where(squares > least_squares, squares, np.inf)
        best = int(explained.argmax())
        if explained[best] <= 2 * np.log(p) * gram[-1, -1] / n or gram[-1, -1] <= LEAST_SHARE * n:
            break
        chosen.append(best)
        gram = gram - np.outer(gram[best], gram[best]) / gram[best, best]
    return np.asarray(candidates[chosen].T, dtype=np.float64)


def _scores(calls: Array, residual: Array) -> Array:
    """For each row of `calls` (SNPs, n), its squared product with a centred residual, over its sum of squares."""
    values = calls.astype(np.float32)
    squares = np.einsum("ij,ij->i", values, values) - (values @ np.ones_like(residual)) ** 2 / len(residual)
    return np.asarray((values @ residual) ** 2 / np.maximum(squares, 1))
