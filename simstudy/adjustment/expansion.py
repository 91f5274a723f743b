"""Functions of the covariates, beyond a straight line, that some columns depend on.

A variable's knockoff must depend on the covariates as the variable does. Whatever is left out stays in the variable
alone, and makes it look as if it mattered to any outcome that depends on the covariates in the same way.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from simstudy.adjustment.dependence_test import DependenceTest
from simstudy.adjustment.shapes import CODED, LINEAR, MOST_CODES, SPLINES, Covariate, Part, Term, finer, product, width
from simstudy.matrix import Array, centred_basis, numbered

FALSE_ALARM = 0.005  # the chance of adding any term where straight lines are right
FEW_COVARIATES = 8  # up to which curved and three-way products are tried too
MOST_TERMS = 40
ROOM = 1 / 3  # of the independent rows, which the covariates may take up

# How large a term may be. A unit is an independent row: a cluster, if there are any.
MOST_COLUMNS = 400
UNITS_PER_COLUMN = 2
UNITS_PER_SPLINE_FREEDOM = 8
MOST_WHOLE_CODES = 200  # values, up to which a whole number is tried as a code
UNITS_PER_WHOLE_CODE = 4
PAIR_FINENESSES = (LINEAR, 3, 6)  # at which a product that may be curved is tried

# How many terms of each kind are tested, where there are too many to test all.
SHORTLIST = 12  # pairs
STEPS_TESTED = 3
TRIPLES_TESTED = 3
MOST_FURTHER_FACTORS = 50  # covariates that are tried as one more factor of a product in the fit
MOST_FOR_TRIPLES = 30  # covariates
MOST_PAIRS_WORK = 2e10  # multiplications, to shortlist the pairs or the triples
AXES_FOR_PAIRS = 3  # of the residuals, which shortlist pairs before the residuals themselves do
CUTS = 30  # about how many independent cuts the best step is chosen from

# An index is an estimated combination of the covariates, which is then treated as one more.
MOST_INDICES = 3
ROWS_PER_INDEX_WEIGHT = 10
CONFIRMED = 2.5  # the z-score at which one half of the rows confirms the other's index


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
    n_given = len(covariates)  # any later ones are indices
    units = len(x) if clusters is None else int(clusters.max()) + 1
    added: dict[Term, Array] = {}
    no_room: list[Term] = []
    while len(added) + len(no_room) < MOST_TERMS:
        test = DependenceTest(x, np.column_stack([z, *added.values()]), clusters)
        if clusters is None and len(covariates) < n_given + MOST_INDICES:
            index = _index(z, test)
            if index is not None:
                covariates.append(Covariate(index[:, None]))
        term = _clearest_term(covariates, test, list(added), no_room, units)
        if term is None:
            break
        # A test finds the coarsest shape first. The next finer one leaves less behind.
        for shape in (finer(covariates, term), term):
            columns = product(covariates, shape)
            if shape not in added and _has_room(test, columns, units):
                added[shape] = columns
                break
        else:
            no_room.append(term)
            continue
        if len(term) == 1:
            k, _ = term[0]
            if k >= n_given:
                added |= _index_corrections(covariates[k], k, z)
            else:
                added |= _hidden_step(covariates[k], k, test)

    columns = np.column_stack([np.empty((len(x), 0)), *added.values()])
    return Expansion(columns, _covariates_of(added, n_given), _covariates_of(no_room, n_given))


def _clearest_term(
    covariates: Sequence[Covariate], test: DependenceTest, added: list[Term], no_room: list[Term], units: int
) -> Term | None:
    """The new term with the least p-value, if that passes Bonferroni's bound. Ties go to the one with fewer parts."""
    offered, n_choices = _offers(covariates, test, added, units)
    settled = {*added, *no_room}
    p_values = {term: test.p_value(product(covariates, term)) for term in offered if term not in settled}
    if not p_values:
        return None
    best = min(p_values, key=lambda term: (p_values[term], len(term)))
    return None if p_values[best] * n_choices > FALSE_ALARM else best


def _has_room(test: DependenceTest, columns: Array, units: int) -> bool:
    return test.span.shape[1] + test.new_directions(columns).shape[1] <= ROOM * units


def _covariates_of(terms: Iterable[Term], n_given: int) -> list[tuple[int, ...]]:
    """The distinct sets of covariates that the terms involve. A term with an index involves them all."""
    sets = []
    for term in terms:
        positions = tuple(k for k, _ in term)
        has_index = positions[-1] >= n_given
        sets.append(tuple(range(n_given)) if has_index else positions)
    return list(dict.fromkeys(sets))


def _index_corrections(index: Covariate, position: int, z: Array) -> dict[Term, Array]:
    """An index's products with the covariates, which take up the error in its direction."""
    return {((position, LINEAR),): index.values[:, None] * centred_basis(z)}


def _hidden_step(covariate: Covariate, position: int, test: DependenceTest) -> dict[Term, Array]:
    """What a spline leaves in too few rows for a test to see: the clearest step. A code leaves nothing."""
    if covariate.count <= MOST_CODES:
        return {}
    _, step = covariate.best_step(test.axes[:, 0], position)
    _, fineness = step
    return {(step,): covariate.columns(fineness)}


def _offers(
    covariates: Sequence[Covariate], test: DependenceTest, added: Sequence[Term], units: int
) -> tuple[list[Term], int]:
    """The terms to test, and how many they were chosen from."""
    varying = [k for k, covariate in enumerate(covariates) if covariate.count > 1]
    numbers = [k for k in varying if covariates[k].is_number]
    curved = {k for term in added for k, fineness in term if fineness != LINEAR}
    few = len(varying) <= FEW_COVARIATES

    terms: list[Term] = []
    for k in numbers:
        terms += _single_shapes(covariates[k], k, units, every_spline=few or k in curved)
    n_choices = len(terms)

    steps = _ranked_steps(covariates, numbers, test)
    terms += [(step,) for step in steps[:STEPS_TESTED]]
    n_choices += CUTS * len(steps)

    pairs = list(combinations(varying, 2)) if few else _likely_pairs(covariates, varying, test)
    for pair in pairs:
        if few or curved & set(pair):
            terms += _pair_shapes(covariates, pair)
        else:
            terms.append(_linear(pair))
    n_choices += math.comb(len(varying), 2)

    for term in added:
        terms.append(finer(covariates, term))
        if len(term) > 1 and not few:
            terms += _with_one_more_factor(term, varying[:MOST_FURTHER_FACTORS])

    if few:
        for size in (3, 4):
            terms += [_linear(several) for several in combinations(varying, size)]
    elif len(varying) <= MOST_FOR_TRIPLES:
        terms += _likely_triples(covariates, varying, test)
        n_choices += math.comb(len(varying), 3)

    most_columns = min(units / UNITS_PER_COLUMN, MOST_COLUMNS)
    terms = [term for term in dict.fromkeys(terms) if width(covariates, term) <= most_columns]
    return terms, max(n_choices, len(terms))


def _linear(positions: Iterable[int]) -> Term:
    """The product of these covariates as they are."""
    return tuple((k, LINEAR) for k in positions)


def _single_shapes(number: Covariate, position: int, units: int, *, every_spline: bool) -> list[Term]:
    """The splines of one number that the rows allow, or every other one of them; and its code, if it has few values."""
    splines = SPLINES if every_spline else SPLINES[1::2]
    freedom_limit = min(number.count - 1, units / UNITS_PER_SPLINE_FREEDOM)
    terms: list[Term] = [((position, freedom),) for freedom in splines if freedom < freedom_limit]
    most_codes = min(MOST_WHOLE_CODES, units / UNITS_PER_WHOLE_CODE) if number.is_whole else MOST_CODES
    if number.count <= most_codes:
        terms.append(((position, CODED),))
    return terms


def _ranked_steps(covariates: Sequence[Covariate], numbers: list[int], test: DependenceTest) -> list[Part]:
    """The best step of each number that has too many values for a code, with the clearest first."""
    if not test.axes.shape[1]:
        return []
    scored = [covariates[k].best_step(test.axes[:, 0], k) for k in numbers if covariates[k].count > MOST_CODES]
    return [step for _, step in sorted(scored, reverse=True)]


def _pair_shapes(covariates: Sequence[Covariate], pair: tuple[int, int]) -> list[Term]:
    """The product of two covariates: straight, curved, and with either as a code if it is a whole number of few values."""
    terms: list[Term] = []
    for fineness in PAIR_FINENESSES:
        terms.append(tuple((k, fineness if covariates[k].is_number else LINEAR) for k in pair))
    for coded, other in (pair, pair[::-1]):
        if covariates[coded].is_whole and covariates[coded].count <= MOST_CODES:
            terms.append(tuple(sorted([(coded, CODED), (other, LINEAR)])))
    return terms


def _with_one_more_factor(term: Term, positions: list[int]) -> list[Term]:
    """The term times each of these covariates that it lacks."""
    present = {k for k, _ in term}
    return [tuple(sorted([*term, (k, LINEAR)])) for k in positions if k not in present]


def _likely_pairs(covariates: Sequence[Covariate], varying: list[int], test: DependenceTest) -> list[tuple[int, int]]:
    """The pairs with the product of columns that is most correlated with a residual. Long tables use fewer residuals."""
    blocks = [covariates[k].columns(LINEAR) for k in varying]
    owners = np.repeat(varying, [block.shape[1] for block in blocks])
    columns = np.column_stack(blocks)
    columns = (columns - columns.mean(axis=0)).astype(np.float32)
    product_lengths = np.sqrt(np.maximum(columns.T**2 @ columns**2, 1e-12))
    residuals = np.column_stack([test.axes[:, :AXES_FOR_PAIRS], test.errors]).T.astype(np.float32)
    affordable = max(int(MOST_PAIRS_WORK / columns.size / len(owners)), 1)

    column_scores = np.zeros((len(owners), len(owners)))
    for residual in residuals[:affordable]:
        column_scores = np.maximum(column_scores, np.abs((columns.T * residual) @ columns) / product_lengths)
    scores = np.zeros((len(covariates), len(covariates)))
    np.maximum.at(scores, (owners[:, None], owners), column_scores)
    ranked = np.argsort(-np.triu(scores, 1), axis=None, kind="stable")[:SHORTLIST]
    pairs = [divmod(cell, len(scores)) for cell in ranked.tolist()]
    return [(first, second) for first, second in pairs if first < second]


def _likely_triples(covariates: Sequence[Covariate], varying: list[int], test: DependenceTest) -> list[Term]:
    """Those of numbers and two-level factors whose product is most correlated with the leading residual."""
    eligible = [k for k in varying if covariates[k].is_number or covariates[k].count == 2]
    work = len(test.axes) * len(eligible) ** 3
    if len(eligible) < 3 or not test.axes.shape[1] or work > MOST_PAIRS_WORK:
        return []
    columns = np.array([_standardised(covariates[k].values) for k in eligible])
    scores = np.abs([(columns * (column * test.axes[:, 0])) @ columns.T for column in columns])
    ranked = sorted(combinations(range(len(eligible)), 3), key=lambda triple: -scores[triple])
    return [_linear(eligible[place] for place in triple) for triple in ranked[:TRIPLES_TESTED]]


def _standardised(values: Array) -> Array:
    return np.asarray(values / values.std() - values.mean() / values.std())


def _index(z: Array, test: DependenceTest) -> Array | None:
    """The combination of covariates along which the leading residual bends most, by principal Hessian directions.

    It is believed only if each half of the rows confirms the other's direction.
    """
    if not test.axes.shape[1]:
        return None
    basis = centred_basis(z)
    if not 2 < basis.shape[1] <= len(z) / ROWS_PER_INDEX_WEIGHT:
        return None
    residual = test.axes[:, 0]

    def direction(rows: Array) -> Array:
        curvatures, axes = np.linalg.eigh((basis[rows].T * residual[rows]) @ basis[rows])
        return axes[:, np.abs(curvatures).argmax()]

    leverages = np.round((basis**2).sum(axis=1), 11)
    half = numbered(leverages) % 2 == 0  # by leverage, which no order or coding changes
    for fitting, checking in ((half, ~half), (~half, half)):
        bends = residual[checking] * ((basis[checking] @ direction(fitting)) ** 2 - 1 / len(z))
        is_confirmed = bends.sum() ** 2 > CONFIRMED**2 * (bends @ bends)
        if not is_confirmed:
            return None
    return np.asarray(basis @ direction(np.ones(len(z), dtype=bool)))
