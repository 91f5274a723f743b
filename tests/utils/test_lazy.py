"""What loads on first use is not loaded before, and is the same thing once it is."""

import subprocess
import sys

from simstudy import methods, scenarios

PLANNING = """
import sys
import simstudy.scenarios.transfer
from simstudy.cli.hydra.sweep import compose_sweep
import simstudy.study.api
compose_sweep([]).plan()
print(callable(simstudy.scenarios.transfer), sorted({"numba", "scipy.special", "matplotlib", "jinja2"} & set(sys.modules)))
"""


def test_planning_a_study_loads_no_heavy_library_and_a_module_does_not_hide_its_function():
    printed = subprocess.run([sys.executable, "-c", PLANNING], capture_output=True, text=True, check=True).stdout
    assert printed == "True []\n"


def test_every_export_loads():
    for package in (methods, scenarios):
        assert set(package.__all__) <= set(dir(package))
        assert all(callable(getattr(package, name)) for name in package.__all__)
        assert not hasattr(package, "absent")
