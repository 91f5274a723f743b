"""The mixed sampler: numbers on their normal scores, and each other variable from a conditional model of its own kind.

The discrete variables' knockoffs are drawn one by one, each given all else so far (Candès et al., 2018). Those of the numbers
are then Gaussian, given the discrete variables and their knockoffs too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from simstudy._utils.spelling import option
from simstudy.adjustment.conditionals import Kind, class_chances, draw_rows, spreads
from simstudy.errors import InputError, listing
from simstudy.knockoffs.gaussian import GaussianDraw
from simstudy.laws import Flexible
from simstudy.matrix import Array, centred_basis, standardised
from simstudy.notes import Note
from simstudy.preprocessing.kinds import fits_clearly_better, kind_of, scored_coding, straighter_as_values
from simstudy.preprocessing.model_checks import incomplete_confounders
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.samplers.gaussian import PLASMODE_ADVICE, GaussianSampler
from simstudy.preprocessing.variables import Variables

MOST_DISCRETE_COLUMNS = 500
SPREAD_LEVEL = 0.05  # of the tests, over all the numbers, that let a spread change with the covariates
SCORES_BETTER = 2.0  # standard errors, by which the normal scores must fit the outcome better to replace the values
_LIMIT = f"The FDR is controlled only as far as those models are right. {PLASMODE_ADVICE}"


class _Discrete(NamedTuple):
    """A variable that is no continuous number: a mask of its `columns`, and each row's class."""

    name: str
    columns: Array
    kind: Kind
    classes: Array


@dataclass(frozen=True)
class MixedSampler(GaussianSampler):
    """The options bear on the numbers, as they do in the Gaussian sampler."""

    def with_law(self, sample: Sample, variables: Variables) -> Variables:
        discrete = list(_discrete(sample, variables))
        n_columns = sum(int(variable.columns.sum()) for variable in discrete)
        if n_columns > MOST_DISCRETE_COLUMNS:
            raise InputError(
                f"the mixed sampler fits a model for each discrete column, and takes at most {MOST_DISCRETE_COLUMNS}, not "
                f"{n_columns:,}. For SNPs use `simstudy gwas`."
            )
        scored = super().with_law(sample, _on_scores(sample, variables))
        variables = replace(scored, codings=variables.codings, x=variables.x, knockoffs=variables.x)
        x, z = standardised(scored.x), standardised(variables.covariates(sample))
        means = np.full(x.shape, np.nan)
        for variable in discrete:
            is_outside_group = ~np.isin(variables.groups, variables.groups[variable.columns])
            chances = class_chances(variable.kind, variable.classes, np.column_stack([z, x[:, is_outside_group]]))
            sums = np.column_stack(
                [np.bincount(variable.classes, column) for column in scored.x[:, variable.columns].T]
            )
            means[:, variable.columns] = chances @ (sums / np.bincount(variable.classes)[:, None])
        source = Note(
            "Continuous variables are tested on their normal scores, and their effects are on their own scale. Each "
            "variable is tested against a regression on the covariates and the other variables that suits its type, "
            f"which needs a large sample. {_LIMIT}"
        )
        return replace(variables, law=Flexible(means if discrete else None, scored.x), source=source)

    def doubts(self, sample: Sample, variables: Variables, y: Array | None, is_drawn: bool) -> list[Note]:
        return incomplete_confounders(sample, variables, y)

    def for_outcome(self, sample: Sample, variables: Variables, y: Array) -> Variables:
        """The choice sees only the sum of each variable and its knockoff, so it cannot favour either."""
        scored = _on_scores(sample, variables)
        score_sums, value_sums = scored.x + scored.knockoffs, variables.x + variables.knockoffs
        if not fits_clearly_better(score_sums, value_sums, variables.covariates(sample), y, SCORES_BETTER):
            return variables
        note = Note(
            "The normal scores fit the outcome better than the values do, so effects are per unit of normal score."
        )
        return replace(scored, notes=[*scored.notes, note])

    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        scored = self._draw_scores(sample, _on_scores(sample, variables), rng)
        knockoffs = np.where(variables.has_fixed_sum, variables.x, scored.recoded(variables.codings).knockoffs)
        return replace(scored, codings=variables.codings, x=variables.x, knockoffs=knockoffs)

    def _draw_scores(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        discrete = list(_discrete(sample, variables))
        clusters = variables.units(sample)
        if discrete and clusters is not None:
            names = listing(variable.name for variable in discrete)
            raise InputError(
                f"the mixed sampler cannot draw knockoffs of {names} a whole cluster at a "
                f"time, since they are discrete. Use {option('method', 'scan')}, which needs none."
            )
        x, z = variables.x, variables.covariates(sample)
        knockoffs = x.copy()
        is_drawn = np.zeros(x.shape[1], dtype=bool)
        for variable in discrete:
            predictors = standardised(np.column_stack([z, x[:, ~variable.columns], knockoffs[:, is_drawn]]))
            rows = draw_rows(variable.classes, class_chances(variable.kind, variable.classes, predictors), rng)
            knockoffs[:, variable.columns] = x[np.ix_(rows, variable.columns)]
            is_drawn |= variable.columns

        collinear = np.zeros_like(is_drawn)
        if not is_drawn.all():
            numbers, given = x[:, ~is_drawn], np.column_stack([z, x[:, is_drawn], knockoffs[:, is_drawn]])
            basis = centred_basis(given)
            errors = numbers - numbers.mean(axis=0) - basis @ (basis.T @ numbers)
            scales = spreads(errors, sample.z, SPREAD_LEVEL / numbers.shape[1])
            even = numbers - errors + errors / scales
            draw = self._gaussian_draw(even, given, variables.groups[~is_drawn], clusters, rng)
            knockoffs[:, ~is_drawn] += (draw.knockoffs - even) * scales
            collinear[~is_drawn] = draw.collinear
        source = Note(
            "Knockoffs: drawn from a Gaussian model of the continuous variables' normal scores, and from a logistic "
            f"or ordered probit model of each discrete variable. {_LIMIT}"
        )
        return self._with_draw(sample, variables, GaussianDraw(knockoffs, 0.0, collinear), source)


def _on_scores(sample: Sample, variables: Variables) -> Variables:
    """With the normal scores of each number, unless it follows the other variables more closely as it is."""
    codings = [scored_coding(coding.name, sample.frame[coding.name]) for coding in variables.codings]
    scores = variables.recoded(codings).x
    for owner in variables.owners[straighter_as_values(variables.x, scores, sample.z)].tolist():
        codings[owner] = variables.codings[owner]
    return variables.recoded(codings)


def _discrete(sample: Sample, variables: Variables) -> Iterator[_Discrete]:
    owners = variables.owners
    for owner, coding in enumerate(variables.codings):
        kind, classes = kind_of(sample.frame[coding.name])
        if kind is not Kind.NUMBER:
            yield _Discrete(coding.name, owners == owner, kind, classes)
