"""A result as the store keeps it, so that a metric added later needs no new fit."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from simstudy.data import Conjunction, Dataset, Partition, Result

_FLAGS = ("per_subgroup", "all_or_none", "selection_only")
_OPTIONAL = ("p_values", "levels")


def encode(result: Result, data: Dataset, shares: np.ndarray) -> str:
    """JSON with every hypothesis, and each discovery's subgroup in words and its affected share."""
    rejected = np.flatnonzero(result.rejected)
    record = {
        **_partition(result.partition),
        "W": result.statistics.tolist(),
        "q": result.q_values.tolist(),
        "rejected": rejected.tolist(),
        "words": [data.describe(result.partition.subgroups[index]) for index in rejected],
        "shares": shares[rejected].tolist(),
        "flags": [name for name in _FLAGS if getattr(result, name)],
        "outcome": _checksum(data),
    }
    record |= {name: own.tolist() for name in _OPTIONAL if (own := getattr(result, name)) is not None}
    if result.conjunction is not None:
        record["conjunction"] = _partition(result.conjunction.parts) | {
            "required": result.conjunction.required.tolist()
        }
    return json.dumps(record, separators=(",", ":"))


def decode(text: str, data: Dataset) -> Result:
    """The result again, provided that these are the data that it was computed on."""
    record = json.loads(text)
    if not np.isclose(record["outcome"], _checksum(data), rtol=1e-6, atol=1e-6, equal_nan=True):
        raise ValueError("the scenario no longer draws the data that this fit was computed on; recompute it")
    partition, parts = _read_partition(record), record.get("conjunction")
    extras: dict[str, Any] = dict.fromkeys(record["flags"], True)
    extras |= {name: np.array(record[name], dtype=np.float64) for name in _OPTIONAL if name in record}
    return Result(
        partition,
        np.array(record["W"], dtype=np.float64),
        np.array(record["q"], dtype=np.float64),
        np.isin(np.arange(len(partition)), record["rejected"]),
        conjunction=parts and Conjunction(_read_partition(parts), np.array(parts["required"], dtype=np.intp)),
        **extras,
    )


def listed(text: str) -> Iterator[tuple[int, str, float, float, float]]:
    """Each discovery's variable, subgroup, W, q-value and affected share."""
    record = json.loads(text)
    for index, words, share in zip(record["rejected"], record["words"], record["shares"], strict=True):
        yield record["variables"][index], words, record["W"][index], record["q"][index], share


def _checksum(data: Dataset) -> float:
    """Unlike a digest, it survives another processor's rounding."""
    return float(np.sum(data.y * (np.arange(data.n_rows) % 7 + 1)))


def _partition(partition: Partition) -> dict[str, Any]:
    distinct = {subgroup: index for index, subgroup in enumerate(dict.fromkeys(partition.subgroups))}
    within = [distinct[subgroup] for subgroup in partition.subgroups]
    return {"variables": partition.variables.tolist(), "subgroups": list(distinct), "within": within}


def _read_partition(record: dict[str, Any]) -> Partition:
    distinct = [tuple(map(tuple, subgroup)) for subgroup in record["subgroups"]]
    return Partition(np.array(record["variables"], dtype=np.intp), tuple(distinct[index] for index in record["within"]))
