"""Some of a folder's fits again, on request, against what it holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.report.tidy_tables import choose
from simstudy.study.columns import key_table, settings_table
from simstudy.study.execution.rebuilding import Relocate, changed_since, likely_cause, rebuild
from simstudy.study.execution.rechecking import recheck, spread_sample
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_results import Holdings


@dataclass(frozen=True)
class Verification:
    """How many fits were run again; a row for each of them that `differs`, and the likely `cause`."""

    checked: int
    differing: pd.DataFrame
    cause: str


def verify(
    store: Store, holdings: Holdings, where: Mapping[str, Any], count: int | None, workers: int, relocate: Relocate
) -> Verification:
    """`count` fits of each cell and method that `where` picks, or a few. `holdings` was read with its results."""
    ledger = holdings.ledger
    slots = choose(settings_table(ledger.arms), where).index
    positions = spread_sample(holdings, list(slots), count)
    if not positions:
        raise InputError(f"{store.folder} holds no successful fit to verify")
    fits = holdings.fits.loc[positions].sort_values("run")
    place_of_slot = dict(zip(fits["slot"], zip(fits["run"], fits["arm"], strict=True), strict=True))
    places = list(place_of_slot.values())
    plan = rebuild(store, ledger, places, relocate)
    arm_of_slot = dict(zip(place_of_slot, plan.arms, strict=True))
    arms = {position: arm_of_slot[slot] for position, slot in fits["slot"].items()}
    rechecks, _ = recheck(holdings, arms, (), plan.code, workers)

    failed = sorted((fit for fit in rechecks if fit.differences), key=lambda fit: (fit.slot, fit.replicate))
    table = key_table(ledger.arms).dropna(axis=1, how="all").loc[[fit.slot for fit in failed]]
    table = table.assign(replicate=[fit.replicate for fit in failed], differs=[fit.differences[0] for fit in failed])
    return Verification(len(rechecks), table, likely_cause(changed_since(holdings, places, plan)))
