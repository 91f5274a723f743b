"""What a drawn figure shows."""

from itertools import combinations

from matplotlib.axis import Axis
from matplotlib.text import Text


def shown_texts(figure):
    """Without the labels of ticks that were built and are not in use."""
    axes = figure.findobj(Axis)
    of_ticks = {text for axis in axes for tick in axis.majorTicks + axis.minorTicks for text in tick.findobj(Text)}
    in_use = {label for axis in axes for label in axis.get_ticklabels()}
    texts = [text for text in figure.findobj(Text) if text in in_use or text not in of_ticks]
    return [text for text in texts if text.get_visible() and text.get_text()]


def assert_tidy(figure):
    figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in shown_texts(figure)]
    assert [text for text, box in boxes if (box.min < 0).any() or (box.max > figure.bbox.max).any()] == []
    assert [(first, second) for (first, one), (second, other) in combinations(boxes, 2) if one.overlaps(other)] == []
