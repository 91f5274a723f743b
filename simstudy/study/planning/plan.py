"""What a study computes: arms, each one method in one cell, and the random streams that belong to them."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from numpy.random import Generator

from simstudy._utils import limits
from simstudy._utils.seeds import digest, seed_globals, stream
from simstudy._utils.signatures import (
    changed_settings,
    check_settings,
    imported_function,
    input_files,
    named_functions,
    signature,
)
from simstudy.data import Dataset, Result, Truth
from simstudy.errors import InputError, check_alpha, check_at_least, unknown
from simstudy.io.files import content_digest, versions
from simstudy.study import configs
from simstudy.study.planning.design import takes
from simstudy.study.planning.method_spec import MethodSpec, build_method_spec
from simstudy.study.planning.sample_checks import check_column_name, checked_sample
from simstudy.study.storage.corrections import CORRECTIONS
from simstudy.study.storage.ledger import (
    function_lineage,
    method_lineage,
    metric_lineage,
    scenario_lineage,
    script_lineage,
)
from simstudy.study.user_code.digests import PlannedCode, Provenance, is_ours
from simstudy.study.user_code.pickling import dumps


@dataclass(frozen=True)
class Cell:
    """A scenario with its settings and root seed: all that decides the data of each replicate.

    `name` is the scenario's among several, and `paired` has the settings that do not enter the seeds.
    """

    target: str
    scenario: Callable[..., tuple[Dataset, Truth]]
    settings: Mapping[str, Any]
    seed: int
    defaults: Mapping[str, Any]
    name: str | None = None
    paired: tuple[str, ...] = ()

    @cached_property
    def described(self) -> dict[str, Any]:
        return dict(configs.plain(dict(self.settings)))

    @cached_property
    def key(self) -> str:
        """Pairing makes another cell only if it changes the seeds."""
        unpaired = self._digest(without=()) if self.paired else self.seed_key
        return unpaired if unpaired == self.seed_key else digest(unpaired, self.seed_key)

    @cached_property
    def seed_key(self) -> str:
        return self._digest(without=self.paired)

    def _digest(self, without: tuple[str, ...]) -> str:
        """An input file counts by its content, so moving it changes nothing and editing it makes another cell."""
        given_files = {key: content for key, content in self.inputs.items() if key in self.settings}
        settings = changed_settings(self.scenario, self.described) | given_files
        return digest(self.seed, self.target, {key: value for key, value in settings.items() if key not in without})

    @cached_property
    def inputs(self) -> dict[str, str]:
        return {key: content_digest(paths) for key, paths in self.input_files.items()}

    @cached_property
    def input_files(self) -> dict[str, list[Path]]:
        return input_files(self.scenario, {**self.defaults, **self.settings})

    @cached_property
    def functions(self) -> list[str]:
        """The user's functions that its settings name, such as a sampler."""
        return named_functions(self.scenario, self.settings)

    @property
    def has_objects(self) -> bool:
        """Whether any setting is more than its record can hold, such as an array or a function."""
        return not configs.is_described_whole(dict(self.settings))

    @cached_property
    def is_users(self) -> bool:
        return not is_ours(self.scenario) or bool(self.functions) or self.has_objects

    def stream(self, replicate: int, method: str | None = None) -> Generator:
        """The generator of a replicate's data, or of one method on them. It depends on nothing else in the study.

        NumPy's and Python's global generators are seeded likewise, for code that uses those.
        """
        seed_globals(self.seed_key, replicate, method)
        return stream(self.seed_key, replicate, method)

    def generate(self, replicate: int) -> tuple[Dataset, Truth]:
        settings = deepcopy({**self.defaults, **self.settings})
        return checked_sample(self.scenario(self.stream(replicate), **settings), self.target)


@dataclass(frozen=True)
class Arm:
    """One method at one level α in one cell. Its replicates are numbered from `first`, and stop short of `replicates`."""

    cell: Cell
    spec: MethodSpec
    alpha: float
    replicates: int
    first: int = 0

    @cached_property
    def key(self) -> str:
        """Its name within a run. The ledger decides which runs' results may be pooled."""
        parts = [self.cell.key, self.spec.name, self.spec.changed, self.alpha]
        if self.spec.imposed is not None:
            parts.append(self.spec.imposed)
        return digest(*parts)

    @property
    def is_users(self) -> bool:
        """Whether any code of the user's bears on its fits."""
        return self.cell.is_users or self.spec.is_users or not configs.is_described_whole(dict(self.spec.given))

    def point(self) -> dict[str, Any]:
        """The point of a sweep that has this arm alone."""
        return {
            "scenario": {"_target_": self.cell.scenario, **self.cell.settings},
            "scenario_name": self.cell.name,
            "scenario_target": self.cell.target,
            "paired": self.cell.paired,
            "method": {self.spec.name: self.spec.given},
            "offset": 1 if self.spec.imposed is None else self.spec.imposed,
            "seed": self.cell.seed,
            "alpha": self.alpha,
            "replicates": self.replicates,
        }

    def describe(self) -> dict[str, Any]:
        """The arm as the store records it, from which it can be built again."""
        return {
            "scenario": self.cell.target,
            "scenario_name": self.cell.name,
            "paired": list(self.cell.paired),
            "stream": self.cell.seed_key,
            "settings": self.cell.described,
            "inputs": self.cell.inputs,
            "functions": self.cell.functions,
            "scripts": list(self.spec.method.scripts()),
            "has_objects": self.cell.has_objects,
            "is_users": self.is_users,
            "seed": self.cell.seed,
            "method": self.spec.name,
            "config": dict(self.spec.config),
            "offset": self.spec.offset,
            "imposed": self.spec.imposed,
            "alpha": self.alpha,
            "replicates": self.replicates,
            "first": self.first,
        }


@dataclass(frozen=True)
class OwnMetric:
    """A user's metric. Its `key` is its name and a digest of its code."""

    name: str
    key: str
    compute: Callable[[Dataset, Result, Truth], Any]


@dataclass(frozen=True)
class Plan:
    """A study's arms and the user's metrics. `facts` go into each run's record, and `code` is the user's part in them."""

    arms: tuple[Arm, ...]
    metrics: tuple[OwnMetric, ...]
    facts: Mapping[str, Any]
    code: PlannedCode

    def record(self) -> dict[str, Any]:
        return {**self.facts, "arms": {arm.key: arm.describe() for arm in self.arms}}

    def with_metric_keys(self, keys: Mapping[str, str]) -> "Plan":
        """The plan with other keys for the metrics of these names."""
        metrics = tuple(replace(metric, key=keys.get(metric.name, metric.key)) for metric in self.metrics)
        return replace(self, metrics=metrics, facts={**self.facts, "metrics": {**self.facts["metrics"], **keys}})


def make_plan(points: Iterable[Mapping[str, Any]], metrics: Mapping[str, Any] | None = None) -> Plan:
    """The distinct arms of a sweep. Every setting is checked here, before anything runs.

    A point has the config of its `scenario`, that of each `method` by name, and `seed`, `alpha`, `offset` and
    `replicates`, and perhaps `first_replicate`, `paired`, `scenario_name` and `scenario_target`. `metrics` has the config
    of each of the user's own.
    """
    arms: dict[str, Arm] = {}
    specs: dict[str, MethodSpec] = {}
    cells: dict[str, Cell] = {}
    for point in points:
        check_alpha(point["alpha"])
        first = point.get("first_replicate", 0)
        check_at_least(0, seed=point["seed"], first_replicate=first)
        check_at_least(1, replicates=point["replicates"])
        if not point["method"]:
            raise InputError("methods is empty; name at least one")
        cell = build_cell(point["scenario"], point["seed"])
        cell = replace(
            cell,
            target=point.get("scenario_target", cell.target),
            name=point.get("scenario_name"),
            paired=tuple(sorted({str(key).removeprefix("scenario.") for key in point.get("paired", ())})),
        )
        if (twin := cells.setdefault(cell.key, cell)).name != cell.name:
            raise InputError(f"the scenarios {twin.name} and {cell.name} are one function with the same settings")
        for name, config in point["method"].items():
            spec_key = repr((name, configs.plain(config), point["offset"]))
            if spec_key not in specs:
                specs[spec_key] = build_method_spec(name, config, point["offset"])
            arm = Arm(cell, specs[spec_key], point["alpha"], first + point["replicates"], first)
            if arm.key not in arms or arms[arm.key].replicates < arm.replicates:
                arms[arm.key] = arm
    _check_paired(list(cells.values()))
    limits.FITS.check(sum(arm.replicates - arm.first for arm in arms.values()), "the sweep")
    return _with_provenance(tuple(arms.values()), list(specs.values()), metrics or {})


def _check_paired(cells: list[Cell]) -> None:
    scenarios = _one_of_each_scenario(cells)
    for key in sorted({key for cell in cells for key in cell.paired}):
        if not any(takes(cell.scenario, key) for cell in scenarios):
            settings = [name for cell in scenarios for name in list(signature(cell.scenario).parameters)[1:]]
            raise unknown("setting of the scenario to pair", key, settings)


def _one_of_each_scenario(cells: Iterable[Cell]) -> list[Cell]:
    return list({cell.target: cell for cell in cells}.values())


def build_cell(config: Mapping[str, Any], seed: int) -> Cell:
    scenario = configs.target_of(config, "the scenario")
    settings = check_settings(scenario, configs.options_of(config), "scenario.")
    configs.check_call(scenario, ("rng",), "the scenario", **settings)
    target = config["_target_"] if isinstance(config["_target_"], str) else configs.name_of(scenario)
    rng_name = next(iter(signature(scenario).parameters), None)
    defaults = {name: value for name, value in configs.defaults_of(scenario).items() if name != rng_name}
    return Cell(target, scenario, settings, seed, defaults)


class _Lineage(NamedTuple):
    """The functions behind a scenario, a method or a function that a setting names, and their defaults."""

    targets: tuple[Callable[..., Any], ...]
    defaults: Mapping[str, Any]


def _with_provenance(arms: tuple[Arm, ...], specs: list[MethodSpec], metrics: Mapping[str, Any]) -> Plan:
    """The plan of these arms, with a digest of each part of the user's code."""
    metric_functions = {name: _build_metric(name, config) for name, config in metrics.items()}
    for cell in _one_of_each_scenario(arm.cell for arm in arms):
        dumps(cell, "the scenario")  # refuses one that could not reach a worker

    lineages = _lineages(arms, specs)
    functions = [target for lineage in lineages.values() for target in lineage.targets]
    functions += [metric.func for metric in metric_functions.values()]
    provenance = Provenance(functions)
    users_metrics = tuple(
        OwnMetric(name, f"{name}@{provenance.digest(function)}", function)
        for name, function in metric_functions.items()
    )
    code_digests = {}
    for name, lineage in lineages.items():
        code_digests[name] = None if all(map(is_ours, lineage.targets)) else provenance.digest(*lineage.targets)
    states = {name: provenance.state(*lineages[name].targets) for name, code in code_digests.items() if code}
    libraries: dict[str, str] = {}
    for spec in specs:
        code_digests |= {script_lineage(path): code for path, code in spec.method.scripts().items()}
        libraries |= spec.method.libraries()
    states |= {metric_lineage(name): provenance.state(function) for name, function in metric_functions.items()}
    for settings in {
        id(part): part for arm in arms if arm.is_users for part in (arm.cell.settings, arm.spec.given)
    }.values():
        provenance.note_texts(settings)

    # The files and libraries are those met while digesting, so they are read last.
    facts = {
        "code": code_digests,
        "states": states,
        "corrections": CORRECTIONS,
        "defaults": {name: lineage.defaults for name, lineage in lineages.items()},
        "metrics": {metric.name: metric.key for metric in users_metrics},
        **provenance.record(),
        "versions": versions() | provenance.versions() | libraries,
    }
    inputs = {path for arm in arms for paths in arm.cell.input_files.values() for path in paths}
    return Plan(arms, users_metrics, facts, provenance.planned(inputs))


def _lineages(arms: tuple[Arm, ...], specs: list[MethodSpec]) -> dict[str, _Lineage]:
    lineages = {
        scenario_lineage(cell.target): _Lineage((cell.scenario,), configs.plain(dict(cell.defaults)))
        for cell in _one_of_each_scenario(arm.cell for arm in arms)
    }
    for spec in specs:
        lineages[method_lineage(spec.name, spec.config)] = _Lineage(spec.targets, spec.defaults)
    for name in sorted({name for arm in arms for name in arm.cell.functions}):
        lineages[function_lineage(name)] = _Lineage((imported_function(name, "the scenario"),), {})
    return lineages


def _build_metric(name: str, config: Any) -> Any:
    check_column_name(name, "metric")
    if not isinstance(config, Mapping):
        config = {"_target_": config}
    function = configs.build({**config, "_partial_": True}, f"metrics.{name}")
    configs.check_call(function, ("data", "result", "truth"), f"metric {name}")
    dumps(function, f"metric {name}")
    return function
