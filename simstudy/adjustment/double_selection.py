"""Which curves and products of the other variables a variable must be adjusted for.

A test of a variable is biased by a term that is missing both from its own regression and from the outcome's. So a term is
taken into both if either needs it (Belloni, Chernozhukov and Hansen, 2014), and what remains is a product of two small errors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from simstudy.adjustment.variable_terms import (
    Offer,
    Piece,
    Term,
    VariableTerms,
    canonical,
    columns_of,
    width_of,
)
from simstudy.matrix import Array, standardised

FALSE_ALARM = 0.005  # the chance that one family gives any variable a term, where straight lines are right
LENIENT = 0.1  # the same for one variable, once straight lines are known to be wrong
SCREEN_SLACK = 10  # by which the screen may overstate a p-value
INDEX_KNOTS = (0.05, 0.25, 0.5, 0.75, 0.95)  # quantiles
MOST_ROUNDS = 5
ROOM = 1 / 3  # of the degrees of freedom that straight lines leave, which the terms may take up
MOST_COLUMNS = 400
LEAST_DIRECTION = 1e-7  # a direction with a smaller share of its sum of squares left is not new
NOTHING_LEFT = 1e-10  # of a target's sum of squares


@dataclass(frozen=True)
class Selection:
    """The chosen terms. It `is_short` if a term that every target clearly needs found no room."""

    terms: tuple[Term, ...] = ()
    is_short: bool = False


class Regressors:
    """The orthonormal columns of `span` without the directions `removed` from it, and then with the `further` ones."""

    def __init__(self, span: Array, removed: Array) -> None:
        self.span = span
        self.removed = removed
        self.further = np.empty((len(span), 0))

    @property
    def freedom(self) -> int:
        """The degrees of freedom that they leave."""
        return int(len(self.span) - self.span.shape[1] + self.removed.shape[1] - self.further.shape[1])

    @property
    def room(self) -> float:
        """For more columns."""
        used = self.further.shape[1]
        return float(min(ROOM * (self.freedom + used), MOST_COLUMNS) - used)

    def residuals(self, columns: Array) -> Array:
        rest = columns - self.span @ (self.span.T @ columns) + self.removed @ (self.removed.T @ columns)
        return np.asarray(rest - self.further @ (self.further.T @ rest))

    def new_directions(self, columns: Array, least: float = LEAST_DIRECTION) -> Array:
        """An orthonormal basis of what these columns add."""
        rest = self.residuals(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
        eigenvalues, axes = np.linalg.eigh(rest.T @ rest)
        is_new = eigenvalues > least
        return np.asarray(rest @ (axes[:, is_new] / np.sqrt(eigenvalues[is_new])))

    def p_value(self, columns: Array, targets: Array, clusters: Array | None) -> float:
        """Of the test that the targets (n, t) do not depend on these further columns."""
        return _p_value(self.new_directions(columns), _errors(self, targets), clusters)

    def add(self, directions: Array) -> None:
        self.further = np.column_stack([self.further, directions])

    def add_terms(self, terms: Sequence[Term]) -> None:
        if terms:
            self.add(self.new_directions(columns_of(terms, len(self.span))))


def select_terms(
    candidates: VariableTerms,
    regressors: Regressors,
    targets: Array,
    clusters: Array | None,
    without: int | None = None,
    start: Sequence[Term] = (),
) -> Selection:
    """From the terms in `start`, add those that the `targets` (n, t) need and that do not involve the variable `without`.

    Each round screens every family against the targets' residuals, and tests what it offers in turn. The `regressors` end
    with the chosen terms among them.
    """
    strict = FALSE_ALARM / (int(candidates.groups.max()) + 1)
    targets = targets - targets.mean(axis=0)
    indices = [] if without is None else list(_index_curves(regressors, targets))
    terms = list(start)
    regressors.add_terms(terms)
    latest: list[Term] = []
    is_short = False
    for _ in range(MOST_ROUNDS):
        errors = _errors(regressors, targets)
        if not errors.size:
            break
        level = LENIENT if terms else strict
        offers = [
            *(
                offer
                for family in candidates.families
                for offer in family.offers(errors, without, SCREEN_SLACK * level)
            ),
            *candidates.refinements(latest, errors, without, SCREEN_SLACK * level),
            *indices,
        ]
        latest = []
        is_short = False
        for offer in sorted(offers, key=lambda offer: len(offer.terms) > 1):
            new = [term for term in offer.terms if term not in terms]
            is_bulk = len(offer.terms) > 1
            if not new or sum(width_of(term) - is_bulk for term in new) > _widest(regressors, is_bulk):
                continue
            directions = regressors.new_directions(columns_of(new, len(targets)))
            if _p_value(directions, errors, clusters) * offer.n_choices > level:
                continue
            if directions.shape[1] > regressors.room:
                each_target = (regressors.p_value(directions, target[:, None], clusters) for target in targets.T)
                is_short |= not is_bulk and max(each_target) * offer.n_choices < FALSE_ALARM
                continue
            regressors.add(directions)
            terms += new
            latest += new
            errors = _errors(regressors, targets)
        if not latest:
            break
    return Selection(tuple(terms), is_short)


def leading_variables(x: Array, groups: Array, y: Array, n_columns: int, required: Array) -> Array:
    """The `required` variables, and as many of those most correlated with y as make `n_columns` in all. They are sorted."""
    strengths = np.zeros(groups.max() + 1)
    np.maximum.at(strengths, groups, np.abs((y - y.mean()) @ standardised(x)))
    strengths[required] = np.inf
    order = np.argsort(-strengths, kind="stable")
    return np.union1d(order[np.cumsum(np.bincount(groups)[order]) <= n_columns], required)


def _widest(regressors: Regressors, is_bulk: bool) -> float:
    """The most columns worth testing. A single term is tested even without room, to learn whether it is missed."""
    return 2 * regressors.room if is_bulk else min(regressors.freedom / 2, MOST_COLUMNS)


def _errors(regressors: Regressors, targets: Array) -> Array:
    """Uncorrelated columns with variance 1 that span the targets' residuals."""
    return canonical(regressors.new_directions(targets, NOTHING_LEFT) * np.sqrt(regressors.freedom))


def _p_value(directions: Array, errors: Array, clusters: Array | None) -> float:
    """Of the χ² test that the errors do not depend on these orthonormal directions.

    The variance is the larger of the robust and the pooled one, as in the test that the terms are chosen for.
    """
    if not directions.size or not errors.size:
        return 1.0
    pooled = float(chdtrc(directions.shape[1] * errors.shape[1], np.sum((directions.T @ errors) ** 2)))
    if pooled > LENIENT:  # the robust variance could only raise it
        return pooled
    scores = np.hstack([directions * error[:, None] for error in errors.T])
    if clusters is not None:
        scores = np.column_stack([np.bincount(clusters, column) for column in scores.T])
    variances, axes = np.linalg.eigh(scores.T @ scores)
    return float(chdtrc(len(variances), np.sum((scores.sum(axis=0) @ axes) ** 2 / np.maximum(variances, 1))))


def _index_curves(regressors: Regressors, targets: Array) -> Iterator[Offer]:
    """A broken line in each target's linear fit, which follows a link such as the logistic one.

    Of over two targets, the later ones are a factor's indicators, which depend on its reference level and are passed over.
    """
    targets = targets if targets.shape[1] <= 2 else targets[:, :1]
    if regressors.freedom >= len(targets) - 1:  # there is only the constant
        return
    fits = targets - regressors.residuals(targets)
    for fit, target in zip(fits.T, targets.T, strict=True):
        knots = np.quantile(fit, INDEX_KNOTS)
        hinges = np.maximum(fit - knots[:, None], 0).T
        if hinges.max() > LEAST_DIRECTION * target.std():
            yield Offer(((Piece.spanning(hinges),),), targets.shape[1])
