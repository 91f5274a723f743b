"""Our methods whose results changed by more than rounding. A study never pools fits from either side of a correction."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from simstudy.study.configs import nested_configs

Arm: TypeAlias = Mapping[str, Any]

CORRECTIONS = {
    "naive_lkf": "it cloaks nothing and has no prior weights",
    "scan in plasmode": "it adjusts for the outcome's curves and obeys scenario.min_rows, as it does in an analysis",
    "plasmode with a real outcome": "it copies that outcome's spread, and has effects on the rank scale if those fit it",
}
"""What was corrected, and how. Each run records these.

Runs are compared by these very words: change an entry when its method is corrected again, and for no other reason. A key
is the name of a method, unless `_SCOPES` says which arms it is about.
"""


def uncorrected(record: Mapping[str, Any], arm: Arm) -> list[str]:
    """What in an arm had a correction in this run, or lacked one, that is not this release's."""
    names = [*_our_methods(arm), *(name for name, applies in _SCOPES.items() if applies(arm))]
    return [name for name in names if record.get("corrections", {}).get(name) != CORRECTIONS.get(name)]


def _our_methods(arm: Arm) -> list[str]:
    targets = [config["_target_"] for config in nested_configs(arm["config"])]
    return [target.rpartition(".")[2] for target in targets if target.startswith("simstudy.")]


def _is_scan_in_plasmode(arm: Arm) -> bool:
    """Only a fitted law or `min_rows` makes a difference."""
    if not _is_plasmode(arm):
        return False
    settings = arm["settings"]
    is_fitted = settings.get("knockoffs") is None and settings.get("sampler", "gaussian") == "gaussian"
    return bool({"scan", "auto"} & set(_our_methods(arm))) and (is_fitted or settings.get("min_rows") is not None)


def _is_plasmode(arm: Arm) -> bool:
    return bool(arm["scenario"].startswith("simstudy.") and arm["scenario"].endswith(".plasmode"))


def _copies_an_outcome(arm: Arm) -> bool:
    return _is_plasmode(arm) and arm["settings"].get("outcome") is not None


_SCOPES: dict[str, Callable[[Arm], bool]] = {
    "scan in plasmode": _is_scan_in_plasmode,
    "plasmode with a real outcome": _copies_an_outcome,
}
