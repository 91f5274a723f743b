"""The finished stages of an analysis, each kept under a key made of all that it depends on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simstudy._utils.seeds import array_digest, digest
from simstudy.io.files import cached_arrays, content_digest, versions
from simstudy.matrix import Array


@dataclass(frozen=True)
class Cache:
    """With no `folder` nothing is read, written or hashed."""

    folder: Path | None = None
    key: str = ""
    tag: str = ""

    def named(self, *words: str) -> "Cache":
        """With files of its own, so that one trait, resolution or draw does not replace another's."""
        if not any(words):
            return self
        return replace(self, tag=f"{self.tag}-{digest(words)[:8]}")

    def depending_on(self, *parts: object) -> "Cache":
        """The cache of a later stage, which also depends on these arrays, files (by content) and JSON values."""
        if self.folder is None:
            return self
        return replace(self, key=digest(self.key, *map(_identity, parts)))

    def arrays(self, name: str, compute: Callable[[], Mapping[str, Array]]) -> Mapping[str, Array]:
        """What `compute` gave under this name and key and these versions, or else what it gives now."""
        if self.folder is None:
            return compute()
        return cached_arrays(self.folder / f"{name}{self.tag}.npz", digest(self.key, versions()), compute)


NO_CACHE = Cache()


def _identity(part: object) -> object:
    """What stands for a part in a key, as JSON can hold it."""
    if isinstance(part, np.ndarray):
        return part.dtype.str, array_digest(part)
    if isinstance(part, Path):
        return content_digest([part])
    if isinstance(part, Mapping):
        return {key: _identity(value) for key, value in part.items()}
    return part.item() if isinstance(part, np.generic) else part
