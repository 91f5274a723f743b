"""Kernels on phased alleles. Every transition is "stay, or jump to a fixed law", so a site costs O(K).

Each site must wait for the sum of the last, so several haplotypes take turns.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.jit import bare, inline
from simstudy.matrix import Array
from simstudy.simd import LANES, aligned, blocks_of, lane_sum, load, splat, store, with_width

TOGETHER = 4

# For the calls 0, 1 and missing (−1): the terms in 1 and θ of the call's chance, whether it counts, and its alleles.
_CALLS = np.array([[1, -1, 1, 0], [0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0]], dtype=np.float32)


def expected_counts(calls: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on phased alleles (n, 2, p): counts (3, p, K), and the log likelihood.

    The counts are of jumps into each motif, of called alleles on it, and of those that are the counted allele.
    """
    p, width = weights.shape
    counts, model = aligned((p, 3, width)), (jump, weights, alleles)
    counts[:] = 0
    log_likelihood = _count(calls.reshape(-1, p), model, blocks_of(width), *_room(p, width), counts)
    return counts.swapaxes(0, 1), log_likelihood


def posterior_paths(rng: Generator, calls: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given phased alleles (n, 2, p)."""
    (p, width), hidden, model = weights.shape, np.empty(calls.shape, dtype=np.uint8), (jump, weights, alleles)
    _draw(rng, calls.reshape(-1, p), model, blocks_of(width), *_room(p, width), hidden.reshape(-1, p))
    return hidden


def _room(p: int, width: int) -> tuple[Array, Array]:
    """For laws and their scales: one before the first site, one for each site, and one to spare."""
    laws, scales = aligned((p + 2, TOGETHER, width)), aligned((p + 2, TOGETHER))
    laws[0] = scales[0] = 0
    return laws, scales


@inline
def _forward(calls: Array, jump: Array, weights: Array, alleles: Array, laws: Array, scales: Array) -> None:
    """`laws[j + 1]` gets the law of site j's motif given the calls so far. Its scale is 1 / P(call j | earlier calls)."""
    for j in range(len(jump)):
        stay, before, now, last, own = np.float32(1) - jump[j], laws[j], laws[j + 1], scales[j], scales[j + 1]
        for h in range(len(calls)):
            call, total = calls[h, j] & 3, splat(0)
            for k in range(0, weights.shape[1], LANES):
                prior = (stay * last[h]) * load(before, (h, k)) + jump[j] * load(weights, (j, k))
                law = prior * (_CALLS[call, 0] + _CALLS[call, 1] * load(alleles, (j, k)))
                store(now, (h, k), law)
                total = total + law if k else law
            own[h] = np.float32(1) / lane_sum(total)


@bare
def _count(calls: Array, model: Any, blocks: Any, laws: Array, scales: Array, counts: Array) -> float:
    width = LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, counts = with_width(laws, width), with_width(counts, width)
    later, shared = laws[-1], scales[-1]  # the scaled chance of the calls after a site is stay·later + shared
    log_likelihood, product = 0.0, 1.0
    for first in range(0, len(calls), TOGETHER):
        own, stay = calls[first : first + TOGETHER], np.float32(0)
        _forward(own, jump, weights, alleles, laws, scales)
        for h in range(TOGETHER):
            shared[h] = 1
            for k in range(0, width, LANES):
                store(later, (h, k), splat(0))
        for j in range(len(jump) - 1, -1, -1):
            law, scale, into = laws[j + 1], scales[j + 1], counts[j]
            for h in range(len(own)):
                call, jumped = own[h, j] & 3, splat(0)
                for k in range(0, width, LANES):
                    after = (stay * load(later, (h, k)) + shared[h]) * scale[h]
                    here = after * load(law, (h, k))
                    onward = after * (_CALLS[call, 0] + _CALLS[call, 1] * load(alleles, (j, k)))
                    arrivals = jump[j] * load(weights, (j, k)) * onward
                    store(into, (0, k), load(into, (0, k)) + arrivals)
                    store(into, (1, k), load(into, (1, k)) + here * _CALLS[call, 2])
                    store(into, (2, k), load(into, (2, k)) + here * _CALLS[call, 3])
                    store(later, (h, k), onward)
                    jumped = jumped + arrivals if k else arrivals
                shared[h] = lane_sum(jumped)
                product *= scale[h]
            stay = np.float32(1) - jump[j]
            if product > 1e150:
                log_likelihood, product = log_likelihood - np.log(product), 1.0
    return float(log_likelihood - np.log(product))


@bare
def _draw(rng: Generator, calls: Array, model: Any, blocks: Any, laws: Array, scales: Array, hidden: Array) -> None:
    width = LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws = with_width(laws, width)
    for first in range(0, len(calls), TOGETHER):
        own = calls[first : first + TOGETHER]
        _forward(own, jump, weights, alleles, laws, scales)
        for h in range(len(own)):
            motif, path = -1, hidden[first + h]
            for j in range(len(jump) - 1, -1, -1):
                stay, move, law, scale = 0.0, 1.0, laws[j + 1, h], scales[j + 1, h]
                if motif >= 0:
                    stay, move = (1 - jump[j + 1]) * scale * law[motif], jump[j + 1] * weights[j + 1, motif]
                excess = rng.random() * (stay + move) - stay
                if excess >= 0:
                    motif = pick(law, excess / (move * scale))
                path[j] = motif


@inline
def pick(masses: Array, target: float) -> int:
    """The first motif at which the running sum of `masses` passes `target`, counted without a branch."""
    running, count, last = 0.0, 0, 0
    for k, mass in enumerate(masses):
        running += mass
        count += running <= target
        last = k if mass > 0 else last
    return min(count, last)
