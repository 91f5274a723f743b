"""Matrices that are read a few columns at a time, whether they are arrays or too large to hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from simstudy.errors import InputError

Array: TypeAlias = NDArray[Any]

BLOCK_CELLS = 1 << 21  # read at once
LEAST_BLOCK_COLUMNS = 16
LEAST_GATHERED = 4096  # entries, below which NumPy picks them sooner than a kernel is called
CONSTANT_RANGE = 1e-12  # of a column's largest size; a column that varies no more is constant
RANK_TOLERANCE = 1e-8  # of the largest singular value


@dataclass(frozen=True)
class Lazy:
    """An (n, p) matrix whose columns are formed when asked for. `numpy.asarray` forms them all.

    `read(columns)` returns a (len(columns), n) array: one column of the matrix in each row.
    """

    shape: tuple[int, int]
    read: Callable[[Array], Array]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.read(np.arange(self.shape[1])).T, dtype=dtype)


Matrix: TypeAlias = Array | Lazy


@dataclass(frozen=True)
class View(Lazy):
    """Some rows and columns of `source`, which a kernel can read in place. None means all."""

    source: Matrix
    rows: Array | None
    columns: Array | None


@dataclass(frozen=True)
class Embedded(Lazy):
    """The columns of `source`, centred, on `rows`, and 0 on the other rows. A solver can keep them as bytes."""

    source: Matrix
    rows: Array


def read(matrix: Matrix, columns: Array) -> Array:
    """The given columns as the contiguous rows of a new (len(columns), n) array."""
    return np.ascontiguousarray(matrix.read(columns) if isinstance(matrix, Lazy) else matrix.T[columns])


def located(matrix: Matrix, columns: Array) -> tuple[Array, Array]:
    """An array that has these columns among its contiguous rows, and which rows they are. It is no copy if none is needed."""
    if isinstance(matrix, np.ndarray) and matrix.flags.f_contiguous and matrix.flags.behaved:
        return matrix.T, np.arange(matrix.shape[1])[columns]  # which checks them, as a kernel does not
    return read(matrix, columns), np.arange(len(columns))


def blocks(matrix: Matrix) -> Iterator[Array]:
    """The column indices, in runs short enough to read at once."""
    n_rows, n_columns = matrix.shape
    width = max(LEAST_BLOCK_COLUMNS, BLOCK_CELLS // max(n_rows, 1))
    for start in range(0, n_columns, width):
        yield np.arange(start, min(start + width, n_columns))


def view(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Lazy:
    """`matrix[rows][:, columns]` without a copy. Rows are increasing indices; None means all."""
    if rows is not None and len(rows) == matrix.shape[0]:
        rows = None

    def read_view(wanted: Array) -> Array:
        block = read(matrix, wanted if columns is None else columns[wanted])
        return block if rows is None else take_entries(block, rows)

    n_rows = matrix.shape[0] if rows is None else len(rows)
    n_columns = matrix.shape[1] if columns is None else len(columns)
    return View((n_rows, n_columns), read_view, matrix, rows, columns)


def take_entries(block: Array, entries: Array) -> Array:
    """`block[:, entries]`, and quicker for genotypes."""
    is_worth_a_kernel = block.dtype == np.int8 and len(block) * len(entries) >= LEAST_GATHERED
    if not is_worth_a_kernel or entries.min(initial=0) < 0 or entries.max(initial=0) >= block.shape[1]:
        return block.take(entries, axis=1)

    from simstudy._utils.gather import gather  # numba is slow to import, and reading a study needs none

    out = np.empty((len(block), len(entries)), dtype=np.int8)
    gather(block, entries.astype(np.uint32), out)
    return out


def take_rows(matrix: Matrix, rows: Array) -> Matrix:
    """`matrix[rows]`: an array from an array, and a lazy matrix from a lazy one."""
    return view(matrix, rows) if isinstance(matrix, Lazy) else np.asarray(view(matrix, rows))


def embed(x: Matrix, rows: Array, n_rows: int) -> Matrix:
    """Columns known on `rows`, centred there and 0 on the other rows."""
    if len(rows) == n_rows:
        return x

    def read_embedded(columns: Array) -> Array:
        return spread(read(x, columns), rows, n_rows)

    return Embedded((n_rows, x.shape[1]), read_embedded, x, rows)


def spread(block: Array, rows: Array, n_rows: int) -> Array:
    """What `embed` reads, from a block that was read from its source."""
    shifted = block - block[:, :1].astype(np.float64)  # so that a constant column becomes exactly 0
    out = np.zeros((len(block), n_rows))
    out[:, rows] = shifted - shifted.mean(axis=1, keepdims=True)
    return out


def standardised(x: Array) -> Array:
    """Each column with mean 0 and variance 1. A constant one becomes 0."""
    return np.asarray((x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf))


def centred_basis(z: Array) -> Array:
    """Orthonormal columns that span the centred columns of z (n, m)."""
    varies = np.ptp(z, axis=0) > CONSTANT_RANGE * np.abs(z).max(axis=0)
    z = z[:, varies]
    left, singular_values, _ = np.linalg.svd((z - z.mean(axis=0)) / z.std(axis=0), full_matrices=False)
    return np.asarray(left[:, singular_values > RANK_TOLERANCE * singular_values.max(initial=0)])


def numbered(*keys: Array) -> Array:
    """Each row's combination of keys, counted from 0 in sorted order."""
    labels = np.zeros(len(keys[0]), dtype=np.intp)
    for key in keys:
        codes = _ranks(np.asarray(key))
        if labels.any():
            n_codes = int(codes.max(initial=0)) + 1
            labels = _ranks(labels * n_codes + codes)
        else:
            labels = codes
    return labels


def examples(labels: Array) -> Array:
    """One row with each label, for labels counted from 0."""
    rows = np.empty(labels.max(initial=-1) + 1, dtype=np.intp)
    rows[labels] = np.arange(len(labels))
    return rows


def constant_within(matrix: Array, labels: Array) -> Array:
    """A mask of the columns that have one value for each label."""
    row_of_label = matrix[examples(labels)]
    return np.asarray((matrix == row_of_label[labels]).all(axis=0))


def _ranks(key: Array) -> Array:
    """Each entry's place among the distinct values, counted from 0."""
    if _is_cheap_to_count(key):
        shifted = key.astype(np.intp) - int(key.min())
        rank_of_value = np.cumsum(np.bincount(shifted) > 0) - 1
        return np.asarray(rank_of_value[shifted])
    return np.asarray(np.unique(key, return_inverse=True)[1], dtype=np.intp)


def _is_cheap_to_count(key: Array) -> bool:
    """Whether these are integers in so narrow a range that a table of counts can take the place of a sort."""
    if key.dtype.kind not in "biu" or len(key) == 0:
        return False
    longest_table = 4 * len(key) + 1000
    return int(key.max()) - int(key.min()) <= longest_table


def as_mask(values: Any, count: int, name: str) -> Array:
    """`count` truth values as a boolean array. Zeros and ones would index as positions, so they are converted."""
    array = np.asarray(values)
    if array.shape != (count,) or not (array.dtype == bool or np.isin(array, (0, 1)).all()):
        raise InputError(f"{name} must be {count} values that are true or false, not {_sketch(array)}")
    return array.astype(bool)


def as_indices(values: Any, count: int, name: str) -> Array:
    """Positions among `count` things, as an integer array."""
    array = np.asarray(values, dtype=object if _is_ragged(values) else None)
    if array.ndim == 1 and array.dtype.kind in "iu" and not np.count_nonzero(array.astype(np.uint64) >= count):
        return array.astype(np.intp)  # as unsigned, a negative number is a huge one
    is_numeric = array.ndim == 1 and (array.dtype.kind in "iuf" or not len(array))
    if not (is_numeric and ((array >= 0) & (array < count) & (array == np.floor(array))).all()):
        raise InputError(f"{name} must be whole numbers from 0 to {count - 1}, not {_sketch(array)}")
    return array.astype(np.intp)


def _is_ragged(values: Any) -> bool:
    return isinstance(values, list | tuple) and not all(np.isscalar(value) for value in values)


def _sketch(array: Array) -> str:
    return f"{np.array2string(array, threshold=8, precision=3)} of shape {array.shape}"


def about_means(values: Array, groups: Array) -> Array:
    """The values less the mean of their group, for groups counted from 0."""
    means = np.bincount(groups, values) / np.bincount(groups)
    return np.asarray(values - means[groups])
