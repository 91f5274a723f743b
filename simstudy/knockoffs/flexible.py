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
MOST_FOR_TRIPLES = 30
MOST_INDICES = 3
CONFIRMED = 2.5  # a z-score
ROOM = 1 / 3  # of the independent rows, which the covariates may take up

CUTS = 30  # about how many independent cuts the best step is chosen from

Part = tuple[int, int]
"""A covariate, and how finely it enters: 1 as it is, a spline's degrees of freedom, or 0 for each of its values.

A negative number is a step, up to the value with that rank."""


@dataclass(frozen=True)
class Expansion:
    """Further `columns` (n, k), the covariates of each of their `terms`, and those of terms there was no room for."""

    columns: Array
    terms: list[tuple[int, ...]]
    left: list[tuple[int, ...]]


def expand(x: Array, z: Array, owners: Array, clusters: Array | None = None) -> Expansion:
    """Add, one by one, the curve, step, code or product that the residuals of x most clearly depend on.

    Columns of z with one owner are a factor's indicators. The covariates of the result are counted as the owners are.
    """
    covariates = [Covariate(z[:, owners == owner]) for owner in range(owners.max(initial=-1) + 1)]
    units = len(x) if clusters is None else int(clusters.max()) + 1
    added: dict[tuple[Part, ...], Array] = {}
    left: list[tuple[Part, ...]] = []
    count_given = len(covariates)
    while len(added) + len(left) < MOST_TERMS:
        test = _Test(x, np.column_stack([z, *added.values()]), clusters)
        if clusters is None and len(covariates) < count_given + MOST_INDICES and (index := _index(z, test)) is not None:
            covariates.append(Covariate(index[:, None]))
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
                if len(term) == 1:
                    added |= _companion(covariates, term[0][0], test, z if term[0][0] >= count_given else None)
                break
        else:
            left.append(term)

    def named(term: tuple[Part, ...]) -> tuple[int, ...]:
        return tuple(range(count_given) if term[-1][0] >= count_given else (k for k, _ in term))

    terms, unfitted = (list(dict.fromkeys(map(named, own))) for own in (added, left))
    return Expansion(np.column_stack([np.empty((len(x), 0)), *added.values()]), terms, unfitted)


def _companion(
    covariates: Sequence["Covariate"], k: int, test: "_Test", z: Array | None
) -> dict[tuple[Part, ...], Array]:
    """What a spline leaves in too few rows for a test to see: the clearest step; or for an estimated combination of the
    covariates z, its products with them, which take up the error in its direction."""
    own = covariates[k]
    if z is not None:
        return {((k, 1),): own.values[:, None] * centred_basis(z)}
    step = own.best_step(test.axes[:, 0], k)[1]
    return {(step,): own.columns(step[1])} if own.count > MOST_CODES else {}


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

    def best_step(self, errors: Array, position: int) -> tuple[float, Part]:
        """How far the mean of these errors differs across the clearest cut, and the step there."""
        below, totals = np.cumsum(np.bincount(self.codes))[:-1], np.cumsum(np.bincount(self.codes, errors))[:-1]
        scores = totals**2 / (below * (len(errors) - below))
        return float(scores.max()), (position, -1 - int(scores.argmax()))

    def columns(self, fineness: int) -> Array:
        if not self.is_number or not fineness or fineness >= self.count - 1:
            return (self.codes[:, None] == np.arange(self.count)) * 1.0
        if fineness < 0:
            return (self.codes[:, None] >= -fineness) * 1.0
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
    steps: list[tuple[float, Part]] = []
    for k in varying:
        if (own := covariates[k]).is_number:
            ladder = SPLINES if few or k in curved else SPLINES[1::2]
            terms += [((k, size),) for size in ladder if size < min(own.count - 1, units / 8)]
            if own.count > MOST_CODES and test.axes.shape[1]:
                steps.append(own.best_step(test.axes[:, 0], k))
            if own.count <= (min(200, units / 4) if own.is_whole else MOST_CODES):
                terms.append(((k, 0),))
    pairs = list(combinations(varying, 2))
    count = len(terms) + len(pairs) + CUTS * len(steps)
    terms += [(step,) for _, step in sorted(steps, reverse=True)[:3]]
    for pair in pairs if few else _likely_pairs(covariates, varying, test):
        terms += _shapes(covariates, pair, (1, 3, 6) if few or curved & set(pair) else (1,))
    for term in added:
        terms += [_finer(covariates, term)]
        if len(term) > 1 and not few:
            terms += [tuple(sorted((*term, (k, 1)))) for k in varying[:50] if k not in dict(term)]
    if not few and len(varying) <= MOST_FOR_TRIPLES:
        count += math.comb(len(varying), 3)
        terms += _likely_triples(covariates, varying, test)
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


def _likely_triples(covariates: Sequence[Covariate], varying: list[int], test: _Test) -> list[tuple[Part, ...]]:
    """Those of numbers and two-level factors whose product is most correlated with the leading residual."""
    plain = [k for k in varying if covariates[k].is_number or covariates[k].count == 2]
    if len(plain) < 3 or not test.axes.shape[1] or len(test.axes) * len(plain) ** 3 > MOST_PAIRS_WORK:
        return []
    columns = np.array([(own := covariates[k].values) / own.std() - own.mean() / own.std() for k in plain])
    scores = np.abs([(columns * (own * test.axes[:, 0])) @ columns.T for own in columns])
    best = sorted(combinations(range(len(plain)), 3), key=lambda own: -scores[own])[:3]
    return [tuple((plain[k], 1) for k in own) for own in best]


def _index(z: Array, test: _Test) -> Array | None:
    """The combination of covariates along which the leading residual bends most, by principal Hessian directions."""
    if not test.axes.shape[1] or not 2 < (basis := centred_basis(z)).shape[1] <= len(z) / 10:
        return None
    half = numbered(*z.T) % 2 == 0  # by value, so that the order of rows counts for nothing
    directions = []
    for rows in (half, ~half, half | True):
        sizes, axes = np.linalg.eigh((basis[rows].T * test.axes[rows, 0]) @ basis[rows])
        directions.append(axes[:, np.abs(sizes).argmax()])
    # It is believed only if each half of the rows confirms the other's direction.
    terms = [
        test.axes[rows, 0] * ((basis[rows] @ own) ** 2 - 1 / len(z))
        for rows, own in zip((~half, half), directions, strict=False)
    ]
    is_real = all(own.sum() ** 2 > CONFIRMED**2 * (own @ own) for own in terms)
    return basis @ directions[2] if is_real else None


def _finer(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> tuple[Part, ...]:
    if len(term) > 1 or term[0][1] < 0:
        return term
    ((k, fineness),) = term
    if not fineness or covariates[k].count <= MOST_CODES:
        return ((k, 0),)
    return ((k, next((size for size in SPLINES if size > fineness), fineness)),)


def _width(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> int:
    return math.prod(
        max(size, 1) + (size > 1) if size and covariates[k].is_number else covariates[k].count for k, size in term
    )


def _product(covariates: Sequence[Covariate], term: tuple[Part, ...]) -> Array:
    blocks = [covariates[k].columns(fineness) for k, fineness in term]
    if len(blocks) > 1:  # a number brings a constant, so that the product holds the terms below it
        blocks = [np.column_stack([own, np.ones(len(own))]) if own.shape[1] == 1 else own for own in blocks]
    return np.asarray(reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), blocks))
