"""From the method that a user names, and the options given beside it, to the method that runs."""

import math
from collections.abc import Sequence
from typing import Any

from simstudy._utils.spelling import option
from simstudy.errors import InputError, check_at_least
from simstudy.methods.catalogue import AnyMethod, as_procedure, options_of, with_options
from simstudy.methods.knockoff.draws import can_combine
from simstudy.methods.protocol import Procedure
from simstudy.notes import Note


def choose_method(given: AnyMethod, min_rows: int | None = None, **options: Any) -> tuple[Procedure, list[Note]]:
    """The method with the options that are not None, and a note on each that replaces one of the method's own.

    A method without the option `min_rows` takes it from the data instead.
    """
    check_at_least(1, min_rows=min_rows)
    method = as_procedure(given)
    if "min_rows" in options_of(method.name):
        options["min_rows"] = min_rows
    options = {name: value for name, value in options.items() if value is not None}
    notes = [
        Note(f"{option(name, value)} replaces the {method.options[name]!r} that {method.name} was made with.")
        for name, value in options.items()
        if method.options.get(name, value) != value
    ]
    return with_options(method, options), notes


def check_draws(draws: int | None, methods: Sequence[Procedure], has_knockoffs: bool) -> None:
    """Several draws need a sampler, and methods that can combine them."""
    if draws is None:
        return
    check_at_least(1, draws=draws)
    if has_knockoffs:
        raise InputError(
            f"{option('draws')} draws new knockoffs several times, so it cannot go with knockoffs that you give"
        )
    for method in methods:
        if not can_combine(method):
            raise InputError(
                f"{option('draws')} is for a knockoff filter with offset 1, such as joint_alkf; "
                f"not for {method.name} as given"
            )


def fewest_discoveries(alpha: float) -> int:
    """The knockoff filter makes at least this many discoveries or none: 1/alpha, rounded up but for rounding error."""
    return math.ceil(1 / alpha - 1e-9)
