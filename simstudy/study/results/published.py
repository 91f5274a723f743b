"""What a study's files were last made from, so that a run which adds nothing writes nothing.

The cache is a hidden file beside them. It may be deleted at any time.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy._utils.seeds import digest
from simstudy.io.files import content_digest, versions, write_json
from simstudy.notes import Note
from simstudy.study.results.notes import stale_notes, version_notes
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings, read_holdings

CACHE = ".simstudy_cache.json"


@dataclass(frozen=True)
class Published:
    """The summary as text, if any fit is done; the notes; whether any fit or metric failed; and notes on earlier files."""

    overview: str
    notes: list[Note]
    failed: bool
    of_files: list[Note]


def publish_if_changed(store: Store) -> Published:
    """As `publish`, unless the folder's files are whole and show all that the store holds."""
    holdings = read_holdings(store)
    cache = _read(store.folder)
    if (
        cache
        and cache["source"] == _source(store.folder, holdings)
        and _intact(store.folder, cache) == [*cache["files"]]
    ):
        return Published(cache["overview"], [Note(*note) for note in cache["notes"]], cache["failed"], [])

    from simstudy.study.results.publishing import publish  # which loads matplotlib

    return publish(store)


def drawn_figures(folder: Path) -> dict[str, str]:
    """A digest of what each figure shows, if both its files are as they were written."""
    cache = _read(folder)
    if not cache:
        return {}
    intact = set(_intact(folder, cache))
    figures = cache["figures"].items()
    return {name: shown for name, shown in figures if {f"figures/{name}.png", f"figures/{name}.pdf"} <= intact}


def remember(
    folder: Path, holdings: Holdings | None, published: Published, files: Sequence[str], figures: Mapping[str, str]
) -> None:
    """`holdings` is None if the files show only a choice from them."""
    content = {
        "source": holdings and _source(folder, holdings),
        "files": {name: content_digest([folder / name]) for name in files if (folder / name).is_file()},
        "figures": dict(figures),
        "overview": published.overview,
        "notes": [(note.text, note.level) for note in published.notes],
        "failed": published.failed,
    }
    write_json(folder / CACHE, {"content": content, "seal": digest(content, versions())})


def _read(folder: Path) -> dict[str, Any]:
    """Empty unless it is whole, and from this very code."""
    try:
        cache = json.loads((folder / CACHE).read_bytes())
        return dict(cache["content"]) if cache["seal"] == digest(cache["content"], versions()) else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _source(folder: Path, holdings: Holdings) -> str:
    """Rows are only ever added, so their number tells whether there are new ones."""
    runs = [record["run"] for record in holdings.ledger.records]
    notes = [*holdings.damage, *version_notes(holdings), *stale_notes(holdings)]
    return digest(str(folder), runs, holdings.n_written, notes)


def _intact(folder: Path, cache: Mapping[str, Any]) -> list[str]:
    files = cache["files"].items()
    return [name for name, stored in files if (folder / name).is_file() and content_digest([folder / name]) == stored]
