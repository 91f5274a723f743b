"""What a study computes: setups, each one method at one α in one cell, and the random streams that belong to them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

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
from simstudy.errors import InputError, check_alpha, check_at_least, unknown
from simstudy.io.files import content_digest, versions
from simstudy.metrics import check_column_name
from simstudy.samples import Sample, checked_sample, copied
from simstudy.study import configs
from simstudy.study.planning.design import takes
from simstudy.study.planning.method_spec import MethodSpec, build_method_spec
from simstudy.study.storage.corrections import CORRECTIONS
from simstudy.study.storage.records import FunctionRecord, RunRecord, SetupRecord
from simstudy.user_code.digests import PlannedCode, Provenance, can_be_imported, is_ours
from simstudy.user_code.libraries import library_versions
from simstudy.user_code.pickling import dumps
from simstudy.user_code.project import find_project
from simstudy.user_code.used_files import starting_files

_MODULE_DIGEST_LENGTH = 12  # stored records are compared with digests of this length


@dataclass(frozen=True)
class Cell:
    """A scenario with its settings and root seed: all that decides the data of each replicate.

    `name` is the scenario's among several, and `paired` has the settings that do not enter the seeds. A cell that is
    built again from a store has its `stored_seed_key`.
    """

    target: str
    scenario: Callable[..., Any]
    settings: Mapping[str, Any]
    seed: int
    defaults: Mapping[str, Any]
    name: str | None = None
    paired: tuple[str, ...] = ()
    stored_seed_key: str | None = None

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
        return self.stored_seed_key or self._digest(without=self.paired)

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

    def stream(self, replicate: int, method: str | None = None) -> Generator:
        """The generator of a replicate's data, or of one method on them. It depends on nothing else in the study.

        NumPy's and Python's global generators are seeded likewise, for code that uses those.
        """
        seed_globals(self.seed_key, replicate, method)
        return stream(self.seed_key, replicate, method)

    def generate(self, replicate: int) -> Sample:
        settings = copied({**self.defaults, **self.settings})
        return checked_sample(self.scenario(self.stream(replicate), **settings), self.target)


@dataclass(frozen=True)
class Setup:
    """One method at one level α in one cell. Its replicates are numbered from `first`, and stop short of `replicates`."""

    cell: Cell
    spec: MethodSpec
    alpha: float
    replicates: int
    first: int = 0
    from_python: bool = False

    @cached_property
    def key(self) -> str:
        """Its name within a run. The folder's history decides which runs' results may be pooled."""
        parts = [self.cell.key, self.spec.name, self.spec.changed, self.alpha]
        if self.spec.imposed is not None:
            parts.append(self.spec.imposed)
        return digest(*parts)

    @cached_property
    def helpers(self) -> dict[str, Any]:
        """The functions that its settings name, and the objects among its settings and options, by their recorded names."""
        objects = configs.objects_in([dict(self.cell.settings), dict(self.spec.given)])
        named = {f"function {name}": imported_function(name, "the scenario") for name in self.cell.functions}
        return named | {f"object {configs.plain(each)}": each for each in objects}

    @cached_property
    def is_users(self) -> bool:
        """Whether any code of the user's bears on its fits."""
        return not is_ours(self.cell.scenario) or self.spec.is_users or bool(self.helpers)

    def point(self) -> dict[str, Any]:
        """The point of a sweep that has this setup alone."""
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

    @cached_property
    def record(self) -> SetupRecord:
        cell, spec = self.cell, self.spec
        is_importable = all(map(can_be_imported, [cell.scenario, *spec.targets, *self.helpers.values()]))
        return SetupRecord(
            scenario=cell.target,
            settings=cell.described,
            inputs=cell.inputs,
            seed=cell.seed,
            method=spec.name,
            config=dict(spec.config),
            alpha=self.alpha,
            replicates=self.replicates,
            first=self.first,
            scenario_name=cell.name,
            paired=list(cell.paired),
            stream=cell.seed_key,
            offset=spec.offset,
            imposed=spec.imposed,
            helpers=[*self.helpers, *(f"script {path}" for path in spec.method.scripts())],
            is_users=self.is_users,
            by_value=not is_importable or (self.from_python and spec.has_tuning),
        )


@dataclass(frozen=True)
class OwnMetric:
    """A user's metric. Its `key` is its name and a digest of its code."""

    name: str
    key: str
    compute: partial[Any]


@dataclass(frozen=True)
class Plan:
    """A study's setups, the user's metrics and their part in the `code`, and what a run records of all that."""

    setups: tuple[Setup, ...]
    metrics: tuple[OwnMetric, ...]
    code: PlannedCode
    provenance: RunRecord

    def record(self, study: str = "", command: str = "") -> RunRecord:
        setups = {setup.key: setup.record for setup in self.setups}
        metrics = {metric.name: metric.key for metric in self.metrics}
        return replace(self.provenance, study=study, command=command, setups=setups, metrics=metrics)

    def with_metric_keys(self, keys: Mapping[str, str]) -> "Plan":
        """The plan with other keys for the metrics of these names."""
        return replace(self, metrics=tuple(replace(each, key=keys.get(each.name, each.key)) for each in self.metrics))


def make_plan(
    points: Iterable[Mapping[str, Any]], metrics: Mapping[str, Any] | None = None, definitions: Sequence[Path] = ()
) -> Plan:
    """The plan of a sweep, with a digest of each part of the user's code and a fingerprint of their project.

    `metrics` has the config of each of the user's own, and `definitions` the script or the folder of configs behind it all.
    """
    setups = make_setups(points)
    measuring = {name: _build_metric(name, config) for name, config in (metrics or {}).items()}
    for cell in _one_of_each_scenario(setup.cell for setup in setups):
        dumps(cell, "the scenario")  # refuses one that could not reach a worker
    parts: dict[str, tuple[Sequence[Any], Mapping[str, Any]]] = {}  # the functions behind each name, and their defaults
    for setup in setups:
        parts[setup.record.scenario_function] = [setup.cell.scenario], setup.cell.defaults
        parts[setup.record.method_function] = setup.spec.targets, setup.spec.defaults
        parts |= {name: ([helper], {}) for name, helper in setup.helpers.items()}

    targets = [target for functions, _ in parts.values() for target in functions if callable(target)]
    provenance = Provenance([*targets, *(metric.func for metric in measuring.values())])
    own_metrics = tuple(OwnMetric(name, f"{name}@{provenance.digest(each)}", each) for name, each in measuring.items())
    functions = {f"metric {name}": FunctionRecord(state=provenance.state(each)) for name, each in measuring.items()}
    for name, (behind, defaults) in parts.items():
        functions[name] = FunctionRecord(defaults=configs.plain(dict(defaults)))
        if not all(map(is_ours, behind)):
            functions[name] = replace(functions[name], code=provenance.digest(*behind), state=provenance.state(*behind))
    methods = {id(setup.spec): setup.spec.method for setup in setups}.values()
    scripts = {path: code for method in methods for path, code in method.scripts().items()}
    functions |= {f"script {path}": FunctionRecord(code) for path, code in scripts.items()}

    # The files and libraries are those met while digesting, so they are read last.
    modules = dict(sorted(provenance.sources.files.items()))
    libraries = versions() | library_versions(provenance.sources.libraries)
    libraries |= {name: version for method in methods for name, version in method.libraries().items()}
    files = [path for path in (*definitions, *(Path(script).expanduser() for script in scripts)) if path.is_file()]
    folders = [*provenance.import_roots(), *(path.parent for path in files), *filter(Path.is_dir, definitions)]
    project = find_project([*modules.values(), *files], folders, definitions)
    if not own_metrics and not any(setup.is_users for setup in setups):
        project = replace(project, folders=[], import_paths=[], code_files=[], definitions=[])
    given = [value for setup in setups if setup.is_users for value in (setup.cell.settings, setup.spec.given)]
    digests_of_files, is_complete, outputs = starting_files(project, given)
    record = RunRecord(
        study="",
        command="",
        project=project,
        versions=libraries,
        functions=functions,
        files=digests_of_files,
        is_complete=is_complete,
        outputs=outputs,
        modules={name: content_digest([path])[:_MODULE_DIGEST_LENGTH] for name, path in modules.items()},
        corrections=CORRECTIONS,
    )
    return Plan(setups, own_metrics, provenance.planned(project), record)


def make_setups(points: Iterable[Mapping[str, Any]]) -> tuple[Setup, ...]:
    """The distinct setups of a sweep. Every setting is checked here, before anything runs.

    A point has the config of its `scenario`, that of each `method` by name, and `seed`, `alpha`, `offset` and
    `replicates`; and perhaps `first_replicate`, `paired`, `scenario_name`, `scenario_target`, `seed_key` and `from_python`.
    """
    setups: dict[str, Setup] = {}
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
            stored_seed_key=point.get("seed_key"),
        )
        if (twin := cells.setdefault(cell.key, cell)).name != cell.name:
            raise InputError(f"the scenarios {twin.name} and {cell.name} are one function with the same settings")
        for name, config in point["method"].items():
            spec_key = repr((name, configs.plain(config), point["offset"]))
            if spec_key not in specs:
                specs[spec_key] = build_method_spec(name, config, point["offset"])
            stop = first + point["replicates"]
            setup = Setup(cell, specs[spec_key], point["alpha"], stop, first, point.get("from_python", False))
            if setup.key not in setups or setups[setup.key].replicates < stop:
                setups[setup.key] = setup
    _check_paired(list(cells.values()))
    limits.FITS.check(sum(setup.replicates - setup.first for setup in setups.values()), "the sweep")
    return tuple(setups.values())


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


def _build_metric(name: str, config: Any) -> Any:
    check_column_name(name, "metric")
    if not isinstance(config, Mapping):
        config = {"_target_": config}
    function = configs.build({**config, "_partial_": True}, f"metrics.{name}")
    configs.check_call(function, ("data", "result", "truth"), f"metric {name}")
    dumps(function, f"metric {name}")
    return function
