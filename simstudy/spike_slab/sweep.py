"""One sweep of the chain over its windows of neighbouring variables.

A *place* is one column in one candidate subgroup, centred there. Given the other effects O, let w be a place's prior
odds times its Bayes factor, with the slope integrated out, and T(O) the sum of w over the window. In each window:

1. Each effect in turn is taken out and put back at any place, with chances in proportion to w. So it can cross to a neighbour.
2. One effect may be born or die, by Metropolis–Hastings.

Each set O that is met adds w / (1 + T(O)) to every place's count. Summed over the state and the state less each effect,
that has the place's posterior number of effects as its mean, and far less noise than a count of visits.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy._utils.jit import bare, inline
from simstudy.matrix import Array
from simstudy.spike_slab.products import Stored, product, unpack

WINDOW = 8  # variables
BIRTH_CHANCE = 1 / 3  # in a window that has an effect. A birth costs a pass over the window, and a death nothing
NEGLIGIBLE = -30.0  # a log weight, relative to the window's largest


class Places(NamedTuple):
    """Variable j has the columns `members[starts[j]:starts[j + 1]]`, and the c candidates from `first_candidates[j]` on.

    means, squares, spreads: (columns, c) each place's weighted mean, its sum of squares about that (0 if it cannot hold
        an effect), and the factor on the variance of its slope.
    masks: (candidates, padded) each candidate's rows.
    siblings: (c,) if not 0, this candidate is the first less so many just before it, and needs no product of its own.
    """

    starts: Array
    members: Array
    row_of: Array
    first_candidates: Array
    means: Array
    squares: Array
    spreads: Array
    masks: Array
    siblings: Array


class Prior(NamedTuple):
    """`odds[k]` is for one more effect in a variable that has k. `shares` (c,) are those of the candidates, and `mixture`
    those of the slope's `variances`, which increase. `noise` is a variance."""

    odds: Array
    shares: Array
    variances: Array
    mixture: Array
    noise: float


class Effects(NamedTuple):
    """A row (variable, column, candidate among its own, component of the mixture) of `places` for each of `slopes`."""

    places: Array
    slopes: Array


class Tallies(NamedTuple):
    """Sums over sweeps, (columns, c): each place's number of effects, and its share of its variable's signal."""

    counts: Array
    shares: Array


class Work(NamedTuple):
    """The weights of the rows and the residual; the residual weighted within each candidate, its sums, and which of
    those are `fresh`; and room for one column, and for one window's products and weights."""

    row_weights: Array
    residual: Array
    within: Array
    sums: Array
    fresh: Array
    column: Array
    dots: Array
    weights: Array


@bare
def sweep(
    stored: Stored,
    places: Places,
    prior: Prior,
    hot: Array,
    offset: int,
    old: Effects,
    new: Effects,
    per_variable: Array,
    uniform: Array,
    normal: Array,
    work: Work,
    tallies: Tallies,
) -> int:
    """Update the variables that are `hot`, and return the number of effects that are now in `new`.

    `old` is sorted by window, and in random order within each. `per_variable` counts the effects. `uniform` (draws, 4)
    and `normal` have an entry for each effect and each window.
    """
    for candidate in range(len(work.fresh)):
        work.fresh[candidate] = False
    n_old = n_new = draw = 0
    for edge in range(-offset, len(hot), WINDOW):
        low, high = max(edge, 0), min(edge + WINDOW, len(hot))
        first = n_new
        while n_old < len(old.slopes) and old.places[n_old, 0] < high:
            for field in range(4):
                new.places[n_new, field] = old.places[n_old, field]
            new.slopes[n_new] = old.slopes[n_old]
            n_old += 1
            n_new += 1
        count = n_new - first

        log_total = 0.0
        for effect in range(first, n_new):
            _take_out(stored, places, new, effect, per_variable, work)
            top, total = _weigh(stored, places, prior, hot, low, high, per_variable, work)
            _tally(places, hot, low, high, new, first, n_new, work, tallies, 1 / (math.exp(-top) + total))
            _draw_effect(places, prior, hot, low, high, total, uniform[draw], normal[draw], work, new, effect)
            _put_in(stored, places, new, effect, per_variable, work)
            log_total = top + math.log(total)
            draw += 1

        birth_chance = BIRTH_CHANCE if count else 1.0
        if uniform[draw, 2] < birth_chance:
            top, total = _weigh(stored, places, prior, hot, low, high, per_variable, work)
            if total > 0:
                factor = 1 / (math.exp(-top) + total) / birth_chance
                _tally(places, hot, low, high, new, first, n_new, work, tallies, factor)
                log_ratio = top + math.log(total * (1 - BIRTH_CHANCE) / birth_chance / (count + 1))
                if math.log(uniform[draw, 3]) < log_ratio:
                    _draw_effect(places, prior, hot, low, high, total, uniform[draw], normal[draw], work, new, n_new)
                    _put_in(stored, places, new, n_new, per_variable, work)
                    n_new += 1
        else:  # the effect that moved last may die: its T is still that of the others
            rebirth_chance = BIRTH_CHANCE if count > 1 else 1.0
            if math.log(uniform[draw, 3]) < math.log(count * rebirth_chance / (1 - BIRTH_CHANCE)) - log_total:
                n_new -= 1
                _take_out(stored, places, new, n_new, per_variable, work)
        draw += 1
    return n_new


@inline
def bayes_factor(dot: float, square: float, spread: float, prior: Prior, top: float) -> float:
    """Of a place with this product with the residual, over e ** top."""
    total = 0.0
    for component in range(len(prior.variances)):
        total += _component_factor(dot, square, spread, prior, component, top)
    return total


@inline
def _component_factor(dot: float, square: float, spread: float, prior: Prior, component: int, top: float) -> float:
    ratio = prior.variances[component] * spread / prior.noise
    shrinkage = 1 / (1 + ratio * square)
    exponent = dot * dot * ratio * shrinkage / (2 * prior.noise)
    return prior.mixture[component] * math.sqrt(shrinkage) * math.exp(exponent - top)


@bare
def bayes_factors(dots: Array, squares: Array, spreads: Array, prior: Prior, most: float, out: Array) -> None:
    """For some columns' places, (k, c). One whose log would pass `most` is about e ** most."""
    for j in range(dots.shape[0]):
        for c in range(dots.shape[1]):
            out[j, c] = 0.0
            if squares[j, c] > 0:
                top = max(dots[j, c] ** 2 / (2 * prior.noise * squares[j, c]) - most, 0.0)
                reach = math.sqrt(most / (most + top))
                out[j, c] = bayes_factor(dots[j, c] * reach, squares[j, c], spreads[j, c], prior, 0.0)


@bare
def _weigh(
    stored: Stored, places: Places, prior: Prior, hot: Array, low: int, high: int, per_variable: Array, work: Work
) -> tuple[float, float]:
    """Fill `work.dots` and `work.weights` for the window's places. Returns top, and the sum of the w over e ** top."""
    n_candidates = len(prior.shares)
    widest = prior.variances[-1] / prior.noise
    top = 0.0
    at = 0
    for variable in range(low, high):
        if not hot[variable]:
            continue
        first = places.first_candidates[variable]
        for c in range(n_candidates):
            if not work.fresh[first + c]:
                _refresh(places, first + c, places.siblings[c], work)
        for member in range(places.starts[variable], places.starts[variable + 1]):
            column = places.members[member]
            for c in range(n_candidates):
                if places.siblings[c]:
                    work.dots[at + c] = work.dots[at]
                    for sibling in range(c - places.siblings[c], c):
                        work.dots[at + c] -= work.dots[at + sibling]
                else:
                    work.dots[at + c] = product(stored, places.row_of[column], work.within[first + c])
            for c in range(n_candidates):
                dot = work.dots[at] - places.means[column, c] * work.sums[first + c]
                ratio = widest * places.spreads[column, c]
                work.dots[at] = dot
                work.weights[at] = -math.inf
                if places.squares[column, c] > 0 and prior.odds[per_variable[variable]] > 0:
                    work.weights[at] = dot * dot * ratio / (1 + ratio * places.squares[column, c]) / (2 * prior.noise)
                    top = max(top, work.weights[at])
                at += 1

    total = 0.0
    at = 0
    for variable in range(low, high):
        if not hot[variable]:
            continue
        odds = prior.odds[per_variable[variable]] / (places.starts[variable + 1] - places.starts[variable])
        for member in range(places.starts[variable], places.starts[variable + 1]):
            column = places.members[member]
            for c in range(n_candidates):
                weight = 0.0
                if work.weights[at] - top > NEGLIGIBLE:
                    factor = bayes_factor(
                        work.dots[at], places.squares[column, c], places.spreads[column, c], prior, top
                    )
                    weight = odds * prior.shares[c] * factor
                work.weights[at] = weight
                total += weight
                at += 1
    return top, total


@inline
def _refresh(places: Places, candidate: int, siblings: int, work: Work) -> None:
    work.fresh[candidate] = True
    if siblings:
        work.sums[candidate] = work.sums[0]
        for sibling in range(candidate - siblings, candidate):
            work.sums[candidate] -= work.sums[sibling]
        return
    mask, within = places.masks[candidate], work.within[candidate]
    total = np.float32(0)
    for i in range(len(within)):
        value = np.float32(mask[i]) * work.row_weights[i] * work.residual[i]
        within[i] = value
        total += value
    work.sums[candidate] = total


@bare
def _tally(
    places: Places,
    hot: Array,
    low: int,
    high: int,
    effects: Effects,
    first: int,
    last: int,
    work: Work,
    tallies: Tallies,
    factor: float,
) -> None:
    """A place's share is its sum of squares explained, over that of all its variable's effects."""
    at = 0
    for variable in range(low, high):
        if not hot[variable]:
            continue
        others = 0.0
        for effect in range(first, last):
            if effects.places[effect, 0] == variable:
                square = places.squares[effects.places[effect, 1], effects.places[effect, 2]]
                others += effects.slopes[effect] ** 2 * square
        for member in range(places.starts[variable], places.starts[variable + 1]):
            column = places.members[member]
            for c in range(places.squares.shape[1]):
                if work.weights[at] > 0:
                    chance = work.weights[at] * factor
                    explained = work.dots[at] ** 2 / places.squares[column, c]
                    tallies.counts[column, c] += chance
                    tallies.shares[column, c] += chance * explained / (explained + others) if others else chance
                at += 1


@bare
def _draw_effect(
    places: Places,
    prior: Prior,
    hot: Array,
    low: int,
    high: int,
    total: float,
    uniform: Array,
    normal: float,
    work: Work,
    effects: Effects,
    effect: int,
) -> None:
    """A place in proportion to `work.weights`, then a component of the mixture, then the slope."""
    remaining = uniform[0] * total
    dot = 0.0
    at = 0
    for variable in range(low, high):
        if not hot[variable]:
            continue
        for member in range(places.starts[variable], places.starts[variable + 1]):
            for c in range(len(prior.shares)):
                if remaining >= 0 and work.weights[at] > 0:
                    effects.places[effect, 0] = variable
                    effects.places[effect, 1] = places.members[member]
                    effects.places[effect, 2] = c
                    dot = work.dots[at]
                    remaining -= work.weights[at]
                at += 1

    column, c = effects.places[effect, 1], effects.places[effect, 2]
    square, spread = places.squares[column, c], places.spreads[column, c]
    widest = prior.variances[-1] * spread / prior.noise
    top = dot * dot * widest / (1 + widest * square) / (2 * prior.noise)
    remaining = uniform[1] * bayes_factor(dot, square, spread, prior, top)
    for component in range(len(prior.variances)):
        if remaining >= 0:
            effects.places[effect, 3] = component
            remaining -= _component_factor(dot, square, spread, prior, component, top)
    precision = square + prior.noise / (prior.variances[effects.places[effect, 3]] * spread)
    effects.slopes[effect] = dot / precision + normal * math.sqrt(prior.noise / precision)


@inline
def _take_out(stored: Stored, places: Places, effects: Effects, effect: int, per_variable: Array, work: Work) -> None:
    subtract(stored, places, effects.places[effect], -effects.slopes[effect], work)
    effects.slopes[effect] = 0.0
    per_variable[effects.places[effect, 0]] -= 1


@inline
def _put_in(stored: Stored, places: Places, effects: Effects, effect: int, per_variable: Array, work: Work) -> None:
    subtract(stored, places, effects.places[effect], effects.slopes[effect], work)
    per_variable[effects.places[effect, 0]] += 1


@bare
def subtract(stored: Stored, places: Places, place: Array, slope: float, work: Work) -> None:
    """Take `slope` times a place's column from the residual."""
    variable, column, c = place[0], place[1], place[2]
    unpack(stored, places.row_of[column], work.column)
    mask = places.masks[places.first_candidates[variable] + c]
    mean, step = np.float32(places.means[column, c]), np.float32(slope)
    for i in range(len(mask)):
        work.residual[i] -= step * np.float32(mask[i]) * (work.column[i] - mean)
    for candidate in range(len(work.fresh)):
        work.fresh[candidate] = False
