"""From Hydra's overrides to one typed, resolved config for each point of the sweep."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from simstudy._utils import limits
from simstudy._utils.seeds import stream
from simstudy.cli.hydra import cells, internals, overrides
from simstudy.cli.hydra.launchers import batch_size, launch
from simstudy.cli.hydra.session import Configs
from simstudy.errors import InputError, unknown
from simstudy.study.configs import SEED_AS, target_of
from simstudy.study.execution.running import Options, Run
from simstudy.study.planning.design import is_for_others
from simstudy.study.planning.plan import Plan, make_plan
from simstudy.study.results.summaries import build_summaries
from simstudy.study.storage.store import Store

# Any key may be added under these, because it is checked against the function that receives it.
_OPEN_PREFIXES = ("scenario.", "method.", "metrics.", "summaries.")
_FOLDER_NAME = re.compile(r"\$\{hydra[:.]job\.override_dirname\}")
_MAY_READ_SCENARIO = re.compile(r"\$\{(?!(offset|alpha|seed|replicates)\})")
# How hydra.run.dir and hydra.sweep.dir end if nobody has set them.
_DEFAULT_FOLDER_ENDING = "/${now:%Y-%m-%d}/${now:%H-%M-%S}"


@dataclass(frozen=True)
class Sweep:
    """A study's name and grid, and the config of each point of the grid as plain values.

    `structure` is the overrides that choose config files or set up Hydra, and `launcher` the one they choose.
    """

    study: str
    grid: dict[str, list[Any]]
    points: list[dict[str, Any]]
    structure: list[str]
    launcher: str
    configs: Configs

    def shown(self) -> dict[str, Any]:
        """The first point's config, followed by the grid."""
        return {"study": self.study, **self.points[0], "grid": self.grid}

    def plan(self) -> Plan:
        first = self.points[0]
        for key in (*overrides.RUN_OPTIONS, "metrics", "summaries"):
            if any(point[key] != first[key] for point in self.points):
                raise InputError(f"{key} cannot depend on a key that is swept")
        return make_plan(self.points, first["metrics"], [self.configs.folder.resolve()] if self.configs.folder else [])

    def runs(self, command: str, name: str | None = None, **flags: bool) -> list[Run]:
        """A run for each folder. There are several if `out` names a key that is swept."""
        points_by_folder: dict[str, list[dict[str, Any]]] = {}
        for point in self.points:
            folder = point["out"] or f"outputs/{self.study}"
            points_by_folder.setdefault(folder, []).append(point)
        runs = []
        for folder, points in points_by_folder.items():
            part = replace(self, points=points)
            runs.append(part._run(Path(folder).expanduser(), command, name or self.study, flags))
        return runs

    def _run(self, out: Path, command: str, name: str, flags: dict[str, Any]) -> Run:
        first = self.points[0]
        launcher = None if self.launcher == "basic" else partial(launch, self.configs, self.structure)
        options = Options(**{key: first[key] for key in overrides.RUN_OPTIONS}, **flags, launch=launcher)
        table_function = target_of({"_target_": first["tables"]}, "tables") if first["tables"] else None

        def make_tables() -> Any:
            return {} if table_function is None else table_function(stream(first["seed"], "tables"))

        config_yaml = OmegaConf.to_yaml(self.shown())
        summaries = build_summaries(first["summaries"], first["metrics"])
        return Run(self.plan(), Store(out), options, name, command, config_yaml, make_tables, summaries=summaries)


def compose_sweep(words: Sequence[str], configs: Configs | None = None) -> Sweep:
    """Compose every point of the sweep. An axis on the command line replaces that axis of the study's grid."""
    configs = configs or Configs()
    with configs.session():
        given = overrides.parse(words)
        structural = [override for override in given if overrides.is_structural(override)]
        settings = [override for override in given if not overrides.is_structural(override)]
        scenarios = _scenario_configs(structural, configs)
        first = scenarios[0]
        study = first.base.hydra.runtime.choices["study"]
        launcher = first.base.hydra.runtime.choices["hydra/launcher"]
        for override in structural:
            overrides.check_honoured(override, launched=launcher != "basic")
        if launcher != "basic":
            batch_size(first.base)  # refuses a bad one before anything is written

        functions = []
        if len(scenarios) > 1:
            functions = [target_of(_unresolved(scenario.base.scenario), "the scenario") for scenario in scenarios]
        points, point_values = [], []
        for index, scenario in enumerate(scenarios):
            is_elsewhere = partial(_is_for_other_scenarios, functions, index)
            for values, point in _points(scenario, structural, settings, configs, is_elsewhere):
                points.append(point | {"scenario_name": scenario.name} if functions else point)
                point_values.append({"scenario": scenario.name, **values})
    _check_methods_are_run(settings, points)
    _check_seed_names(points, configs)
    structure = [override.input_line or "" for override in first.structural]
    return Sweep(study, _swept_axes(point_values), points, structure, launcher, configs)


class _Scenario(NamedTuple):
    """The config with one of the sweep's scenarios, and the overrides that choose it."""

    name: str
    base: DictConfig
    structural: list[Override]


def _scenario_configs(structural: Sequence[Override], configs: Configs) -> list[_Scenario]:
    """The command line chooses the scenarios, or else the study's grid, or else its defaults."""

    def composed(chosen: list[Override]) -> _Scenario:
        for override in chosen:
            overrides.check_choice(override, configs)
        base = configs.compose([override.input_line or "" for override in chosen])
        return _Scenario(base.hydra.runtime.choices.get("scenario", ""), base, chosen)

    axes = [override for override in structural if override.key_or_group == "scenario"]
    rest = [override for override in structural if override.key_or_group != "scenario"]
    if not axes:
        alone = composed(rest)
        axes = [override for override in _study_grid(alone.base) if override.key_or_group == "scenario"]
        if not axes:
            return [alone]
    return [composed([*rest, choice]) for choice in overrides.choices(axes[-1])]


def _is_for_other_scenarios(functions: Sequence[Callable[..., Any]], index: int, key: str) -> bool:
    group, _, path = key.partition(".")
    return (
        bool(functions) and group == "scenario" and is_for_others(path.partition(".")[0], functions[index], functions)
    )


def _points(
    scenario: _Scenario,
    structural: Sequence[Override],
    settings: Sequence[Override],
    configs: Configs,
    is_elsewhere: Callable[[str], bool],
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The values of the keys at each point of one scenario, and its config."""
    base = scenario.base
    deletions = [override for override in settings if override.is_delete()]
    deleted_keys = [override.key_or_group for override in deletions if not is_elsewhere(override.key_or_group)]
    rows = cells.rows(_unresolved(base)["cells"], settings)
    study_axes = [
        override
        for override in _study_grid(base)
        if override.key_or_group != "scenario" and not any(override.key_or_group in row for row in rows)
    ]
    assignments = [
        override
        for override in [*study_axes, *settings]
        if override.key_or_group not in deleted_keys and not is_elsewhere(override.key_or_group)
    ]
    name_folder = partial(internals.folder_name, base.hydra.job.config.override_dirname)
    _use_hydra_folder_as_out(base, structural, assignments, name_folder([*_file_choices(structural), *settings]))
    _detach_hydra_config(base)
    text = " ".join([repr(_unresolved(base)), *(override.input_line or "" for override in assignments)])
    resolver = _Resolver(base, deleted_keys, cache(partial(_method_configs, configs)), text)
    crossed = overrides.expand(assignments)
    limits.SWEEP_CELLS.check(len(rows) * len(crossed), "the sweep")
    for row, others in itertools.product(rows, crossed):
        values = {key: value for key, value in row.items() if not is_elsewhere(key)} | others
        if _FOLDER_NAME.search(text):
            typed = [
                override for override in overrides.at_point(assignments, values) if override.key_or_group != "cells"
            ]
            typed += overrides.parse([f"{key}={internals.as_typed(value)}" for key, value in row.items()])
            _set_folder_name(name_folder([*_file_choices(scenario.structural), *typed, *deletions]))
        yield values, resolver.point(values)


def _file_choices(structural: Sequence[Override]) -> list[Override]:
    return [override for override in structural if not override.key_or_group.startswith("hydra")]


class _Resolver:
    """Resolves the config at each point.

    That takes 5 ms, so points that differ only in settings of the scenario share one, unless a ${...} could read those.
    """

    def __init__(
        self, base: DictConfig, deleted_keys: Sequence[str], method_configs: Callable[..., dict[str, Any]], text: str
    ) -> None:
        self._resolve = partial(_point, base, deleted_keys=deleted_keys, method_configs=method_configs)
        self._method_configs = method_configs
        self._is_plain = not _MAY_READ_SCENARIO.search(text)
        self._given_methods = list(base.method)
        self._shared: dict[str, dict[str, Any]] = {}

    def point(self, values: dict[str, Any]) -> dict[str, Any]:
        plain_settings = {key: value for key, value in values.items() if _is_plain_setting(key, value)}
        others = repr([list(values), [value for key, value in values.items() if key not in plain_settings]])
        if others in self._shared:
            shared = self._shared[others]
            settings = {key.removeprefix("scenario."): value for key, value in plain_settings.items()}
            return shared | {"scenario": shared["scenario"] | settings}
        point = self._resolve(values)
        methods = self._method_configs(*dict.fromkeys([*point["methods"], *self._given_methods]))
        if self._is_plain and not _MAY_READ_SCENARIO.search(repr(methods)):
            self._shared[others] = point
        return point


def _is_plain_setting(key: str, value: Any) -> bool:
    is_plain = isinstance(value, int | float) or (isinstance(value, str) and "$" not in value and value != "???")
    return is_plain and key.startswith("scenario.") and key.count(".") == 1


def _study_grid(base: DictConfig) -> list[Override]:
    """The axes that the study's file gives in `hydra.sweeper.params`."""
    axes = base.hydra.sweeper.params or {}
    grid = overrides.parse([f"{key}={values}" for key, values in axes.items()])
    for override in grid:
        if overrides.is_structural(override) and override.key_or_group != "scenario":
            raise InputError(f"{override.key_or_group} cannot be part of a study's grid")
    return grid


def _use_hydra_folder_as_out(
    base: DictConfig, structural: Sequence[Override], assignments: Sequence[Override], sweep_name: str
) -> None:
    """Hydra's own folder stands for `out`, if the user gave one.

    One on the command line replaces the `out` of a config file. One in a config file only fills an empty `out`.
    """
    hydra_config = _unresolved(base.hydra)
    typed: dict[str, str] = {}
    from_files: list[str] = []
    for mode in ("run", "sweep"):
        key = f"hydra.{mode}.dir"
        folder = _FOLDER_NAME.sub(lambda _: sweep_name, str(hydra_config[mode]["dir"]))  # one for the whole sweep
        if _has_key(structural, key):
            typed[key] = folder
        elif not folder.endswith(_DEFAULT_FOLDER_ENDING):
            from_files.append(folder)

    if typed:
        folders = list(typed.values())
        has_out = _has_key(assignments, "out")
        if has_out or len(set(folders)) > 1:
            keys = [*typed, "out"] if has_out else list(typed)
            raise InputError(f"{' and '.join(keys)} each name the study's folder. Give one.")
        base.out = folders[-1]
    elif from_files and _unresolved(base)["out"] is None:
        base.out = from_files[-1]


def _detach_hydra_config(base: DictConfig) -> None:
    """Hydra's part leaves the config, but ${hydra:...} can still read it."""
    HydraConfig.instance().set_config(base)
    with open_dict(base):
        del base["hydra"]


def _set_folder_name(name: str) -> None:
    """What ${hydra:job.override_dirname} gives from now on."""
    job = cast(DictConfig, HydraConfig.get().job)
    with read_write(job):
        job.override_dirname = name


def _has_key(given: Sequence[Override], key: str) -> bool:
    return any(override.key_or_group == key for override in given)


def _unresolved(config: DictConfig) -> dict[str, Any]:
    """A config as plain values, with each ${...} left as it is."""
    return cast(dict[str, Any], OmegaConf.to_container(config))


def _method_configs(configs: Configs, *names: str) -> dict[str, Any]:
    """What each method's config file holds."""
    known = configs.options("method")
    for name in names:
        if name not in known:
            raise unknown("method", name, known)
    composed = configs.compose([f"+method@method.{name}={name}" for name in names])
    return {name: _unresolved(composed.method[name]) for name in names}


def _point(
    base: DictConfig, values: dict[str, Any], deleted_keys: Sequence[str], method_configs: Callable[..., dict[str, Any]]
) -> dict[str, Any]:
    """The resolved config with these `values`. Under `method` it has the methods that are run, and no others."""
    config = deepcopy(base)
    for key, value in values.items():
        _assign(config, key, value)

    given_options = _unresolved(config.method)
    method_names = dict.fromkeys([*config.methods, *given_options])
    config.method = {
        name: _merge(defaults, given_options.get(name, {})) for name, defaults in method_configs(*method_names).items()
    }
    for key in deleted_keys:
        _delete(config, key)

    point = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    OmegaConf.copy_cache(config, base)  # so that ${now:...} is one moment for all the points
    point["method"] = {name: point["method"][name] for name in point["methods"]}
    return point


def _assign(config: DictConfig, key: str, value: Any) -> None:
    if key == "method":
        raise InputError("choose methods with a list, as in 'methods=[alkf,global_kf]'")
    if key in ("methods", "paired") and isinstance(value, str):
        value = [value]
    if key.startswith(_OPEN_PREFIXES):
        OmegaConf.update(config, key, value, force_add=True)
    elif key in config.keys():  # noqa: SIM118 (`in` alone skips keys that have no value yet)
        config[key] = value
    else:
        scenario_keys = [f"scenario.{name!s}" for name in config.scenario if name != "_target_"]
        if f"scenario.{key}" in scenario_keys:
            raise InputError(f"unknown key '{key}'. Did you mean 'scenario.{key}'?")
        raise unknown("key", key, [*map(str, config.keys()), *scenario_keys])


def _delete(config: DictConfig, key: str) -> None:
    """The key leaves the config and the grid, so its function's own default applies."""
    parent_key, _, name = key.rpartition(".")
    is_whole_method = parent_key == "method"
    if is_whole_method or not key.startswith(_OPEN_PREFIXES):
        raise InputError(f"~{key}: only a setting of the scenario, an option of a method or a metric can be deleted")
    parent = OmegaConf.select(config, parent_key)
    if not isinstance(parent, DictConfig) or name not in parent.keys():  # noqa: SIM118
        raise InputError(f"~{key}: the config has no such key")
    with open_dict(parent):
        del parent[name]


def _merge(defaults: Any, options: Any) -> Any:
    """The options in place of the defaults, at every depth."""
    if isinstance(defaults, dict) and isinstance(options, dict):
        return defaults | {key: _merge(defaults.get(key), value) for key, value in options.items()}
    return options


def _check_methods_are_run(settings: Sequence[Override], points: Sequence[dict[str, Any]]) -> None:
    for override in settings:
        key = override.key_or_group
        if not key.startswith("method."):
            continue
        method = key.split(".")[1]
        if not any(method in point["methods"] for point in points):
            raise InputError(
                f"{key} is an option of a method that is not run. Add it to methods=, or leave the option out."
            )


def _check_seed_names(points: Sequence[dict[str, Any]], configs: Configs) -> None:
    """A name that is no method's, that no other method takes, and is close to a method's, is a slip."""
    takers: dict[str, set[str]] = {}
    for point in points:
        for method, config in point["method"].items():
            if isinstance(config.get(SEED_AS), str):
                takers.setdefault(config[SEED_AS], set()).add(method)
    known = configs.options("method")
    for name, methods in takers.items():
        if name not in known and len(methods) == 1 and get_close_matches(name, known):
            raise InputError(f"method.{min(methods)}.{SEED_AS}: {unknown('method', name, known)}")


def _swept_axes(point_values: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    """The distinct values of each key that takes more than one."""
    axes = {}
    for key in dict.fromkeys(key for values in point_values for key in values):
        # A value may be a list, with no hash.
        distinct = {repr(values[key]): values[key] for values in point_values if key in values}
        if len(distinct) > 1:
            axes[key] = list(distinct.values())
    return axes
