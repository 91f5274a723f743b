"""Processes that run calls for their parent, and that end with it, together with all that they have started.

None is a copy of its parent or imports its parent's script. On Linux each is forked from a server that has imported the
libraries already, and so starts at once. Elsewhere each is a new interpreter.
"""

import gc
import importlib
import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, NamedTuple, NoReturn

import cloudpickle
import psutil

USE_FORK_SERVER = sys.platform == "linux"  # macOS's own libraries do not survive a fork, and Windows has none
HEARTBEAT_SECONDS = 0.25  # how often a process checks that another is alive
# A server is replaced when a variable that starts with one of these changes, since it would not read it again.
_READ_ON_IMPORT = (
    *("PYTHON", "LD_", "MALLOC_", "GLIBC_", "LANG", "LC_", "TZ", "HOME", "XDG_", "SIMSTUDY_", "NUMBA_", "LLVMLITE_"),
    *("NPY_", "NUMPY_", "SCIPY_", "PANDAS_", "ARROW_", "OMP_", "OPENBLAS_", "MKL_"),
)
_LONGEST_REQUEST = 4096  # bytes, to or from a server
_SIGKILL_STATUS = -9
_READY = b"ready for calls\n"  # Python's start-up files may print before it
_FIRST_DIRECTORY = os.getcwd()  # for "" on the import path, since a notebook may have moved since its imports
_SERVERS: dict[int, "_ForkServer"] = {}  # by the id of the process that uses it, since a fork copies this
_SERVERS_LOCK = threading.Lock()


class ProcessDied(Exception):
    """A process ended before it had answered. The message says how."""


class _Child(NamedTuple):
    """A process as its parent reaches it. `wait` returns its exit status, or minus the signal that killed it."""

    pid: int
    calls: IO[bytes]
    replies: IO[bytes]
    wait: Callable[[], int]


class Process:
    """Runs one call at a time. A thread starts it and talks to it, so that the caller never waits for either.

    module: what to import before any call.
    variables: those that it has in place of its parent's. It takes the rest, the directory and the import path as they are now.
    warm_up: a function whose work a fork server can do once for all its processes. It may be skipped, or fail unseen.
    """

    def __init__(self, module: str, variables: Mapping[str, str], warm_up: Callable[[], None] | None = None) -> None:
        self._child: _Child | None = None
        self._is_stopped = False
        self._status = _SIGKILL_STATUS
        self._lock = threading.Lock()
        self._future: Future[Any] = Future()
        self._calls: SimpleQueue[bytes | None] = SimpleQueue()
        environment = {**os.environ, **variables}
        self._surroundings = environment, os.getcwd(), _import_paths(), list(sys.argv)
        self._start = partial(_fork if USE_FORK_SERVER else _spawn, module, environment, warm_up)
        self._thread = threading.Thread(target=self._talk, daemon=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """The call's result or its exception, or `ProcessDied`. The last call must be over."""
        self._future = Future()
        self._calls.put(cloudpickle.dumps((function, arguments)))
        if self._thread.ident is None:
            self._thread.start()
        return self._future

    def poll(self) -> None:
        """Fail the call if the process is dead. Its pipes do not show that while a process that it forked has them."""
        child = self._child
        if self._is_stopped or (child is not None and not _is_alive(child.pid)):
            self._fail(_death(self.stop()))

    def stop(self) -> int:
        """End it and all that it has started, and return its exit status."""
        with self._lock:
            self._is_stopped = True
            self._calls.put(None)
            child, self._child = self._child, None
            if child is not None:
                _kill_tree(child.pid)
                self._status = child.wait()
            return self._status

    def _talk(self) -> None:
        try:
            child = self._child = self._start()
            with suppress(OSError, EOFError, pickle.UnpicklingError), child.calls, child.replies:
                if not self._is_stopped and any(line.endswith(_READY) for line in child.replies):
                    _send(child.calls, self._surroundings)
                    while call := self._calls.get():
                        _send(child.calls, call)
                        self._settle(pickle.load(child.replies))
            self._fail(_death(self.stop()))
        except Exception as error:
            self._fail(error)

    def _settle(self, reply: bytes) -> None:
        try:
            value, error_text = pickle.loads(reply)
        except Exception as error:
            self._fail(ProcessDied(f"The worker died: its reply cannot be read ({error})."))
            return
        if error_text:
            value.__cause__ = RuntimeError(f"in the worker:\n{error_text}")
            self._fail(value)
        else:
            with suppress(InvalidStateError):
                self._future.set_result(value)

    def _fail(self, error: BaseException) -> None:
        with suppress(InvalidStateError):  # both `poll` and the thread may see a death
            self._future.set_exception(error)


class _ForkServer:
    """The parent's end of a server. It ends at exit, or once it has been replaced and its last process has stopped."""

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        self.settings = _settings(module, environment)
        self._lock = threading.Lock()
        self._n_requests = 0
        self._socket, servers_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._socket.setblocking(True)  # whatever default timeout the user has set
        with servers_end:
            self.process = _interpreter("_serve_forks", module, environment, servers_end, subprocess.DEVNULL)
        weakref.finalize(self, self._close, os.getpid(), self._socket, self.process)

    def ask(self, request: Any, descriptors: list[int]) -> int | None:
        """The server's answer, or None if it has died."""
        with self._lock, suppress(OSError, EOFError):
            self._n_requests += 1
            socket.send_fds(self._socket, [pickle.dumps((self._n_requests, request))], descriptors)
            while True:  # Ctrl-C may have left an earlier answer unread
                number, answer = pickle.loads(self._socket.recv(_LONGEST_REQUEST))
                if number == self._n_requests:
                    return int(answer)
        return None

    def wait(self, pid: int) -> int:
        status = self.ask(pid, [])
        return _SIGKILL_STATUS if status is None else status  # a process kills itself once its server is dead

    @staticmethod
    def _close(parent: int, connection: socket.socket, process: subprocess.Popen[bytes]) -> None:
        connection.close()
        if os.getpid() == parent and process.poll() is None:
            _kill_tree(process.pid)
            process.wait()


def _fork(module: str, environment: Mapping[str, str], warm_up: Callable[[], None] | None) -> _Child:
    with _SERVERS_LOCK:
        server = _SERVERS.get(os.getpid())
        if server is None or server.process.poll() is not None or server.settings != _settings(module, environment):
            lasting = {name: value for name, value in environment.items() if name != "TMPDIR"}  # it outlasts any folder
            server = _SERVERS[os.getpid()] = _ForkServer(module, lasting)
    read_calls, write_calls = os.pipe()
    read_replies, write_replies = os.pipe()
    outputs = [1, 2] if sys.__stdout__ and sys.__stderr__ else []
    pid = server.ask(warm_up, [read_calls, write_replies, *outputs])
    _close_all([read_calls, write_replies])
    if pid is None:
        _close_all([write_calls, read_replies])
        raise _death(server.process.wait())
    return _Child(pid, os.fdopen(write_calls, "wb"), os.fdopen(read_replies, "rb"), partial(server.wait, pid))


def _spawn(module: str, environment: Mapping[str, str], warm_up: Callable[[], None] | None) -> _Child:
    process = _interpreter("_serve_standard_streams", module, environment, subprocess.PIPE, subprocess.PIPE)
    assert process.stdin and process.stdout
    return _Child(process.pid, process.stdin, process.stdout, process.wait)


def _interpreter(
    entry: str, module: str, environment: Mapping[str, str], stdin: Any, stdout: Any
) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C is the parent's to handle."""
    script = (
        f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import {entry}; {entry}({module!r}, {os.getpid()})"
    )
    command = [sys.executable, "-c", script, *_import_paths()]
    stderr = None if sys.__stderr__ else subprocess.DEVNULL
    return subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=stderr, env=environment, start_new_session=True)


def _settings(module: str, environment: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    return module, {name: value for name, value in environment.items() if name.startswith(_READ_ON_IMPORT)}


def _import_paths() -> list[str]:
    return [os.path.abspath(path or _FIRST_DIRECTORY) for path in sys.path]


def _death(status: int) -> ProcessDied:
    if status >= 0:
        return ProcessDied(f"The worker died with exit status {status}.")
    names = {number.value: number.name for number in signal.Signals}
    cause = f"The worker died, killed by {names.get(-status, f'signal {-status}')}."
    if status == _SIGKILL_STATUS:
        cause += " The system does this when memory runs out."
    return ProcessDied(cause)


def _send(pipe: IO[bytes], value: Any) -> None:
    pickle.dump(value, pipe)
    pipe.flush()


def _close_all(descriptors: list[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)


def _is_alive(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _kill_tree(root: int) -> None:
    """Kill a process, its descendants and the groups that they lead, in which the children of a dead process remain."""
    pids = [root]
    with suppress(psutil.Error):
        pids += [process.pid for process in psutil.Process(root).children(recursive=True)]
    for pid in reversed(pids):  # the root comes last, since it may be this process
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)
        with suppress(psutil.Error):
            psutil.Process(pid).kill()


# The rest runs in the new processes.


def _die_with(parent: int) -> None:
    def watch() -> None:
        while _is_alive(parent):
            time.sleep(HEARTBEAT_SECONDS)
        _kill_tree(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def _serve_forks(module: str, parent: int) -> None:
    """Answer a process's id with its exit status, and a request that brings pipes with the id of a new process."""
    _die_with(parent)
    gc.disable()  # what the libraries make as they load stays alive
    # A cluster sends these to every process of a job, and the server must live to report whom they killed.
    from_outside = [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2]
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in from_outside}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the parent ignores it, no exit status is kept
    importlib.import_module(module)
    connection = socket.socket(fileno=os.dup(0))
    connection.setblocking(True)
    server = os.getpid()
    with suppress(ConnectionError, EOFError):
        while True:
            message, descriptors, _, _ = socket.recv_fds(connection, _LONGEST_REQUEST, 4)
            number, request = pickle.loads(message)
            if descriptors:
                if request is not None:
                    with suppress(Exception):
                        request()
                answer = os.fork()
                if answer == 0:
                    connection.close()
                    _serve_as_fork(descriptors, handlers, server)
                _close_all(descriptors)
            else:
                answer = os.waitstatus_to_exitcode(os.waitpid(request, 0)[1])
            connection.send(pickle.dumps((number, answer)))
    _kill_tree(server)


def _serve_as_fork(descriptors: list[int], handlers: Mapping[signal.Signals, Any], server: int) -> NoReturn:
    os.setsid()  # so that all that it starts can be ended together
    _die_with(server)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    calls, replies, *outputs = descriptors
    for standard, output in enumerate(outputs, start=1):
        os.dup2(output, standard)
    pipes = os.dup(calls), os.dup(replies)  # unlike those received, these are closed when a program is run
    _close_all(descriptors)
    _serve_calls(*pipes)


def _serve_standard_streams(module: str, parent: int) -> NoReturn:
    pipes = os.dup(0), os.dup(1)
    os.dup2(2, 1)  # what it prints must not mix with its replies
    if not hasattr(os, "setsid"):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with(parent)
    gc.disable()
    importlib.import_module(module)
    _serve_calls(*pipes)


def _serve_calls(read_calls: int, write_replies: int) -> NoReturn:
    calls, replies = os.fdopen(read_calls, "rb"), os.fdopen(write_replies, "wb")
    try:
        replies.write(_READY)
        replies.flush()
        _settle_in(*pickle.load(calls))
        while True:
            _send(replies, _reply(pickle.load(calls)))
    except (EOFError, BrokenPipeError):  # the parent has gone
        _kill_tree(os.getpid())
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _settle_in(environment: dict[str, str], directory: str, import_paths: list[str], arguments: list[str]) -> None:
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    os.chdir(directory)
    sys.path[:] = import_paths
    sys.argv[:] = arguments
    importlib.invalidate_caches()
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]  # it is killed, and could not flush
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # its subprocesses inherit whatever is ignored
    multiprocessing.current_process().name = f"Worker-{os.getpid()}"
    gc.freeze()
    gc.enable()


def _reply(call: bytes) -> bytes:
    """The pickle of a result and None, or of an exception and its traceback."""
    try:
        function, arguments = pickle.loads(call)
        return bytes(cloudpickle.dumps((function(*arguments), None)))
    except BaseException as error:
        return bytes(cloudpickle.dumps((error, traceback.format_exc())))
