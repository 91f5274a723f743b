"""Fitting the haplotype model by EM."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from simstudy._utils.threads import each
from simstudy.errors import InputError
from simstudy.genetics import phased, unphased
from simstudy.genetics.model import HaplotypeModel, checked_calls
from simstudy.matrix import Array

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
LEAST_FREQUENCY = 1e-5  # of either allele on a motif
JITTER = 0.2  # the most by which a first guess at a frequency moves, as a share of its distance from 0 or 1


def fit_haplotype_model(
    calls: Array,
    rng: Generator,
    *,
    motifs: int = MOTIFS,
    iterations: int = ITERATIONS,
    report: Callable[[float], None] | None = None,
) -> HaplotypeModel:
    """Fit a hidden Markov model of haplotypes to one chromosome, by the EM algorithm.

    To save time in a large sample, each iteration except the last three uses only 256 individuals, taken in turn from a
    random order.

    Parameters
    ----------
    calls : array of shape (n, p) or (n, 2, p)
        The allele counts 0, 1 or 2, or the allele 0 or 1 of each haplotype. The SNPs must be in their order on the
        chromosome. A missing call is negative or NaN.
    rng : numpy.random.Generator
        The random number generator for the starting values and the order of the individuals.
    motifs : int, default=16
        The number K of hidden states, from 1 to 128.
    iterations : int, default=30
        The number of EM iterations.
    report : callable, optional
        A function that is called at each iteration with the log likelihood before the update, scaled to the whole
        sample.

    Returns
    -------
    HaplotypeModel
        The model after the last iteration.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import fit_haplotype_model
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, size=(100, 20))
    >>> fit_haplotype_model(calls, rng, motifs=4).alleles.shape
    (20, 4)
    """
    check_motifs(motifs)
    calls = checked_calls(calls)
    n = len(calls)
    model = _first_guess(calls, motifs, rng)
    order = rng.permutation(n)
    for iteration in range(iterations):
        if n < 2 * PEOPLE_IN_A_STEP or iteration >= iterations - FULL_ITERATIONS:
            seen = calls
        else:
            places = (iteration * PEOPLE_IN_A_STEP + np.arange(PEOPLE_IN_A_STEP)) % n
            seen = calls[order[places]]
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
    count_batch = phased.expected_counts if calls.ndim == 3 else unphased.expected_counts
    n_batches = max(math.ceil(len(calls) / PEOPLE_IN_A_BATCH), LEAST_BATCHES)
    parameters = model.packed
    results = each(lambda batch: count_batch(batch, *parameters), np.array_split(calls, n_batches))
    batch_counts, log_likelihoods = zip(*results, strict=True)
    padded_counts = np.asarray(np.sum(batch_counts, axis=0, dtype=np.float64))
    motifs = model.weights.shape[1]
    return padded_counts[:, :, :motifs], sum(log_likelihoods)


def _first_guess(calls: Array, motifs: int, rng: Generator) -> HaplotypeModel:
    """Each motif starts near one individual's own calls, so that the first paths already follow real haplotypes."""
    ploidy = 1 if calls.ndim == 3 else 2
    rows = calls.reshape(-1, calls.shape[-1])
    frequency = (np.maximum(rows, 0).sum(axis=0) + 0.5) / (ploidy * (rows >= 0).sum(axis=0) + 1)
    chosen = rng.choice(len(rows), motifs, replace=motifs > len(rows))
    founders = rows[chosen].T
    founder_alleles = np.where(founders >= 0, founders / ploidy, frequency[:, None])
    alleles = 0.5 * founder_alleles + 0.5 * frequency[:, None]
    alleles += rng.uniform(-JITTER, JITTER, alleles.shape) * np.minimum(alleles, 1 - alleles)
    jump = np.append(1.0, np.full(len(frequency) - 1, FIRST_JUMP))
    return HaplotypeModel(jump, np.full(alleles.shape, 1 / motifs), alleles)


def _maximise(counts: Array, haplotypes: int) -> HaplotypeModel:
    """The M step, from the `expected_counts` of this many haplotypes."""
    jumps, called, carried = counts
    jump = np.clip(jumps.sum(axis=1) / haplotypes, LEAST_JUMP, 1.0)
    jump[0] = 1.0
    weights = jumps + PSEUDOCOUNT
    frequency = (carried.sum(axis=1, keepdims=True) + 0.5) / (called.sum(axis=1, keepdims=True) + 1)
    alleles = (carried + PSEUDOCOUNT * frequency) / (called + PSEUDOCOUNT)
    alleles = np.clip(alleles, LEAST_FREQUENCY, 1 - LEAST_FREQUENCY)
    return HaplotypeModel(jump, weights / weights.sum(axis=1, keepdims=True), alleles)
