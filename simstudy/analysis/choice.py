"""From a method's name and options to the method, with what a user must be told about it."""

from dataclasses import dataclass
from typing import Any

from simstudy.errors import InputError, unknown
from simstudy.methods import Method
from simstudy.methods.named import NAMED
from simstudy.settings import check_settings

CAVEATS = {
    "naive_lkf": "Warning: Naive-LKF does not control the FDR. It is here to show selection bias.",
    "separate_kf": "Warning: Separate-KF controls the FDR within each subgroup, not over all of them.",
}
FILTER_OPTIONS = ("offset", "r", "test")


@dataclass(frozen=True)
class Choice:
    """A method, its name, and what a user must know about it.

    `fit_options` are those that its hypotheses and statistics depend on. They are None for a user's own method, of
    which nothing is known.
    """

    name: str
    method: Method
    caveats: list[str]
    fit_options: dict[str, Any] | None


def choose_method(method: str | Method, **options: Any) -> Choice:
    """The method, with the options that are not None."""
    given = {key: value for key, value in options.items() if value is not None}
    if isinstance(method, Method):
        if given:
            raise InputError(f"{next(iter(given))} applies to a method given by name; set it on your own Method")
        return Choice("Your method", method, [], None)
    if method not in NAMED:
        raise unknown("method", method, NAMED)
    for key in given.keys() - NAMED[method].__kwdefaults__.keys():  # type: ignore[union-attr]
        raise InputError(f"{key} does not apply to {method}")
    caveats = [CAVEATS[method]] if method in CAVEATS else []
    if given.get("offset") == 0:
        caveats.append("Warning: with offset 0 only a modified FDR, E[false / (all + 1/alpha)], is controlled.")
    if given.get("test") == "accumulation":
        caveats.append("Warning: the accumulation test controls only a modified FDR.")
    fit_options = {key: value for key, value in given.items() if key not in FILTER_OPTIONS}
    return Choice(method, NAMED[method](**check_settings(NAMED[method], given, "")), caveats, fit_options)
