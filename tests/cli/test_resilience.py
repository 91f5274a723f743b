"""Nothing finished is lost, and the numbers are the same however the work was cut up."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from simstudy.study.storage import store
from simstudy.study.storage.store import Store
from tests.cli.studies import TINY, TWO, numbers, read_record

pytestmark = pytest.mark.usefixtures("no_figures")
STUDY = ["run", *TINY, TWO, "scenario.amplitude=2,4"]
FLAKY = """
import os, signal, time
from simstudy.methods import joint_scores

def score(data, cloaked, partition, rng, *, fault):
    if fault == "slow":
        time.sleep(0.1)
    elif rng.random() < 0.4 and not os.environ.get("MENDED"):
        if fault == "raise":
            raise ZeroDivisionError("no luck")
        os.kill(os.getpid(), signal.SIGKILL)
    return joint_scores(data, cloaked, partition, rng)
"""


@pytest.fixture(scope="module")
def flaky(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own code")
    (folder / "method").mkdir()
    (folder / "flaky.py").write_text(FLAKY)
    (folder / "method/flaky.yaml").write_text(
        "_target_: simstudy.Method\nlearn: {_target_: simstudy.methods.no_splits, _partial_: true}\n"
        "score: {_target_: flaky.score, _partial_: true, fault: slow}\n"
    )
    return ["run", "--config-dir", str(folder), *TINY, "methods=[global_kf,flaky]"]


def heed_interrupts():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job inherits "ignore"


def start(*words):
    command = [sys.executable, "-m", "simstudy", *map(str, words)]
    return subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=heed_interrupts,
    )


def wait_for_more(folder, process, rows):
    while len(Store(folder).rows()) <= rows:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


def assert_same(first, second):
    pd.testing.assert_frame_equal(numbers(first), numbers(second), check_exact=True)
    for name in ("summary.csv", "differences.csv", "alpha_curves.csv"):
        tables = [
            pd.read_csv(folder / name).query("metric not in ['seconds', 'cpu_seconds']") for folder in (first, second)
        ]
        pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
def test_a_sweep_killed_and_interrupted_at_random_moments_resumes_to_the_same_tables(cli, tmp_path, flaky, rng):
    words, broken = [*flaky, "replicates=100", "workers=1"], tmp_path / "broken"
    for kill, sign in ((os.kill, signal.SIGKILL), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)):
        rows, process = len(Store(broken).rows()), start(*words, f"out={broken}")
        wait_for_more(broken, process, rows)
        time.sleep(rng.uniform(0, 1))
        kill(process.pid, sign)
        error = process.communicate(timeout=60)[1]  # which ends only once no orphaned worker holds the pipe
        if sign != signal.SIGKILL:
            assert (process.returncode, "To resume" in error, "Traceback" in error) == (1, True, False)
    assert "Unfinished" in cli("report", broken)[2]
    for out in (broken, tmp_path / "whole"):
        assert cli(*flaky, "replicates=100", "workers=2", f"out={out}")[0] == 0
    assert_same(broken, tmp_path / "whole")


@pytest.mark.slow
def test_more_replicates_cells_and_methods_compute_only_what_is_new(cli, tmp_path):
    cli("run", *TINY, "methods=[global_kf]", "scenario.amplitude=4", "replicates=20", f"out={tmp_path / 'grown'}")
    assert "140 fits to run, 20 already" in cli(*STUDY, "replicates=40", f"out={tmp_path / 'grown'}")[2]
    assert "0 fits to run" in cli(*STUDY, "replicates=40", f"out={tmp_path / 'grown'}")[2]
    runs = [start(*STUDY, "replicates=40", "workers=1", f"out={tmp_path / 'shared'}") for _ in range(2)]  # at once
    assert [run.communicate() and run.returncode for run in runs] == [0, 0]
    assert_same(tmp_path / "grown", tmp_path / "shared")


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_each_launcher_gives_the_tables_of_a_plain_run(cli, tmp_path, monkeypatch, launcher):
    monkeypatch.chdir(tmp_path)
    words = ["run", *TINY, TWO, "replicates=5"]
    process = start(*words, f"hydra/launcher={launcher}", "jobs_per_cell=2", f"out={tmp_path / 'lancé (1)'}")
    error = process.communicate()[1]
    assert not (tmp_path / "multirun").exists()
    assert process.returncode == 0, error
    assert len(list((tmp_path / "lancé (1)/store/results").glob("*.parquet"))) == 2
    cli(*words, f"out={tmp_path / 'plain'}")
    assert_same(tmp_path / "lancé (1)", tmp_path / "plain")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("raise", "ZeroDivisionError: no luck"), pytest.param("die", "killed by SIGKILL", marks=pytest.mark.slow)],
)
def test_a_failure_is_recorded_and_the_sweep_goes_on(cli, tmp_path, flaky, monkeypatch, fault, cause):
    words = [*flaky, f"method.flaky.score.fault={fault}", "replicates=5", f"out={tmp_path}"]
    status, _, error = cli(*words, "workers=2")
    assert (status, cause in error) == (1, True)
    rows = numbers(tmp_path)
    failed = rows[rows["status"] == "failed"]
    assert (len(rows), set(failed["method"])) == (10, {"flaky"})
    assert pd.read_csv(tmp_path / "summary.csv").query("metric == 'fdp'")["replicates"].sum() == 10 - len(failed)
    assert cause in (tmp_path / "report.html").read_text()
    if fault == "raise":
        status, out, error = cli("replay", tmp_path)
        assert (status, f"replicate={failed['replicate'].min()}" in out, "flaky.py" in error) == (1, True, True)
    monkeypatch.setenv("MENDED", "yes")
    assert cli(*words)[0] == 1  # never run again silently
    assert cli(*words, "--retry-failed")[0] == 0


def test_a_full_disk_stops_cleanly(cli, tmp_path, monkeypatch):
    def full(table, path, **options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(store.pq, "write_table", full)
        status, _, error = cli(*STUDY, "replicates=2", f"out={tmp_path}")
    assert (status, "disk is full" in error, "To resume" in error) == (1, True, True)
    assert not list((tmp_path / "store/results").iterdir())
    assert cli(*STUDY, "replicates=2", f"out={tmp_path}")[0] == 0


def test_different_settings_are_kept_apart_and_other_formats_refused(cli, tmp_path):
    words = ["run", *TINY, TWO, "replicates=2", "workers=1", f"out={tmp_path}"]
    cli(*words, "seed=0,1", "method.joint_alkf.max_splits=1,2")
    assert (
        numbers(tmp_path).groupby(["seed", "method", "method.joint_alkf.max_splits"], dropna=False).size().tolist()
        == [2] * 6
    )
    status, _, error = cli("run", "study=blood", f"out={tmp_path}")
    assert (status, "this run is of another scenario" in error) == (2, True)
    assert not list(tmp_path.glob("knockoff*"))

    cli(*words, "seed=2")
    path = min((tmp_path / "store/runs").iterdir())
    record = read_record(path)
    path.write_text(json.dumps(record | {"versions": record["versions"] | {"numpy": "1.0"}}))
    assert "more than one version of numpy" in cli("report", tmp_path)[2]
    path.write_text(json.dumps(record | {"format": 99}))
    status, _, error = cli("report", tmp_path)
    assert (status, "Upgrade" in error) == (2, True)


def test_replay_repeats_a_replicate_and_writes_data_that_analyze_reads(cli, tmp_path):
    cli(*STUDY, "replicates=2", "workers=1", f"out={tmp_path}")
    assert "Choose by amplitude" in cli("replay", tmp_path)[2]
    status, out, _ = cli(
        "replay", tmp_path, "amplitude=4", "method=joint_alkf", "replicate=1", "--write-data", tmp_path / "d"
    )
    now, stored = next(line for line in out.splitlines() if line.startswith("discoveries")).split()[1:]
    assert (status, now) == (0, stored)
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", tmp_path / "d/analyze.sh"], check=True, env=os.environ | {"PATH": path}, capture_output=True)
    assert pd.read_csv(tmp_path / "d/analysis/hypotheses.csv")["variable"].nunique() == 20
