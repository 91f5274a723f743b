"""The user's project: the folders that hold a study's code and data, wherever they are now."""

import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import simstudy
from simstudy.io.fingerprint import fingerprint

# What a store has in place of these two folders.
PROJECT = "<project>"
HOME = "<home>"

_MARKS_OF_A_PROJECT = (".git", ".hg", "pyproject.toml", "setup.py", "DESCRIPTION", ".here", ".simstudyignore")
_SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/run", "/var/lib", "/var/cache", "~/.cache", "~/.config")
_PARTS_OF_A_PREFIX = ("bin", "sbin", "lib", "lib64", "libexec", "share", "include")


@dataclass(frozen=True)
class Project:
    """Every path but the `root` is relative to that.

    folders: those that are fingerprinted. There are none if a study has no code of the user's.
    directory, import_paths: where the fits run, and find the user's modules.
    code_files: the modules and scripts that the study is known to use, by which the project is recognised.
    definitions: the script or the folder of configs that says what the study is.
    """

    root: Path
    folders: Sequence[str] = ()
    directory: str = "."
    import_paths: Sequence[str] = ()
    code_files: Sequence[str] = ()
    definitions: Sequence[str] = ()

    def absolute(self, name: str) -> Path:
        return Path(os.path.abspath(self.root / name))

    def relative(self, path: str | Path) -> str:
        return relative_path(path, self.root)

    @property
    def is_here(self) -> bool:
        """Whether the root has any of the study's code, or at least exists if there is none to know it by."""
        inside = [name for name in self.code_files if not name.startswith("..") and not os.path.isabs(name)]
        return any(self.absolute(name).exists() for name in inside or ["."])

    def fingerprint(self) -> tuple[dict[str, str], bool]:
        """The digest of each file as it is now, and whether those are all of them."""
        folders = {name: self.absolute(name) for name in self.folders}
        digests, is_complete = fingerprint(list(folders.values()))
        files: dict[str, str] = {}
        for name, folder in reversed(folders.items()):  # the root comes first, and so has the last word
            start, prefix = os.path.join(folder, ""), "" if name == "." else f"{name}/"
            files |= {
                path: prefix + path[len(start) :].replace(os.sep, "/") for path in digests if path.startswith(start)
            }
        return dict(sorted((name, digests[path]) for path, name in files.items())), is_complete

    def shortened(self, text: str) -> str:
        """Text for a reader, with paths as they would be typed in the working directory."""
        return replace_folders(text, self.root, os.path.relpath(self.root, self.absolute(self.directory)), "~")

    def located(self, study: Path, locations: Sequence[str], preferred: Path | None) -> "Project":
        """The project where it is now. The `locations` have led to a project from the study's folder.

        A study that lies in a project belongs to that one, even if it is a copy. Any other belongs to the one in use.
        """
        study = study.resolve()
        recorded = [replace(self, root=Path(os.path.abspath(study / location))) for location in locations]
        around = [each for each in recorded if any(study.is_relative_to(each.absolute(name)) for name in self.folders)]
        in_use = [replace(self, root=root) for root in (top_folder(Path.cwd()), Path.cwd())]
        candidates = [*around, *recorded, *in_use]
        if self.code_files:
            candidates = [*around, *(replace(self, root=root) for root in (study, *study.parents)), *in_use, *recorded]
        if preferred is not None:
            candidates.insert(0, replace(self, root=preferred))
        return next((candidate for candidate in candidates if candidate.is_here), in_use[0])


def find_project(code_files: Sequence[Path], code_folders: Sequence[Path], definitions: Sequence[Path]) -> Project:
    """The project around the user's code, with the working directory and any other folder that has some of that code."""
    tops = [top_folder(folder) for folder in code_folders if not is_installed(folder)]
    outermost = [top for top in tops if not any(other in top.parents for other in tops)]
    working = top_folder(Path.cwd())
    root = working if working in outermost or not outermost else outermost[0]

    def relative(paths: Iterable[str | Path]) -> list[str]:
        return list(dict.fromkeys(relative_path(path, root) for path in paths))

    others = [top for top in (*outermost, working) if not top.is_relative_to(root)]
    import_paths = [path for path in map(os.path.abspath, sys.path) if not is_installed(path)]
    directory = relative_path(Path.cwd(), root)
    return Project(
        root, relative([root, *others]), directory, relative(import_paths), relative(code_files), relative(definitions)
    )


def top_folder(folder: Path) -> Path:
    """The nearest folder, from this one up, that is marked as a project; or this one. The home directory is none."""
    folder = folder.resolve()
    for candidate in (folder, *folder.parents[:-1]):
        if candidate == _home():
            break
        if any(os.path.exists(candidate / mark) for mark in _MARKS_OF_A_PROJECT):
            return candidate
    return folder


def relative_path(path: str | Path, start: Path) -> str:
    """The way from `start`. One that would spell out the home directory, or change drives, stays absolute."""
    found = Path(os.path.abspath(path))
    if not found.is_relative_to(start):
        found = found.resolve()
    if found.anchor != start.anchor or (found.is_relative_to(_home()) and not start.is_relative_to(_home())):
        return found.as_posix()
    return Path(os.path.relpath(found, start)).as_posix()


def replace_folders(text: str, root: Path | None, for_root: str = PROJECT, for_home: str = HOME) -> str:
    """The text with other words for the project's root and the home directory, wherever a path starts with one."""
    for folder, word in ((root, for_root), (Path.home(), for_home), (_home(), for_home)):
        if folder is None or folder == folder.parent:
            continue
        for spelt in {str(folder), folder.as_posix(), str(folder).replace("\\", "\\\\")}:  # the last as in JSON
            if spelt in text:
                text = re.sub(rf"(?<![\w.~>/-]){re.escape(spelt)}(?=[/\\\"',:\]\s]|$)", word.replace("\\", "/"), text)
    return text


def restore_folders(text: str, root: Path | None) -> str:
    """The reverse of `replace_folders`, with the folders as they are now."""
    return (text.replace(PROJECT, root.as_posix()) if root else text).replace(HOME, Path.home().as_posix())


def installed_folders() -> tuple[str, ...]:
    """Those of the system, of Python and its packages, and of simstudy, each with a separator at its end."""
    prefixes = {"/", "/usr", "/usr/local", sys.prefix, sys.base_prefix}
    folders = [os.path.join(prefix, part) for prefix in prefixes for part in _PARTS_OF_A_PREFIX]
    folders += [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"), *simstudy.__path__]
    folders += map(os.path.expanduser, _SYSTEM_FOLDERS)
    return tuple(
        {os.path.join(spell(folder), "") for folder in folders for spell in (os.path.abspath, os.path.realpath)}
    )


def is_installed(path: str | Path) -> bool:
    return os.path.join(os.path.abspath(path), "").startswith(installed_folders())


def running_script() -> Path | None:
    """The user's script that this process runs, if it runs one."""
    name = getattr(sys.modules.get("__main__"), "__file__", None)
    return None if name is None or not os.path.isfile(name) or is_installed(name) else Path(name).resolve()


def _home() -> Path:
    return Path.home().resolve()
