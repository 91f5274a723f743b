"""What a study computes: arms, each one method in one cell, and the random streams that belong to them."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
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
from simstudy.data import Dataset, Result, Truth
from simstudy.errors import InputError, check_alpha, check_at_least
from simstudy.io.files import content_digest, versions
from simstudy.study import configs
from simstudy.study.planning.method_spec import Contender, build_contender
from simstudy.study.planning.sample_checks import check_column_name, checked_sample
from simstudy.study.storage.corrections import CORRECTIONS
from simstudy.study.storage.ledger import function_lineage, method_lineage, scenario_lineage
from simstudy.study.user_code.digests import PlannedCode, Provenance, is_ours
from simstudy.study.user_code.pickling import dumps


@dataclass(frozen=True)
class Cell:
    """A scenario with its settings and root seed: all that decides the data of each replicate."""

    target: str
    scenario: Callable[..., tuple[Dataset, Truth]]
    settings: Mapping[str, Any]
    seed: int
    defaults: Mapping[str, Any]

    @cached_property
    def described(self) -> dict[str, Any]:
        return dict(configs.plain(dict(self.settings)))

    @cached_property
    def key(self) -> str:
        """An input file counts by its content, so moving it changes nothing and editing it makes another cell."""
        given = {key: content for key, content in self.inputs.items() if key in self.settings}
        return digest(self.seed, self.target, changed_settings(self.scenario, self.described) | given)

    @cached_property
    def inputs(self) -> dict[str, str]:
        files = input_files(self.scenario, {**self.defaults, **self.settings})
        return {key: content_digest(paths) for key, paths in files.items()}

    @cached_property
    def functions(self) -> list[str]:
        """The user's functions that its settings name, such as a sampler."""
        return named_functions(self.scenario, self.settings)

    def stream(self, replicate: int, method: str | None = None) -> Generator:
        """The generator of a replicate's data, or of one method on them. It depends on nothing else in the study.

        NumPy's and Python's global generators are seeded likewise, for code that uses those.
        """
        seed_globals(self.key, replicate, method)
        return stream(self.key, replicate, method)

    def generate(self, replicate: int) -> tuple[Dataset, Truth]:
        settings = deepcopy({**self.defaults, **self.settings})
        return checked_sample(self.scenario(self.stream(replicate), **settings), self.target)


@dataclass(frozen=True)
class Arm:
    """One method at one level α in one cell."""

    cell: Cell
    contender: Contender
    alpha: float
    replicates: int

    @cached_property
    def key(self) -> str:
        """Its name within a run. The ledger decides which runs' results may be pooled."""
        own = self.contender
        return digest(self.cell.key, own.name, own.changed, self.alpha, *[own.imposed] * (own.imposed is not None))

    def point(self) -> dict[str, Any]:
        """The point of a sweep that has this arm alone."""
        own = self.contender
        return {
            "scenario": {"_target_": self.cell.scenario, **self.cell.settings},
            "method": {own.name: own.given},
            "offset": 1 if own.imposed is None else own.imposed,
            "seed": self.cell.seed,
            "alpha": self.alpha,
            "replicates": self.replicates,
        }

    def describe(self) -> dict[str, Any]:
        """The arm as the store records it, from which it can be built again."""
        return {
            "scenario": self.cell.target,
            "settings": self.cell.described,
            "inputs": self.cell.inputs,
            "functions": self.cell.functions,
            "seed": self.cell.seed,
            "method": self.contender.name,
            "config": dict(self.contender.config),
            "offset": self.contender.offset,
            "imposed": self.contender.imposed,
            "alpha": self.alpha,
            "replicates": self.replicates,
        }


@dataclass(frozen=True)
class OwnMetric:
    """A user's metric. Its `key` is its name and a digest of its code."""

    name: str
    key: str
    compute: Callable[[Dataset, Result, Truth], Any]


@dataclass(frozen=True)
class Plan:
    """A study's arms and own metrics. `facts` go into the record of each run, and `code` is the user's part in them."""

    arms: tuple[Arm, ...]
    metrics: tuple[OwnMetric, ...]
    facts: Mapping[str, Any]
    code: PlannedCode

    def record(self) -> dict[str, Any]:
        return {**self.facts, "arms": {arm.key: arm.describe() for arm in self.arms}}


def make_plan(points: Iterable[Mapping[str, Any]], metrics: Mapping[str, Any] | None = None) -> Plan:
    """The distinct arms of a sweep. Every setting is checked here, before anything runs.

    A point has the config of its `scenario`, that of each `method` by name, and `seed`, `alpha`, `offset` and
    `replicates`. `metrics` has the config of each of the user's own.
    """
    arms: dict[str, Arm] = {}
    contenders: dict[str, Contender] = {}
    for point in points:
        check_alpha(point["alpha"])
        check_at_least(0, seed=point["seed"])
        check_at_least(1, replicates=point["replicates"])
        if not point["method"]:
            raise InputError("methods is empty; name at least one")
        cell = build_cell(point["scenario"], point["seed"])
        for name, config in point["method"].items():
            if (text := repr((name, configs.plain(config), point["offset"]))) not in contenders:
                contenders[text] = build_contender(name, config, point["offset"])
            arm = Arm(cell, contenders[text], point["alpha"], point["replicates"])
            if arm.key not in arms or arms[arm.key].replicates < arm.replicates:
                arms[arm.key] = arm
    limits.FITS.check(sum(arm.replicates for arm in arms.values()), "the sweep")
    return _with_provenance(tuple(arms.values()), list(contenders.values()), metrics or {})


def build_cell(config: Mapping[str, Any], seed: int) -> Cell:
    scenario = configs.target_of(config, "the scenario")
    settings = check_settings(scenario, configs.options_of(config), "scenario.")
    configs.check_call(scenario, ("rng",), "the scenario", **settings)
    target = config["_target_"] if isinstance(config["_target_"], str) else configs.name_of(scenario)
    first = next(iter(signature(scenario).parameters), None)
    defaults = {name: value for name, value in configs.defaults_of(scenario).items() if name != first}
    return Cell(target, scenario, settings, seed, defaults)


def _with_provenance(arms: tuple[Arm, ...], contenders: list[Contender], metrics: Mapping[str, Any]) -> Plan:
    cell, functions = arms[0].cell, {name: _build_metric(name, config) for name, config in metrics.items()}
    if len({arm.cell.target for arm in arms}) > 1:
        raise InputError("one folder holds one scenario. Give each its own out=.")
    dumps(cell, "the scenario")
    lineages: dict[str, tuple[Any, Any]] = {
        scenario_lineage(cell.target): ((cell.scenario,), configs.plain(dict(cell.defaults)))
    }
    lineages |= {method_lineage(own.name, own.config): (own.targets, own.defaults) for own in contenders}
    for name in sorted({name for arm in arms for name in arm.cell.functions}):
        lineages[function_lineage(name)] = (imported_function(name, "the scenario"),), {}
    roots = [own for targets, _ in lineages.values() for own in targets] + [own.func for own in functions.values()]
    code = Provenance(roots)
    own_metrics = tuple(OwnMetric(name, f"{name}@{code.digest(own)}", own) for name, own in functions.items())
    facts = {
        "code": {
            lineage: None if all(map(is_ours, targets)) else code.digest(*targets)
            for lineage, (targets, _) in lineages.items()
        },
        "corrections": CORRECTIONS,
        "defaults": {lineage: defaults for lineage, (_, defaults) in lineages.items()},
        "metrics": {own.name: own.key for own in own_metrics},
    }
    return Plan(arms, own_metrics, {**facts, **code.record(), "versions": versions() | code.versions()}, code.planned())


def _build_metric(name: str, config: Any) -> Any:
    check_column_name(name, "metric")
    config = config if isinstance(config, Mapping) else {"_target_": config}
    function = configs.build({**config, "_partial_": True}, f"metrics.{name}")
    configs.check_call(function, ("data", "result", "truth"), f"metric {name}")
    dumps(function, f"metric {name}")
    return function
