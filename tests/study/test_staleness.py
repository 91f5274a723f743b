"""No edit to a user's files leaves a stale row in silence, and an edit that changes nothing costs no result."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from simstudy import load_study

ROOT = Path(__file__).parents[2]
# Each method selects as many variables as its way of finding a number says. That number is K everywhere.
FILES = {
    "mylib/__init__.py": "FROM_INIT = K\n",
    "mylib/stats.py": "def count():\n    return K\n",
    "late.py": "COUNT = K\n",
    "by_name.py": "COUNT = K\n",
    "by_file.py": "COUNT = K\n",
    "elsewhere/far.py": "COUNT = K\n",
    "table.py": "RULES = {}\n",
    "fills.py": "import table\ntable.RULES['a'] = lambda: K\n",
    "aliased.py": "LEVELS = {'k': 0}\nother = LEVELS\nother['k'] = K\ndef count():\n    return LEVELS['k']\n",
    "option.txt": "K",
    "opened.txt": "K",
    "unheard.csv": "k\nK\n",
    "rival.sh": ". ./sourced.sh\necho $count\n",
    "sourced.sh": "count=K\n",
    "for_metric.py": "COUNT = K\n",
    "study.py": """
import functools, importlib, runpy, subprocess, sys
import simstudy, mylib.stats, table, fills, aliased
from simstudy.scenarios import File
from simstudy.study.results import publishing
from tests.study import toys
publishing.write_study_figures = lambda *_: ([], [])

class Rule:
    _COUNT = K

class Counted:
    def __init__(self, function):
        functools.update_wrapper(self, function)
        self.count = K
    def __call__(self, data, alpha, rng):
        return range(self.count)

@Counted
def decorated(data, alpha, rng): ...
def submodule(data, alpha, rng): return range(mylib.stats.count())
def init(data, alpha, rng): return range(importlib.import_module("mylib").FROM_INIT)
def by_name(data, alpha, rng): return range(importlib.import_module("by_name").COUNT)
def by_file(data, alpha, rng): return range(runpy.run_path("by_" + str("file") + ".py")["COUNT"])
def private(data, alpha, rng): return range(Rule._COUNT)
def alias(data, alpha, rng): return range(aliased.count())
def option(data, alpha, rng, *, path: File): return range(int(open(path).read()))
def opened(data, alpha, rng): return range(int(open(str("opened") + ".txt").read()))
def script(data, alpha, rng): return range(int(subprocess.check_output(["sh", "rival.sh"])))
def registry(data, alpha, rng):
    importlib.import_module("fills")
    return range(table.RULES["a"]())
def far(data, alpha, rng):
    sys.path.insert(0, "elsewhere")
    import far
    return range(far.COUNT)
def unheard(data, alpha, rng):
    from pyarrow import csv
    return range(csv.read_csv("unheard.csv")["k"][0].as_py())
def steady(data, alpha, rng):
    open("calls.log", "a").write("x")
    return [0]
def measured(data, result, truth): return importlib.import_module("for_metric").COUNT

methods = [decorated, submodule, init, by_name, by_file, private, alias, option, opened, script, registry, far, unheard, steady]
grid = {"n": eval(sys.argv[1]), "method.option.path": "option.txt"}
simstudy.run_study(toys.shifts, methods, grid, metrics=[measured], replicates=12, workers=1, out="out")
""",
}


def write(folder, count, names=FILES):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(FILES[name].replace("K", str(count)))


def python(folder, *words):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def run(folder, sizes="[30, 40]"):
    status, said = python(folder, "study.py", sizes)
    assert status == 0, said
    return said


def found(folder):
    rows = load_study(folder / "out").replicates
    return set(rows.loc[rows["method"] != "steady", "discoveries"]), set(rows["measured"])


@pytest.mark.slow
def test_edits_of_every_kind(tmp_path):
    desk = tmp_path / "desk"
    write(desk, 2)
    assert "Warning" not in run(desk)
    assert found(desk) == ({2}, {2})

    # A comment costs nothing, although the fits have written a file of their own since.
    (desk / "by_name.py").write_text("# a comment\nCOUNT = 2\n")
    said = run(desk)
    assert ("0 fits to run" in said, "changed" in said, (desk / "calls.log").stat().st_size) == (True, False, 24)

    # An edit that changes no result is checked once, and said.
    (desk / "by_name.py").write_text("COUNT = 1 + 1\n")
    assert "may be out of date. They are in doubt because by_name.py changed" in load_study(desk / "out").notes[0]
    said = run(desk)
    assert all(words in said for words in ("by_name.py", "came out the same", "0 fits to run"))
    assert load_study(desk / "out").notes == []

    # Every method but one changes, in a cell that the run does not ask for too.
    write(desk, 3)
    status, said = python(desk, "-m", "simstudy", "verify", "out", "method=script", "--workers", "1")
    assert (status, "8 differ" in said, "aliased.py" in said) == (1, True, True)
    assert "Results differ now" in run(desk, "[30]")
    assert len(load_study(desk / "out").set_aside) == 13 * 24
    assert found(desk)[0] == {3}
    rows = load_study(desk / "out").replicates
    assert set(rows.loc[rows["n"] == 30, "measured"]) == {3}
    assert rows.loc[rows["n"] == 40, "measured"].isna().all()
    assert (rows["method"] == "steady").sum() == 24

    # A referee has the folder and the data, and none of the code.
    referee = tmp_path / "referee"
    shutil.copytree(desk / "out", referee / "out")
    write(referee, 3, ["option.txt", "opened.txt", "unheard.csv"])
    assert {path.suffix for path in referee.glob("out/store/sources/*/*")} == {".py", ".sh"}
    shutil.rmtree(desk)
    status, said = python(referee, "-m", "simstudy", "verify", "out", "--workers", "1")
    assert (status, "Using the copy" in said, "all agree" in said) == (0, True, True), said


@pytest.fixture
def small(tmp_path, monkeypatch, no_figures):
    """A function that runs a study in this process, in a folder whose count.txt its method reads."""
    from simstudy import run_study
    from tests.study import toys

    def method(data, alpha, rng):
        return range(int(Path(str("count") + ".txt").read_text()))  # noqa: UP018 (so that no string names the file)

    def run_in(name, count, **options):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "count.txt").write_text(str(count))
        monkeypatch.chdir(tmp_path / name)
        return run_study(toys.shifts, [method], out="out", **{"replicates": 3} | options)

    return run_in


def test_a_copy_of_a_project_answers_to_its_own_files(small, tmp_path):
    small("first", 2)
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    assert set(small("second", 3).replicates["discoveries"]) == {3}


def test_a_failure_that_an_edit_mends_runs_again(small):
    assert set(small("desk", "two").replicates["status"]) == {"failed"}
    assert set(small("desk", 2).replicates["status"]) == {"ok"}


def test_folders_with_other_replicates_merge_and_those_with_other_files_do_not(small, cli, tmp_path):
    parts = [small("a", 2), small("b", 2, first_replicate=2, replicates=4), small("c", 3, first_replicate=6)]
    assert [part.notes for part in parts] == [[]] * 3
    a, b, c = (tmp_path / name / "out" for name in "abc")
    assert cli("merge", a, b, "--out", tmp_path / "all")[0] == 0
    merged = load_study(tmp_path / "all")
    assert (merged.replicates["replicate"].tolist(), merged.notes) == (list(range(6)), [])
    assert merged.replicates["power"].tolist() == [1] * 6
    status, _, said = cli("merge", a, c, "--out", tmp_path / "none")
    assert (status, "different versions of count.txt" in said, (tmp_path / "none").exists()) == (2, True, False)
