"""Functions of the covariates, beyond a straight line, that some columns depend on.

A variable's knockoff must depend on the covariates as the variable does. Whatever is left out stays in the variable
alone, and makes it look as if it mattered to any outcome that depends on the covariates in the same way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from simstudy.matrix import Array, centred_basis, numbered

FALSE_ALARM = 0.005  # the chance of adding any term where straight lines are right
SPLINES = (3, 6, 12, 24, 48)  # degrees of freedom
MOST_CODES = 30  # values, up to which a number that is not a straight line is taken for a code
FEW_COVARIATES = 8  # up to which curved and three-way products are tried too
MOST_TERMS = 40
MOST_PAIRS_WORK = 2e10
SHORTLIST = 12
ROOM = 1 / 3  # of the independent rows, which the covariates may take up

Part = tuple[int, int]
"""A covariate, and how finely it enters: 1 as it is, a spline's degrees of freedom, or 0 for each of its values."""


@dataclass(frozen=True)
class Expansion:
    """Further `columns` (n, k), the covariates of each of their `terms`, and those of terms there was no room for."""

    columns: Array
    terms: list[tuple[int, ...]]
    left: list[tuple[int, ...]]


def expand(x: Array, z: Array, owners: Array, clusters: Array | None = None) -> Expansion:
    """Add, one by one, the curve, code or product that the residuals of x most clearly depend on.

    Columns of z with one owner are a factor's indicators. The covariates of the result are counted as the owners are.
    """
    covariates = [Covariate(z[:, owners == owner]) for owner in range(owners.max(initial=-1) + 1)]
    units = len(x) if clusters is None else int(clusters.max()) + 1
    added: dict[tuple[Part, ...], Array] = {}
    left: list[tuple[Part, ...]] = []
    while len(added) + len(left) < MOST_TERMS:
        test = _Test(x, np.column_stack([z, *added.values()]), clusters)
        offered, count = _offers(covariates, test, [*added], units)
        p_values = {term: test.p_value(_product(covariates, term)) for term in offered if term not in [*added, *left]}
        term = min(p_values, key=lambda own: (p_values[own], len(own)), default=None)
        if term is None or p_values[term] * count > FALSE_ALARM:
            break
        # A test finds the coarsest shape first. The next finer one leaves less behind.
        for choice in (_finer(covariates, term), term):
            columns = _product(covariates, choice)
            if choice not in added and test.span.shape[1] + test.new_directions(columns).shape[1] <= ROOM * units:
                added[choice] = columns
                break
        else:
            left.append(term)
    terms, unfitted = (list(dict.fromkeys(tuple(k for k, _ in term) for term in own)) for own in (added, left))
    return Expansion(np.column_stack([np.empty((len(x), 0)), *added.values()]), terms, unfitted)


def residual_axes(x: Array, z: Array, most: int = 50) -> tuple[Array, Array, Array]:
    """An orthonormal span of a constant and z; the residuals of x, of length 1; and their leading principal axes."""
    span = np.column_stack([np.full(len(x), len(x) ** -0.5), centred_basis(z)])
    centred = x - x.mean(axis=0)
    errors = centred - span @ (span.T @ centred)
    lengths = np.linalg.norm(errors, axis=0)
    kept = lengths > 1e-6 * np.linalg.norm(centred, axis=0)
    errors = errors[:, kept] / lengths[kept]
    wide = errors.shape[1] > len(errors)
    sizes, axes = np.linalg.eigh(errors @ errors.T if wide else errors.T @ errors)
    leading = np.flatnonzero(sizes > 1e-8)[::-1][:most]
    return span, errors, axes[:, leading] if wide else errors @ (axes[:, leading] / np.sqrt(sizes[leading]))


class Covariate:
    """A factor, with every level's indicator; or a number, standardised."""

    def __init__(self, columns: Array) -> None:
        self.codes = numbered(*columns.T)
        self.count = int(self.codes.max()) + 1
        self.is_number = columns.shape[1] == 1 and self.count > 2
        self.values = (columns[:, 0] - columns[:, 0].mean()) / columns[:, 0].std() if self.is_number else self.codes
        self.is_whole = self.is_number and not (columns % 1).any()

    def columns(self, fineness: int) -> Array:
        if not self.is_number or not fineness or fineness >= self.count - 1:
            return (self.codes[:, None] == np.arange(self.count)) * 1.0
        if fineness == 1:
            return self.values[:, None]
        from scipy.interpolate import BSpline

        low, high = self.values.min(), self.values.max()
        inner = np.unique(np.quantile(self.values, np.linspace(0, 1, fineness - 1)[1:-1]))
        knots = np.concatenate([[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4])
        return np.asarray(BSpline.design_matrix(self.values, knots, 3).toarray())


class _Test:
    """Whether the residuals of x on z depend on some further columns: any one of them, or all of them a little."""

    def __init__(self, x: Array, z: Array, clusters: Array | None) -> None:
        self.span, self.errors, self.axes = residual_axes(x, z)
        self.clusters, self.both = clusters, np.column_stack([self.axes, self.errors])
        self.squares = self.both**2

    def new_directions(self, columns: Array) -> Array:
        lengths = np.linalg.norm(columns, axis=0)
        rest = columns[:, lengths > 0] / lengths[lengths > 0]
        rest -= self.span @ (self.span.T @ rest)
        sizes, axes = np.linalg.eigh(rest.T @ rest)
        return np.asarray(rest @ (axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])))

    def p_value(self, columns: Array) -> float:
        directions, count = self.new_directions(columns), self.axes.shape[1]
        if not (freedom := directions.shape[1]) or not count:
            return 1.0
        variances = directions.T**2 @ self.squares
        if self.clusters is not None:
            order = np.argsort(self.clusters, kind="stable")
            starts = np.flatnonzero(np.diff(self.clusters[order], prepend=-1))
            totals = (np.add.reduceat((own[:, None] * self.both)[order], starts) for own in directions.T)
            variances = np.array([(own**2).sum(axis=0) for own in totals])
        pooled = 1 / max(len(columns) - self.span.shape[1], 1)
        scores = ((directions.T @ self.both) ** 2 / np.maximum(variances, pooled)).sum(axis=0)
        singly = [chdtrc(freedom, scores[0]), chdtrc(freedom, scores[count:].max()) * self.errors.shape[1]]
        # Far out in the tail, the order of the terms still matters.
        return (
            3 * min(*singly, chdtrc(freedom * count, scores[:count].sum())) + 1e-30 * math.sqrt(freedom) / scores.sum()
        )


def _offers(
    covariates: Sequence[Covariate], test: _Test, added: Sequence[tuple[Part, ...]], units: int
) -> tuple[list[tuple[Part, ...]], int]:
    """The terms to test, and how many they were chosen from."""
    varying = [k for k, own in enumerate(covariates) if own.count > 1]
    curved = {k for term in added for k, fineness in term if fineness != 1}
    few = len(varying) <= FEW_COVARIATES
    terms: list[tuple[Part, ...]] = []
    for k in varying:
        if (own := covariates[k]).is_number:
            ladder = SPLINES if few or k in curved else SPLINES[1::2]
            terms += [((k, size),) for size in ladder if size < min(own.count - 1, units / 8)]
            if own.count <= (min(200, units / 4) if own.is_whole else MOST_CODES):
                terms.append(((k, 0),))
    pairs = list(combinations(varying, 2))
    count = len(terms) + len(pairs)
    for pair in pairs if few else _likely_pairs(covariates, varying, test):
        terms += _shapes(covariates, pair, (1, 3, 6) if few or curved & set(pair) else (1,))
    for term in added:
        terms += [_finer(covariates, term)]
        if len(term) > 1 and not few:
            terms += [tuple(sorted((*term, (k, 1)))) for k in varying[:50] if k not in dict(term)]
    for size in (3, 4) if few else ():
        terms += [tuple((k, 1) for k in several) for several in combinations(varying, size)]
    terms = [term for term in dict.fromkeys(terms) if _width(covariates, term) <= min(units / 2, 400)]
    return terms, max(count, len(terms))


def _shapes(covariates: Sequence[Covariate], pair: tuple[int, int], sizes: Sequence[int]) -> Iterator[tuple[Part, ...]]:
    for size in sizes:
        yield tuple((k, size if covariates[k].is_number else 1) for k in pair)
    if len(sizes) > 1:
        for coded, other in (pair, pair[::-1]):
            if covariates[coded].is_whole and covariates[coded].count <= MOST_CODES:
                yield tuple(sorted([(coded, 0), (other, 1)]))


def _likely_pairs(covariates: Sequence[Covariate], varying: list[int], test: _Test) -> list[tuple[int, int]]:
    """The pairs with the product of columns that is most correlated with a residual. Long tables use fewer residuals."""
    blocks = [covariates[k].columns(1) for k in varying]
    owners = np.repeat(varying, [own.shape[1] for own in blocks])
    columns = np.column_stack(blocks)
    columns = (columns - columns.mean(axis=0)).astype(np.float32)
    lengths, best = np.sqrt(np.maximum(columns.T**2 @ columns**2, 1e-12)), np.zeros((len(owners), len(owners)))
    targets = np.column_stack([test.axes[:, :3], test.errors]).T.astype(np.float32)
    for target in targets[: max(int(MOST_PAIRS_WORK / columns.size / len(owners)), 1)]:
        best = np.maximum(best, np.abs((columns.T * target) @ columns) / lengths)
    scores = np.zeros((len(covariates), len(covariates)))
    np.maximum.at(scores, (owners[:, None], owners), best)
    ranked = np.argsort(-np.triu(scores, 1), axis=None, kind="stable")[:SHORTLIST]
    return [(a, b) for a, b in (divmod(index, len(scores)) for index in ranked.tolist()) if a < b]


def _finer(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> tuple[Part, ...]:
    if len(term) > 1:
        return term
    ((k, fineness),) = term
    if not fineness or covariates[k].count <= MOST_CODES:
        return ((k, 0),)
    return ((k, next((size for size in SPLINES if size > fineness), fineness)),)


def _width(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> int:
    return math.prod(size + (size > 1) if size and covariates[k].is_number else covariates[k].count for k, size in term)


def _product(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> Array:
    blocks = [covariates[k].columns(fineness) for k, fineness in term]
    if len(blocks) > 1:  # a number brings a constant, so that the product holds the terms below it
        blocks = [np.column_stack([own, np.ones(len(own))]) if own.shape[1] == 1 else own for own in blocks]
    return np.asarray(reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), blocks))
