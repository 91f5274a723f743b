"""Kernels on phased alleles. Every transition is "stay, or jump to a fixed law", so a site costs O(K).

Each site must wait for the sum of the last, so several haplotypes take turns.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy._utils.jit import bare, inline
from simstudy._utils.simd import LANES, aligned, blocks_of, lane_sum, load, splat, store, with_width
from simstudy.matrix import Array

TOGETHER = 4  # haplotypes that take turns
LARGEST_PRODUCT = 1e150  # of scales, beyond which it joins the log likelihood before it can overflow

# For the calls 0, 1 and missing (−1): the terms in 1 and θ of the call's chance, whether it counts, and its alleles.
# It is indexed by `call & 3`, which takes a missing call to the last row.
_CALLS = np.array([[1, -1, 1, 0], [0, 1, 1, 1], [1, 0, 0, 0], [1, 0, 0, 0]], dtype=np.float32)


def expected_counts(calls: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on phased alleles (n, 2, p): counts (3, p, K), and the log likelihood.

    The counts are of jumps into each motif, of called alleles on it, and of those that are the counted allele.
    """
    p, width = weights.shape
    counts = aligned((p, 3, width))
    model = (jump, weights, alleles)
    counts[:] = 0
    laws, scales = _workspace(p, width)
    log_likelihood = _count(calls.reshape(-1, p), model, blocks_of(width), laws, scales, counts)
    return counts.swapaxes(0, 1), log_likelihood


def posterior_paths(rng: Generator, calls: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given phased alleles (n, 2, p)."""
    p, width = weights.shape
    hidden = np.empty(calls.shape, dtype=np.uint8)
    model = (jump, weights, alleles)
    laws, scales = _workspace(p, width)
    _draw(rng, calls.reshape(-1, p), model, blocks_of(width), laws, scales, hidden.reshape(-1, p))
    return hidden


def _workspace(p: int, width: int) -> tuple[Array, Array]:
    """Room for laws and their scales: one before the first site, one for each site, and one to spare."""
    laws = aligned((p + 2, TOGETHER, width))
    scales = aligned((p + 2, TOGETHER))
    laws[0] = 0
    scales[0] = 0
    return laws, scales


@inline
def _forward(calls: Array, jump: Array, weights: Array, alleles: Array, laws: Array, scales: Array) -> None:
    """`laws[j + 1]` gets the law of site j's motif given the calls so far. Its scale is 1 / P(call j | earlier calls)."""
    for j in range(len(jump)):
        stay = np.float32(1) - jump[j]
        before, now = laws[j], laws[j + 1]
        scale_before, scale_now = scales[j], scales[j + 1]
        for h in range(len(calls)):
            call = calls[h, j] & 3
            total = splat(0)
            for k in range(0, weights.shape[1], LANES):
                prior = (stay * scale_before[h]) * load(before, (h, k)) + jump[j] * load(weights, (j, k))
                law = prior * (_CALLS[call, 0] + _CALLS[call, 1] * load(alleles, (j, k)))
                store(now, (h, k), law)
                total = total + law if k else law
            scale_now[h] = np.float32(1) / lane_sum(total)


@bare
def _count(calls: Array, model: Any, blocks: Any, laws: Array, scales: Array, counts: Array) -> float:
    """Add every haplotype to `counts` by the forward-backward algorithm, and return the log likelihood."""
    width = LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, counts = with_width(laws, width), with_width(counts, width)
    later, shared = laws[-1], scales[-1]  # the scaled chance of the calls after a site is stay·later + shared
    log_likelihood = 0.0
    product = 1.0
    for first in range(0, len(calls), TOGETHER):
        batch = calls[first : first + TOGETHER]
        stay = np.float32(0)
        _forward(batch, jump, weights, alleles, laws, scales)
        for h in range(TOGETHER):
            shared[h] = 1
            for k in range(0, width, LANES):
                store(later, (h, k), splat(0))
        for j in range(len(jump) - 1, -1, -1):
            law = laws[j + 1]
            scale = scales[j + 1]
            site_counts = counts[j]
            for h in range(len(batch)):
                call = batch[h, j] & 3
                jumped = splat(0)
                for k in range(0, width, LANES):
                    after = (stay * load(later, (h, k)) + shared[h]) * scale[h]
                    here = after * load(law, (h, k))
                    onward = after * (_CALLS[call, 0] + _CALLS[call, 1] * load(alleles, (j, k)))
                    arrivals = jump[j] * load(weights, (j, k)) * onward
                    store(site_counts, (0, k), load(site_counts, (0, k)) + arrivals)
                    store(site_counts, (1, k), load(site_counts, (1, k)) + here * _CALLS[call, 2])
                    store(site_counts, (2, k), load(site_counts, (2, k)) + here * _CALLS[call, 3])
                    store(later, (h, k), onward)
                    jumped = jumped + arrivals if k else arrivals
                shared[h] = lane_sum(jumped)
                product *= scale[h]
            stay = np.float32(1) - jump[j]
            if product > LARGEST_PRODUCT:
                log_likelihood = log_likelihood - np.log(product)
                product = 1.0
    return float(log_likelihood - np.log(product))


@bare
def _draw(rng: Generator, calls: Array, model: Any, blocks: Any, laws: Array, scales: Array, hidden: Array) -> None:
    """Fill `hidden` by filtering forward and sampling backward."""
    width = LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws = with_width(laws, width)
    for first in range(0, len(calls), TOGETHER):
        batch = calls[first : first + TOGETHER]
        _forward(batch, jump, weights, alleles, laws, scales)
        for h in range(len(batch)):
            motif = -1
            path = hidden[first + h]
            for j in range(len(jump) - 1, -1, -1):
                stay, move = 0.0, 1.0
                law, scale = laws[j + 1, h], scales[j + 1, h]
                if motif >= 0:
                    stay = (1 - jump[j + 1]) * scale * law[motif]
                    move = jump[j + 1] * weights[j + 1, motif]
                excess = rng.random() * (stay + move) - stay
                if excess >= 0:
                    motif = pick(law, excess / (move * scale))
                path[j] = motif


@inline
def pick(masses: Array, target: float) -> int:
    """The first motif at which the running sum of `masses` passes `target`, counted without a branch."""
    running = 0.0
    count = 0
    last = 0
    for k, mass in enumerate(masses):
        running += mass
        count += running <= target
        last = k if mass > 0 else last
    return min(count, last)
