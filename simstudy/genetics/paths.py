"""Kernels on single hidden paths. Every transition is "stay, or jump to a fixed law", so a site costs O(K)."""

from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.simd import LANES, lane_sum, load, store

PEOPLE_AT_ONCE = 64


@inline
def _pick(masses: Array, j: int, target: float) -> int:
    """The first motif at which the running sum of `masses[j]` passes `target`, counted without a branch."""
    running, count, last = 0.0, 0, 0
    for k in range(masses.shape[1]):
        running += masses[j, k]
        count += running <= target
        last = k if masses[j, k] > 0 else last
    return min(count, last)


@kernel
def prior_paths(rng: Generator, n: int, jump: Array, weights: Array) -> Array:
    hidden = np.empty((n, 2, len(jump)), dtype=np.uint8)
    for i in range(n):
        for h in range(2):
            motif = 0
            for j in range(len(jump)):
                uniform = rng.random()
                if uniform < jump[j]:
                    motif = _pick(weights, j, uniform / jump[j])  # which is uniform again
                hidden[i, h, j] = motif
    return hidden


@kernel
def emit(rng: Generator, hidden: Array, alleles: Array) -> Array:
    """Genotypes (p, n)."""
    n, _, p = hidden.shape
    out = np.empty((p, n), dtype=np.int8)
    for start in range(0, n, PEOPLE_AT_ONCE):
        for j in range(p):
            for i in range(start, min(start + PEOPLE_AT_ONCE, n)):
                first, second, uniform = alleles[j, hidden[i, 0, j]], alleles[j, hidden[i, 1, j]], rng.random()
                out[j, i] = np.int8(uniform < first * second) + np.int8(uniform < first + second - first * second)
    return out


@inline
def _sample_backward(
    rng: Generator, forward: Array, jump: Array, weights: Array, start: int, stop: int, after: int, path: Array
) -> None:
    """Draw path[start:stop] from forward laws that each sum to 1, given the motif `after` at `stop` (−1 if none)."""
    motif = after
    for j in range(stop - 1, start - 1, -1):
        stay, move = 0.0, 1.0
        if motif >= 0:
            stay, move = (1 - jump[j + 1]) * forward[j, motif], jump[j + 1] * weights[j + 1, motif]
        excess = rng.random() * (stay + move) - stay
        if excess >= 0:
            motif = _pick(forward, j, excess / move)
        path[j] = motif


@kernel
def knockoff_paths(rng: Generator, hidden: Array, bounds: Array, jump: Array, weights: Array) -> Array:
    """Group knockoffs of Markov paths (Sesia, Katsevich, Bates, Candès and Sabatti 2020). Group g starts at bounds[g].

    A group's first site has the law Q(·|z)·Q(·|z̃)/N, with z and z̃ the motifs just before it. Pushing that law forward
    through the group and one site more gives the next N, and sampling backward from the real motif there gives z̃.
    """
    width = weights.shape[1]
    out = np.empty_like(hidden)
    forward = np.empty(weights.shape, dtype=np.float32)
    for i in range(len(hidden)):
        for h in range(2):
            real, fake = hidden[i, h], out[i, h]
            for g in range(len(bounds) - 1):
                start, stop = bounds[g], bounds[g + 1]
                if g == 0:
                    forward[0] = weights[0]
                else:
                    _open_group(forward, jump, weights, start, real[start - 1], fake[start - 1])
                for j in range(start + 1, stop):
                    for k in range(0, width, LANES):
                        store(
                            forward, (j, k), (1 - jump[j]) * load(forward, (j - 1, k)) + jump[j] * load(weights, (j, k))
                        )
                after: Any = np.int64(real[stop]) if stop < len(jump) else -1
                _sample_backward(rng, forward, jump, weights, start, stop, after, fake)
    return out


@inline
def _open_group(forward: Array, jump: Array, weights: Array, j: int, real: int, fake: int) -> None:
    """forward[j] ∝ Q_j(·|real)·Q_j(·|fake) / N, where N is forward[j − 1] moved on by one site."""
    stay, mass = 1 - jump[j], np.float32(0)
    for k in range(0, weights.shape[1], LANES):
        moves = jump[j] * load(weights, (j, k))
        law = moves * moves / (stay * load(forward, (j - 1, k)) + moves + 1e-30)
        store(forward, (j, k), law)
        mass += lane_sum(law)
    for motif, other in ((real, fake), (fake, real)):  # the two motifs that can also be reached by staying
        move = jump[j] * weights[j, motif]
        value = (stay + move) * (stay * (motif == other) + move) / (stay * forward[j - 1, motif] + move)
        mass += value - forward[j, motif]
        forward[j, motif] = value
    for k in range(0, weights.shape[1], LANES):
        store(forward, (j, k), load(forward, (j, k)) * (1 / mass))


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
            _sample_backward(rng, forward, jump, weights, 0, len(jump), -1, hidden[i, h])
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
