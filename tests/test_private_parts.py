"""A release of a dependency that renames its private parts cannot stop simstudy, or change its results.

Each test starts a Python in which those names are replaced throughout the dependency's source, as it is imported.
"""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simstudy
from simstudy._utils import jit
from simstudy.lasso.products import _correlate
from simstudy.study.execution import clock

PACKAGE = Path(simstudy.__file__).parent
RENAMING = """
import os, re
from importlib.machinery import SourceFileLoader

names = re.compile(rb"\\b(%s)\\b" % os.environ["RENAMED"].encode())
packages = os.environ["RENAMED_IN"].split()
from_bytecode = SourceFileLoader.get_code

def get_code(self, module):
    if module.partition(".")[0] in packages:
        source, count = names.subn(rb"\\1_renamed", self.get_data(self.path))
        if count:
            return self.source_to_code(source, self.path)
    return from_bytecode(self, module)

SourceFileLoader.get_code = get_code
"""
KERNELS = """
import numpy as np
from simstudy._utils.jit import bare, inline, kernel
from simstudy._utils.simd import lane_sum, load, with_width
from simstudy.lasso.tiles import WIDE
from simstudy.study.execution.clock import Stopwatch

@inline
def twice(x):
    return 2 * x

@bare
def total(rows):
    return twice(lane_sum(load(with_width(rows, 16), (1, 0))))

@kernel
def with_arrays(rows):
    return total(rows + np.float32(1))

with Stopwatch():
    print(with_arrays(np.ones((2, 16), dtype=np.float32)), with_arrays.stats.cache_path is not None)
"""
NUMBA_PARTS = [
    "_source_stamp",
    "global_compiler_lock|targetctx|get_host_cpu_features|numba:compiler_lock",
    "_nrt|no_cfunc_wrapper|no_cpython_wrapper",
    "CPUTargetOptions|Listener",
]
HYDRA_PARTS = "Callbacks|show_info|_return_value|get_overrides_dirname|split_arguments|_get_value_element_as_str"
HYDRA_PARTS += r"|split_overrides_to_chunks"
HYDRA_PARTS += (
    r"|functions(?=\[name\] = func|\[func\.name\]|: Dict\[str, Callable)"  # the table of the grammar's functions
)
SMALL_STUDY = ["scenario.n=400", "methods=[joint_alkf]", "replicates=2", "workers=1"]


@pytest.fixture
def python_without(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(RENAMING)

    def run(names, packages, *words):
        paths = os.pathsep.join([str(tmp_path / "site"), str(PACKAGE.parent)])
        environment = {**os.environ, "PYTHONPATH": paths, "RENAMED": names, "RENAMED_IN": packages}
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)

    return run


def test_the_installed_numba_has_every_part_that_makes_the_kernels_quick():
    """A failure here means that simstudy works, but slowly, until simstudy/_utils/jit.py is adapted to this release."""
    assert _correlate.stats.cache_path is not None
    assert {"_nrt", "no_cfunc_wrapper"} <= _correlate.targetoptions.keys()
    assert jit._undocumented("numba.core.compiler_lock", "global_compiler_lock") is not None
    assert clock._numba_events() is not None


def test_private_modules_are_imported_only_where_there_is_a_way_on_without_them():
    found = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                found |= {prefix + alias.name for alias in node.names}
    others = {name for name in found if not name.startswith("simstudy")}
    assert {name for name in others if "._" in name or name.startswith(("numba.core", "joblib.externals"))} == {
        "hydra._internal.callbacks.Callbacks",
        "rdata.parser._xdr.ParserXDR",
        "numba.core.cgutils",  # numba's guide to extending it uses this,
        "numba.core.event",  # and documents this
    }


@pytest.mark.slow
@pytest.mark.parametrize("names", NUMBA_PARTS)
def test_kernels_run_without_numbas_private_parts(python_without, tmp_path, names):
    (tmp_path / "kernels.py").write_text(KERNELS)
    done = python_without(names, "numba llvmlite", "kernels.py")
    is_cached = names != "_source_stamp"  # a cache that could be outdated is not used
    assert done.stdout.split() == ["64.0", str(is_cached)], done.stderr


@pytest.mark.slow
def test_a_launched_sweep_gives_the_same_numbers_without_any_of_those_parts(python_without, cli, tmp_path):
    names = "|".join([*NUMBA_PARTS, HYDRA_PARTS])
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"]
    done = python_without(
        names, "numba llvmlite hydra", "-m", "simstudy", "run", *SMALL_STUDY, *launcher, "out=without"
    )
    assert done.returncode == 0, done.stderr
    status, output, _ = cli("verify", tmp_path / "without", "--workers", 1)
    assert status == 0
    assert "Identical: 2." in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--info", "plugins"], "--info does not work with this release of Hydra"),
        (["scenario.n=sort(range(300,800,200),reverse=true)"], "may sort a range wrongly. List the values in order."),
    ],
)
def test_what_needs_a_private_part_of_hydra_is_refused_in_words(python_without, words, message):
    done = python_without(HYDRA_PARTS, "hydra", "-m", "simstudy", "run", *words)
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("names", ["ParserXDR", "_parse_array"])
def test_only_an_r_file_with_raw_bytes_needs_the_private_parser_of_rdata(python_without, tmp_path, names):
    saving = (
        'd <- data.frame(y = 1:3); bytes <- as.raw(1:5); save(d, file = "plain.rda"); save(d, bytes, file = "raw.rda")'
    )
    subprocess.run(["Rscript", "-e", saving], cwd=tmp_path, check=True)
    assert len(simstudy.read_table(tmp_path / "raw.rda")) == 3
    reading = "from simstudy import read_table; print(len(read_table('plain.rda'))); read_table('raw.rda')"
    done = python_without(names, "rdata", "-c", reading)
    assert done.stdout == "3\n"
    assert done.stderr.splitlines()[-1].startswith("simstudy.errors.InputError")
