"""The user's files that a worker really imports, opens or runs. They are the net under the digests of `digests`.

Python announces each file that it opens and each program that it starts. What another program or a compiled library
reads goes unannounced, so any file that the code, a command or a script names is taken to be used as well.
"""

import ast
import os
import re
import site
import sys
import sysconfig
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import Any, NamedTuple

import simstudy
from simstudy._utils.seeds import digest
from simstudy.errors import InputError
from simstudy.io.files import content_digest
from simstudy.study.user_code.source_files import parse

SOURCE_SUFFIXES = {".py", ".r", ".jl", ".m", ".sh", ".pl", ".js", ".stan", ".c", ".cpp", ".h", ".rs", ".f90", ".sql"}
LARGEST_SOURCE = 10**6  # bytes
LARGEST_READ = 10**8  # bytes. A larger file is known by its size and time
MOST_OUTPUTS = 20  # that are recorded although nothing reads them
LONGEST_PATH = 1000
EDITED = "edited while in use"  # in place of a fingerprint, and equal to none

_PROGRAM_EVENTS = {"subprocess.Popen", "os.system", "os.exec", "os.spawn", "os.posix_spawn"}
_LISTING_EVENTS = {"os.listdir", "os.scandir"}
_EVENTS = {"open", "ctypes.dlopen", "sqlite3.connect", *_PROGRAM_EVENTS, *_LISTING_EVENTS}
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/run", "/var/lib", "/var/cache", "~/.cache", "~/.config")
_PARTS_OF_A_PREFIX = ("bin", "sbin", "lib", "lib64", "libexec", "share", "include")
_BY_PRODUCTS = re.compile(r"__pycache__|\.(egg|dist)-info|pyvenv\.cfg")
_WORDS = re.compile(r""""([^"\n]+)"|'([^'\n]+)'|([\w./\\-]+)""")


class UsedFile(NamedTuple):
    """A file as a worker found it. One that the fits write is their output, and has no fingerprint."""

    path: str
    fingerprint: str | None
    source: bytes | None = None


def fingerprint(path: Path) -> str | None:
    """Of a file's content, but of Python without its comments, and of a folder's list of files. None if it is gone."""
    try:
        status = path.stat()
        if S_ISDIR(status.st_mode):
            return digest(sorted(name for name in os.listdir(path) if not _BY_PRODUCTS.search(name)))
        if status.st_size > LARGEST_READ:
            return digest(status.st_size, status.st_mtime_ns)
        if path.suffix == ".py":
            with suppress(SyntaxError, ValueError):
                return digest(ast.unparse(parse(path)))
        return content_digest([path])
    except (OSError, InputError):
        return None


def source_of(path: Path) -> bytes | None:
    """The content of a file of code. Data are never copied, since they may be private."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= LARGEST_SOURCE:
            content = path.read_bytes()
            if path.suffix.lower() in SOURCE_SUFFIXES or content.startswith(b"#!"):
                return content
    return None


def installed_folders() -> tuple[str, ...]:
    """Those of the system, of Python and its packages, and of simstudy, each with a separator at its end."""
    prefixes = {"/", "/usr", "/usr/local", sys.prefix, sys.base_prefix}
    folders = [os.path.join(prefix, part) for prefix in prefixes for part in _PARTS_OF_A_PREFIX]
    folders += [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"), *simstudy.__path__]
    folders += map(os.path.expanduser, _SYSTEM_FOLDERS)
    return tuple(
        {os.path.join(spell(folder), "") for folder in folders for spell in (os.path.abspath, os.path.realpath)}
    )


def running_script() -> list[UsedFile]:
    """The user's script that this process runs, if it runs one."""
    name = getattr(sys.modules.get("__main__"), "__file__", None)
    if name is None or os.path.abspath(name).startswith(installed_folders()):
        return []
    path = Path(name).absolute()
    return [UsedFile(str(path), fingerprint(path), source_of(path))]


class Recorder:
    """Listens to this process from now on.

    packages: those that are the user's although they are installed.
    texts: strings in the user's code and settings, which may name files.
    ignored: files whose content is part of a cell already.
    """

    def __init__(self, packages: Collection[str], texts: Iterable[str], ignored: Collection[str]) -> None:
        self._installed = installed_folders()
        self._packages = tuple(f"{os.sep}{package}{end}" for package in packages for end in (os.sep, ".py"))
        self._ignored = set(ignored)
        self._touched: dict[str, tuple[int, int]] = {}  # since the last report, each with its stamp at that moment
        self._reported: dict[str, tuple[int, int] | None] = {}
        self._named: set[str] = set()  # which are read, if at all, without a word
        self._written: set[str] = set()
        self._first_written: set[str] = set()  # which a later run may take for inputs, if its code names them
        self._modules: set[str] = set()
        self._start = time.time_ns()
        self._has_run_programs = False
        self._is_listening = True
        for text in texts:
            self._name(text, [os.getcwd(), *sys.path])
        sys.addaudithook(self._hear)

    def report(self) -> list[UsedFile]:
        """What is new since the last report."""
        self._is_listening = False
        try:
            self._note_modules()
            return [*self._outputs(), *self._inputs()]
        finally:
            self._touched = {}
            self._is_listening = True

    def _outputs(self) -> Iterator[UsedFile]:
        """Data that change while the fits run are taken to be written by them, if they could do so unheard."""
        for path in {*self._named, *(self._touched if self._has_run_programs else ())} - self._written:
            stamp = _stamp(path)
            if stamp is not None and stamp[1] > self._start and source_of(Path(path)) is None:
                self._written.add(path)
        for path in self._written & {*self._touched, *self._reported, *self._first_written}:
            if self._reported.get(path, ()) is not None:
                self._reported[path] = None
                yield UsedFile(path, None)

    def _inputs(self) -> Iterator[UsedFile]:
        for path, stamp in self._touched.items():
            now = _stamp(path)
            if path in self._written or now is None or self._reported.get(path) == stamp:
                continue
            self._reported[path] = stamp
            yield UsedFile(path, fingerprint(Path(path)) if now == stamp else EDITED, source_of(Path(path)))

    def _note_modules(self) -> None:
        """A compiled module is loaded without being opened."""
        if len(sys.modules) != len(self._modules):
            for name in set(sys.modules) - self._modules:
                file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
                if isinstance(file, str) and name != "__main__" and file not in self._reported:
                    self._touch(file)
            self._modules = set(sys.modules)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or not self._is_listening:
            return
        self._is_listening = False
        try:
            if event in _PROGRAM_EVENTS:
                self._hear_command(arguments[:3] if event == "subprocess.Popen" else arguments[:2])
            elif isinstance(arguments[0], str | bytes | os.PathLike):
                self._hear_path(event, os.path.abspath(os.fsdecode(arguments[0])), arguments)
        except (OSError, ValueError):  # the call itself will meet the same error
            pass
        finally:
            self._is_listening = True

    def _hear_path(self, event: str, path: str, arguments: tuple[Any, ...]) -> None:
        if event in _LISTING_EVENTS:
            if path not in map(os.path.abspath, sys.path):  # which every import lists
                self._touch(path, is_folder=not _is_importing())
        elif event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._written |= {path, os.path.dirname(path)}
            if len(self._first_written) < MOST_OUTPUTS and not path.startswith(self._installed):
                self._first_written.add(path)
        elif event == "sqlite3.connect":
            self._name(path, [""])
        else:
            self._touch(source_from_cache(path) if path.endswith(".pyc") else path)

    def _hear_command(self, arguments: Iterable[Any]) -> None:
        self._has_run_programs = True
        parts = [part for given in arguments for part in (given if isinstance(given, list | tuple) else [given])]
        words = [os.fsdecode(part) for part in parts if isinstance(part, str | bytes | os.PathLike)]
        folders = [os.getcwd(), *filter(os.path.isdir, words)]
        for word in words:
            self._name(word, folders)
            self._name_all_in(word, folders)

    def _name(self, text: str, folders: Collection[str]) -> None:
        """Note the file that the text names, if it does; and if that is a script, those that it names in turn."""
        if len(text) > LONGEST_PATH or "\0" in text:
            return
        for folder in folders:
            path = os.path.abspath(os.path.join(folder, text))
            if path in self._named:
                if source_of(Path(path)) is not None:
                    self._touch(path)
            elif self._touch(path):
                self._named.add(path)
                script = source_of(Path(path))
                if script is not None:
                    self._name_all_in(script.decode(errors="replace"), {os.path.dirname(path), *folders})

    def _name_all_in(self, script: str, folders: Collection[str]) -> None:
        words = {word for match in _WORDS.findall(script) for word in match if word}
        words |= {word for text in words for word in re.findall(r"[\w./\\-]+", text)}
        for word in words:
            module = word.replace(".", os.sep)
            for name in (word, f"{module}.py", os.path.join(module, "__init__.py")):
                self._name(name, folders)

    def _touch(self, path: str, is_folder: bool = False) -> bool:
        """Note that a file is used. Returns whether there is such a file of the user's."""
        is_installed = (path + os.sep).startswith(self._installed) and not any(part in path for part in self._packages)
        if is_installed or path in self._ignored or _BY_PRODUCTS.search(path):
            return False
        stamp = _stamp(path)
        if stamp is None or os.path.isdir(path) != is_folder:
            return False
        self._touched.setdefault(path, stamp)
        return True


def _stamp(path: str) -> tuple[int, int] | None:
    """The size and time of an ordinary file or a folder."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_size, status.st_mtime_ns) if S_ISREG(status.st_mode) or S_ISDIR(status.st_mode) else None


def _is_importing() -> bool:
    """Whether the call that the recorder is hearing came from Python's own search for a module."""
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return frame.f_code.co_filename.startswith("<frozen importlib")
