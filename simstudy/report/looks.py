"""One look for each line of a figure. No two lines share one."""

import colorsys
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from matplotlib.colors import to_hex, to_rgb

from simstudy.report.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION

Dash = Literal["-", "--", "-.", ":"]


@dataclass(frozen=True)
class Look:
    """How a line is drawn, and its label in the legend."""

    label: str
    colour: str
    marker: str
    line: Dash = "-"


LOOKS = {
    "alkf": Look("aLKF", BLUE, "o"),
    "joint_alkf": Look("Joint-aLKF", VERMILION, "D"),
    "bayes_alkf": Look("Bayes-aLKF", "#7F0000", "h"),
    "scan": Look("Scan", "#AA4499", "*"),
    "coin_alkf": Look("Coin-aLKF", "#8C510A", "8", "-."),
    "auto": Look("Auto", "#01665E", ">", "--"),
    "robust_alkf": Look("Robust-aLKF", BLUE, "H", "--"),
    "robust_joint_alkf": Look("Robust Joint-aLKF", VERMILION, "d", "--"),
    "robust_split_lkf": Look("Robust Split-LKF", GREEN, "<", "--"),
    "uw_alkf": Look("uw-aLKF", SKY, "p", "--"),
    "global_kf": Look("Global-KF", INK, "s", "--"),
    "split_lkf": Look("Split-LKF", GREEN, "^", "-."),
    "fixed_lkf": Look("Fixed-LKF", ORANGE, "v", "-."),
    "separate_kf": Look("Separate-KF", GREY, "P", ":"),
    "naive_lkf": Look("Naive-LKF (invalid)", PURPLE, "X", ":"),
}
OURS = ("joint_alkf", "bayes_alkf", "robust_joint_alkf", "scan", "coin_alkf", "auto")  # which the paper does not have
SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#661100", "#117733")  # Paul Tol's
_MARKERS = "h123+x4"
_DASHES: tuple[Dash, ...] = ("-", "--", ":", "-.")
_GOLDEN_ANGLE = 0.381966  # as a share of the circle of hues


def in_order(methods: Iterable[str]) -> list[str]:
    """The distinct methods, the built-in ones first."""
    present = set(methods)
    return [method for method in LOOKS if method in present] + sorted(present - set(LOOKS))


def method_looks(methods: Iterable[str]) -> dict[str, Look]:
    """A built-in method always looks the same. Each of the user's takes the next spare colour and marker."""
    spare = zip(_spare_colours(), itertools.cycle(_MARKERS), itertools.cycle(_DASHES))
    return {method: LOOKS.get(method) or Look(method, *next(spare)) for method in in_order(methods)}


def variant_looks(base: Look, labels: Sequence[str]) -> Mapping[str, Look]:
    """The variants of one method keep its hue and marker, and run from light to dark with a dash each."""
    if len(labels) == 1:
        return {labels[0]: replace(base, label=labels[0])}
    hue, _, saturation = colorsys.rgb_to_hls(*to_rgb(base.colour))
    looks = {}
    for step, label in enumerate(labels):
        lightness = 0.6 - 0.36 * step / (len(labels) - 1)
        colour = to_hex(colorsys.hls_to_rgb(hue, lightness, saturation))
        looks[label] = Look(label, colour, base.marker, _DASHES[step % len(_DASHES)])
    return looks


def _spare_colours() -> Iterator[str]:
    yield from SPARE_COLOURS
    for step in itertools.count():  # by the golden angle, so that no hue comes round again
        hue = (0.9 + _GOLDEN_ANGLE * step) % 1
        lightness = 0.45 + 0.15 * (step % 2)
        yield to_hex(colorsys.hls_to_rgb(hue, lightness, 0.65))
