"""An author's mathematics in a figure. `labels.mark_math` has marked it, and all other text stays text."""

import re
import unicodedata
from functools import lru_cache

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from simstudy.errors import InputError
from simstudy.report.labels import MATH_START, split_math

# In a line with mathematics, matplotlib would set these combining characters beside their letter.
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot"}
_ACCENTED = re.compile(rf"(?P<letter>[^\W_])(?P<accent>[{''.join(_ACCENTS)}])")


def typeset(artist: Artist) -> None:
    """Have matplotlib draw the marked mathematics in a figure or a panel."""
    for axis in artist.findobj(Axis):
        labels = [label.get_text() for label in axis.get_ticklabels()]
        if MATH_START in "".join(labels):
            axis.set_ticks(axis.get_ticklocs(), [mathtext(label) for label in labels], parse_math=True)
    for text in artist.findobj(Text):
        if MATH_START in text.get_text():
            text.set(text=mathtext(text.get_text()), parse_math=True)


def mathtext(text: str) -> str:
    """As matplotlib reads it, with the mathematics between $ signs and every other $ escaped."""
    parts = split_math(unicodedata.normalize("NFC", text))
    # A backslash just before a formula would escape its $.
    parts[::2] = [words.replace("$", r"\$") + (" " if words.endswith("\\") else "") for words in parts[::2]]
    parts[::2] = [_ACCENTED.sub(lambda found: rf"$\mathrm{{{_accented(found)}}}$", words) for words in parts[::2]]
    parts[1::2] = [_checked(f"${_ACCENTED.sub(_accented, formula)}$") for formula in parts[1::2]]
    return "".join(parts)


@lru_cache(1024)
def mathtext_size(line: str, size: float, weight: str) -> tuple[float, float]:
    """The width and the height, in points, of a line that has mathematics between $ signs."""
    font = FontProperties(size=size, weight=weight)
    width, height, _ = text_to_path.get_text_width_height_descent(line, font, ismath=True)
    return float(width), float(height)


def _accented(found: re.Match[str]) -> str:
    return rf"\{_ACCENTS[found['accent']]}{{{found['letter']}}}"


def _checked(formula: str) -> str:
    try:
        mathtext_size(formula, 8, "normal")
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("(at char")[0].strip()
        raise InputError(
            f"cannot draw the mathematics {formula}: {cause}. A figure takes the part of LaTeX that matplotlib's mathtext has."
        ) from None
    return formula
