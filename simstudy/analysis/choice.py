"""From a method's name and options to the method, with what a user must be told about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.data import Dataset
from simstudy.errors import InputError, check_at_least, listing, unknown
from simstudy.frames.inputs import check_numbers
from simstudy.methods import Method, seqstep
from simstudy.methods.automatic import Auto, reason_to_scan
from simstudy.methods.coins import Coins
from simstudy.methods.compose import Procedure, check_supported
from simstudy.methods.named import NAMED
from simstudy.methods.scanning import Scan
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
    method: Method | Procedure
    caveats: list[str]
    fit_options: dict[str, Any] | None


def choose_method(method: str | Method | Procedure, min_rows: int | None = None, **options: Any) -> Choice:
    """The method, with the options that are not None. The knockoff filters take `min_rows` from the data instead."""
    check_at_least(1, min_rows=min_rows)
    if isinstance(method, str) and method in NAMED and "min_rows" in options_of(method):
        options["min_rows"] = min_rows
    given = {key: value for key, value in options.items() if value is not None}
    if isinstance(method, Method) or callable(method):
        if given:
            raise InputError(f"{next(iter(given))} applies to a method given by name; set it on your own Method")
        if any(method is own for own in NAMED.values()):
            return choose_method(method.__name__, min_rows)  # type: ignore[union-attr]
        return Choice("Your method", method, [], None)
    if not isinstance(method, str) or method not in NAMED:
        raise unknown("method", str(method), NAMED)
    for key in sorted(given.keys() - options_of(method)):
        takers = listing((name for name in NAMED if key in options_of(name)), 4)
        raise InputError(f"{key} does not apply to {method}. It is an option of {takers}.")
    caveats = [CAVEATS[method]] if method in CAVEATS else []
    if given.get("offset") == 0:
        caveats.append("Warning: with offset 0 only a modified FDR, E[false / (all + 1/alpha)], is controlled.")
    if given.get("test") == "accumulation":
        caveats.append("Warning: the accumulation test controls only a modified FDR.")
    if given.get("adjust") == "bh":
        caveats.append("Warning: with --adjust bh the FDR has held in simulations, but it is not proved.")
    fit_options = {key: value for key, value in given.items() if key not in FILTER_OPTIONS}
    return Choice(method, NAMED[method](**check_settings(NAMED[method], given, "")), caveats, fit_options)


def check_draws(draws: int | None, choices: Sequence[Choice], has_knockoffs: bool) -> None:
    """Several draws need a sampler, and methods whose W are valid and go to SeqStep+ as they are."""
    if draws is None:
        return
    check_numbers({"draws": draws}, {})
    check_at_least(1, draws=draws)
    if has_knockoffs:
        raise InputError("--draws draws knockoffs again and again, so it cannot go with knockoffs that you give")
    for choice in choices:
        select = choice.method.select if isinstance(choice.method, Method) and choice.method.sees != "all" else None
        if getattr(select, "func", select) is not seqstep or getattr(select, "keywords", {}).get("offset", 1) != 1:
            raise InputError(
                f"--draws is for a knockoff filter with offset 1, such as joint_alkf; not for {choice.name} as given"
            )


def scan_for(choice: Choice, data: Dataset) -> tuple[Scan | None, list[str]]:
    """The scan that the choice comes to on these data, if any, and a note on why."""
    method = choice.method
    if isinstance(method, Scan):
        return method, []
    if isinstance(method, Auto) and (reason := reason_to_scan(data)):
        return method.scan(), [f"auto chose scan from the design, because {reason}."]
    if isinstance(method, Method | Coins):
        check_supported(data, choice.name)
    return None, []


def options_of(name: str) -> set[str]:
    return set(NAMED[name].__kwdefaults__ or ())
