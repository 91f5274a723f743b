"""How many replicates a study needs, and how long they will take."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy import estimands
from simstudy.study.execution.replicate import Task, by_cell
from simstudy.study.execution.workers import run_tasks
from simstudy.study.planning.plan import Setup
from simstudy.study.storage.stored_study import StoredStudy
from simstudy.user_code.digests import PlannedCode

LEAST_REPLICATES = 20  # a standard error from fewer is too often small by luck
RARE_REPLICATES = 3  # that a run of equal values may have missed, by the rule of three
GROWTH = 1.25  # each step multiplies the replicates of an imprecise cell by this
# Where the timed cells lie among all, in their order: the middle, the ends, and then ever more finely.
TIMED_POSITIONS = (1 / 2, 1, 0, *(odd / parts for parts in (4, 8, 16) for odd in range(parts - 1, 0, -2)))
MOST_OVERHEAD = 1.5  # a first task that takes this many times as long as its fits is timed again


def extend(setups: Sequence[Setup], stored: StoredStudy, target: float, most: int) -> tuple[list[Setup], int]:
    """The setups with more replicates in each cell whose FDR, power or bias has a Monte Carlo error above `target`.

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
    """For each setup, the largest standard error of its FDR, its power and its biases, over the planned replicates.

    A run of equal values has no standard error, and does not rule out a rare replicate at the other end of the range. So
    its error counts as the mean that `RARE_REPLICATES` of those would add.
    """
    identities = stored.history.planned
    fits = stored.fits
    planned_replicates = {identities[setup.key]: setup.replicates for setup in setups if setup.key in identities}
    is_planned = fits["replicate"] < fits["setup"].map(planned_replicates)
    is_planned &= fits["replicate"] >= min(setup.first for setup in setups)
    columns = {name: stored.rows[name].to_pandas() for name in ("fdp", "power") if name in stored.rows.column_names}
    shares = pd.DataFrame(columns, fits.index)[is_planned].groupby(fits["setup"])
    unseen = (RARE_REPLICATES / shares.count()).where((shares.count() > 0) & (shares.min() == shares.max()))
    biases = {}
    for estimand, field in filter(None, map(estimands.parse, stored.rows.column_names)):
        if field == "estimate":
            estimates, true = (stored.rows[estimands.column(estimand, each)].to_pandas() for each in (field, "true"))
            biases[estimand] = estimates - true
    errors = pd.DataFrame(biases, fits.index)[is_planned].groupby(fits["setup"]).sem()
    return pd.concat([shares.sem(), unseen, errors], axis=1).max(axis=1)


def _grown(setup: Setup, most: int) -> Setup:
    count = setup.replicates - setup.first
    wanted = max(math.ceil(count * GROWTH), LEAST_REPLICATES)
    return replace(setup, replicates=setup.first + min(wanted, max(most, count)))


def estimate_seconds(tasks: Sequence[Task], code: PlannedCode, patience: float) -> tuple[float, int, list[str]]:
    """The core-seconds that the tasks will take, the number of cells that were timed, and the errors met.

    One task is timed in cell after cell, for about `patience` seconds. The times of the other cells are interpolated.
    """
    cells = by_cell(tasks)
    if not cells:
        return 0.0, 0, []
    chosen = list(dict.fromkeys(math.ceil(position * (len(cells) - 1)) for position in TIMED_POSITIONS))
    task_seconds, errors = _time_tasks([cells[index][-1] for index in chosen], code, patience)
    per_fit = {chosen[turn]: seconds / len(cells[chosen[turn]][-1].setups) for turn, seconds in task_seconds.items()}
    timed = sorted(per_fit)
    seconds_per_fit = np.exp(np.interp(range(len(cells)), timed, np.log([per_fit[index] for index in timed])))
    fits_per_cell = [sum(len(task.setups) for task in cell) for cell in cells]
    return float(seconds_per_fit @ fits_per_cell), len(timed), list(dict.fromkeys(errors))


def _time_tasks(tasks: Sequence[Task], code: PlannedCode, patience: float) -> tuple[dict[int, float], list[str]]:
    """The seconds of the first few tasks on one worker, and the last line of each error. No two may share a setup."""
    task_of_setup = {setup.key: index for index, task in enumerate(tasks) for setup in task.setups}
    seconds: dict[int, float] = {}
    errors = []
    # The first task is sent twice, since its first time includes the worker's start and any compiling.
    # A time limit has each task handed out by itself.
    limited = [replace(task, time_limit=task.time_limit or math.inf) for task in (tasks[0], *tasks)]
    start = time.perf_counter()
    with closing(run_tasks(limited, 1, code, [])) as finished:
        for turn, fits in enumerate(filter(None, finished)):
            errors += [fit.error.splitlines()[-1] for fit in fits if fit.error]
            seconds[task_of_setup[fits[0].key]] = time.perf_counter() - start
            start = time.perf_counter()
            was_starting = turn == 0 and seconds[0] > MOST_OVERHEAD * sum(fit.metrics.get("seconds", 0) for fit in fits)
            if sum(seconds.values()) > patience and not was_starting:
                break
    return seconds, errors
