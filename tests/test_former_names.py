"""The module names in stored configs and pickles still load."""

import pickle
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

import cloudpickle
import pytest

import simstudy
from simstudy import load_study, methods
from simstudy._utils.former_names import MOVED
from simstudy._utils.signatures import locate
from simstudy.user_code.pickling import loads

load_stored_pickle = partial(loads, root=Path())

LINES = Path(__file__).with_name("released_names.txt").read_text().splitlines()
RELEASED = dict(line.split(": ") for line in LINES if not line.startswith("#"))


@pytest.mark.parametrize("module", RELEASED)
def test_every_name_that_a_released_study_can_hold_loads(module):
    for name in RELEASED[module].split():
        found = load_stored_pickle(f"csimstudy.{module}\n{name}\n.".encode())
        assert found.__name__ == ("ndarray" if name == "DescribedStatistics" else name)
    assert not hasattr(import_module(f"simstudy.{module}"), "no_such_name")


def test_no_other_former_module_is_kept():
    packages = {module.rpartition(".")[0] for module in RELEASED}
    assert MOVED.keys() <= RELEASED.keys() | packages


def test_a_function_loads_though_one_of_its_words_was_the_name_of_a_module(monkeypatch):
    function = eval("lambda: (simstudy.Method, seeds)", {"simstudy": simstudy, "seeds": [1, 2]})
    with monkeypatch.context() as released:
        released.setitem(sys.modules, "simstudy.seeds", ModuleType("simstudy.seeds"))
        content = cloudpickle.dumps(function)
    with pytest.raises(ModuleNotFoundError):
        pickle.loads(content)
    assert load_stored_pickle(content)() == (simstudy.Method, [1, 2])


def test_a_module_of_the_users_that_is_gone_is_still_an_error(monkeypatch):
    with monkeypatch.context() as released:
        released.setitem(sys.modules, "their_helpers", ModuleType("their_helpers"))
        content = cloudpickle.dumps(sys.modules["their_helpers"])
    with pytest.raises(ModuleNotFoundError, match="their_helpers"):
        load_stored_pickle(content)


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


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the study holds the bytecode of Python 3.11")
def test_a_released_study_from_python_opens_replays_and_needs_no_fit(released):
    study = load_study("python_study")
    assert len(study.replicates) == 24
    for method in study.replicates["method"].unique():
        assert study.replay(method=method, n=200, replicate=0).agrees
    again = subprocess.run([sys.executable, "python_study.py"], capture_output=True, text=True, check=True)
    assert ": 0 fits to run" in again.stderr
    assert load_study("python_study").set_aside.empty
