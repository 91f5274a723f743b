"""Pickling that carries functions from a script or a notebook to another process."""

import io
from functools import lru_cache
from typing import Any

import cloudpickle

from simstudy.errors import InputError

_CACHED_FUNCTION = type(lru_cache(print))  # functools has no public name for this type


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A script's cached function would be pickled by its name alone, which another process cannot look up.
        if isinstance(value, _CACHED_FUNCTION) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Stored pickles call this by its name."""
    return lru_cache(**parameters)(function)


def dumps(value: Any, owner: str = "the study") -> bytes:
    """The pickle of a value. An error names its `owner`."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(value)
    except Exception as error:
        raise InputError(
            f"{owner} cannot be sent to a worker ({error}). Open files, connections and the like inside the function."
        ) from error
    return buffer.getvalue()
