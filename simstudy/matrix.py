"""Matrices that are read a few columns at a time, whether they are arrays or too large to hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

BLOCK_CELLS = 1 << 21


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


def read(matrix: Matrix, columns: Array) -> Array:
    """The given columns as the contiguous rows of a new (len(columns), n) array."""
    return np.ascontiguousarray(matrix.read(columns) if isinstance(matrix, Lazy) else matrix.T[columns])


def blocks(matrix: Matrix) -> Iterator[Array]:
    """The column indices, in runs short enough to read at once."""
    n_rows, n_columns = matrix.shape
    width = max(16, BLOCK_CELLS // max(n_rows, 1))
    for start in range(0, n_columns, width):
        yield np.arange(start, min(start + width, n_columns))


def view(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Lazy:
    """`matrix[rows][:, columns]` without a copy. Rows are increasing indices; None means all."""
    if rows is not None and len(rows) == matrix.shape[0]:
        rows = None

    def read_view(wanted: Array) -> Array:
        block = read(matrix, wanted if columns is None else columns[wanted])
        return block if rows is None else block.take(rows, axis=1)

    n_rows = matrix.shape[0] if rows is None else len(rows)
    return Lazy((n_rows, matrix.shape[1] if columns is None else len(columns)), read_view)


def take_rows(matrix: Matrix, rows: Array) -> Matrix:
    """`matrix[rows]`: an array from an array, and a lazy matrix from a lazy one."""
    return view(matrix, rows) if isinstance(matrix, Lazy) else np.asarray(view(matrix, rows))
