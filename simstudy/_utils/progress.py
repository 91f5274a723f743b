"""How long work reports its progress, without knowing to whom."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Advance: TypeAlias = Callable[[int], None]
Display: TypeAlias = Callable[[str, int | None], AbstractContextManager[Advance]]

display: ContextVar[Display | None] = ContextVar("display", default=None)
"""Set by the command line. The library is silent."""


@contextmanager
def stage(description: str, total: int | None = None, *, shown: bool = True) -> Iterator[Advance]:
    """A function to call with each amount of work done, out of `total` if that is known."""
    show = display.get()
    if show is None or not shown:
        yield lambda _: None
    else:
        with show(description, total) as advance:
            yield advance
