"""Stored configs and pickles name the modules of the release that wrote them. Those names still load.

They can name the module of a public function or class, or of a part of a method, a data set or a result. When such a
module moves, add its line to `MOVED`. A function or a class keeps its name, which is part of the digest of any user's
code that uses it.
"""

import pickle
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "analysis.arrays": "analysis.table.arrays",
    "analysis.findings": "analysis.result",
    "analysis.genome": "analysis.gwas.pipeline",
    "analysis.table": "analysis.table.pipeline",
    "frames": "preprocessing",
    "frames.outcome": "preprocessing.outcome",
    "io.tables": "io.tables.reader",
    "knockoffs.law": "knockoffs.discrete_law",
    "methods.cloaking": "methods.knockoff.cloaking",
    "methods.coins": "methods.coins.method",
    "methods.compose": "methods.knockoff.method methods.catalogue",
    "methods.conjunction": "methods.knockoff.conjunction",
    "methods.equivariance": "methods.knockoff.equivariance",
    "methods.filters": "methods.knockoff.filters",
    "methods.learners": "methods.knockoff.learners",
    "methods.named": "methods.knockoff.named methods",
    "methods.pairs": "methods.knockoff.pairs",
    "methods.scanning": "methods.scanning.method",
    "methods.scorers": "methods.knockoff.scorers",
    "settings": "_utils.signatures",
    "study.shipping": "user_code.pickling",
    "study.user_code": "user_code",
    "study.user_code.pickling": "user_code.pickling",
}
"""Each former module, and the modules that now hold its names."""

_PREFIX = "simstudy."


def former_attributes(former: str) -> Callable[[str], Any]:
    """The `__getattr__` of a former module, or of the package that has taken its name."""

    def find(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if hasattr(sys.modules[former], "__path__") and find_spec(f"{former}.{name}"):
            return import_module(f"{former}.{name}")
        for home in MOVED[former.removeprefix(_PREFIX)].split():
            module = import_module(_PREFIX + home)
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {former!r} has no attribute {name!r}")

    return find


class _FormerModules:
    """A finder and a loader for Python's imports. It comes last, so it never hides a module that exists."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        is_package = any((_PREFIX + former).startswith(f"{name}.") for former in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty one will do."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_attributes(module.__name__)


class StoredUnpickler(pickle.Unpickler):
    """Loads what any release stored.

    With a function that uses a package, cloudpickle stores each submodule whose name the function happens to contain:
    `simstudy.seeds`, if it has a global named `seeds`. The function does not use that module, which may be gone.
    """

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _module_or_empty
        if (module, name) == ("simstudy.methods.knockoff.described", "DescribedStatistics"):
            return super().find_class("numpy", "ndarray")  # the W of `bayes_scores`
        return super().find_class(module, name)


def _module_or_empty(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith(_PREFIX):
            raise
        return ModuleType(name)


def install() -> None:
    sys.meta_path.append(_FormerModules())
