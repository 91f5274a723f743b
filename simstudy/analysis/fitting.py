"""Running a method in an analysis. The fit of a knockoff filter is a stage that can be cached."""

import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.random import Generator, default_rng

from simstudy._utils.progress import display
from simstudy._utils.seeds import stream
from simstudy._utils.signatures import signature
from simstudy._utils.terminal import say
from simstudy.analysis.cache import Cache
from simstudy.data import Dataset, Partition, Result
from simstudy.matrix import Array
from simstudy.methods.knockoff.draws import SeveralDraws
from simstudy.methods.knockoff.method import Method
from simstudy.methods.knockoff.parts import KnockoffFit
from simstudy.methods.protocol import Fit, Procedure
from simstudy.notes import Note, caught_warnings, describe_warnings

_COLUMN = "column "  # begins the name of a cached array that describes the hypotheses


@dataclass(frozen=True)
class Fitted:
    """The name of the method that ran, its fit and result, notes, and further `columns` for the hypotheses."""

    method: str
    fit: Fit
    result: Result
    notes: list[Note]
    columns: dict[str, Array]


def fit_method(
    method: Procedure,
    draws: Iterable[tuple[Dataset, Cache]],
    alpha: float,
    seed: int,
    filter_stream: str | None = None,
) -> Fitted:
    """Run the method on one draw of knockoffs, or combine its fits to several.

    draws: the data of each, and a cache that depends on their x, knockoffs and groups.
    filter_stream: the name of a stream for a separate filter, which otherwise goes on with that of the fit.
    """
    fits = []
    warnings: list[str] = []
    for draw, (data, cache) in enumerate(draws):
        fit, rng = _cached_fit(method, data, seed, draw, cache, warnings)
        fits.append(fit)
    if len(fits) > 1:
        fit = SeveralDraws(cast(list[KnockoffFit], fits), data)
    if method.has_filter and filter_stream is not None:
        rng = stream(seed, filter_stream)
    with caught_warnings(warnings):
        result = fit.result(alpha, rng)
    details = fit.details(result, alpha)
    chosen = details.chosen or method.name
    notes = [*details.notes, *describe_warnings(warnings, chosen)]
    return Fitted(chosen, fit, result, notes, dict(details.columns))


def _cached_fit(
    method: Procedure, data: Dataset, seed: int, draw: int, cache: Cache, warnings: list[str]
) -> tuple[Fit, Generator]:
    """The fit, and the stream as it left it. A user's own method is never cached, since its code may have changed."""
    if cache.folder is None or method.built_in is None or not isinstance(method, Method):
        return _fit(method, data, seed, draw, warnings)

    def compute() -> dict[str, Array]:
        raised: list[str] = []
        fit, rng = _fit(method, data, seed, draw, raised)
        aftermath = {"rng": rng.bit_generator.state, "warnings": raised}
        return {**_as_arrays(cast(KnockoffFit, fit)), "aftermath": np.array(json.dumps(aftermath))}

    codes = [factor.codes for factor in data.factors]
    filter_options = signature(method.select).parameters
    fit_options = {name: value for name, value in method.options.items() if name not in filter_options}
    cache = cache.depending_on(method.name, fit_options, seed, data.min_rows, data.family, data.y, data.z, *codes)
    if data.relatives:
        relatives = data.relatives
        cache = cache.depending_on(relatives.ratio, relatives.least_ratio, *relatives.structure.contents)
    arrays = cache.arrays(method.name, compute)
    aftermath = json.loads(str(arrays["aftermath"]))
    warnings += aftermath["warnings"]
    rng = default_rng()
    rng.bit_generator.state = aftermath["rng"]
    return _from_arrays(arrays, method, data), rng


def _as_arrays(fit: KnockoffFit) -> dict[str, Array]:
    distinct = {subgroup: index for index, subgroup in enumerate(dict.fromkeys(fit.partition.subgroups))}
    return {
        "variables": fit.partition.variables,
        "subgroups": np.array(json.dumps(list(distinct))),
        "within": np.array([distinct[subgroup] for subgroup in fit.partition.subgroups], dtype=np.intp),
        "W": fit.statistics,
        **{_COLUMN + name: values for name, values in fit.columns.items()},
    }


def _from_arrays(arrays: Mapping[str, Array], method: Method, data: Dataset) -> KnockoffFit:
    distinct = [tuple(map(tuple, subgroup)) for subgroup in json.loads(str(arrays["subgroups"]))]
    subgroups = tuple(distinct[index] for index in arrays["within"].tolist())
    columns = {key.removeprefix(_COLUMN): values for key, values in arrays.items() if key.startswith(_COLUMN)}
    return KnockoffFit(method.select, data, Partition(arrays["variables"], subgroups), arrays["W"], columns)


def _fit(method: Procedure, data: Dataset, seed: int, draw: int, warnings: list[str]) -> tuple[Fit, Generator]:
    if display.get() is not None:
        say(f"Running {method.name}")
    rng = stream(seed, "method", draw) if draw else stream(seed, "method")
    if method.built_in is None:
        data = deepcopy(data)  # a user's code may write into it
    with caught_warnings(warnings):
        return method.fit(data, rng), rng
