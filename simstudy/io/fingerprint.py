"""A digest of each file in some folders, as git takes one, but blind to comments, prose and outputs."""

import ast
import hashlib
import json
import os
import re
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fnmatch import translate
from functools import lru_cache
from itertools import islice
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import NamedTuple

import yaml

import simstudy
from simstudy._utils.seeds import digest
from simstudy.errors import InputError
from simstudy.io.files import content_digest
from simstudy.io.manifest import MANIFEST, listed_files

MOST_FILES = 2000
MOST_ENTRIES = 20_000  # names that are listed in the search for those files
MOST_BYTES = 10**8  # that are read, smallest files first. The other files are known by their size and times
MOST_PARSED = 200  # files of code, nearest first. In the others a comment counts too
LARGEST_CODE = 10**6  # bytes
SETTLED_NANOSECONDS = 2 * 10**9  # a younger file may change again without a change in its times
IGNORE_FILE = ".simstudyignore"
CODE_SUFFIXES = {".py", ".r", ".jl", ".m", ".sh", ".pl", ".js", ".stan", ".c", ".cpp", ".h", ".rs", ".f90", ".sql"}

_PARSED_SUFFIXES = {".py", ".r", ".yaml", ".yml", ".ipynb"}
_PROSE = "*.md *.rst *.tex *.bib *.pdf *.html *.doc *.docx *.odt *.pptx readme readme.txt licen[sc]e licen[sc]e.txt"
_PICTURES = "*.png *.jpg *.jpeg *.gif *.svg *.eps"
_LOGS = "*.log nohup.out slurm-*.out *.rout *.aux *.bbl *.blg *.fls *.fdb_latexmk *.synctex.gz .rhistory .coverage"
_CACHES = (
    "__pycache__ *.pyc *.egg-info .cache .*_cache .hypothesis .ipynb_checkpoints node_modules .simstudy_cache.json"
)
_TOOLS = ".git .hg .svn .idea .vscode .rproj.user .ds_store *~ .*.sw? .*.partial"
_LEFT_OUT = re.compile("|".join(map(translate, f"{_PROSE} {_PICTURES} {_LOGS} {_CACHES} {_TOOLS}".split())), re.I)
_MARKS_OF_AN_ENVIRONMENT = {"pyvenv.cfg", "conda-meta", "CACHEDIR.TAG"}
_FOLDERS_OF_A_STUDY = {"store", "jobs", "earlier", "config.yaml"}
_SECTIONS_OF_A_REPORT = {"figures", "tables", "numbers", "claims"}
_KEYS_OF_A_REPORT = {"out", "labels", "styles", "math", "studies", *_SECTIONS_OF_A_REPORT}
_DEFINITIONS = (ast.Module, ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
# In R: a raw string, a string or a quoted name, which may hold a #; or else a comment.
_R_TEXT_OR_COMMENT = re.compile(
    r"""(\b[rR](["'])(-*)[(\[{].*?[)\]}]\3\2|(["'`])(?:\\.|(?!\4).)*\4)|#[^\n]*""", re.DOTALL
)


class Fingerprint(NamedTuple):
    """Each file's digest, by its path. Among too many files it has only the nearest code, and is not complete."""

    digests: dict[str, str]
    is_complete: bool


def fingerprint(folders: Sequence[Path]) -> Fingerprint:
    """Of every file in the folders but outputs, environments, caches, prose and pictures."""
    paths: list[str] = []
    is_complete = True
    for count, path in enumerate(_entries(list(map(str, folders)))):
        if count >= MOST_ENTRIES or len(paths) > 2 * MOST_FILES:  # of which half may turn out to be outputs
            is_complete = False
            break
        paths += [path] if path else []
    manifests = [path for path in paths if path.endswith(MANIFEST)]
    outputs = {*manifests, *(str(file) for path in manifests for file in listed_files(Path(path).parent))}
    paths = [path for path in paths if path not in outputs]
    if not is_complete or len(paths) > MOST_FILES:
        is_complete = False
        paths = [path for path in paths if _suffix(path) in CODE_SUFFIXES][:MOST_PARSED]

    parsed = set([path for path in paths if _suffix(path) in _PARSED_SUFFIXES][:MOST_PARSED])
    digests = {}
    bytes_read = 0
    for size, path in sorted((_size(path), path) for path in paths):
        bytes_read += size
        if found := file_digest(path, read=bytes_read <= MOST_BYTES, parse=path in parsed):
            digests[path] = found
    return Fingerprint(digests, is_complete)


def file_digest(path: str | Path, read: bool = True, parse: bool = True) -> str | None:
    """Of a file's content, but of code without its comments, and of a folder's list of names. None if it is gone."""
    try:
        status = os.stat(path)
        if S_ISDIR(status.st_mode):
            return digest(sorted(name for name in os.listdir(path) if not _LEFT_OUT.match(name)))
        if not S_ISREG(status.st_mode):
            return None
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if not read or status.st_size > MOST_BYTES:
            return digest(stamp)
        if time.time_ns() - status.st_ctime_ns < SETTLED_NANOSECONDS:
            return _content_digest.__wrapped__(str(path), stamp, parse)
        return _content_digest(str(path), stamp, parse)
    except (OSError, InputError):
        return None


def is_code(path: Path) -> bool:
    """Whether a file is a small one of source code."""
    if not path.is_file() or _size(path) > LARGEST_CODE:
        return False
    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() in CODE_SUFFIXES or file.read(2) == b"#!"
    return False


def python_tree(source: bytes, name: str | Path = "") -> ast.Module:
    """Python code as a tree, without its docstrings."""
    tree = ast.parse(source, name)
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def r_code(text: str) -> str:
    """R code without its comments, its empty lines and the spaces around its lines."""
    code = _R_TEXT_OR_COMMENT.sub(lambda match: (match[1] or "").replace("\n", "\\n"), text)
    return "\n".join(line.strip() for line in code.splitlines() if line.strip())


@lru_cache(4 * MOST_FILES)
def _content_digest(name: str, stamp: tuple[int, int, int], parse: bool) -> str:
    path = Path(name)
    suffix = path.suffix.lower()
    if parse and suffix in _PARSED_SUFFIXES and (stamp[0] <= LARGEST_CODE or suffix == ".ipynb"):
        with suppress(SyntaxError, ValueError, KeyError, TypeError, RecursionError, yaml.YAMLError):
            return _code_digest(path.read_bytes(), suffix)
    return content_digest([path])


@lru_cache(MOST_PARSED)
def _code_digest(content: bytes, suffix: str) -> str:
    if suffix == ".py":
        return digest(ast.unparse(python_tree(content)))
    if suffix == ".r":
        return digest(r_code(content.decode()))
    if suffix == ".ipynb":
        return digest([cell["source"] for cell in json.loads(content)["cells"] if cell["cell_type"] == "code"])
    tree = yaml.compose(content)
    keys = {key.value for key, _ in tree.value} if isinstance(tree, yaml.MappingNode) else set()
    if keys & _SECTIONS_OF_A_REPORT and keys <= _KEYS_OF_A_REPORT:
        return ""  # it says how to show results, and does not count
    directives = re.findall(rb"#\s*@package.*", content)  # which Hydra reads
    return hashlib.sha256(repr([directives, tree]).encode()).hexdigest()[:32]


def _entries(folders: Sequence[str]) -> Iterator[str | None]:
    """The files that count, nearest first, and None for each other name that is listed."""
    ignored = re.compile("|".join(map(translate, _ignored_patterns(map(Path, folders)))) or "$^")
    waiting = deque(folders)
    visited = set(map(os.path.realpath, simstudy.__path__))
    while waiting:
        folder = waiting.popleft()
        if os.path.realpath(folder) in visited:
            continue
        visited.add(os.path.realpath(folder))
        try:
            with os.scandir(folder) as listing:
                is_folder = {entry.name: entry.is_dir() for entry in islice(listing, MOST_ENTRIES)}
        except OSError:
            continue
        is_study = "store" in is_folder and os.path.isdir(os.path.join(folder, "store", "runs"))
        if folder not in folders and (is_study or _MARKS_OF_AN_ENVIRONMENT & is_folder.keys()):
            yield os.path.join(folder, MANIFEST)  # a study may list outputs that lie outside its folder
            continue
        for name in sorted(is_folder):
            path = os.path.join(folder, name)
            is_left_out = _LEFT_OUT.match(name) or ignored.match(name) or ignored.match(path.replace(os.sep, "/"))
            if is_left_out or (is_study and name in _FOLDERS_OF_A_STUDY):
                yield None
            elif is_folder[name]:
                waiting.append(path)
                yield None
            else:
                yield path


def _ignored_patterns(folders: Iterable[Path]) -> Iterator[str]:
    """A line of an ignore file matches a name at any depth; or, if it has a slash inside, a path from that folder."""
    for folder in folders:
        with suppress(OSError):
            for line in (folder / IGNORE_FILE).read_text(encoding="utf-8-sig", errors="replace").splitlines():
                pattern = line.strip().rstrip("/")
                if pattern and not pattern.startswith("#"):
                    yield f"{folder.as_posix()}/{pattern.lstrip('/')}" if "/" in pattern else pattern


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _size(path: str | Path) -> int:
    try:
        return os.path.getsize(path)
    except OSError:
        return 0
