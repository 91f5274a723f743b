"""Python's warnings as notes, so that they stay with the results."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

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


def describe_warnings(messages: Sequence[str], source: str) -> list[str]:
    """A counted note for each distinct message. They are sorted, since threads raise them in any order."""
    return [
        f"Warning: {message.removesuffix('.')} ({source}, {count} time{'s' * (count > 1)})."
        for message, count in sorted(Counter(messages).items())
    ]
