"""Kernels on phased alleles. Every transition is "stay, or jump to a fixed law", so a site costs O(K)."""

import numpy as np
from numpy.random import Generator

from simstudy.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.simd import LANES, lane_sum, load, store


@inline
def _pick(masses: Array, j: int, target: float) -> int:
    """The first motif at which the running sum of `masses[j]` passes `target`, counted without a branch."""
    running, count, last = 0.0, 0, 0
    for k in range(masses.shape[1]):
        running += masses[j, k]
        count += running <= target
        last = k if masses[j, k] > 0 else last
    return min(count, last)


@inline
def _sample_backward(rng: Generator, forward: Array, jump: Array, weights: Array, path: Array) -> None:
    """Draw a path from forward laws that each sum to 1."""
    motif = -1
    for j in range(len(path) - 1, -1, -1):
        stay, move = 0.0, 1.0
        if motif >= 0:
            stay, move = (1 - jump[j + 1]) * forward[j, motif], jump[j + 1] * weights[j + 1, motif]
        excess = rng.random() * (stay + move) - stay
        if excess >= 0:
            motif = _pick(forward, j, excess / move)
        path[j] = motif


@inline
def _likelihood(allele: int) -> tuple[float, float]:
    """(a, b) such that a motif with allele frequency θ gives this call the probability a + b·θ."""
    return (0.0 if allele == 1 else 1.0), (1.0 if allele == 1 else -1.0 if allele == 0 else 0.0)


@inline
def _forward(calls: Array, jump: Array, weights: Array, alleles: Array, forward: Array, scales: Array) -> None:
    """The law of the motif at each site given the calls so far, and each call's probability given those before."""
    for j in range(len(jump)):
        base, slope = _likelihood(calls[j])
        mass = np.float32(0)
        for k in range(0, weights.shape[1], LANES):
            prior = (1 - jump[j]) * load(forward, (max(j - 1, 0), k)) + jump[j] * load(weights, (j, k))
            law = prior * (base + slope * load(alleles, (j, k)))
            store(forward, (j, k), law)
            mass += lane_sum(law)
        for k in range(0, weights.shape[1], LANES):
            store(forward, (j, k), load(forward, (j, k)) * (1 / mass))
        scales[j] = mass


@kernel
def posterior_paths(rng: Generator, calls: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given phased alleles (n, 2, p)."""
    hidden = np.empty(calls.shape, dtype=np.uint8)
    forward, scales = np.zeros(weights.shape, dtype=np.float32), np.empty(len(jump), dtype=np.float32)
    for i in range(len(calls)):
        for h in range(2):
            _forward(calls[i, h], jump, weights, alleles, forward, scales)
            _sample_backward(rng, forward, jump, weights, hidden[i, h])
    return hidden


@kernel
def expected_counts(calls: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on phased alleles (n, 2, p): counts (3, p, K), and the log likelihood.

    The counts are of jumps into each motif, of called alleles on it, and of those that are the counted allele.
    """
    p, width = weights.shape
    counts = np.zeros((3, p, width), dtype=np.float32)
    forward, scales = np.zeros((p, width), dtype=np.float32), np.empty(p, dtype=np.float32)
    backward = np.empty(width, dtype=np.float32)
    log_likelihood = 0.0
    for i in range(len(calls)):
        for h in range(2):
            _forward(calls[i, h], jump, weights, alleles, forward, scales)
            backward[:] = 1
            for j in range(p - 1, -1, -1):
                allele = calls[i, h, j]
                base, slope = _likelihood(allele)
                jumped = np.float32(0)
                for k in range(0, width, LANES):
                    later = load(backward, (k,))
                    here = load(forward, (j, k)) * later
                    onward = later * (base + slope * load(alleles, (j, k))) * (1 / scales[j])
                    arrivals = jump[j] * load(weights, (j, k)) * onward
                    store(counts, (0, j, k), load(counts, (0, j, k)) + arrivals)
                    store(counts, (1, j, k), load(counts, (1, j, k)) + here * (allele >= 0))
                    store(counts, (2, j, k), load(counts, (2, j, k)) + here * (allele == 1))
                    store(backward, (k,), onward)
                    jumped += lane_sum(arrivals)
                for k in range(0, width, LANES):
                    store(backward, (k,), (1 - jump[j]) * load(backward, (k,)) + jumped)
                log_likelihood += np.log(scales[j])
    return counts, log_likelihood
