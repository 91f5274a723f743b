"""The log p-value of T = Σ r·x under a null law of x, ties included.

The terms are first rounded to whole numbers. The rounding never looks at which x a row has, so the rounded T is as
valid a statistic as T. Its law is summed exactly where that is quick, and is otherwise left to the saddlepoint.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from simstudy.matrix import Array, examples, numbered
from simstudy.pvalues import exact, saddlepoint
from simstudy.pvalues.exact import Draws
from simstudy.pvalues.tilting import Independent, Margins, Permuted, Terms

BUDGET = 4e6  # multiplications, for one exact law
STRETCH = 15  # times that are spent where the saddlepoint can give only a bound
STEPS = (64.9, 16.3, 4.13)  # to a standard deviation; not round, so that symmetric data never fall on a half
SADDLEPOINT_STEPS = STEPS[1]
ENUMERATED = 5  # rows of a stratum, up to which all its orders are listed
MOST_STRATA = 100  # larger than that, in one exact law
LEAST_COST_PER_ROW = 100  # multiplications, for each row of those strata whose r is not the commonest
MANY_ROWS = 2000  # above which only the coarsest rounding is tried
UNDERFLOW = 1e-280  # an exact p-value below this is not trusted
CONSTANT_RESIDUAL = 1e-10  # an r whose spread is a smaller share of its size is constant


class _RoundedSum(NamedTuple):
    """T on a rounded r: the laws of the smallest strata, the margins of the others if any, and the observed sum."""

    small_strata: list[Draws]
    margins: Margins | None
    observed: int


def independent_log_p(scores: Array, chances: Array, drawn: Array, *, one_sided: bool = False) -> float:
    """Row i adds `scores[i, k]` with probability `chances[i, k]`, and in fact added that at k = `drawn[i]`.

    The p-value is twice the smaller tail, or else the upper tail.
    """
    is_random = (exact.row_maxima(chances) < 1) & (exact.row_ranges(scores) > 0)
    if not is_random.any():
        return 0.0
    scores, chances, drawn = scores[is_random], chances[is_random], drawn[is_random]
    has_two_values = scores.shape[1] == 2
    origins = scores[:, :1] if has_two_values else (chances * scores).sum(axis=1, keepdims=True)
    scores = scores - origins
    gaps = exact.row_ranges(scores)
    spread = math.sqrt(gaps @ gaps / len(gaps))

    def rounded(steps: float) -> tuple[Draws, int]:
        values = _reduced(np.rint(scores * (steps / spread)).astype(np.int64))
        moving = values.any(axis=1)
        observed = int(values[np.arange(len(values)), drawn].sum())
        return Draws(values[moving], chances[moving]), observed

    def exactly(steps: float, budget: float) -> float | None:
        draws, observed = rounded(steps)
        return _exact_log_p([draws], observed, one_sided, budget)

    def roughly() -> tuple[float, bool]:
        draws, observed = rounded(SADDLEPOINT_STEPS)
        return _saddlepoint_log_p([Independent(draws)], observed, one_sided)

    return _best(exactly, roughly, len(gaps))


def permutation_log_p(r: Array, x: Array, strata: Array) -> float:
    """Twice the smaller tail over all the orders of x, which is a few whole numbers, within each stratum."""
    strata = numbered(strata)
    sizes = np.bincount(strata)
    mixed = _varies(x, strata, sizes)
    if not mixed.any():
        return 0.0
    if not mixed.all():
        return permutation_log_p(r[mixed], x[mixed], strata[mixed])
    stratum_means = np.bincount(strata, r) / sizes
    spread = math.sqrt(np.mean((r - stratum_means[strata]) ** 2))
    if spread <= CONSTANT_RESIDUAL * np.abs(r).max():
        return 0.0
    r = (r - np.median(r)) / spread

    def exactly(steps: float, budget: float) -> float | None:
        small_strata, margins, observed = _rounded_sum(r * steps, x, strata)
        large_strata = [] if margins is None else _exact_strata(margins, budget)
        if large_strata is None:
            return None
        return _exact_log_p([*small_strata, *large_strata], observed, one_sided=False, budget=budget)

    def roughly() -> tuple[float, bool]:
        small_strata, margins, observed = _rounded_sum(r * SADDLEPOINT_STEPS, x, strata)
        terms: list[Terms] = [Independent(draws) for draws in small_strata]
        if margins is not None:
            terms.append(Permuted(margins))
        return _saddlepoint_log_p(terms, observed, one_sided=False)

    return _best(exactly, roughly, len(r))


def _best(
    exactly: Callable[[float, float], float | None], roughly: Callable[[], tuple[float, bool]], rows: int
) -> float:
    """The exact value at the finest rounding that is quick, or else the saddlepoint's."""
    roundings = STEPS[-1:] if rows > MANY_ROWS else STEPS
    for steps in roundings:
        log_p = exactly(steps, BUDGET)
        if log_p is not None:
            return log_p
    approximation, is_bound = roughly()
    if is_bound:
        log_p = exactly(STEPS[-1], STRETCH * BUDGET)
        if log_p is not None:
            return log_p
    return approximation


def _exact_log_p(parts: Sequence[Draws], observed: int, one_sided: bool, budget: float) -> float | None:
    """None if the sum would take too long, or would underflow."""
    if exact.convolution_cost(parts) > budget:
        return None
    least, law = exact.convolve(parts)
    upper = law[observed - least :].sum()
    lower = law[: observed - least + 1].sum()
    p = upper if one_sided else 2 * min(upper, lower)
    return min(math.log(p), 0.0) if p > UNDERFLOW else None


def _saddlepoint_log_p(terms: Sequence[Terms], observed: int, one_sided: bool) -> tuple[float, bool]:
    """The log p-value, and whether it is only a bound."""
    if one_sided:
        return saddlepoint.log_tail(terms, observed, 1)
    side = 1 if observed >= saddlepoint.mean_of(terms) else -1
    log_tail, is_bound = saddlepoint.log_tail(terms, observed, side)
    return min(math.log(2) + log_tail, 0.0), is_bound


def _rounded_sum(scaled: Array, x: Array, strata: Array) -> _RoundedSum:
    """Round r, and shift it so that its commonest value in each stratum is 0."""
    r = np.rint(scaled).astype(np.int64)
    r -= r.min()
    classes = numbered(strata, r)  # a class is the rows of one stratum with one r; they are in order of stratum
    class_sizes = np.bincount(classes)
    example_rows = examples(classes)
    class_strata = strata[example_rows]
    largest_first = np.lexsort((-class_sizes, class_strata))
    stratum_starts = np.flatnonzero(np.diff(class_strata, prepend=-1))
    commonest = r[example_rows[largest_first[stratum_starts]]]
    r = _reduced(r - commonest[strata])
    observed = int(r @ x)

    r_varies = np.bincount(strata, r != 0) > 0  # a stratum with one r adds nothing
    sizes = np.where(r_varies, np.bincount(strata), 0)
    small_strata = _small_strata(r, x, strata, sizes)
    is_large = sizes > ENUMERATED
    if not is_large.any():
        return _RoundedSum(small_strata, None, observed)
    levels, counts = _level_counts(x, strata, len(sizes))
    kept = is_large[class_strata]
    margins = Margins(
        numbered(class_strata[kept]), r[example_rows[kept]], class_sizes[kept], levels, counts[:, is_large]
    )
    return _RoundedSum(small_strata, margins, observed)


def _small_strata(r: Array, x: Array, strata: Array, sizes: Array) -> list[Draws]:
    """The laws of the strata whose orders can be listed, with those of one size together."""
    laws = []
    for size in np.unique(sizes[(sizes > 0) & (sizes <= ENUMERATED)]).tolist():
        rows = np.flatnonzero((sizes == size)[strata])
        by_stratum = rows[np.argsort(strata[rows], kind="stable")].reshape(-1, size)
        laws.append(_enumerated(r[by_stratum], x[by_stratum]))
    return laws


def _level_counts(x: Array, strata: Array, n_strata: int) -> tuple[Array, Array]:
    """The distinct values of x, and the number of rows (values, strata) with each in each stratum."""
    codes = numbered(x)
    levels = x[examples(codes)]
    counts = np.bincount(codes * n_strata + strata, minlength=len(levels) * n_strata)
    return levels, counts.reshape(len(levels), n_strata)


def _enumerated(r: Array, x: Array) -> Draws:
    """Each stratum's distinct sums over all its orders. Both arrays have a row for each stratum."""
    n_strata, size = r.shape
    orders = _orders(size)
    sums = np.sort(sum(r[:, [i]] * x[:, orders[:, i]] for i in range(size)), axis=1)
    ranks = np.cumsum(np.diff(sums, axis=1, prepend=sums[:, :1]) > 0, axis=1)  # among the stratum's distinct sums
    width = int(ranks.max()) + 1
    cells = (ranks + width * np.arange(n_strata)[:, None]).ravel()
    values = np.repeat(sums[:, 0], width)  # a stratum with fewer sums is padded with its least, at chance 0
    values[cells] = sums.ravel()
    chances = np.bincount(cells, minlength=len(values)) / len(orders)
    return Draws(values.reshape(-1, width), chances.reshape(-1, width))


def _exact_strata(margins: Margins, budget: float) -> list[Draws] | None:
    """The law of each stratum, or None if they would take too long."""
    n_strata = margins.counts.shape[1]
    nonzero_rows = margins.sizes[margins.scores != 0].sum()
    if n_strata > MOST_STRATA or nonzero_rows > budget / LEAST_COST_PER_ROW:
        return None
    problems = []
    cost = 0.0
    for stratum, counts in enumerate(margins.counts.T):
        classes = margins.strata == stratum
        r = np.repeat(margins.scores[classes], margins.sizes[classes])
        # The law is quick when most of x is 0, so its commonest level is taken out, and added back as a shift.
        commonest = margins.levels[counts.argmax()]
        x = np.repeat(margins.levels - commonest, counts)
        problems.append((r, x, int(commonest * r.sum())))
        cost += exact.permutation_cost(r, x)
        if cost > budget:
            return None
    laws = []
    for r, x, shift in problems:
        law = exact.permutation_law(r, x)
        laws.append(Draws(law.values + shift, law.chances))
    return laws


def _varies(x: Array, strata: Array, sizes: Array) -> Array:
    """A mask of the rows in whose stratum the whole numbers x are not all the same."""
    return np.asarray((np.bincount(strata, x * x) * sizes > np.bincount(strata, x) ** 2)[strata])


def _reduced(values: Array) -> Array:
    """The whole numbers divided by their greatest common divisor."""
    distinct = np.flatnonzero(np.bincount(np.abs(values).ravel()))
    return np.asarray(values // max(int(np.gcd.reduce(distinct)), 1))


@cache
def _orders(size: int) -> Array:
    return np.array(list(permutations(range(size))))
