"""Processes are fresh, see their parent's present surroundings, report their deaths and leave nothing behind."""

import mimetypes
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait

import psutil
import pytest

from simstudy._utils import processes
from simstudy._utils.processes import Process, ProcessDied
from simstudy.errors import InputError

PATIENCE = 60  # seconds
forked_only = pytest.mark.parametrize("start", ["forked"], indirect=True)


@pytest.fixture(params=["forked", "spawned"])
def start(request, monkeypatch):
    if request.param == "forked" and not processes.USE_FORK_SERVER:
        pytest.skip("there is no fork server on this system")
    monkeypatch.setattr(processes, "USE_FORK_SERVER", request.param == "forked")
    monkeypatch.setattr(processes, "_SERVERS", {})  # which spares the server of the other tests' studies
    started = []

    def new(warm_up=None, module="json", **variables):
        started.append(Process(module, variables, warm_up))
        return started[-1]

    yield new
    for process in started:
        process.stop()


def call(process, function, *arguments):
    future = process.submit(function, *arguments)
    deadline = time.monotonic() + PATIENCE
    while not wait([future], 0.05).done and time.monotonic() < deadline:
        process.poll()
    return future.result(0)


def have_ended(*pids):
    deadline = time.monotonic() + PATIENCE
    while any(map(processes._is_alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(processes._is_alive, pids))


def test_results_and_exceptions_come_back(start):
    def refuse():
        raise InputError("no")

    process = start()
    assert call(process, bytes.upper, b"a" * 10**6) == b"A" * 10**6
    with pytest.raises(InputError, match=r"^no$") as caught:
        call(process, refuse)
    assert "in refuse" in str(caught.value.__cause__)
    assert call(process, lambda: multiprocessing.current_process().name) != "MainProcess"
    assert call(process, lambda: sys.stdin.read()) == ""


def test_each_process_is_fresh_and_has_its_parents_present_surroundings(start, tmp_path, monkeypatch):
    monkeypatch.setenv("FORMER", "1")
    call(start(), lambda: __import__("colorsys").ONE_THIRD)
    monkeypatch.delenv("FORMER")
    monkeypatch.setenv("PRESENT", "2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "newly_written.py").write_text("VALUE = 3")
    process = start(TMPDIR=str(tmp_path))
    assert not call(process, lambda: {"colorsys", "pytest"} & set(sys.modules))
    assert call(process, lambda: (os.getenv("FORMER"), os.getenv("PRESENT"))) == (None, "2")
    assert call(process, lambda: (os.getcwd(), tempfile.gettempdir())) == (str(tmp_path), str(tmp_path))
    assert call(process, lambda: __import__("newly_written").VALUE) == 3


def test_what_a_process_prints_is_shown_and_is_not_taken_for_a_reply(start, capfd, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('starting', end='', flush=True)")
    variables = {"PYTHONPATH": str(tmp_path), "PYTHONUNBUFFERED": ""}
    with capfd.disabled():
        call(start(**variables), int)
    assert call(start(**variables), print, "hello") is None
    assert "hello" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("function", "argument", "cause"),
    [
        (os._exit, 3, "with exit status 3"),
        (signal.raise_signal, signal.SIGTERM, "killed by SIGTERM"),
        (signal.raise_signal, signal.SIGUSR1, "killed by SIGUSR1"),
        (signal.raise_signal, signal.SIGKILL, "killed by SIGKILL. The system does this when memory runs out"),
    ],
)
def test_a_death_is_reported_with_its_cause(start, function, argument, cause):
    with pytest.raises(ProcessDied, match=cause):
        call(start(), function, argument)


def test_a_process_that_cannot_import_or_that_dies_while_idle_fails_its_call(start):
    with pytest.raises(ProcessDied, match="exit status 1"):
        call(start(module="absent"), int)
    process = start()
    pid = call(process, os.getpid)
    os.kill(pid, signal.SIGTERM)
    assert have_ended(pid)
    with pytest.raises(ProcessDied, match="SIGTERM"):
        call(process, int)


def test_a_death_is_seen_although_a_fork_has_the_pipes_and_the_fork_is_ended(start):
    process = start()
    fork = call(process, lambda: os.fork() or time.sleep(2 * PATIENCE))
    with pytest.raises(ProcessDied, match="exit status 3"):
        call(process, os._exit, 3)
    assert have_ended(fork)


def test_a_process_that_is_stopped_as_it_starts_runs_nothing(start, tmp_path):
    process = start()
    future = process.submit(os.mkdir, tmp_path / "ran")
    process.stop()
    assert isinstance(future.exception(PATIENCE), ProcessDied)
    assert not (tmp_path / "ran").exists()


def test_threads_have_their_own_processes(start):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda number: call(start(), abs, -number), range(8))) == list(range(8))


@pytest.mark.parametrize("ending", ["pass", "os.kill(os.getpid(), 9)"])
def test_nothing_outlives_the_parent(start, ending):
    script = f"""
import os, subprocess, time, psutil
from simstudy._utils import processes
processes.USE_FORK_SERVER = {processes.USE_FORK_SERVER}
process = processes.Process("json", {{}})
process.submit(lambda: subprocess.Popen(["sleep", "120"]).pid).result()
process.submit(time.sleep, 120)
print(*[child.pid for child in psutil.Process().children(recursive=True)], flush=True)
{ending}
"""
    pids = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=PATIENCE).stdout.split()
    assert len(pids) == 2 + processes.USE_FORK_SERVER
    assert have_ended(*map(int, pids))


@forked_only
def test_a_server_is_replaced_only_for_a_variable_read_on_import_and_outlasts_its_processes(start):
    first = start()
    server = call(first, os.getppid)
    assert server != os.getpid()
    with pytest.raises(ProcessDied):
        call(start(), os._exit, 1)
    second = start(OTHER="1")
    assert call(second, os.getppid) == server
    second.stop()
    assert call(start(NUMBA_DISABLE_JIT="1"), os.getppid) != server
    assert call(first, os.getppid) == server
    first.stop()
    assert have_ended(server)


@forked_only
def test_a_server_survives_a_clusters_signal_and_is_replaced_if_killed(start):
    process = start()
    pid, server = call(process, lambda: (os.getpid(), os.getppid()))
    os.kill(server, signal.SIGTERM)
    assert call(start(), os.getppid) == server
    os.kill(server, signal.SIGKILL)
    assert have_ended(pid, server)
    with pytest.raises(ProcessDied, match="SIGKILL"):
        call(process, int)
    assert call(start(), os.getppid) != server


@forked_only
def test_an_answer_that_ctrl_c_left_unread_is_not_taken_for_the_next(start, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    first, second = start(), start()
    call(first, int)
    call(second, int)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("socket.socket.recv", interrupt)
        first.stop()
    with pytest.raises(ProcessDied, match="exit status 3"):
        call(second, os._exit, 3)


@forked_only
def test_a_fork_of_the_parent_has_its_own_server_even_as_a_daemon(start):
    server = call(start(), os.getppid)

    def check():
        assert psutil.Process(call(start(), os.getppid)).ppid() == os.getpid()

    fork = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    fork.start()
    fork.join(PATIENCE)
    assert fork.exitcode == 0
    assert call(start(), os.getppid) == server


@forked_only
def test_later_processes_inherit_a_warm_up_and_one_that_fails_is_harmless(start):
    assert call(start(warm_up=os.getenv), abs, -1) == 1  # which lacks its argument
    assert not call(start(), lambda: mimetypes.inited)
    call(start(warm_up=mimetypes.init), int)
    assert call(start(), lambda: mimetypes.inited)
