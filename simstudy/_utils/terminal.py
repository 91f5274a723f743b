"""Progress on standard error: bars on a terminal, one changing line in a notebook, and an occasional line in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from simstudy._utils.progress import Advance, Display, display

LOG_SECONDS = 30  # between the lines of a log
REDRAW_SECONDS = 0.5  # between changes of a notebook's line
WORTH_A_LINE = 1.0  # seconds that a stage must take for a log to report its end


def say(message: str) -> None:
    """Print a line on standard error, at once."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the library's stages inside the block."""
    token = display.set(_choose_display())
    try:
        yield
    finally:
        display.reset(token)


def _choose_display() -> Display:
    if "ipykernel" in type(sys.stderr).__module__:
        return _line
    return _bar if sys.stderr.isatty() else _log


def _progress_text(description: str, done: int, total: int | None) -> str:
    return f"{description}: {done:,} of {total:,}" if total else f"{description}: {done:,}"


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns: Any = [*Progress.get_default_columns(), MofNCompleteColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield partial(bar.advance, task)


@contextmanager
def _line(description: str, total: int | None) -> Iterator[Advance]:
    done = 0
    last_shown = 0.0

    def advance(count: int) -> None:
        nonlocal done, last_shown
        done += count
        if count and (done == total or time.monotonic() - last_shown >= REDRAW_SECONDS):
            last_shown = time.monotonic()
            print("\r" + _progress_text(description, done, total), end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if done:
            say("")


@contextmanager
def _log(description: str, total: int | None) -> Iterator[Advance]:
    done = 0
    start = time.monotonic()
    last_shown = start

    def advance(count: int) -> None:
        nonlocal done, last_shown
        done += count
        if time.monotonic() - last_shown >= LOG_SECONDS:
            last_shown = time.monotonic()
            say(_progress_text(description, done, total))

    yield advance
    seconds = time.monotonic() - start
    if seconds >= WORTH_A_LINE:
        say(f"{description}: done in {seconds:.0f} s")
