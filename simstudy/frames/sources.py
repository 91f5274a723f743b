"""Where a table's knockoffs and laws come from: the user's own table, the design sampler, or the Gaussian one."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from simstudy.errors import InputError, listing, unknown
from simstudy.frames import columns
from simstudy.frames.inputs import as_table
from simstudy.frames.sample import Names, Sample, too_small
from simstudy.frames.variables import Variables, match_knockoffs
from simstudy.knockoffs import design_knockoffs
from simstudy.knockoffs.clustered import clustered_design_knockoffs, clustered_gaussian_knockoffs
from simstudy.knockoffs.flexible import expand
from simstudy.knockoffs.gaussian import Construction, correlated_groups, gaussian_knockoffs
from simstudy.knockoffs.leftover import settle
from simstudy.laws import Fitted, Randomised
from simstudy.matrix import Array, constant_within, examples
from simstudy.pvalues.permutation import UNLIKE_CHANCE, agreement

OPTIONS = {"design": ("blocks", "strata"), "gaussian": ("construction", "shrinkage", "group_correlated")}


@dataclass(frozen=True)
class Source:
    """The arguments of `simstudy.analyze` that concern knockoffs."""

    knockoffs: Any = None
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
        if self.sampler is not None and str(self.sampler) not in OPTIONS:
            raise unknown("sampler", str(self.sampler), OPTIONS)
        for sampler, options in OPTIONS.items():
            for option in options:
                if sampler != self.sampler and _is_given(getattr(self, option)):
                    raise InputError(f"{option} is an option of the {sampler} sampler only")

    def variables(self, sample: Sample) -> Variables:
        """The variables in their groups, with the law of the sampler or else with the user's knockoffs."""
        if not sample.variables:
            raise InputError("name at least one variable")
        labels = np.arange(len(sample.variables))
        for members in _members(sample, self.groups, "group"):
            labels[members] = min(members)
        if self.sampler is None:
            return match_knockoffs(sample, as_table(self.knockoffs, "knockoffs", matrix=True)).grouped(labels)
        real = Variables.of(sample).grouped(labels)
        if self.sampler == "design":
            blocks = [np.flatnonzero(np.isin(real.owners, block)).tolist() for block in self._blocks(sample)]
            note = f"Each variable is permuted as it was randomised{self._design(sample)}."
            return replace(real, law=Randomised(sample.labels("strata"), blocks), notes=[note])
        real = _with_curves(sample, real)
        if self.group_correlated is not None:
            merged = correlated_groups(real.x, real.covariates(sample), real.groups, self.group_correlated)
            real = real.grouped(merged[np.unique(real.owners, return_index=True)[1]])
        note = (
            "Each variable is compared with its fit on the covariates and the other variables. The FDR holds in large "
            "samples, as far as that fit is right; a plasmode study measures it."
        )
        return replace(real, law=Fitted(), notes=[note, *real.notes])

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
        clusters = sample.labels("cluster")
        if labels is not None and strata_too_small(sample, real):
            raise InputError(
                f"{listing(sample.roles['strata'])} make {labels.max() + 1} strata of {len(labels)} rows, too many to "
                "draw knockoffs in. The method scan needs none, and is exact in strata of any size."
            )
        codes = np.column_stack([coding.codes(sample.frame[coding.name]) for coding in real.codings]).astype(np.float64)
        if clusters is None:
            drawn = design_knockoffs(codes, rng, blocks=blocks, strata=labels)
        else:
            _refuse_partly_clustered(sample, codes, clusters, labels)
            drawn = clustered_design_knockoffs(codes, rng, clusters, blocks, labels)
        knockoffs = np.hstack([coding.expand(column) for coding, column in zip(real.codings, drawn.T, strict=True)])
        notes = [f"Knockoffs: drawn from the observed design{self._design(sample)}.", *_cluster_note(sample, real)]
        return replace(real, knockoffs=knockoffs, notes=notes)

    def _from_gaussian(self, sample: Sample, real: Variables, rng: Generator) -> Variables:
        construction = self.construction or "mvr"
        options: dict[str, Any] = {"groups": real.groups, "construction": construction, "shrinkage": self.shrinkage}
        if (clusters := real.units(sample)) is None:
            draw = gaussian_knockoffs(real.x, rng, z=real.covariates(sample), **options)
        else:
            draw = clustered_gaussian_knockoffs(real.x, rng, clusters, real.covariates(sample), **options)
        notes = [
            f"Knockoffs: second-order Gaussian given the covariates ({construction}, shrinkage {draw.shrinkage:.2g}). "
            "The FDR holds only as far as the variables are Gaussian; a plasmode study measures it.",
            *real.notes[1:],
            *_cluster_note(sample, real),
        ]
        if draw.collinear.any():
            notes.append(
                f"Warning: other columns all but determine {listing(np.array(real.column_names)[draw.collinear])}, "
                "so each is its own knockoff and cannot be discovered. Test them with those columns, by --group or "
                "--group-correlated."
            )
        return replace(real, knockoffs=draw.knockoffs, notes=notes)


def strata_too_small(sample: Sample, variables: Variables) -> bool:
    strata, units = sample.labels("strata"), variables.units(sample)
    return too_small(strata if strata is None or units is None else strata[examples(units)])


def _is_given(option: Any) -> bool:
    return option is not None and (not isinstance(option, Sized) or len(option) > 0)


def _with_curves(sample: Sample, real: Variables) -> Variables:
    """With whatever curves, codes and products of the covariates the variables depend on, and a note of those."""
    clusters, names = sample.labels("cluster"), dict(zip(sample.z_owners.tolist(), sample.z_names, strict=True))
    found = expand(real.x, sample.z, sample.z_owners, clusters)
    found, remaining = settle(real.x, sample.z, sample.z_owners, found, clusters)

    def words(terms: Sequence[tuple[int, ...]]) -> str:
        return listing(
            dict.fromkeys(
                " × ".join(names[k] for k in term) if len(term) < 5 else "the covariates together" for term in terms
            )
        )

    notes = [f"The variables do not follow a straight line in {words(found.terms)}, so that is adjusted for flexibly."]
    notes *= bool(found.terms)
    if left := [*found.left, *remaining]:
        notes.append(
            f"Warning: after adjustment the variables still depend on {words(left)}, so the FDR may not hold. Add the "
            "right function of that as a covariate, or name a code in --categorical. "
            + "If rows repeat, give --cluster."
            * (clusters is None)
        )
    return replace(real, curves=found.columns if found.terms else None, notes=notes)


def _cluster_note(sample: Sample, real: Variables) -> list[str]:
    if not sample.roles["cluster"]:
        return []
    name, units = sample.roles["cluster"][0], real.units(sample)
    if units is None:
        return [
            f"Every variable varies within {name}, and is taken as randomised by row. So the clusters change nothing."
        ]
    return [f"Knockoffs are drawn and swapped a whole cluster at a time: {name} makes {units.max() + 1:,} of them."]


def _refuse_partly_clustered(sample: Sample, codes: Array, clusters: Array, strata: Array | None) -> None:
    for name, own, whole in zip(sample.variables, codes.T, constant_within(codes, clusters), strict=True):
        if not whole and agreement(own, clusters * 0 if strata is None else strata, clusters) > UNLIKE_CHANCE:
            raise InputError(
                f"{name} is neither constant in each cluster nor randomised by row, so the design sampler cannot draw it. "
                "Correct the rows that differ, give the clusters as --strata, or use --sampler gaussian."
            )


def _members(sample: Sample, sets: Sequence[Names], kind: str) -> list[list[int]]:
    """The positions of the variables in each of some disjoint sets."""
    if not isinstance(sets, Iterable | None):
        raise InputError(f"the {kind}s must be lists of variables, not {sets!r:.40}")
    tested = sample.frame.iloc[:0][sample.variables]
    members = [columns.select(tested, own, f"{kind} variable") for own in ([] if sets is None else sets)]
    columns.refuse_overlap(**{f"{kind} {number}": own for number, own in enumerate(members, start=1)})
    for own in members:
        if len(own) < 2:
            raise InputError(f"a {kind} needs at least two variables, not just {listing(own)}")
    return [[sample.variables.index(name) for name in own] for own in members]
