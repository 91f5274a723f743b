"""The error that stands for a user's mistake, and the wording its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

SHOWN_CHOICES = 20
LONGEST_MESSAGE = 500  # characters


class InputError(ValueError):
    """The error raised for invalid data or settings.

    It is a subclass of `ValueError`, and its message names the cause. A command prints the message and exits with
    status 2.
    """


class UnsuitableData(InputError):
    """A method cannot take this kind of data at all, so a study stops instead of failing every fit."""


class WorkerError(RuntimeError):
    """The workers cannot run the study at all. The command line prints the cause and exits 1."""


def listing(names: Iterable[object], limit: int = 8) -> str:
    """The first few names, separated by commas, and how many more there are."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one if it looks like a slip."""
    name = str(name)
    choices = list(known)
    close = [choice for choice in choices if choice.lower() == name.lower()]
    if not close:
        close = get_close_matches(name, choices, n=1)
    hint = f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(choices, SHOWN_CHOICES)}."
    return InputError(f"unknown {kind} '{name}'. {hint}")


def check_alpha(alpha: float) -> None:
    """Refuse a target false discovery rate outside (0, 1)."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha}")


def check_at_least(least: int, **values: int | None) -> None:
    """Refuse a count below `least`. None stands for a default, and passes."""
    for name, value in values.items():
        if value is not None and value < least:
            raise InputError(f"{name} must be {least} or more, not {value}")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 fit` or `2,000 fits`."""
    if count != 1:
        noun = plural or f"{noun}s"
    return f"{count:,} {noun}"


def shortened(text: str, most: int = LONGEST_MESSAGE) -> str:
    """Someone else's message, without its middle if it is too long to read."""
    if len(text) <= most:
        return text
    kept = most // 2 - 20  # at each end, which leaves room for the count
    start, end = (" ".join(part.split()) for part in (text[:kept], text[-kept:]))
    return f"{start} [{len(text) - 2 * kept:,} characters cut] {end}"
