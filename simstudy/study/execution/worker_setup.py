"""What a worker process does first. This file imports none of the numerical libraries, so it takes effect before they load."""

import gc
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from contextlib import suppress

import psutil

HEARTBEAT_SECONDS = 0.25  # how often a worker checks that its parent is alive


def prepare(parent: int) -> None:
    """Set up a new worker of the process whose id is `parent`."""
    if hasattr(os, "setsid"):
        os.setsid()  # so that Ctrl-C is the parent's to handle, and all that a method starts can be ended together
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a method's subprocesses inherit whatever is ignored
    multiprocessing.set_start_method(None, force=True)  # a method's own pool starts as it would in a script
    threading.Thread(target=_die_with_parent, args=(psutil.Process(parent),), daemon=True).start()
    _stay_alive()
    gc.disable()  # until `loaded`: what the libraries make as they load stays alive


def _stay_alive() -> None:
    """loky would replace a worker that has grown, by one that has loaded nothing. It has no public setting for that."""
    sys.modules["joblib.externals.loky.process_executor"]._MAX_MEMORY_LEAK_SIZE = math.inf  # type: ignore[attr-defined]


def loaded() -> None:
    """Collect garbage again, but never among what the libraries made as they loaded."""
    gc.freeze()
    gc.enable()


def end_descendants(worker: int) -> None:
    """End all that a worker has started, even if it is dead itself. Where there are process groups, that ends it too."""
    with suppress(psutil.Error):
        for process in psutil.Process(worker).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(worker, signal.SIGKILL)


def _die_with_parent(parent: psutil.Process) -> None:
    """On Windows an orphan keeps its parent's id, and elsewhere a dead parent counts as running until it is waited for."""
    while parent.is_running() and os.getppid() == parent.pid:
        time.sleep(HEARTBEAT_SECONDS)
    end_descendants(os.getpid())
    os._exit(1)
