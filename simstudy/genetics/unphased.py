"""Kernels on unphased genotypes, whose hidden state is a pair of motifs (a, b): O(K²) a site.

The law of (a, b) is symmetric. From one site to the next it becomes stay²·law + w_a·u_b + u_a·w_b, with w the motifs'
weights and u = jump·(stay·marginal + jump·w / 2), and is then multiplied by the chance of the call. Each site must wait
for the sum of the last, so two individuals take turns.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy._utils.jit import bare, inline
from simstudy._utils.simd import LANES, aligned, blocks_of, lane_sum, load, splat, store, with_width
from simstudy.genetics.phased import pick
from simstudy.matrix import Array

TOGETHER = 2  # individuals who take turns
STORED_CELLS = 1 << 19  # of laws that stay in cache for the way back
SEGMENT_CELLS = 1 << 16  # a longer chromosome is computed again, a segment of this size at a time
STRIDE = 16  # sites between the laws that are kept for drawing paths
LARGEST_PRODUCT = 1e200  # of scales, beyond which it joins the log likelihood before it can overflow

# Both tables are indexed by `call & 3`, which takes a missing call (−1) to the last row.
# For the calls 0, 1, 2 and missing: the terms in 1, θ + φ and θφ of the call's chance.
_CHANCES = np.array([[1, -1, 1], [0, 1, -2], [0, 0, 1], [1, 0, 0]], dtype=np.float32)
# The terms in 1 and θ of one motif's factor in it, and whether the call counts.
_FACTORS = np.array([[1, -1, 1], [1, -1, 1], [0, 1, 1], [1, 0, 0]], dtype=np.float32)


def expected_counts(genotypes: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on genotypes (n, p), with the counts of `paths.expected_counts`. Path b is counted, and doubled."""
    p, width = weights.shape
    site_cells = TOGETHER * width * width
    segment = p if p * site_cells <= STORED_CELLS else max(STRIDE, SEGMENT_CELLS // site_cells)
    n_segments = math.ceil(p / segment)
    counts = aligned((p, 3, width))
    laws = aligned((n_segments + 2, TOGETHER, width + 3, width))
    priors = aligned((segment, TOGETHER, width + 1, width))
    scales = aligned((p + 1, TOGETHER))
    counts[:] = 0
    laws[0] = 0
    scales[0] = 1
    log_likelihood = _count(genotypes, (jump, weights, alleles), blocks_of(width), laws, priors, scales, counts)
    return 2 * counts.swapaxes(0, 1), log_likelihood


def posterior_paths(rng: Generator, genotypes: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given genotypes (n, p)."""
    n, p = genotypes.shape
    width = weights.shape[1]
    hidden = np.empty((n, 2, p), dtype=np.uint8)
    laws = aligned((p // STRIDE + 2, TOGETHER, width + 2, width))
    margins = aligned((p, TOGETHER, 2, width))
    scales = aligned((p + 1, TOGETHER))
    rows = aligned((STRIDE, width))
    laws[0] = 0
    scales[0] = 1
    _draw(rng, genotypes, (jump, weights, alleles), blocks_of(width), laws, margins, scales, rows, hidden)
    return hidden


@inline
def _emission(genotype: int, theta: Any) -> tuple[Any, Any]:
    """(c, d) such that motifs with allele frequencies `theta` and φ give this genotype the probability c + d·φ."""
    constant, linear, product = _CHANCES[genotype & 3, 0], _CHANCES[genotype & 3, 1], _CHANCES[genotype & 3, 2]
    return constant + linear * theta, linear + product * theta


@inline
def _copy(source: Array, target: Array) -> None:
    for person in range(TOGETHER):
        for a in range(source.shape[1]):
            for b in range(0, source.shape[2], LANES):
                store(target, (person, a, b), load(source, (person, a, b)))


@inline
def _forward(
    genotype: int, jump: float, weights: Array, alleles: Array, scale: float, law: Array, prior: Array, keep: bool
) -> float:
    """Move a law on to this site, and return the scale that makes it sum to 1.

    `law` is known up to `scale`, and has two more rows: its marginal, and u. With `keep`, `prior` gets the law before
    the call, and u.
    """
    width = len(weights)
    stay = np.float32(1) - jump
    both_stay = stay * stay * scale
    total = splat(0)
    for b in range(0, width, LANES):
        moved = (jump * stay * scale) * load(law, (width, b)) + (jump * jump * np.float32(0.5)) * load(weights, (b,))
        store(law, (width + 1, b), moved)
        if keep:
            store(prior, (width, b), moved)
    for b in range(0, width, LANES):
        target = load(weights, (b,))
        moved = load(law, (width + 1, b))
        sums = splat(0)
        base, slope = _emission(genotype, load(alleles, (b,)))
        for a in range(width):
            before = both_stay * load(law, (a, b)) + weights[a] * moved + law[width + 1, a] * target
            if keep:
                store(prior, (a, b), before)
            after = before * (base + slope * alleles[a])
            store(law, (a, b), after)
            sums += after
        store(law, (width, b), sums)
        total += sums
    return np.float32(1) / lane_sum(total)


@inline
def _backward(
    genotype: int, jump: float, weights: Array, alleles: Array, scale: float, prior: Array, later: Array, counts: Array
) -> None:
    """Add a site to its counts, and turn the scaled chance of the calls after it into that of the calls from it on.

    That chance is c_b·later[a, b] + v_a + v_b. The last three rows of `later` hold v, c and what a's motif gives the call.
    """
    width = len(weights)
    stay = np.float32(1) - jump
    both_jump = splat(0)
    constant, linear, counted = _FACTORS[genotype & 3, 0], _FACTORS[genotype & 3, 1], _FACTORS[genotype & 3, 2]
    for b in range(0, width, LANES):
        store(later, (width + 2, b), constant + linear * load(alleles, (b,)))
    for b in range(0, width, LANES):
        shared = load(later, (width, b))
        both_stay = load(later, (width + 1, b))
        b_factor = load(later, (width + 2, b))
        a_jumped, a_moved, occupied = splat(0), splat(0), splat(0)
        if genotype == 1:
            theta = load(alleles, (b,))
            carried = splat(0)
            for a in range(width):
                after = both_stay * load(later, (a, b)) + shared + later[width, a]
                here = after * load(prior, (a, b))
                onward = after * (theta + (b_factor - theta) * alleles[a])
                occupied += here * alleles[a]
                carried += here * later[width + 2, a]
                a_jumped += weights[a] * onward
                a_moved += prior[width, a] * onward
                store(later, (a, b), onward)
            carried *= scale * theta
            occupied = scale * b_factor * occupied + carried
            b_factor = splat(scale)
        else:  # the chance of the call is a product, and b's factor can wait
            for a in range(width):
                onward = (both_stay * load(later, (a, b)) + shared + later[width, a]) * later[width + 2, a]
                occupied += onward * load(prior, (a, b))
                a_jumped += weights[a] * onward
                a_moved += prior[width, a] * onward
                store(later, (a, b), onward)
            b_factor *= scale
            occupied *= counted * b_factor
            carried = occupied - constant * occupied
        a_jumped = b_factor * a_jumped
        target = load(weights, (b,))
        both_jump += target * a_jumped
        store(prior, (0, b), a_jumped)  # this row is no longer needed
        store(later, (width + 1, b), stay * stay * b_factor)
        jumps = target * (b_factor * a_moved + (jump * jump * np.float32(0.5)) * a_jumped)
        store(counts, (0, b), load(counts, (0, b)) + jumps)
        store(counts, (1, b), load(counts, (1, b)) + occupied)
        store(counts, (2, b), load(counts, (2, b)) + carried)
    half = jump * jump * np.float32(0.5) * lane_sum(both_jump)
    for b in range(0, width, LANES):
        store(later, (width, b), (jump * stay) * load(prior, (0, b)) + half)


@bare
def _count(
    genotypes: Array, model: Any, blocks: Any, laws: Array, priors: Array, scales: Array, counts: Array
) -> float:
    """Add every individual to `counts` by the forward-backward algorithm, and return the log likelihood.

    `laws` has room for the law at the start of each segment, the current law, and the chance of the later calls.
    """
    n, p = genotypes.shape
    segment = len(priors)
    width = LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, priors, counts = with_width(laws, width), with_width(priors, width), with_width(counts, width)
    law = laws[-2]
    later = laws[-1]
    last = (p - 1) // segment
    log_likelihood = 0.0
    product = 1.0
    for i in range(0, n, TOGETHER):
        people = min(TOGETHER, n - i)
        _copy(laws[0], later)
        for person in range(people):
            for b in range(width):
                later[person, width, b] = 0.5
        for step in range(-last, last + 1):  # out to the last segment, and back
            current = last - abs(step)
            first, stop = current * segment, min((current + 1) * segment, p)
            _copy(laws[current], law)
            for j in range(first, stop):
                for person in range(people):
                    call = genotypes[i + person, j]
                    prior = priors[j - first, person]
                    scale = scales[j, person]
                    scales[j + 1, person] = _forward(
                        call, jump[j], weights[j], alleles[j], scale, law[person], prior, step >= 0
                    )
            if step < 0:
                _copy(law, laws[current + 1])
                continue
            for j in range(stop - 1, first - 1, -1):
                for person in range(people):
                    call = genotypes[i + person, j]
                    prior = priors[j - first, person]
                    scale = scales[j + 1, person]
                    _backward(call, jump[j], weights[j], alleles[j], scale, prior, later[person], counts[j])
                    product *= scale
                if product > LARGEST_PRODUCT:
                    log_likelihood = log_likelihood - np.log(product)
                    product = 1.0
    return float(log_likelihood - np.log(product))


@inline
def _pick(rng: Generator, masses: Array) -> int:
    """A motif drawn in proportion to its mass."""
    total = 0.0
    for mass in masses:
        total += mass
    return pick(masses, rng.random() * total)


@inline
def _row(
    a: int,
    stop: int,
    genotypes: Array,
    model: Any,
    laws: Array,
    margins: Array,
    scales: Array,
    person: int,
    rows: Array,
) -> None:
    """Compute row a of the laws again, from the last that was kept up to the site before `stop`."""
    jump, weights, alleles = model
    first = (stop - 1) // STRIDE * STRIDE
    for b in range(0, weights.shape[1], LANES):
        row = load(laws, (first // STRIDE, person, a, b))
        for j in range(first, stop):
            stay = np.float32(1) - jump[j]
            base, slope = _emission(genotypes[j], load(alleles, (j, b)))
            moved = weights[j, a] * load(margins, (j, person, 1, b)) + margins[j, person, 1, a] * load(weights, (j, b))
            row = (stay * stay * scales[j, person] * row + moved) * (base + slope * alleles[j, a])
            store(rows, (j - first, b), row)


@bare
def _draw(
    rng: Generator,
    genotypes: Array,
    model: Any,
    blocks: Any,
    laws: Array,
    margins: Array,
    scales: Array,
    rows: Array,
    hidden: Array,
) -> None:
    """Fill `hidden` by filtering forward and sampling backward.

    `margins` gets the last two rows of every site's law. The way back needs those, and one more row at a time.
    """
    n, p = genotypes.shape
    width = LANES * len(blocks)
    jump, weights, alleles = model = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, margins, rows = with_width(laws, width), with_width(margins, width), with_width(rows, width)
    law = laws[-1]
    for i in range(0, n, TOGETHER):
        people = min(TOGETHER, n - i)
        _copy(laws[0], law)
        for j in range(p):
            if j % STRIDE == 0:
                _copy(law, laws[j // STRIDE])
            for person in range(people):
                person_law = law[person]
                scales[j + 1, person] = _forward(
                    genotypes[i + person, j],
                    jump[j],
                    weights[j],
                    alleles[j],
                    scales[j, person],
                    person_law,
                    person_law,
                    False,
                )
                for b in range(0, width, LANES):
                    store(margins, (j, person, 0, b), load(person_law, (width, b)))
                    store(margins, (j, person, 1, b), load(person_law, (width + 1, b)))
        for person in range(people):
            a, b = 0, 0
            known_row = -1  # which row of the laws `rows` holds
            for j in range(p - 1, -1, -1):
                offset = j % STRIDE
                marginal = margins[j, person, 0]
                neither, only_a, only_b, both = 0.0, 0.0, 0.0, 1.0  # which path jumps on the way to the next site
                if j < p - 1:
                    if known_row != a or offset == STRIDE - 1:
                        _row(a, j + 1, genotypes[i + person], model, laws, margins, scales, person, rows)
                        known_row = a
                    stay = 1 - jump[j + 1]
                    to_a = jump[j + 1] * weights[j + 1, a]
                    to_b = jump[j + 1] * weights[j + 1, b]
                    stayed = stay * scales[j + 1, person]
                    neither = stay * stayed * rows[offset, b]
                    both = to_a * to_b
                    only_a, only_b = to_a * stayed * marginal[b], to_b * stayed * marginal[a]
                excess = rng.random() * (neither + only_a + only_b + both) - neither
                if excess >= 0:
                    if excess >= only_a + only_b:
                        a = _pick(rng, marginal)
                    known_row = a if excess >= only_a else b
                    _row(known_row, j + 1, genotypes[i + person], model, laws, margins, scales, person, rows)
                    other = _pick(rng, rows[offset])
                    a, b = (a, other) if excess >= only_a else (other, b)
                hidden[i + person, 0, j], hidden[i + person, 1, j] = a, b
