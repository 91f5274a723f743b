"""The module names in stored configs and pickles still load."""

import pickle
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

import simstudy
from simstudy import load_study, methods
from simstudy._utils.former_names import MOVED
from simstudy._utils.signatures import locate


@pytest.mark.parametrize("former", MOVED)
def test_a_former_module_has_the_functions_and_classes_of_its_successors(former):
    module = import_module(f"simstudy.{former}")
    for home in MOVED[former].split():
        successor = import_module(f"simstudy.{home}")
        for name, value in vars(successor).items():
            if getattr(value, "__module__", None) == successor.__name__:
                assert getattr(module, name) is value
    assert not hasattr(module, "no_such_name")


@pytest.mark.parametrize(
    ("module", "name", "expected"),
    [
        ("simstudy.methods.compose", "Method", simstudy.Method),
        ("simstudy.methods.compose", "run", methods.run),
        ("simstudy.methods.named", "scan", methods.scan),
        ("simstudy.methods.scanning", "Scan", type(methods.scan())),
        ("simstudy.methods.coins", "Coins", type(methods.coin_alkf())),
        ("simstudy.analysis.findings", "Analysis", simstudy.Analysis),
        ("simstudy.analysis.table", "analyze", simstudy.analyze),
        ("simstudy.io.tables", "read_table", simstudy.read_table),
    ],
)
def test_a_pickle_and_a_config_find_a_name_where_it_was(module, name, expected):
    assert pickle.loads(f"c{module}\n{name}\n.".encode()) is expected
    assert locate(f"{module}.{name}") is expected


def test_a_former_name_loads_first_thing_in_a_new_process():
    subprocess.run([sys.executable, "-c", "from simstudy.frames.outcome import Outcome"], check=True)


@pytest.fixture
def released(public_data, tmp_path, monkeypatch):
    source = public_data.parent / "released/49b3692"
    if not source.is_dir():
        pytest.skip("there are no released samples beside the public data sets")
    shutil.copytree(source, tmp_path / "released", copy_function=shutil.copyfile)
    for path in (tmp_path / "released").glob("**/"):
        path.chmod(0o755)
    monkeypatch.chdir(tmp_path / "released")


def test_a_released_study_from_python_opens_replays_and_needs_no_fit(released):
    study = load_study("python_study")
    assert len(study.replicates) == 24
    for method in study.replicates["method"].unique():
        assert study.replay(method=method, n=200, replicate=0).agrees
    again = subprocess.run([sys.executable, "python_study.py"], capture_output=True, text=True, check=True)
    assert ": 0 fits to run" in again.stderr
    assert load_study("python_study").set_aside.empty
