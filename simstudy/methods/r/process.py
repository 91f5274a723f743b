"""An R process that serves one script, for as long as this process lives."""

import os
import shutil
import subprocess
import tempfile
import threading
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from simstudy.errors import InputError, shortened
from simstudy.methods.r import exchange

BRIDGE = Path(__file__).with_name("bridge.R")
LAST_LINES = 8  # of what R printed, to show if it dies
# The bridge takes any line as its signal. R's console, started by mistake, would wait for ever, but this line ends it.
_CONSOLE_STATUS = 87
_SIGNAL = f"quit(status = {_CONSOLE_STATUS})\n".encode()


class RError(RuntimeError):
    """R raised an error, or died."""


class RProcess:
    """What the script prints is discarded, but for the last lines before a crash."""

    def __init__(self, rscript: str) -> None:
        program = shutil.which(rscript)
        if program is None:
            raise InputError(
                f"a method in R needs R, and {rscript} cannot be found. Install R (on Debian, r-base-core), or give the "
                "path of its Rscript as rscript."
            )
        handle, path = tempfile.mkstemp(prefix="simstudy-")
        self._file = os.fdopen(handle, "r+b")
        self._token = uuid.uuid4().hex.encode()
        self._lock = threading.Lock()
        self._owner = os.getpid()
        self._process = subprocess.Popen(
            [program, "--no-save", "--no-restore", str(BRIDGE), path, self._token.decode()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self.stop = weakref.finalize(self, _stop, self._process, self._file, path, self._owner)

    @property
    def is_usable(self) -> bool:
        """A forked process must not share its parent's."""
        return self.stop.alive and self._owner == os.getpid() and self._process.poll() is None

    def ask(self, request: Mapping[str, Any]) -> Any:
        """The value of R's reply. Its warnings and its error are raised here."""
        with self._lock:
            self._file.seek(0)
            exchange.write(request, self._file)
            self._file.flush()
            try:
                self._wait()
            except BaseException:  # such as Ctrl-C, after which a late reply would be taken for the next
                self.stop()
                raise
            with open(self._file.fileno(), "rb", closefd=False) as fresh:  # with nothing in its buffer
                fresh.seek(0)
                reply = exchange.read(fresh)
        for message in reply["warnings"]:
            warnings.warn(f"R: {message}", stacklevel=2)
        if "error" in reply:
            raise RError(" ".join(reply["error"][0].split()))
        return reply["value"]

    def _wait(self) -> None:
        printed: deque[bytes] = deque(maxlen=LAST_LINES)
        with suppress(BrokenPipeError):
            os.write(cast(IO[bytes], self._process.stdin).fileno(), _SIGNAL)
        for line in cast(IO[bytes], self._process.stdout):
            if line.strip() == self._token:
                return
            printed.append(line)
        if self._process.wait() == _CONSOLE_STATUS:
            raise RError("rscript must name the program Rscript, and not R itself.")
        last_words = " ".join(b"".join(printed).decode(errors="replace").split())
        raise RError(shortened(f"R ended with status {self._process.wait()}. {last_words}".strip()))


def _stop(process: subprocess.Popen[bytes], file: IO[bytes], path: str, owner: int) -> None:
    if owner != os.getpid():
        return
    with process:
        process.kill()
    file.close()
    Path(path).unlink(missing_ok=True)
