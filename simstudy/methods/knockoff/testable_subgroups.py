"""The rows that a knockoff method must swap together, and the subgroups that it may test."""

import numpy as np

from simstudy.data import Context, Dataset, Partition
from simstudy.errors import InputError
from simstudy.laws import swapped_clusters
from simstudy.matrix import Array, numbered


def swap_units(data: Dataset) -> Array | None:
    """Each row's cluster; or None if there are none, or if every variable was randomised by row."""
    return swapped_clusters(data.clusters, data.x, data.law)


def testable(partition: Partition, sample: Context) -> Partition:
    """The partition with no subgroup under `sample.min_rows` rows. Its subgroups must hold whole clusters.

    A variable with a smaller one loses the split with the most levels, until it has none.
    """
    rows = {
        subgroup: sample.rows(subgroup)
        for subgroup in partition.by_subgroup()
        if sample.min_rows or sample.clusters is not None
    }
    if sample.clusters is not None:
        sizes = np.bincount(sample.clusters)
        for subgroup, own in rows.items():
            if sizes[np.unique(sample.clusters[own])].sum() > len(own):
                raise InputError(
                    f"the subgroup {sample.describe(subgroup)} cuts through clusters, which a knockoff method swaps whole. "
                    "Give only factors that are constant in each cluster, or use scan."
                )
    if all(len(own) >= sample.min_rows or not subgroup for subgroup, own in rows.items()):
        return partition
    splits: dict[int, set[int]] = {}
    for variable, subgroup in zip(partition.variables.tolist(), partition.subgroups, strict=True):
        splits.setdefault(variable, set()).update(factor for factor, _ in subgroup)
    coarser = {own: _coarser(own, sample) for own in set(map(frozenset, splits.values()))}
    return Partition.from_splits({j: coarser[frozenset(own)] for j, own in splits.items()}, sample.splitters)


def _coarser(split: frozenset[int], sample: Context) -> list[int]:
    kept = sorted(split, key=lambda factor: (len(sample.splitters[factor].conditions), factor))
    while kept and np.bincount(numbered(*(sample.splitters[k].codes for k in kept))).min() < sample.min_rows:
        kept.pop()
    return kept
