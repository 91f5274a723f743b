"""From Hydra's overrides to one typed, resolved config for each point of the sweep."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf, open_dict

from simstudy.cli.hydra import overrides
from simstudy.cli.hydra.launchers import launch
from simstudy.cli.hydra.session import Configs
from simstudy.errors import InputError, unknown
from simstudy.seeds import stream
from simstudy.study.configs import target_of
from simstudy.study.plan import Plan, make_plan
from simstudy.study.running import Options, Run
from simstudy.study.store import Store

_OPEN = ("scenario.", "method.", "metrics.")  # whose keys are checked against the function that receives them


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
        for key in (*overrides.RUN_OPTIONS, "metrics"):
            if any(point[key] != self.points[0][key] for point in self.points):
                raise InputError(f"{key} cannot depend on a key that is swept")
        return make_plan(self.points, self.points[0]["metrics"])

    def runs(self, command: str, name: str | None = None, **flags: bool) -> list[Run]:
        """A run for each folder. There are several if `out` names a key that is swept."""
        folders: dict[str, list[dict[str, Any]]] = {}
        for point in self.points:
            folders.setdefault(point["out"] or f"outputs/{self.study}", []).append(point)
        parts = {out: replace(self, points=points) for out, points in folders.items()}
        return [part._run(Path(out).expanduser(), command, name or self.study, flags) for out, part in parts.items()]

    def _run(self, out: Path, command: str, name: str, flags: dict[str, bool]) -> Run:
        first, folder = self.points[0], self.configs.folder
        launcher = None if self.launcher == "basic" else partial(launch, self.configs, self.structure)
        options = Options(**{key: first[key] for key in overrides.RUN_OPTIONS}, **flags, launch=launcher)
        details = {"study": name, "command": command, "config_dir": folder and str(folder.resolve())}
        tables = target_of({"_target_": first["tables"]}, "tables") if first["tables"] else lambda rng: {}
        config = OmegaConf.to_yaml(self.shown())
        return Run(self.plan(), Store(out), options, details, config, lambda: tables(stream(first["seed"], "tables")))


def compose_sweep(words: Sequence[str], configs: Configs | None = None) -> Sweep:
    """Compose every point of the sweep. An axis on the command line replaces that axis of the study's grid."""
    configs = configs or Configs()
    with configs.session():
        given = overrides.parse(words)
        structural = [override for override in given if overrides.is_structural(override)]
        for override in structural:
            overrides.check_choice(override, configs)
        structure = [override.input_line or "" for override in structural]
        base = configs.compose(structure)
        study, launcher = (base.hydra.runtime.choices[group] for group in ("study", "hydra/launcher"))
        for override in structural:
            overrides.check_honoured(override, launcher != "basic")
        grid = overrides.parse([f"{key}={value}" for key, value in (base.hydra.sweeper.params or {}).items()])
        for override in filter(overrides.is_structural, grid):
            raise InputError(f"{override.key_or_group} cannot be part of a study's grid")
        deleted = [own for own in given if own.is_delete() and own not in structural]
        values = [own for own in [*grid, *given] if own not in structural and not _names(deleted, own.key_or_group)]
        _take_folder(base, structural, values)
        chosen = overrides.expand(values)
        methods = cache(partial(_method_configs, configs))
        points = [_point(base, own, deleted, methods) for own in chosen]
    for key in (own.key_or_group for own in given if own.key_or_group.startswith("method.")):
        if not any(key.split(".")[1] in point["methods"] for point in points):
            raise InputError(
                f"{key} is an option of a method that is not run. Add it to methods=, or leave the option out."
            )
    axes = {key: list({repr(own[key]): own[key] for own in chosen}.values()) for key in chosen[0]}
    return Sweep(study, {key: own for key, own in axes.items() if len(own) > 1}, points, structure, launcher, configs)


def _take_folder(base: DictConfig, structural: Sequence[Override], values: Sequence[Override]) -> None:
    """Hydra's own folder stands for `out`, if the user gave one. Then Hydra's part leaves the config."""
    raw = cast(dict[str, Any], OmegaConf.to_container(base.hydra))
    folders = {f"hydra.{key}.dir": str(raw[key]["dir"]) for key in ("run", "sweep")}
    folders = {
        key: own
        for key, own in folders.items()
        if not own.endswith("/${now:%Y-%m-%d}/${now:%H-%M-%S}") or _names(structural, key)
    }
    typed = {key: own for key, own in folders.items() if _names(structural, key)}
    if typed and (len(set(typed.values())) > 1 or _names(values, "out")):
        raise InputError(
            f"{' and '.join([*typed, *['out'] * _names(values, 'out')])} each name the study's folder. Give one."
        )
    if typed or (folders and cast(dict[str, Any], OmegaConf.to_container(base))["out"] is None):
        base.out = [*(typed or folders).values()][-1]
    HydraConfig.instance().set_config(base)  # for ${hydra:...}
    with open_dict(base):
        del base["hydra"]


def _names(given: Sequence[Override], key: str) -> bool:
    return any(own.key_or_group == key for own in given)


def _method_configs(configs: Configs, *names: str) -> dict[str, Any]:
    for name in set(names) - set(configs.options("method")):
        raise unknown("method", name, configs.options("method"))
    chosen = configs.compose([f"+method@method.{name}={name}" for name in names])
    return {name: OmegaConf.to_container(chosen.method[name]) for name in names}


def _point(base: DictConfig, values: dict[str, Any], deleted: Sequence[Override], methods: Any) -> dict[str, Any]:
    config = deepcopy(base)
    for key, value in values.items():
        _assign(config, key, value)
    options = cast(dict[str, Any], OmegaConf.to_container(config.method))
    defaults = methods(*dict.fromkeys([*config.methods, *options]))
    config.method = {name: _merge(own, options.get(name, {})) for name, own in defaults.items()}
    for override in deleted:
        _delete(config, override.key_or_group)
    point = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    OmegaConf.copy_cache(config, base)  # so that ${now:...} is one moment for all the points
    return point | {"method": {name: point["method"][name] for name in point["methods"]}}


def _assign(config: DictConfig, key: str, value: Any) -> None:
    if key == "method":
        raise InputError("choose methods with a list, as in 'methods=[alkf,global_kf]'")
    if key == "methods" and isinstance(value, str):
        value = [value]
    if key.startswith(_OPEN):
        OmegaConf.update(config, key, value, force_add=True)
    elif key in config.keys():  # noqa: SIM118 (`in` alone skips keys that have no value yet)
        config[key] = value
    else:
        raise unknown("key", key, [*map(str, config.keys()), *(f"scenario.{name!s}" for name in config.scenario)])


def _delete(config: DictConfig, key: str) -> None:
    """The key leaves the config and the grid, so its function's own default applies."""
    if not key.startswith(_OPEN) or (key.startswith("method.") and key.count(".") < 2):
        raise InputError(f"~{key}: only a setting of the scenario, an option of a method or a metric can be deleted")
    parent, _, name = key.rpartition(".")
    node = OmegaConf.select(config, parent)
    if not isinstance(node, DictConfig) or name not in node.keys():  # noqa: SIM118
        raise InputError(f"~{key}: the config has no such key")
    with open_dict(node):
        del node[name]


def _merge(defaults: Any, options: Any) -> Any:
    if isinstance(defaults, dict) and isinstance(options, dict):
        return defaults | {key: _merge(defaults.get(key), value) for key, value in options.items()}
    return options
