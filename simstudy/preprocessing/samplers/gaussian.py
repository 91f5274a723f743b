"""The Gaussian sampler: second-order knockoffs given the covariates, for variables that were not randomised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy._utils.spelling import option
from simstudy.adjustment.expansion import expand
from simstudy.adjustment.neighbour_test import settle
from simstudy.errors import listing
from simstudy.knockoffs.clustered import clustered_gaussian_knockoffs
from simstudy.knockoffs.gaussian import Construction, GaussianDraw, check_columns, correlated_groups, gaussian_knockoffs
from simstudy.laws import Flexible
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.preprocessing.model_checks import bent_by_skew, incomplete_confounders, spread_with_covariates
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.samplers.protocol import Sampler, cluster_notes
from simstudy.preprocessing.variables import Variables

MOST_NAMED_IN_A_TERM = 4
PLASMODE_ADVICE = "To check it, run a plasmode study, which simulates outcomes on your own table."


@dataclass(frozen=True)
class GaussianSampler(Sampler):
    """The options are those of `gaussian_knockoffs`, and the correlation at which variables are tested as one."""

    construction: Construction | None = None
    shrinkage: float | None = None
    group_correlated: float | None = None

    drawing_options = ("construction", "shrinkage")

    def with_law(self, sample: Sample, variables: Variables) -> Variables:
        variables = _with_curves(sample, variables)
        if self.group_correlated is not None:
            covariates = variables.covariates(sample)
            merged = correlated_groups(variables.x, covariates, variables.groups, self.group_correlated)
            first_columns = np.unique(variables.owners, return_index=True)[1]
            variables = variables.grouped(merged[first_columns])
        source = Note(
            "Each variable is tested against its regression on the covariates and the other variables. The FDR is "
            f"controlled in large samples if that regression is right. {PLASMODE_ADVICE}"
        )
        return replace(variables, law=Flexible(), source=source)

    def check_size(self, n_columns: int) -> None:
        check_columns(n_columns)

    def doubts(self, sample: Sample, variables: Variables, y: Array | None, is_drawn: bool) -> list[Note]:
        spread = spread_with_covariates(sample, variables, y) if is_drawn else []
        bent = bent_by_skew(sample, variables, has_outcome=y is not None)
        return [*bent, *spread, *incomplete_confounders(sample, variables, y)]

    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        draw = self._gaussian_draw(
            variables.x, variables.covariates(sample), variables.groups, variables.units(sample), rng
        )
        source = Note(
            "Knockoffs: drawn from a Gaussian model of the variables given the covariates "
            f"({self.construction or 'mvr'} construction, shrinkage {draw.shrinkage:.2g}). The FDR is controlled only "
            f"as far as that model is right. {PLASMODE_ADVICE}"
        )
        return self._with_draw(sample, variables, draw, source)

    def _gaussian_draw(self, x: Array, z: Array, groups: Array, clusters: Array | None, rng: Generator) -> GaussianDraw:
        options: dict[str, Any] = {
            "groups": groups,
            "construction": self.construction or "mvr",
            "shrinkage": self.shrinkage,
        }
        if clusters is None:
            return gaussian_knockoffs(x, rng, z=z, **options)
        return clustered_gaussian_knockoffs(x, rng, clusters, z, **options)

    def _with_draw(self, sample: Sample, variables: Variables, draw: GaussianDraw, source: Note) -> Variables:
        notes = [*variables.notes, *cluster_notes(sample, variables.units(sample))]
        collinear = draw.collinear & ~np.asarray(variables.has_fixed_sum)
        if collinear.any():
            notes.append(
                warning(
                    f"other columns almost determine {listing(np.array(variables.column_names)[collinear])}, so each "
                    "is its own knockoff and cannot be discovered. Test them together with those columns, by "
                    f"{option('groups')} or {option('group_correlated')}."
                )
            )
        return replace(variables, knockoffs=draw.knockoffs, source=source, notes=notes)


def _with_curves(sample: Sample, variables: Variables) -> Variables:
    """With whatever curves, codes and products of the covariates the variables depend on, and a note of those."""
    clusters = sample.labels("cluster")
    expansion = expand(variables.x, sample.z, sample.z_owners, clusters)
    expansion, unexplained = settle(variables.x, sample.z, sample.z_owners, expansion, clusters)
    notes = []
    if expansion.terms:
        curved = _describe_terms(sample, expansion.terms)
        notes.append(
            Note(f"The variables do not follow a straight line in {curved}, so that is adjusted for flexibly.")
        )
    remaining = [*expansion.left, *unexplained]
    if remaining:
        text = (
            f"after adjustment the variables still depend on {_describe_terms(sample, remaining)}, so the FDR may not "
            "hold. Add a suitable transformation as another covariate. If a covariate's numbers are codes of "
            f"categories, name it in {option('categorical')}. "
        )
        if clusters is None:
            text += f"If rows repeat, give {option('cluster')}."
        notes.append(warning(text))
    return replace(variables, curves=expansion.columns if expansion.terms else None, notes=notes)


def _describe_terms(sample: Sample, terms: Sequence[tuple[int, ...]]) -> str:
    names = dict(zip(sample.z_owners.tolist(), sample.z_names, strict=True))
    words = [
        " × ".join(names[covariate] for covariate in term)
        if len(term) <= MOST_NAMED_IN_A_TERM
        else "the covariates together"
        for term in terms
    ]
    return listing(dict.fromkeys(words))
