"""A method may start processes, use up memory or shout, and the study goes on."""

import multiprocessing
import os
import py_compile
import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import psutil
import pytest

from simstudy import run_study
from simstudy._utils import processes
from tests.study import toys

pytestmark = pytest.mark.usefixtures("no_figures")
HOARD = []


def pooled(data, alpha, rng):
    sleeper = subprocess.Popen(["sleep", "60"])
    sleeper.terminate()
    assert sleeper.wait(5) == -signal.SIGTERM
    with multiprocessing.Pool(2) as pool:
        pool.apply_async(time.sleep, (60,))  # which leaving the block must end
        return pool.map(abs, [0, -1])


def littering(data, alpha, rng, *, folder: str, die: bool = False):
    (Path(folder) / str(subprocess.Popen(["sleep", "60"]).pid)).touch()
    if die:
        multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,)).start()
        os._exit(3)
    return []


def hoarding(data, alpha, rng):
    HOARD.append(None)
    if len(HOARD) > 4:
        raise MemoryError
    return [0]


def leaking(data, alpha, rng):
    HOARD.append(b"1" * 380_000_000)
    time.sleep(0.6)
    return range(len(HOARD))


def greedy(data, alpha, rng):
    return bytearray(10**15)


def shouting(data, alpha, rng, *, between: str):
    raise ValueError("start" + f"word{between}" * 600_000 + "end")


def signalled_once(data, alpha, rng, *, folder: str):
    if not os.listdir(folder):
        (Path(folder) / "sent").touch()
        os.kill(os.getpid(), signal.SIGTERM)
    return [0]


def importing(data, alpha, rng):
    return [__import__("edited_quickly").CHOICE]


def threaded(data, alpha, rng):
    @numba.njit(parallel=True)
    def count(n):
        total = 0
        for _ in numba.prange(n):
            total += 1
        return total

    return range(count(2))


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("forked", {processes.USE_FORK_SERVER, False})
def test_a_methods_processes_can_be_ended_and_none_outlives_the_study(tmp_path, monkeypatch, forked):
    monkeypatch.setattr(processes, "USE_FORK_SERVER", forked)
    methods = {"pooled": pooled, "littering": littering}
    grid = {"method.littering.folder": str(tmp_path), "method.littering.die": [False, True]}
    rows = run_study(toys.shifts, methods, grid, replicates=1, time_limit=30).replicates
    assert rows["status"].tolist() == ["ok", "failed", "ok"]
    started = [int(path.name) for path in tmp_path.iterdir()]
    assert len(started) >= 2
    assert not list(filter(is_alive, started))


def test_memory_that_earlier_fits_used_up_fails_no_fit_but_a_greedy_one_fails():
    assert set(run_study(toys.shifts, [hoarding], replicates=6).replicates["status"]) == {"ok"}
    rows = run_study(toys.shifts, [greedy, toys.top], replicates=1).replicates
    assert rows["status"].tolist() == ["failed", "ok"]
    assert rows["error"][0].endswith("MemoryError")


@pytest.mark.slow
def test_a_worker_may_grow_and_is_renewed_once_it_has_leaked_a_gigabyte():
    rows = run_study(toys.shifts, [leaking], replicates=5).replicates
    assert rows["discoveries"].tolist() == [1, 2, 3, 4, 1]


def test_a_signal_from_outside_is_not_a_failed_replicate(tmp_path):
    study = run_study(toys.shifts, [signalled_once], {"method.signalled_once.folder": str(tmp_path)}, replicates=1)
    assert study.replicates["status"].tolist() == ["ok"]


def test_a_huge_error_is_cut_short(tmp_path, capsys):
    study = run_study(toys.shifts, [shouting], {"method.shouting.between": [" ", "\n"]}, replicates=1, out=tmp_path)
    assert study.replicates["error"].str.contains(r"ValueError: start.*characters cut.*end$").all()
    assert len(capsys.readouterr().err) < 3000
    assert (tmp_path / "report.html").stat().st_size < 30_000


def test_a_module_edited_to_the_same_size_and_time_is_not_read_from_its_bytecode(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    module = tmp_path / "edited_quickly.py"
    module.write_text("CHOICE = 99999")  # there is no such hypothesis
    before = module.stat()
    py_compile.compile(module, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    module.write_text("CHOICE = 00000")
    os.utime(module, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run_study(toys.shifts, [importing], replicates=1).replicates["status"].tolist() == ["ok"]


def test_a_method_may_use_numbas_threads_after_our_kernels_have_run():
    run_study("synthetic", ["global_kf"], {"n": 60, "variables": 4}, replicates=1)
    assert run_study(toys.shifts, [threaded], replicates=1).replicates["discoveries"].tolist() == [2]


def test_our_kernels_are_compiled_although_the_users_are_not():
    script = (
        "import numba, numpy; from simstudy import methods, scenarios; rng = numpy.random.default_rng(0);"
        "data, _ = scenarios.synthetic(rng, n=500); print(methods.run(methods.joint_alkf(), data, 0.1, rng).rejected.sum());"
        "plain = lambda: 0; assert numba.njit(plain) is plain"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert (
        int(subprocess.run([sys.executable, "-c", script], env=environment, check=True, capture_output=True).stdout)
        >= 10
    )
