"""The model, and the chain that samples it.

Y = Z·γ + a few effects + noise. An effect is one column of one variable, centred within one candidate subgroup, with a
normal slope. The chances of a first and of a further effect, the shares of the candidates and the mixture of the slope's
variances are learnt as the chain runs.

Most variables show nothing, and are *cold*: they hold no effect, and only an occasional survey looks at them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from simstudy._utils.progress import stage
from simstudy._utils.simd import aligned
from simstudy.matrix import Array
from simstudy.spike_slab.columns import Batch, Columns
from simstudy.spike_slab.products import Stored, moments, products
from simstudy.spike_slab.response import Response
from simstudy.spike_slab.sweep import WINDOW, Effects, Places, Prior, Tallies, Work, bayes_factors, subtract, sweep

MOST_EFFECTS = 3  # in one variable
LEAST_SIGNAL = 6.0  # the smallest of the slope's variances, as the squared z-score that it typically gives
SIGNAL_STEP = 4.0  # from one of them to the next
FEWEST_VARIANCES = 3
RARITY_POWER = -0.25  # of a place's variance, in that of its slope: rare variants and small subgroups have larger ones
FIRST_CHANCE = 0.05  # of an effect in a variable, before any is drawn
FURTHER_PRIOR = (0.5, 5.0)  # further effects, and variables that could have had one, imagined before the data
SHARE_PRIOR = 2.0  # effects imagined in everyone, and as many again over the other candidates
BURN_IN = 0.25  # of the sweeps
SURVEYS = (0.0, 0.05, 0.12, BURN_IN, 0.5)  # when they come, as shares of the sweeps
PROMISING = 0.1  # the chance of an effect at which a variable turns hot
NEIGHBOURS = 3  # on each side of an effect, which turn hot so that it can move to them
ALL_HOT = 2 * 10**6  # rows × places, up to which no variable is cold
LARGEST_LOG_FACTOR = 100.0
ROUNDING = 1e-5  # of a sum of squares in float32. A place with less about its mean is constant
LARGE = 10**8  # rows × places, from which progress is shown


@dataclass(frozen=True)
class Candidates:
    """The subgroups that an effect may be confined to.

    masks: (subgroups, n). Each variable has c of them in a row, which its batch says where to find.
    families: (c,) those with one label are the levels of one factor. If c > 1, the first is everyone.
    """

    masks: Array
    families: Array


@dataclass(frozen=True)
class Posterior:
    """For each column and each of its c candidates: the mean number of effects there, and their mean share of the
    variable's signal. A variable's shares sum to the chance that it has any effect."""

    counts: Array
    shares: Array


def sample_posterior(
    response: Response, columns: Columns, candidates: Candidates, sweeps: int, rng: Generator
) -> Posterior:
    """The variables are counted from 0 in an order in which neighbours are alike."""
    chain = Chain(response, columns, candidates)
    surveys = {round(share * sweeps) for share in SURVEYS}
    is_large = len(response.values) * chain.places.squares.size > LARGE
    with stage(f"Sampling effects among {len(columns):,} columns, sweep", sweeps, shown=is_large) as advance:
        for number in range(sweeps):
            if number in surveys:
                chain.survey()
            if number == round(BURN_IN * sweeps):
                chain.forget()
            chain.sweep(rng)
            chain.learn(rng)
            advance(1)
    return chain.posterior()


class Chain:
    """The present `effects`, the residual that they leave, and the `prior` as it has been learnt."""

    def __init__(self, response: Response, columns: Columns, candidates: Candidates) -> None:
        self.response = response
        self.columns = columns
        self._n_rows = len(response.values)
        self._families = candidates.families
        self._widths = np.bincount(columns.variables)
        self.places = self._empty_places(candidates)
        self.work = self._empty_work()
        self._measure(columns.first_pass())
        self._set_spreads()
        self.effects = Effects(np.empty((0, 4), dtype=np.intp), np.empty(0))
        self._per_variable = np.zeros(len(self._widths), dtype=np.intp)
        self._reset_residual()

        noise = response.variance(self._residual)
        self._variances = noise * _signal_sizes(self._n_rows) / self._n_rows
        self._first_chance = FIRST_CHANCE
        self._cold_factors: Array = np.empty(0)
        self.prior = self._learnt_prior(noise)
        self.hot = np.zeros(len(self._widths), dtype=bool)
        if self._n_rows * self.places.squares.size <= ALL_HOT:
            self._heat(~self.hot)
        self._fit_sum = np.zeros(self._n_rows)
        self._fit_count = 0
        self.forget()

    def sweep(self, rng: Generator) -> None:
        """Update every hot variable's effects once."""
        offset = int(rng.integers(WINDOW))
        shuffled = rng.permutation(len(self.effects.slopes))
        order = shuffled[np.argsort((self.effects.places[shuffled, 0] + offset) // WINDOW, kind="stable")]
        old = Effects(self.effects.places[order], self.effects.slopes[order])
        room = len(order) + len(self.hot) // WINDOW + 2
        new = Effects(np.empty((room, 4), dtype=np.intp), np.empty(room))
        draws = rng.random((room, 4)), rng.standard_normal(room)
        model = self.columns.stored, self.places, self.prior
        count = sweep(*model, self.hot, offset, old, new, self._per_variable, *draws, self.work, self._tallies)
        self.effects = Effects(new.places[:count], new.slopes[:count])
        self._visits += self.hot

    def learn(self, rng: Generator) -> None:
        """Draw the covariates' fit and the noise variance, and bring the prior up to date."""
        residual = self.response.draw_covariates(self._residual, self.prior.noise, rng)
        self.work.residual[: self._n_rows] = residual
        noise = self.response.variance(residual) * self._n_rows / rng.chisquare(self._n_rows)
        cold = self._cold_factors * self._first_chance
        affected = np.count_nonzero(self._per_variable) + np.sum(cold / (cold + 1 - self._first_chance))
        self._first_chance = (affected + 1) / (len(self.hot) + 2)
        self.prior = self._learnt_prior(noise)
        self._fit_sum += self.response.values - residual
        self._fit_count += 1

    def survey(self) -> None:
        """Linearise a binary outcome anew, and heat the cold variables that are promising or are next to an effect."""
        mean_fit = self._mean_fit()
        self._fit_sum[:] = 0
        self._fit_count = 0
        if self.response.is_binary and len(self.effects.slopes):
            self.response.linearise(mean_fit)
            self._measure(self.columns.scan(np.ones(len(self.columns), dtype=bool)))
            self._reset_residual()
        factors = np.bincount(self.columns.variables, self._cold_weights(mean_fit).sum(axis=1))
        odds = self.prior.odds[0] * factors
        beside = np.convolve(self._per_variable, np.ones(2 * NEIGHBOURS + 1))[NEIGHBOURS:-NEIGHBOURS] > 0
        self._heat(beside | (odds / (1 + odds) > PROMISING))
        self._cold_factors = factors[~self.hot]

    def forget(self) -> None:
        """Start the posterior's sums afresh."""
        self._tallies = Tallies(*np.zeros((2, *self.places.squares.shape)))
        self._visits = np.zeros(len(self.hot))

    def posterior(self) -> Posterior:
        """A cold variable has the chances of one effect, given the mean fit of the others."""
        variables = self.columns.variables
        odds = self.prior.odds[0] * self._cold_weights(self._mean_fit())
        cold = odds / (1 + np.bincount(variables, odds.sum(axis=1)))[variables, None]
        visits = np.maximum(self._visits, 1)[variables, None]
        return Posterior(self._tallies.counts / visits + cold, self._tallies.shares / visits + cold)

    @property
    def _residual(self) -> Array:
        return self.work.residual[: self._n_rows].astype(np.float64)

    def _mean_fit(self) -> Array:
        """Since the last survey."""
        return self._fit_sum / self._fit_count if self._fit_count else self.response.values - self._residual

    def _learnt_prior(self, noise: float) -> Prior:
        """Each share is its posterior mean given the present effects. A draw could all but rule a candidate out."""
        n_effects = len(self.effects.slopes)
        further = n_effects - np.count_nonzero(self._per_variable)
        could_have_more = n_effects - np.count_nonzero(self._per_variable == MOST_EFFECTS)
        further_chance = (further + FURTHER_PRIOR[0]) / (could_have_more + FURTHER_PRIOR[1])
        shares = self._imagined_effects + np.bincount(self.effects.places[:, 2], minlength=len(self._families))
        mixture = 1 + np.bincount(self.effects.places[:, 3], minlength=len(self._variances))
        odds = effect_odds(self._first_chance, further_chance)
        return Prior(odds, shares / shares.sum(), self._variances, mixture / mixture.sum(), noise)

    def _heat(self, variables: Array) -> None:
        self.hot |= variables
        self.columns.keep(np.flatnonzero(self.hot[self.columns.variables]))

    def _cold_weights(self, fit: Array) -> Array:
        """Each cold place's Bayes factor given this fit (n,), times its share of its variable's prior; 0 for a hot one."""
        places = self.places
        vectors = self._within_candidates(self.response.weights * (self.response.values - fit))
        sums = vectors.sum(axis=1, dtype=np.float64)
        weights = np.zeros(places.squares.shape)
        for batch, numbers, stored, rows in self.columns.scan(~self.hot[self.columns.variables]):
            chosen = self._candidates_of(batch)
            dots, factors = np.empty((2, len(numbers), len(self._families)))
            products(stored, rows, vectors[chosen], dots)
            dots -= places.means[numbers] * sums[chosen]
            bayes_factors(
                dots, places.squares[numbers], places.spreads[numbers], self.prior, LARGEST_LOG_FACTOR, factors
            )
            weights[numbers] = factors
        return np.asarray(weights * self.prior.shares / self._widths[self.columns.variables, None])

    def _measure(self, blocks: Iterable[tuple[Batch, Array, Stored, Array]]) -> None:
        """Find each place's mean and sum of squares, under the present weights."""
        self.work.row_weights[: self._n_rows] = self.response.weights
        vectors = self._within_candidates(self.response.weights)
        totals = vectors.sum(axis=1, dtype=np.float64)
        for batch, numbers, stored, rows in blocks:
            chosen = self._candidates_of(batch)
            sums, squares = np.empty((2, len(numbers), len(self._families)))
            moments(stored, rows, vectors[chosen], self.work.column, sums, squares)
            about_mean = squares - sums**2 / totals[chosen]
            self.places.means[numbers] = sums / totals[chosen]
            self.places.squares[numbers] = np.where(about_mean > ROUNDING * squares, about_mean, 0.0)
        self.places = self.places._replace(row_of=self.columns.row_of)

    def _set_spreads(self) -> None:
        """From the variance that a column's copies share, and scaled so that a typical place's slope has the same z-score."""
        squares = self.places.squares
        pooled = (
            squares.reshape(-1, self.columns.copies, squares.shape[1]).mean(axis=1).repeat(self.columns.copies, axis=0)
        )
        varies = pooled > 0
        self.places.spreads[:] = 1.0
        if varies.any():
            variances = pooled[varies] / self._n_rows
            self.places.spreads[varies] = variances**RARITY_POWER / np.mean(variances ** (1 + RARITY_POWER))

    def _reset_residual(self) -> None:
        self.work.residual[: self._n_rows] = self.response.values - self.response.covariate_fit
        for place, slope in zip(*self.effects, strict=True):
            subtract(self.columns.stored, self.places, place, slope, self.work)

    def _candidates_of(self, batch: Batch) -> slice:
        return slice(batch.first_candidate, batch.first_candidate + len(self._families))

    def _within_candidates(self, values: Array) -> Array:
        vectors = aligned(self.places.masks.shape)
        vectors[:] = self.places.masks
        vectors[:, : self._n_rows] *= values
        return vectors

    def _empty_places(self, candidates: Candidates) -> Places:
        columns = self.columns
        first_candidates = np.zeros(len(self._widths), dtype=np.intp)
        for batch in columns.batches:
            first_candidates[batch.variables] = batch.first_candidate
        masks = np.zeros((len(candidates.masks), columns.padded), dtype=np.uint8)
        masks[:, : self._n_rows] = candidates.masks
        self._imagined_effects = _imagined_effects(candidates.families)
        means, squares, spreads = np.zeros((3, len(columns), len(candidates.families)))
        return Places(
            starts=np.cumsum([0, *self._widths]),
            members=np.argsort(columns.variables, kind="stable"),
            row_of=columns.row_of,
            first_candidates=first_candidates,
            means=means,
            squares=squares,
            spreads=spreads,
            masks=masks,
            siblings=_siblings(candidates),
        )

    def _empty_work(self) -> Work:
        n_subgroups, padded = self.places.masks.shape
        row_weights, residual, column = vectors = aligned((3, padded))
        vectors[:] = 0
        dots, weights = np.empty((2, int(np.sort(self._widths)[-WINDOW:].sum()) * len(self._families)))
        sums, fresh = np.zeros(n_subgroups), np.zeros(n_subgroups, dtype=bool)
        return Work(row_weights, residual, aligned((n_subgroups, padded)), sums, fresh, column, dots, weights)


def effect_odds(first: float, further: float) -> Array:
    """For a variable with k effects, the prior odds of one more, from the chances of a first and of each further one.

    The factor k + 1 counts the orders in which its effects could have come.
    """
    at_least = np.append(1.0, first * further ** np.arange(MOST_EFFECTS))
    exactly = at_least - np.append(at_least[1:], 0.0)
    return np.append(np.arange(1, MOST_EFFECTS + 1) * exactly[1:] / exactly[:-1], 0.0)


def _signal_sizes(n_rows: int) -> Array:
    """They reach an effect that explains a good part of the outcome."""
    count = int(np.log(n_rows / 2 / LEAST_SIGNAL) / np.log(SIGNAL_STEP)) + 1
    return LEAST_SIGNAL * SIGNAL_STEP ** np.arange(max(count, FEWEST_VARIANCES))


def _imagined_effects(families: Sequence[int] | Array) -> Array:
    """Each factor gets the same, however many levels share it."""
    labels, family_of, sizes = np.unique(families, return_inverse=True, return_counts=True)
    effects = SHARE_PRIOR / max(len(labels) - 1, 1) / sizes[family_of]
    effects[0] = SHARE_PRIOR
    return np.asarray(effects)


def _siblings(candidates: Candidates) -> Array:
    """For the last level of each factor whose levels are all candidates, how many come before it."""
    families = candidates.families
    siblings = np.zeros(len(families), dtype=np.intp)
    for family in np.unique(families[1:]):
        levels = np.flatnonzero(families == family)
        if candidates.masks[levels].any(axis=0).all():
            siblings[levels[-1]] = len(levels) - 1
    return siblings
