"""Sweeps on a real Slurm. one_node_slurm.sh starts one and runs these."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import submitit

from simstudy import load_study, run_study
from tests.cli.studies import TINY, numbers
from tests.cli.test_resilience import start
from tests.study import toys

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("SIMSTUDY_TEST_SLURM"), reason="one_node_slurm.sh has not started Slurm"),
]
STUDY = ["run", *TINY, "methods=[global_kf]", "replicates=4"]
SLURM = [*STUDY, "hydra/launcher=submitit_slurm", "jobs_per_cell=2"]
HELD = "+hydra.launcher.additional_parameters.hold=true"


def slurm(*words):
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout.split()


def queued():
    return slurm("squeue", "--noheader", "--array", "--format=%i")


def start_held(out):
    process = start(*SLURM, HELD, f"out={out}")
    while not list(out.glob("jobs/*/slurm_jobs.txt")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.2)
    assert len(queued()) == 2
    return process


def test_a_sweep_from_inside_a_job_asks_for_its_workers_and_works_to_its_limit(cli, tmp_path):
    words = [*SLURM, "workers=3", "jobs_per_cell=1", "hydra.launcher.timeout_min=2", "hydra.launcher.mem_gb=1"]
    inside = ["srun", "--mem-per-cpu=600", sys.executable, "-m", "simstudy"]
    slurm(*inside, *words, f"out={tmp_path / 'there'}")
    script = next(tmp_path.glob("there/jobs/*/.submitit/*/*_submission.sh")).read_text()
    assert ("--cpus-per-task=3" in script, "USR2@0" in script) == (True, True)
    cli(*STUDY, f"out={tmp_path / 'here'}")
    pd.testing.assert_frame_equal(numbers(tmp_path / "there"), numbers(tmp_path / "here"))


def test_ctrl_c_cancels_the_jobs(tmp_path):
    process = start_held(tmp_path)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=30)[1]
    assert ("jobs are cancelled" in said, "To resume" in said, queued()) == (True, True, [])


def test_a_cancelled_job_is_not_awaited(tmp_path):
    process = start_held(tmp_path)
    first, second = queued()
    slurm("scancel", first)
    slurm("scontrol", "release", second)
    said = process.communicate(timeout=90)[1]
    assert (process.returncode, "1 Slurm job ended early" in said, len(numbers(tmp_path))) == (1, True, 2)


def test_a_resumed_sweep_waits_for_the_jobs_of_one_that_was_killed(tmp_path):
    start_held(tmp_path).kill()
    jobs = queued()
    process = start(*SLURM, f"out={tmp_path}")
    assert "Waiting for 2 Slurm jobs" in process.stderr.readline()
    slurm("scontrol", "release", ",".join(jobs))
    assert "0 fits to run" in process.communicate(timeout=90)[1]
    assert len(load_study(tmp_path).replicates) == 4


def test_submitits_executor(tmp_path):
    executor = submitit.AutoExecutor(tmp_path, cluster="slurm")
    studies = [run_study(toys.shifts, [toys.top], replicates=6, workers=2, executor=pool) for pool in (executor, None)]
    pd.testing.assert_frame_equal(*map(toys.numbers, studies))
