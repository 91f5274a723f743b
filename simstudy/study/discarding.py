"""Taking results out of a study's tables. A record says so, and no row is deleted."""

from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.errors import InputError, unknown
from simstudy.io.files import versions
from simstudy.study.holdings import read_holdings
from simstudy.study.keys import choose, settings_table
from simstudy.study.ledger import Place
from simstudy.study.store import Store


def drop(store: Store, where: Mapping[str, Any], command: str) -> int:
    """Set aside the arms with these settings, or with `metric` alone, a user's metrics. Returns how many fits."""
    held = read_holdings(store)
    if not where:
        raise InputError("say what to drop, such as method=NAME or n=300")
    if "metric" in where:
        names = [where["metric"]] if isinstance(where["metric"], str) else list(where["metric"])
        for name in set(names) - set(held.ledger.metrics):
            raise unknown("metric of your own", name, held.ledger.metrics)
        if len(where) > 1:
            raise InputError("a metric is dropped from the whole study, so give no other key with it")
        _record(store, command, [], metrics=dict.fromkeys(names))
        return 0
    slots = choose(settings_table(held.ledger.arms), where).index
    _record(store, command, held.places(slots))
    return int(held.fits["slot"].isin(slots).sum())


def discard_unstarted(store: Store, run: str) -> None:
    """Withdraw what a run planned and never began, so that settings which cannot work leave no trace in the tables."""
    held = read_holdings(store)
    begun = set(held.fits["slot"])
    _record(store, "", [place for place, slot in held.ledger.slots.items() if place[0] == run and slot not in begun])


def _record(store: Store, command: str, places: Iterable[Place], metrics: Mapping[str, None] | None = None) -> None:
    empty: dict[str, Any] = {name: {} for name in ("own_code", "code", "defaults", "arms")}
    store.add_record(
        {
            "study": store.runs()[-1]["study"],
            "command": command,
            "tables": [],
            "versions": versions(),
            "metrics": metrics or {},
            "discards": [[*place, "dropped"] for place in places],
            **empty,
        }
    )
