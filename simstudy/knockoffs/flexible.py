"""Functions of the covariates, beyond a straight line, that some columns depend on.

A variable's knockoff must depend on the covariates as the variable does. Whatever is left out stays in the variable
alone, and makes it look as if it mattered to any outcome that depends on the covariates in the same way.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from simstudy.knockoffs.dependence import DependenceTest
from simstudy.knockoffs.shapes import MOST_CODES, SPLINES, Covariate, Part, finer, product, width
from simstudy.matrix import Array, centred_basis, numbered

FALSE_ALARM = 0.005  # the chance of adding any term where straight lines are right
FEW_COVARIATES = 8  # up to which curved and three-way products are tried too
MOST_TERMS = 40
MOST_PAIRS_WORK = 2e10
SHORTLIST = 12
MOST_FOR_TRIPLES = 30
MOST_INDICES = 3
CONFIRMED = 2.5  # a z-score
ROOM = 1 / 3  # of the independent rows, which the covariates may take up

CUTS = 30  # about how many independent cuts the best step is chosen from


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
        test = DependenceTest(x, np.column_stack([z, *added.values()]), clusters)
        if clusters is None and len(covariates) < count_given + MOST_INDICES and (index := _index(z, test)) is not None:
            covariates.append(Covariate(index[:, None]))
        offered, count = _offers(covariates, test, [*added], units)
        p_values = {term: test.p_value(product(covariates, term)) for term in offered if term not in [*added, *left]}
        term = min(p_values, key=lambda own: (p_values[own], len(own)), default=None)
        if term is None or p_values[term] * count > FALSE_ALARM:
            break
        # A test finds the coarsest shape first. The next finer one leaves less behind.
        for choice in (finer(covariates, term), term):
            columns = product(covariates, choice)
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
    covariates: Sequence[Covariate], k: int, test: DependenceTest, z: Array | None
) -> dict[tuple[Part, ...], Array]:
    """What a spline leaves in too few rows for a test to see: the clearest step; or for an estimated combination of the
    covariates z, its products with them, which take up the error in its direction."""
    own = covariates[k]
    if z is not None:
        return {((k, 1),): own.values[:, None] * centred_basis(z)}
    step = own.best_step(test.axes[:, 0], k)[1]
    return {(step,): own.columns(step[1])} if own.count > MOST_CODES else {}


def _offers(
    covariates: Sequence[Covariate], test: DependenceTest, added: Sequence[tuple[Part, ...]], units: int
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
        terms += [finer(covariates, term)]
        if len(term) > 1 and not few:
            terms += [tuple(sorted((*term, (k, 1)))) for k in varying[:50] if k not in dict(term)]
    if not few and len(varying) <= MOST_FOR_TRIPLES:
        count += math.comb(len(varying), 3)
        terms += _likely_triples(covariates, varying, test)
    for size in (3, 4) if few else ():
        terms += [tuple((k, 1) for k in several) for several in combinations(varying, size)]
    terms = [term for term in dict.fromkeys(terms) if width(covariates, term) <= min(units / 2, 400)]
    return terms, max(count, len(terms))


def _shapes(covariates: Sequence[Covariate], pair: tuple[int, int], sizes: Sequence[int]) -> Iterator[tuple[Part, ...]]:
    for size in sizes:
        yield tuple((k, size if covariates[k].is_number else 1) for k in pair)
    if len(sizes) > 1:
        for coded, other in (pair, pair[::-1]):
            if covariates[coded].is_whole and covariates[coded].count <= MOST_CODES:
                yield tuple(sorted([(coded, 0), (other, 1)]))


def _likely_pairs(covariates: Sequence[Covariate], varying: list[int], test: DependenceTest) -> list[tuple[int, int]]:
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


def _likely_triples(
    covariates: Sequence[Covariate], varying: list[int], test: DependenceTest
) -> list[tuple[Part, ...]]:
    """Those of numbers and two-level factors whose product is most correlated with the leading residual."""
    plain = [k for k in varying if covariates[k].is_number or covariates[k].count == 2]
    if len(plain) < 3 or not test.axes.shape[1] or len(test.axes) * len(plain) ** 3 > MOST_PAIRS_WORK:
        return []
    columns = np.array([(own := covariates[k].values) / own.std() - own.mean() / own.std() for k in plain])
    scores = np.abs([(columns * (own * test.axes[:, 0])) @ columns.T for own in columns])
    best = sorted(combinations(range(len(plain)), 3), key=lambda own: -scores[own])[:3]
    return [tuple((plain[k], 1) for k in own) for own in best]


def _index(z: Array, test: DependenceTest) -> Array | None:
    """The combination of covariates along which the leading residual bends most, by principal Hessian directions."""
    if not test.axes.shape[1] or not 2 < (basis := centred_basis(z)).shape[1] <= len(z) / 10:
        return None
    half = numbered(np.round((basis**2).sum(axis=1), 11)) % 2 == 0  # by leverage, which no order or coding changes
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
