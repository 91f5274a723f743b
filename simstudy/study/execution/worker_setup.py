"""What a worker process does first. This file imports none of the numerical libraries, so it takes effect before they load."""

import gc
import os
import signal
import threading
import time

HEARTBEAT_SECONDS = 0.25  # how often a worker checks that its parent is alive


def prepare(parent: int) -> None:
    """Set up a new worker of the process whose id is `parent`."""
    # Ctrl-C and a cluster's time limit are the parent's to handle. They must not pass for a failed replicate.
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, args=(parent,), daemon=True).start()
    gc.disable()  # until `loaded`: what the libraries make as they load stays alive


def loaded() -> None:
    """Collect garbage again, but never among what the libraries made as they loaded."""
    gc.freeze()
    gc.enable()


def _die_with_parent(parent: int) -> None:
    """An orphan is given another parent, which is how it can tell."""
    while os.getppid() == parent:
        time.sleep(HEARTBEAT_SECONDS)
    os._exit(1)
