"""Small cohorts of relatives, on independent SNPs."""

import numpy as np
import pandas as pd


def snp_table(p, chromosomes=10):
    chrom, place = np.divmod(np.arange(p), p // chromosomes)
    return pd.DataFrame(
        {"chrom": (chrom + 1).astype(str), "snp": [f"rs{j}" for j in range(p)], "bp": 10**6 * (place + 1)}
    )


def strangers(rng, n, frequencies):
    return rng.binomial(2, frequencies, (n, len(frequencies))).astype(np.int8)


def offspring(rng, mothers, fathers):
    return (rng.binomial(1, mothers / 2) + rng.binomial(1, fathers / 2)).astype(np.int8)


def sibships(rng, sizes, p=600):
    """The calls (n, p) of sibships of these sizes, and each row's sibship."""
    labels = np.repeat(np.arange(len(sizes)), sizes)
    frequencies = rng.uniform(0.2, 0.5, p)
    mothers, fathers = (strangers(rng, len(sizes), frequencies)[labels] for _ in range(2))
    return offspring(rng, mothers, fathers), labels


def generations(rng, size=150, count=4, p=1000):
    """The calls of a closed population, and a value that each child inherits from its parents."""
    calls, values = [strangers(rng, size, rng.uniform(0.2, 0.5, p))], [rng.normal(size=size)]
    for _ in range(count):
        mothers, fathers = rng.permutation(size)[: size // 3].reshape(2, -1)[:, rng.integers(size // 6, size=size)]
        calls.append(offspring(rng, calls[-1][mothers], calls[-1][fathers]))
        values.append((values[-1][mothers] + values[-1][fathers]) / 2 + rng.normal(size=size) * 0.5**0.5)
    return np.vstack(calls[1:]), np.concatenate(values[1:])
