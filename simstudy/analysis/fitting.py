"""Running a method in an analysis. Its fit, which is all but the filter, is a stage that can be cached."""

import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator, default_rng

from simstudy.analysis.cache import NO_CACHE, Cache
from simstudy.analysis.choice import Choice
from simstudy.caught import caught_warnings, describe_warnings
from simstudy.data import Dataset, Partition, Result
from simstudy.matrix import Array
from simstudy.methods import Method, compute_statistics
from simstudy.methods.automatic import Auto, knockoff_result
from simstudy.methods.coins import CoinFit, Coins
from simstudy.methods.compose import Procedure
from simstudy.methods.draws import INNER_SHARE, combine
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


@dataclass(frozen=True)
class Fitted:
    """The name of the method that ran, its result, and notes on its warnings.

    `coins` is the fit of `coin_alkf`, and `shares` has each hypothesis's share of several draws.
    """

    method: str
    result: Result
    notes: list[str]
    coins: CoinFit | None = None
    shares: Array | None = None


def fit_method(
    choice: Choice, data: Dataset, alpha: float, seed: int, cache: Cache = NO_CACHE, filter_stream: str | None = None
) -> Fitted:
    """Run any method but `scan`.

    cache: must depend on `data.x`, its knockoffs and its groups. It keeps the fits of the named knockoff filters. A
        user's own method is never cached, since its code may have changed.
    filter_stream: the name of a stream for the filter, which otherwise goes on with that of the fit.
    """
    method = choice.method
    if not isinstance(method, Method):
        return _call(choice.name, method, data, alpha, _start(choice, seed))
    fit = _cached_fit(choice, method, data, seed, cache)
    rng = fit.rng if filter_stream is None else stream(seed, filter_stream)
    with caught_warnings() as messages:
        result = as_result(method.select(fit.partition, fit.statistics, alpha, rng), data)
    return Fitted(choice.name, result, describe_warnings(fit.warnings + messages, choice.name))


def fit_draws(choice: Choice, draws: Iterable[tuple[Dataset, Cache]], alpha: float, seed: int) -> Fitted:
    """A knockoff filter on several draws of knockoffs, as one list. Each draw learns its subgroups from its own cloak."""
    assert isinstance(choice.method, Method)
    fits = []
    for draw, (data, cache) in enumerate(draws):
        fits.append(_cached_fit(choice, choice.method, data, seed, cache, *[draw] * bool(draw)))
    result, shares = combine([(own.partition, own.statistics) for own in fits], data, alpha)
    note = (
        f"Combined {len(fits)} draws of knockoffs, each filtered at {INNER_SHARE * alpha:g}. That steadies a long list, "
        "and can lose a short one. W is a hypothesis's mean mass, and draw_share the share of draws in which it passed."
    )
    raised = describe_warnings([message for own in fits for message in own.warnings], choice.name)
    return Fitted(choice.name, result, [note, *raised], shares=shares)


def _cached_fit(choice: Choice, method: Method, data: Dataset, seed: int, cache: Cache, *draw: int) -> _Fit:
    if choice.fit_options is None or cache.folder is None:
        return _fit(choice, method, data, seed, *draw)
    codes = [factor.codes for factor in data.factors]
    cache = cache.depending_on(
        choice.name, choice.fit_options, seed, data.min_rows, data.family, data.y, data.z, *codes
    )
    return _unpack(cache.arrays(choice.name, lambda: _pack(_fit(choice, method, data, seed, *draw))))


def _call(name: str, method: Procedure, data: Dataset, alpha: float, rng: Generator) -> Fitted:
    coins, notes = None, []
    with caught_warnings() as messages:
        if isinstance(method, Coins):
            coins = CoinFit(method.learn, data, rng)
            result = coins.result(alpha)
        elif isinstance(method, Auto):
            coins = method.coins(data, rng)
            result = knockoff_result(coins, alpha, rng)
            name, coins = ("joint_alkf", None) if result.p_values is None else ("coin_alkf", coins)
            notes.append(f"auto chose {name}, which the cloaked data expected to find more.")
        else:
            result = as_result(method(deepcopy(data), alpha, rng), data)
    return Fitted(name, result, notes + describe_warnings(messages, name), coins)


def _start(choice: Choice, seed: int, *draw: int) -> Generator:
    if display.get() is not None:
        say(f"Running {choice.name}")
    return stream(seed, "method", *draw)


def _fit(choice: Choice, method: Method, data: Dataset, seed: int, *draw: int) -> _Fit:
    rng = _start(choice, seed, *draw)
    with caught_warnings() as messages:
        partition, statistics = compute_statistics(method, deepcopy(data) if choice.fit_options is None else data, rng)
    return _Fit(partition, statistics, rng, messages)


def _pack(fit: _Fit) -> dict[str, Array]:
    rest = {"subgroups": fit.partition.subgroups, "rng": fit.rng.bit_generator.state, "warnings": fit.warnings}
    return {"variables": fit.partition.variables, "W": fit.statistics, "rest": np.array(json.dumps(rest))}


def _unpack(arrays: Mapping[str, Array]) -> _Fit:
    rest, rng = json.loads(str(arrays["rest"])), default_rng()
    rng.bit_generator.state = rest["rng"]
    subgroups = tuple(tuple(map(tuple, subgroup)) for subgroup in rest["subgroups"])
    return _Fit(Partition(arrays["variables"], subgroups), arrays["W"], rng, rest["warnings"])
