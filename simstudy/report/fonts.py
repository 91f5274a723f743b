"""Fonts for users' text in any script."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from simstudy.errors import listing
from simstudy.notes import Note

_INVISIBLE = ("Cc", "Cf", "Zl", "Zp")  # Unicode's categories of control, format and separator characters
_STYLES = ("bold", "italic", "light", "thin", "black", "medium")


def mend_text(artist: Artist) -> None:
    """Fall back on installed fonts for what the usual one lacks. What none has is shown by its code point."""
    tick_labels = [(axis, [label.get_text() for label in axis.get_ticklabels()]) for axis in artist.findobj(Axis)]
    texts = [text for text in artist.findobj(Text) if not text.get_text().isascii()]
    families, absent = _cover(frozenset("".join(text.get_text() for text in texts)))
    if not families and not absent:
        return
    code_points = {ord(character): _code_point(character) for character in absent}
    for axis, labels in tick_labels:
        if absent & set("".join(labels)):
            axis.set_ticks(axis.get_ticklocs(), [label.translate(code_points) for label in labels])
    for text in texts:
        text.set_text(text.get_text().translate(code_points))
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


def font_note(texts: Iterable[str]) -> list[Note]:
    """One note, if no installed font can draw some of this text."""
    _, absent = _cover(frozenset("".join(texts)))
    if not absent:
        return []
    note = Note(
        f"No installed font has {listing(sorted(absent), 6)}, so the figures show code points, as in "
        f"{_code_point(min(absent))}. The tables are not affected. Install a font for that script, such as one of the "
        "Noto fonts, and run again."
    )
    return [note]


def _code_point(character: str) -> str:
    return f"<{ord(character):04X}>"


@cache
def _cover(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """The families to fall back on, and the characters that none of them has."""
    absent = {
        character
        for character in characters
        if not character.isascii() and unicodedata.category(character) not in _INVISIBLE
    }
    if absent:
        absent -= _drawable(font_manager.findfont(font_manager.FontProperties()), absent)
    if not absent:
        return [], absent
    # Not matplotlib's own list, which is cached and misses a font installed since.
    installed = sorted(font_manager.findSystemFonts(), key=_plainest_first)
    drawable = {path: _drawable(path, absent) for path in installed}
    families = []
    while drawable:
        best = max(drawable, key=lambda path: len(drawable[path] & absent))
        gained = drawable.pop(best) & absent
        if not gained:
            break
        with suppress(OSError, RuntimeError, NotImplementedError):  # a font of bitmaps cannot be used
            font_manager.fontManager.addfont(best)
            families.append(FT2Font(best).family_name)
            absent -= gained
    return families, absent


def _drawable(path: str, characters: set[str]) -> set[str]:
    """Those of the characters that the font in this file has."""
    if "lastresort" in Path(path).name.lower().replace(" ", ""):  # it has a box for everything
        return set()
    try:
        font = FT2Font(path)
        return {character for character in characters if font.get_char_index(ord(character))}
    except (OSError, RuntimeError):
        return set()


def _plainest_first(path: str) -> tuple[bool, bool, str]:
    name = Path(path).name.lower()
    return any(style in name for style in _STYLES), "serif" in name, name
