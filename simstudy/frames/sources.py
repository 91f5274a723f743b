"""Where a table's knockoffs come from: the user's own table, the design sampler, or the Gaussian one."""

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
        if not sample.variables:
            raise InputError("name at least one variable")
        labels = np.arange(len(sample.variables))
        for members in _members(sample, self.groups, "group"):
            labels[members] = min(members)
        if self.sampler is None:
            return match_knockoffs(sample, pd.DataFrame(self.knockoffs)).grouped(labels)
        real = Variables.of(sample).grouped(labels)
        return (
            self._from_design(sample, real, rng) if self.sampler == "design" else self._from_gaussian(sample, real, rng)
        )

    def _from_design(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        blocks = _members(sample, self.blocks, "block")
        for name in (sample.variables[j] for block in blocks for j in block):
            if sample.frame[name].nunique() > min(columns.MAX_LEVELS, len(sample.frame) / 5):
                raise InputError(
                    f"the variables of a block must be discrete, but '{name}' has too many different values"
                )
        layers = columns.select(sample.frame, self.strata, "strata")
        labels = sample.frame.groupby(layers, dropna=False).ngroup().to_numpy() if layers else None
        if labels is not None and labels.max() >= len(labels) / 5:
            raise InputError(
                f"{listing(layers)} make {labels.max() + 1} strata of {len(labels)} rows, too many to draw in"
            )
        codes = np.column_stack([coding.codes(sample.frame[coding.name]) for coding in real.codings]).astype(np.float64)
        drawn = design_knockoffs(codes, rng, blocks=blocks, strata=labels)
        knockoffs = np.hstack([coding.expand(column) for coding, column in zip(real.codings, drawn.T, strict=True)])
        together = "".join(f"; {' and '.join(sample.variables[j] for j in block)} drawn together" for block in blocks)
        within = f" within strata of {listing(layers)}" if layers else ""
        return replace(
            real, knockoffs=knockoffs, notes=[f"Knockoffs: drawn from the observed design{within}{together}."]
        )

    def _from_gaussian(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        if self.group_correlated is not None:
            merged = correlated_groups(real.x, sample.z, real.groups, self.group_correlated)
            real = real.grouped(merged[np.unique(real.owners, return_index=True)[1]])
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
