"""The spike-and-slab model written out with dense matrices: a sweep of its chain, and its posterior by enumeration."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy.stats import norm

from simstudy.spike_slab.sweep import BIRTH_CHANCE, WINDOW


def centred_places(x, masks, row_weights):
    """(columns, candidates, n): each column, centred within each candidate and 0 outside it."""
    weights = masks * row_weights
    means = x.T @ weights.T / weights.sum(axis=1)
    return (x.T[:, None] - means[..., None]) * masks


def component_factors(place, residual, row_weights, spread, prior):
    """The Bayes factor of each variance of the slope, times its weight: a ratio of densities of the least-squares slope."""
    square = row_weights @ place**2
    estimate, variance = row_weights @ (place * residual) / square, prior.noise / square
    log_ratio = norm.logpdf(estimate, 0, np.sqrt(variance + prior.variances * spread))
    return prior.mixture * np.exp(log_ratio - norm.logpdf(estimate, 0, np.sqrt(variance)))


def pick(weights, uniform):
    return int(np.searchsorted(np.cumsum(weights), uniform * np.sum(weights), side="right"))


def plain_sweep(design, variables, spreads, prior, y, row_weights, effects, offset, uniform, normal):
    """`effects` are (variable, column, candidate, component, slope), by window. Returns the new ones, and the counts."""
    widths = np.bincount(variables)
    counts = np.zeros(design.shape[:2])
    draws = iter(zip(uniform, normal, strict=True))

    def weigh(window, others):
        residual = y - sum(slope * design[column, c] for _, column, c, _, slope in others)
        held = Counter(effect[0] for effect in others)
        factors = np.zeros((*design.shape[:2], len(prior.mixture)))
        for column in np.flatnonzero(np.isin(variables, window)):
            odds = prior.odds[held[variables[column]]] / widths[variables[column]]
            for c, share in enumerate(prior.shares):
                place = design[column, c]
                factors[column, c] = (
                    odds * share * component_factors(place, residual, row_weights, spreads[column, c], prior)
                )
        return factors, residual

    def draw(factors, residual, chances, deviate):
        column, c = np.unravel_index(pick(factors.sum(axis=2).ravel(), chances[0]), counts.shape)
        component = pick(factors[column, c], chances[1])
        place = design[column, c]
        precision = row_weights @ place**2 + prior.noise / (prior.variances[component] * spreads[column, c])
        slope = row_weights @ (place * residual) / precision + deviate * math.sqrt(prior.noise / precision)
        return variables[column], column, c, component, slope

    for edge in range(-offset, len(widths), WINDOW):
        window = range(edge, edge + WINDOW)
        before = [effect for effect in effects if effect[0] < edge]
        inside = [effect for effect in effects if effect[0] in window]
        after = [effect for effect in effects if effect[0] >= window.stop]
        for index in range(len(inside)):
            factors, residual = weigh(window, before + inside[:index] + inside[index + 1 :] + after)
            counts += factors.sum(axis=2) / (1 + factors.sum())
            inside[index] = draw(factors, residual, *next(draws))
        chances, deviate = next(draws)
        birth_chance = BIRTH_CHANCE if inside else 1.0
        if chances[2] < birth_chance:
            factors, residual = weigh(window, before + inside + after)
            counts += factors.sum(axis=2) / (1 + factors.sum()) / birth_chance
            if chances[3] < factors.sum() * (1 - BIRTH_CHANCE) / birth_chance / (len(inside) + 1):
                inside.append(draw(factors, residual, chances, deviate))
        else:
            rebirth_chance = BIRTH_CHANCE if len(inside) > 1 else 1.0
            if chances[3] < len(inside) * rebirth_chance / (1 - BIRTH_CHANCE) / factors.sum():
                inside.pop()
        effects = before + inside + after
    return effects, counts


def enumerated_counts(design, variables, spreads, prior, number_chances, y):
    """Each place's posterior mean number of effects. A variable has k of them with the chance `number_chances[k]`, each at
    an independent place with an independent variance."""
    chances, counts, variances = np.ones(1), np.zeros((1, *spreads.shape)), np.zeros((1, *spreads.shape))
    for variable in range(variables.max() + 1):
        more_chances, more_counts, more_variances = _states(variables == variable, spreads, prior, number_chances)
        chances = np.outer(chances, more_chances).ravel()
        counts = (counts[:, None] + more_counts).reshape(-1, *spreads.shape)
        variances = (variances[:, None] + more_variances).reshape(-1, *spreads.shape)

    places = design.reshape(-1, len(y))
    roots = np.sqrt(variances.reshape(len(chances), -1) / prior.noise)
    precisions = np.eye(len(places)) + roots[:, :, None] * (places @ places.T) * roots[:, None]
    dots = roots * (places @ y)
    explained = np.sum(dots * np.linalg.solve(precisions, dots[..., None])[..., 0], axis=1)
    log_posterior = np.log(chances) - np.linalg.slogdet(precisions)[1] / 2 + explained / (2 * prior.noise)
    posterior = np.exp(log_posterior - log_posterior.max())
    return np.tensordot(posterior / posterior.sum(), counts, 1)


def _states(is_member, spreads, prior, number_chances):
    """Every set of effects of one variable: its prior chance, and each place's count and summed variance."""
    kinds = list(itertools.product(np.flatnonzero(is_member), range(len(prior.shares)), range(len(prior.mixture))))
    states = []
    for number, number_chance in enumerate(number_chances):
        for chosen in itertools.combinations_with_replacement(kinds, number):
            orders = math.factorial(number) / math.prod(map(math.factorial, Counter(chosen).values()))
            chance, counts, variances = number_chance * orders, np.zeros(spreads.shape), np.zeros(spreads.shape)
            for column, c, component in chosen:
                chance *= prior.shares[c] * prior.mixture[component] / is_member.sum()
                counts[column, c] += 1
                variances[column, c] += prior.variances[component] * spreads[column, c]
            states.append((chance, counts, variances))
    return map(np.array, zip(*states, strict=True))
