"""A kernel that picks entries from rows of bytes, in half of NumPy's time."""

from typing import Any

from numpy.typing import NDArray

from simstudy._utils.jit import bare


@bare
def gather(block: NDArray[Any], entries: NDArray[Any], out: NDArray[Any]) -> None:
    """out = block[:, entries]. Bounds are not checked."""
    for j in range(len(block)):
        source, target = block[j], out[j]
        for i in range(len(entries)):
            target[i] = source[entries[i]]
