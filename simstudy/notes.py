"""What a reader of the results must be told: sentences, each with a level."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

Level: TypeAlias = Literal["info", "warning"]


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
