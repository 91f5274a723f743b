"""What a worker is seen to use, which adds to the project's fingerprint: files outside it, and libraries.

Python announces each file that it opens and each program that it starts. What another program or a compiled library
reads goes unannounced, so nothing is left out of the fingerprint because it was not seen to be read.
"""

import os
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from stat import S_ISREG
from typing import Any, Literal, NamedTuple

from simstudy.io.fingerprint import file_digest
from simstudy.user_code.libraries import library_versions
from simstudy.user_code.project import Project, installed_folders, running_script

EDITED = "edited while in use"  # in place of a digest, and equal to none

_PROGRAM_EVENTS = {"subprocess.Popen", "os.system", "os.exec", "os.spawn", "os.posix_spawn"}
_LISTING_EVENTS = {"os.listdir", "os.scandir"}
_EVENTS = {"open", "ctypes.dlopen", "sqlite3.connect", *_PROGRAM_EVENTS, *_LISTING_EVENTS}
_BY_PRODUCTS = ("__pycache__", ".egg-info", ".dist-info", "pyvenv.cfg")
_LOADED_AT = time.time_ns()


class Dependency(NamedTuple):
    """A file that was read, with its digest; one that was written, or edited meanwhile; a library, with its version;
    or a program."""

    kind: Literal["read", "written", "edited", "library", "program"]
    name: str
    digest: str = ""


def starting_files(project: Project, settings: Any = ()) -> tuple[dict[str, str], bool, list[str]]:
    """The fingerprint for a run, with any file that its `settings` name; whether that is complete; and the file, if any,
    that this process prints to."""
    files, is_complete = project.fingerprint()
    for path in {*_named_files(settings), *map(project.absolute, project.code_files)}:
        files.setdefault(project.relative(path), file_digest(path) or EDITED)
    for name in project.definitions:
        if (
            name in files
            and project.absolute(name).stat().st_mtime_ns > _LOADED_AT
            and project.absolute(name) == running_script()
        ):
            files[name] = EDITED  # since Python read it
    printed = []
    with suppress(OSError):
        streams = [os.fstat(descriptor) for descriptor in (1, 2) if S_ISREG(os.fstat(descriptor).st_mode)]
        printed = [name for each in streams for name in files if os.path.samestat(each, project.absolute(name).stat())]
    return files, is_complete, printed


def _named_files(settings: Any) -> Iterator[Path]:
    if isinstance(settings, Mapping | list | tuple):
        for value in settings.values() if isinstance(settings, Mapping) else settings:
            yield from _named_files(value)
    elif isinstance(settings, str | Path) and os.path.isfile(settings):
        yield Path(settings)


class Recorder:
    """Listens to this process from now on. `packages` are the user's although they are installed."""

    def __init__(self, project: Project, packages: Collection[str]) -> None:
        self._project = project
        self._installed = installed_folders()
        self._scratch = os.path.join(tempfile.gettempdir(), "")  # the worker's own
        self._packages = tuple(f"{os.sep}{package}{end}" for package in packages for end in (os.sep, ".py"))
        self._read: dict[str, tuple[int, int]] = {}  # since the last report, each with its size and time at that moment
        self._written: set[str] = set()
        self._reported: set[object] = set()
        self._modules = set(sys.modules)
        self._has_run_programs = False
        self._is_listening = True
        sys.addaudithook(self._hear)

    def report(self) -> list[Dependency]:
        """What is new since the last report."""
        self._is_listening = False
        try:
            found = [each for each in self._dependencies() if each not in self._reported]
            self._reported.update(found)
            return found
        finally:
            self._read = {}
            self._is_listening = True

    def _dependencies(self) -> Iterator[Dependency]:
        imported = set(sys.modules) - self._modules if len(sys.modules) != len(self._modules) else set()
        self._modules |= imported
        for name, version in library_versions(imported).items():
            yield Dependency("library", name, version)
        for name in imported:  # a compiled module is loaded without being opened
            file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
            if isinstance(file, str):
                self._note_reading(file)
        for path, stamp in self._read.items():
            now = _stamp(path)
            if now is not None and (path, now) not in self._reported:
                self._reported.add((path, now))
                found = file_digest(Path(path)) if now == stamp else None
                yield Dependency("read", self._project.relative(path), found or EDITED)
        for path in self._written - self._reported:
            self._reported.add(path)
            if os.path.exists(path):
                yield Dependency("written", self._project.relative(path))
        if self._has_run_programs:
            yield Dependency("program", "")

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or not self._is_listening:
            return
        self._is_listening = False
        with suppress(OSError, ValueError):  # the call itself will meet the same error
            if event in _PROGRAM_EVENTS:
                self._has_run_programs = True
                for word in _paths_among(arguments[:2]):
                    if os.path.isfile(word):
                        self._note_reading(word)
            for path in _paths_among(arguments[:1]) if event not in _PROGRAM_EVENTS else ():
                self._hear_path(event, path, arguments)
        self._is_listening = True

    def _hear_path(self, event: str, path: str, arguments: tuple[Any, ...]) -> None:
        if event in _LISTING_EVENTS:
            is_fingerprinted = Path(path).is_relative_to(self._project.root)
            if not is_fingerprinted and path not in map(os.path.abspath, sys.path):  # which every import lists
                self._note_reading(path)
        elif event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC):
            if self._is_users(path):
                self._written.add(path)
        else:
            self._note_reading(source_from_cache(path) if path.endswith(".pyc") else path)

    def _note_reading(self, path: str) -> None:
        """A file that the fits wrote first is no input of theirs."""
        if path not in self._written and path not in self._read and self._is_users(path) and (stamp := _stamp(path)):
            self._read[path] = stamp

    def _is_users(self, path: str) -> bool:
        is_installed = (path + os.sep).startswith(self._installed) and not any(part in path for part in self._packages)
        return not (is_installed or path.startswith(self._scratch) or any(part in path for part in _BY_PRODUCTS))


def _paths_among(arguments: tuple[Any, ...]) -> list[str]:
    parts = [part for given in arguments for part in (given if isinstance(given, list | tuple) else [given])]
    return [os.path.abspath(os.fsdecode(part)) for part in parts if isinstance(part, str | bytes | os.PathLike)]


def _stamp(path: str) -> tuple[int, int] | None:
    """The size and time of an ordinary file or a folder."""
    if not os.path.isfile(path) and not os.path.isdir(path):
        return None
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns
