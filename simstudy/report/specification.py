"""What a manuscript takes from its studies, from a YAML file. docs/manuscript.md shows one."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import yaml

from simstudy.errors import InputError, unknown

Made = TypeVar("Made")

_SECTIONS = ("figures", "tables", "numbers", "claims")
_KEYS = ("out", "labels", "styles", "math", "studies", *_SECTIONS)
_NAME = re.compile(r"\w[\w.-]*")
# These keys take decimal numbers and switches however they are written, as 3.30, 1e-3 or yes.
_NUMBERS = {"width", "height", "ylim", "digits", "significant", "above", "below", "by"}
_SWITCHES = {"grey", "hollow", "math", "logx"}
_NULL, _MERGE = "tag:yaml.org,2002:null", "tag:yaml.org,2002:merge"
_DECIMAL = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Specification:
    """Each section maps names to the arguments of whatever makes a figure, a table, a number or a verdict.

    `labels` and `styles` are for every entry. `studies` names the folders of any other studies that its entries draw on.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        content = self._mapping(read_yaml(path), "the file")
        for key in content:
            if key not in _KEYS:
                raise unknown(f"key of {path}", key, _KEYS)
        self.out = None if content.get("out") is None else self._folder(content["out"], "out")
        studies = self._mapping(content.get("studies"), "studies")
        self.studies = {name: self._folder(folder, f"studies.{name}") for name, folder in studies.items()}
        self.labels = self._mapping(content.get("labels"), "labels")
        self.styles = self._mapping(content.get("styles"), "styles")
        self._shared = {"math": content["math"]} if "math" in content else {}
        self._sections = {section: self._mapping(content.get(section), section) for section in _SECTIONS}
        if not any(self._sections.values()):
            raise InputError(f"{path} has neither figures nor tables, nor numbers or claims")

    def make(self, section: str, maker: Callable[..., Made]) -> dict[str, Made]:
        """What the maker gives for each entry of a section, by its name."""
        made = {}
        for name, entry in self._sections[section].items():
            place = f"{section}.{name}"
            choices = self._mapping(entry, place)
            if section == "numbers" and not (_NAME.fullmatch(name) and name.isascii()):
                raise InputError(
                    f"{self.path}: {place} is a name in LaTeX, so it takes only A to Z, digits, _, - and ."
                )
            if section in ("figures", "tables"):
                if not _NAME.fullmatch(name):
                    raise InputError(f"{self.path}: {place} names a file, so it takes only letters, digits, _, - and .")
                choices = self._shared | choices | {"labels": self._mapping(choices.get("labels"), f"{place}.labels")}
            try:
                made[name] = maker(**choices)
            except InputError as error:
                raise InputError(f"{self.path}: {place}: {error}") from error
        return made

    def _mapping(self, value: Any, place: str) -> dict[str, Any]:
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{self.path}: {place} must map names to values, not {value!r:.60}")
        return dict(value or {})

    def _folder(self, value: Any, place: str) -> Path:
        if value is None or isinstance(value, list | Mapping):
            raise InputError(f"{self.path}: {place} must be one folder, not {value!r:.60}")
        return Path(str(value)).expanduser()


def read_yaml(path: Path) -> Any:
    """The file as its author wrote it. YAML's own rules would make True of `Yes`, 1.1 of `1.10` and 8 of `010`."""
    try:
        loader = yaml.SafeLoader(path.read_bytes())
        document = loader.get_single_node()
        return None if document is None else _value(loader, document, (), set())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    except RecursionError as error:
        raise InputError(f"{path} is not valid YAML: an entry contains itself") from error


def _value(loader: yaml.SafeLoader, node: yaml.Node, keys: tuple[str, ...], merged: set[int]) -> Any:
    """`keys` lead to this node. `merged` has the mappings that have taken in those that they name by `<<`."""
    if isinstance(node, yaml.SequenceNode):
        return [_value(loader, item, keys, merged) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        if id(node) not in merged:
            _check_keys(node)
            merged.add(id(node))
        loader.flatten_mapping(node)
        return {key.value: _value(loader, item, (*keys, key.value), merged) for key, item in node.value}
    is_label = keys[:-1] == ("labels",) or keys[2:-1] == ("labels",)
    if is_label or (keys[2:] == ("caption",) and node.tag != _NULL):
        return node.value
    value = loader.construct_object(node)
    key = keys[-1] if keys else None
    if key in _NUMBERS and not node.style and _DECIMAL.fullmatch(node.value):
        return int(node.value) if node.value.strip("+-_0123456789") == "" else float(node.value)
    if key in _SWITCHES and isinstance(value, bool):
        return value
    if key in _NUMBERS and isinstance(value, float) and math.isinf(value):
        return value
    return value if value is None or str(value).lower() == node.value.lower() else node.value


def _check_keys(node: yaml.MappingNode) -> None:
    lines: dict[str, int] = {}
    for key, _ in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"the key in line {line} is not a name")
        if key.value in lines and key.tag != _MERGE:
            raise ValueError(f"line {line} repeats the key '{key.value}' of line {lines[key.value]}")
        lines[key.value] = line
