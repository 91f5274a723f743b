"""How a message names an option: as the keyword, the flag or the config key that its reader would type."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

Speller: TypeAlias = Callable[[str, Any], str]
"""From an option's keyword, and a value or None, to the words for them."""


def as_keyword(name: str, value: Any) -> str:
    return f"`{name}`" if value is None else f"`{name}={value!r}`"


def as_scenario_key(name: str, value: Any) -> str:
    return f"scenario.{name}" if value is None else f"scenario.{name}={value!r}"


speller: ContextVar[Speller] = ContextVar("speller", default=as_keyword)


def option(name: str, value: Any = None) -> str:
    """The option with this Python keyword, and perhaps a value for it, as the present user would give them.

    `option("missing", "drop")` is `missing='drop'` in Python, and --missing drop on the command line. Call it where
    the message is made, and never as a module loads.
    """
    return speller.get()(name, value)


@contextmanager
def spelling(spell: Speller) -> Iterator[None]:
    """Name options in this way inside the block."""
    token = speller.set(spell)
    try:
        yield
    finally:
        speller.reset(token)
