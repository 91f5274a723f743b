"""What a study's files were last made from, so that a run which adds nothing writes nothing.

The cache is a hidden file beside them. It may be deleted at any time.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from simstudy._utils.seeds import digest
from simstudy.io.files import content_digest, versions, write_json

CACHE = ".simstudy_cache.json"


@dataclass(frozen=True)
class OutputCache:
    """The text that is printed, and digests of each file, of what each figure shows, and of the `source` of them all.

    That is None if they show only a part of the study.
    """

    source: str | None
    overview: str
    files: dict[str, str]
    figures: dict[str, str]
    calibration: list[str]

    def is_whole(self, folder: Path) -> bool:
        return _digests(folder, list(self.files)) == self.files and self.drawn(folder) == self.figures

    def drawn(self, folder: Path) -> dict[str, str]:
        """The figures that are as they were written. Each says what it shows, since another run may have drawn over it."""
        found = _digests(folder, [f"figures/{name}" for name in self.figures])
        intact = [name.removeprefix("figures/") for name in found if found[name] == self.files.get(name)]
        return {
            name: self.figures[name]
            for name in intact
            if self.figures[name].encode() in (folder / "figures" / name).read_bytes()
        }


def remember(
    folder: Path, source: str | None, overview: str, calibration: list[str], files: Sequence[str], drawn: dict[str, str]
) -> None:
    figures = {name: shown for name, shown in drawn.items() if f"figures/{name}" in files}
    content = asdict(OutputCache(source, overview, _digests(folder, files), figures, calibration))
    write_json(folder / CACHE, {"content": content, "seal": digest(content, versions())})


def recall(folder: Path) -> OutputCache:
    """Empty unless it is whole, and from this very code."""
    try:
        cache = json.loads((folder / CACHE).read_bytes())
        if cache["seal"] == digest(cache["content"], versions()):
            return OutputCache(**cache["content"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return OutputCache(None, "", {}, {}, [])


def _digests(folder: Path, names: Sequence[str]) -> dict[str, str]:
    return {name: content_digest([folder / name]) for name in names if (folder / name).is_file()}
