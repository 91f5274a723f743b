"""Kernels on unphased genotypes, whose hidden state is a pair of motifs (a, b): O(K²) a site.

The law of (a, b) is symmetric. From one site to the next it becomes stay²·law + w_a·u_b + u_a·w_b, with w the motifs'
weights and u = jump·(stay·marginal + jump·w / 2), and is then multiplied by the chance of the call. Each site must wait
for the sum of the last, so two individuals take turns.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.genetics.paths import pick
from simstudy.jit import bare, inline
from simstudy.matrix import Array
from simstudy.simd import LANES, aligned, blocks_of, lane_sum, load, splat, store, with_width

TOGETHER = 2
STORED_CELLS = 1 << 19  # of laws that stay in cache for the way back
SEGMENT_CELLS = 1 << 16  # a longer chromosome is computed again, a segment of this size at a time
STRIDE = 16  # sites between the laws that are kept for drawing paths

# For the calls 0, 1, 2 and missing: the terms in 1, θ + φ and θφ of the call's chance.
_CHANCES = np.array([[1, -1, 1], [0, 1, -2], [0, 0, 1], [1, 0, 0]], dtype=np.float32)
# The terms in 1 and θ of one motif's factor in it, and whether the call counts.
_FACTORS = np.array([[1, -1, 1], [1, -1, 1], [0, 1, 1], [1, 0, 0]], dtype=np.float32)


def expected_counts(genotypes: Array, jump: Array, weights: Array, alleles: Array) -> tuple[Array, float]:
    """The E step on genotypes (n, p), with the counts of `paths.expected_counts`. Path b is counted, and doubled."""
    p, width = weights.shape
    cells = TOGETHER * width * width
    segment = p if p * cells <= STORED_CELLS else max(STRIDE, SEGMENT_CELLS // cells)
    counts, laws = aligned((p, 3, width)), aligned((-(-p // segment) + 2, TOGETHER, width + 3, width))
    counts[:] = laws[0] = 0
    priors, scales = aligned((segment, TOGETHER, width + 1, width)), aligned((p + 1, TOGETHER))
    scales[0] = 1
    log_likelihood = _count(genotypes, (jump, weights, alleles), blocks_of(width), laws, priors, scales, counts)
    return 2 * counts.swapaxes(0, 1), log_likelihood


def posterior_paths(rng: Generator, genotypes: Array, jump: Array, weights: Array, alleles: Array) -> Array:
    """Hidden paths (n, 2, p) given genotypes (n, p)."""
    (n, p), width = genotypes.shape, weights.shape[1]
    hidden, laws = np.empty((n, 2, p), dtype=np.uint8), aligned((p // STRIDE + 2, TOGETHER, width + 2, width))
    margins, scales, rows = aligned((p, TOGETHER, 2, width)), aligned((p + 1, TOGETHER)), aligned((STRIDE, width))
    laws[0], scales[0] = 0, 1
    _draw(rng, genotypes, (jump, weights, alleles), blocks_of(width), laws, margins, scales, rows, hidden)
    return hidden


@inline
def _emission(genotype: int, theta: Any) -> tuple[Any, Any]:
    """(c, d) such that motifs with allele frequencies `theta` and φ give this genotype the probability c + d·φ."""
    constant, linear, product = _CHANCES[genotype & 3, 0], _CHANCES[genotype & 3, 1], _CHANCES[genotype & 3, 2]
    return constant + linear * theta, linear + product * theta


@inline
def _copy(source: Array, target: Array) -> None:
    for who in range(TOGETHER):
        for a in range(source.shape[1]):
            for b in range(0, source.shape[2], LANES):
                store(target, (who, a, b), load(source, (who, a, b)))


@inline
def _forward(
    genotype: int, jump: float, weights: Array, alleles: Array, scale: float, law: Array, prior: Array, keep: bool
) -> float:
    """Move a law on to this site, and return the scale that makes it sum to 1.

    `law` is known up to `scale`, and has two more rows: its marginal, and u. With `keep`, `prior` gets the law before
    the call, and u.
    """
    width, stay = len(weights), np.float32(1) - jump
    both_stay, total = stay * stay * scale, splat(0)
    for b in range(0, width, LANES):
        moved = (jump * stay * scale) * load(law, (width, b)) + (jump * jump * np.float32(0.5)) * load(weights, (b,))
        store(law, (width + 1, b), moved)
        if keep:
            store(prior, (width, b), moved)
    for b in range(0, width, LANES):
        target, moved, sums = load(weights, (b,)), load(law, (width + 1, b)), splat(0)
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
    width, stay, both_jump = len(weights), np.float32(1) - jump, splat(0)
    constant, linear, counted = _FACTORS[genotype & 3, 0], _FACTORS[genotype & 3, 1], _FACTORS[genotype & 3, 2]
    for b in range(0, width, LANES):
        store(later, (width + 2, b), constant + linear * load(alleles, (b,)))
    for b in range(0, width, LANES):
        shared, both_stay, own = load(later, (width, b)), load(later, (width + 1, b)), load(later, (width + 2, b))
        a_jumped, a_moved, occupied = splat(0), splat(0), splat(0)
        if genotype == 1:
            theta, carried = load(alleles, (b,)), splat(0)
            for a in range(width):
                after = both_stay * load(later, (a, b)) + shared + later[width, a]
                here, onward = after * load(prior, (a, b)), after * (theta + (own - theta) * alleles[a])
                occupied += here * alleles[a]
                carried += here * later[width + 2, a]
                a_jumped += weights[a] * onward
                a_moved += prior[width, a] * onward
                store(later, (a, b), onward)
            carried *= scale * theta
            occupied, own = scale * own * occupied + carried, splat(scale)
        else:  # the chance of the call is a product, and b's factor can wait
            for a in range(width):
                onward = (both_stay * load(later, (a, b)) + shared + later[width, a]) * later[width + 2, a]
                occupied += onward * load(prior, (a, b))
                a_jumped += weights[a] * onward
                a_moved += prior[width, a] * onward
                store(later, (a, b), onward)
            own *= scale
            occupied *= counted * own
            carried = occupied - constant * occupied
        a_jumped, target = own * a_jumped, load(weights, (b,))
        both_jump += target * a_jumped
        store(prior, (0, b), a_jumped)  # this row is no longer needed
        store(later, (width + 1, b), stay * stay * own)
        jumps = target * (own * a_moved + (jump * jump * np.float32(0.5)) * a_jumped)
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
    """`laws` has room for the law at the start of each segment, the current law, and the chance of the later calls."""
    (n, p), segment, width = genotypes.shape, len(priors), LANES * len(blocks)
    jump, weights, alleles = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, priors, counts = with_width(laws, width), with_width(priors, width), with_width(counts, width)
    law, later, last = laws[-2], laws[-1], (p - 1) // segment
    log_likelihood, product = 0.0, 1.0
    for i in range(0, n, TOGETHER):
        people = min(TOGETHER, n - i)
        _copy(laws[0], later)
        for who in range(people):
            for b in range(width):
                later[who, width, b] = 0.5
        for step in range(-last, last + 1):  # out to the last segment, and back
            at = last - abs(step)
            first, stop = at * segment, min((at + 1) * segment, p)
            _copy(laws[at], law)
            for j in range(first, stop):
                for who in range(people):
                    call, prior, scale = genotypes[i + who, j], priors[j - first, who], scales[j, who]
                    scales[j + 1, who] = _forward(
                        call, jump[j], weights[j], alleles[j], scale, law[who], prior, step >= 0
                    )
            if step < 0:
                _copy(law, laws[at + 1])
                continue
            for j in range(stop - 1, first - 1, -1):
                for who in range(people):
                    call, prior, scale = genotypes[i + who, j], priors[j - first, who], scales[j + 1, who]
                    _backward(call, jump[j], weights[j], alleles[j], scale, prior, later[who], counts[j])
                    product *= scale
                if product > 1e200:
                    log_likelihood, product = log_likelihood - np.log(product), 1.0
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
    a: int, stop: int, genotypes: Array, model: Any, laws: Array, margins: Array, scales: Array, who: int, rows: Array
) -> None:
    """Compute row a of the laws again, from the last that was kept up to the site before `stop`."""
    jump, weights, alleles = model
    first = (stop - 1) // STRIDE * STRIDE
    for b in range(0, weights.shape[1], LANES):
        row = load(laws, (first // STRIDE, who, a, b))
        for j in range(first, stop):
            stay = np.float32(1) - jump[j]
            base, slope = _emission(genotypes[j], load(alleles, (j, b)))
            moved = weights[j, a] * load(margins, (j, who, 1, b)) + margins[j, who, 1, a] * load(weights, (j, b))
            row = (stay * stay * scales[j, who] * row + moved) * (base + slope * alleles[j, a])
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
    """`margins` gets the last two rows of every site's law. The way back needs those, and one more row at a time."""
    (n, p), width = genotypes.shape, LANES * len(blocks)
    jump, weights, alleles = model = model[0], with_width(model[1], width), with_width(model[2], width)
    laws, margins, rows = with_width(laws, width), with_width(margins, width), with_width(rows, width)
    law = laws[-1]
    for i in range(0, n, TOGETHER):
        people = min(TOGETHER, n - i)
        _copy(laws[0], law)
        for j in range(p):
            if j % STRIDE == 0:
                _copy(law, laws[j // STRIDE])
            for who in range(people):
                own = law[who]
                scales[j + 1, who] = _forward(
                    genotypes[i + who, j], jump[j], weights[j], alleles[j], scales[j, who], own, own, False
                )
                for b in range(0, width, LANES):
                    store(margins, (j, who, 0, b), load(own, (width, b)))
                    store(margins, (j, who, 1, b), load(own, (width + 1, b)))
        for who in range(people):
            a, b, known = 0, 0, -1
            for j in range(p - 1, -1, -1):
                t, marginal = j % STRIDE, margins[j, who, 0]
                neither, only_a, only_b, both = 0.0, 0.0, 0.0, 1.0  # which path jumps on the way to the next site
                if j < p - 1:
                    if known != a or t == STRIDE - 1:
                        _row(a, j + 1, genotypes[i + who], model, laws, margins, scales, who, rows)
                        known = a
                    stay, to_a, to_b = 1 - jump[j + 1], jump[j + 1] * weights[j + 1, a], jump[j + 1] * weights[j + 1, b]
                    stayed = stay * scales[j + 1, who]
                    neither, both = stay * stayed * rows[t, b], to_a * to_b
                    only_a, only_b = to_a * stayed * marginal[b], to_b * stayed * marginal[a]
                excess = rng.random() * (neither + only_a + only_b + both) - neither
                if excess >= 0:
                    if excess >= only_a + only_b:
                        a = _pick(rng, marginal)
                    known = a if excess >= only_a else b
                    _row(known, j + 1, genotypes[i + who], model, laws, margins, scales, who, rows)
                    other = _pick(rng, rows[t])
                    a, b = (a, other) if excess >= only_a else (other, b)
                hidden[i + who, 0, j], hidden[i + who, 1, j] = a, b
