"""Hydra's ways of looking at a config without running it: --cfg, --info and tab completion."""

import os
import shlex
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from simstudy.cli import VERBS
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
_LAUNCHERS = ("joblib", "submitit_slurm", "submitit_local", "ray")
_ABSENT = object()  # None will not do, since it is the value of some keys


def config_text(job: Mapping[str, Any], configs: Configs, structure: list[str], part: str, package: str | None) -> str:
    """The resolved config of the `job`, Hydra's own, or `all`; or just one `package` of it."""
    shown: dict[str, Any] = {}
    if part != "job":
        with configs.session():
            shown["hydra"] = OmegaConf.to_container(configs.compose(structure).hydra)
    if part != "hydra":
        shown.update(job)
    if package is None or package == "_global_":
        return OmegaConf.to_yaml(shown)
    node = OmegaConf.select(OmegaConf.create(shown), package, default=_ABSENT)
    if node is _ABSENT:
        raise InputError(f"--package {package}: the config has no such key")
    return OmegaConf.to_yaml(node) if OmegaConf.is_config(node) else f"{node}\n"


def show_info(configs: Configs, structure: list[str], topic: str) -> None:
    with configs.session(), own_logging():
        internals.print_info(topic, configs.primary(), configs.overrides(structure))


def completion(request: str) -> str:
    """The shell's commands to turn completion on or off, or the words that complete its line."""
    if request in _SCRIPTS:
        return _SCRIPTS[request]
    if request != "query=bash":
        raise InputError(f"--shell-completion takes {', '.join(_SCRIPTS)}; not '{request}'")
    line = os.environ.get("COMP_LINE", "")
    cursor = int(os.environ.get("COMP_POINT", len(line)))
    try:
        return "\n".join(_completions(line[:cursor]))
    except (InputError, ValueError):  # a line that is half typed may have an open quote, or name no config
        return ""


def _completions(line: str) -> list[str]:
    """What may replace the last word of the line."""
    words = shlex.split(line)
    if line.endswith(" "):
        words.append("")
    *earlier, unfinished = words
    matches = [word for word in _candidates(earlier[1:]) if word.startswith(unfinished)]
    if "=" in unfinished and "ZSH_VERSION" not in os.environ:  # bash completes only what follows an equals sign
        return [word.partition("=")[2] for word in matches]
    return matches


def _candidates(words: list[str]) -> list[str]:
    """Every word that may follow `simstudy` and these. One that is complete ends in a space."""
    if not words:
        return [f"{verb} " for verb in VERBS]
    if words[0] != "run":
        return []
    folders = [Path(value) for flag, value in pairwise(words) if flag in ("-cd", "--config-dir")]
    configs = Configs(folders[-1] if folders else None)

    candidates = [f"{group}={name} " for group in ("study", "scenario") for name in configs.options(group)]
    candidates += [f"hydra/launcher={name} " for name in _LAUNCHERS]
    choices = [word for word in words if word.startswith(("study=", "scenario="))]
    every_method = [f"+method@method.{name}={name}" for name in configs.options("method")]
    with configs.session():
        composed = configs.compose([*choices, *every_method])
    config = cast(dict[str, Any], OmegaConf.to_container(composed))
    del config["hydra"]
    return [*candidates, *_settable_keys(config)]


def _settable_keys(config: Mapping[Any, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _settable_keys(value, f"{prefix}{key}.")
        elif not key.startswith("_"):
            yield f"{prefix}{key}="
