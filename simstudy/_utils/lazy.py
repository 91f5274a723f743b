"""Loading on first use. Importing numba, scipy and all of our own modules would double the time of a small command."""

import ast
import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def export_on_first_use(package: str) -> None:
    """Make each import that the package writes under `if TYPE_CHECKING` when its name is first asked for."""
    sys.modules[package].__class__ = _LazyPackage


class _LazyPackage(ModuleType):
    def __getattr__(self, name: str) -> Any:
        module = _exports(self).get(name)
        if module is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        value = getattr(import_module(module), name)
        setattr(self, name, value)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        """Python sets each submodule on its package. The module `synthetic` must not hide the function `synthetic`."""
        if not (isinstance(value, ModuleType) and name in _exports(self)):
            super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's function may refer to the package, and cloudpickle knows only plain modules."""
        return import_module, (self.__name__,)

    def __dir__(self) -> list[str]:
        return sorted({*vars(self), *_exports(self)})


@cache
def _exports(package: ModuleType) -> dict[str, str]:
    """The module that each name is imported from."""
    tree = ast.parse(Path(str(package.__file__)).read_bytes())
    blocks = [statement for statement in tree.body if isinstance(statement, ast.If)]
    imports = [statement for block in blocks for statement in block.body if isinstance(statement, ast.ImportFrom)]
    return {alias.name: str(statement.module) for statement in imports for alias in statement.names}


def bare_on_first_call(function: Function) -> Function:
    """As `jit.bare`, for a kernel that only Python calls. numba is not imported until then."""

    @cache
    def compiled() -> Function:
        from simstudy._utils.jit import bare

        return bare(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    return cast(Function, call)
