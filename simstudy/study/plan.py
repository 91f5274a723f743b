"""What a study computes: arms, each one method in one cell, and the random streams that belong to them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import Any

from numpy.random import Generator

from simstudy.data import Dataset, Truth
from simstudy.io.files import content_digest
from simstudy.methods import Method
from simstudy.seeds import digest, stream
from simstudy.settings import changed_settings, input_files


@dataclass(frozen=True)
class Cell:
    """A scenario with its settings and root seed: all that decides the data of each replicate."""

    target: str
    scenario: Callable[..., tuple[Dataset, Truth]]
    settings: Mapping[str, Any]
    seed: int

    @cached_property
    def key(self) -> str:
        """An input file counts by its content, so moving it changes nothing and editing it makes another cell."""
        return digest(self.seed, self.target, changed_settings(self.scenario, self.settings) | self.inputs)

    @cached_property
    def inputs(self) -> dict[str, str]:
        return {key: content_digest(files) for key, files in input_files(self.scenario, self.settings).items()}

    def stream(self, replicate: int, method: str | None = None) -> Generator:
        """The generator of a replicate's data, or of one method on them. It depends on nothing else in the study."""
        return stream(self.key, replicate, method)

    def generate(self, replicate: int) -> tuple[Dataset, Truth]:
        return self.scenario(self.stream(replicate), **self.settings)


@dataclass(frozen=True)
class Arm:
    """One method at one level α in one cell. `config` is what the method was built from."""

    cell: Cell
    name: str
    method: Method
    config: Mapping[str, Any]
    alpha: float
    replicates: int

    @cached_property
    def key(self) -> str:
        """Equal for two arms exactly when their results may be pooled."""
        factory = resolve_name(self.config["_target_"])
        return digest(self.cell.key, self.name, changed_settings(factory, self.config), self.alpha)

    def describe(self) -> dict[str, Any]:
        """The arm as the store records it, from which it can be built again."""
        return {
            "scenario": self.cell.target,
            "settings": dict(self.cell.settings),
            "inputs": self.cell.inputs,
            "seed": self.cell.seed,
            "method": self.name,
            "config": dict(self.config),
            "alpha": self.alpha,
            "replicates": self.replicates,
        }
