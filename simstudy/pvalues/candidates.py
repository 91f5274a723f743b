"""The subgroups that `scan` tests, their weights, and sums over all of them at once. Only the covariates fix them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.random import default_rng

from simstudy._utils import limits
from simstudy._utils.jit import bare, inline, kernel
from simstudy.data import Context, Subgroup
from simstudy.matrix import BLOCK_CELLS, Array, examples, numbered

SHARES = (0.5, 0.25, 0.25)  # of the weight: for everyone, for single conditions and for pairs

# Sums of random whole numbers are exact, and tell sets of rows apart. Each row gets this many, below this limit.
MARKS = 3
MARK_LIMIT = 2**28

SUMS_AT_ONCE = BLOCK_CELLS // 8  # for each vector, in `sums_within`
MOST_PASSES = 24  # over the columns, in the estimate of a scan's work


@dataclass(frozen=True)
class Conditions:
    """Every condition on one covariate. The first always holds, and belongs to a covariate of its own.

    Rows that agree on every condition form a cell. Sums are taken for a batch of neighbouring covariates at a time, and
    rows that agree on the conditions of one batch form an atom of it.

    subgroups, covariates, batches: each condition as a subgroup, its covariate's position among `names`, and its batch.
    cells: (n,) each row's cell. `masks` is (conditions, cells), and `atoms` is (batches, cells).
    atom_counts: the number of atoms of each batch.
    starts, members: condition c is the union of the atoms `members[starts[c]:starts[c + 1]]`.
    """

    names: list[str]
    subgroups: list[Subgroup]
    covariates: Array
    batches: Array
    cells: Array
    masks: Array
    atoms: Array
    atom_counts: Array
    starts: Array
    members: Array

    @classmethod
    def of(cls, sample: Context, least: int) -> "Conditions":
        """Those that hold in at least `least` rows."""
        splitters = sample.splitters
        by_covariate = _splitters_by_covariate(sample)
        cells = numbered(np.zeros(sample.n_rows, dtype=np.intp), *(splitter.codes for splitter in splitters))
        example_rows = examples(cells)
        cell_sizes = np.bincount(cells)

        # The condition that always holds comes first.
        subgroups: list[Subgroup] = [()]
        covariates = [0]
        masks = [cell_sizes > 0]
        atoms = [np.zeros_like(cell_sizes)]
        for covariate, indices in enumerate(by_covariate.values(), start=1):
            codes = [splitters[index].codes[example_rows] for index in indices]
            atoms.append(numbered(*codes))
            for index, levels in zip(indices, codes, strict=True):
                counts = np.bincount(levels, cell_sizes)
                for level in np.flatnonzero((counts >= least) & (counts < sample.n_rows)).tolist():
                    subgroups.append(((index, level),))
                    covariates.append(covariate)
                    masks.append(levels == level)
        batch_of_covariate, atoms = _batched(atoms, covariates, masks)
        batches = batch_of_covariate[covariates]
        members = [_members(atoms[batch], mask) for batch, mask in zip(batches, masks, strict=True)]
        return cls(
            names=["", *by_covariate],
            subgroups=subgroups,
            covariates=np.array(covariates),
            batches=batches,
            cells=cells,
            masks=np.array(masks),
            atoms=np.array(atoms),
            atom_counts=np.max(atoms, axis=1) + 1,
            starts=np.cumsum([0, *map(len, members)]),
            members=np.concatenate(members),
        )


def _members(atoms: Array, mask: Array) -> Array:
    """The atoms that make up the cells of this mask."""
    return np.flatnonzero(np.bincount(atoms[mask]))


def _batched(atoms: list[Array], covariates: list[int], masks: list[Array]) -> tuple[Array, list[Array]]:
    """Each covariate's batch and each batch's atoms, from each covariate's atoms and each condition's covariate and mask.

    The sums for two batches take one pass over the cells, and then one addition for each pair of their conditions'
    members. A covariate joins the batch before it if that makes less work for each pair of covariates.
    """
    n_cells = len(atoms[0])
    member_counts = [len(_members(atoms[covariate], mask)) for covariate, mask in zip(covariates, masks, strict=True)]
    members_by_covariate = np.bincount(covariates, member_counts, len(atoms)).tolist()
    batches = [0]
    batch_atoms = [atoms[0]]
    size, n_members = 0, 0.0  # the covariates in the last batch, and at most how many members their conditions have
    for new_atoms, new_members in zip(atoms[1:], members_by_covariate[1:], strict=True):
        joint_members = n_members * (new_atoms.max() + 1) + new_members * (batch_atoms[-1].max() + 1)
        if size and (n_cells + joint_members**2) / (size + 1) ** 2 < (n_cells + n_members**2) / size**2:
            batch_atoms[-1] = numbered(batch_atoms[-1], new_atoms)
            size, n_members = size + 1, joint_members
        else:
            batch_atoms.append(new_atoms)
            size, n_members = 1, new_members
        batches.append(len(batch_atoms) - 1)
    return np.array(batches), batch_atoms


def _splitters_by_covariate(sample: Context) -> dict[str, list[int]]:
    """The positions of each covariate's splitters. Its cuts, if it has any, replace its factor."""
    cut_names = {cut.name for cut in sample.cuts}
    positions: dict[str, list[int]] = {splitter.name: [] for splitter in sample.splitters}
    for index, splitter in enumerate(sample.splitters):
        is_cut = index >= len(sample.factors)
        if is_cut or splitter.name not in cut_names:
            positions[splitter.name].append(index)
    return positions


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
        listed = cls(conditions, first, second, sizes=np.empty(0), weights=np.empty(0))  # enough to take sums
        marks = default_rng(0).integers(MARK_LIMIT, size=(MARKS, sample.n_rows)).astype(np.float64)
        totals = listed.sums([np.ones(sample.n_rows), *marks])
        kept = np.flatnonzero((totals[0] >= min_rows) | (first == 0))
        first, second, totals = first[kept], second[kept], totals[:, kept]
        sizes = totals[0]

        # Of candidates with the same rows the earliest stays, with the weight of them all.
        _, earliest, row_set = np.unique(numbered(*totals), return_index=True, return_inverse=True)
        distinct = np.sort(earliest)
        weights = np.bincount(row_set, _weights(conditions, first, second))[row_set[distinct]]
        return cls(conditions, first[distinct], second[distinct], sizes[distinct], weights / weights.sum())

    def __len__(self) -> int:
        return len(self.first)

    def subgroup(self, candidate: int) -> Subgroup:
        """The candidate's conditions."""
        return self.conditions.subgroups[self.first[candidate]] + self.conditions.subgroups[self.second[candidate]]

    def cell_masks(self, candidates: Array | int) -> Array:
        """For each of these candidates, a mask of its cells."""
        masks = self.conditions.masks
        return np.asarray(masks[self.first[candidates]] & masks[self.second[candidates]])

    def mask(self, candidate: int) -> Array:
        """A mask (n,) of the candidate's rows."""
        return np.asarray(self.cell_masks(candidate)[self.conditions.cells])

    def sums(self, vectors: Iterable[Array]) -> Array:
        """The sum (vectors, candidates) of each (n,) vector over each candidate."""
        cell_sums = np.array([np.bincount(self.conditions.cells, vector) for vector in vectors])
        return self.sums_of_cells(np.ascontiguousarray(cell_sums.T))

    def sums_of_cells(self, cell_sums: Array) -> Array:
        """`sums`, from the vectors' sums (cells, vectors) over each cell."""
        conditions = self.conditions
        sums = np.zeros((len(self), cell_sums.shape[1]))
        table = np.empty((self._table_size, cell_sums.shape[1]))
        _add_sums(
            cell_sums,
            conditions.atoms,
            conditions.atom_counts,
            conditions.batches,
            conditions.starts,
            conditions.members,
            self.first,
            self.second,
            self._by_batches,
            table,
            sums,
        )
        return sums.T

    @cached_property
    def _by_batches(self) -> Array:
        """The candidates, with those on one pair of batches together."""
        batches = self.conditions.batches
        return np.lexsort((batches[self.second], batches[self.first]))

    @cached_property
    def _table_size(self) -> int:
        """The most pairs of atoms that the two batches of any candidate have."""
        counts = self.conditions.atom_counts[self.conditions.batches]
        return int((counts[self.first] * counts[self.second]).max())

    def sums_within(self, groups: Array, vectors: Iterable[Array]) -> Iterator[Array]:
        """The sums (vectors, candidates, groups) within each group of rows, for one run of candidates after another."""
        n_groups = int(groups.max()) + 1
        if n_groups == 1:
            yield self.sums(vectors)[..., None]
            return
        pieces = numbered(groups, self.conditions.cells)  # a piece is the rows of one cell in one group
        example_rows = examples(pieces)
        piece_sums = np.column_stack([np.bincount(pieces, vector) for vector in vectors])
        piece_groups = groups[example_rows]
        masks = np.ascontiguousarray(self.conditions.masks[:, self.conditions.cells[example_rows]])
        run_length = max(SUMS_AT_ONCE // n_groups, 1)
        for start in range(0, len(self), run_length):
            run = slice(start, start + run_length)
            yield _sums_within(piece_sums, piece_groups, n_groups, masks, self.first[run], self.second[run])


def _weights(conditions: Conditions, first: Array, second: Array) -> Array:
    """Each number of conditions has its share, split evenly among its families and then among their candidates.

    A family is the candidates on one covariate, or on one pair of them.
    """
    family = numbered(conditions.covariates[first], conditions.covariates[second])
    depth = np.count_nonzero([first, second], axis=0)
    families_at_depth = np.bincount(depth[examples(family)])
    return np.asarray(np.array(SHARES)[depth] / families_at_depth[depth] / np.bincount(family)[family])


def _listed(conditions: Conditions, max_splits: int, columns: int) -> tuple[Array, Array]:
    """The `first` and `second` of each condition alone, and then of each pair of conditions on different covariates."""
    n_singles = len(conditions.subgroups)
    per_covariate = np.bincount(conditions.covariates)[1:]
    n_pairs = int(per_covariate.sum() ** 2 - per_covariate @ per_covariate) // 2 if max_splits > 1 else 0
    _check_limits(conditions, len(per_covariate), n_pairs, columns)

    firsts = [np.arange(n_singles)]
    seconds = [np.zeros(n_singles, dtype=np.intp)]
    if n_pairs:
        covariates = np.unique(conditions.covariates)[1:]
        by_covariate = [np.flatnonzero(conditions.covariates == covariate) for covariate in covariates]
        for left, right in combinations(by_covariate, 2):
            firsts.append(np.repeat(left, len(right)))
            seconds.append(np.tile(right, len(left)))
    return np.concatenate(firsts), np.concatenate(seconds)


def _check_limits(conditions: Conditions, n_covariates: int, n_pairs: int, columns: int) -> None:
    """Refuse a scan with too many candidates, or too many sums to take."""
    n_subgroups = len(conditions.subgroups) + n_pairs
    limits.CANDIDATES.check(n_subgroups * columns, f"scan, with {n_subgroups:,} subgroups and {columns:,} columns,")
    n_tables = n_covariates**2 // 2 if n_pairs else n_covariates
    n_cells = conditions.masks.shape[1]
    work = n_tables * n_cells * columns * min(columns, MOST_PASSES)
    limits.SCAN_SUMS.check(work, f"scan, with {n_covariates:,} covariates and {columns:,} columns,")


@bare
def _add_sums(
    values: Array,
    atoms: Array,
    atom_counts: Array,
    batches: Array,
    starts: Array,
    members: Array,
    first: Array,
    second: Array,
    order: Array,
    table: Array,
    sums: Array,
) -> None:
    """One pass over the cells for each pair of batches fills the table of their atoms, which its candidates share."""
    left, right = -1, -1  # the batches that the table is for
    for s in order:
        if batches[first[s]] != left or batches[second[s]] != right:
            left, right = batches[first[s]], batches[second[s]]
            for i in range(atom_counts[left] * atom_counts[right]):
                for k in range(table.shape[1]):
                    table[i, k] = 0.0
            for cell in range(len(values)):
                _add_row(table, atoms[left, cell] * atom_counts[right] + atoms[right, cell], values, cell)
        for i in range(starts[first[s]], starts[first[s] + 1]):
            for j in range(starts[second[s]], starts[second[s] + 1]):
                _add_row(sums, s, table, members[i] * atom_counts[right] + members[j])


@inline
def _add_row(target: Array, i: int, source: Array, j: int) -> None:
    for k in range(source.shape[1]):
        target[np.uint64(i), k] += source[np.uint64(j), k]


@kernel
def _sums_within(values: Array, groups: Array, n_groups: int, masks: Array, first: Array, second: Array) -> Array:
    """Add the values of each piece to its group's sums, for every candidate that holds the piece."""
    sums = np.zeros((values.shape[1], len(first), n_groups))
    for s in range(len(first)):
        for piece in range(len(values)):
            if masks[first[s], piece] & masks[second[s], piece]:
                for k in range(values.shape[1]):
                    sums[k, s, groups[piece]] += values[piece, k]
    return sums
