"""From configs to the functions and objects that they name."""

import pickle
from collections.abc import Mapping
from typing import Any

from hydra.errors import HydraException
from hydra.utils import instantiate

from simstudy import limits
from simstudy.cli.config import Sweep
from simstudy.errors import InputError
from simstudy.methods import Method
from simstudy.settings import check_settings
from simstudy.settings import locate as resolve_name
from simstudy.study.plan import Arm, Cell


def plan_arms(sweep: Sweep) -> list[Arm]:
    """The distinct arms of a sweep. Every setting is checked here, before anything runs."""
    arms: dict[str, Arm] = {}
    methods: dict[str, tuple[Method, dict[str, Any]]] = {}
    for point in sweep.points:
        settings = dict(point["scenario"])
        cell = build_cell(settings.pop("_target_", None), settings, point["seed"])
        for name, config in point["method"].items():
            if (text := repr((name, config))) not in methods:
                methods[text] = build_method(name, config)
            if name in point["methods"]:
                arm = Arm(cell, name, *methods[text], point["alpha"], point["replicates"])
                if arm.key not in arms or arms[arm.key].replicates < arm.replicates:
                    arms[arm.key] = arm
    limits.FITS.check(sum(arm.replicates for arm in arms.values()), "the sweep")
    return list(arms.values())


def build_cell(target: str | None, settings: Mapping[str, Any], seed: int) -> Cell:
    scenario = locate(target, "the scenario")
    return Cell(str(target), scenario, check_settings(scenario, settings, "scenario."), seed)


def build_method(name: str, config: Mapping[str, Any]) -> tuple[Method, dict[str, Any]]:
    """The method, and its config with each value in its annotated type."""
    options = {key: value for key, value in config.items() if key != "_target_"}
    factory = locate(config.get("_target_"), f"method {name}")
    if factory is not Method:
        options = check_settings(factory, options, f"method.{name}.")
    config = {"_target_": config["_target_"], **options}
    try:
        method = instantiate(config, _convert_="all")
    except HydraException as error:
        raise InputError(f"method {name}: {error.__cause__ or error}") from error
    if not isinstance(method, Method):
        raise InputError(
            f"method {name}: {config['_target_']} must give a simstudy.Method, not {type(method).__name__}"
        )
    try:
        pickle.dumps(method)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"method {name} cannot be sent to a worker ({error}). Build it from top-level functions and functools.partial."
        ) from error
    return method, config


def locate(target: str | None, owner: str) -> Any:
    if not target:
        raise InputError(f"the config of {owner} needs a _target_, the dotted name of its function")
    try:
        return resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{owner}: cannot import {target} ({error})") from error
