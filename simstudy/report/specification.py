"""A user's own figures and tables, from a YAML file. docs/studies.md shows one."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

from simstudy.errors import InputError, unknown

_SECTIONS = ("figures", "tables")
_KEYS = ("out", "labels", *_SECTIONS)
_FILE_NAME = re.compile(r"\w[\w.-]*")


class Specification:
    """`figures` and `tables` each map a file's name to the arguments of `Study.plot` or `Study.table`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            content = yaml.safe_load(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        except yaml.YAMLError as error:
            raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
        content = self._mapping(content, "the file")
        for key in content:
            if key not in _KEYS:
                raise unknown(f"key of {path}", key, _KEYS)
        self.out = None if content.get("out") is None else Path(str(content["out"])).expanduser()
        self.labels = self._mapping(content.get("labels"), "labels")
        self._sections = {section: self._mapping(content.get(section), section) for section in _SECTIONS}
        if not any(self._sections.values()):
            raise InputError(f"{path} has neither figures nor tables")

    def make(self, section: str, maker: Callable[..., Any]) -> dict[str, Any]:
        """What the maker gives for each entry of a section, by its name."""
        made = {}
        for name, entry in self._sections[section].items():
            place = f"{section}.{name}"
            if not _FILE_NAME.fullmatch(name):
                raise InputError(f"{self.path}: {place} names a file, so it takes only letters, digits, _, - and .")
            choices = self._mapping(entry, place)
            choices["labels"] = self.labels | self._mapping(choices.get("labels"), f"{place}.labels")
            try:
                made[name] = maker(**choices)
            except InputError as error:
                raise InputError(f"{self.path}: {place}: {error}") from error
        return made

    def _mapping(self, value: Any, place: str) -> dict[str, Any]:
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{self.path}: {place} must map names to values, not {value!r:.60}")
        return {str(key): item for key, item in (value or {}).items()}
