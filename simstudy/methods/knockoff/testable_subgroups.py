"""The rows that a knockoff method must swap together, and the subgroups that it may test."""

import numpy as np

from simstudy.data import Context, Dataset, Partition, Subgroup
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
    if not sample.min_rows and sample.clusters is None:
        return partition
    members = {subgroup: sample.rows(subgroup) for subgroup in partition.by_subgroup()}
    _check_whole_clusters(members, sample)
    if all(len(rows) >= sample.min_rows for subgroup, rows in members.items() if subgroup):
        return partition
    splits: dict[int, frozenset[int]] = {}
    for variable, subgroup in zip(partition.variables.tolist(), partition.subgroups, strict=True):
        splits[variable] = splits.get(variable, frozenset()) | {factor for factor, _ in subgroup}
    coarser = {split: _coarser(split, sample) for split in set(splits.values())}
    return Partition.from_splits({variable: coarser[split] for variable, split in splits.items()}, sample.splitters)


def _check_whole_clusters(members: dict[Subgroup, Array], sample: Context) -> None:
    if sample.clusters is None:
        return
    cluster_sizes = np.bincount(sample.clusters)
    for subgroup, rows in members.items():
        rows_of_their_clusters = cluster_sizes[np.unique(sample.clusters[rows])].sum()
        if rows_of_their_clusters > len(rows):
            raise InputError(
                f"the subgroup {sample.describe(subgroup)} cuts through clusters, which a knockoff method swaps whole. "
                "Give only factors that are constant in each cluster, or use scan."
            )


def _coarser(split: frozenset[int], sample: Context) -> list[int]:
    """The factors that remain when those with the most levels are dropped, until every cell is large enough."""
    kept = sorted(split, key=lambda factor: (len(sample.splitters[factor].conditions), factor))
    while kept:
        cells = numbered(*(sample.splitters[factor].codes for factor in kept))
        if np.bincount(cells).min() >= sample.min_rows:
            break
        kept.pop()
    return kept
