"""Running a method in an analysis. Its fit, which is all but the filter, is a stage that can be cached."""

import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator, default_rng

from simstudy.analysis.cache import NO_CACHE, Cache
from simstudy.analysis.choice import Choice
from simstudy.caught import caught_warnings, describe_warnings
from simstudy.data import Dataset, Partition, Result
from simstudy.matrix import Array
from simstudy.methods import compute_statistics
from simstudy.methods.returned import as_result
from simstudy.progress import display
from simstudy.seeds import stream
from simstudy.terminal import say


@dataclass(frozen=True)
class _Fit:
    """The hypotheses, their W, the stream as the fit left it, and the messages of its warnings."""

    partition: Partition
    statistics: Array
    rng: Generator
    warnings: list[str]


def fit_method(
    choice: Choice, data: Dataset, alpha: float, seed: int, cache: Cache = NO_CACHE, filter_stream: str | None = None
) -> tuple[Result, list[str]]:
    """The method's result, and notes on the warnings that it raised, now or when it was cached.

    cache: must depend on `data.x`, its knockoffs and its groups. A user's own method is never cached, since its code
        may have changed.
    filter_stream: the name of a stream for the filter, which otherwise goes on with that of the fit.
    """
    if choice.fit_options is None or cache.folder is None:
        fit = _fit(choice, data, seed)
    else:
        codes = [factor.codes for factor in data.factors]
        cache = cache.depending_on(choice.name, choice.fit_options, seed, data.family, data.y, data.z, *codes)
        fit = _unpack(cache.arrays(choice.name, lambda: _pack(_fit(choice, data, seed))))
    rng = fit.rng if filter_stream is None else stream(seed, filter_stream)
    with caught_warnings() as messages:
        result = as_result(choice.method.select(fit.partition, fit.statistics, alpha, rng), data)
    return result, describe_warnings(fit.warnings + messages, choice.name)


def _fit(choice: Choice, data: Dataset, seed: int) -> _Fit:
    if display.get() is not None:
        say(f"Running {choice.name}")
    rng = stream(seed, "method")
    with caught_warnings() as messages:
        partition, statistics = compute_statistics(
            choice.method, deepcopy(data) if choice.fit_options is None else data, rng
        )
    return _Fit(partition, statistics, rng, messages)


def _pack(fit: _Fit) -> dict[str, Array]:
    rest = {"subgroups": fit.partition.subgroups, "rng": fit.rng.bit_generator.state, "warnings": fit.warnings}
    return {"variables": fit.partition.variables, "W": fit.statistics, "rest": np.array(json.dumps(rest))}


def _unpack(arrays: Mapping[str, Array]) -> _Fit:
    rest, rng = json.loads(str(arrays["rest"])), default_rng()
    rng.bit_generator.state = rest["rng"]
    subgroups = tuple(tuple(map(tuple, subgroup)) for subgroup in rest["subgroups"])
    return _Fit(Partition(arrays["variables"], subgroups), arrays["W"], rng, rest["warnings"])
