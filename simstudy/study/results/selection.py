"""The part of a study that a test is about, and its counterpart in another study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy._utils.seeds import digest
from simstudy.notes import Note
from simstudy.report.tidy_tables import choose
from simstudy.study.columns import key_table, settings_table
from simstudy.study.results.notes import correction_notes, stale_notes
from simstudy.study.results.tables import Tables, build_tables
from simstudy.study.storage.stored_results import Holdings


@dataclass(frozen=True)
class Selection:
    """Some slots of a study.

    arms, keys: each one's description, and what tells it from the others.
    planned: how many fits were asked of them.
    values: the `slot`, `replicate`, `fdp` and `power` of each successful fit.
    doubts: warnings that the study's results may be out of date.
    """

    arms: Mapping[str, Mapping[str, Any]]
    keys: pd.DataFrame
    tables: Tables
    planned: int
    values: pd.DataFrame
    doubts: list[Note]


def select(holdings: Holdings, where: Mapping[str, Any]) -> Selection:
    ledger = holdings.ledger
    slots = list(choose(settings_table(ledger.arms), where, others=True).index)
    names = [name for name in ("fdp", "power") if name in holdings.rows.column_names]
    metrics = holdings.rows.select(names).to_pandas().reindex(holdings.fits.index, columns=["fdp", "power"])
    is_used = holdings.fits["slot"].isin(slots) & (holdings.fits["status"] == "ok")
    return Selection(
        arms={slot: ledger.arms[slot] for slot in slots},
        keys=key_table(ledger.arms),
        tables=build_tables(holdings, where=where),
        planned=sum(ledger.planned_fits[slot] for slot in slots),
        values=holdings.fits[["slot", "replicate"]].join(metrics)[is_used],
        doubts=[*correction_notes(holdings), *stale_notes(holdings)],
    )


def matched_slots(new: Selection, old: Selection) -> dict[str, str | None]:
    """For each new slot, the old one with the same data, α and name of the method, if there is one.

    The method's options may differ, as its code may, unless it takes them to tell several such apart.
    """
    candidates: dict[str, list[str]] = {}
    for slot, arm in old.arms.items():
        candidates.setdefault(digest(arm["scenario"], arm["seed"], arm["alpha"], arm["method"]), []).append(slot)
    matches = {}
    for slot, arm in new.arms.items():
        alike = candidates.get(digest(arm["scenario"], arm["seed"], arm["alpha"], arm["method"]), [])
        alike = [other for other in alike if _agree(_cell(arm), _cell(old.arms[other]))]
        if len(alike) > 1:
            alike = [other for other in alike if _agree(_options(arm), _options(old.arms[other]))]
        matches[slot] = alike[0] if len(alike) == 1 else None
    return matches


def _cell(arm: Mapping[str, Any]) -> dict[str, Any]:
    return {**arm["settings"], **arm["inputs"]}


def _options(arm: Mapping[str, Any]) -> dict[str, Any]:
    return {**arm["config"], "offset": arm["offset"]}


def _agree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """A setting that only one has was added since, and has its default."""
    return all(first[name] == second[name] for name in first.keys() & second.keys())
