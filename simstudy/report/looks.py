"""One look for each line of a figure. It follows from the method's name, so that it is the same in every figure."""

import colorsys
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from simstudy._utils.seeds import digest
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
_BLACK, _DARK, _LIGHT = _SHADES = ("#000000", "#686868", "#9a9a9a")
# Methods that are often drawn together differ in shade or in dash. Any that is not here is dark grey.
_IN_GREY: dict[str, dict[str, Any]] = {
    **{method: {"colour": _BLACK} for method in ("joint_alkf", "global_kf")},
    **{method: {"colour": _LIGHT} for method in ("bayes_alkf", "auto", "robust_split_lkf", "fixed_lkf", "separate_kf")},
    **{method: {"colour": _LIGHT} for method in ("ols_bh", "interaction_bh")},
    "robust_joint_alkf": {"colour": _BLACK, "line": "-."},
    "scan": {"colour": _BLACK, "line": ":"},
}
_GREY_LOOKS = {method: replace(look, **_IN_GREY.get(method, {"colour": _DARK})) for method, look in LOOKS.items()}
_MARKERS = "osD^v<>1x*"
_DASHES: tuple[Dash, ...] = ("-", "--", ":", "-.")
# A user's method never has both the marker and the dash of one of ours, in colour or in grey.
_TAKEN = {(look.marker, look.line) for look in [*LOOKS.values(), *_GREY_LOOKS.values()]}
_SPARE_STROKES = [stroke for stroke in itertools.product(_MARKERS, _DASHES) if stroke not in _TAKEN]
_STYLE_FIELDS = {"color": "colour", "marker": "marker", "linestyle": "line", "hollow": "is_hollow"}
# The hues of a user's methods, from Paul Tol's schemes. Each may be darkened.
_HUES = ("#4433BB", "#0077BB", "#33BBEE", "#009988", "#228833", "#AAAA00", "#EE7733", "#CC3311", "#EE3377", "#AA4499")
_MOST_DARKENING = 0.4
_SIMILAR_COLOURS = 0.22  # their distance in RGB
_MOST_TRIES = 40
_SHADE_TRIES = 4  # in grey, before another marker or dash is tried
_SHAPES = {**dict.fromkeys("o8hHp", "round"), **dict.fromkeys("^v<>", "triangle"), **dict.fromkeys("Dd", "diamond")}
_PLAIN_MARKERS = "os^Dxv"  # in grey, those that are clearest at a small size come first
# A light solid line would pass for a reference line.
_GREY_STROKES = [(dash, shade) for dash in _DASHES for shade in _SHADES if (dash, shade) != ("-", _LIGHT)]


def method_looks(methods: Iterable[str], users_methods: Collection[str] = (), grey: bool = False) -> dict[str, Look]:
    """A built-in method has its own look, and one of the user's has a hollow marker and the look that its name gives.

    For about one pair of names in twenty, a reader could confuse those looks. The later name then takes another colour. In
    grey it takes another shade, or if that is not enough, another marker or dash.
    """
    looks: dict[str, Look] = {}
    for method in in_order(methods):
        if method in LOOKS and method not in users_methods:
            look = _GREY_LOOKS[method] if grey else LOOKS[method]
        else:
            for attempt in range(_MOST_TRIES):
                look = _look_of_name(method, attempt, grey)
                if not any(_are_alike(look, other, grey) for other in looks.values()):
                    break
        looks[method] = look
    return looks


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


def apart_in_grey(look: Look, others: Collection[Look], is_built_in: bool = False) -> Look:
    """The look, unless it could be confused in grey with one of the `others`. It then takes what they use least.

    Two lines with one dash must be black and light grey, and their markers must differ in shape or in filling. The
    looks of the built-in methods were chosen together, so for these any difference in shade is enough.
    """

    def clashes(dash: Dash, shade: str) -> int:
        return sum(
            other.line == dash and (other.colour == shade if is_built_in else {other.colour, shade} != {_BLACK, _LIGHT})
            for other in others
        )

    def crowding(stroke: tuple[Dash, str]) -> tuple[int, ...]:
        dashes, shades = [other.line for other in others], [other.colour for other in others]
        same = list(zip(dashes, shades, strict=True)).count(stroke)
        return same, clashes(*stroke), dashes.count(stroke[0]), shades.count(stroke[1])

    if clashes(look.line, look.colour) or not (is_built_in or (look.line, look.colour) in _GREY_STROKES):
        dash, shade = min(_GREY_STROKES, key=crowding)
        look = replace(look, line=dash, colour=shade)

    def marker_crowding(marker: str) -> tuple[int, ...]:
        alike = [other for other in others if _SHAPES.get(other.marker, other.marker) == _SHAPES.get(marker, marker)]
        twins = sum((other.marker, other.line) == (marker, look.line) for other in others)
        return twins, 0 if is_built_in else sum(other.is_hollow == look.is_hollow for other in alike), len(alike)

    if any(marker_crowding(look.marker)[:2]):
        look = replace(look, marker=min(_PLAIN_MARKERS, key=marker_crowding))
    return look


def restyled(look: Look, style: Mapping[str, Any], method: str, grey: bool = False) -> Look:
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
    if not grey:
        return look
    brightness = colorsys.rgb_to_yiq(*to_rgb(look.colour))[0]
    return replace(look, colour=to_hex((brightness, brightness, brightness)))


def tint(colour: str, strength: float) -> str:
    """The colour as it would look on white with this opacity. EPS has no transparency."""
    red, green, blue = (1 - strength * (1 - channel) for channel in to_rgb(colour))
    return to_hex((red, green, blue))


def _look_of_name(name: str, attempt: int, grey: bool) -> Look:
    marker, dash = _SPARE_STROKES[
        int(_uniform(name, "stroke", attempt // _SHADE_TRIES if grey else 0) * len(_SPARE_STROKES))
    ]
    if grey:
        return Look(name, _SHADES[int(_uniform(name, "shade", attempt) * len(_SHADES))], marker, dash, is_hollow=True)
    hue = _HUES[int(_uniform(name, "hue", attempt) * len(_HUES))]
    darkening = _MOST_DARKENING * _uniform(name, "shade", attempt)
    red, green, blue = (channel * (1 - darkening) for channel in to_rgb(hue))
    return Look(name, to_hex((red, green, blue)), marker, dash, is_hollow=True)


def _uniform(name: str, feature: str, attempt: int = 0) -> float:
    """A number in [0, 1) that depends on nothing but these."""
    return int(digest(name, feature, attempt)[:8], 16) / 16**8


def _are_alike(first: Look, second: Look, grey: bool) -> bool:
    """Lines of similar colours must differ in both marker and dash, and grey ones with one marker in both dash and shade."""
    same_marker = (first.marker, first.is_hollow) == (second.marker, second.is_hollow)
    same_dash = first.line == second.line
    if grey:
        return same_marker and (same_dash or first.colour == second.colour)
    is_similar = math.dist(to_rgb(first.colour), to_rgb(second.colour)) < _SIMILAR_COLOURS
    return first.colour == second.colour or (is_similar and (same_marker or (same_dash and second.is_hollow)))
