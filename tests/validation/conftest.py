import pandas as pd
import pytest

from simstudy.methods.catalogue import METHODS
from simstudy.study.execution.replicate import Task, run_task
from simstudy.study.planning.plan import make_plan
from simstudy.study.storage.store import WARNINGS


@pytest.fixture(scope="session")
def scale(request):
    return 10 if request.config.getoption("--thorough") else 1


@pytest.fixture(scope="session")
def simulate(scale):
    """The metrics of each replicate, by method, from the study's own code at root seed 0."""

    def run(scenario, names, replicates, alpha=0.1, options=None, **settings):
        methods = {name: {"_target_": METHODS[name], **(options or {})} for name in names}
        point = {"scenario": {"_target_": scenario, **settings}, "method": methods}
        arms = make_plan([point | {"seed": 0, "alpha": alpha, "offset": 1, "replicates": replicates}]).arms
        rows = [row for replicate in range(replicates * scale) for row in run_task(Task(arms, replicate))]
        assert not [row["error"] for row in rows if row["status"] != "ok"]
        assert not [row[WARNINGS] for row in rows if "encountered" in row[WARNINGS]]  # NumPy's
        return {name: pd.DataFrame(rows[index :: len(names)]) for index, name in enumerate(names)}

    return run
