"""Keys and random streams that follow from names, and from nothing else."""

import hashlib
import json
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator
from numpy.typing import NDArray

_ENCODER = json.JSONEncoder(sort_keys=True)


def digest(*parts: object) -> str:
    """128 bits that depend on the values of the parts alone, on any machine."""
    text = _ENCODER.encode(parts)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def stream(*parts: object) -> Generator:
    """A generator that is seeded by the `digest` of the parts."""
    return Generator(PCG64(int(digest(*parts), 16)))


def seed_globals(*parts: object) -> None:
    """Seed NumPy's and Python's global generators, apart from the `stream` of the same parts."""
    bits = digest("globals", *parts)
    np.random.seed(np.frombuffer(bytes.fromhex(bits), dtype="<u4"))  # noqa: NPY002
    random.seed(int(bits, 16))


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    numpy_state = np.random.get_state()  # noqa: NPY002
    python_state = random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def array_digest(*arrays: NDArray[Any]) -> str:
    """A `digest` of the arrays' shapes and bytes."""
    return digest([(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in arrays])
