"""An effect in words: as a difference, or as a ratio."""

import math
from dataclasses import dataclass

LARGEST_LOG = 700  # beyond which exp overflows


@dataclass(frozen=True)
class Wording:
    """An effect that is a difference, as in "pressure is 6.5 lower".

    label: for the axis of a figure.
    subject: the start of a clause, with its verb.
    factor, unit: what the effect is multiplied by, and the word that then follows it.
    why_no_estimate: what ends the sentence of a discovery whose effect is NaN.
    """

    label: str
    subject: str
    factor: float = 1
    unit: str = ""
    why_no_estimate: str = ""

    def size(self, effect: float) -> str:
        words = [number(self.factor * abs(effect)), self.unit, _direction(effect)]
        return " ".join(word for word in words if word)

    def interval(self, effect: float, low: float, high: float) -> str:
        """In the terms of `size`, so that for a lower outcome the bounds say how much lower."""
        factor = -self.factor if effect < 0 else self.factor
        nearer, further = sorted([factor * low, factor * high])
        return f"interval {number(nearer)} to {number(further)}"


@dataclass(frozen=True)
class RatioWording(Wording):
    """An effect that is the log of a ratio, as in "the hazard is 30% lower". `unit` names the ratio."""

    def size(self, effect: float) -> str:
        return f"{number(100 * abs(math.expm1(min(effect, LARGEST_LOG))))}% {_direction(effect)}"

    def interval(self, effect: float, low: float, high: float) -> str:
        ratio, least, most = (number(math.exp(min(log, LARGEST_LOG))) for log in (effect, low, high))
        return f"{self.unit} {ratio}, interval {least} to {most}"


def _direction(effect: float) -> str:
    return "lower" if effect < 0 else "higher"


def number(value: float) -> str:
    """To three figures, with thousands written out up to a billion."""
    text = f"{value:.3g}"
    return f"{float(text):,.0f}" if 1000 <= abs(float(text)) < 1e9 else text
