"""How many replicates a study needs, and how long they will take."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simstudy.study.plan import Arm
from simstudy.study.replicate import Task, by_cell, load_kernels, run_task
from simstudy.study.store import Store
from simstudy.threads import use_threads

LEAST_REPLICATES = 20  # a standard error from fewer is too often small by luck
GROWTH = 1.25
TIMED_CELLS = 16


def extend(arms: Sequence[Arm], store: Store, target: float, most: int) -> tuple[list[Arm], int]:
    """The arms with more replicates in each cell whose FDR or power has a Monte Carlo error above `target`.

    Also the number of cells that miss it at `most` replicates. Each step looks at the planned replicates only, so a
    resumed study stops exactly where an unbroken one does.
    """
    results = store.results().reindex(columns=["arm", "replicate", "fdp", "power"])
    planned = results[results["replicate"] < results["arm"].map({arm.key: arm.replicates for arm in arms})]
    errors = planned.groupby("arm")[["fdp", "power"]].sem().max(axis=1)
    short = {arm.cell.key for arm in arms if errors.get(arm.key, 0) > target or arm.replicates < LEAST_REPLICATES}
    extended = [
        replace(
            arm, replicates=min(max(math.ceil(arm.replicates * GROWTH), LEAST_REPLICATES), max(most, arm.replicates))
        )
        if arm.cell.key in short
        else arm
        for arm in arms
    ]
    return extended, len({arm.cell.key for arm in arms if arm.cell.key in short and arm.replicates >= most})


def estimate_seconds(tasks: Sequence[Task]) -> tuple[float, list[str]]:
    """The core-seconds that the tasks will take, and the errors met. One is timed in each of up to 16 spaced cells."""
    groups = by_cell(tasks)
    if not groups:
        return 0.0, []
    timed = np.unique(np.linspace(0, len(groups) - 1, TIMED_CELLS).round().astype(int))
    per_fit, errors = [], []
    load_kernels()
    with use_threads(1):
        for task in (groups[index][-1] for index in timed):
            start = time.perf_counter()
            errors += [row["error"].splitlines()[-1] for row in run_task(task) if row["status"] != "ok"]
            per_fit.append((time.perf_counter() - start) / len(task.arms))
    fits = [sum(len(task.arms) for task in group) for group in groups]
    return float(np.interp(range(len(groups)), timed, per_fit) @ fits), errors
