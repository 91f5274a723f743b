"""What a reader of the results must be told: sentences, each with a level. Python's warnings become such notes too."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

from simstudy.errors import counted

Level: TypeAlias = Literal["info", "warning"]

# Python hides these by default: they concern the code, and not the data.
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
_FILTERS = [*(("ignore", None, category, None, 0) for category in FOR_DEVELOPERS), ("always", None, Warning, None, 0)]


class Note(str):
    """A sentence about an analysis or a study. It is also the string that is shown, so it prints and compares as one.

    Parameters
    ----------
    text : str
        The sentence, without the word "Warning".
    level : {"info", "warning"}
        A warning says that the results may mislead. Any other note records a fact, or a choice made for the user.
    """

    text: str
    level: Level

    def __new__(cls, text: str, level: Level = "info") -> "Note":
        note = super().__new__(cls, f"Warning: {text}" if level == "warning" else text)
        note.text = str(text)
        note.level = level
        return note

    def __getnewargs__(self) -> tuple[str, Level]:  # type: ignore[override]
        return self.text, self.level

    @property
    def is_warning(self) -> bool:
        return self.level == "warning"


def warning(text: str) -> Note:
    """A note at the level "warning". It is shown after "Warning: ", so its text starts in lower case."""
    return Note(text, "warning")


def as_notes(sentences: Iterable[str]) -> list[Note]:
    """Each sentence as a note. A plain string has the level "info"."""
    return [sentence if isinstance(sentence, Note) else Note(sentence) for sentence in sentences]


class caught_warnings:
    """A list, or the one given, that gets the message of each warning that is raised in the block, on any thread."""

    def __init__(self, into: list[str] | None = None) -> None:
        self._saved = warnings.catch_warnings()
        self._messages = [] if into is None else into

    def __enter__(self) -> list[str]:
        self._saved.__enter__()
        warnings.filters[:] = _FILTERS  # type: ignore[index]
        warnings.showwarning = self._keep
        return self._messages

    def __exit__(self, *error: Any) -> None:
        self._saved.__exit__(*error)

    def _keep(self, message: object, *_: object, **__: object) -> None:
        self._messages.append(" ".join(str(message).split()))


def describe_warnings(messages: Sequence[str], source: str) -> list[Note]:
    """A counted note for each distinct message. They are sorted, since threads raise them in any order."""
    return [
        warning(f"{message.removesuffix('.')} ({source}, {counted(count, 'time')}).")
        for message, count in sorted(Counter(messages).items())
    ]
