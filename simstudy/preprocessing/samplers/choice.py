"""From what a user gives, as knockoffs or as a sampler with its options, to a `Sampler`."""

from collections.abc import Mapping, Sized
from dataclasses import fields
from typing import Any

import pandas as pd

from simstudy._utils.signatures import imported_function
from simstudy._utils.spelling import option
from simstudy.errors import InputError, listing
from simstudy.preprocessing.samplers import SAMPLERS
from simstudy.preprocessing.samplers.function import FunctionSampler
from simstudy.preprocessing.samplers.given import GivenKnockoffs
from simstudy.preprocessing.samplers.protocol import Sampler


def choose_sampler(sampler: Any, knockoffs: pd.DataFrame | None, options: Mapping[str, Any]) -> Sampler:
    """`sampler` is a name, a function or a function's dotted name. `options` may hold those of every sampler."""
    if (knockoffs is None) == (sampler is None):
        raise InputError("give either knockoffs or a sampler")
    if isinstance(sampler, str) and "." in sampler:
        sampler = imported_function(sampler, "sampler")
    if knockoffs is not None:
        chosen: Sampler = GivenKnockoffs(knockoffs)
    elif callable(sampler):
        chosen = FunctionSampler(sampler)
    else:
        kind = SAMPLERS.named(sampler)
        chosen = kind(**{name: options[name] for name in _options_of(kind) if _is_given(options.get(name))})
    for _, kind in SAMPLERS.items():
        for name in _options_of(kind):
            if _is_given(options.get(name)) and name not in _options_of(type(chosen)):
                owners = [owner for owner, other in SAMPLERS.items() if name in _options_of(other)]
                also = f" (and {listing(owners[1:])}, which builds on it)" if owners[1:] else ""
                raise InputError(f"{option(name)} is an option of the {owners[0]} sampler only{also}")
    return chosen


def _options_of(kind: type[Sampler]) -> list[str]:
    return [field.name for field in fields(kind)]


def _is_given(value: Any) -> bool:
    return value is not None and (not isinstance(value, Sized) or len(value) > 0)
