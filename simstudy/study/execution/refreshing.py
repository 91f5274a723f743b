"""Before a run: if the user's files have changed and no digest has, see whether the stored fits still hold."""

import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from simstudy._utils.spelling import option
from simstudy.errors import counted, listing
from simstudy.study.execution.rechecking import Recheck, recheck, spread_sample
from simstudy.study.planning.plan import Arm, Plan
from simstudy.study.storage.freshness import bases, changes, has_moved, short_name, watched_files
from simstudy.study.storage.ledger import FILES_CHANGED, Place, Record
from simstudy.study.storage.result_json import OTHER_DATA
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings, read_holdings
from simstudy.study.user_code.used_files import UsedFile, fingerprint, source_of


@dataclass(frozen=True)
class Refreshed:
    """The plan, with new keys for any metric that must be measured again; `entries` for the run's record; the `files`
    behind the places that it confirms; and what to tell the user."""

    plan: Plan
    entries: Mapping[str, Any] = field(default_factory=dict)
    files: list[UsedFile] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)


def refresh(
    plan: Plan, record: Record, store: Store, holdings: Holdings, workers: int, time_limit: float | None
) -> Refreshed:
    """`holdings` was read with the plan's `record`. A place that the plan has no function for is left as it is."""
    changed = changes(holdings, record)
    if not changed:
        return Refreshed(plan)
    holdings = read_holdings(store, record, results=True)
    slots = holdings.ledger.slots
    arms = _arms_of(plan, holdings, [place for place in changed if place in slots])
    arms = {slot: arm for slot, arm in arms.items() if arm.is_users or plan.metrics}
    failures = holdings.fits[(holdings.fits["status"] != "ok") & holdings.fits["slot"].isin(arms)]
    mendable = [position for position, slot in failures["slot"].drop_duplicates().items() if arms[slot].is_users]
    chosen = {
        position: arms[holdings.fits["slot"][position]]
        for position in [*spread_sample(holdings, list(arms)), *mendable]
    }
    rechecks: list[Recheck] = []
    used: list[UsedFile] = []
    if chosen:
        rechecks, used = recheck(
            holdings, chosen, plan.metrics, plan.code, workers, refit_ours=False, time_limit=time_limit
        )

    has_other_data = any(OTHER_DATA in fit.differences for fit in rechecks)
    stale_methods = {fit.method for fit in rechecks if fit.differences}
    stale = [
        place for place in changed if has_other_data or holdings.ledger.described[place]["method"] in stale_methods
    ]
    stale_metrics = {name for fit in rechecks if not fit.differences for name in fit.metrics}
    has_every_metric = len(plan.metrics) == len(holdings.ledger.metrics)
    empty_slots = set(slots.values()) - set(holdings.fits["slot"])
    cleared = empty_slots | (set(arms) if has_every_metric else set())
    confirmed = sorted({place for place in changed if slots.get(place) in cleared} - set(stale))

    causes = listing(dict.fromkeys(short_name(cause) for place in changed for cause in changed[place]))
    files = [*_files_now(holdings, confirmed, record), *used] if confirmed else []
    entries = {
        "discards": [[run, key, FILES_CHANGED] for run, key in stale],
        "confirms": confirmed,
        "files": sorted({(file.path, file.fingerprint) for file in files}, key=str),
    }
    renewed = {
        metric.name: f"{metric.key}+{uuid.uuid4().hex[:8]}" for metric in plan.metrics if metric.name in stale_metrics
    }
    n_stale = int(holdings.fits["slot"].isin({slots.get(place) for place in stale}).sum())
    kept = [fit for fit in rechecks if fit.method not in stale_methods and not has_other_data]
    return Refreshed(plan.with_metric_keys(renewed), entries, files, _messages(causes, n_stale, kept, stale_metrics))


def _arms_of(plan: Plan, holdings: Holdings, places: list[Place]) -> dict[str, Arm]:
    """For the slot of each place, an arm with the plan's functions; in a cell that the plan lacks too."""
    planned = {slot: key for key, slot in holdings.planned.items()}
    cells = {arm.cell.target: arm.cell for arm in plan.arms}
    by_key = {arm.key: arm for arm in plan.arms}
    specs = {id(arm.spec): arm.spec for arm in plan.arms}.values()
    arms = {}
    for place in places:
        slot = holdings.ledger.slots[place]
        if slot in planned:
            arms[slot] = by_key[planned[slot]]
            continue
        stored = holdings.ledger.record(place[0])["arms"][place[1]]
        if stored["inputs"] or stored.get("has_objects") or stored["scenario"] not in cells:
            continue  # the record cannot bring these back
        paired = tuple(stored.get("paired", ()))
        cell = replace(cells[stored["scenario"]], settings=stored["settings"], seed=stored["seed"], paired=paired)
        for spec in specs:
            arm = Arm(cell, spec, stored["alpha"], stored["replicates"])
            if arm.key == place[1]:
                arms[slot] = arm
    return arms


def _files_now(holdings: Holdings, places: list[Place], current: Mapping[str, Any]) -> list[UsedFile]:
    """The files that these places answered to, as they are now. The few fits of a check need not use them all."""
    base_of = bases(holdings)
    paths = set()
    for run in {base_of[place] for place in places}:
        earlier = holdings.ledger.record(run)
        for path in watched_files(holdings, run):
            if has_moved(earlier, current) and Path(path).is_relative_to(earlier["directory"]):
                path = os.path.join(current["directory"], os.path.relpath(path, earlier["directory"]))
            paths.add(path)
    files = [UsedFile(path, fingerprint(Path(path)), source_of(Path(path))) for path in paths]
    return [file for file in files if file.fingerprint is not None]


def _messages(causes: str, n_stale: int, kept: list[Recheck], stale_metrics: set[str]) -> list[str]:
    lines = []
    if n_stale:
        lines.append(f"Results differ now, so {counted(n_stale, 'stored fit is', 'stored fits are')} set aside.")
    if kept:
        methods = listing(dict.fromkeys(fit.method for fit in kept))
        lines.append(
            f"{counted(len(kept), 'fit')} of {methods} came out the same when run again, so the stored ones are kept. "
            f"If the change bears on other replicates, use {option('recompute', True)}."
        )
    if stale_metrics:
        lines.append(f"The values of {listing(sorted(stale_metrics))} differ now, and are measured again.")
    return [f"Changed since the last run: {causes}.", *lines] if lines else []
