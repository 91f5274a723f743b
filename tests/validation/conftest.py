import pandas as pd
import pytest

from simstudy.methods.named import NAMED
from simstudy.study.plan import Arm, Cell
from simstudy.study.replicate import Task, run_task


@pytest.fixture(scope="session")
def simulate(request):
    """The metrics of each replicate, by method, from the study's own code at root seed 0."""
    scale = 10 if request.config.getoption("--thorough") else 1

    def run(scenario, names, replicates, alpha=0.1, options=None, **settings):
        cell = Cell(f"simstudy.scenarios.{scenario.__name__}", scenario, settings, 0)
        config = options or {}
        arms = tuple(
            Arm(cell, name, NAMED[name](**config), {"_target_": f"simstudy.methods.{name}"}, alpha, 0) for name in names
        )
        rows = [row for replicate in range(replicates * scale) for row in run_task(Task(arms, replicate))]
        assert not [row["error"] for row in rows if row["status"] != "ok"]
        return {name: pd.DataFrame(rows[index :: len(names)]) for index, name in enumerate(names)}

    return run
