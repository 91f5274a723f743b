"""From Hydra's overrides to one typed, resolved config for each point of the sweep."""

import itertools
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import MISSING, DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from simstudy import limits
from simstudy.errors import InputError, check_alpha, check_at_least, unknown

GROUPS = ("study", "scenario", "method")
_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


@dataclass
class Config:
    """The schema of conf/config.yaml. A scenario's own keys are typed by its function's annotations."""

    scenario: Any = MISSING
    methods: list[str] = MISSING
    method: dict[str, Any] = field(default_factory=dict)
    replicates: int = MISSING
    seed: int = MISSING
    alpha: float = MISSING
    offset: int = MISSING
    workers: int | None = None
    out: str | None = None
    tables: str | None = None
    target_mcse: float | None = None
    max_replicates: int = MISSING
    jobs_per_cell: int = MISSING


ConfigStore.instance().store("schema", Config)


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


def compose_sweep(words: Sequence[str], config_dir: Path | None = None) -> Sweep:
    """Compose every point of the sweep. An axis on the command line replaces that axis of the study's grid."""
    with hydra_session(config_dir) as searchpath:
        given = OverridesParser.create().parse_overrides([_quote_path(word) for word in words])
        structural = [override for override in given if _is_structural(override)]
        for override in structural:
            _check_choice(override, config_dir)
        structure = [override.input_line or "" for override in structural]
        base = compose("config", [*searchpath, *structure], return_hydra_config=True)
        study, params = base.hydra.runtime.choices["study"], base.hydra.sweeper.params or {}
        grid = OverridesParser.create().parse_overrides([f"{key}={value}" for key, value in params.items()])
        overrides = {o.key_or_group: o for o in [*grid, *given] if not _is_structural(o)}
        launcher = base.hydra.runtime.choices["hydra/launcher"]
        with open_dict(base):
            del base["hydra"]

        @cache
        def method_configs(*names: str) -> Any:
            for name in names:
                if name not in _options("method", config_dir):
                    raise unknown("method", name, _options("method", config_dir))
            chosen = compose("config", [*searchpath, *(f"+method@method.{name}={name}" for name in names)])
            return {name: OmegaConf.to_container(chosen.method[name]) for name in names}

        axes = {key: _values(override) for key, override in overrides.items()}
        limits.SWEEP_CELLS.check(math.prod(map(len, axes.values())), "the sweep")
        for key in ("out", "workers", "target_mcse", "max_replicates", "jobs_per_cell"):
            if len(axes.get(key, ())) > 1:
                raise InputError(f"{key} cannot be swept; quote a value that holds a comma")
        points = []
        for values in itertools.product(*axes.values()):
            config = deepcopy(base)
            for override, value in zip(overrides.values(), values, strict=True):
                _assign(config, override, value)
            options = cast(dict[str, Any], OmegaConf.to_container(config.method))
            defaults = method_configs(*dict.fromkeys([*config.methods, *options]))
            config.method = {name: _merge(own, options.get(name, {})) for name, own in defaults.items()}
            points.append(
                _checked(cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)))
            )
        return Sweep(
            study, {key: values for key, values in axes.items() if len(values) > 1}, points, structure, launcher
        )


def to_yaml(sweep: Sweep) -> str:
    """The first point's config, followed by the grid."""
    return OmegaConf.to_yaml({"study": sweep.study, **sweep.points[0], "grid": sweep.grid})


def quoted(text: str) -> str:
    """Text as one value of an override, whatever spaces, commas or accents it holds."""
    return "'" + text.replace("'", "\\'") + "'"


def use_config_dir(config_dir: Path | None) -> None:
    """Let `_target_` name the user's modules, whether they sit in the config folder, beside it or here."""
    if config_dir is not None:
        for folder in (config_dir.resolve(), config_dir.resolve().parent, Path.cwd()):
            if str(folder) not in sys.path:
                sys.path.append(str(folder))


@contextmanager
def hydra_session(config_dir: Path | None) -> Iterator[list[str]]:
    """Start Hydra, yield the overrides that add the user's folder, and turn its errors into ours."""
    searchpath = []
    if config_dir is not None:
        if not config_dir.is_dir():
            raise InputError(f"--config-dir {config_dir} is not a folder")
        for own in config_dir.glob("*/*.yaml"):
            if (CONF / own.relative_to(config_dir)).exists() and not config_dir.samefile(CONF):
                raise InputError(f"{own} has the name of a built-in config, which would hide it. Rename the file.")
        searchpath = [f"hydra.searchpath=[{quoted('file://' + config_dir.resolve().as_posix())}]"]
    use_config_dir(config_dir)
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            yield searchpath
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, OmegaConfBaseException) else error
        key = getattr(cause, "full_key", None) or getattr(cause, "override", None)
        message = re.split(r"\n\s*(?:full_key|Config search path|See https)", str(cause))[0].strip()
        raise InputError(f"{key}: {message}" if key else message) from error


def _quote_path(word: str) -> str:
    """Hydra's grammar takes no accents or brackets outside quotes, and a shell strips the quotes that a user types."""
    key, _, value = word.partition("=")
    plain = not re.search(r"""[,'"\[\]{}]""", value) or (key == "out" and value[:1] not in "'\"")
    odd = not value.isascii() or (key == "out" and value != "null")
    return f"{key}={quoted(value)}" if plain and odd else word


def _is_structural(override: Override) -> bool:
    """Whether the override chooses a config file or sets up Hydra, rather than giving a key its values."""
    key = override.key_or_group
    return key in ("study", "scenario") or key.startswith(("hydra.", "hydra/")) or override.is_delete()


def _check_choice(override: Override, config_dir: Path | None) -> None:
    group = override.key_or_group
    if override.is_sweep_override():
        raise InputError(f"{group} cannot be swept; run each choice into its own out=")
    if group == "hydra/launcher" and override.value() == "ray" and not find_spec("ray"):
        raise InputError("the Ray launcher needs the extra: pip install '.[ray]' in simstudy's folder")
    if group in GROUPS and not override.is_delete() and override.value() not in _options(group, config_dir):
        raise unknown(group, str(override.value()), _options(group, config_dir))


def _options(group: str, config_dir: Path | None) -> list[str]:
    return sorted(path.stem for folder in (CONF, config_dir) if folder for path in (folder / group).glob("*.yaml"))


def _values(override: Override) -> list[Any]:
    if override.is_interval_sweep():
        raise InputError(f"{override.key_or_group}: an interval has no grid; list the values or use range()")
    texts = override.sweep_string_iterator() if override.is_sweep_override() else None
    if texts is None:
        return [override.value()]
    parser, listed = OverridesParser.create(), list(itertools.islice(texts, limits.SWEEP_CELLS.most + 1))
    limits.SWEEP_CELLS.check(len(listed), "the sweep")
    return [parser.parse_override(f"key={text}").value() for text in listed]


def _assign(config: DictConfig, override: Override, value: Any) -> None:
    key = override.key_or_group
    if key == "method":
        raise InputError("choose methods with a list, as in 'methods=[alkf,global_kf]'")
    if key == "methods" and isinstance(value, str):
        value = [value]
    # A scenario's and a method's keys are checked against the function that receives them.
    if key.startswith(("scenario.", "method.")):
        OmegaConf.update(config, key, value, force_add=True)
    elif key in config.keys():  # noqa: SIM118 (`in` alone skips keys that have no value yet)
        config[key] = value
    else:
        raise unknown("key", key, [*map(str, config.keys()), *(f"scenario.{name!s}" for name in config.scenario)])


def _merge(defaults: Any, options: Any) -> Any:
    if isinstance(defaults, dict) and isinstance(options, dict):
        return defaults | {key: _merge(defaults.get(key), value) for key, value in options.items()}
    return options


def _checked(config: dict[str, Any]) -> dict[str, Any]:
    check_alpha(config["alpha"])
    check_at_least(0, seed=config["seed"])
    check_at_least(1, **{key: config[key] for key in ("replicates", "workers", "max_replicates", "jobs_per_cell")})
    if config["target_mcse"] is not None and not config["target_mcse"] > 0:
        raise InputError(f"target_mcse must be positive, not {config['target_mcse']}")
    if not config["methods"]:
        raise InputError("methods is empty; name at least one")
    return config
