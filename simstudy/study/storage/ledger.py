"""Which stored results stand, and under what settings. All of it follows from the records of a folder's runs.

A row is labelled by the record of the run that computed it, with the defaults of that time, so no later change can
relabel it. It is set aside once a later run discards it or has other code of the user's for its scenario or method,
or once any run has its method as we have corrected it. A row whose record does not say how it was computed never stands.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from simstudy._utils.seeds import digest
from simstudy.study.configs import nested_configs, options_of
from simstudy.study.storage.corrections import uncorrected
from simstudy.study.storage.respelling import respell

Record: TypeAlias = Mapping[str, Any]
Place: TypeAlias = tuple[str, str]
"""A run, and the key of an arm within it."""

CODE_CHANGED = "your code changed"
FILES_CHANGED = "your files changed, and with them the results"
SEEDS_CHANGED = "a default changed, and with it the seeds"
PAIRING_CHANGED = "other settings are paired, which changes the seeds"
CORRECTED = "simstudy corrected the method"
OPTIONS_UNKNOWN = "the method was given as an object, and its options were not recorded"

_METHOD_CLASSES = {"simstudy.methods.scanning.Scan", "simstudy.methods.coins.Coins", "simstudy.methods.automatic.Auto"}


def scenario_lineage(target: str) -> str:
    """The name under which runs record a scenario's code and defaults."""
    return f"scenario {target}"


def function_lineage(name: str) -> str:
    return f"function {name}"


def script_lineage(path: str) -> str:
    return f"script {path}"


def metric_lineage(name: str) -> str:
    return f"metric {name}"


def method_lineage(name: str, config: Mapping[str, Any]) -> str:
    targets = [nested["_target_"] for nested in nested_configs(config)]
    return " ".join([f"method {name}:", *targets])


def lineages_of(arm: Mapping[str, Any]) -> list[str]:
    return [
        *_lineages(arm),
        *map(function_lineage, arm.get("functions", ())),
        *map(script_lineage, arm.get("scripts", ())),
    ]


class Ledger:
    """The arms of some runs, oldest first.

    described: each place's arm, with every default filled in.
    slots: for each place that stands, a digest of those settings. Places with one slot are pooled.
    aside: for each other place, the reason.
    arms: the arm of each slot, with the most replicates that any run asked of it.
    metrics: the key of each of the user's metrics.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        self.records = [_from_format_1(record, records) if record["format"] == 1 else record for record in records]
        self.described = _described(self.records)
        self.metrics = _current_metrics(self.records)
        self.aside = _set_aside(self.records)

        slots = {place: _slot(arm) for place, arm in self.described.items() if place not in self.aside}
        for place, successor in _with_former_seeds(slots).items():
            is_paired_alike = self.described[place].get("paired", []) == self.described[successor].get("paired", [])
            self.aside[place] = SEEDS_CHANGED if is_paired_alike else PAIRING_CHANGED
            del slots[place]

        standing = {place: self.described[place] for place in slots}
        for place, arm in respell(standing).items():
            if arm is not standing[place]:
                self.described[place] = arm
                slots[place] = _slot(arm)
        self.slots = slots
        self.arms = _pooled_arms(slots, self.described)

    def record(self, run: str) -> Record:
        return next(record for record in self.records if record["run"] == run)

    @cached_property
    def planned_fits(self) -> dict[str, int]:
        """How many different replicates the runs asked of each slot."""
        spans: dict[str, set[tuple[int, int]]] = {}
        for place, slot in self.slots.items():
            arm = self.described[place]
            spans.setdefault(slot, set()).add((arm.get("first", 0), arm["replicates"]))
        return {slot: _count_covered(of_slot) for slot, of_slot in spans.items()}

    def metric_key(self, key: str) -> str:
        """A metric that had to be measured again, although its code was the same, has an ending on its key."""
        keys = [used for record in self.records for used in record["metrics"].values() if used]
        return max((used for used in keys if used.startswith(key)), key=len, default=key)


def _count_covered(spans: Iterable[tuple[int, int]]) -> int:
    count = reached = 0
    for start, stop in sorted(spans):
        count += max(stop - max(start, reached), 0)
        reached = max(reached, stop)
    return count


def _current_metrics(records: Sequence[Record]) -> dict[str, str]:
    """The latest key of each of the user's metrics. A record drops a metric by giving None as its key."""
    metrics: dict[str, str] = {}
    for record in records:
        metrics = {name: key for name, key in (metrics | record["metrics"]).items() if key}
    return metrics


def _set_aside(records: Sequence[Record]) -> dict[Place, str]:
    """The reason for each place that the records rule out. Of several the first stands, unless options are unknown."""
    aside: dict[Place, str] = {}
    for record in records:
        for run, key, reason in record.get("discards", ()):
            aside[run, key] = reason
    for place in _with_former_code(records):
        aside.setdefault(place, CODE_CHANGED)
    for place in _superseded(records):
        aside.setdefault(place, CORRECTED)
    for record in records:
        for key, arm in record["arms"].items():
            if _lacks_its_options(record, arm):
                aside[record["run"], key] = OPTIONS_UNKNOWN
    return aside


def _with_former_code(records: Sequence[Record]) -> list[Place]:
    """The places that use code of the user's for which a later run has another digest."""
    latest: dict[str, str | None] = {}
    for record in records:
        latest |= record["code"]
    places = []
    for record in records:
        changed = {lineage for lineage, code in record["code"].items() if latest[lineage] != code}
        if not changed:
            continue
        for key, arm in record["arms"].items():
            if changed.intersection(lineages_of(arm)):
                places.append((record["run"], key))
    return places


def _with_former_seeds(slots: Mapping[Place, str]) -> dict[Place, Place]:
    """The places whose settings a later one has under another key, each with the last such."""
    latest = {slot: place for place, slot in slots.items()}
    return {(run, key): latest[slot] for (run, key), slot in slots.items() if key != latest[slot][1]}


def _pooled_arms(slots: Mapping[Place, str], described: Mapping[Place, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    arms: dict[str, dict[str, Any]] = {}
    for place, slot in slots.items():
        arm = described[place]
        replicates = arm["replicates"]
        if slot in arms:
            replicates = max(replicates, arms[slot]["replicates"])
        arms[slot] = arm | {"replicates": replicates}
    return arms


def _lacks_its_options(record: Record, arm: Mapping[str, Any]) -> bool:
    """Some runs name an object of `scan`, `coin_alkf` or `auto` by its class alone, with no digest of what it held.

    A config that calls the class itself has its options or its defaults.
    """
    configs = nested_configs(arm["config"])
    if not any(config["_target_"] in _METHOD_CLASSES and not options_of(config) for config in configs):
        return False
    lineage = _lineages(arm).method
    return record["code"][lineage] is None and not record["defaults"].get(lineage)


def _superseded(records: Sequence[Record]) -> list[Place]:
    """The places of an uncorrected method that some run has as we have corrected it.

    The order of the runs does not count, since another release may add to a folder at any time.
    """
    stale: dict[Place, str] = {}
    renewed = set()
    for record in records:
        for key, arm in record["arms"].items():
            if uncorrected(record, arm):
                stale[record["run"], key] = _lineages(arm).method
            else:
                renewed.add(_lineages(arm).method)
    return [place for place, lineage in stale.items() if lineage in renewed]


class _Lineages(NamedTuple):
    scenario: str
    method: str


def _lineages(arm: Mapping[str, Any]) -> _Lineages:
    return _Lineages(scenario_lineage(arm["scenario"]), method_lineage(arm["method"], arm["config"]))


def _described(records: Sequence[Record]) -> dict[Place, dict[str, Any]]:
    """An option that a run did not know takes the default that it came with, so that adding one parts no results."""
    defaults: dict[str, dict[str, Any]] = {}
    described = {}
    for record in reversed(records):
        for lineage, recorded in record["defaults"].items():
            defaults[lineage] = defaults.get(lineage, {}) | recorded
        for key, arm in reversed(record["arms"].items()):
            lineages = _lineages(arm)
            described[record["run"], key] = arm | {
                "settings": defaults.get(lineages.scenario, {}) | arm["settings"],
                "config": defaults.get(lineages.method, {}) | arm["config"],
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
    lineages = {lineage for arm in record["arms"].values() for lineage in _lineages(arm)}
    code = {lineage: _format_1_code(lineage, record, records) for lineage in lineages}
    arms = {
        key: arm | {"offset": _stated_offset(arm["config"]), "imposed": None} for key, arm in record["arms"].items()
    }
    folder = record["config_dir"]
    paths = [folder, str(Path(folder).parent), "."] if folder else []
    return {**record, "code": code, "defaults": {}, "metrics": {}, "import_paths": paths, "arms": arms}


def _format_1_code(lineage: str, record: Record, records: Sequence[Record]) -> str | None:
    for later in records:
        if later["format"] > 1 and lineage in later["code"]:
            code = later["code"][lineage]
            if code is None or _same_files(later, record):
                return code
    return "format 1"


def _same_files(first: Record, second: Record) -> bool:
    """Whether the user's files that both runs have are the same in both."""
    return all(second["own_code"].get(name, content) == content for name, content in first["own_code"].items())


def _stated_offset(config: Mapping[str, Any]) -> Any:
    if "offset" in config:
        return config["offset"]
    select = config.get("select")
    return select.get("offset", 1) if isinstance(select, Mapping) else 1
