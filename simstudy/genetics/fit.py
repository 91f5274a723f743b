"""Fitting the haplotype model by EM."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError
from simstudy.genetics import diploid, paths
from simstudy.genetics.model import HaplotypeModel, checked_calls
from simstudy.matrix import Array
from simstudy.threads import each

MOTIFS = 16
MAX_MOTIFS = 128
ITERATIONS = 30
PEOPLE_IN_A_BATCH = 128
PEOPLE_IN_A_STEP = 256
FULL_ITERATIONS = 3
LEAST_BATCHES = 8  # so that a step has work for several threads
FIRST_JUMP = 0.02
LEAST_JUMP = 1e-5
PSEUDOCOUNT = 0.01  # keeps every probability off 0, so that no genotype outside the training rows is impossible


def fit_haplotype_model(
    calls: Array,
    rng: Generator,
    *,
    motifs: int = MOTIFS,
    iterations: int = ITERATIONS,
    report: Callable[[float], None] | None = None,
) -> HaplotypeModel:
    """Fit to genotypes (n, p) or phased alleles (n, 2, p) of one chromosome, with missing calls negative or NaN.

    In a large sample each iteration but the last three sees only the next 256 individuals of a random order, which
    fits as well. `report` is called at each one with the log likelihood that it started from, scaled to the whole sample.
    """
    check_motifs(motifs)
    calls = checked_calls(calls)
    model, n = _first_guess(calls, motifs, rng), len(calls)
    order = rng.permutation(n)
    for iteration in range(iterations):
        everyone = n < 2 * PEOPLE_IN_A_STEP or iteration >= iterations - FULL_ITERATIONS
        seen = calls if everyone else calls[order[(iteration * PEOPLE_IN_A_STEP + np.arange(PEOPLE_IN_A_STEP)) % n]]
        counts, log_likelihood = expected_counts(model, seen)
        model = _maximise(counts * (n / len(seen)), 2 * n)
        if report is not None:
            report(log_likelihood * n / len(seen))
    return model


def check_motifs(motifs: int) -> None:
    if not 1 <= motifs <= MAX_MOTIFS:
        raise InputError(f"motifs must be between 1 and {MAX_MOTIFS}, not {motifs}")


def expected_counts(model: HaplotypeModel, calls: Array) -> tuple[Array, float]:
    """The expected jumps, called alleles and counted alleles on each motif (3, p, K), and the log likelihood."""
    step = paths.expected_counts if calls.ndim == 3 else diploid.expected_counts
    batches, packed = np.array_split(calls, max(-(-len(calls) // PEOPLE_IN_A_BATCH), LEAST_BATCHES)), model.packed
    counts, likelihoods = zip(*each(lambda batch: step(batch, *packed), batches), strict=True)
    return np.asarray(np.sum(counts, axis=0, dtype=np.float64))[:, :, : model.weights.shape[1]], sum(likelihoods)


def _first_guess(calls: Array, motifs: int, rng: Generator) -> HaplotypeModel:
    """Each motif starts near one individual's own calls, so that the first paths already follow real haplotypes."""
    ploidy = 1 if calls.ndim == 3 else 2
    rows = calls.reshape(-1, calls.shape[-1])
    frequency = (np.maximum(rows, 0).sum(axis=0) + 0.5) / (ploidy * (rows >= 0).sum(axis=0) + 1)
    own = rows[rng.choice(len(rows), motifs, replace=motifs > len(rows))].T
    alleles = 0.5 * np.where(own >= 0, own / ploidy, frequency[:, None]) + 0.5 * frequency[:, None]
    alleles += rng.uniform(-0.2, 0.2, alleles.shape) * np.minimum(alleles, 1 - alleles)
    jump = np.append(1.0, np.full(len(frequency) - 1, FIRST_JUMP))
    return HaplotypeModel(jump, np.full(alleles.shape, 1 / motifs), alleles)


def _maximise(counts: Array, haplotypes: int) -> HaplotypeModel:
    jumps, called, carried = counts
    jump = np.clip(jumps.sum(axis=1) / haplotypes, LEAST_JUMP, 1.0)
    jump[0] = 1.0
    weights = jumps + PSEUDOCOUNT
    frequency = (carried.sum(axis=1, keepdims=True) + 0.5) / (called.sum(axis=1, keepdims=True) + 1)
    alleles = (carried + PSEUDOCOUNT * frequency) / (called + PSEUDOCOUNT)
    return HaplotypeModel(jump, weights / weights.sum(axis=1, keepdims=True), np.clip(alleles, 1e-5, 1 - 1e-5))
