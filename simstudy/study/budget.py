"""How many replicates a study needs, and how long they will take."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.study.holdings import Holdings
from simstudy.study.plan import Arm
from simstudy.study.provenance import PlannedCode
from simstudy.study.replicate import Task, by_cell
from simstudy.study.store import FIXED
from simstudy.study.workers import run_tasks

LEAST_REPLICATES = 20  # a standard error from fewer is too often small by luck
GROWTH = 1.25
TIMED_CELLS = 16


def extend(arms: Sequence[Arm], held: Holdings, target: float, most: int) -> tuple[list[Arm], int]:
    """The arms with more replicates in each cell whose FDR or power has a Monte Carlo error above `target`.

    Also the number of cells that miss it at `most` replicates. Each step looks at the planned replicates only, so a
    resumed study stops exactly where an unbroken one does.
    """
    slots = held.planned
    wanted = held.fits["slot"].map({slots[arm.key]: arm.replicates for arm in arms if arm.key in slots})
    values = held.rows.drop_columns(FIXED.names).to_pandas().reindex(held.fits.index, columns=["fdp", "power"])
    errors = values[held.fits["replicate"] < wanted].groupby(held.fits["slot"]).sem().max(axis=1)
    short = {
        arm.cell.key for arm in arms if errors.get(slots.get(arm.key), 0) > target or arm.replicates < LEAST_REPLICATES
    }
    extended = [
        replace(
            arm, replicates=min(max(math.ceil(arm.replicates * GROWTH), LEAST_REPLICATES), max(most, arm.replicates))
        )
        if arm.cell.key in short
        else arm
        for arm in arms
    ]
    return extended, len({arm.cell.key for arm in arms if arm.cell.key in short and arm.replicates >= most})


def estimate_seconds(tasks: Sequence[Task], code: PlannedCode) -> tuple[float, list[str]]:
    """The core-seconds that the tasks will take, and the errors met. One is timed in each of up to 16 spaced cells."""
    groups = by_cell(tasks)
    if not groups:
        return 0.0, []
    timed = np.unique(np.linspace(0, len(groups) - 1, TIMED_CELLS).round().astype(int))
    errors, seconds = [], dict.fromkeys(timed.tolist(), 0.0)
    owners = {arm.key: index for index in seconds for arm in groups[index][-1].arms}
    start = time.perf_counter()
    for rows in run_tasks([groups[timed[0]][-1], *(groups[index][-1] for index in timed)], 1, code):
        if rows:  # the first task runs twice, and its second time stands, since the first includes the worker's start
            errors += [row["error"].splitlines()[-1] for row in rows if row["status"] == "failed"]
            seconds[owners[rows[0]["arm"]]], start = time.perf_counter() - start, time.perf_counter()
    per_fit = [own / len(groups[index][-1].arms) for index, own in seconds.items()]
    fits = [sum(len(task.arms) for task in group) for group in groups]
    return float(np.interp(range(len(groups)), timed, per_fit) @ fits), errors
