"""The columns of a working set. Genotypes take one byte a cell, and growing copies nothing."""

from dataclasses import dataclass

import numpy as np

from simstudy._utils.jit import bare
from simstudy._utils.simd import LANES, aligned, load, store
from simstudy.lasso.products import LARGEST_SMALL, Block, Rounded, Vectors
from simstudy.matrix import Array

FIRST_CAPACITY = 512


@dataclass
class _Slab:
    """Room for columns of one type and support, and the increasing places in the working set of those that it has so far."""

    block: Block
    places: Array


class Members:
    """Standardised columns, with the rows sorted by fold. It starts with these float32 ones (k, padded n)."""

    def __init__(self, floats: Array) -> None:
        self.size, self._length = floats.shape
        self._slabs = [_Slab(Block.of_floats(floats), np.arange(self.size))]
        self._small = True  # whether every byte is from 0 to `LARGEST_SMALL`

    def append(self, block: Block) -> None:
        """Add these columns at the end."""
        count = len(block.values)
        slab = self._slab_for(block)
        span = slice(len(slab.places), len(slab.places) + count)
        slab.block.values[span] = block.values
        slab.block.centres[span] = block.centres
        slab.block.inverses[span] = block.inverses
        slab.places = np.concatenate([slab.places, self.size + np.arange(count)])
        self.size += count
        if block.values.dtype == np.int8 and block.values.view(np.uint8).max() > LARGEST_SMALL:
            self._small = False

    def _slab_for(self, block: Block) -> _Slab:
        """The latest slab of this block's type and support if the block fits in it, and otherwise a new one."""
        count = len(block.values)
        dtype = block.values.dtype
        for slab in reversed(self._slabs):
            if slab.block.support is block.support and slab.block.values.dtype == dtype:
                if len(slab.places) + count <= len(slab.block.values):
                    return slab
                break
        capacity = max(count, FIRST_CAPACITY, self.size // 4)  # memory that is not written to is not taken
        empty = Block(aligned((capacity, self._length), dtype), np.empty(capacity), np.empty(capacity), block.support)
        slab = _Slab(empty, np.arange(0))
        self._slabs.append(slab)
        return slab

    def weighted(self, start: int, stop: int, weights: Array, even: bool) -> Vectors:
        """Members `start:stop` times the row weights (padded n,), which are all the same if `even`."""
        out = aligned((stop - start, self._length))
        exact = None
        for slab in self._slabs:
            first, last = slab.places.searchsorted((start, stop)).tolist()
            if first == last:
                continue
            block = slab.block
            values = block.values[first:last]
            centres = block.centres[first:last]
            inverses = block.inverses[first:last]
            row_weights = weights[None] if block.support is None else weights * block.support
            _weigh(values, centres, inverses, row_weights, slab.places[first:last] - start, out)
            is_small_bytes = self._small and values.dtype == np.int8 and block.support is None
            if even and is_small_bytes and len(values) == len(out):
                sums = np.rint(centres * np.count_nonzero(weights))
                exact = Rounded(values, inverses * weights[0], sums)
        return Vectors(out, exact)

    def correlate(self, vectors: Vectors, stop: int, precision: float = np.inf) -> Array:
        """The products (stop, F) of the first members with the vectors, within `precision`."""
        out = np.empty((stop, len(vectors.floats)), dtype=np.float32)
        for slab in self._slabs:
            count = int(slab.places.searchsorted(stop))
            if count == 0:
                continue
            products = slab.block.correlate(np.arange(count), vectors)
            if slab.block.values.dtype == np.int8 and self._rounding_bound(vectors) > precision:
                products += slab.block.correlate(np.arange(count), vectors.remainder())
            out[slab.places[:count]] = products
        return out

    def _rounding_bound(self, vectors: Vectors) -> float:
        """A generous bound on what rounding the vectors does to a product, which is unit·√(n / 12) or so."""
        return 3 * vectors.rounded.units.max() * self._length**0.5

    def predict(self, betas: Array, out: Array) -> None:
        """Put betas (F, size) times the members in `out`, as `Block.add_predictions` takes it."""
        out[:] = 0
        for slab in self._slabs:
            slab.block.add_predictions(betas.take(slab.places, axis=1), out)


@bare
def _weigh(values: Array, centres: Array, inverses: Array, weights: Array, places: Array, out: Array) -> None:
    """out[places[j]] = (values[j] − centres[j])·inverses[j]·weights[0], in float32."""
    for j in range(len(values)):
        for i in range(0, values.shape[1], LANES):
            store(out, (places[j], i), (load(values, (j, i)) - centres[j]) * inverses[j] * load(weights, (0, i)))
