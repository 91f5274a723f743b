"""A kernel that picks entries from rows of bytes, in a fraction of NumPy's time."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstudy._utils.jit import kernel

SHIFTS = (0, 8, 16, 24) if sys.byteorder == "little" else (24, 16, 8, 0)  # of a word's bytes, in their order in memory


@kernel
def gather(block: NDArray[Any], entries: NDArray[Any], out: NDArray[Any]) -> None:
    """out = block[:, entries], for int8 arrays. Bounds are not checked.

    Picking does not vectorise, and interleaving does. So four rows are interleaved into words, and picked together.
    """
    words, picked = np.empty(block.shape[1], dtype=np.uint32), np.empty(len(entries), dtype=np.uint32)
    cells = words.view(np.int8)
    in_fours = len(block) - len(block) % 4
    for j in range(0, in_fours, 4):
        first, second, third, fourth = block[j], block[j + 1], block[j + 2], block[j + 3]
        for i in range(len(words)):
            cells[4 * i], cells[4 * i + 1], cells[4 * i + 2], cells[4 * i + 3] = (
                first[i],
                second[i],
                third[i],
                fourth[i],
            )
        for i in range(len(entries)):
            picked[i] = words[entries[i]]
        for row in range(4):
            target, shift = out[j + row], np.uint32(SHIFTS[row])
            for i in range(len(entries)):
                target[i] = np.uint32(picked[i] >> shift)
    for j in range(in_fours, len(block)):
        for i in range(len(entries)):
            out[j, i] = block[j, entries[i]]
