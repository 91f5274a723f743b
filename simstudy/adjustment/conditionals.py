"""The law of one column given some others, by a model of its own kind.

A weak ridge keeps each fit finite. Where the others all but determine a column, its chances are then near 0 or 1.
"""

from collections.abc import Callable
from enum import Enum

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc, expit, ndtr, ndtri, softmax

from simstudy.matrix import Array, centred_basis

RIDGE = 1.0  # on the slopes of standardised columns
MOST_STEPS = 50
CONVERGED = 1e-5  # the gain in log likelihood that a Newton step expects
MOST_HALVINGS = 20
MOST_CLASSES = 20  # of an ordered column; more values are pooled
MOST_SPREAD_RATIO = 5.0  # between a row's standard deviation and the typical one
_FAR = 30.0  # the normal score of the ends


class Kind(Enum):
    """A yes/no column is unordered, with two classes."""

    NUMBER = "number"
    ORDERED = "ordered"
    UNORDERED = "unordered"


def score_table(values: Array) -> tuple[Array, Array, Array]:
    """The distinct values, the normal score of each one's middle rank, and each row's position among them."""
    distinct, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return distinct, ndtri((np.cumsum(counts) - counts / 2) / len(values)), positions


def normal_scores(values: Array) -> Array:
    _, scores, positions = score_table(values)
    return np.asarray(scores[positions])


def ordered_classes(values: Array) -> Array:
    """Each row's class, counted from 0. Ties stay together."""
    distinct, scores, positions = score_table(values)
    if len(distinct) <= MOST_CLASSES:
        return positions
    return np.asarray(np.unique((ndtr(scores) * MOST_CLASSES).astype(int), return_inverse=True)[1][positions])


def class_chances(kind: Kind, classes: Array, predictors: Array, at: Array | None = None) -> Array:
    """The chance of each class (rows, classes), in the rows of the standardised `predictors` (n, m) or in those of `at`."""
    at = predictors if at is None else at
    counts = np.bincount(classes)
    if kind is Kind.ORDERED and len(counts) > 2:
        cuts, slopes = _ordered_probit(classes, predictors)
        return np.diff(ndtr(cuts - (at @ slopes)[:, None]), axis=1)
    # Each class against the commonest, which estimates the multinomial model (Begg and Gray, 1984).
    commonest = int(counts.argmax())
    log_odds = np.where(counts > 0, 0.0, -np.inf) + np.zeros((len(at), 1))
    for level in np.flatnonzero(counts).tolist():
        if level != commonest:
            rows = np.isin(classes, (level, commonest))
            slopes = _logistic(classes[rows] == level, predictors if rows.all() else predictors[rows])
            log_odds[:, level] = slopes[0] + at @ slopes[1:]
    return np.asarray(softmax(log_odds, axis=1))


def draw_rows(classes: Array, chances: Array, rng: Generator) -> Array:
    """For each row of `chances`, one of the rows that have the class drawn for it."""
    thresholds = np.cumsum(chances, axis=1)
    drawn = np.sum(rng.random((len(chances), 1)) * thresholds[:, -1:] > thresholds, axis=1)
    counts = np.bincount(classes)
    places = (np.cumsum(counts) - counts)[drawn] + rng.integers(np.maximum(counts[drawn], 1))
    return np.asarray(np.argsort(classes, kind="stable")[places])


def spreads(errors: Array, z: Array, level: float) -> Array:
    """Each row's standard deviation over the typical one (n, k), for errors (n, k) whose log variance is linear in z.

    It is 1 throughout a column for which Koenker's test finds no change at this `level`.
    """
    ratios = np.ones(errors.shape)
    basis = centred_basis(z)
    squares = errors**2 / np.maximum(np.mean(errors**2, axis=0), 1e-300)
    explained = np.sum((basis.T @ squares) ** 2, axis=0) / np.maximum(squares.var(axis=0), 1e-12)
    limit = 2 * np.log(MOST_SPREAD_RATIO)
    for column in np.flatnonzero(chdtrc(max(basis.shape[1], 1), explained) < level):
        log_variance = np.zeros(len(z))
        for _ in range(MOST_STEPS):
            gaps = squares[:, column] * np.exp(-log_variance) - 1
            step = gaps.mean() + basis @ (gaps @ basis)
            log_variance = np.clip(log_variance + step / max(np.abs(step).max(), 1), -limit, limit)
            if step @ step < CONVERGED:
                break
        ratios[:, column] = np.exp(log_variance / 2)
    return ratios


def _logistic(y: Array, x: Array) -> Array:
    """The intercept, and then the slopes."""
    design = np.column_stack([np.ones(len(y)), x])
    penalty = np.append(0.0, np.full(x.shape[1], RIDGE))
    slopes = np.zeros(len(penalty))
    slopes[0] = np.log(y.mean() / (1 - y.mean()))

    def loss(trial: Array) -> float:
        log_odds = design @ trial
        return float(np.sum(np.logaddexp(0, log_odds) - y * log_odds) + penalty @ trial**2 / 2)

    for _ in range(MOST_STEPS):
        chances = expit(design @ slopes)
        scaled = design * np.sqrt(chances * (1 - chances))[:, None]
        gradient = (y - chances) @ design - penalty * slopes
        step = np.linalg.solve(scaled.T @ scaled + np.diag(penalty + 1e-9), gradient)
        slopes = _descended(loss, slopes, step)
        if step @ gradient < CONVERGED**0.5:  # the step that was just taken leaves about its square
            break
    return slopes


def _ordered_probit(classes: Array, x: Array) -> tuple[Array, Array]:
    """The cuts of a latent normal variable, with one far out at each end, and its slopes."""
    n_cuts = int(classes.max())
    marks = np.eye(n_cuts + 2)[:, 1:-1]
    upper, lower = (np.column_stack([marks[classes + shift], -x]) for shift in (1, 0))
    upper_ends, lower_ends = _FAR * (classes == n_cuts), -_FAR * (classes == 0)
    penalty = np.append(np.zeros(n_cuts), np.full(x.shape[1], RIDGE))
    values = np.append(ndtri(np.cumsum(np.bincount(classes))[:-1] / len(x)), np.zeros(x.shape[1]))

    def bounds(trial: Array) -> tuple[Array, Array, Array]:
        high, low = upper @ trial + upper_ends, lower @ trial + lower_ends
        return high, low, np.maximum(np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)), 1e-300)

    def loss(trial: Array) -> float:
        return float(-np.log(bounds(trial)[2]).sum() + penalty @ trial**2 / 2)

    for _ in range(MOST_STEPS):
        high, low, chances = bounds(values)
        at_high, at_low = (np.exp(-(end**2) / 2) / np.sqrt(2 * np.pi) / chances for end in (high, low))
        scores = upper * at_high[:, None] - lower * at_low[:, None]
        hessian = scores.T @ scores + (upper.T * (high * at_high)) @ upper - (lower.T * (low * at_low)) @ lower
        gradient = scores.sum(axis=0) - penalty * values
        step = np.linalg.solve(hessian + np.diag(penalty + 1e-9), gradient)
        values = _descended(loss, values, step)
        if step @ gradient < CONVERGED**0.5:
            break
    return np.concatenate([[-np.inf], values[:n_cuts], [np.inf]]), values[n_cuts:]


def _descended(loss: Callable[[Array], float], start: Array, step: Array) -> Array:
    """The step, halved until it does not raise the loss."""
    before = loss(start)
    for halvings in range(MOST_HALVINGS):
        if loss(trial := start + step / 2**halvings) <= before:
            return trial
    return start
