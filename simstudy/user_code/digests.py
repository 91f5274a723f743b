"""Digests of a user's code, which tell whether stored results still stand for it.

A digest follows the way that the code reaches a worker. What can be imported is read from its source files. What is
defined in a script or a notebook, or inside another function, travels by value, and is digested as it is in memory.
"""

import dis
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.seeds import digest
from simstudy.errors import WorkerError
from simstudy.methods.catalogue import without_built_in
from simstudy.methods.protocol import Procedure
from simstudy.user_code.libraries import is_from_source
from simstudy.user_code.project import Project
from simstudy.user_code.source_files import WHOLE, Sources

_DIGEST_LENGTH = 12  # stored records are compared with digests of this length
_LASTING_STEPS = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "DELETE_ATTR"}
_REFLECTIONS = {"globals", "setattr", "vars", "exec", "eval", "__dict__"}


def home(value: Any) -> str:
    """The module that defines a function or a class, or the class of anything else."""
    return str(getattr(value, "__module__", None) or type(value).__module__)


def is_ours(value: Any) -> bool:
    """Whether its name says all about it. That is not so of an object of one of our classes, which holds options."""
    return isinstance(value, FunctionType | type) and home(value).partition(".")[0] == "simstudy"


@dataclass(frozen=True)
class PlannedCode:
    """The user's project, the packages that are theirs, and the digests of their importable functions when planned."""

    project: Project
    packages: frozenset[str]
    digests: Mapping[tuple[str, str], str]

    def reach(self) -> None:
        """Let this process import the user's modules."""
        paths = [str(self.project.absolute(name)) for name in self.project.import_paths]
        sys.path += [path for path in paths if path not in sys.path]

    def check(self) -> None:
        """A worker may start hours later, and must not store other code's results under these digests."""
        sources = Sources(self.packages)
        for (module, name), planned in self.digests.items():
            if sources.digest(module, name) != planned:
                raise WorkerError(f"{module}.{name} was edited after this run began. Run it again.")


class _Seen(NamedTuple):
    """An object that a digest has met, and how many it met before. It is kept alive, so that its id is not reused."""

    position: int
    value: Any


class Provenance:
    """The digests of some functions, and the files and libraries met on the way."""

    def __init__(self, functions: Iterable[Any] = ()) -> None:
        packages = {home(function).partition(".")[0] for function in functions}
        self.sources = Sources({package for package in packages if is_from_source(package)})
        self.imported: dict[tuple[str, str], str] = {}
        self._seen: dict[int, _Seen] = {}
        self._is_thorough = False
        self._handlers: list[str] = []

    def digest(self, *values: Any) -> str:
        """If any function that travels by value handles exceptions, the extents of those blocks add an ending."""
        self._seen = {}
        self._handlers = []
        content = digest(self._content(values))[:_DIGEST_LENGTH]
        return f"{content}~{digest(self._handlers)[:_DIGEST_LENGTH]}" if any(self._handlers) else content

    def state(self, *values: Any) -> str:
        """A digest that also sees a class's private members and what a decorator holds.

        Those may be caches, so a change in it calls for a check, and does not by itself set results aside.
        """
        self._is_thorough = True
        try:
            return self.digest(*values)
        finally:
            self._is_thorough = False

    def planned(self, project: Project) -> PlannedCode:
        return PlannedCode(project, self.sources.packages, dict(self.imported))

    def import_roots(self) -> list[Path]:
        """For each of the user's modules, the folder that it is imported from."""
        files = self.sources.files.items()
        return [path.resolve().parents[name.count(".") + (path.stem == "__init__")] for name, path in files]

    def _content(self, value: Any) -> Any:
        """The value as nested lists of text and numbers.

        An object that is met again is given by its position. The lists made on the way have positions too, so making one
        more or fewer, or making them in another order, changes the digests that stores hold.
        """
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, Path):
            return value.as_posix()
        if type(value) in (list, tuple):
            if len(value) == 0 or self._is_new(value):
                return [self._content(item) for item in value]
            return "again"
        if self._is_new(value):
            return self._object(value)
        return self._seen[id(value)].position

    def _is_new(self, value: Any) -> bool:
        """Whether this digest meets the object for the first time. From now on it has met it."""
        if id(value) in self._seen:
            return False
        if not isinstance(value, tuple):  # whether equal tuples are one object is up to the compiler
            self._seen[id(value)] = _Seen(len(self._seen), value)
        return True

    def _object(self, value: Any) -> Any:
        if type(value) is dict:
            return self._content(list(value.items()))
        if isinstance(value, set | frozenset):
            return self._content(sorted(value, key=repr))
        if type(value) is np.ndarray:
            content = value.tolist() if value.dtype == object else value.tobytes()
            return self._content([value.shape, str(value.dtype), content])
        if isinstance(value, pd.DataFrame | pd.Series):
            return self._content(value.to_csv().encode())
        if isinstance(value, ModuleType):
            return self._imported(value.__name__, WHOLE)
        if isinstance(value, CodeType):
            return self._code(value)
        if can_be_imported(value):
            return self._imported(home(value), value.__qualname__)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if self._counts(name, member)}
            return self._content([value.__bases__, members])
        if isinstance(value, MethodType):
            return self._content([value.__func__, value.__self__])
        if isinstance(value, property | cached_property):
            return self._content(value.fget if isinstance(value, property) else value.func)
        if (callable(value) or isinstance(value, classmethod)) and hasattr(value, "__wrapped__"):
            if self._is_thorough:
                return self._content([value.__wrapped__, type(value), getattr(value, "__dict__", None)])
            return self._content(value.__wrapped__)
        if isinstance(value, Procedure):
            value = without_built_in(value)
        return self._pickled_state(value)

    def _counts(self, name: str, member: Any) -> bool:
        """Whether a member of a class is digested."""
        return callable(member) or not name.startswith("__" if self._is_thorough else "_")

    def _pickled_state(self, value: Any) -> Any:
        try:
            state = value.__reduce_ex__(4)
        except Exception:  # it cannot reach a worker either, and that is reported with its cause
            return type(value).__name__
        if isinstance(state, str):
            return self._imported(home(value), state)
        return self._content([list(part) if isinstance(part, Iterator) else part for part in state])

    def _imported(self, module: str, name: str) -> str:
        if module == "__main__" or not self.sources.is_users(module):
            return f"{module.partition('.')[0]}.{name}"  # a library may move a name among its private modules
        place = module, name.partition(".")[0]
        if place not in self.imported:
            self.imported[place] = self.sources.digest(*place)
        return f"{name} {self.imported[place]}"

    def _function(self, function: FunctionType) -> Any:
        closure = [cell.cell_contents for cell in function.__closure__ or () if not _is_empty(cell)]
        state = [function.__defaults__, function.__kwdefaults__, vars(function), closure]
        namespace = function.__globals__
        if not self.sources.is_users(namespace.get("__name__", "__main__")):
            return [function.__qualname__, self._content(state)]
        used_globals = {}
        imports = []
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in namespace:
                used_globals[step.argval] = namespace[step.argval]
            elif step.opname == "IMPORT_NAME" and step.argval:
                imports.append(self._imported(step.argval, WHOLE))
        return [self._code(function.__code__), self._content([state, used_globals]), imports]

    def _code(self, code: CodeType) -> Any:
        """The instructions with their arguments spelled out, and so without line numbers or the docstring."""
        self._handlers.append(code.co_exceptiontable.hex())
        steps = []
        for step in dis.get_instructions(code):
            if step.opcode in dis.hasconst and step.arg is not None:
                steps.append((step.opname, code.co_consts[step.arg]))
            elif step.opname != "NOP":
                steps.append((step.opname, step.argval))
        return self._content([code.co_varnames, code.co_argcount, steps])


def is_stateless(value: Any, seen: frozenset[int] = frozenset()) -> bool:
    """Whether calls can leave nothing behind in it that a new copy from its pickle would lack. When in doubt, no."""
    if value is None or isinstance(value, bool | int | float | str | bytes | Path | ModuleType | np.ufunc):
        return True
    if isinstance(value, tuple):
        return all(is_stateless(item, seen) for item in value)
    if can_be_imported(value) or id(value) in seen:  # a worker imports it once in any case
        return True
    if not isinstance(value, FunctionType):
        return False
    steps = list(_instructions(value.__code__))
    if vars(value) or any(
        step.opname in _LASTING_STEPS or step.argval in _REFLECTIONS for step in steps if step.opname != "LOAD_CONST"
    ):
        return False
    used = [value.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    used += [cell.cell_contents for cell in value.__closure__ or () if not _is_empty(cell)]
    return is_stateless((*used, value.__defaults__, *(value.__kwdefaults__ or {}).values()), seen | {id(value)})


def _is_empty(cell: CellType) -> bool:
    """Whether a closure's variable has no value yet."""
    return repr(cell).endswith("empty>")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def can_be_imported(value: Any) -> bool:
    name = getattr(value, "__qualname__", None) if callable(value) else None
    if not isinstance(name, str) or home(value) == "__main__":
        return False
    found: Any = sys.modules.get(home(value))
    for part in name.split("."):
        found = getattr(found, part, None)
    return found is value or (isinstance(value, type) and home(value) == "builtins")
