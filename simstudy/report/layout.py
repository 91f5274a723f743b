"""The page of a sweep's figure: strips of equal panels, then a legend, then a caption.

Text is measured from its font, with no trial drawing. matplotlib's constrained layout would take longer than the drawing.
"""

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import LayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, blended_transform_factory

from simstudy.report.formulas import mathtext, mathtext_size
from simstudy.report.labels import MATH, MATH_START
from simstudy.report.style import StyledFigure

POINTS_PER_INCH = 72
LINE_HEIGHT = 1.22  # times the font's size
MOST_LEGEND_COLUMNS = 4
CAPTION_SIZE = 7  # points
LEGEND_SIZE = 7.5
# The rest are in inches.
EDGE = 0.05
GAP = 0.1  # between panels; it also holds the half of a last tick label that overhangs
TICK = 0.1  # a tick and the space to its label
TITLE_PAD = 0.06
LABEL_PAD = 0.03
LEGEND_HANDLE = 0.36  # a handle and the space to its label
LEGEND_GAP = 0.14  # between columns
LEGEND_ROW_GAP = 0.04
LEAST_PANEL = 0.2
_STAND_INS = 0xF0000  # the first of the private characters that stand for formulas while a text is wrapped


@dataclass(frozen=True)
class PlacedStrip:
    """A row of panels and its heading."""

    heading: Text | None
    panels: Sequence[Axes]


class StripLayout(LayoutEngine):
    """Gives all panels one size, above the `foot` inches that the legend and the caption take.

    `under` the last strip and to the `right` of each are inches that are kept free.
    """

    _adjust_compatible = False
    _colorbar_gridspec = False

    def __init__(self, foot: float) -> None:
        super().__init__()
        self.foot = foot
        self.under = 0.0
        self.right = 0.0
        self.strips: list[PlacedStrip] = []

    def turned_ticks(self) -> float:
        """The inches that tick labels take under the strips, beyond those of one level line."""
        labels = [[label for panel in strip.panels for label in panel.get_xticklabels()] for strip in self.strips]
        return sum(
            max((_extent(label)[1] for label in strip if label.get_rotation()), default=GAP) - GAP for strip in labels
        )

    def execute(self, fig: Figure) -> None:
        width, height = fig.get_size_inches()
        aboves = [_height(strip.heading) + max(map(_top_margin, strip.panels)) for strip in self.strips]
        belows = [max(map(_bottom_margin, strip.panels)) for strip in self.strips]
        top = height - EDGE - _title_height(fig)
        spare_height = top - self.foot - self.under - sum(aboves) - sum(belows) - GAP * (len(self.strips) - 1)
        panel_height = max(spare_height / len(self.strips), LEAST_PANEL)
        for strip in self.strips:
            for panel in strip.panels:
                panel.set_position((0, 0, 1, panel_height / height))  # which decides its ticks, and so its margin
        across = max(len(strip.panels) for strip in self.strips)
        lefts = [
            max(_left_margin(strip.panels[column]) for strip in self.strips if column < len(strip.panels))
            for column in range(across)
        ]
        panel_width = max((width - EDGE - sum(lefts) - GAP * across - self.right - EDGE) / across, LEAST_PANEL)

        for strip, above, below in zip(self.strips, aboves, belows, strict=True):
            if strip.heading is not None:
                strip.heading.set_position((EDGE / width, top / height))
            bottom = top - above - panel_height
            left = EDGE
            for panel, margin in zip(strip.panels, lefts, strict=False):
                left += margin
                panel.set_position((left / width, bottom / height, panel_width / width, panel_height / height))
                _place_labels(panel, left, panel_width, panel_height, width)
                left += panel_width + GAP
            top = bottom - below - GAP


def page(
    width: float, height: float, handles: Sequence[Line2D], caption: str, notes: str = ""
) -> tuple[Figure, StripLayout]:
    """A figure with `height` inches for panels, and the layout to add them to. Its first text is the caption.

    The `notes` explain the figure's own marks, so they stay when a journal sets the caption.
    """
    unbroken = re.sub(f"({MATH.pattern})| = ", lambda found: found[1] or "\xa0=\xa0", caption)
    caption = wrapped(unbroken, width - 2 * EDGE, CAPTION_SIZE)
    notes = wrapped(notes, width - 2 * EDGE, CAPTION_SIZE)
    below_notes = _lines_height(caption, CAPTION_SIZE) + 2 * EDGE if caption else 0.0
    below_legend = below_notes + (_lines_height(notes, CAPTION_SIZE) + 2 * EDGE if notes else 0.0)
    labels = [wrapped(str(handle.get_label()), width - 4 * EDGE - LEGEND_HANDLE, LEGEND_SIZE) for handle in handles]
    columns = _legend_columns(labels, width)
    legend_height = max(sum(_lines_height(label, LEGEND_SIZE) + LEGEND_ROW_GAP for label in part) for part in columns)
    layout = StripLayout(foot=below_legend + legend_height + EDGE + (GAP if handles else 0.0))
    figure = StyledFigure(figsize=(width, height + layout.foot), layout=layout)

    inches = Affine2D() + figure.dpi_scale_trans
    figure.text(EDGE, EDGE, caption, fontsize=CAPTION_SIZE, va="bottom", transform=inches)
    if notes:
        figure.text(EDGE, EDGE + below_notes, notes, fontsize=CAPTION_SIZE, va="bottom", transform=inches)
    if not handles:
        return figure, layout
    em = LEGEND_SIZE / POINTS_PER_INCH
    spacing: dict[str, Any] = {
        "handlelength": LEGEND_HANDLE / em - 0.6,
        "handletextpad": 0.6,
        "columnspacing": LEGEND_GAP / em,
        "labelspacing": LEGEND_ROW_GAP / em,
        "borderaxespad": 0,
    }
    place: dict[str, Any] = {
        "bbox_to_anchor": (0.5, below_legend),
        "bbox_transform": blended_transform_factory(figure.transFigure, inches),
    }
    legend = figure.legend(handles, ["x"] * len(handles), ncols=len(columns), loc="lower center", **place, **spacing)
    for entry, label in zip(legend.get_texts(), labels, strict=True):  # a label that starts with _ would be hidden
        entry.set_text(label)
    return figure, layout


def wrapped(text: str, width: float, size: float, weight: str = "normal") -> str:
    """The text in lines of at most `width` inches. A formula is never broken."""
    formulas = {chr(_STAND_INS + index): found[0] for index, found in enumerate(MATH.finditer(text))}
    for stand_in, formula in formulas.items():
        text = text.replace(formula, stand_in, 1)
        width = max(width, text_width(formula, size, weight))
    restored = str.maketrans(formulas)

    lines = text.splitlines()
    characters = len(text)
    while (widest := text_width("\n".join(lines).translate(restored), size, weight)) > width and characters > 1:
        characters = min(characters - 1, math.ceil(max(map(len, lines)) * width / widest))
        lines = [part for line in text.splitlines() for part in textwrap.wrap(line, characters, break_on_hyphens=False)]
    return "\n".join(lines).translate(restored)


def text_width(text: str, size: float, weight: str = "normal") -> float:
    """In inches."""
    return _size(text, size, weight)[0]


def _legend_columns(labels: Sequence[str], width: float) -> list[Sequence[str]]:
    """The labels in as many columns as fit, dealt out as matplotlib does."""
    for count in range(min(len(labels), MOST_LEGEND_COLUMNS), 1, -1):
        least, longer = divmod(len(labels), count)
        starts = [column * least + min(column, longer) for column in range(count + 1)]
        columns = [labels[start:stop] for start, stop in itertools.pairwise(starts)]
        widths = [LEGEND_HANDLE + max(text_width(label, LEGEND_SIZE) for label in column) for column in columns]
        if sum(widths) + LEGEND_GAP * (count - 1) < width - 4 * EDGE:
            return columns
    return [labels]


def _left_margin(panel: Axes) -> float:
    label = panel.yaxis.label
    return (_extent(label)[0] + LABEL_PAD if label.get_text() else 0.0) + _tick_width(panel)


def _tick_width(panel: Axes) -> float:
    return TICK + max((_extent(label)[0] for label in panel.get_yticklabels()), default=0.0)


def _tick_height(panel: Axes) -> float:
    return max((TICK + _extent(label)[1] for label in panel.get_xticklabels()), default=0.0)


def _top_margin(panel: Axes) -> float:
    return TITLE_PAD + _height(panel.title)


def _bottom_margin(panel: Axes) -> float:
    return _tick_height(panel) + _height(panel.xaxis.label)


def _place_labels(panel: Axes, left: float, width: float, height: float, page_width: float) -> None:
    """Fixed places also spare matplotlib from measuring the ticks at each drawing. A wide label stays on the page."""
    half = _extent(panel.xaxis.label)[0] / 2
    centre = min(max(left + width / 2, EDGE + half), page_width - EDGE - half)
    panel.xaxis.set_label_coords((centre - left) / width, -(_tick_height(panel) + LABEL_PAD) / height)
    panel.yaxis.set_label_coords(-(_tick_width(panel) + LABEL_PAD) / width, 0.5)


def _title_height(figure: Figure) -> float:
    """That of a title which a user has given the whole figure."""
    title = figure.get_suptitle()
    return GAP + _lines_height(title, 12) if title else 0.0


def _height(text: Text | None) -> float:
    return _extent(text)[1] + LABEL_PAD if text is not None and text.get_text() else 0.0


def _extent(text: Text) -> tuple[float, float]:
    """Its width and height in inches, as it is rotated."""
    font = text.get_fontproperties()
    width, height = _size(text.get_text(), font.get_size_in_points(), str(font.get_weight()), text.get_parse_math())
    angle = math.radians(text.get_rotation())
    cosine, sine = abs(math.cos(angle)), abs(math.sin(angle))
    return width * cosine + height * sine, width * sine + height * cosine


def _lines_height(text: str, size: float) -> float:
    return _size(text, size)[1]


def _size(text: str, size: float, weight: str = "normal", is_typeset: bool = False) -> tuple[float, float]:
    """The width and the height in inches. Mathematics is marked in the text, unless it `is_typeset` already."""
    if MATH_START in text:
        text, is_typeset = mathtext(text), True
    width = height = 0.0
    for line in text.splitlines():
        if is_typeset and is_math_text(line):
            line_width, line_height = mathtext_size(line, size, weight)
        else:
            line_width, line_height = _line_width(line, size, weight), size
        width = max(width, line_width)
        height += max(line_height, size) + (LINE_HEIGHT - 1) * size
    return width / POINTS_PER_INCH, height / POINTS_PER_INCH


def _line_width(line: str, size: float, weight: str) -> float:
    """In points. A character that is not ASCII may need a font that is only found later, so its width is a guess."""
    plain = line.encode("ascii", "ignore").decode()
    others = [character for character in line if not character.isascii() and not unicodedata.combining(character)]
    squares = sum(1.0 if character > "\u2e7f" else 0.62 for character in others)
    return _ascii_width(plain, size, weight) + squares * size


@lru_cache(4096)
def _ascii_width(line: str, size: float, weight: str) -> float:
    font = FontProperties(size=size, weight=weight)
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) if line.strip() else 0.0
