"""The time that a fit takes, which leaves out compiling, and the board on which a worker shows it to its parent."""

import math
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core import event

_ENTRY = struct.Struct("qd")


class Board:
    """A file that says which arm of its task a worker is fitting, and since when.

    The parent reads it, since a worker that is stuck in compiled code could not keep a time limit itself.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        path.write_bytes(_ENTRY.pack(0, math.inf))

    def post(self, arm: int, start: float) -> None:
        with self._path.open("r+b", buffering=0) as file:
            file.write(_ENTRY.pack(arm, start))

    def overdue(self, limit: float) -> int | None:
        """The arm that has run for longer than this, if any."""
        arm, start = _ENTRY.unpack(self._path.read_bytes())
        return arm if time.monotonic() - start > limit else None


class Stopwatch(event.Listener):
    """Times one arm, and pauses while numba compiles or loads a kernel."""

    def __init__(self, arm: int = 0, board: Board | None = None) -> None:
        self.seconds = 0.0
        self._arm, self._board, self._pauses, self._since = arm, board, 1, 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            self.on_end(None)
            try:
                yield
            finally:
                self.on_start(None)

    def on_start(self, compiling: Any) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self.seconds += time.perf_counter() - self._since
            if self._board:
                self._board.post(self._arm, math.inf)

    def on_end(self, compiling: Any) -> None:
        self._pauses -= 1
        if self._pauses == 0:
            if self._board:
                self._board.post(self._arm, time.monotonic() - self.seconds)
            self._since = time.perf_counter()
