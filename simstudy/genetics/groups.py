"""Contiguous groups of SNPs at a resolution."""

import heapq

import numpy as np

from simstudy.errors import InputError
from simstudy.matrix import Array

ROUNDING = 1e-9  # cM, by which a span may exceed the resolution


def check_resolution(resolution: float) -> None:
    if not 0 <= resolution < np.inf:
        raise InputError(f"the resolution must be 0 cM or more, not {resolution}")


def group_snps(centimorgans: Array, resolution: float, positions: Array | None = None) -> Array:
    """Divide the SNPs of one chromosome into contiguous groups, by genetic distance.

    This is complete-linkage clustering. The two neighbouring groups with the smallest combined width are merged
    repeatedly, as long as that width is at most `resolution`.

    Parameters
    ----------
    centimorgans : array of shape (p,)
        The genetic positions of the SNPs, in non-decreasing order.
    resolution : float
        The largest width of a group, in centimorgans. With 0, no groups are merged.
    positions : array of shape (p,), optional
        The positions of the SNPs in base pairs. SNPs at the same position are always in the same group.

    Returns
    -------
    array of shape (p,)
        The group of each SNP, counted from 0 along the chromosome.

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.knockoffs import group_snps
    >>> group_snps(np.array([0.0, 0.05, 0.3, 0.32, 1.0]), resolution=0.1).tolist()
    [0, 0, 1, 1, 2]
    """
    check_resolution(resolution)
    p = len(centimorgans)
    opens_group = np.ones(p, dtype=bool) if positions is None else np.append(True, np.diff(positions) != 0)
    if resolution > 0:
        starts = np.flatnonzero(opens_group)
        ends = np.append(starts[1:], p) - 1
        opens_group[starts] = _merge_intervals(centimorgans[starts].tolist(), centimorgans[ends].tolist(), resolution)
    return np.cumsum(opens_group) - 1


def _merge_intervals(low: list[float], high: list[float], resolution: float) -> list[bool]:
    """Which of the intervals from `low` to `high` still open a group once the merging is done."""
    count = len(low)
    opens_group = [True] * count
    before = list(range(-1, count - 1))
    after = list(range(1, count + 1))
    queue = [(high[left + 1] - low[left], left, left + 1) for left in range(count - 1)]
    heapq.heapify(queue)
    while queue and queue[0][0] <= resolution + ROUNDING:
        span, left, right = heapq.heappop(queue)
        is_current = opens_group[left] and opens_group[right] and span == high[right] - low[left]
        if not is_current:  # one of the two has merged since this entry was made
            continue
        opens_group[right] = False
        high[left] = high[right]
        after[left] = after[right]
        previous, following = before[left], after[left]
        if following < count:
            before[following] = left
            heapq.heappush(queue, (high[following] - low[left], left, following))
        if previous >= 0:
            heapq.heappush(queue, (high[left] - low[previous], previous, left))
    return opens_group
