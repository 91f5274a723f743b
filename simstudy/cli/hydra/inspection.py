"""Hydra's ways of looking at a config without running it: --cfg, --info and tab completion."""

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from simstudy.cli.hydra import internals
from simstudy.cli.hydra.launchers import own_logging
from simstudy.cli.hydra.session import Configs
from simstudy.errors import InputError

_INSTALL = "complete -o nospace -o default -C 'simstudy run -sc query=bash --' simstudy"
_SCRIPTS = {
    "install=bash": _INSTALL,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_INSTALL}",
    "uninstall=bash": "complete -r simstudy",
    "uninstall=zsh": "complete -r simstudy",
}


def config_text(job: Mapping[str, Any], configs: Configs, structure: list[str], part: str, package: str | None) -> str:
    """The resolved config of the `job`, Hydra's own, or `all`; or just one `package` of it."""
    shown = {} if part == "hydra" else dict(job)
    if part != "job":
        with configs.session():
            shown = {"hydra": OmegaConf.to_container(configs.compose(structure).hydra), **shown}
    if package in (None, "_global_"):
        return OmegaConf.to_yaml(shown)
    if (node := OmegaConf.select(OmegaConf.create(shown), str(package), default=...)) is ...:
        raise InputError(f"--package {package}: the config has no such key")
    return OmegaConf.to_yaml(node) if OmegaConf.is_config(node) else f"{node}\n"


def show_info(configs: Configs, structure: list[str], topic: str) -> None:
    with configs.session(), own_logging():
        internals.print_info(topic, configs.name, configs.overrides(structure))


def completion(request: str) -> str:
    """The shell's commands to turn completion on or off, or the words that complete its line."""
    if request in _SCRIPTS:
        return _SCRIPTS[request]
    if request != "query=bash":
        raise InputError(f"--shell-completion takes {', '.join(_SCRIPTS)}; not '{request}'")
    line = os.environ.get("COMP_LINE", "")[: int(os.environ.get("COMP_POINT", 10**6))]
    with suppress(InputError, ValueError):
        *words, last = [*shlex.split(line), *[""] * line.endswith(" ")]
        matches = [word for word in _candidates(words[1:]) if word.startswith(last)]
        is_split = "=" in last and "ZSH_VERSION" not in os.environ  # bash completes only what follows an equals sign
        return "\n".join(word.partition("=")[2] if is_split else word for word in matches)
    return ""


def _candidates(words: list[str]) -> Iterator[str]:
    from simstudy.cli import VERBS

    if words[:1] != ["run"]:
        yield from () if words else (f"{verb} " for verb in VERBS)
        return
    folders = [Path(own) for flag, own in pairwise(words) if flag in ("-cd", "--config-dir")]
    configs = Configs(folders[-1] if folders else None)
    for group in ("study", "scenario"):
        yield from (f"{group}={name} " for name in configs.options(group))
    yield from (f"hydra/launcher={name} " for name in ("joblib", "submitit_slurm", "submitit_local", "ray"))
    with configs.session():
        choices = [word for word in words if word.startswith(("study=", "scenario="))]
        config = configs.compose([*choices, *(f"+method@method.{name}={name}" for name in configs.options("method"))])
    yield from _keys({key: own for key, own in OmegaConf.to_container(config).items() if key != "hydra"})  # type: ignore[union-attr]


def _keys(config: Mapping[Any, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _keys(value, f"{prefix}{key}.")
        elif not key.startswith("_"):
            yield f"{prefix}{key}="
