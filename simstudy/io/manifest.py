"""An output folder lists the files that were written to it, so that the next results can replace just those.

`simstudy_files.json` has its `format`, and for each kind of results a digest of each file by its path from the folder.
Under `sources`, a kind may have a digest of what its files were made from.
"""

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, listing
from simstudy.io.files import content_digest, make_folder, write_json
from simstudy.notes import Note, warning

FORMAT = 1
MANIFEST = "simstudy_files.json"
EARLIER = "earlier"
_SOURCES = "sources"


class Written:
    """The files of one set of results, and `notes` on any earlier ones that could not simply be removed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: list[str] = []
        self.notes: list[Note] = []

    def path(self, name: str) -> Path:
        """Where to write this file."""
        self.names.append(name)
        return self.folder / name

    def add(self, paths: Iterable[Path]) -> None:
        """Files that are written already. The manifest of a folder within stands for all that it lists."""
        self.names += [Path(os.path.relpath(path, self.folder)).as_posix() for path in paths]

    def add_figures(self, images: Iterable[Path]) -> None:
        self.add(image.with_suffix(suffix) for image in images for suffix in (".png", ".pdf"))


@contextmanager
def replacing(
    folder: Path, kind: str, unlisted: Iterable[Path] = (), keep: Collection[Path] = (), source: str | None = None
) -> Iterator[Written]:
    """Results of this `kind`, in place of those that the folder lists. A file that was changed since is the user's, and stays.

    unlisted: files that may be earlier results, if the folder lists none. They are moved aside, and never removed.
    keep: resolved paths that must stay whatever they are, such as the inputs.
    source: a digest of what they are made from, for `retire_outdated`.
    """
    make_folder(folder)
    earlier = _read(folder).get(kind)
    unlisted = list(unlisted) if earlier is None else []
    written = Written(folder)
    try:
        yield written
    except BaseException:
        with suppress(OSError):
            _record(folder, kind, (earlier or {}) | _digests(written))
        raise
    stale = {name: digest for name, digest in (earlier or {}).items() if name not in written.names}
    if changed := _remove(folder, kind, stale, keep):
        written.notes.append(
            warning(
                f"{listing(changed)} came from earlier results, and stay in {folder} because they were changed since."
            )
        )
    current = {Path(name).parts[0] for name in written.names if name.endswith(MANIFEST)} | set(written.names)
    strays = [path for path in unlisted if path.relative_to(folder).as_posix() not in current]
    strays = [path for path in strays if not any(kept.is_relative_to(path.resolve()) for kept in keep)]
    if moved := _move_aside(folder, strays):
        written.notes.append(
            Note(f"{listing(moved)} may come from earlier results, and are now in {folder / EARLIER}.")
        )
    _record(folder, kind, _digests(written))
    if source is not None:
        _record(folder, _SOURCES, _read(folder).get(_SOURCES, {}) | {kind: source})


def retire_outdated(folder: Path, source_now: Callable[[str], str]) -> list[Note]:
    """Move aside the files of each kind whose source has changed. Those outside the folder stay, and are named."""
    manifest = _read(folder)
    notes = []
    for kind, source in manifest.get(_SOURCES, {}).items():
        if source == source_now(kind):
            continue
        files = {name: digest for name, digest in manifest.get(kind, {}).items() if (folder / name).is_file()}
        outside = {name: digest for name, digest in files.items() if name.startswith("..")}
        advice = f"came from earlier results. Run `{kind}` again"
        if moved := _move_aside(folder, [folder / name for name in files if name not in outside]):
            notes.append(warning(f"{listing(moved)} {advice}; until then they are in {folder / EARLIER}."))
            _record(folder, kind, outside)
        if outside:
            notes.append(warning(f"{listing(os.path.normpath(folder / name) for name in outside)} {advice}."))
    return notes


def listed_files(folder: Path) -> list[Path]:
    """The results that a folder lists, if it has a sound list. Knockoffs are left out, since they are inputs too."""
    with suppress(InputError, OSError):
        kinds = [files for kind, files in _read(folder).items() if kind not in ("format", "knockoffs", _SOURCES)]
        return [Path(os.path.normpath(folder / name)) for files in kinds for name in files]
    return []


def check_manifest(folder: Path) -> None:
    """Refuse, before any long work, a folder whose manifest cannot be used."""
    _read(folder)


def _read(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        is_newer = manifest["format"] > FORMAT
        is_sound = all(isinstance(files, dict) for kind, files in manifest.items() if kind != "format")
    except (ValueError, KeyError, TypeError):
        is_newer = is_sound = False
    if is_newer:
        raise InputError(
            f"{path} has format {manifest['format']}, and this simstudy reads up to {FORMAT}. Upgrade simstudy."
        )
    if not is_sound:
        raise InputError(f"{path} is not simstudy's list of results, or is damaged. Move it out of the folder.")
    return dict(manifest)


def _record(folder: Path, kind: str, digests: dict[str, str]) -> None:
    write_json(folder / MANIFEST, _read(folder) | {"format": FORMAT, kind: digests})


def _digests(written: Written) -> dict[str, str]:
    paths = {name: written.folder / name for name in sorted(written.names)}
    return {name: content_digest([path]) for name, path in paths.items() if path.is_file()}


def _remove(folder: Path, kind: str, digests: dict[str, str], keep: Collection[Path]) -> list[str]:
    """Remove the listed files that are as they were written, and return the names of the others."""
    changed = []
    for name, digest in digests.items():
        path = folder / name
        if not path.is_file() or path.resolve() in keep or not path.resolve().is_relative_to(folder.resolve()):
            continue
        if content_digest([path]) != digest:
            changed.append(name)
            continue
        if path.name == MANIFEST:
            within = _remove(path.parent, kind, _read(path.parent).get(kind, {}), keep)
            changed += [f"{path.parent.name}/{inner}" for inner in within]
        path.unlink(missing_ok=True)
        with suppress(OSError):  # unless it still holds something
            path.parent.rmdir()
    return changed


def _move_aside(folder: Path, paths: Iterable[Path]) -> list[str]:
    moved = []
    for path in paths:
        name = path.relative_to(folder)
        target = folder / EARLIER / name
        while target.exists():
            target = target.with_stem(f"{target.stem}_")
        make_folder(target.parent)
        with suppress(FileNotFoundError):  # another run that shares the folder has moved it
            path.rename(target)
            moved.append(name.as_posix())
    return moved
