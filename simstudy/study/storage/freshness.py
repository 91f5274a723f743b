"""Which stored fits came from files of the user's that have changed since, although no digest of their code has.

A place answers to the run that computed it, or to the last that computed some of it again and `confirms` it.
"""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from simstudy.study.storage.ledger import Place, Record, lineages_of, metric_lineage
from simstudy.study.storage.stored_results import Holdings
from simstudy.study.user_code.used_files import fingerprint

IN_MEMORY = "the state of your code"
MOVED = "the place of your files"


def changes(holdings: Holdings, current: Record | None = None) -> dict[Place, list[str]]:
    """What has changed for each standing place, if anything has.

    `current` is the record of a run that is about to use these fits. Without it a file that is gone does not count,
    since the folder may be on another machine.
    """
    ledger = holdings.ledger
    records = {record["run"]: record for record in ledger.records}
    latest_states = {name: state for record in ledger.records for name, state in _states(record).items()}
    current_metrics = set(ledger.metrics.values())  # an edited one is measured again in any case
    fingerprint_now = cache(lambda path: fingerprint(Path(path)))

    @cache
    def changed_files(run: str) -> list[str]:
        files = watched_files(holdings, run)
        if current is not None and files and has_moved(records[run], current):
            return [MOVED]
        if current is None:
            files = {path: stored for path, stored in files.items() if fingerprint_now(path) is not None}
        return [path for path, stored in files.items() if stored != {fingerprint_now(path)}]

    changed = {}
    for place, run in bases(holdings).items():
        arm = ledger.described[place]
        metrics = [metric_lineage(name) for name, key in records[place[0]]["metrics"].items() if key in current_metrics]
        if not metrics and not has_users_code(records[place[0]], arm):
            continue
        states = _states(records[run])
        relevant = [*lineages_of(arm), *metrics] if "states" in records[run] else list(states)
        is_altered = any(states[name] != latest_states[name] for name in relevant if name in states)
        causes = changed_files(run) or ([IN_MEMORY] if is_altered else [])
        if causes:
            changed[place] = causes
    return changed


def bases(holdings: Holdings) -> dict[Place, str]:
    """The run that each standing place answers to."""
    confirmed = {
        (run, key): record["run"] for record in holdings.ledger.records for run, key in record.get("confirms", ())
    }
    return {place: confirmed.get(place, place[0]) for place in holdings.places(holdings.ledger.arms)}


def watched_files(holdings: Holdings, run: str) -> dict[str, set[str | None]]:
    """The fingerprints that each file had in a run, without the files that its fits wrote.

    A run that only adds a metric writes none, so those of the other runs with the same code count too.
    """
    record = holdings.ledger.record(run)
    files: dict[str, set[str | None]] = {}
    for path, stored in [*record.get("files", ()), *holdings.used_files.get(run, ())]:
        files.setdefault(path, set()).add(stored)
    alike = [other["run"] for other in holdings.ledger.records if other["code"] == record["code"]] if files else []
    written = {path for other in alike for path, stored in holdings.used_files.get(other, ()) if stored is None}
    return {path: stored for path, stored in sorted(files.items()) if None not in stored and path not in written}


def has_users_code(record: Record, arm: Mapping[str, object]) -> bool:
    return bool(arm.get("is_users")) or any(record["code"].get(lineage) for lineage in lineages_of(arm))


def has_moved(earlier: Record, current: Record) -> bool:
    """Whether a relative path or a module's name may now stand for another file, as in a copy of the project."""
    if "directory" not in earlier:
        return False
    modules = current["modules"]
    return earlier["directory"] != current["directory"] or any(
        modules.get(name, path) != path for name, path in earlier["modules"].items()
    )


def short_name(cause: str) -> str:
    """A path as the user would type it here."""
    return cause.removeprefix(os.path.join(os.getcwd(), ""))


def _states(record: Record) -> dict[str, str]:
    """Digests that see more than those of `code`. Before format 3 there are only those of whole modules."""
    return {**record["own_code"], **record.get("states", {})}
