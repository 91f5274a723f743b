"""The time that a fit takes, which leaves out compiling, and the board on which a worker shows it to its parent."""

import math
import os
import struct
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil

_ENTRY = struct.Struct("qd")  # the setup's index in its task, and its start by time.monotonic
_COMPILING = "numba:compiler_lock"
_NOT_RUNNING = math.inf  # a start that is never overdue


class Board:
    """A file that says which setup of its task a worker is fitting, and since when.

    The parent reads it, since a worker that is stuck in compiled code could not keep a time limit itself.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        path.write_bytes(_ENTRY.pack(0, _NOT_RUNNING))

    def post(self, setup: int, start: float) -> None:
        with self._path.open("r+b", buffering=0) as file:
            file.write(_ENTRY.pack(setup, start))

    def overdue(self, limit: float) -> int | None:
        """The setup that has run for longer than this, if any."""
        setup, start = _ENTRY.unpack(self._path.read_bytes())
        return setup if time.monotonic() - start > limit else None


class Stopwatch:
    """Times one setup, and pauses while numba compiles or loads a kernel.

    numba calls `notify` as it takes its compiler's lock, and again as it lets go. `cpu_seconds` counts this process and
    those that it has waited for, and if it `has_programs`, those still running.
    """

    def __init__(self, setup: int = 0, board: Board | None = None, has_programs: bool = False) -> None:
        self.seconds = self.cpu_seconds = self._cpu_at_resuming = 0.0
        self._has_programs = has_programs
        self._setup = setup
        self._board = board
        self._pauses = 1  # a count, since compilations nest; the watch is paused outside its block
        self._resumed_at = 0.0

    def __enter__(self) -> None:
        if events := _numba_events():
            events.register(_COMPILING, self)
        self._resume()

    def __exit__(self, *error: object) -> None:
        self._pause()
        if events := _numba_events():
            events.unregister(_COMPILING, self)

    def elapsed(self) -> float:
        """The seconds so far, even while it runs."""
        return self.seconds if self._pauses else self.seconds + time.perf_counter() - self._resumed_at

    def notify(self, compiling: Any) -> None:
        if compiling.is_start:
            self._pause()
        else:
            self._resume()

    def _pause(self) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self.seconds += time.perf_counter() - self._resumed_at
            self.cpu_seconds += self._cpu_time() - self._cpu_at_resuming
            if self._board is not None:
                self._board.post(self._setup, _NOT_RUNNING)

    def _resume(self) -> None:
        self._pauses -= 1
        if self._pauses == 0:
            if self._board is not None:
                self._board.post(self._setup, time.monotonic() - self.seconds)
            self._cpu_at_resuming = self._cpu_time()
            self._resumed_at = time.perf_counter()

    def _cpu_time(self) -> float:
        times = os.times()
        seconds = time.process_time() + times.children_user + times.children_system
        for program in psutil.Process().children(recursive=True) if self._has_programs else ():
            with suppress(psutil.Error):
                seconds += sum(program.cpu_times()[:4])
        return seconds


@cache
def _numba_events() -> Any:
    """numba's module of events. None if this release does not announce its compiling, which is then timed with the fit."""
    try:
        from numba.core import event  # here, since a run with nothing to fit needs no numba

        event.Listener.register(Stopwatch)
        trial: Any = Stopwatch()
        event.register(_COMPILING, trial)
        event.unregister(_COMPILING, trial)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return event
