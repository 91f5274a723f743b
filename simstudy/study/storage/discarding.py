"""Taking results out of a study's tables. A record says so, and no row is deleted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from simstudy.errors import InputError, unknown
from simstudy.io.files import versions
from simstudy.report.tidy_tables import as_list, choose
from simstudy.study.storage.columns import settings_table
from simstudy.study.storage.history import DROPPED, WITHDRAWN, History
from simstudy.study.storage.records import RunRecord
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import read_study
from simstudy.user_code.project import Project


def drop(store: Store, where: Mapping[str, Any], command: str) -> int:
    """Set aside the setups with these settings; or a user's `metric`, or a `run` that is lost. Returns how many fits."""
    stored = read_study(store)
    history = stored.history
    record = empty_record(history, command)
    if not where:
        raise InputError("say what to drop, such as method=NAME or n=300")
    if "metric" in where:
        names = _alone(where, "metric", "metric of your own", [*history.metrics, *history.summaries])
        summaries = dict.fromkeys(name for name in names if name not in history.metrics)
        store.add_record(replace(record, metrics=dict.fromkeys(names), summaries=summaries))
        return 0
    if "run" in where:
        store.add_record(replace(record, forgotten=_alone(where, "run", "run whose record is lost", list(stored.lost))))
        return 0
    chosen = choose(settings_table(history.expected), where).index
    batches = [*history.batches_of(chosen), *(batch for name, batch in history.outstanding.items() if name in chosen)]
    store.add_record(replace(record, discards=[(*batch, DROPPED) for batch in batches]))
    return int(stored.fits["setup"].isin(chosen).sum())


def withdraw_unstarted(store: Store, run: str) -> None:
    """Withdraw what a run planned and never began, so that settings which cannot work leave no trace in the tables."""
    stored = read_study(store)
    unstarted = stored.history.batches_of(stored.history.setups.keys() - set(stored.fits["setup"]))
    discards = [(*batch, WITHDRAWN) for batch in unstarted if batch.run == run]
    store.add_record(replace(empty_record(stored.history, ""), discards=discards))


def empty_record(history: History, command: str) -> RunRecord:
    """That of a run which computes nothing. It says where the project is, from the folder that it is written to."""
    latest = next((record for record in reversed(history.records) if record.project.folders), history.records[-1])
    project = Project(latest.project.root, directory=latest.project.directory)
    return RunRecord(history.records[-1].study, command, project, versions())


def _alone(where: Mapping[str, Any], key: str, kind: str, known: list[str]) -> list[str]:
    names = as_list(where[key])
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)
    if len(where) > 1:
        raise InputError(f"a {key} is dropped from the whole study, so give no other key with it")
    return names
