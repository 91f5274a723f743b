"""The part of a user's source files that a function depends on, so that an edit elsewhere costs no results."""

import ast
import site
import sys
import sysconfig
from collections.abc import Collection, Iterator
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import NamedTuple

from simstudy._utils.seeds import digest
from simstudy.io.fingerprint import python_tree

WHOLE = "*"  # in place of a name: all of a module
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)
_ASSIGNMENTS = (ast.Assign, ast.AnnAssign, ast.AugAssign)
_UNTRACEABLE = {"globals", "eval", "exec"}  # code that uses these may reach any name of its module


class _Import(NamedTuple):
    """`from source import member as alias`. A plain `import source` has the member `WHOLE`."""

    alias: str
    source: str
    member: str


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

    def is_users(self, module: str) -> bool:
        """Whether a module is the user's. If it is a library's, that is added to `libraries`."""
        package = module.partition(".")[0]
        if package == "simstudy" or (package in sys.stdlib_module_names and not self._is_local(package)):
            return False
        if package == "__main__" or package in self.packages or self._is_local(package):
            return True
        self.libraries.add(package)
        return False

    def digest(self, module: str, name: str = WHOLE) -> str:
        """A digest of the statements that the module's `name` leads to, without comments, docstrings or layout."""
        # The keys fix the order of the texts, and so are as much a part of every stored digest as the texts are.
        texts: dict[tuple[str, int], str] = {}
        seen = set()
        waiting = [(module, name)]
        while waiting:
            wanted = waiting.pop()
            if wanted not in seen:
                seen.add(wanted)
                waiting += self._collect(*wanted, texts)
        return digest([text for _, text in sorted(texts.items()) if text])

    def _collect(self, module: str, name: str, texts: dict[tuple[str, int], str]) -> list[tuple[str, str]]:
        """Add to `texts` the statements that bear on one name. Returns each module and name that they use in turn."""
        used = []
        for number, statement in enumerate(self._read(module)):
            bears_on_name = name == WHOLE or name in _bound_names(statement) or self._may_act(statement, module)
            if not bears_on_name:
                continue
            imports = list(self._imports(statement, module))
            if not isinstance(statement, _IMPORTS):
                texts[module, number] = ast.unparse(statement)
            elif name != WHOLE:  # the other names that the line imports do not count
                imports = [imported for imported in imports if imported.alias in (name, WHOLE)]

            for alias, source, member in imports:
                texts[f"{module}:{alias}:{source}:{member}", 0] = f"{alias} = {source}.{member}"
                if self.is_users(source):
                    used.append((source, member))
                    used.append((f"{source}.{member}", WHOLE))  # the member may be a module itself
            for used_name in _names_in(statement):
                used.append((module, WHOLE if used_name in _UNTRACEABLE else used_name))
        return used

    def _is_local(self, package: str) -> bool:
        """Whether some of a package lies outside the folders of installed packages."""
        return any(self._installed.isdisjoint(path.resolve().parents) for path in _locations(package))

    def _read(self, module: str) -> list[ast.stmt]:
        """The top-level statements that importing the module runs. One without a file has none."""
        if module not in self._statements:
            self._statements[module] = []
            locations = _locations(module)
            if locations and locations[0].is_file():
                path = locations[0]
                self.files[module] = path
                tree = python_tree(path.read_bytes(), path) if path.suffix == ".py" else _compiled_stand_in(path)
                self._statements[module] = [statement for statement in tree.body if not _is_main_guard(statement)]
        return self._statements[module]

    def _may_act(self, statement: ast.stmt, module: str) -> bool:
        """Whether a statement may change what others do without binding their names: a call, or a registering decorator."""
        if isinstance(statement, _DEFINITIONS):
            decorator_names = {name for decorator in statement.decorator_list for name in _names_in(decorator)}
            return self._defines_any(module, decorator_names)
        if isinstance(statement, _IMPORTS):
            return WHOLE in _bound_names(statement)
        return not isinstance(statement, _ASSIGNMENTS)

    def _defines_any(self, module: str, names: set[str]) -> bool:
        """Whether the module binds one of the names other than by importing it."""
        if not names:
            return False
        statements = [statement for statement in self._read(module) if not isinstance(statement, _IMPORTS)]
        return any(names & _bound_names(statement) for statement in statements)

    def _imports(self, statement: ast.stmt, module: str) -> Iterator[_Import]:
        """Each import within a statement, at any depth."""
        package = module if self.files[module].stem == "__init__" else module.rpartition(".")[0]
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                for imported in node.names:
                    yield _Import(_bound_by_import(imported), imported.name, WHOLE)
            elif isinstance(node, ast.ImportFrom):
                if node.level and not package:  # a relative import outside a package leads nowhere
                    continue
                source = resolve_name("." * node.level + (node.module or ""), package)
                for imported in node.names:
                    yield _Import(_bound_by_import(imported), source, imported.name)


def _locations(module: str) -> list[Path]:
    """A module's file, or the folders of a package that has none."""
    if module == "__main__" or WHOLE in module:
        return []
    try:
        spec = find_spec(module)
    except (ImportError, ValueError, AttributeError):
        return []
    if spec is None:
        return []
    if spec.has_location:
        return [Path(str(spec.origin))]
    return [Path(folder) for folder in spec.submodule_search_locations or ()]


def _compiled_stand_in(path: Path) -> ast.Module:
    """For a module that has no source, one statement that changes whenever its bytes do."""
    return ast.parse(repr(digest(path.read_bytes().hex())) + ",")


def _is_main_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'"


def _bound_names(statement: ast.stmt) -> set[str]:
    """The names that a top-level statement defines or assigns into."""
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    if isinstance(statement, _IMPORTS):
        return {_bound_by_import(imported) for imported in statement.names}
    # An assignment or `del` has targets, and `for` or `+=` has one. Any other statement may change any name in it.
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", statement)]
    return {name for target in targets for name in _names_in(target)}


def _bound_by_import(imported: ast.alias) -> str:
    return imported.asname or imported.name.partition(".")[0]


def _names_in(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
