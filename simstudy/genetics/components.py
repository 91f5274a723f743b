"""Principal components of the genotypes, to adjust for ancestry."""

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.matrix import Array, Matrix, blocks, read, view

MOST_SNPS = 20_000
SPARE_DIRECTIONS = 10
PASSES = 8
LEAST_SUM_OF_SQUARES = 1e-6  # so that a constant SNP is not divided by 0


def principal_components(x: Matrix, knockoffs: Matrix, count: int, rng: Generator) -> Array:
    """The leading components (n, count) of standardised X + X̃ on evenly spaced SNPs, by subspace iteration.

    Components of X alone would hold a little of each SNP and none of its knockoff, and so tell them apart.
    """
    n, p = x.shape
    if count >= min(n, p):
        raise InputError(f"pcs must be fewer than the {n} individuals and the {p} SNPs, not {count}")
    spaced = np.unique(np.linspace(0, p - 1, min(p, MOST_SNPS)).astype(np.intp))
    x = view(x, columns=spaced)
    knockoffs = view(knockoffs, columns=spaced)
    product = rng.standard_normal((n, min(count + SPARE_DIRECTIONS, n))).astype(np.float32)
    for _ in range(PASSES):
        basis = np.linalg.qr(product)[0]
        product = _relationship_times(x, knockoffs, basis)
    eigenvectors = np.linalg.eigh(basis.T @ product)[1]
    leading = eigenvectors[:, ::-1][:, :count]
    return (basis @ leading).astype(np.float64) * np.sqrt(n)


def _relationship_times(x: Matrix, knockoffs: Matrix, basis: Array) -> Array:
    """ZZ'·basis, where Z is X + X̃ with its columns centred and of length 1."""
    product = np.zeros(basis.shape, dtype=basis.dtype)
    for block in blocks(x):
        total = (read(x, block) + read(knockoffs, block)).astype(np.float32)
        total -= total.mean(axis=1, keepdims=True)
        squares = np.maximum(np.einsum("ij,ij->i", total, total), LEAST_SUM_OF_SQUARES)
        product += total.T @ (total @ basis / squares[:, None])
    return product
