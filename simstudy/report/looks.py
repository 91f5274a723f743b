"""One look for each line of a figure. No two lines share one."""

import colorsys
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from simstudy.errors import InputError, unknown
from simstudy.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION
from simstudy.report.tidy_tables import METHOD_LABELS, in_order

Dash = Literal["-", "--", "-.", ":"]


@dataclass(frozen=True)
class Look:
    """How a line is drawn, and its label in the legend."""

    label: str
    colour: str
    marker: str
    line: Dash = "-"
    is_hollow: bool = False


_STROKES: dict[str, tuple[Any, ...]] = {
    "alkf": (BLUE, "o"),
    "joint_alkf": (VERMILION, "D"),
    "bayes_alkf": ("#7F0000", "h"),
    "scan": ("#AA4499", "*"),
    "coin_alkf": ("#8C510A", "8", "-."),
    "auto": ("#01665E", ">", "--"),
    "robust_alkf": (BLUE, "H", "--"),
    "robust_joint_alkf": (VERMILION, "d", "--"),
    "robust_split_lkf": (GREEN, "<", "--"),
    "uw_alkf": (SKY, "p", "--"),
    "global_kf": (INK, "s", "--"),
    "split_lkf": (GREEN, "^", "-."),
    "fixed_lkf": (ORANGE, "v", "-."),
    "separate_kf": (GREY, "P", ":"),
    "ols_bh": ("#6B8E23", "o", ":"),
    "ols_by": ("#B8860B", "s", ":"),
    "interaction_bh": ("#5E3C99", "^", "--"),
    "naive_lkf": (PURPLE, "X", ":"),
}
LOOKS = {method: Look(METHOD_LABELS[method], *stroke) for method, stroke in _STROKES.items()}
OURS = ("joint_alkf", "bayes_alkf", "robust_joint_alkf", "scan", "coin_alkf", "auto")  # which the paper does not have
SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#661100", "#117733")  # Paul Tol's
_MARKERS = "osD^vP*"
_DASHES: tuple[Dash, ...] = ("-", "--", ":", "-.")
_SHADES = ("#000000", "#707070", "#A0A0A0")
_STYLE_FIELDS = {"color": "colour", "marker": "marker", "linestyle": "line", "hollow": "is_hollow"}
_GOLDEN_ANGLE = 0.381966  # as a share of the circle of hues


def method_looks(methods: Iterable[str], users_methods: Collection[str] = ()) -> dict[str, Look]:
    """A built-in method always looks the same. Each of the user's takes the next spare colour, dash and hollow marker."""
    spare = zip(_spare_colours(), itertools.cycle(_MARKERS), itertools.cycle(_DASHES))
    ours = {method: look for method, look in LOOKS.items() if method not in users_methods}
    return {method: ours.get(method) or Look(method, *next(spare), is_hollow=True) for method in in_order(methods)}


def variant_looks(base: Look, labels: Sequence[str]) -> Mapping[str, Look]:
    """The variants of one method keep its hue and marker, and run from light to dark with a dash each."""
    if len(labels) == 1:
        return {labels[0]: replace(base, label=labels[0])}
    hue, _, saturation = colorsys.rgb_to_hls(*to_rgb(base.colour))
    looks = {}
    for step, label in enumerate(labels):
        lightness = 0.6 - 0.36 * step / (len(labels) - 1)
        colour = to_hex(colorsys.hls_to_rgb(hue, lightness, saturation))
        looks[label] = Look(label, colour, base.marker, _DASHES[step % len(_DASHES)], base.is_hollow)
    return looks


def in_grey(looks: Mapping[str, Look]) -> dict[str, Look]:
    """For print without colour. Neighbours differ in marker, dash and filling, and the shade changes after each four."""
    return {
        line: Look(
            look.label,
            _SHADES[index // len(_DASHES) % len(_SHADES)],
            _MARKERS[index % len(_MARKERS)],
            _DASHES[index % len(_DASHES)],
            is_hollow=index % 2 == 1,
        )
        for index, (line, look) in enumerate(looks.items())
    }


def restyled(look: Look, style: Mapping[str, Any], method: str) -> Look:
    """`style` has any of matplotlib's `color`, `marker` and `linestyle`, and `hollow`."""
    if not isinstance(style, Mapping):
        raise InputError(f"the style of {method} must be as in {{'color': 'red', 'marker': 'o'}}, not {style!r:.60}")
    for key in style:
        if key not in _STYLE_FIELDS:
            raise unknown(f"key of the style of {method}", key, _STYLE_FIELDS)
    look = replace(look, **{_STYLE_FIELDS[key]: value for key, value in style.items()})
    try:
        Line2D([], [], color=look.colour, marker=look.marker, linestyle=look.line)
    except ValueError as error:
        raise InputError(f"the style of {method}: {error}") from error
    return look


def tint(colour: str, strength: float) -> str:
    """The colour as it would look on white with this opacity. EPS has no transparency."""
    red, green, blue = (1 - strength * (1 - channel) for channel in to_rgb(colour))
    return to_hex((red, green, blue))


def _spare_colours() -> Iterator[str]:
    yield from SPARE_COLOURS
    for step in itertools.count():  # by the golden angle, so that no hue comes round again
        hue = (0.9 + _GOLDEN_ANGLE * step) % 1
        lightness = 0.45 + 0.15 * (step % 2)
        yield to_hex(colorsys.hls_to_rgb(hue, lightness, 0.65))
