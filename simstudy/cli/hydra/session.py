"""Starting Hydra on the built-in configs and the user's."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, OmegaConfBaseException
from yaml import YAMLError

from simstudy.cli.hydra import resolvers
from simstudy.cli.hydra.config_files import CONF, config_names
from simstudy.errors import InputError, unknown


@dataclass
class Config:
    """The schema of conf/config.yaml. A scenario's own keys are typed by its function's annotations."""

    scenario: Any = MISSING
    methods: list[str] = MISSING
    method: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    summaries: dict[str, Any] = field(default_factory=dict)
    cells: Any = None
    paired: list[str] = field(default_factory=list)
    replicates: int = MISSING
    first_replicate: int = 0
    seed: int = MISSING
    alpha: float = MISSING
    offset: int = MISSING
    workers: int | None = None
    out: str | None = None
    tables: str | None = None
    time_limit: float | None = None
    target_mcse: float | None = None
    max_replicates: int = MISSING
    jobs_per_cell: int = MISSING


ConfigStore.instance().store("schema", Config)
_PACKAGE_LINE = re.compile(r"(\s*#\s*@.*\n)*\s*#\s*@package\s+_global_")  # Hydra stops looking at any other comment
_MISTYPED = re.compile(r"Value (?P<value>'.*') of type '\w+' could not be converted to (?P<type>Integer|Float)")
_NUMBER_TYPES = {"Integer": "a whole number", "Float": "a number"}
_BUILT_IN_COMPOSED: dict[tuple[str, ...], DictConfig] = {}
_OUR_PRIMARY = "simstudy_config"  # another name for conf/config.yaml, since Hydra looks first in the user's folder


@dataclass(frozen=True)
class Configs:
    """The user's folder of configs, if any, and the name of the primary config."""

    folder: Path | None = None
    name: str = "config"
    _composed: dict[tuple[str, ...], DictConfig] = field(default_factory=dict, init=False, repr=False, compare=False)

    def options(self, group: str) -> list[str]:
        return config_names(group, self.folder)

    def hidden_primary(self) -> Path | None:
        """The user's config.yaml, if there is one. It does not replace the built-in one."""
        if self.folder is None:
            return None
        primary = self.folder / "config.yaml"
        if primary.exists() and not primary.samefile(CONF / primary.name):
            return primary
        return None

    def primary(self) -> str:
        """The name by which Hydra finds the primary config."""
        if self.name != "config" or self.folder is None:
            return self.name
        ConfigStore.instance().store(_OUR_PRIMARY, OmegaConf.load(CONF / "config.yaml"))
        return _OUR_PRIMARY

    @contextmanager
    def session(self) -> Iterator[None]:
        """Start Hydra, and turn its errors into ours."""
        self._check()
        use_config_dir(self.folder)
        resolvers.register(self.folder)
        GlobalHydra.instance().clear()
        try:
            with initialize_config_dir(str(self._search_path[0].resolve()), version_base="1.3"):
                yield
        except (HydraException, OmegaConfBaseException, YAMLError) as error:
            raise InputError(self._missing_package_line(error) or _short_message(error)) from error

    def overrides(self, words: Sequence[str]) -> list[str]:
        """The words, after one that adds our folder behind the user's."""
        urls = ["file://" + folder.resolve().as_posix() for folder in self._search_path[1:]]
        search_words = [f"hydra.searchpath=[{quoted(url)}]" for url in urls]
        return [*search_words, *words]

    def compose(self, words: Sequence[str]) -> DictConfig:
        """A config that the caller may change. Composing is slow, so the user's files are read once for each `Configs`."""
        is_built_in = self.folder is None and not any("searchpath" in word or "${" in word for word in words)
        composed = _BUILT_IN_COMPOSED if is_built_in else self._composed
        key = (str(Path.cwd()), self.name, *words)  # Hydra records the working directory
        if key not in composed:
            composed[key] = self._compose(words)
        return deepcopy(composed[key])

    def _compose(self, words: Sequence[str]) -> DictConfig:
        try:
            config = compose(self.primary(), self.overrides(words), return_hydra_config=True)
        except RecursionError:
            raise InputError(
                f"a config in {self.folder} has itself among its defaults. To build on a built-in one, give yours another name."
            ) from None
        if OmegaConf.get_type(config) is not Config and "max_replicates" not in config:
            raise InputError(
                f"{self.name}.yaml must build on the built-in config. Start it with: defaults: [config, _self_]"
            )
        return config

    @property
    def _search_path(self) -> list[Path]:
        """The folders of configs, in which a user's file comes before a built-in one of its name."""
        return [CONF] if self.folder is None else [self.folder, CONF]

    def _missing_package_line(self, error: Exception) -> str | None:
        """Without that line Hydra puts a study's keys under `study`, and complains of what follows from that."""
        at_fault = re.match(r"In '(study/[^']+)'", str(error))
        if at_fault is None or self.folder is None:
            return None
        path = self.folder / f"{at_fault[1].removesuffix('.yaml')}.yaml"
        if not path.is_file() or _PACKAGE_LINE.match(path.read_text(encoding="utf-8")):
            return None
        return f"{path} must start with the line '# @package _global_', as every study's file does."

    def _check(self) -> None:
        if self.folder is not None and not self.folder.is_dir():
            raise InputError(f"--config-dir {self.folder} is not a folder")
        if self.name not in self.options(""):
            raise unknown("--config-name", self.name, self.options(""))


def _short_message(error: Exception) -> str:
    """The key at fault and what is wrong with it, without the details and links that Hydra and OmegaConf append."""
    cause = error.__cause__ if isinstance(error.__cause__, OmegaConfBaseException) else error
    key = getattr(cause, "full_key", None) or getattr(cause, "override", None)
    message = re.split(r"\n\s*(?:full_key|Config search path|See https)", str(cause))[0].strip()
    message = message.removeprefix("InputError raised while resolving interpolation: ")
    if message.startswith("RecursionError"):
        message = "its value depends on itself"
    if key and (mistyped := _MISTYPED.fullmatch(message)):
        return f"{key} must be {_NUMBER_TYPES[mistyped['type']]}, not {mistyped['value']}"
    if isinstance(cause, GrammarParseError):
        message += ". A formula needs quotes, as in ${calc:'4/sqrt(n)'}"
    return f"{key}: {message}" if key else message


def quoted(text: str) -> str:
    """Text as one value of an override, whatever spaces, commas, accents or backslashes it holds."""
    return QuotedString(text, Quote.single).with_quotes()


def use_config_dir(config_dir: Path | None) -> None:
    """Let `_target_` name the user's modules, whether they sit here, in the config folder or beside it."""
    folders = [Path.cwd()]
    if config_dir is not None:
        folders = [config_dir.resolve(), config_dir.resolve().parent, *folders]
    for folder in folders:
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
