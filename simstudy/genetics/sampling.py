"""Kernels that draw hidden paths, their knockoffs and their alleles, for many haplotypes side by side.

Paths are (p, haplotypes), so every inner loop runs along a row and vectorises. Random numbers come from the SplitMix64
stream of a key, which can be read at any position.
"""

from typing import Any

import numpy as np

from simstudy._utils.jit import inline, kernel
from simstudy.matrix import Array

TILE = 256  # haplotypes whose laws over the motifs stay in the fastest cache
NEGLIGIBLE = 1e-12  # a chance below this is taken as 0, because denormal numbers are slow


@inline
def _uniforms(key: np.uint64, position: int) -> tuple[np.float32, np.float32]:
    """Two independent uniforms on [0, 1), of 24 bits each."""
    bits = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    high, low = np.int32(bits >> np.uint64(40)), np.int32(bits & np.uint64(0xFFFFFF))
    return np.float32(high) * np.float32(2.0**-24), np.float32(low) * np.float32(2.0**-24)


@kernel
def prior_paths(key: np.uint64, count: int, jump: Array, weights: Array) -> Array:
    """`count` paths (p, count) of the chain."""
    hidden = np.empty((len(jump), count), dtype=np.uint8)
    coins, targets = np.empty(count, dtype=np.float32), np.empty(count, dtype=np.float32)
    landings = np.empty(count, dtype=np.float32)  # the targets of the few that jump
    jumpers, motifs = np.empty(count, dtype=np.uint32), np.empty(count, dtype=np.int32)
    for j in range(len(jump)):
        row, before = hidden[j], hidden[max(j - 1, 0)]
        for h in range(count):
            row[h] = before[h]
        for h in range(count):
            coins[h], targets[h] = _uniforms(key, j * count + h)
        chance = jump[j] if j > 0 else np.float32(1)
        jumps = np.uint64(0)
        for h in range(count):
            jumpers[jumps] = h
            jumps += np.uint64(coins[h] < chance)
        for at in range(jumps):
            landings[at] = targets[jumpers[at]]
            motifs[at] = 0
        running = np.float32(0)
        for k in range(weights.shape[1] - 1):
            running += weights[j, k]
            for at in range(jumps):
                motifs[at] += np.int32(running <= landings[at])
        for at in range(jumps):
            row[jumpers[at]] = motifs[at]
    return hidden


@kernel
def emit(key: np.uint64, hidden: Array, alleles: Array) -> Array:
    """Genotypes (p, n) from pairs of paths (p, 2, n)."""
    p, _, n = hidden.shape
    out = np.empty((p, n), dtype=np.int8)
    first, second = np.empty(n, dtype=np.float32), np.empty(n, dtype=np.float32)
    for j in range(p):
        for i in range(n):
            first[i], second[i] = alleles[j, hidden[j, 0, i]], alleles[j, hidden[j, 1, i]]
        for i in range(n):
            one, other = _uniforms(key, j * n + i)
            out[j, i] = np.int8(one < first[i]) + np.int8(other < second[i])
    return out


@kernel
def knockoff_paths(key: np.uint64, hidden: Array, bounds: Array, jump: Array, weights: Array) -> Array:
    """Group knockoffs of Markov paths (Sesia, Katsevich, Bates, Candès and Sabatti 2020). Group g starts at bounds[g].

    A group's first site has the law Q(·|z)·Q(·|z̃)/N, with z and z̃ the motifs just before it. Pushing that law forward
    through the group and one site more gives the next N, and sampling backward from the real motif there gives z̃.
    """
    p, count = hidden.shape
    kept, arrived = _within_groups(bounds, jump, weights)
    out = np.empty_like(hidden)
    for first in range(0, count, TILE):
        tile = slice(first, min(first + TILE, count))
        width = min(TILE, count - first)
        law = np.empty((weights.shape[1], width), dtype=np.float32)
        scratch = np.empty((4, width), dtype=np.float32)
        for k in range(len(law)):
            law[k] = weights[0, k]
        for g in range(len(bounds) - 1):
            start, stop = bounds[g], bounds[g + 1]
            if g > 0:
                j = start - 1
                _open_group(
                    law, kept[j], arrived[j], jump[start], weights[start], hidden[j, tile], out[j, tile], scratch[0]
                )
            for j in range(stop - 1, start - 1, -1):
                following = min(j + 1, p - 1)
                after = hidden[following, tile] if j == stop - 1 else out[following, tile]
                chance: Any = jump[following] if j + 1 < p else np.float32(1)  # nothing follows the last site
                for h in range(width):
                    scratch[0, h], scratch[1, h] = _uniforms(key, j * count + first + h)
                _step_back(law, kept[j], arrived[j], chance, weights[following], after, scratch, out[j, tile])
    return out


@inline
def _within_groups(bounds: Array, jump: Array, weights: Array) -> tuple[Array, Array]:
    """A law at a group's first site becomes kept[j]·law + arrived[j] at its site j."""
    kept = np.ones(len(jump), dtype=np.float32)
    arrived = np.zeros_like(weights)
    for g in range(len(bounds) - 1):
        for j in range(bounds[g] + 1, bounds[g + 1]):
            kept[j] = kept[j - 1] * (1 - jump[j]) if kept[j - 1] > NEGLIGIBLE else 0
            for k in range(weights.shape[1]):
                arrived[j, k] = (1 - jump[j]) * arrived[j - 1, k] + jump[j] * weights[j, k]
    return kept, arrived


@kernel
def _open_group(
    law: Array, kept: float, arrived: Array, jump: float, weights: Array, real: Array, knockoff: Array, mass: Array
) -> None:
    """Replace the last group's opening law (K, haplotypes) with the next one's.

    `real` and `knockoff` are the motifs and their knockoffs just before the next group. `mass` is scratch space.
    """
    stay = np.float32(1 - jump)
    zero = np.float32(0)
    mass[:] = 0
    for k in range(len(law)):
        move = jump * weights[k]
        motif = np.uint8(k)
        slope, floor = stay * kept, stay * arrived[k] + move
        for h in range(len(mass)):
            both = (move + (stay if real[h] == motif else zero)) * (move + (stay if knockoff[h] == motif else zero))
            law[k, h] = both / (slope * law[k, h] + floor)
            mass[h] += law[k, h]
    for h in range(len(mass)):
        mass[h] = np.float32(1) / mass[h]
    for k in range(len(law)):
        for h in range(len(mass)):
            law[k, h] *= mass[h]


@kernel
def _step_back(
    law: Array, kept: float, arrived: Array, jump: float, weights: Array, after: Array, scratch: Array, out: Array
) -> None:
    """Draw one site's motifs given those `after` it. `scratch` (4, haplotypes) starts with two rows of uniforms."""
    coins, targets, odds, picks = scratch[0], scratch[1], scratch[2], scratch[3]
    stay = np.float32(1 - jump)
    one, zero = np.float32(1), np.float32(0)
    odds[:], picks[:] = 0, 0
    for k in range(len(law)):
        move = jump * weights[k]
        motif = np.uint8(k)
        extra = arrived[k]
        for h in range(len(out)):
            mass = kept * law[k, h] + extra
            margin = stay * mass - coins[h] * (stay * mass + move)  # positive if the path did not jump
            odds[h] += margin if after[h] == motif else zero
            targets[h] -= mass
            picks[h] += one if targets[h] >= 0 else zero
    last = np.float32(len(law) - 1)
    for h in range(len(out)):
        same, drawn = after[h], np.uint8(np.int32(min(picks[h], last)))
        out[h] = same if odds[h] > 0 else drawn
