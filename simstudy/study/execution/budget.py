"""How many replicates a study needs, and how long they will take."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.study.execution.replicate import Task, by_cell
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Setup
from simstudy.study.storage.store import FIXED
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.user_code.digests import PlannedCode

LEAST_REPLICATES = 20  # a standard error from fewer is too often small by luck
GROWTH = 1.25  # each step multiplies the replicates of an imprecise cell by this
TIMED_CELLS = 16  # the times of the other cells are interpolated


def extend(setups: Sequence[Setup], stored: StoredStudy, target: float, most: int) -> tuple[list[Setup], int]:
    """The setups with more replicates in each cell whose FDR or power has a Monte Carlo error above `target`.

    Also the number of cells that miss it at `most` replicates. Each step looks at the planned replicates only, so a
    resumed study stops exactly where an unbroken one does.
    """
    identities = stored.history.planned
    errors = _monte_carlo_errors(setups, stored)
    imprecise_cells = set()
    for setup in setups:
        error = errors.get(identities.get(setup.key), 0)
        if error > target or setup.replicates - setup.first < LEAST_REPLICATES:
            imprecise_cells.add(setup.cell.key)

    extended = [_grown(setup, most) if setup.cell.key in imprecise_cells else setup for setup in setups]
    cells_at_limit = {setup.cell.key for setup in setups if setup.replicates - setup.first >= most}
    return extended, len(imprecise_cells & cells_at_limit)


def _monte_carlo_errors(setups: Sequence[Setup], stored: StoredStudy) -> pd.Series:
    """For each setup, the larger of the standard errors of its FDR and its power, over the planned replicates."""
    identities = stored.history.planned
    fits = stored.fits
    planned_replicates = {identities[setup.key]: setup.replicates for setup in setups if setup.key in identities}
    is_planned = fits["replicate"] < fits["setup"].map(planned_replicates)
    is_planned &= fits["replicate"] >= min(setup.first for setup in setups)
    metrics = stored.rows.drop_columns(FIXED.names).to_pandas().reindex(fits.index, columns=["fdp", "power"])
    return metrics[is_planned].groupby(fits["setup"]).sem().max(axis=1)


def _grown(setup: Setup, most: int) -> Setup:
    count = setup.replicates - setup.first
    wanted = max(math.ceil(count * GROWTH), LEAST_REPLICATES)
    return replace(setup, replicates=setup.first + min(wanted, max(most, count)))


def estimate_seconds(tasks: Sequence[Task], code: PlannedCode) -> tuple[float, list[str]]:
    """The core-seconds that the tasks will take, and the errors met. One is timed in each of up to 16 spaced cells."""
    cells = by_cell(tasks)
    if not cells:
        return 0.0, []
    timed_cells = np.unique(np.linspace(0, len(cells) - 1, TIMED_CELLS).round().astype(int))
    timed_tasks = [cells[index][-1] for index in timed_cells]
    task_seconds, errors = _time_tasks(timed_tasks, code)

    timed_per_fit = [seconds / len(task.setups) for task, seconds in zip(timed_tasks, task_seconds, strict=True)]
    seconds_per_fit = np.interp(range(len(cells)), timed_cells, timed_per_fit)
    fits_per_cell = [sum(len(task.setups) for task in cell) for cell in cells]
    return float(seconds_per_fit @ fits_per_cell), errors


def _time_tasks(tasks: Sequence[Task], code: PlannedCode) -> tuple[list[float], list[str]]:
    """The seconds that each task takes on one worker, and the last line of each error. No two may share a setup."""
    task_of_setup = {setup.key: index for index, task in enumerate(tasks) for setup in task.setups}
    seconds = [0.0] * len(tasks)
    errors = []
    start = time.perf_counter()
    # The first task runs twice, and its second time stands, since the first includes the worker's start.
    # A time limit has each task handed out by itself.
    limited = [replace(task, time_limit=task.time_limit or math.inf) for task in (tasks[0], *tasks)]
    for fits in run_tasks(limited, 1, code, []):
        if not fits:
            continue
        errors += [fit.error.splitlines()[-1] for fit in fits if fit.error]
        seconds[task_of_setup[fits[0].key]] = time.perf_counter() - start
        start = time.perf_counter()
    return seconds, errors
