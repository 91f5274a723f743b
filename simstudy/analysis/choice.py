"""From a method's name and options to the method, with what a user must be told about it."""

from typing import Any

from simstudy.errors import InputError, unknown
from simstudy.methods import Method
from simstudy.methods.named import NAMED
from simstudy.settings import check_settings

CAVEATS = {
    "naive_lkf": "Warning: Naive-LKF does not control the FDR. It is here to show selection bias.",
    "separate_kf": "Warning: Separate-KF controls the FDR within each subgroup, not over all of them.",
}


def choose_method(method: str | Method, **options: Any) -> tuple[str, Method, list[str]]:
    """The method's name, the method with the options that are not None, and what a user must know about it."""
    given = {key: value for key, value in options.items() if value is not None}
    if isinstance(method, Method):
        if given:
            raise InputError(f"{next(iter(given))} applies to a method given by name; set it on your own Method")
        return "Your method", method, []
    if method not in NAMED:
        raise unknown("method", method, NAMED)
    for key in given.keys() - NAMED[method].__kwdefaults__.keys():  # type: ignore[union-attr]
        raise InputError(f"{key} does not apply to {method}")
    caveats = [CAVEATS[method]] if method in CAVEATS else []
    if given.get("offset") == 0:
        caveats.append("Warning: with offset 0 only a modified FDR, E[false / (all + 1/alpha)], is controlled.")
    if given.get("test") == "accumulation":
        caveats.append("Warning: the accumulation test controls only a modified FDR.")
    return method, NAMED[method](**check_settings(NAMED[method], given, "")), caveats
