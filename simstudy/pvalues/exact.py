"""Exact laws of sums of whole numbers, by dynamic programming."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy._utils.jit import kernel
from simstudy.matrix import Array


@dataclass(frozen=True)
class Draws:
    """Independent terms. Term i takes the whole number `values[i, k]` with probability `chances[i, k]`."""

    values: Array
    chances: Array


def row_maxima(values: Array) -> Array:
    """`values.max(axis=1)`, which is many times slower on short rows that are contiguous."""
    return np.asarray(np.asfortranarray(values).max(axis=1))


def row_ranges(values: Array) -> Array:
    """Each row's largest value less its least."""
    return np.asarray(np.ptp(np.asfortranarray(values), axis=1))


def convolution_cost(parts: Sequence[Draws]) -> float:
    """About how many multiplications `convolve` takes."""
    reach = sum(float(row_ranges(part.values).sum()) for part in parts)
    return reach * sum(part.values.size for part in parts) / 2


def convolve(parts: Sequence[Draws]) -> tuple[int, Array]:
    """The least value of the sum, and the probability of each whole number from there up."""
    least = 0
    law = np.ones(1)
    for part in parts:
        lows = -row_maxima(-part.values)[:, None]
        least += int(lows.sum())
        values = part.values - lows
        order = np.argsort(
            row_maxima(values), kind="stable"
        )  # short steps first, so that the law stays short for longer
        law = _convolve(law, values.take(order, axis=0), part.chances.take(order, axis=0))
    return least, law


def permutation_cost(r: Array, x: Array) -> float:
    """About how many multiplications `permutation_law` takes."""
    n_nonzero = int(np.count_nonzero(r))
    _, counts = np.unique(x[x != 0], return_counts=True)
    n_states = float(np.prod(np.minimum(counts, n_nonzero) + 1.0))
    return n_nonzero * n_states * (len(counts) + 1) * (2 * _reach(r, x) + 1)


def permutation_law(r: Array, x: Array) -> Draws:
    """The law of Σ r·x over every order of x, as one term. It is quick when most of r, or most of x, is 0."""
    levels, counts = np.unique(x[x != 0], return_counts=True)
    reach = _reach(r, x)
    law = _permute(r[r != 0], levels, counts.astype(np.int64), len(x), reach)
    support = np.flatnonzero(law)
    return Draws((support - reach)[None], law[support][None])


def _reach(r: Array, x: Array) -> int:
    """A bound on |Σ r·x| over every order of x."""
    return int(np.sort(np.abs(r)) @ np.sort(np.abs(x)))


@kernel
def _convolve(start: Array, values: Array, chances: Array) -> Array:
    """The law `start` after each term is added to it in turn. Every term's least value is 0."""
    reaches = np.zeros(len(values), dtype=np.int64)
    margin = 0  # of zeros before the law, so that it can be read at any shift
    final_size = len(start)
    for i in range(len(values)):
        for k in range(values.shape[1]):
            reaches[i] = max(reaches[i], values[i, k])
        margin = max(margin, reaches[i])
        final_size += reaches[i]
    law, following = np.zeros(margin + final_size), np.zeros(margin + final_size)
    size = len(start)
    for s in range(size):
        law[margin + s] = start[s]
    for i in range(len(values)):
        size += reaches[i]
        target = following[margin:]
        # The first and the last value, which are often the only two, share one pass.
        first, last = law[margin - values[i, 0] :], law[margin - values[i, -1] :]
        first_chance = chances[i, 0]
        last_chance = chances[i, -1] if values.shape[1] > 1 else 0.0
        for s in range(size):
            target[s] = first_chance * first[s] + last_chance * last[s]
        for k in range(1, values.shape[1] - 1):
            shifted, chance = law[margin - values[i, k] :], chances[i, k]
            for s in range(size):
                target[s] += chance * shifted[s]
        law, following = following, law
    return law[margin:]


@kernel
def _permute(r: Array, levels: Array, counts: Array, n: int, reach: int) -> Array:
    """Each r in turn draws a level, or else 0, from those left. A state counts, in mixed radix, the levels drawn."""
    strides = np.zeros(len(levels) + 1, dtype=np.int64)
    states = 1
    zeros = n
    for level in range(len(levels)):
        strides[level] = states
        states *= min(counts[level], len(r)) + 1
        zeros -= counts[level]
    strides[-1] = states
    width = 2 * reach + 1
    table = np.zeros((states, width))
    table[0, reach] = 1.0
    for i in range(len(r)):
        for state in range(states - 1, -1, -1):  # downward, so that the states it draws on are still those before r[i]
            drawn = 0
            state_law = table[state]
            for level in range(len(levels)):
                drawn += state % strides[level + 1] // strides[level]
            if drawn > i + 1 or i - drawn > zeros:
                continue
            stay = (zeros - (i - drawn)) / (n - i)
            for s in range(width):
                state_law[s] *= stay
            for level in range(len(levels)):
                used = state % strides[level + 1] // strides[level]
                if used:
                    chance = (counts[level] - used + 1) / (n - i)
                    shift = r[i] * levels[level]
                    source = table[state - strides[level], max(-shift, 0) :]
                    target = state_law[max(shift, 0) :]
                    for s in range(width - abs(shift)):
                        target[s] += chance * source[s]
    law = np.zeros(width)
    for state in range(states):
        for s in range(width):
            law[s] += table[state, s]
    return law
