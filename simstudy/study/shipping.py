"""Pickling that carries functions from a script or a notebook to another process."""

import io
from functools import lru_cache
from typing import Any

import cloudpickle

from simstudy.errors import InputError

_CACHED = type(lru_cache(print))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and value.__module__ == "__main__":  # which would be pickled by its name alone
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def dumps(value: Any, owner: str = "the study") -> bytes:
    try:
        _Pickler(buffer := io.BytesIO()).dump(value)
    except Exception as error:
        raise InputError(
            f"{owner} cannot be sent to a worker ({error}). Open files, connections and the like inside the function."
        ) from error
    return buffer.getvalue()
