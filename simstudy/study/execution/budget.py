"""How many replicates a study needs, and how long they will take."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.study.execution.replicate import Task, by_cell
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Arm
from simstudy.study.storage.store import FIXED
from simstudy.study.storage.stored_results import Holdings
from simstudy.study.user_code.digests import PlannedCode

LEAST_REPLICATES = 20  # a standard error from fewer is too often small by luck
GROWTH = 1.25  # each step multiplies the replicates of an imprecise cell by this
TIMED_CELLS = 16  # the times of the other cells are interpolated


def extend(arms: Sequence[Arm], holdings: Holdings, target: float, most: int) -> tuple[list[Arm], int]:
    """The arms with more replicates in each cell whose FDR or power has a Monte Carlo error above `target`.

    Also the number of cells that miss it at `most` replicates. Each step looks at the planned replicates only, so a
    resumed study stops exactly where an unbroken one does.
    """
    slots = holdings.planned
    errors = _monte_carlo_errors(arms, holdings)
    imprecise_cells = set()
    for arm in arms:
        error = errors.get(slots.get(arm.key), 0)
        if error > target or arm.replicates - arm.first < LEAST_REPLICATES:
            imprecise_cells.add(arm.cell.key)

    extended = [_grown(arm, most) if arm.cell.key in imprecise_cells else arm for arm in arms]
    cells_at_limit = {arm.cell.key for arm in arms if arm.replicates - arm.first >= most}
    return extended, len(imprecise_cells & cells_at_limit)


def _monte_carlo_errors(arms: Sequence[Arm], holdings: Holdings) -> pd.Series:
    """For each slot, the larger of the standard errors of its FDR and its power, over the planned replicates."""
    slots = holdings.planned
    fits = holdings.fits
    planned_replicates = {slots[arm.key]: arm.replicates for arm in arms if arm.key in slots}
    is_planned = fits["replicate"] < fits["slot"].map(planned_replicates)
    is_planned &= fits["replicate"] >= min(arm.first for arm in arms)
    metrics = holdings.rows.drop_columns(FIXED.names).to_pandas().reindex(fits.index, columns=["fdp", "power"])
    return metrics[is_planned].groupby(fits["slot"]).sem().max(axis=1)


def _grown(arm: Arm, most: int) -> Arm:
    count = arm.replicates - arm.first
    wanted = max(math.ceil(count * GROWTH), LEAST_REPLICATES)
    return replace(arm, replicates=arm.first + min(wanted, max(most, count)))


def estimate_seconds(tasks: Sequence[Task], code: PlannedCode) -> tuple[float, list[str]]:
    """The core-seconds that the tasks will take, and the errors met. One is timed in each of up to 16 spaced cells."""
    cells = by_cell(tasks)
    if not cells:
        return 0.0, []
    timed_cells = np.unique(np.linspace(0, len(cells) - 1, TIMED_CELLS).round().astype(int))
    timed_tasks = [cells[index][-1] for index in timed_cells]
    task_seconds, errors = _time_tasks(timed_tasks, code)

    timed_per_fit = [seconds / len(task.arms) for task, seconds in zip(timed_tasks, task_seconds, strict=True)]
    seconds_per_fit = np.interp(range(len(cells)), timed_cells, timed_per_fit)
    fits_per_cell = [sum(len(task.arms) for task in cell) for cell in cells]
    return float(seconds_per_fit @ fits_per_cell), errors


def _time_tasks(tasks: Sequence[Task], code: PlannedCode) -> tuple[list[float], list[str]]:
    """The seconds that each task takes on one worker, and the last line of each error. No two may share an arm."""
    task_of_arm = {arm.key: index for index, task in enumerate(tasks) for arm in task.arms}
    seconds = [0.0] * len(tasks)
    errors = []
    start = time.perf_counter()
    # The first task runs twice, and its second time stands, since the first includes the worker's start.
    # A time limit has each task handed out by itself.
    limited = [replace(task, time_limit=task.time_limit or math.inf) for task in (tasks[0], *tasks)]
    for rows in run_tasks(limited, 1, code):
        if not rows:
            continue
        errors += [row["error"].splitlines()[-1] for row in rows if row["status"] == "failed"]
        seconds[task_of_arm[rows[0]["arm"]]] = time.perf_counter() - start
        start = time.perf_counter()
    return seconds, errors
