"""Pickling that carries functions from a script or a notebook to another process, or into a store."""

import io
from functools import lru_cache
from pathlib import Path, PurePath
from platform import python_version
from typing import Any

import cloudpickle

from simstudy._utils.former_names import StoredUnpickler
from simstudy.errors import InputError
from simstudy.user_code.project import replace_folders, restore_folders

_CACHED_FUNCTION = type(lru_cache(print))  # functools has no public name for this type


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A script's cached function would be pickled by its name alone, which another process cannot look up.
        if isinstance(value, _CACHED_FUNCTION) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _StorePickler(_Pickler):
    """Paths, such as that of a function's file, are written apart from the project's root and the home directory."""

    root: Path

    def persistent_id(self, value: Any) -> tuple[bool, str] | None:
        if type(value) is not str and not isinstance(value, PurePath):
            return None
        portable = replace_folders(str(value), self.root)
        return None if portable == str(value) else (isinstance(value, PurePath), portable)


class _StoreUnpickler(StoredUnpickler):
    root: Path
    python: str

    def find_class(self, module: str, name: str) -> Any:
        # A function of a script is stored as bytecode, on which another version of Python could crash or go wrong unseen.
        is_bytecode = module.startswith("cloudpickle") and name == "_make_function"
        if is_bytecode and _minor(self.python) != _minor(python_version()):
            raise InputError(
                f"this study's functions were stored by Python {_minor(self.python)}, and Python "
                f"{_minor(python_version())} cannot run them. Use that version, or run the script or notebook again."
            )
        return super().find_class(module, name)

    def persistent_load(self, stored: tuple[bool, str]) -> str | Path:
        is_path, portable = stored
        text = restore_folders(portable, self.root)
        return Path(text) if is_path else text


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    """Stored pickles call this by its name."""
    return lru_cache(**parameters)(function)


def dumps(value: Any, owner: str = "the study", root: Path | None = None) -> bytes:
    """The pickle of a value; with the project's `root`, one for a store. An error names its `owner`."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer) if root is None else _StorePickler(buffer)
    pickler.root = root
    try:
        pickler.dump(value)
    except Exception as error:
        raise InputError(
            f"{owner} cannot be sent to a worker ({error}). Open files, connections and the like inside the function."
        ) from error
    return buffer.getvalue()


def loads(content: bytes, root: Path, python: str | None = None) -> Any:
    """What a store's pickle holds, for the project at this `root`. `python` is the version that wrote it, if known."""
    unpickler = _StoreUnpickler(io.BytesIO(content))
    unpickler.root = root
    unpickler.python = python or python_version()
    return unpickler.load()
