"""Other engines give the local numbers. Ray and Dask run in a network of their own, which has only loopback."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from simstudy import InputError, load_study, run_study
from simstudy.cli.hydra import slurm
from simstudy.errors import WorkerError
from simstudy.study.execution import executors
from tests.cli.studies import TINY, numbers
from tests.study import toys

pytestmark = pytest.mark.usefixtures("no_figures")
ISOLATED = ["unshare", "--map-root-user", "--net"]
# Brings loopback up (SIOCSIFFLAGS), and then becomes the command.
WITH_LOOPBACK = (
    "import fcntl, os, socket, struct, sys; fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 0x41));"
    "os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
)
ON_DASK = """
import sys, distributed, simstudy
from simstudy.study.results import publishing
from tests.study import toys
publishing.write_study_figures = lambda *_: ([], [])
if __name__ == "__main__":
    with distributed.Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        methods = {"top": lambda data, alpha, rng: toys.top(data, alpha, rng)}
        options = {"replicates": 6, "workers": 2, "executor": client.get_executor(), "out": sys.argv[1]}
        simstudy.run_study(toys.shifts, methods, {"amplitude": 0.2}, **options)
"""


def isolated_python(*words):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("this system gives no network of its own to a test")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [*ISOLATED, sys.executable, "-c", WITH_LOOPBACK, *map(str, words)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def study(**options):
    return run_study(toys.shifts, {"top": toys.top}, {"amplitude": 0.2}, replicates=6, **options)


@pytest.fixture(scope="module")
def local():
    return toys.numbers(study(workers=1))


@pytest.mark.slow
def test_ray(cli, tmp_path):
    pytest.importorskip("ray")
    words = ["run", *TINY, "methods=[global_kf]", "replicates=4"]
    ray = ["hydra/launcher=ray", "jobs_per_cell=2", "+hydra.launcher.ray.init.num_cpus=1"]
    isolated_python("-m", "simstudy", *words, *ray, f"out={tmp_path / 'there'}")
    cli(*words, f"out={tmp_path / 'here'}")
    pd.testing.assert_frame_equal(numbers(tmp_path / "there"), numbers(tmp_path / "here"))


@pytest.mark.slow
def test_dask(local, tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "script.py").write_text(ON_DASK)
    isolated_python(tmp_path / "script.py", tmp_path / "out")
    pd.testing.assert_frame_equal(toys.numbers(load_study(tmp_path / "out")), local)


class Losing(ThreadPoolExecutor):
    """Loses its first job."""

    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        if self.jobs > 1:
            return super().submit(*arguments)
        lost = Future()
        lost.set_exception(ConnectionError("the node went down"))
        return lost


def test_a_lost_job_costs_its_own_fits_and_a_job_whose_time_is_up_hands_the_rest_back(
    local, tmp_path, monkeypatch, capsys
):
    with Losing() as pool:
        assert "Unfinished: 3 of 6" in study(executor=pool, workers=2, out=tmp_path).notes[0]
        assert "the node went down" in capsys.readouterr().err
        monkeypatch.setattr(executors, "LONGEST_SLICE", 0)
        pd.testing.assert_frame_equal(toys.numbers(study(executor=pool, workers=1, out=tmp_path)), local)
        assert pool.jobs == 2 + 3
    with pytest.raises(WorkerError, match="the node went down"):
        study(executor=Losing(), workers=1)
    with pytest.raises(InputError, match="must have a submit method"):
        study(executor=4)


def test_the_variables_of_a_surrounding_slurm_job_are_hidden_from_new_ones(monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_CONF"):
        monkeypatch.setenv(name, "1")
    with slurm.outside_any_job():
        assert [name for name in os.environ if name.startswith("SLURM_")] == ["SLURM_CONF"]
    assert os.environ["SLURM_MEM_PER_CPU"] == "1"


def test_a_closed_executor_is_refused_and_one_that_closes_keeps_its_finished_jobs(capsys):
    class ClosesAfterOne(ThreadPoolExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            self.shutdown(wait=False)
            return future

    options = {"replicates": 4, "workers": 2, "executor": ClosesAfterOne(1)}
    assert len(run_study(toys.shifts, [toys.top], **options).replicates) == 2
    assert "left for the next run" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"takes no jobs.*after shutdown"):
        run_study(toys.shifts, [toys.top], **options)


def test_a_slurm_job_is_lost_only_if_its_result_is_long_overdue(tmp_path, monkeypatch):
    now = [0.0]
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=lambda seconds: now.append(now.pop() + seconds))
    monkeypatch.setattr(slurm, "time", clock)
    monkeypatch.setattr(slurm, "_states", lambda: {"1_0": "COMPLETED"})

    def job(arrival):
        result = SimpleNamespace(exists=lambda: now[0] >= arrival)
        return SimpleNamespace(job_id="1_0", paths=SimpleNamespace(result_pickle=result))

    slurm.wait_for([job(15)], tmp_path)
    with pytest.raises(WorkerError, match="1 Slurm job ended early"):
        slurm.wait_for([job(1000)], tmp_path)
