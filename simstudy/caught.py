"""Python's warnings as notes, so that they stay with the results."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from simstudy.errors import counted
from simstudy.notes import Note, warning

# Python hides these by default: they concern the code, and not the data.
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


@contextmanager
def caught_warnings(into: list[str] | None = None) -> Iterator[list[str]]:
    """A list, or the one given, that gets the message of each warning that is raised in the block, on any thread."""
    messages = [] if into is None else into
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        for category in FOR_DEVELOPERS:
            warnings.simplefilter("ignore", category)
        warnings.showwarning = lambda message, *_, **__: messages.append(" ".join(str(message).split()))
        yield messages


def describe_warnings(messages: Sequence[str], source: str) -> list[Note]:
    """A counted note for each distinct message. They are sorted, since threads raise them in any order."""
    return [
        warning(f"{message.removesuffix('.')} ({source}, {counted(count, 'time')}).")
        for message, count in sorted(Counter(messages).items())
    ]
