"""The design sampler, for variables that were randomised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from simstudy._utils.spelling import option
from simstudy.errors import InputError, listing
from simstudy.knockoffs import design_knockoffs
from simstudy.knockoffs.clustered import clustered_design_knockoffs
from simstudy.laws import Randomised
from simstudy.matrix import Array, constant_within
from simstudy.notes import Note
from simstudy.preprocessing import columns
from simstudy.preprocessing.sample import Names, Sample
from simstudy.preprocessing.samplers.protocol import Sampler, cluster_notes, positions_in_sets
from simstudy.preprocessing.variables import Variables
from simstudy.pvalues.permutation_null import UNLIKE_CHANCE, agreement

ROWS_PER_VALUE = 5  # with fewer on average, a variable is not discrete


@dataclass(frozen=True)
class DesignSampler(Sampler):
    """Each variable is independent of the covariates but for `strata`, and of the others but for those in its block."""

    blocks: Sequence[Names] = ()
    strata: Names = ()

    def with_law(self, sample: Sample, variables: Variables) -> Variables:
        blocks = [np.flatnonzero(np.isin(variables.owners, block)).tolist() for block in self._blocks(sample)]
        source = Note(f"Each variable is tested by permuting it as it was randomised{self._describe(sample)}.")
        return replace(variables, law=Randomised(sample.labels("strata"), blocks), source=source)

    def draw(self, sample: Sample, variables: Variables, rng: Generator) -> Variables:
        blocks = self._blocks(sample)
        strata = sample.labels("strata")
        clusters = sample.labels("cluster")
        if strata is not None and variables.has_tiny_strata(sample):
            raise InputError(
                f"{listing(sample.roles['strata'])} make {strata.max() + 1} strata of {len(strata)} rows, too many to "
                "draw knockoffs in. The method scan needs none, and is exact in strata of any size."
            )
        codings = variables.codings
        codes = np.column_stack([coding.codes(sample.frame[coding.name]) for coding in codings]).astype(np.float64)
        if clusters is None:
            drawn = design_knockoffs(codes, rng, blocks=blocks, strata=strata)
        else:
            _refuse_partly_clustered(sample, codes, clusters, strata)
            drawn = clustered_design_knockoffs(codes, rng, clusters, blocks, strata)
        return replace(
            variables,
            knockoffs=np.hstack([coding.expand(column) for coding, column in zip(codings, drawn.T, strict=True)]),
            source=Note(f"Knockoffs: drawn from the observed design{self._describe(sample)}."),
            notes=cluster_notes(sample, variables.units(sample)),
        )

    def _blocks(self, sample: Sample) -> list[list[int]]:
        blocks = positions_in_sets(sample, self.blocks, "block")
        most_values = min(columns.MAX_LEVELS, len(sample.frame) / ROWS_PER_VALUE)
        for block in blocks:
            for name in (sample.variables[position] for position in block):
                if sample.frame[name].nunique() > most_values:
                    raise InputError(
                        f"the variables of a block must be discrete, but '{name}' has too many different values"
                    )
        return blocks

    def _describe(self, sample: Sample) -> str:
        words = f" within strata of {listing(sample.roles['strata'])}" if sample.roles["strata"] else ""
        for block in self._blocks(sample):
            words += f"; {' and '.join(sample.variables[position] for position in block)} drawn together"
        return words


def _refuse_partly_clustered(sample: Sample, codes: Array, clusters: Array, strata: Array | None) -> None:
    strata = np.zeros_like(clusters) if strata is None else strata
    for name, column, by_cluster in zip(sample.variables, codes.T, constant_within(codes, clusters), strict=True):
        if not by_cluster and agreement(column, strata, clusters) > UNLIKE_CHANCE:
            raise InputError(
                f"{name} is neither constant in each cluster nor randomised by row, so the design sampler cannot draw it. "
                f"Correct the rows that differ, give the clusters as {option('strata')}, or use "
                f"{option('sampler', 'gaussian')}."
            )
