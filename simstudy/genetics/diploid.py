"""Kernels on unphased genotypes, whose hidden state is a pair of motifs (a, b): O(K²) a site.

The forward laws of a whole chromosome would not stay in cache. They are kept at the start of each segment only, and
computed again for one segment at a time on the way back.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.jit import inline, kernel
from simstudy.matrix import Array
from simstudy.simd import LANES, lane_sum, load, splat, store

SEGMENT = 128


@inline
def _emission(genotype: int, theta: Any) -> tuple[Any, Any]:
    """(c, d) such that motifs with allele frequencies `theta` and φ give this genotype the probability c + d·φ."""
    if genotype == 0:
        return 1 - theta, theta - 1
    if genotype == 1:
        return theta, 1 - 2 * theta
    return (splat(0), theta) if genotype == 2 else (splat(1), splat(0))


@inline
def _buffers(p: int, width: int) -> tuple[Array, Array, Array]:
    """A segment's states, the checkpoints, and the total of each state.

    A state's rows are its law of (a, b), up to that total, and then the marginal law of b (and so of a), summing to 1.
    """
    states = np.zeros((SEGMENT + 1, width + 1, width), dtype=np.float32)
    checkpoints = np.zeros((-(-p // SEGMENT), width + 1, width), dtype=np.float32)
    return states, checkpoints, np.ones(p + 1, dtype=np.float32)


@kernel
def _forward(
    genotypes: Array, first: int, jump: Array, weights: Array, alleles: Array, states: Array, totals: Array
) -> None:
    """Fill `states[1:]` with the segment's sites from `first` on, and `totals[j + 1]` with P(call j | earlier calls)."""
    width = weights.shape[1]
    for t in range(min(SEGMENT, len(jump) - first)):
        j = first + t
        move, stay = jump[j], np.float32(1) - jump[j]
        both_stay, mass = stay * stay / totals[j], np.float32(0)
        for b in range(0, width, LANES):
            target = load(weights, (j, b))
            a_jumps = move * (stay * load(states, (t, width, b)) + move * target)  # and b does either
            b_jumps = move * stay * target  # and a stays
            base, slope = _emission(genotypes[j], load(alleles, (j, b)))
            sums = splat(0)
            for a in range(width):
                prior = both_stay * load(states, (t, a, b)) + weights[j, a] * a_jumps + states[t, width, a] * b_jumps
                law = prior * (base + slope * alleles[j, a])
                store(states, (t + 1, a, b), law)
                sums += law
            store(states, (t + 1, width, b), sums)
            mass += lane_sum(sums)
        for b in range(0, width, LANES):
            store(states, (t + 1, width, b), load(states, (t + 1, width, b)) * (np.float32(1) / mass))
        totals[j + 1] = mass


@kernel
def _checkpoint(
    genotypes: Array, jump: Array, weights: Array, alleles: Array, states: Array, checkpoints: Array, totals: Array
) -> None:
    for segment in range(1, len(checkpoints)):
        _copy(checkpoints, segment - 1, states, 0)
        _forward(genotypes, (segment - 1) * SEGMENT, jump, weights, alleles, states, totals)
        _copy(states, SEGMENT, checkpoints, segment)


@inline
def _copy(source: Array, at: int, target: Array, to: int) -> None:
    for a in range(source.shape[1]):
        for b in range(0, source.shape[2], LANES):
            store(target, (to, a, b), load(source, (at, a, b)))


@inline
def _pick(rng: Generator, states: Array, t: int, row: int) -> int:
    """A motif drawn in proportion to one row of a state."""
    mass = 0.0
    for k in range(states.shape[2]):
        mass += states[t, row, k]
    target, chosen = rng.random() * mass, 0
    for k in range(states.shape[2]):
        if target >= 0 and states[t, row, k] > 0:
            chosen = k
        target -= states[t, row, k]
    return chosen


@kernel
def posterior_paths(rng: Generator, genotypes: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given genotypes (n, p)."""
    (n, p), width = genotypes.shape, weights.shape[1]
    hidden = np.empty((n, 2, p), dtype=np.uint8)
    states, checkpoints, totals = _buffers(p, width)
    for i in range(n):
        _checkpoint(genotypes[i], jump, weights, alleles, states, checkpoints, totals)
        a = b = 0
        for segment in range(len(checkpoints) - 1, -1, -1):
            first = segment * SEGMENT
            _copy(checkpoints, segment, states, 0)
            _forward(genotypes[i], first, jump, weights, alleles, states, totals)
            for j in range(min(first + SEGMENT, p) - 1, first - 1, -1):
                t = j - first + 1
                neither, only_a, only_b, both = 0.0, 0.0, 0.0, 1.0  # which path jumps on the way to the next site
                if j < p - 1:
                    stay, to_a, to_b = 1 - jump[j + 1], jump[j + 1] * weights[j + 1, a], jump[j + 1] * weights[j + 1, b]
                    neither, both = stay * stay * states[t, a, b] / totals[j + 1], to_a * to_b
                    only_a, only_b = to_a * stay * states[t, width, b], to_b * stay * states[t, width, a]
                excess = rng.random() * (neither + only_a + only_b + both) - neither
                if excess >= only_a + only_b:
                    a = _pick(rng, states, t, width)
                    b = _pick(rng, states, t, a)
                elif excess >= only_a:
                    b = _pick(rng, states, t, a)
                elif excess >= 0:
                    a = _pick(rng, states, t, b)
                hidden[i, 0, j], hidden[i, 1, j] = a, b
    return hidden


@kernel
def expected_counts(genotypes: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on genotypes (n, p), with the counts of `paths.expected_counts`. Path b is counted, and doubled."""
    (n, p), width = genotypes.shape, weights.shape[1]
    counts = np.zeros((3, p, width), dtype=np.float32)
    states, checkpoints, totals = _buffers(p, width)
    backward = np.empty((width + 1, width), dtype=np.float32)
    log_likelihood = 0.0
    for i in range(n):
        _checkpoint(genotypes[i], jump, weights, alleles, states, checkpoints, totals)
        backward[:] = 1
        for segment in range(len(checkpoints) - 1, -1, -1):
            first = segment * SEGMENT
            _copy(checkpoints, segment, states, 0)
            _forward(genotypes[i], first, jump, weights, alleles, states, totals)
            for j in range(min(first + SEGMENT, p) - 1, first - 1, -1):
                _step_back(genotypes[i, j], j, j - first + 1, jump, weights, alleles, states, totals, backward, counts)
                log_likelihood += np.log(totals[j + 1])
    return 2 * counts, log_likelihood


@inline
def _step_back(
    genotype: int,
    j: int,
    t: int,
    jump: Array,
    weights: Array,
    alleles: Array,
    states: Array,
    totals: Array,
    backward: Array,
    counts: Array,
) -> None:
    """Add site j to the counts, and turn `backward`, the scaled chance of the calls after j, into that from j on."""
    width = weights.shape[1]
    move, stay, scale = jump[j], np.float32(1) - jump[j], np.float32(1) / totals[j + 1]
    both_jump = np.float32(0)
    for b in range(0, width, LANES):
        theta = load(alleles, (j, b))
        base, slope = _emission(genotype, theta)
        occupied, carried, a_jumped, a_stayed = splat(0), splat(0), splat(0), splat(0)
        for a in range(width):
            later, chance = load(backward, (a, b)) * scale, base + slope * alleles[j, a]
            here, onward = load(states, (t, a, b)) * later, later * chance
            occupied += here
            if genotype == 1:  # the allele is on one path or the other
                carried += here * theta * (np.float32(1) - alleles[j, a]) / chance
            a_jumped += weights[j, a] * onward
            a_stayed += states[t - 1, width, a] * onward
            store(backward, (a, b), onward)
        store(backward, (width, b), a_jumped)
        target = load(weights, (j, b))
        both_jump += lane_sum(target * a_jumped)
        store(counts, (0, j, b), load(counts, (0, j, b)) + move * target * (stay * a_stayed + move * a_jumped))
        store(counts, (1, j, b), load(counts, (1, j, b)) + occupied * (genotype >= 0))
        store(counts, (2, j, b), load(counts, (2, j, b)) + carried + occupied * (genotype == 2))
    for b in range(0, width, LANES):
        shared = move * (stay * load(backward, (width, b)) + move * both_jump)
        for a in range(width):
            store(backward, (a, b), stay * stay * load(backward, (a, b)) + shared + move * stay * backward[width, a])
