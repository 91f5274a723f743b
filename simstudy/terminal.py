"""Progress on standard error: bars on a terminal, one changing line in a notebook, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from simstudy.progress import Advance, Display, display

LOG_SECONDS = 30
WORTH_A_LINE = 1.0  # seconds


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the library's stages inside the block."""
    show: Display = _line if "ipykernel" in type(sys.stderr).__module__ else _bar if sys.stderr.isatty() else _log
    token = display.set(show)
    try:
        yield
    finally:
        display.reset(token)


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns: Any = [*Progress.get_default_columns(), MofNCompleteColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(description, total=total))


@contextmanager
def _line(description: str, total: int | None) -> Iterator[Advance]:
    done, last = 0, 0.0

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        if count and (done == total or time.monotonic() - last >= 0.5):
            last = time.monotonic()
            print(
                f"\r{description}: {done:,}" + (f" of {total:,}" if total else ""), end="", file=sys.stderr, flush=True
            )

    try:
        yield advance
    finally:
        if done:
            say("")


@contextmanager
def _log(description: str, total: int | None) -> Iterator[Advance]:
    done, start = 0, time.monotonic()
    last = start

    def advance(count: int) -> None:
        nonlocal done, last
        done += count
        if time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            say(f"{description}: {done:,}" + (f" of {total:,}" if total else ""))

    yield advance
    if (seconds := time.monotonic() - start) >= WORTH_A_LINE:
        say(f"{description}: done in {seconds:.0f} s")
