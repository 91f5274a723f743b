import subprocess
import sys

import pytest

from simstudy._utils.jit import kernel

KERNEL = """
import pathlib, sys, time
import numpy as np
from simstudy._utils.jit import kernel

@kernel
def middle(x):
    return np.cumsum(x)[1]

here = pathlib.Path(__file__).parent
(here / f"ready{sys.argv[1]}").touch()
while len(list(here.glob("ready*"))) < 2:
    time.sleep(0.01)
middle(np.ones(3))
print(sum(middle.stats.cache_misses.values()))
"""


def test_a_kernel_with_nowhere_to_cache_still_runs():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # with no file, as if no folder were writable
    assert kernel(namespace["double"])(4) == 8


@pytest.mark.slow
def test_on_a_cold_cache_one_process_compiles_and_the_other_loads(tmp_path):
    (tmp_path / "own.py").write_text(KERNEL)
    runs = [subprocess.Popen([sys.executable, tmp_path / "own.py", name], stdout=subprocess.PIPE) for name in "ab"]
    assert sorted(int(run.communicate(timeout=120)[0]) for run in runs) == [0, 1]


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    header = "from simstudy._utils.jit import bare\n"
    (tmp_path / "outer.py").write_text(header + "from inner import f\n@bare\ndef g(): return f()\nprint(g())")
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(header + f"@bare\ndef f(): return {value}")
        assert int(subprocess.check_output([sys.executable, tmp_path / "outer.py"])) == value
