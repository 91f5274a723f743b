"""An effect in words: as a difference, or as a ratio."""

import math
from dataclasses import dataclass

FIGURES = 3
MOST_FIGURES = 12
NEAR_ONE = 0.1
LARGEST_LOG = 700  # beyond which exp overflows
INFINITY = "infinity"


@dataclass(frozen=True)
class Wording:
    """An effect that is a difference, as in "pressure is 6.5 lower".

    label: for the axis of a figure.
    subject: the start of a clause, with its verb.
    factor, unit: what the effect is multiplied by, and the word that then follows it.
    is_log_ratio: whether a figure draws it as that ratio, on a log axis.
    why_no_estimate: what ends the sentence of a discovery whose effect is NaN.
    """

    label: str
    subject: str
    factor: float = 1
    unit: str = ""
    why_no_estimate: str = ""
    is_log_ratio: bool = False

    def size(self, effect: float) -> str:
        """An infinite one has only a direction."""
        if math.isinf(effect):
            return _direction(effect)
        words = [number(self.factor * abs(effect)), self.unit, _direction(effect)]
        return " ".join(word for word in words if word)

    def interval(self, effect: float, low: float, high: float, confidence: float) -> str:
        """In the terms of `size`, so that for a lower outcome the bounds say how much lower."""
        factor = -self.factor if effect < 0 else self.factor
        nearer, further = distinct(*sorted([factor * low, factor * high]))
        return f"{percent(confidence)} interval {nearer} to {further}"

    def figures(self, effect: float, low: float, high: float) -> list[str]:
        """The three as a figure's axis has them."""
        return ratios(effect, low, high) if self.is_log_ratio else distinct(effect, low, high)


@dataclass(frozen=True)
class RatioWording(Wording):
    """An effect that is the log of a ratio, as in "the hazard is 30% lower". `unit` names the ratio."""

    def size(self, effect: float) -> str:
        if math.isinf(effect):
            return _direction(effect)
        return f"{number(100 * abs(math.expm1(min(effect, LARGEST_LOG))))}% {_direction(effect)}"

    def interval(self, effect: float, low: float, high: float, confidence: float) -> str:
        return ratio_interval(self.unit, effect, low, high, confidence)


def ratio_interval(name: str, effect: float, low: float, high: float, confidence: float) -> str:
    """From the logs of a ratio and of its bounds."""
    ratio, least, most = ratios(effect, low, high)
    return f"{name} {'infinite' if effect == math.inf else ratio}, {percent(confidence)} interval {least} to {most}"


def _direction(effect: float) -> str:
    return "lower" if effect < 0 else "higher"


def number(value: float, figures: int = FIGURES) -> str:
    """With thousands written out up to a billion."""
    if value == math.inf:
        return INFINITY
    text = f"{value:.{figures}g}"
    return f"{float(text):,.0f}" if 1000 <= abs(float(text)) < 1e9 and float(text).is_integer() else text


def distinct(*values: float) -> list[str]:
    """To three figures, or as many more as it takes to tell them apart."""
    for figures in range(FIGURES, MOST_FIGURES):
        texts = [number(value, figures) for value in values]
        if len(set(texts)) >= len(set(values)):
            break
    return texts


def ratios(*logs: float) -> list[str]:
    """Near 1 they have enough figures to show two of the first's distance from 1, or of their range."""
    values = [log if log == math.inf else math.exp(min(log, LARGEST_LOG)) for log in logs]
    gaps = [gap for gap in (abs(values[0] - 1), max(values) - min(values)) if 0 < gap < NEAR_ONE]
    if not gaps or abs(values[0] - 1) > NEAR_ONE:
        return distinct(*values)
    decimals = min(1 - math.floor(math.log10(max(gaps))), MOST_FIGURES)
    return [f"{value:.{decimals}f}" for value in values]


def percent(confidence: float) -> str:
    """With two figures of the chance to miss, as in 95% and 99.92%."""
    return f"{100 - float(f'{100 * (1 - confidence):.2g}'):.12g}%"
