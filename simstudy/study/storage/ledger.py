"""Which stored results stand, and under what settings. All of it follows from the records of a folder's runs.

A row is labelled by the record of the run that computed it, with the defaults of that time, so no later change can
relabel it. It is set aside once a later run discards it or has other code of the user's for its scenario or method,
or once any run has its method as we have corrected it. A row whose record does not say how it was computed never stands.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from simstudy._utils.seeds import digest
from simstudy.study.configs import nested_configs, options_of
from simstudy.study.storage.corrections import uncorrected
from simstudy.study.storage.respelling import respell

Record: TypeAlias = Mapping[str, Any]
Place: TypeAlias = tuple[str, str]
"""A run, and the key of an arm within it."""

CODE_CHANGED = "your code changed"
SEEDS_CHANGED = "a default changed, and with it the seeds"
CORRECTED = "simstudy corrected the method"
OPTIONS_UNKNOWN = "the method was given as an object, and its options were not recorded"

_OBJECTS = {"simstudy.methods.scanning.Scan", "simstudy.methods.coins.Coins", "simstudy.methods.automatic.Auto"}


def scenario_lineage(target: str) -> str:
    """The name under which runs record a scenario's code and defaults."""
    return f"scenario {target}"


def function_lineage(name: str) -> str:
    return f"function {name}"


def method_lineage(name: str, config: Mapping[str, Any]) -> str:
    return " ".join([f"method {name}:", *(own["_target_"] for own in nested_configs(config))])


class Ledger:
    """The arms of some runs, oldest first.

    described: each place's arm, with every default filled in.
    slots: for each place that stands, a digest of those settings. Places with one slot are pooled.
    aside: for each other place, the reason.
    arms: the arm of each slot, with the most replicates that any run asked of it.
    metrics: the key of each of the user's metrics.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        self.records = [_from_format_1(own, records) if own["format"] == 1 else own for own in records]
        self.described = _described(self.records)
        self.aside: dict[Place, str] = {}
        self.metrics: dict[str, str] = {}
        latest: dict[str, str | None] = {}
        for record in self.records:
            latest |= record["code"]
            self.metrics = {name: key for name, key in (self.metrics | record["metrics"]).items() if key}
            self.aside |= {(run, key): reason for run, key, reason in record.get("discards", ())}
        for record in self.records:
            changed = {lineage for lineage, code in record["code"].items() if latest[lineage] != code}
            for key, arm in record["arms"].items() if changed else ():
                if changed & {*_lineages(arm), *map(function_lineage, arm.get("functions", ()))}:
                    self.aside.setdefault((record["run"], key), CODE_CHANGED)
        for place in _superseded(self.records):
            self.aside.setdefault(place, CORRECTED)
        for record in self.records:
            for key, arm in record["arms"].items():
                if _lacks_its_options(record, arm):
                    self.aside[record["run"], key] = OPTIONS_UNKNOWN

        slots = {place: _slot(arm) for place, arm in self.described.items() if place not in self.aside}
        last_key = {slot: key for (_, key), slot in slots.items()}
        self.aside |= {place: SEEDS_CHANGED for place, slot in slots.items() if last_key[slot] != place[1]}
        standing = {place: self.described[place] for place in slots if place not in self.aside}
        respelt = {place: arm for place, arm in respell(standing).items() if arm is not standing[place]}
        self.described |= respelt
        self.slots = {place: _slot(respelt[place]) if place in respelt else slots[place] for place in standing}
        self.arms: dict[str, dict[str, Any]] = {}
        for place, slot in self.slots.items():
            arm = self.described[place]
            self.arms[slot] = arm | {"replicates": max(arm["replicates"], self.arms.get(slot, arm)["replicates"])}

    def record(self, run: str) -> Record:
        return next(record for record in self.records if record["run"] == run)


def _lacks_its_options(record: Record, arm: Mapping[str, Any]) -> bool:
    """Some runs name an object of `scan`, `coin_alkf` or `auto` by its class alone, with no digest of what it held.

    A config that calls the class itself has its options or its defaults.
    """
    bare = [
        config for config in nested_configs(arm["config"]) if config["_target_"] in _OBJECTS and not options_of(config)
    ]
    if not bare:
        return False
    lineage = _lineages(arm)[1]
    return record["code"][lineage] is None and not record["defaults"].get(lineage)


def _superseded(records: Sequence[Record]) -> list[Place]:
    """The order of the runs does not count, since another release may add to a folder at any time."""
    stale: dict[Place, str] = {}
    renewed = set()
    for record in records:
        for key, arm in record["arms"].items():
            if uncorrected(record, arm):
                stale[record["run"], key] = _lineages(arm)[1]
            else:
                renewed.add(_lineages(arm)[1])
    return [place for place, lineage in stale.items() if lineage in renewed]


def _lineages(arm: Mapping[str, Any]) -> tuple[str, str]:
    return scenario_lineage(arm["scenario"]), method_lineage(arm["method"], arm["config"])


def _described(records: Sequence[Record]) -> dict[Place, dict[str, Any]]:
    """An option that a run did not know takes the default that it came with, so that adding one parts no results."""
    defaults: dict[str, dict[str, Any]] = {}
    described = {}
    for record in reversed(records):
        for lineage, own in record["defaults"].items():
            defaults[lineage] = defaults.get(lineage, {}) | own
        for key, arm in reversed(record["arms"].items()):
            scenario, method = (defaults.get(lineage, {}) for lineage in _lineages(arm))
            described[record["run"], key] = arm | {
                "settings": scenario | arm["settings"],
                "config": method | arm["config"],
            }
    return dict(reversed(described.items()))


def _slot(arm: Mapping[str, Any]) -> str:
    named = [arm[name] for name in ("scenario", "seed", "method", "config", "imposed", "alpha")]
    return digest(_whole_numbers([arm["settings"] | arm["inputs"], *named]))


def _whole_numbers(value: Any) -> Any:
    """4.0 as 4, since a table could not tell them apart."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _from_format_1(record: Record, records: Sequence[Record]) -> Record:
    """Format 1 has digests of the user's whole files only. Its code is that of the first later run with those files."""
    code: dict[str, str | None] = {}
    for lineage in {lineage for arm in record["arms"].values() for lineage in _lineages(arm)}:
        later = [own for own in records if own["format"] > 1 and lineage in own["code"]]
        same = (own for own in later if own["code"][lineage] is None or _same_files(own, record))
        code[lineage] = next((own["code"][lineage] for own in same), "format 1")
    arms = {
        key: arm | {"offset": _stated_offset(arm["config"]), "imposed": None} for key, arm in record["arms"].items()
    }
    folder = record["config_dir"]
    paths = [folder, str(Path(folder).parent), "."] if folder else []
    return {**record, "code": code, "defaults": {}, "metrics": {}, "import_paths": paths, "arms": arms}


def _same_files(first: Record, second: Record) -> bool:
    return all(second["own_code"].get(name, own) == own for name, own in first["own_code"].items())


def _stated_offset(config: Mapping[str, Any]) -> Any:
    select = config.get("select")
    return config.get("offset", select.get("offset", 1) if isinstance(select, Mapping) else 1)
