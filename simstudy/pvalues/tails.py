"""The log p-value of T = Σ r·x under a null law of x, ties included.

The terms are first rounded to whole numbers. The rounding never looks at which x a row has, so the rounded T is as
valid a statistic as T. Its law is summed exactly where that is quick, and is otherwise left to the saddlepoint.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import permutations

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


def independent_log_p(scores: Array, chances: Array, drawn: Array, *, one_sided: bool = False) -> float:
    """Row i adds `scores[i, k]` with probability `chances[i, k]`, and in fact added that at k = `drawn[i]`.

    The p-value is twice the smaller tail, or else the upper tail.
    """
    random = (chances.max(axis=1) < 1) & (scores.max(axis=1) > scores.min(axis=1))
    if not random.any():
        return 0.0
    scores, chances, drawn = scores[random], chances[random], drawn[random]
    two_values = scores.shape[1] == 2
    scores = scores - (scores[:, :1] if two_values else (chances * scores).sum(axis=1, keepdims=True))
    gaps = scores.max(axis=1) - scores.min(axis=1)
    spread = math.sqrt(gaps @ gaps / len(gaps))

    def rounded(steps: float) -> tuple[Draws, int]:
        values = _reduced(np.rint(scores * (steps / spread)).astype(np.int64))
        moving = values.any(axis=1)
        return Draws(values[moving], chances[moving]), int(values[np.arange(len(values)), drawn].sum())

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
    if not (mixed := _varies(x, strata, sizes)).all():
        return permutation_log_p(r[mixed], x[mixed], strata[mixed]) if mixed.any() else 0.0
    spread = math.sqrt(np.mean((r - (np.bincount(strata, r) / sizes)[strata]) ** 2))
    if spread <= 1e-10 * np.abs(r).max():
        return 0.0
    r = (r - np.median(r)) / spread

    def exactly(steps: float, budget: float) -> float | None:
        draws, margins, observed = _permutation_terms(r * steps, x, strata)
        laws = [] if margins is None else _exact_strata(margins, budget)
        return None if laws is None else _exact_log_p([*draws, *laws], observed, False, budget)

    def roughly() -> tuple[float, bool]:
        draws, margins, observed = _permutation_terms(r * SADDLEPOINT_STEPS, x, strata)
        terms: list[Terms] = [Independent(own) for own in draws]
        return _saddlepoint_log_p(terms if margins is None else [*terms, Permuted(margins)], observed, False)

    return _best(exactly, roughly, len(r))


def _best(
    exactly: Callable[[float, float], float | None], roughly: Callable[[], tuple[float, bool]], rows: int
) -> float:
    """The exact value at the finest rounding that is quick, or else the saddlepoint's."""
    for steps in STEPS[-1 if rows > 2000 else 0 :]:
        if (log_p := exactly(steps, BUDGET)) is not None:
            return log_p
    rough, is_bound = roughly()
    log_p = exactly(STEPS[-1], STRETCH * BUDGET) if is_bound else None
    return rough if log_p is None else log_p


def _exact_log_p(parts: Sequence[Draws], observed: int, one_sided: bool, budget: float) -> float | None:
    """None if the sum would take too long, or would underflow."""
    if exact.convolution_cost(parts) > budget:
        return None
    least, law = exact.convolve(parts)
    upper, lower = law[observed - least :].sum(), law[: observed - least + 1].sum()
    p = upper if one_sided else 2 * min(upper, lower)
    return min(math.log(p), 0.0) if p > 1e-280 else None


def _saddlepoint_log_p(terms: Sequence[Terms], observed: int, one_sided: bool) -> tuple[float, bool]:
    if one_sided:
        return saddlepoint.log_tail(terms, observed, 1)
    side = 1 if observed >= saddlepoint.mean_of(terms) else -1
    log_tail, is_bound = saddlepoint.log_tail(terms, observed, side)
    return min(math.log(2) + log_tail, 0.0), is_bound


def _permutation_terms(scaled: Array, x: Array, strata: Array) -> tuple[list[Draws], Margins | None, int]:
    """The laws of the smallest strata, the margins of the others, and the observed sum, all on the rounded r."""
    r = np.rint(scaled).astype(np.int64)
    r -= r.min()
    classes = numbered(strata, r)  # in order of stratum
    sizes, example = np.bincount(classes), examples(classes)
    order = np.lexsort((-sizes, strata[example]))
    commonest = r[example[order[np.flatnonzero(np.diff(strata[example], prepend=-1))]]]
    r = _reduced(r - commonest[strata])
    rows = np.bincount(strata) * (np.bincount(strata, r != 0) > 0)  # a stratum with one r adds nothing

    draws = []
    for size in np.unique(rows[(rows > 0) & (rows <= ENUMERATED)]).tolist():
        own = np.flatnonzero((rows == size)[strata])
        members = own[np.argsort(strata[own], kind="stable")].reshape(-1, size)
        draws.append(_enumerated(r[members], x[members]))
    large = rows > ENUMERATED
    if not large.any():
        return draws, None, int(r @ x)
    codes, kept = numbered(x), large[strata[example]]
    levels = x[examples(codes)]
    counts = np.bincount(codes * len(rows) + strata, minlength=len(levels) * len(rows)).reshape(len(levels), -1)
    margins = Margins(numbered(strata[example[kept]]), r[example[kept]], sizes[kept], levels, counts[:, large])
    return draws, margins, int(r @ x)


def _enumerated(r: Array, x: Array) -> Draws:
    """Each stratum's distinct sums over all its orders. Both arrays have a row for each stratum."""
    orders = _orders(r.shape[1])
    sums = np.sort(sum(r[:, [i]] * x[:, orders[:, i]] for i in range(r.shape[1])), axis=1)
    ranks = np.cumsum(np.diff(sums, axis=1, prepend=sums[:, :1]) > 0, axis=1)
    width = int(ranks.max()) + 1
    cells = (ranks + width * np.arange(len(r))[:, None]).ravel()
    values = np.repeat(sums[:, 0], width)
    values[cells] = sums.ravel()
    return Draws(values.reshape(-1, width), np.bincount(cells, minlength=len(values)).reshape(-1, width) / len(orders))


def _exact_strata(margins: Margins, budget: float) -> list[Draws] | None:
    """The law of each stratum, or None if they would take too long."""
    if margins.counts.shape[1] > MOST_STRATA or margins.sizes[margins.scores != 0].sum() > budget / 100:
        return None
    problems, cost = [], 0.0
    for stratum, counts in enumerate(margins.counts.T):
        own, usual = margins.strata == stratum, margins.levels[counts.argmax()]
        r, x = np.repeat(margins.scores[own], margins.sizes[own]), np.repeat(margins.levels - usual, counts)
        problems.append((r, x, int(usual * r.sum())))
        if (cost := cost + exact.permutation_cost(r, x)) > budget:
            return None
    laws = [(exact.permutation_law(r, x), shift) for r, x, shift in problems]
    return [Draws(law.values + shift, law.chances) for law, shift in laws]


def _varies(x: Array, strata: Array, sizes: Array) -> Array:
    """A mask of the rows in whose stratum the whole numbers x are not all the same."""
    return np.asarray((np.bincount(strata, x * x) * sizes > np.bincount(strata, x) ** 2)[strata])


def _reduced(values: Array) -> Array:
    distinct = np.flatnonzero(np.bincount(np.abs(values).ravel()))
    return np.asarray(values // max(int(np.gcd.reduce(distinct)), 1))


@cache
def _orders(size: int) -> Array:
    return np.array(list(permutations(range(size))))
