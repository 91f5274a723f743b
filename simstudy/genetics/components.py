"""Principal components of the genotypes, to adjust for ancestry."""

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.matrix import Array, Matrix, blocks, read, view

MOST_SNPS = 20_000
SPARE_DIRECTIONS = 10
PASSES = 8


def principal_components(x: Matrix, knockoffs: Matrix, count: int, rng: Generator) -> Array:
    """The leading components (n, count) of standardised X + X̃ on evenly spaced SNPs, by subspace iteration.

    Components of X alone would hold a little of each SNP and none of its knockoff, and so tell them apart.
    """
    n, p = x.shape
    if count >= min(n, p):
        raise InputError(f"pcs must be fewer than the {n} individuals and the {p} SNPs, not {count}")
    spaced = np.unique(np.linspace(0, p - 1, min(p, MOST_SNPS)).astype(np.intp))
    x, knockoffs = view(x, columns=spaced), view(knockoffs, columns=spaced)
    product = rng.standard_normal((n, min(count + SPARE_DIRECTIONS, n))).astype(np.float32)
    for _ in range(PASSES):
        basis, product = np.linalg.qr(product)[0], np.zeros_like(product)
        for block in blocks(x):
            total = (read(x, block) + read(knockoffs, block)).astype(np.float32)
            total -= total.mean(axis=1, keepdims=True)
            variance = np.maximum(np.einsum("ij,ij->i", total, total), 1e-6)
            product += total.T @ (total @ basis / variance[:, None])
    rotation = np.linalg.eigh(basis.T @ product)[1][:, ::-1][:, :count]
    return (basis @ rotation).astype(np.float64) * np.sqrt(n)
