"""A result as the store keeps it, so that a metric added later needs no new fit."""

import base64
import json
import math
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.data import Conjunction, Context, Partition, Result, Rule
from simstudy.methods.returned_values import AdjustedResult

_FLAGS = ("per_subgroup", "all_or_none", "selection_only")
_OPTIONAL_ARRAYS = ("p_values", "levels", "effects", "search_weights")
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)
OTHER_DATA = "the data"
OTHER_STATISTICS = "the statistics"
# Of the largest statistic. The solvers work in single precision, so rounding moves a statistic by millionths of it.
_STATISTIC_TOLERANCE = 1e-4
_CHECKSUM_TOLERANCE = 1e-6  # for another processor's rounding


class Discovery(NamedTuple):
    """A rejected hypothesis, with its subgroup in words and its statistic W."""

    variable: int
    subgroup: str
    statistic: float
    q_value: float
    affected_share: float
    effect: float
    effect_low: float
    effect_high: float


def encode(result: Result, sample: Context, outcome: float, shares: np.ndarray) -> str:
    """JSON with every hypothesis, and each discovery's subgroup in words and its affected share. Long arrays are in base 64.

    `outcome` is the checksum of the data. What follows from the rest is left out.
    """
    (rejected,) = result.rejected.nonzero()
    partition = result.partition
    record = {**_encode_partition(partition), "rejected": rejected.tolist(), "outcome": outcome}
    record["shares"] = _packed(shares[rejected])
    if "within" in record:
        record["words"] = [sample.describe(partition.subgroups[index]) for index in rejected]
    if isinstance(result, AdjustedResult):
        record["adjust"] = result.adjust
    elif not (result.selection_only and np.isnan(result.statistics).all() and np.isnan(result.q_values).all()):
        record["W"], record["q"] = _packed(result.statistics), _packed(result.q_values)
    record["flags"] = [name for name in _FLAGS if getattr(result, name)]
    record["calibration"] = result.calibration
    for name in _OPTIONAL_ARRAYS:
        if (array := getattr(result, name)) is not None:
            record[name] = array.tolist() if array.ndim > 1 else _packed(array)
    if result.conjunction is not None:
        required = result.conjunction.required.tolist()
        record["conjunction"] = {**_encode_partition(result.conjunction.parts), "required": required}
    return _ENCODER.encode(record)


def parsed(text: str) -> dict[str, Any]:
    """What `encode` wrote, with all that it left out."""
    record: dict[str, Any] = _with_hypotheses(json.loads(text))
    count = len(record["variables"])
    for name in ("W", "q", "shares", *_OPTIONAL_ARRAYS):
        if isinstance(record.get(name), str):
            record[name] = np.frombuffer(base64.b64decode(record[name]), "<f8").tolist()
    if "adjust" in record:
        adjusted = AdjustedResult.of(_decode_partition(record), np.array(record["p_values"]), record["adjust"], 0)
        record["W"], record["q"] = adjusted.statistics.tolist(), adjusted.q_values.tolist()
    return {"W": [math.nan] * count, "q": [math.nan] * count, "words": ["all"] * len(record["rejected"])} | record


def decode(text: str, outcome: float) -> Result:
    """The result again, provided that `outcome` is the checksum of the data that it was computed on."""
    record = parsed(text)
    if not _is_same_outcome(record["outcome"], outcome):
        raise ValueError("the scenario no longer draws the data that this fit was computed on; recompute it")

    partition = _decode_partition(record)
    statistics = np.array(record["W"], dtype=np.float64)
    q_values = np.array(record["q"], dtype=np.float64)
    rejected = np.isin(np.arange(len(partition)), record["rejected"])
    optional_fields: dict[str, Any] = dict.fromkeys(record["flags"], True)
    optional_fields["calibration"] = record.get("calibration")
    for name in _OPTIONAL_ARRAYS:
        if name in record:
            optional_fields[name] = np.array(record[name], dtype=np.float64)
    conjunction = None
    if "conjunction" in record:
        required = np.array(record["conjunction"]["required"], dtype=np.intp)
        conjunction = Conjunction(_decode_partition(_with_hypotheses(record["conjunction"])), required)
    return Result(partition, statistics, q_values, rejected, conjunction=conjunction, **optional_fields)


def listed(text: str) -> Iterator[Discovery]:
    """Each discovery's variable, subgroup, W, q-value and affected share, and any effect with its interval."""
    record = parsed(text)
    for index, subgroup, share in zip(record["rejected"], record["words"], record["shares"], strict=True):
        effects = record["effects"][index] if "effects" in record else [math.nan] * 3
        yield Discovery(record["variables"][index], subgroup, record["W"][index], record["q"][index], share, *effects)


def differences(first_text: str, second_text: str, rounding: bool = True) -> list[str]:
    """The first thing in which two results differ, if they do. With `rounding`, another processor's is allowed for."""
    first, second = parsed(first_text), parsed(second_text)
    if not _is_same_outcome(first["outcome"], second["outcome"], _CHECKSUM_TOLERANCE if rounding else 0):
        return [OTHER_DATA]
    is_same = all(first[name] == second[name] for name in ("variables", "within", "rejected"))
    if not is_same or _decode_partition(first).subgroups != _decode_partition(second).subgroups:
        return ["the hypotheses or discoveries"]
    for name in ("W", "q", *_OPTIONAL_ARRAYS):
        if name in first and name in second:
            new, old = np.array(first[name], dtype=float), np.array(second[name], dtype=float)
            scale = np.abs(old[np.isfinite(old)]).max(initial=0) if rounding else 0
            if not np.allclose(new, old, rtol=0, atol=_STATISTIC_TOLERANCE * scale, equal_nan=True):
                return [OTHER_STATISTICS]
    return []


def largest_change(first_text: str, second_text: str) -> float:
    """How far apart the statistics of two results with the same hypotheses are, as a share of the largest of their kind.

    The q-values are left out, since they jump when two nearly equal statistics change places.
    """
    first, second = parsed(first_text), parsed(second_text)
    changes = [0.0]
    for name in ("W", *_OPTIONAL_ARRAYS):
        if name in first and name in second:
            new, old = np.array(first[name], dtype=float), np.array(second[name], dtype=float)
            changed = (new != old) & ~(np.isnan(new) & np.isnan(old))
            if changed.any():
                scale = np.abs(old[np.isfinite(old)]).max(initial=0)
                change = np.abs(new[changed] - old[changed]).max()
                changes.append(float(change / scale) if scale and np.isfinite(change) else math.inf)
    return max(changes)


def _is_same_outcome(first: float, second: float, tolerance: float = _CHECKSUM_TOLERANCE) -> bool:
    return bool(np.isclose(first, second, rtol=tolerance, atol=tolerance, equal_nan=True))


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<f8", copy=False).tobytes()).decode()


def _with_hypotheses(record: dict[str, Any]) -> dict[str, Any]:
    variables = record["variables"] if "variables" in record else list(range(record["count"]))
    return {"variables": variables, "subgroups": [[]] if variables else [], "within": [0] * len(variables)} | record


def _encode_partition(partition: Partition) -> dict[str, Any]:
    """Each distinct subgroup is written once, and `within` gives each hypothesis's position among them.

    Neither is written if all are about the whole sample, and the first so many variables are only counted.
    """
    variables = partition.variables.tolist()
    if not any(partition.subgroups):
        return {"count": len(variables)} if variables == list(range(len(variables))) else {"variables": variables}
    distinct = list(dict.fromkeys(partition.subgroups))
    positions = {subgroup: position for position, subgroup in enumerate(distinct)}
    within = [positions[subgroup] for subgroup in partition.subgroups]
    subgroups = [[(_encode_factor(factor), level) for factor, level in subgroup] for subgroup in distinct]
    return {"variables": variables, "subgroups": subgroups, "within": within}


def _encode_factor(factor: int | Rule) -> Any:
    if not isinstance(factor, Rule):
        return factor
    return {"words": factor.words, "rows": base64.b64encode(zlib.compress(factor.bits)).decode()}


def _decode_factor(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return Rule(stored["words"], zlib.decompress(base64.b64decode(stored["rows"])))


def _decode_partition(record: dict[str, Any]) -> Partition:
    distinct = [
        tuple((_decode_factor(factor), level) for factor, level in subgroup) for subgroup in record["subgroups"]
    ]
    subgroups = tuple(distinct[position] for position in record["within"])
    return Partition(np.array(record["variables"], dtype=np.intp), subgroups)
