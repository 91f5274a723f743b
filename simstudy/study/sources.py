"""The part of a user's source files that a function depends on, so that an edit elsewhere costs no results."""

import ast
import site
import sys
import sysconfig
from collections.abc import Collection, Iterator
from importlib.util import find_spec, resolve_name
from pathlib import Path

from simstudy.seeds import digest

WHOLE = "*"
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_UNTRACEABLE = {"globals", "eval", "exec"}


class Sources:
    """Reads a user's modules as a fresh process would import them.

    A module is the user's unless it is installed. The `packages` count as the user's even then. `files` collects those
    that were read, and `libraries` the other packages that they import.
    """

    def __init__(self, packages: Collection[str]) -> None:
        self.packages = frozenset(packages)
        self.files: dict[str, Path] = {}
        self.libraries: set[str] = set()
        self._statements: dict[str, list[ast.stmt]] = {}
        folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
        self._installed = {Path(folder).resolve() for folder in folders}

    def is_own(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package == "simstudy" or (package in sys.stdlib_module_names and not self._is_local(package)):
            return False
        if package == "__main__" or package in self.packages or self._is_local(package):
            return True
        self.libraries.add(package)
        return False

    def digest(self, module: str, name: str = WHOLE) -> str:
        """A digest of the statements that the module's `name` leads to, without comments, docstrings or layout."""
        reached: dict[tuple[str, int], str] = {}
        seen, waiting = set(), [(module, name)]
        while waiting:
            if (wanted := waiting.pop()) in seen:
                continue
            seen.add(wanted)
            for number, statement in enumerate(self._read(wanted[0])):
                if wanted[1] == WHOLE or wanted[1] in _bound(statement) or self._may_act(statement, wanted[0]):
                    imports = isinstance(statement, ast.Import | ast.ImportFrom)
                    reached[wanted[0], number] = "" if imports else ast.unparse(statement)
                    for alias, source, member in self._imports(statement, wanted[0]):
                        if not imports or alias == WHOLE or wanted[1] in (alias, WHOLE):
                            reached[f"{wanted[0]}:{alias}:{source}:{member}", 0] = f"{alias} = {source}.{member}"
                            waiting += [(source, member), (f"{source}.{member}", WHOLE)] * self.is_own(source)
                    used = {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
                    waiting += [(wanted[0], WHOLE if own in _UNTRACEABLE else own) for own in used]
        return digest([text for _, text in sorted(reached.items()) if text])

    def _is_local(self, package: str) -> bool:
        return any(not self._installed & set(path.resolve().parents) for path in _locations(package))

    def _read(self, module: str) -> list[ast.stmt]:
        if module not in self._statements:
            self._statements[module] = []
            for path in _locations(module)[:1]:
                if path.is_file():
                    self.files[module] = path
                    compiled = path.suffix != ".py"
                    tree = ast.parse(repr(digest(path.read_bytes().hex())) + ",") if compiled else _parse(path)
                    self._statements[module] = [own for own in tree.body if not _is_main_guard(own)]
        return self._statements[module]

    def _may_act(self, statement: ast.stmt, module: str) -> bool:
        """Whether a statement may change what others do without binding their names: a call, or a registering decorator."""
        if isinstance(statement, _DEFINITIONS):
            used = {node.id for own in statement.decorator_list for node in ast.walk(own) if isinstance(node, ast.Name)}
            local = (own for own in self._read(module) if not isinstance(own, ast.Import | ast.ImportFrom))
            return bool(used) and any(used & _bound(own) for own in local)
        if isinstance(statement, ast.Import | ast.ImportFrom):
            return WHOLE in _bound(statement)
        return not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign)

    def _imports(self, statement: ast.stmt, module: str) -> Iterator[tuple[str, str, str]]:
        """The name bound, the module and its member, for each import at any depth."""
        package = module if self.files[module].stem == "__init__" else module.rpartition(".")[0]
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                yield from ((own.asname or own.name.partition(".")[0], own.name, WHOLE) for own in node.names)
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                source = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((own.asname or own.name, source, own.name) for own in node.names)


def _locations(module: str) -> list[Path]:
    """A module's file, or the folders of a package that has none."""
    try:
        spec = None if module == "__main__" or WHOLE in module else find_spec(module)
    except (ImportError, ValueError, AttributeError):
        return []
    if spec is None:
        return []
    return [Path(str(spec.origin))] if spec.has_location else list(map(Path, spec.submodule_search_locations or ()))


def _parse(path: Path) -> ast.Module:
    tree = ast.parse(path.read_bytes(), path)
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, *_DEFINITIONS)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def _is_main_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _bound(statement: ast.stmt) -> set[str]:
    """The names that a top-level statement defines or assigns into."""
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {own.asname or own.name.partition(".")[0] for own in statement.names}
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", statement)]
    return {node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)}
