"""Simulated populations and children, on one chromosome."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from simstudy.genetics.model import HaplotypeModel
from simstudy.matrix import Array, numbered

FIXATION_INDEX = 0.05  # between populations: more than within a continent, and less than between two
LEAST_WEIGHT = 1e-6
CM_PER_CROSSOVER = 100


def diverged(model: HaplotypeModel, count: int, rng: Generator) -> list[HaplotypeModel]:
    """The models of `count` populations, in which the shares of the motifs have drifted from those at the first site."""
    concentrations = model.weights[0] * (1 - FIXATION_INDEX) / FIXATION_INDEX
    shares = np.maximum(rng.dirichlet(concentrations, count), LEAST_WEIGHT)
    return [replace(model, weights=np.tile(row / row.sum(), (len(model.jump), 1))) for row in shares]


def draw_sibships(
    models: Sequence[HaplotypeModel], sibships: Array, centimorgans: Array, rng: Generator
) -> tuple[Array, Array]:
    """The hidden paths (n, 2, p) of individuals in these sibships (n,), counted from 0; and each one's population (n,).

    Each sibship has two unrelated parents, from one of the populations whose `models` these are.
    """
    populations = rng.integers(len(models), size=sibships.max() + 1)[sibships]
    has_sibling = np.bincount(sibships)[sibships] > 1
    paths = np.empty((len(sibships), 2, len(centimorgans)), dtype=np.uint8)
    for population, model in enumerate(models):
        singles = np.flatnonzero((populations == population) & ~has_sibling)
        siblings = np.flatnonzero((populations == population) & has_sibling)
        if len(singles):
            paths[singles] = model.draw_paths(len(singles), rng)
        if len(siblings):
            couples = numbered(sibships[siblings])
            parents = np.ascontiguousarray(model.draw_paths(2 * (couples.max() + 1), rng))
            paths[siblings] = children(parents, np.column_stack([2 * couples, 2 * couples + 1]), centimorgans, rng)
    return paths, populations


def children(haplotypes: Array, parents: Array, centimorgans: Array, rng: Generator) -> Array:
    """The haplotypes (k, 2, p) of a child of each pair of `parents` (k, 2), who are rows of `haplotypes` (n, 2, p).

    The entries may be alleles or motifs. Crossovers fall at random along the genetic map (p,).
    """
    out = np.empty((len(parents), *haplotypes.shape[1:]), dtype=haplotypes.dtype)
    start, end = centimorgans[[0, -1]]
    for side in range(2):
        switches = np.zeros((len(parents), len(centimorgans)), dtype=bool)
        switches[:, 0] = rng.integers(2, size=len(parents))
        meioses = np.repeat(np.arange(len(parents)), rng.poisson((end - start) / CM_PER_CROSSOVER, len(parents)))
        np.logical_xor.at(
            switches, (meioses, np.searchsorted(centimorgans, rng.uniform(start, end, len(meioses)))), True
        )
        from_second = np.logical_xor.accumulate(switches, axis=1)
        out[:, side] = np.where(from_second, haplotypes[parents[:, side], 1], haplotypes[parents[:, side], 0])
    return out
