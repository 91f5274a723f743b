"""Blocks of standardised columns, and their products with a few vectors.

BLAS would spend its time repacking a block for so few vectors, and could not leave genotypes as bytes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy._utils.jit import bare
from simstudy._utils.simd import LANES, aligned, load, round_up, splat, store
from simstudy.lasso.tiles import DOT_VECTORS, OUTER_ROWS, add_dots, add_outer
from simstudy.matrix import Array

PADDING = 64  # columns are filled up with zeros to a multiple of this
LARGEST_WORD = np.iinfo(np.int16).max
VECTOR_BYTES = 2048  # of each of 12 vectors, which stay in the fastest cache
LARGEST_SMALL = 7  # bytes up to this can be multiplied by one another in `add_dots`
PANEL_COLUMNS = 48
PANEL_ROWS = 2 * PADDING
ROW_TILE = 4096
_EVERYONE = np.zeros((0, 0), dtype=np.int8)  # what a kernel takes for no support


def padded(n_rows: int) -> int:
    """The length in memory of a column with this many rows."""
    return round_up(n_rows, PADDING)


class Rounded(NamedTuple):
    """Vectors as integer `words` (F, padded n) times their `units` (F,), with the `sums` (F,) of the words."""

    words: Array
    units: Array
    sums: Array


class Vectors:
    """A few float32 vectors (F, padded n). For int8 columns they are rounded to 16 bits, which moves a product by about
    1e-4 of its typical size."""

    def __init__(self, floats: Array, exact: Rounded | None = None) -> None:
        self.floats = floats
        self._exact = exact

    @cached_property
    def rounded(self) -> Rounded:
        """The vectors as int16 words.

        `exact` gives them as small bytes instead, whose products are twice as fast. A vector may differ from them by
        a constant, which a centred column does not see.
        """
        if self._exact is not None:
            return self._exact
        units = np.maximum(np.abs(self.floats).max(axis=1), np.float32(1e-30)) / np.float32(LARGEST_WORD)
        words = aligned(self.floats.shape, np.int16)
        scaled = self.floats / units[:, None]
        words[:] = np.rint(scaled, out=scaled)
        return Rounded(words, units.astype(np.float64), scaled.sum(axis=1, dtype=np.float64))

    def remainder(self) -> "Vectors":
        """What the rounding lost."""
        words, units, _ = self.rounded
        return Vectors((self.floats - words * units[:, None]).astype(np.float32))


@dataclass(frozen=True)
class Block:
    """Columns (values[j] − centres[j])·inverses[j]. `values` (k, padded n) is int8, or float32 and standardised already.

    With a `support`, an int8 mask (1, padded n), the columns are centred on those rows and are 0 on the others.
    """

    values: Array
    centres: Array
    inverses: Array
    support: Array | None = None

    @classmethod
    def of_floats(cls, values: Array) -> "Block":
        """From columns that are standardised already."""
        return cls(values, np.zeros(len(values)), np.ones(len(values)))

    def correlate(self, chosen: Array, vectors: Vectors) -> Array:
        """The products (len(chosen), F) of these columns with the vectors."""
        if self.values.dtype != np.int8:
            return correlate_floats(self.values, chosen, vectors.floats)
        words, units, sums = vectors.rounded
        out = np.zeros((len(chosen), round_up(len(words), DOT_VECTORS)), dtype=np.float32)
        if self.support is not None:
            support_sums = np.zeros_like(out[:1])
            _correlate(self.support, np.zeros(1, dtype=chosen.dtype), words, support_sums)
            sums = support_sums[0].astype(np.float64)
        _correlate(self.values, chosen, words, out)
        _rescale(out, chosen, self.centres, self.inverses, units, sums)
        return out[:, : len(words)]

    def add_predictions(self, betas: Array, out: Array) -> None:
        """out += betas (F, k) times the first k columns. `out` has rows to spare, up to a multiple of `OUTER_ROWS`."""
        used = np.flatnonzero(betas.any(axis=0))
        slopes = (betas.take(used, axis=1) * self.inverses[used]).astype(np.float32)
        support = _EVERYONE if self.support is None else self.support
        panel = aligned((PANEL_COLUMNS, PANEL_ROWS + LANES))
        _predict(self.values, used, self.centres, support, slopes, panel, out)


def correlate_floats(values: Array, chosen: Array, vectors: Array) -> Array:
    """values[chosen] @ vectors.T, for float32 rows of a padded length."""
    out = np.zeros((len(chosen), round_up(len(vectors), DOT_VECTORS)), dtype=np.float32)
    _correlate(values, chosen, vectors, out)
    return out[:, : len(vectors)]


@bare
def _correlate(block: Array, chosen: Array, vectors: Array, out: Array) -> None:
    """out += block[chosen] @ vectors.T, a tile of rows at a time."""
    n = block.shape[1]
    tile = VECTOR_BYTES // vectors.itemsize
    for start in range(0, n, tile):
        for first in range(0, len(vectors), 2 * DOT_VECTORS):
            j = taken = 0
            while j < len(chosen):
                for f in range(first, min(first + 2 * DOT_VECTORS, len(vectors)), DOT_VECTORS):
                    taken = add_dots(block, chosen, j, vectors, f, start, min(start + tile, n), out)
                j += taken


@bare
def _rescale(out: Array, chosen: Array, centres: Array, inverses: Array, units: Array, sums: Array) -> None:
    """Turn products of bytes and words into those of standardised columns and vectors."""
    for j in range(len(chosen)):
        centre, inverse = centres[chosen[j]], inverses[chosen[j]]
        for f in range(len(units)):
            out[j, f] = (out[j, f] - centre * sums[f]) * (inverse * units[f])


@bare
def _predict(
    block: Array, used: Array, centres: Array, support: Array, slopes: Array, panel: Array, out: Array
) -> None:
    """out += slopes @ the centred block[used], which passes through `panel` as floats."""
    n = block.shape[1]
    for tile in range(0, n, ROW_TILE):
        for first in range(0, len(used), PANEL_COLUMNS):
            count = min(PANEL_COLUMNS, len(used) - first)
            for start in range(tile, min(tile + ROW_TILE, n), PANEL_ROWS):
                height = min(PANEL_ROWS, n - start)
                for j in range(count):
                    column = used[first + j]
                    centre = np.float32(centres[column])
                    for i in range(0, height, LANES):
                        level = centre * load(support, (0, start + i)) if len(support) else splat(centre)
                        store(panel, (j, i), load(block, (column, start + i)) - level)
                for lane in range(0, height, LANES):
                    for f in range(0, len(slopes), OUTER_ROWS):
                        add_outer(slopes, f, first, count, panel, lane, out, f, start + lane)
