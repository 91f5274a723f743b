"""Where a table's knockoffs and laws come from: the user's own table, the design sampler, or the Gaussian one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from simstudy.errors import InputError, listing, unknown
from simstudy.frames import columns
from simstudy.frames.sample import Names, Sample
from simstudy.frames.variables import Variables, match_knockoffs
from simstudy.knockoffs import design_knockoffs
from simstudy.knockoffs.gaussian import Construction, correlated_groups, gaussian_knockoffs
from simstudy.laws import Fitted, Randomised
from simstudy.matrix import Array

OPTIONS = {"design": ("blocks", "strata"), "gaussian": ("construction", "shrinkage", "group_correlated")}


@dataclass(frozen=True)
class Source:
    """The arguments of `simstudy.analyze` that concern knockoffs."""

    knockoffs: pd.DataFrame | Array | None = None
    sampler: str | None = None
    blocks: Sequence[Names] = ()
    strata: Names = ()
    groups: Sequence[Names] = ()
    group_correlated: float | None = None
    construction: Construction | None = None
    shrinkage: float | None = None

    def __post_init__(self) -> None:
        if (self.knockoffs is None) == (self.sampler is None):
            raise InputError("give either knockoffs or a sampler")
        if self.sampler is not None and self.sampler not in OPTIONS:
            raise unknown("sampler", self.sampler, OPTIONS)
        for sampler, options in OPTIONS.items():
            for option in options:
                if sampler != self.sampler and getattr(self, option) not in (None, (), []):
                    raise InputError(f"{option} is an option of the {sampler} sampler only")

    def code(self, sample: Sample, rng: Generator) -> Variables:
        """The sample's variables beside their knockoffs."""
        return self.draw(sample, self.variables(sample), rng)

    def variables(self, sample: Sample) -> Variables:
        """The variables in their groups, with the law of the sampler or else with the user's knockoffs."""
        if not sample.variables:
            raise InputError("name at least one variable")
        labels = np.arange(len(sample.variables))
        for members in _members(sample, self.groups, "group"):
            labels[members] = min(members)
        if self.sampler is None:
            return match_knockoffs(sample, pd.DataFrame(self.knockoffs)).grouped(labels)
        real = Variables.of(sample).grouped(labels)
        if self.sampler == "design":
            blocks = [np.flatnonzero(np.isin(real.owners, block)).tolist() for block in self._blocks(sample)]
            note = f"Each variable is permuted as it was randomised{self._design(sample)}."
            return replace(real, law=Randomised(sample.labels("strata"), blocks), notes=[note])
        if self.group_correlated is not None:
            merged = correlated_groups(real.x, sample.z, real.groups, self.group_correlated)
            real = real.grouped(merged[np.unique(real.owners, return_index=True)[1]])
        note = (
            "Each variable is compared with its fit on the covariates and the other variables. The FDR holds in large "
            "samples, as far as that fit is right; a plasmode study measures it."
        )
        return replace(real, law=Fitted(), notes=[note])

    def draw(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        """Those `variables` with the sampler's knockoffs."""
        if self.sampler is None:
            return real
        return (self._from_design if self.sampler == "design" else self._from_gaussian)(sample, real, rng)

    def _blocks(self, sample: Sample) -> list[list[int]]:
        blocks = _members(sample, self.blocks, "block")
        for name in (sample.variables[j] for block in blocks for j in block):
            if sample.frame[name].nunique() > min(columns.MAX_LEVELS, len(sample.frame) / 5):
                raise InputError(
                    f"the variables of a block must be discrete, but '{name}' has too many different values"
                )
        return blocks

    def _design(self, sample: Sample) -> str:
        blocks = (" and ".join(sample.variables[j] for j in block) for block in self._blocks(sample))
        within = f" within strata of {listing(sample.roles['strata'])}" if sample.roles["strata"] else ""
        return within + "".join(f"; {block} drawn together" for block in blocks)

    def _from_design(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        blocks, labels = self._blocks(sample), sample.labels("strata")
        if labels is not None and sample.strata_too_small:
            raise InputError(
                f"{listing(sample.roles['strata'])} make {labels.max() + 1} strata of {len(labels)} rows, too many to "
                "draw knockoffs in. The method scan needs none, and is exact in strata of any size."
            )
        codes = np.column_stack([coding.codes(sample.frame[coding.name]) for coding in real.codings]).astype(np.float64)
        drawn = design_knockoffs(codes, rng, blocks=blocks, strata=labels)
        knockoffs = np.hstack([coding.expand(column) for coding, column in zip(real.codings, drawn.T, strict=True)])
        notes = [f"Knockoffs: drawn from the observed design{self._design(sample)}."]
        return replace(real, knockoffs=knockoffs, notes=notes)

    def _from_gaussian(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        construction = self.construction or "mvr"
        draw = gaussian_knockoffs(
            real.x, rng, z=sample.z, groups=real.groups, construction=construction, shrinkage=self.shrinkage
        )
        notes = [
            f"Knockoffs: second-order Gaussian given the covariates ({construction}, shrinkage {draw.shrinkage:.2g}). "
            "The FDR holds only as far as the variables are Gaussian; a plasmode study measures it."
        ]
        if draw.collinear.any():
            notes.append(
                f"Warning: {listing(np.array(real.column_names)[draw.collinear])} are all but determined by other columns, "
                "so each is its own knockoff and cannot be discovered. Test them with those columns, by --group or "
                "--group-correlated."
            )
        return replace(real, knockoffs=draw.knockoffs, notes=notes)


def _members(sample: Sample, sets: Sequence[Names], kind: str) -> list[list[int]]:
    """The positions of the variables in each of some disjoint sets."""
    members = [columns.select(sample.frame[sample.variables], own, f"{kind} variable") for own in sets]
    columns.refuse_overlap(**{f"{kind} {number}": own for number, own in enumerate(members, start=1)})
    for own in members:
        if len(own) < 2:
            raise InputError(f"a {kind} needs at least two variables, not just {listing(own)}")
    return [[sample.variables.index(name) for name in own] for own in members]
