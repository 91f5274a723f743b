"""The pairs of close relatives in a cohort, found from their genotypes.

The relatedness of a pair is r = 1 − Σ(x_i − x_j)² / (het_i + het_j), where het counts heterozygous calls. It is twice the
kinship of Manichaikul and others (2010): about 1/2 for siblings or for a parent and child, and 0 or less for strangers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numba import types
from scipy.special import ndtr

from simstudy._utils.jit import bare, inline
from simstudy._utils.progress import stage
from simstudy._utils.simd import aligned, intrinsic
from simstudy._utils.threads import each
from simstudy.genetics.kinship import thinned, unlinked_sides
from simstudy.matrix import Array, Matrix, read, view

# The usual least r of relatives of the first and of the second degree.
FIRST_DEGREE = 2**-1.5
SECOND_DEGREE = 2**-2.5
FEWEST_PAIRS = 10  # from which the variance of a shared effect can be estimated

MOST_SNPS = 16_384
WORD = 64  # SNPs
SCREENING_WORDS = 16  # every pair is compared on these first
# The standard errors by which a pair may fall short of the cut there, and go on. A large cohort has a narrower margin, which
# misses some pairs that are just above the cut, but hardly any true relatives of the second degree, whose r is 1/4.
SCREENING_MARGIN = 3.0
NARROW_MARGIN = 1.0
LARGE_COHORT = 10_000
SAMPLED_PEOPLE = 400  # in whom the SNPs' heterozygosity and the standard error of r are measured
ERROR_ALLOWANCE = 1.25  # on that standard error, which is larger in some populations than on average
LEAST_EXCESS = 2  # the pairs that are found, over those that chance would give
MOST_BY_CHANCE = 100_000  # pairs, and one more for each individual. The search goes down to no cut that gives more
CUTS = np.append(np.linspace(SECOND_DEGREE, FIRST_DEGREE, 8), [0.4, 0.45, 0.5])
TILE = 128  # individuals, whose screening SNPs stay in the cache together
TILES_AT_ONCE = 32
UNROLLED = 4  # words


@dataclass(frozen=True)
class RelatedPairs:
    """The rows `first` < `second` of each pair (k,), and its `relatedness` r.

    Below `reliable`, over half of the pairs may be strangers who are alike by chance.
    """

    first: Array
    second: Array
    relatedness: Array
    reliable: float = SECOND_DEGREE

    @classmethod
    def none(cls) -> "RelatedPairs":
        return cls(np.empty(0, dtype=np.int32), np.empty(0, dtype=np.int32), np.empty(0, dtype=np.float32))

    @classmethod
    def of_siblings(cls, sibships: Array) -> "RelatedPairs":
        """From each row's sibship (n,), whose members stand together."""
        gaps = range(1, np.bincount(sibships).max())
        firsts = [np.flatnonzero(sibships[:-gap] == sibships[gap:]) for gap in gaps]
        if not firsts:
            return cls.none()
        second = np.concatenate([first + gap for first, gap in zip(firsts, gaps, strict=True)])
        return cls(np.concatenate(firsts), second, np.full(len(second), 0.5, dtype=np.float32))

    def __len__(self) -> int:
        return len(self.first)

    def where(self, kept: Array) -> "RelatedPairs":
        """The pairs of a mask, or with these indices."""
        return RelatedPairs(self.first[kept], self.second[kept], self.relatedness[kept], self.reliable)

    def among(self, rows: Array) -> "RelatedPairs":
        """The pairs within these increasing rows, which are counted anew from 0."""
        inside = self.where(np.isin(self.first, rows) & np.isin(self.second, rows))
        first, second = np.searchsorted(rows, [inside.first, inside.second])
        return RelatedPairs(first, second, inside.relatedness, self.reliable)


def find_related_pairs(x: Matrix, snps: pd.DataFrame) -> RelatedPairs:
    """The pairs of the second degree or closer, from calls (n, p) with none missing.

    There are none unless they clearly outnumber those that chance would give. So a short region, in which strangers can
    look like siblings, gives none.
    """
    n = x.shape[0]
    sides = unlinked_sides(snps)
    if sides is None or n * (n - 1) // 2 < FEWEST_PAIRS:
        return RelatedPairs.none()
    columns = thinned(np.arange(x.shape[1]), MOST_SNPS)
    sample = read(view(x, thinned(np.arange(n), SAMPLED_PEOPLE)), columns)
    first_side, second_side = (_dense_relatedness(sample[np.isin(columns, side)]) for side in sides)
    # Unlinked parts of the genome agree only as far as a pair is truly related, or of one ancestry.
    true_variance = np.mean(first_side * second_side) - first_side.mean() * second_side.mean()
    relatedness = _dense_relatedness(sample)
    standard_error = np.sqrt(max(relatedness.var() - true_variance, np.finfo(np.float32).eps))
    typical = max(
        float(np.median(relatedness)), 0.0
    )  # which is above 0 in a single family, or for calls of 0 and 1 alone
    by_chance = n * (n - 1) / 2 * ndtr((typical - CUTS) / (ERROR_ALLOWANCE * standard_error))
    is_searchable = by_chance <= MOST_BY_CHANCE + n
    if not is_searchable[CUTS <= FIRST_DEGREE].any():
        return RelatedPairs.none()

    screening = _most_informative(sample)
    n_errors = SCREENING_MARGIN if n < LARGE_COHORT else NARROW_MARGIN
    margin = n_errors * np.std(_dense_relatedness(sample[screening]) - relatedness)
    pairs = pairs_above(view(x, columns=columns), CUTS[is_searchable][0], screening, margin)
    found = np.array([np.count_nonzero(pairs.relatedness >= cut) for cut in CUTS])
    is_reliable = is_searchable & (found >= LEAST_EXCESS * by_chance + FEWEST_PAIRS)
    if not is_reliable.any():
        return RelatedPairs.none()
    return RelatedPairs(pairs.first, pairs.second, pairs.relatedness, float(CUTS[is_reliable][0]))


def pairs_above(x: Matrix, cut: float, screening: Array, margin: float) -> RelatedPairs:
    """The pairs whose r reaches `cut`, of those that come within `margin` of it on the columns `screening`."""
    n = x.shape[0]
    n_tiles = -(-n // TILE)
    bits, counts = _bit_planes(view(x, columns=screening))
    spare_rows = n_tiles * TILE - n
    bits = np.pad(bits, ((0, spare_rows), (0, 0), (0, SCREENING_WORDS - bits.shape[2])))
    tiles = aligned((n_tiles, 2, SCREENING_WORDS, TILE), np.uint64)
    tiles[:] = bits.reshape(n_tiles, TILE, 2, -1).transpose(0, 2, 3, 1)
    limits = np.ceil((1 - cut + margin) * np.pad(counts, (0, spare_rows))).astype(np.int64).reshape(n_tiles, TILE)
    bits, counts = _bit_planes(x)

    def search(tile: int) -> tuple[Array, Array]:
        rows = np.empty((TILES_AT_ONCE * TILE * TILE, 2), dtype=np.int32)
        excess, values = aligned((TILE,), np.int64), np.empty(len(rows), dtype=np.float32)
        found = []
        for other in range(tile, n_tiles, TILES_AT_ONCE):
            count = _screen(tiles, limits, tile, other, n, excess, rows)
            _relatedness(bits, counts, rows[:count], values)
            is_related = values[:count] >= cut
            found.append((rows[:count][is_related], values[:count][is_related]))
        advance(1)
        return np.concatenate([piece for piece, _ in found]), np.concatenate([piece for _, piece in found])

    with stage("Finding relatives", n_tiles) as advance:
        pieces = each(search, range(n_tiles))
    first, second = np.concatenate([rows for rows, _ in pieces]).T
    return RelatedPairs(first, second, np.concatenate([values for _, values in pieces]), cut)


def _dense_relatedness(calls: Array) -> Array:
    """r of every pair in a few individuals' calls (SNPs, n), as a vector."""
    bits, counts = _bit_planes(calls.T)
    rows = np.column_stack(np.triu_indices(calls.shape[1], 1)).astype(np.int32)
    values = np.empty(len(rows), dtype=np.float32)
    _relatedness(bits, counts, rows, values)
    return values.astype(np.float64)


def _most_informative(calls: Array) -> Array:
    """Which rows of `calls` (SNPs, n) to screen on: the most often heterozygous SNP of each stretch."""
    heterozygous = np.count_nonzero(calls == 1, axis=1)
    stretches = np.array_split(np.arange(len(calls)), min(SCREENING_WORDS * WORD, len(calls)))
    return np.array([stretch[heterozygous[stretch].argmax()] for stretch in stretches])


def _bit_planes(x: Matrix) -> tuple[Array, Array]:
    """For each individual, the bits x ≥ 1 and x = 2 in words (n, 2, words); and the heterozygous calls (n,)."""
    n, p = x.shape
    bits = np.zeros((n, 2, -(-p // WORD)), dtype=np.uint64)
    counts = np.zeros(n, dtype=np.int32)
    words = np.empty((2, n), dtype=np.uint64)
    for word, start in enumerate(range(0, p, WORD)):
        _pack(read(x, np.arange(start, min(start + WORD, p))).astype(np.int8, copy=False), words, counts)
        bits[:, :, word] = words.T
    return bits, counts


@intrinsic
def _popcount(_: Any, word: Any) -> Any:
    """The number of bits that are set."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), build


@inline
def _squared_distance(some: Any, both: Any) -> Any:
    """From where two individuals differ in each plane. A call that differs in one adds 1, and one that differs in both 4."""
    return _popcount(some ^ both) + 4 * _popcount(some & both)


@bare
def _pack(calls: Array, words: Array, counts: Array) -> None:
    """Put up to 64 SNPs' calls (SNPs, n) in `words` (2, n), and add the heterozygous ones to `counts`."""
    some, both = words[0], words[1]
    for i in range(len(counts)):
        some[i] = 0
        both[i] = 0
    for snp in range(len(calls)):
        row = calls[snp]
        for i in range(len(counts)):
            some[i] |= np.uint64(row[i] >= 1) << np.uint64(snp)
            both[i] |= np.uint64(row[i] == 2) << np.uint64(snp)
    for i in range(len(counts)):
        counts[i] += np.int32(_popcount(some[i] ^ both[i]))


@bare
def _screen(tiles: Array, limits: Array, tile: int, first: int, n: int, excess: Array, out: Array) -> int:
    """Compare a tile with `TILES_AT_ONCE` from `first` on. Put in `out` the pairs i < j < n whose squared distance is within
    the sum of their `limits`, and return how many. `tiles` is (tiles, 2, words, `TILE`), so that the loop over j vectorises.
    """
    count = 0
    for other in range(first, min(first + TILES_AT_ONCE, len(tiles))):
        left, right = tiles[tile], tiles[other]
        for i in range(TILE):
            for j in range(TILE):
                excess[j] = -limits[other, j] - limits[tile, i]
            for start in range(0, SCREENING_WORDS, UNROLLED):
                for j in range(TILE):
                    distance = excess[j]
                    for step in range(UNROLLED):
                        word = np.uint64(start + step)
                        distance += _squared_distance(
                            left[0, word, i] ^ right[0, word, j], left[1, word, i] ^ right[1, word, j]
                        )
                    excess[j] = distance
            passed = 0
            for j in range(TILE):
                passed += excess[j] <= 0
            if not passed:
                continue
            for j in range(i + 1 if tile == other else 0, min(TILE, n - other * TILE)):
                if excess[np.uint64(j)] <= 0:
                    out[count, 0] = tile * TILE + i
                    out[count, 1] = other * TILE + j
                    count += 1
    return count


@bare
def _relatedness(bits: Array, counts: Array, pairs: Array, out: Array) -> None:
    """r for each of `pairs` (k, 2). It is 0 where neither individual has a heterozygous call."""
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        distance = np.int64(0)
        for word in range(bits.shape[2]):
            distance += _squared_distance(bits[i, 0, word] ^ bits[j, 0, word], bits[i, 1, word] ^ bits[j, 1, word])
        heterozygous = counts[i] + counts[j]
        out[pair] = 1 - distance / heterozygous if heterozygous else 0.0
