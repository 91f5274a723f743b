"""The terms by which variables can enter a fit beyond a straight line, and a quick screen of them all.

A term is a curve in one variable, or a product of a variable or its curve with a covariate or with another variable.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtrc

from simstudy.adjustment.conditionals import normal_scores
from simstudy.adjustment.shapes import Covariate
from simstudy.matrix import Array, standardised

CURVE_FREEDOMS = (5, 12, 24)  # of a spline, from the first that is tried to the finest
MOST_PAIRED = 30  # variables, whose products with each other are tried
FEW_VALUES = 10  # up to which a number has no normal scores
NOT_NORMAL = 0.06  # the share of a number's variance that its normal scores miss: that of a skewness of about 1
QUARTILES = (0.25, 0.5, 0.75)
LEAST_VARIANCE = 1e-9  # below which a combination of standardised columns is constant
CORRELATED_COLUMNS = 200  # from which the mean squared correlation of more is estimated
OFFERED = 12  # the most terms that one family offers at a time


def canonical(basis: Array) -> Array:
    """Orthogonal columns of equal length, turned so that they depend only on their span, and not on how a factor is coded."""
    rows = basis.T
    axes = np.linalg.eigh((rows * np.sum(rows**2, axis=0)) @ basis)[1]
    return np.asarray((axes.T @ rows).T)


@dataclass(frozen=True, eq=False)
class Piece:
    """Uncorrelated columns (n, k) with mean 0 and variance 1, which are functions of the covariates and of `variables`.

    For a spline, `column` is the position of its number among the variables' columns, and `freedom` says how fine it is.
    """

    columns: Array
    variables: frozenset[int] = frozenset()
    column: int | None = None
    freedom: int = 0

    @classmethod
    def spanning(
        cls, columns: Array, variables: frozenset[int] = frozenset(), column: int | None = None, freedom: int = 0
    ) -> "Piece":
        """Single precision halves the memory and the time of a screen."""
        rows = standardised(np.asfortranarray(columns)).T
        variances, axes = np.linalg.eigh(rows @ rows.T / len(columns))
        is_kept = variances > LEAST_VARIANCE
        basis = (axes[:, is_kept] / np.sqrt(variances[is_kept])).T @ rows
        return cls(canonical(basis.T).astype(np.float32), variables, column, freedom)


Term: TypeAlias = tuple[Piece, ...]
"""The product of some pieces, with the products of fewer of them."""


def variables_of(term: Term) -> frozenset[int]:
    return frozenset().union(*(piece.variables for piece in term))


def width_of(term: Term) -> int:
    return math.prod(piece.columns.shape[1] + 1 for piece in term) - 1


def columns_of(terms: Sequence[Term], n_rows: int, dtype: type = np.float64) -> Array:
    """Every term's columns, side by side."""
    blocks = [np.empty((0, n_rows))]
    for term in terms:
        first = len(blocks)
        for piece in term:
            rows = piece.columns.T
            blocks += [rows, *((earlier[:, None] * rows).reshape(-1, n_rows) for earlier in blocks[first:])]
    return np.vstack(blocks, dtype=dtype).T


def scores_unless_normal(values: Array) -> Array | None:
    """A number's normal scores, if they are far from a straight line in it."""
    if len(np.unique(values)) <= FEW_VALUES:
        return None
    scores = normal_scores(values)
    return scores if 1 - np.corrcoef(values, scores)[0, 1] ** 2 > NOT_NORMAL else None


class Offer(NamedTuple):
    """Terms to be tested together, and how many like them there were to choose from."""

    terms: tuple[Term, ...]
    n_choices: int


class Products:
    """A family of terms: each of the `left` ones times each of the `right` pieces, or by itself if those are None.

    With `in_bulk`, all the products with one right piece are also offered together, since each may be too weak to be seen.
    """

    def __init__(self, left: Sequence[Term], right: Sequence[Piece] | None, n_rows: int, in_bulk: bool = False) -> None:
        self.left = list(left)
        self.right: list[Term] = [()] if right is None else [(piece,) for piece in right]
        self.in_bulk = in_bulk
        self._left, self._left_starts = _stacked(self.left, n_rows)
        self._right, self._right_starts = _stacked(self.right, n_rows)
        self._left_squares = self._left**2
        self._pooled = np.maximum(self._left_squares @ (self._right**2).T, LEAST_VARIANCE * n_rows)
        self._freedoms = self._totals(np.ones(self._pooled.shape))
        self._left_variables = [variables_of(term) for term in self.left]
        self._right_variables = [variables_of(term) for term in self.right]
        self._is_usable = np.array(
            [[not set(one) & set(other) for other in self.right] for one in self.left], dtype=bool
        ).reshape(self._freedoms.shape)
        if [term[0] for term in self.left] == right:  # each pair comes twice
            self._is_usable = np.triu(self._is_usable)

    def offers(self, errors: Array, without: int | None, level: float) -> Iterator[Offer]:
        """Those that do not involve the variable `without`, and whose rough p-value passes Bonferroni's bound at `level`.

        `errors` (n, t) are uncorrelated, with variance 1.
        """
        is_usable = self._is_usable.copy()
        is_usable[[without in variables for variables in self._left_variables]] = False
        is_usable[:, [without in variables for variables in self._right_variables]] = False
        n_choices = int(is_usable.sum())
        if not n_choices:
            return
        cells = np.zeros(self._pooled.shape)
        for error in errors.T.astype(np.float32):
            products = (self._right * error).T
            cells += (self._left @ products) ** 2 / np.maximum(self._left_squares @ products**2, self._pooled)
        scores = self._totals(cells) * is_usable
        freedoms = self._freedoms * errors.shape[1] * is_usable
        ranked = np.argsort((freedoms - scores) / np.sqrt(freedoms + 1), axis=None, kind="stable")[:OFFERED]
        for row, column in zip(*np.unravel_index(ranked, scores.shape), strict=True):
            if is_usable[row, column] and chdtrc(freedoms[row, column], scores[row, column]) * n_choices < level:
                yield Offer((self.left[row] + self.right[column],), n_choices)
        if self.in_bulk:
            p_values = chdtrc(np.maximum(freedoms.sum(axis=0) / self._overlap, 1), scores.sum(axis=0) / self._overlap)
            for column in np.flatnonzero(p_values * len(self.right) < level).tolist():
                rows = np.flatnonzero(is_usable[:, column]).tolist()
                yield Offer(tuple(self.left[row] + self.right[column] for row in rows), len(self.right))

    @cached_property
    def _overlap(self) -> float:
        """The factor by which the left columns' correlations raise the variance of a sum of their squared scores."""
        some = self._left[:: math.ceil(len(self._left) / CORRELATED_COLUMNS)]
        squares = (some @ some.T / some.shape[1]) ** 2
        return 1 + (len(self._left) - 1) * float(squares.sum() - squares.trace()) / max(squares.size - len(some), 1)

    def _totals(self, cells: Array) -> Array:
        """From a value for each pair of columns, the sum for each term."""
        if not cells.size:
            return np.zeros((len(self.left), len(self.right)))
        return np.add.reduceat(np.add.reduceat(cells, self._left_starts, axis=0), self._right_starts, axis=1)


def _stacked(terms: list[Term], n_rows: int) -> tuple[Array, Array]:
    """The terms' columns as rows, and where each term's start. The empty term alone is a constant."""
    if terms == [()]:
        return np.ones((1, n_rows), dtype=np.float32), np.arange(1)
    return columns_of(terms, n_rows, np.float32).T, np.cumsum([0, *map(width_of, terms)])[:-1]


class VariableTerms:
    """All the terms of the variables x (n, d), whose columns belong to `groups`, and of the covariates z.

    Columns of z with one of `z_owners` are a factor's indicators. A variable's *line* is its columns, with the normal
    `scores` of those that are far from normal. Products of variables are tried among those that go most with y.
    """

    def __init__(self, x: Array, groups: Array, z: Array, z_owners: Array, y: Array) -> None:
        self.x = x
        self.groups = groups
        self.n_rows = len(x)
        self.scores = {
            k: scores for k, column in enumerate(x.T) if (scores := scores_unless_normal(column)) is not None
        }
        self._splines: dict[tuple[int, int], Piece] = {}
        lines = _varying([self._line(variable) for variable in np.unique(groups).tolist()])
        self.lines: list[Term] = [(line,) for line in lines]
        numbers = [k for k, column in enumerate(x.T) if ((column > column.min()) & (column < column.max())).any()]
        self._numbers = {k: Covariate(x[:, [k]]) for k in numbers}
        self.curves: list[Term] = [(self._spline(k, CURVE_FREEDOMS[0]),) for k in numbers]
        self.scored_lines: list[Term] = [(line,) for line in lines if line.variables & set(groups[list(self.scores)])]

        covariates = [z[:, z_owners == owner] for owner in np.unique(z_owners)]
        covariate_lines = _varying([Piece.spanning(columns) for columns in covariates])
        binned = [_with_quartiles(columns) for columns in covariates if len(np.unique(columns)) > 2]
        leading = _most_related([*self.lines, *self.curves], y)
        paired = [line for line in lines if line.variables <= leading]
        self._partners = [*covariate_lines, *paired]
        self.families = [
            Products(self.scored_lines, None, self.n_rows, in_bulk=True),
            Products(self.curves, None, self.n_rows, in_bulk=True),
            Products(self.lines, [*covariate_lines, *binned], self.n_rows, in_bulk=True),
            Products([term for term in self.curves if variables_of(term) <= leading], covariate_lines, self.n_rows),
            Products([(line,) for line in paired], paired, self.n_rows),
        ]

    def refinements(self, terms: Sequence[Term], errors: Array, without: int | None, level: float) -> Iterator[Offer]:
        """What builds on these terms: a spline's next finer one and its clearest step, and a term times one more line."""
        for piece in dict.fromkeys(term[0] for term in terms):
            if piece.column is None:
                continue
            number = self._numbers[piece.column]
            if number.count > piece.freedom + 1:
                _, (_, step) = max(number.best_step(error, 0) for error in errors.T)
                yield Offer(((Piece.spanning(number.columns(step), piece.variables),),), number.count)
                for freedom in [freedom for freedom in CURVE_FREEDOMS if freedom > piece.freedom][:1]:
                    yield Offer(((self._spline(piece.column, freedom),),), len(terms))
        short = [term for term in terms if len(term) < 3 and variables_of(term)][:OFFERED]
        yield from Products(short, self._partners, self.n_rows).offers(errors, without, level)

    def _line(self, variable: int) -> Piece:
        members = np.flatnonzero(self.groups == variable).tolist()
        scores = [self.scores[k] for k in members if k in self.scores]
        return Piece.spanning(np.column_stack([self.x[:, members], *scores]), frozenset([variable]))

    def _spline(self, column: int, freedom: int) -> Piece:
        if (column, freedom) not in self._splines:
            blocks = [self._numbers[column].columns(freedom)]
            if column in self.scores:
                blocks.append(self.scores[column])
            variables = frozenset([int(self.groups[column])])
            self._splines[column, freedom] = Piece.spanning(np.column_stack(blocks), variables, column, freedom)
        return self._splines[column, freedom]


def _varying(pieces: list[Piece]) -> list[Piece]:
    return [piece for piece in pieces if piece.columns.size]


def _with_quartiles(column: Array) -> Piece:
    """A continuous covariate, and the steps at which `scan` cuts it."""
    return Piece.spanning(np.column_stack([column, column > np.quantile(column, QUARTILES)]))


def _most_related(terms: Sequence[Term], y: Array) -> frozenset[int]:
    """The variables of the single pieces that explain most of y by themselves."""
    y = standardised(y[:, None])[:, 0]
    gains: dict[int, float] = {}
    for (piece,) in terms:
        (variable,) = piece.variables
        gain = float(np.sum((y @ piece.columns) ** 2)) / len(y) - piece.columns.shape[1]
        gains[variable] = max(gain, gains.get(variable, gain))
    return frozenset(sorted(gains, key=lambda variable: -gains[variable])[:MOST_PAIRED])
