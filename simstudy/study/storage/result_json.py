"""A result as the store keeps it, so that a metric added later needs no new fit."""

import base64
import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from simstudy.data import Conjunction, Dataset, Partition, Result, Rule

_FLAGS = ("per_subgroup", "all_or_none", "selection_only")
_OPTIONAL_ARRAYS = ("p_values", "levels", "effects")
OTHER_DATA = "the data"
_STATISTIC_TOLERANCE = 1e-6  # of the largest
# The rows are weighted 1, 2, ..., 7, 1, ..., so that their order counts. Stored results rely on it.
_CHECKSUM_PERIOD = 7
_CHECKSUM_TOLERANCE = 1e-6  # for another processor's rounding


class Discovery(NamedTuple):
    """A rejected hypothesis, with its subgroup in words and its statistic W."""

    variable: int
    subgroup: str
    statistic: float
    q_value: float
    affected_share: float


def encode(result: Result, data: Dataset, shares: np.ndarray) -> str:
    """JSON with every hypothesis, and each discovery's subgroup in words and its affected share."""
    rejected = np.flatnonzero(result.rejected)
    record = {
        **_encode_partition(result.partition),
        "W": result.statistics.tolist(),
        "q": result.q_values.tolist(),
        "rejected": rejected.tolist(),
        "words": [data.describe(result.partition.subgroups[index]) for index in rejected],
        "shares": shares[rejected].tolist(),
        "flags": [name for name in _FLAGS if getattr(result, name)],
        "outcome": _checksum(data),
    }
    for name in _OPTIONAL_ARRAYS:
        array = getattr(result, name)
        if array is not None:
            record[name] = array.tolist()
    if result.conjunction is not None:
        record["conjunction"] = {
            **_encode_partition(result.conjunction.parts),
            "required": result.conjunction.required.tolist(),
        }
    return json.dumps(record, separators=(",", ":"))


def decode(text: str, data: Dataset) -> Result:
    """The result again, provided that these are the data that it was computed on."""
    record = json.loads(text)
    if not _is_same_outcome(record["outcome"], _checksum(data)):
        raise ValueError("the scenario no longer draws the data that this fit was computed on; recompute it")

    partition = _decode_partition(record)
    statistics = np.array(record["W"], dtype=np.float64)
    q_values = np.array(record["q"], dtype=np.float64)
    rejected = np.isin(np.arange(len(partition)), record["rejected"])
    optional_fields: dict[str, Any] = dict.fromkeys(record["flags"], True)
    for name in _OPTIONAL_ARRAYS:
        if name in record:
            optional_fields[name] = np.array(record[name], dtype=np.float64)
    conjunction = None
    if "conjunction" in record:
        required = np.array(record["conjunction"]["required"], dtype=np.intp)
        conjunction = Conjunction(_decode_partition(record["conjunction"]), required)
    return Result(partition, statistics, q_values, rejected, conjunction=conjunction, **optional_fields)


def listed(text: str) -> Iterator[Discovery]:
    """Each discovery's variable, subgroup, W, q-value and affected share."""
    record = json.loads(text)
    for index, subgroup, share in zip(record["rejected"], record["words"], record["shares"], strict=True):
        yield Discovery(record["variables"][index], subgroup, record["W"][index], record["q"][index], share)


def differences(first_text: str, second_text: str) -> list[str]:
    """The first thing in which two results differ by more than rounding, if they do."""
    first, second = json.loads(first_text), json.loads(second_text)
    if not _is_same_outcome(first["outcome"], second["outcome"]):
        return [OTHER_DATA]
    is_same = all(first[name] == second[name] for name in ("variables", "within", "rejected"))
    if not is_same or _decode_partition(first).subgroups != _decode_partition(second).subgroups:
        return ["the hypotheses or discoveries"]
    for name in ("W", "q", *_OPTIONAL_ARRAYS):
        if name in first and name in second:
            new, old = np.array(first[name], dtype=float), np.array(second[name], dtype=float)
            scale = np.abs(old[np.isfinite(old)]).max(initial=0)
            if not np.allclose(new, old, rtol=0, atol=_STATISTIC_TOLERANCE * scale, equal_nan=True):
                return ["the statistics"]
    return []


def _is_same_outcome(first: float, second: float) -> bool:
    return bool(np.isclose(first, second, rtol=_CHECKSUM_TOLERANCE, atol=_CHECKSUM_TOLERANCE, equal_nan=True))


def _checksum(data: Dataset) -> float:
    """A weighted sum of the outcome. Unlike a digest, it survives another processor's rounding."""
    weights = np.arange(data.n_rows) % _CHECKSUM_PERIOD + 1
    return float(np.sum(data.y * weights))


def _encode_partition(partition: Partition) -> dict[str, Any]:
    """Each distinct subgroup is written once, and `within` gives each hypothesis's position among them."""
    distinct = list(dict.fromkeys(partition.subgroups))
    positions = {subgroup: position for position, subgroup in enumerate(distinct)}
    within = [positions[subgroup] for subgroup in partition.subgroups]
    subgroups = [[(_encode_factor(factor), level) for factor, level in subgroup] for subgroup in distinct]
    return {"variables": partition.variables.tolist(), "subgroups": subgroups, "within": within}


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
