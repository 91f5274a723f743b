"""The columns of a working set. Genotypes take one byte a cell, and growing copies nothing."""

from dataclasses import dataclass

import numpy as np

from simstudy.lasso.products import LARGEST_SMALL, Block, Vectors
from simstudy.matrix import Array
from simstudy.simd import aligned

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
        count, kind = len(block.values), block.values.dtype
        alike = (own for own in reversed(self._slabs) if own.block.support is block.support)
        slab = next((own for own in alike if own.block.values.dtype == kind), None)
        if slab is None or len(slab.places) + count > len(slab.block.values):
            capacity = max(count, FIRST_CAPACITY, self.size // 4)  # memory that is not written to is not taken
            room = Block(aligned((capacity, self._length), kind), np.empty(capacity), np.empty(capacity), block.support)
            slab = _Slab(room, np.arange(0))
            self._slabs.append(slab)
        span, room = slice(len(slab.places), len(slab.places) + count), slab.block
        room.values[span], room.centres[span], room.inverses[span] = block.values, block.centres, block.inverses
        slab.places = np.concatenate([slab.places, self.size + np.arange(count)])
        self.size += count
        self._small &= kind != np.int8 or bool(block.values.view(np.uint8).max() <= LARGEST_SMALL)

    def weighted(self, start: int, stop: int, weights: Array, even: bool) -> Vectors:
        """Members `start:stop` times the row weights (padded n,), which are all the same if `even`."""
        out, exact = aligned((stop - start, self._length)), None
        for slab in self._slabs:
            (first, last), block = np.searchsorted(slab.places, (start, stop)), slab.block
            if first == last:
                continue
            values, centres, inverses = (own[first:last] for own in (block.values, block.centres, block.inverses))
            floats = values - centres[:, None].astype(np.float32)
            floats *= inverses[:, None].astype(np.float32)
            within = weights if block.support is None else weights * block.support
            out[slab.places[first:last] - start] = np.multiply(floats, within, out=floats)
            if even and self._small and values.dtype == np.int8 and len(values) == len(out) and block.support is None:
                exact = values, inverses * weights[0], np.rint(centres * np.count_nonzero(weights))
        return Vectors(out, exact)

    def correlate(self, vectors: Vectors, stop: int, precision: float = np.inf) -> Array:
        """The products (stop, F) of the first members with the vectors, within `precision`."""
        out = np.empty((stop, len(vectors.floats)), dtype=np.float32)
        for slab in self._slabs:
            if count := int(np.searchsorted(slab.places, stop)):
                products = slab.block.correlate(np.arange(count), vectors)
                # Rounding moves a product by unit·√(n / 12) or so.
                if slab.block.values.dtype == np.int8 and 3 * vectors.rounded[1].max() * self._length**0.5 > precision:
                    products += slab.block.correlate(np.arange(count), vectors.remainder())
                out[slab.places[:count]] = products
        return out

    def predict(self, betas: Array, out: Array) -> None:
        """Put betas (F, size) times the members in `out`, as `Block.add_predictions` takes it."""
        out[:] = 0
        for slab in self._slabs:
            slab.block.add_predictions(betas[:, slab.places], out)
