"""The installed libraries behind the modules that a user's code imports."""

import sys
from collections.abc import Iterable, Mapping
from functools import lru_cache
from importlib import metadata
from importlib.machinery import PathFinder


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """The version of each library that provides one of these modules."""
    packages = sorted({module.partition(".")[0] for module in modules})
    return {library.name: library.version for package in packages for library in _libraries(package)}


def is_from_source(package: str) -> bool:
    """Whether a package was installed from a folder or a repository, as a user's own is, rather than from an index."""
    return any(
        library.read_text("direct_url.json") and "conda" not in (library.read_text("INSTALLER") or "")
        for library in _libraries(package)
    )


def _libraries(package: str) -> list[metadata.Distribution]:
    """Most have the name of their package. A search through all of them takes much longer."""
    if package in ("simstudy", "__main__") or package in sys.stdlib_module_names or not package:
        return []
    found = list(metadata.distributions(name=package))
    if not found and "-packages" in str(getattr(sys.modules.get(package), "__file__", None) or _location(package)):
        names = _providers(tuple(sys.path)).get(package, [])
        found = [library for name in names for library in metadata.distributions(name=name)]
    return found[:1]


def _location(package: str) -> object:
    """Where a package that has no file, or is not imported yet, would be found."""
    spec = PathFinder.find_spec(package)
    return spec and (spec.origin or list(spec.submodule_search_locations or ()))


@lru_cache(1)
def _providers(search_path: tuple[str, ...]) -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
