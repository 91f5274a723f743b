"""A user's own code changes between runs, and the tables are never wrong in silence."""

import errno
import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

from simstudy import load_study, scenarios
from tests.cli.studies import TINY, in_format_2, numbers, read_record

pytestmark = pytest.mark.usefixtures("no_figures")
CODE = """
import multiprocessing, os
from simstudy.methods import joint_scores
from tests.study import toys

if os.environ.get("BROKEN") and multiprocessing.current_process().name != "MainProcess":
    os._exit(3) if os.environ["BROKEN"] == "die" else __import__("absent")

def scenario(rng, *, n: int = 40):
    return toys.shifts(rng, n=n)

def mine(data, alpha, rng):
    return toys.top(data, alpha, rng, k=2)

def score(data, cloaked, partition, rng, *, trees=1):
    return joint_scores(data, cloaked, partition, rng)
"""
FILES = {
    "scenario/own.yaml": "_target_: edited.scenario\nn: 40\n",
    "study/own.yaml": "# @package _global_\ndefaults: [{override /scenario: own}]\nmethods: [mine, top]\n",
    "method/mine.yaml": "_target_: edited.mine\n",
    "method/top.yaml": "_target_: tests.study.toys.top\nk: 3\n",
    "method/parts.yaml": "_target_: simstudy.Method\nlearn: {_target_: simstudy.methods.no_splits, _partial_: true}\n"
    "score: {_target_: edited.score, _partial_: true}\n",
    "edited.py": CODE,
}


@pytest.fixture
def desk(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for name, text in FILES.items():
        (tmp_path / "conf" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "conf" / name).write_text(text)

    class Desk:
        out = tmp_path / "study"

        def edit(self, old, new):
            for path in (tmp_path / "conf" / name for name in FILES):
                path.write_text(path.read_text().replace(old, new))

        def run(self, *words):
            sys.modules.pop("edited", None)
            status, _, said = cli(
                "run", "-cd", tmp_path / "conf", "study=own", "replicates=2", "workers=1", f"out={self.out}", *words
            )
            return status, said

        def found(self):
            return numbers(self.out).groupby(["method", "n"])["discoveries"].mean().to_dict()

    yield Desk()
    sys.modules.pop("edited", None)


def test_an_edited_method_is_computed_again_and_its_old_rows_are_kept_aside(cli, desk):
    desk.run("scenario.n=40,50")
    desk.edit("k=2", "k=4")
    sys.modules.pop("edited")
    status, out, _ = cli("replay", desk.out, "method=mine", "n=40", "replicate=0")
    assert (status, "disagrees with the stored result" in out, "your code" in out) == (1, True, True)
    assert "4 stored fits are set aside.\nown: 2 fits to run, 2 already" in desk.run()[1]
    assert desk.found() == {("mine", 40): 4, ("top", 40): 3, ("top", 50): 3}  # no row of the old code remains
    aside = pd.read_csv(desk.out / "set_aside.csv")
    assert (aside["discoveries"].tolist(), set(aside["reason"])) == ([2] * 4, {"your code changed"})
    desk.edit("k=4", "k=2")
    assert "0 fits to run" in desk.run("scenario.n=40,50")[1]
    assert desk.found()["mine", 50] == 2


def test_a_changed_default_of_the_users_never_relabels_a_row(desk):
    desk.run()
    desk.edit(" 40", " 90")
    assert "4 fits to run" in desk.run()[1]
    assert (set(numbers(desk.out)["n"]), set(pd.read_csv(desk.out / "set_aside.csv")["n"])) == ({90}, {40})


def test_nor_does_a_changed_default_of_ours(cli, tmp_path, monkeypatch):
    words = ["run", *TINY[1:], "methods=[global_kf]", "replicates=2", "workers=1"]
    cli(*words, "scenario.n=500", f"out={tmp_path / 'study'}")
    old = numbers(tmp_path / "study")
    monkeypatch.setitem(scenarios.synthetic.__kwdefaults__, "n", 2000)
    assert "2 fits to run" in cli(*words, "scenario.n=2000", f"out={tmp_path / 'study'}")[2]
    rows = numbers(tmp_path / "study")
    pd.testing.assert_frame_equal(rows[rows["n"] == 500], old)
    assert rows.loc[rows["n"] == 2000, "power"].min() > 0.8
    cli(*words, "scenario.n=500", f"out={tmp_path / 'study'}")  # which now has other seeds, and must not be there twice
    assert numbers(tmp_path / "study")["n"].tolist() == [500, 500, 2000, 2000]


def test_after_an_upgrade_results_stay_with_a_warning_until_they_are_recomputed(cli, desk, monkeypatch):
    desk.run()
    monkeypatch.setattr("simstudy.io.files.__version__", "99")
    status, said = desk.run()
    assert (status, "0 fits to run" in said, "now 99+" in said) == (0, True, True)
    said = desk.run("methods=[mine]", "--recompute")[1]
    assert ("2 fits to run" in said, "more than one version of simstudy" in said) == (True, True)
    assert load_study(desk.out).set_aside[["method", "reason"]].values.tolist() == [["mine", "recomputed"]] * 2


def test_a_method_or_a_cell_can_be_dropped_and_asked_for_again(cli, desk):
    desk.run("scenario.n=40,50", "method.top.k=1,3")
    assert "Set aside 6 fits" in cli("drop", desk.out, "n=50")[1]
    assert "Set aside 2 fits" in cli("drop", desk.out, "method.top.k=1")[1]
    assert desk.found() == {("mine", 40): 2, ("top", 40): 3}
    assert "method.top.k" not in numbers(desk.out)
    assert [cli("drop", desk.out, *words)[0] for words in ([], ["n=7"], ["nn=40"], ["mine"])] == [2] * 4
    status, said = desk.run("scenario.n=50")
    assert (status, "4 fits to run" in said, "Unfinished" in said) == (0, True, False)


def test_what_cannot_work_leaves_the_folder_as_good_as_it_was(desk):
    status, said = desk.run("methods=[parts]", "method.parts.score.tres=3")
    assert (status, "Did you mean 'method.parts.score.trees'" in said, desk.out.exists()) == (2, True, False)
    desk.edit("return toys.shifts(rng, n=n)", "return toys.shifts(rng, n=n)[: 1 + (n < 99)]")
    status, said = desk.run("scenario.n=99")
    assert (status, "must return (Dataset, Truth)" in said) == (2, True)
    assert "Unfinished" not in desk.run()[1]


@pytest.mark.parametrize(("fault", "cause"), [("import", "No module named 'absent'"), ("die", "status 3")])
def test_a_worker_that_cannot_start_stops_the_study_with_the_cause(desk, monkeypatch, fault, cause):
    monkeypatch.setenv("BROKEN", fault)
    status, said = desk.run()
    assert (status, "could not start" in said, cause in said) == (1, True, True)
    assert load_study(desk.out).replicates.empty


def test_a_passing_error_of_the_file_system_is_never_taken_for_damage(cli, desk, monkeypatch):
    desk.run()
    read, failures = Path.read_bytes, [2]

    def flaky(path):
        if path.suffix == ".parquet" and failures[0]:
            failures[0] -= 1
            raise OSError(errno.ESTALE, "Stale file handle")
        return read(path)

    monkeypatch.setattr("simstudy.io.files.PAUSES", (0, 0))
    monkeypatch.setattr(Path, "read_bytes", flaky)
    assert cli("report", desk.out)[0] == 0
    failures[0] = 3
    status, _, said = cli("report", desk.out)
    assert (status, "Try again" in said, "damaged" in said) == (1, True, False)
    next(desk.out.glob("store/results/*")).write_bytes(b"half")
    assert "is damaged" in cli("report", desk.out)[2]


@pytest.fixture
def released(public_data, tmp_path):
    if not (source := public_data.parent / "released/21a0f0b/study").is_dir():
        pytest.skip("the released samples are not beside the public data")
    folder = shutil.copytree(source, tmp_path / "released", copy_function=shutil.copyfile)
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755)
    return folder


def test_a_study_of_format_1_opens_whole_and_extends_without_recomputing(cli, released):
    before = pd.read_csv(released / "replicates.csv")
    words = [
        "run",
        "-m",
        "study=synthetic",
        "scenario.n=300,500",
        "methods=[alkf,joint_alkf,global_kf]",
        f"out={released}",
    ]
    assert cli("report", released)[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv(released / "replicates.csv")[list(before)], before)
    assert "agrees" in cli("replay", released, "n=500", "method=joint_alkf", "replicate=3")[1]
    assert "0 fits to run" in cli(*words, "replicates=4")[2]
    status, _, said = cli(*words, "replicates=5", "metrics.size=tests.study.toys.size")
    assert (status, "6 fits to run, 24 already" in said) == (0, True)
    after = pd.read_csv(released / "replicates.csv")
    pd.testing.assert_frame_equal(after.query("replicate < 4")[list(before)].reset_index(drop=True), before)
    assert (after["size"] == after["discoveries"]).all()


def test_a_users_code_in_format_1_stands_until_its_file_changes(desk):
    desk.run("methods=[parts]")
    path = next(desk.out.glob("store/runs/*"))
    record = in_format_2(read_record(path))
    record = {key: value for key, value in record.items() if key not in ("code", "defaults", "metrics")}
    path.write_text(json.dumps(record | {"format": 1}))
    assert "0 fits to run" in desk.run("methods=[parts]")[1]
    desk.edit("trees=1", "trees=2")
    assert "2 fits to run" in desk.run("methods=[parts]")[1]


def test_results_from_before_a_correction_of_ours_are_flagged_and_never_pooled(cli, tmp_path):
    words = ["run", *TINY[1:], "replicates=2", "workers=1", f"out={tmp_path}"]
    assert "was corrected" not in "".join(cli(*words, "methods=[global_kf,naive_lkf]")[1:])
    (path,) = (tmp_path / "store" / "runs").glob("*.json")
    record = read_record(path)
    path.write_text(json.dumps({key: value for key, value in record.items() if key != "corrections"}))
    fits = len(numbers(tmp_path)) // 2
    assert "naive_lkf was corrected" in "".join(cli(*words, "methods=[global_kf]")[1:])
    assert len(numbers(tmp_path)) == 2 * fits
    said = "".join(cli(*words, "methods=[global_kf,naive_lkf]")[1:])
    assert f"corrected a method, so {fits} stored fits are set aside" in said
    assert (f"{fits} fits to run" in said, "naive_lkf was corrected" in said) == (True, False)
    aside = pd.read_csv(tmp_path / "set_aside.csv")
    assert (set(aside["method"]), set(aside["reason"])) == ({"naive_lkf"}, {"simstudy corrected the method"})


def test_a_merged_study_equals_one_run_and_other_code_is_refused(cli, desk, tmp_path):
    desk.run("scenario.n=40,50", "replicates=4")
    desk.run("replicates=4", f"out={tmp_path / 'a'}")
    desk.run("scenario.n=50", f"out={tmp_path / 'b'}")
    desk.run("scenario.n=50", "first_replicate=2", f"out={tmp_path / 'c'}")
    assert cli("merge", tmp_path / "c", tmp_path / "b", "--out", tmp_path / "a")[0] == 0
    pd.testing.assert_frame_equal(numbers(tmp_path / "a"), numbers(desk.out))
    desk.edit("k=2", "k=4")
    desk.run("first_replicate=9", f"out={tmp_path / 'd'}")
    status, _, said = cli("merge", tmp_path / "d", "--out", tmp_path / "a")
    assert (status, "different code for method mine" in said) == (2, True)
