"""Fonts for users' text in any script."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from simstudy.errors import listing
from simstudy.notes import Note


def mend_text(figure: Figure) -> None:
    """Fall back on installed fonts for what the usual one lacks. What none has is shown by its code point."""
    labelled = [
        (axis, [own.get_text() for own in axis.get_ticklabels()])
        for panel in figure.axes
        for axis in (panel.xaxis, panel.yaxis)
    ]
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, absent = _cover(frozenset("".join(text.get_text() for text in texts)))
    codes = {ord(own): f"<{ord(own):04X}>" for own in absent}
    for axis, labels in labelled:
        if absent & set("".join(labels)):
            axis.set_ticks(axis.get_ticklocs(), [label.translate(codes) for label in labels])
    for text in texts if families or absent else ():
        text.set_text(text.get_text().translate(codes))
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


def font_note(texts: Iterable[str]) -> list[Note]:
    """One note, if no installed font can draw some of this text."""
    if not (absent := _cover(frozenset("".join(texts)))[1]):
        return []
    return [
        Note(
            f"No installed font has {listing(sorted(absent), 6)}, so the figures show code points, as in "
            f"<{ord(min(absent)):04X}>. The tables are not affected. Install a font for that script, such as one of the Noto "
            "fonts, and run again."
        )
    ]


@cache
def _cover(characters: frozenset[str]) -> tuple[list[str], set[str]]:
    """The families to fall back on, and the characters that none of them has."""
    wanted = {
        own for own in characters if not own.isascii() and unicodedata.category(own) not in ("Cc", "Cf", "Zl", "Zp")
    }
    if wanted:
        wanted -= _drawn(font_manager.findfont(font_manager.FontProperties()), wanted)
    families = []
    # Not matplotlib's own list, which is cached and misses a font installed since.
    able = (
        {path: _drawn(path, wanted) for path in sorted(font_manager.findSystemFonts(), key=_plainness)}
        if wanted
        else {}
    )
    while able and able[best := max(able, key=lambda path: len(able[path] & wanted))] & wanted:
        with suppress(OSError, RuntimeError, NotImplementedError):  # a font of bitmaps cannot be used
            font_manager.fontManager.addfont(best)
            families.append(FT2Font(best).family_name)
            wanted -= able[best]
        del able[best]
    return families, wanted


def _drawn(path: str, characters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        if "lastresort" not in Path(path).name.lower().replace(" ", ""):  # it has a box for everything
            font = FT2Font(path)
            return {own for own in characters if font.get_char_index(ord(own))}
    return set()


def _plainness(path: str) -> tuple[bool, bool, str]:
    name = Path(path).name.lower()
    return any(style in name for style in ("bold", "italic", "light", "thin", "black", "medium")), "serif" in name, name
