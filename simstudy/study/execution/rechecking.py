"""Computing a few stored fits again, to see whether they still come out as they did."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy._utils.progress import stage
from simstudy.study.execution.replicate import Row, Task, disagreements
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Arm, OwnMetric
from simstudy.study.storage import result_json
from simstudy.study.storage.store import FIXED, MEASURES, Q_VALUES, RESULT, USED_FILES
from simstudy.study.storage.stored_results import Holdings, Measure
from simstudy.study.user_code.digests import PlannedCode
from simstudy.study.user_code.used_files import UsedFile

FITS_OF_A_METHOD = 8  # at least, and at least one in each of its cells
SHARE_OF_A_CELL = 0.02  # at least


@dataclass(frozen=True)
class Recheck:
    """One stored fit against a new one: what differs in the fit itself, and the user's `metrics` that do."""

    slot: str
    method: str
    replicate: int
    differences: list[str]
    metrics: list[str]


def spread_sample(holdings: Holdings, slots: Sequence[str], count: int | None = None) -> list[int]:
    """The positions of some successful fits of each slot, from its first replicate to its last. `count` is for each."""
    fits = holdings.fits[(holdings.fits["status"] == "ok") & holdings.fits["slot"].isin(slots)].sort_values("replicate")
    method_of = {slot: holdings.ledger.arms[slot]["method"] for slot in fits["slot"].unique()}
    cells_of_method = Counter(method_of.values())
    positions = []
    for slot, of_slot in fits.groupby("slot"):
        share_of_method = FITS_OF_A_METHOD / cells_of_method[method_of[slot]]
        wanted = count or math.ceil(max(share_of_method, SHARE_OF_A_CELL * len(of_slot)))
        steps = np.linspace(len(of_slot) - 1, 0, min(wanted, len(of_slot))).round().astype(int)
        positions += of_slot.index[steps].tolist()
    return positions


def recheck(
    holdings: Holdings,
    arms: Mapping[int, Arm],
    metrics: tuple[OwnMetric, ...],
    code: PlannedCode,
    workers: int,
    *,
    refit_ours: bool = True,
    time_limit: float | None = None,
) -> tuple[list[Recheck], list[UsedFile]]:
    """Each fit, by its position in `holdings`, again with its arm; and the files that they used. Nothing is stored.

    `holdings` was read with its results. Without `refit_ours`, a fit with no code of the user's is only measured again.
    """
    stored_rows = holdings.rows.drop_columns(Q_VALUES).take(list(arms)).to_pylist()
    stored = {}
    together: dict[tuple[str, int], list[Arm]] = {}
    for (position, arm), row in zip(arms.items(), stored_rows, strict=True):
        stored[arm.key, row["replicate"]] = position, row
        together.setdefault((arm.cell.key, row["replicate"]), []).append(arm)
    tasks = []
    for (_, replicate), cell_arms in together.items():
        kept = {arm.key: stored[arm.key, replicate][1] for arm in cell_arms if not (refit_ours or arm.is_users)}
        tasks.append(Task(tuple(cell_arms), replicate, metrics, kept, time_limit))

    rechecks = []
    used_files = []
    with stage("Checking", len(arms)) as advance, closing(run_tasks(tasks, workers, code)) as batches:
        for rows in batches:
            advance(len(rows))
            for row in rows:
                used_files += row.pop(USED_FILES, ())
                position, before = stored[row["arm"], row["replicate"]]
                differing = _differing_metrics(row, holdings.measures[position], metrics)
                slot = holdings.fits["slot"][position]
                rechecks.append(
                    Recheck(slot, arms[position].spec.name, row["replicate"], _differences(row, before), differing)
                )
    return rechecks, used_files


def _differences(now: Row, before: Mapping[str, Any]) -> list[str]:
    if now["status"] == "measured":
        return []
    if now["status"] != before["status"]:
        return [
            f"it fails now ({now['error'].splitlines()[-1]})" if now["status"] == "failed" else "it no longer fails"
        ]
    if now["status"] == "failed":
        return []
    numbers = {name: value for name, value in now.items() if name not in (*FIXED.names, "seconds")}
    in_results = [] if before[RESULT] is None else result_json.differences(now[RESULT], before[RESULT])
    return [*in_results, *disagreements(numbers, before)]


def _differing_metrics(now: Row, before: Mapping[str, Measure], metrics: Sequence[OwnMetric]) -> list[str]:
    values = json.loads(now.get(MEASURES) or "{}")
    differing = []
    for metric in metrics:
        new, old = values.get(metric.key), before.get(metric.key)
        if isinstance(new, float) and isinstance(old, float):
            differing += disagreements({metric.name: new}, {metric.name: old})
        elif isinstance(new, dict) and isinstance(old, dict):
            differing += [metric.name] if new.keys() != old.keys() or disagreements(new, old) else []
        elif new is not None and old is not None and type(new) is not type(old):  # one is the text of an error
            differing.append(metric.name)
    return differing
