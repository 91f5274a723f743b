"""Our methods whose results changed by more than rounding. A study never pools fits from either side of a correction."""

from collections.abc import Callable

from simstudy.study.storage.records import RunRecord, SetupRecord

CORRECTIONS = {
    "naive_lkf": "it cloaks nothing and has no prior weights",
    "scan in plasmode": "it adjusts for the outcome's curves and obeys scenario.min_rows, as it does in an analysis",
    "plasmode with a real outcome": "it copies that outcome's spread, and has effects on the rank scale if those fit it",
    "scan on observed variables in plasmode": "it adjusts for the curves and products of the other variables",
    "plasmode with the mixed sampler": "the methods get the variables' values, unless normal scores fit the outcome better",
}
"""What was corrected, and how. Each run records these.

Runs are compared by these very words: change an entry when its method is corrected again, and for no other reason. A key
is the name of a method, unless `_SCOPES` says which setups it is about.
"""


def uncorrected(record: RunRecord, setup: SetupRecord) -> list[str]:
    """What in a setup had a correction in this run, or lacked one, that is not this release's."""
    if record.corrections == CORRECTIONS:
        return []
    names = [*_our_methods(setup), *(name for name, applies in _SCOPES.items() if applies(setup))]
    return [name for name in names if record.corrections.get(name) != CORRECTIONS.get(name)]


def _our_methods(setup: SetupRecord) -> list[str]:
    return [target.rpartition(".")[2] for target in setup.targets if target.startswith("simstudy.")]


def _is_scan_in_plasmode(setup: SetupRecord) -> bool:
    """Only a fitted distribution or `min_rows` makes a difference."""
    has_min_rows = _is_plasmode(setup) and setup.settings.get("min_rows") is not None
    return _is_scan(setup) and (_has_sampler(setup, "gaussian") or has_min_rows)


def _is_scan(setup: SetupRecord) -> bool:
    return bool({"scan", "auto"} & set(_our_methods(setup)))


def _has_sampler(setup: SetupRecord, name: str) -> bool:
    """Whether it is a plasmode study that uses this sampler."""
    settings = setup.settings
    return _is_plasmode(setup) and settings.get("knockoffs") is None and settings.get("sampler", "gaussian") == name


def _is_plasmode(setup: SetupRecord) -> bool:
    return setup.scenario.startswith("simstudy.") and setup.scenario.endswith(".plasmode")


def _copies_an_outcome(setup: SetupRecord) -> bool:
    return _is_plasmode(setup) and setup.settings.get("outcome") is not None


_SCOPES: dict[str, Callable[[SetupRecord], bool]] = {
    "scan in plasmode": _is_scan_in_plasmode,
    "plasmode with a real outcome": _copies_an_outcome,
    "scan on observed variables in plasmode": lambda setup: _is_scan(setup) and _has_sampler(setup, "gaussian"),
    "plasmode with the mixed sampler": lambda setup: _has_sampler(setup, "mixed"),
}
