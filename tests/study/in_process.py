"""A study that runs in this process: quicker than starting a worker, and open to a test's patches."""

import tempfile
from pathlib import Path

from simstudy import Study
from simstudy.study.execution.replicate import run_task
from simstudy.study.execution.scheduling import missing_tasks
from simstudy.study.planning.grid import grid_points
from simstudy.study.planning.plan import make_plan
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import read_study
from simstudy.study.storage.writer import Writer


def study_in_process(scenario, methods, grid, replicates, *, out=None, seed=0, alpha=0.1, metrics=None):
    shared = {"replicates": replicates, "seed": seed, "alpha": alpha, "offset": 1}
    plan = make_plan(grid_points(scenario, methods, grid, shared), metrics or {})
    scratch = None if out else tempfile.TemporaryDirectory()
    store = Store(out) if out else Store(Path(scratch.name), plan.code.project.root)
    tasks = missing_tasks(plan, read_study(store, plan.record()))
    writer = Writer(store, store.add_record(plan.record("test")))
    writer.add([fit for task in tasks for fit in run_task(task)])
    writer.flush()
    return Study(store, scratch, plan)
