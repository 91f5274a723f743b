"""Parts by name. A part's module loads on first use, so that `--help` can list the names at once."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TypeVar, cast

from simstudy.errors import unknown

Part = TypeVar("Part")


class Registry(Mapping[str, Part]):
    """The parts of one `kind`. `places` has each one's `module.attribute` within `package`."""

    def __init__(self, kind: str, package: str, places: Mapping[str, str]) -> None:
        self.kind = kind
        self._package = package
        self._places = dict(places)

    def __getitem__(self, name: str) -> Part:
        module, _, attribute = self._places[name].rpartition(".")
        return cast(Part, getattr(import_module(f"{self._package}.{module}"), attribute))

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def named(self, name: object) -> Part:
        """The part that a user asks for, or an error that lists the names."""
        if not isinstance(name, str) or name not in self._places:
            raise unknown(self.kind, str(name), self)
        return self[name]
