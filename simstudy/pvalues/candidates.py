"""The subgroups that `scan` tests, their weights, and sums over all of them at once. Only the covariates fix them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.random import default_rng

from simstudy import limits
from simstudy.data import Context, Subgroup
from simstudy.jit import kernel
from simstudy.matrix import BLOCK_CELLS, Array, examples, numbered

SHARES = (0.5, 0.25, 0.25)  # of the weight: for everyone, for single conditions and for pairs


@dataclass(frozen=True)
class Conditions:
    """Every condition on one covariate. The first always holds, and belongs to a covariate of its own.

    Rows that agree on every condition form a cell, and on those of one covariate an atom of it.

    subgroups, covariates: each condition as a subgroup, and the position of its covariate among `names`.
    cells: (n,) each row's cell. `masks` is (conditions, cells), and `atoms` is (covariates, cells).
    starts, members: condition c is the union of the atoms `members[starts[c]:starts[c + 1]]`.
    """

    names: list[str]
    subgroups: list[Subgroup]
    covariates: Array
    cells: Array
    masks: Array
    atoms: Array
    starts: Array
    members: Array

    @classmethod
    def of(cls, sample: Context, least: int) -> "Conditions":
        """Those that hold in at least `least` rows."""
        cut = {own.name for own in sample.cuts}
        factors: dict[str, list[int]] = {own.name: [] for own in sample.splitters}
        for index, own in enumerate(sample.splitters):
            factors[own.name] += [index] * (own.name not in cut or index >= len(sample.factors))
        cells = numbered(np.zeros(sample.n_rows, dtype=np.intp), *(own.codes for own in sample.splitters))
        example, sizes = examples(cells), np.bincount(cells)
        subgroups: list[Subgroup] = [()]
        covariates, masks, atoms = [0], [sizes > 0], [sizes * 0]
        for covariate, indices in enumerate(factors.values(), start=1):
            codes = [sample.splitters[index].codes[example] for index in indices]
            atoms.append(numbered(*codes))
            for index, levels in zip(indices, codes, strict=True):
                counts = np.bincount(levels, sizes)
                for level in np.flatnonzero((counts >= least) & (counts < sample.n_rows)).tolist():
                    subgroups.append(((index, level),))
                    covariates.append(covariate)
                    masks.append(levels == level)
        members = [np.unique(atoms[covariate][mask]) for covariate, mask in zip(covariates, masks, strict=True)]
        starts = np.cumsum([0, *map(len, members)])
        arrays = (np.array(covariates), cells, np.array(masks), np.array(atoms), starts, np.concatenate(members))
        return cls(["", *factors], subgroups, *arrays)


@dataclass(frozen=True)
class Candidates:
    """Candidate s is where the conditions `first[s]` and `second[s]` both hold. The first candidate is everyone.

    They are in order of their number of conditions, and then of their covariates. Their weights sum to 1.
    """

    conditions: Conditions
    first: Array
    second: Array
    sizes: Array
    weights: Array

    @classmethod
    def of(cls, sample: Context, max_splits: int, min_rows: int) -> "Candidates":
        """Everyone, and each subgroup of at least `min_rows` rows with up to `max_splits` conditions, once."""
        conditions = Conditions.of(sample if max_splits else replace(sample, factors=(), cuts=()), min_rows)
        first, second = _listed(conditions, max_splits, len(sample.groups))
        every = cls(conditions, first, second, first, first)
        # Sums of random whole numbers are exact, and tell sets of rows apart.
        marks = default_rng(0).integers(2**28, size=(3, sample.n_rows)) * 1.0
        totals = every.sums([np.ones(sample.n_rows), *marks])
        kept = np.flatnonzero((totals[0] >= min_rows) | (first == 0))
        first, second, totals = first[kept], second[kept], totals[:, kept]
        family = numbered(conditions.covariates[first], conditions.covariates[second])
        depth = (first > 0) * 1 + (second > 0)
        families = np.bincount(depth[examples(family)])
        weights = np.array(SHARES)[depth] / families[depth] / np.bincount(family)[family]
        _, distinct, same = np.unique(numbered(*totals), return_index=True, return_inverse=True)
        order = np.sort(distinct)
        merged = np.bincount(same, weights)[same[order]]
        return cls(conditions, first[order], second[order], totals[0, order], merged / merged.sum())

    def __len__(self) -> int:
        return len(self.first)

    def subgroup(self, candidate: int) -> Subgroup:
        return self.conditions.subgroups[self.first[candidate]] + self.conditions.subgroups[self.second[candidate]]

    def cell_masks(self, candidates: Array | int) -> Array:
        masks = self.conditions.masks
        return np.asarray(masks[self.first[candidates]] & masks[self.second[candidates]])

    def mask(self, candidate: int) -> Array:
        return np.asarray(self.cell_masks(candidate)[self.conditions.cells])

    def sums(self, vectors: Iterable[Array]) -> Array:
        """The sum (vectors, candidates) of each (n,) vector over each candidate."""
        own = self.conditions
        values = np.column_stack([np.bincount(own.cells, vector) for vector in vectors])
        return _sums(values, own.atoms, own.covariates, own.starts, own.members, self.first, self.second).T

    def sums_within(self, groups: Array, vectors: Iterable[Array]) -> Iterator[Array]:
        """The sums (vectors, candidates, groups) within each group of rows, for one run of candidates after another."""
        count = int(groups.max()) + 1
        if count == 1:
            yield self.sums(vectors)[..., None]
            return
        pieces = numbered(groups, self.conditions.cells)
        example = examples(pieces)
        values = np.column_stack([np.bincount(pieces, vector) for vector in vectors])
        masks, width = np.ascontiguousarray(self.conditions.masks[:, self.conditions.cells[example]]), BLOCK_CELLS // 8
        for start in range(0, len(self), run := max(width // count, 1)):
            span = slice(start, start + run)
            yield _sums_within(values, groups[example], count, masks, self.first[span], self.second[span])


def _listed(conditions: Conditions, max_splits: int, columns: int) -> tuple[Array, Array]:
    total = len(conditions.subgroups)
    counts = np.bincount(conditions.covariates)[1:]
    pairs = int(counts.sum() ** 2 - counts @ counts) // 2 * (max_splits > 1)
    limits.CANDIDATES.check(
        (total + pairs) * columns, f"scan, with {total + pairs:,} subgroups and {columns:,} columns,"
    )
    work = (len(counts) ** 2 // 2 if pairs else len(counts)) * conditions.masks.shape[1] * columns * min(columns, 24)
    limits.SCAN_SUMS.check(work, f"scan, with {len(counts):,} covariates and {columns:,} columns,")
    own = [np.flatnonzero(conditions.covariates == covariate) for covariate in np.unique(conditions.covariates)[1:]]
    both = list(combinations(own, 2)) if pairs else []
    first = np.concatenate([np.arange(total), *(np.repeat(a, len(b)) for a, b in both)])
    return first, np.concatenate([np.zeros(total, dtype=np.intp), *(np.tile(b, len(a)) for a, b in both)])


@kernel
def _sums(
    values: Array, atoms: Array, covariates: Array, starts: Array, members: Array, first: Array, second: Array
) -> Array:
    """One pass over the cells for each pair of covariates fills the table of their atoms, which its candidates share."""
    width = values.shape[1]
    out = np.zeros((len(first), width))
    table, a, b = np.zeros((1, 1, width)), -1, -1
    for s in range(len(first)):
        if covariates[first[s]] != a or covariates[second[s]] != b:
            a, b = covariates[first[s]], covariates[second[s]]
            table = np.zeros((atoms[a].max() + 1, atoms[b].max() + 1, width))
            for cell in range(len(values)):
                target, source = table[atoms[a, cell], atoms[b, cell]], values[cell]
                for k in range(width):
                    target[k] += source[k]
        for i in range(starts[first[s]], starts[first[s] + 1]):
            for j in range(starts[second[s]], starts[second[s] + 1]):
                for k in range(width):
                    out[s, k] += table[members[i], members[j], k]
    return out


@kernel
def _sums_within(values: Array, groups: Array, count: int, masks: Array, first: Array, second: Array) -> Array:
    out = np.zeros((values.shape[1], len(first), count))
    for s in range(len(first)):
        for piece in range(len(values)):
            if masks[first[s], piece] & masks[second[s], piece]:
                for k in range(values.shape[1]):
                    out[k, s, groups[piece]] += values[piece, k]
    return out
