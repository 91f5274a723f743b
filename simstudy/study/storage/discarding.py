"""Taking results out of a study's tables. A record says so, and no row is deleted."""

from collections.abc import Iterable, Mapping
from typing import Any

from simstudy.errors import InputError, unknown
from simstudy.io.files import versions
from simstudy.report.tidy_tables import choose
from simstudy.study.columns import settings_table
from simstudy.study.storage.ledger import Place
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import read_holdings


def drop(store: Store, where: Mapping[str, Any], command: str) -> int:
    """Set aside the arms with these settings, or with `metric` alone, a user's metrics. Returns how many fits."""
    holdings = read_holdings(store)
    if not where:
        raise InputError("say what to drop, such as method=NAME or n=300")
    if "metric" in where:
        _drop_metrics(store, where, holdings.ledger.metrics, command)
        return 0
    slots = choose(settings_table(holdings.ledger.arms), where).index
    _record_discards(store, command, holdings.places(slots))
    return int(holdings.fits["slot"].isin(slots).sum())


def discard_unstarted(store: Store, run: str) -> None:
    """Withdraw what a run planned and never began, so that settings which cannot work leave no trace in the tables."""
    holdings = read_holdings(store)
    begun = set(holdings.fits["slot"])
    unstarted = []
    for (planning_run, arm), slot in holdings.ledger.slots.items():
        if planning_run == run and slot not in begun:
            unstarted.append((run, arm))
    _record_discards(store, "", unstarted)


def _drop_metrics(store: Store, where: Mapping[str, Any], known: Mapping[str, str], command: str) -> None:
    names = [where["metric"]] if isinstance(where["metric"], str) else list(where["metric"])
    for name in names:
        if name not in known:
            raise unknown("metric of your own", name, known)
    if len(where) > 1:
        raise InputError("a metric is dropped from the whole study, so give no other key with it")
    _record_discards(store, command, places=[], metrics=names)


def _record_discards(store: Store, command: str, places: Iterable[Place], metrics: Iterable[str] = ()) -> None:
    """Add the record of a run that computes nothing. A metric is dropped by recording None as its key."""
    store.add_record(
        {
            "study": store.runs()[-1]["study"],
            "command": command,
            "tables": [],
            "versions": versions(),
            "metrics": dict.fromkeys(metrics),
            "discards": [[run, arm, "dropped"] for run, arm in places],
            "own_code": {},
            "code": {},
            "defaults": {},
            "arms": {},
        }
    )
