"""Contiguous groups of SNPs at a resolution."""

import heapq

import numpy as np

from simstudy.errors import InputError
from simstudy.matrix import Array


def check_resolution(resolution: float) -> None:
    if not 0 <= resolution < np.inf:
        raise InputError(f"the resolution must be 0 cM or more, not {resolution}")


def group_snps(centimorgans: Array, resolution: float, positions: Array | None = None) -> Array:
    """Each SNP's group, counted from 0, by complete linkage on the genetic distance along one sorted chromosome.

    The two neighbouring groups with the shortest joint span merge, while that is at most `resolution`. At resolution 0
    each SNP stands alone, except that SNPs at one of the base-pair `positions` are never parted.
    """
    check_resolution(resolution)
    p = len(centimorgans)
    opens = np.ones(p, dtype=bool) if positions is None else np.append(True, np.diff(positions) != 0)
    if resolution > 0:
        starts = np.flatnonzero(opens)
        ends = np.append(starts[1:], p) - 1
        opens[starts] = _surviving(centimorgans[starts].tolist(), centimorgans[ends].tolist(), resolution)
    return np.cumsum(opens) - 1


def _surviving(low: list[float], high: list[float], resolution: float) -> list[bool]:
    """Which intervals still open a group once the merging is done."""
    count = len(low)
    alive, before, after = [True] * count, list(range(-1, count - 1)), list(range(1, count + 1))
    queue = [(high[left + 1] - low[left], left, left + 1) for left in range(count - 1)]
    heapq.heapify(queue)
    while queue and queue[0][0] <= resolution + 1e-9:
        span, left, right = heapq.heappop(queue)
        if alive[left] and alive[right] and span == high[right] - low[left]:  # or the entry is out of date
            alive[right], high[left], after[left] = False, high[right], after[right]
            if after[left] < count:
                before[after[left]] = left
                heapq.heappush(queue, (high[after[left]] - low[left], left, after[left]))
            if before[left] >= 0:
                heapq.heappush(queue, (high[left] - low[before[left]], before[left], left))
    return alive
