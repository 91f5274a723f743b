"""The arguments of a GWAS that choose its individuals and SNPs, and draw their knockoffs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.frames.inputs import check_numbers
from simstudy.genetics.quality import Filters
from simstudy.genetics.subset import Subset
from simstudy.knockoffs.chromosomes import Recipe


@dataclass(frozen=True, kw_only=True)
class SnpOptions:
    """None is one that was not given."""

    maps: Sequence[Path]
    resolution: Any
    motifs: int | None
    iterations: int | None
    maf: float | None
    max_missing: float | None
    mind: float | None
    sex_chromosomes: bool
    chr_set: int | None
    subset: Subset
    seed: int

    def __post_init__(self) -> None:
        whole = {"motifs": self.motifs, "iterations": self.iterations, "chr_set": self.chr_set}
        check_numbers(whole, {"maf": self.maf, "max_missing": self.max_missing, "mind": self.mind})
        self.filters(Filters())  # each of these two checks its values
        self.recipes()

    @property
    def resolutions(self) -> list[float]:
        """Those that were asked for, finest first."""
        is_several = isinstance(self.resolution, Iterable) and not isinstance(self.resolution, str)
        given = list(self.resolution) if is_several else [self.resolution] * (self.resolution is not None)
        for own in given:
            check_numbers({}, {"resolution": own})
        return sorted({_plain(own) for own in given})

    def filters(self, defaults: Filters) -> Filters:
        return replace(defaults, **self._given("maf", "max_missing", "mind", "sex_chromosomes", "chr_set"))

    def recipes(self) -> list[Recipe]:
        recipe = Recipe(**self._given("motifs", "iterations", "seed"))
        return [replace(recipe, resolution=own) for own in self.resolutions] or [recipe]

    def drawing_flags(self) -> list[str]:
        """The flags, of those given, that matter only when knockoffs are drawn."""
        values = self.maps, self.motifs, self.iterations, self.max_missing, self.mind
        flags = "--map", "--motifs", "--iterations", "--max-missing", "--mind"
        return [flag for flag, value in zip(flags, values, strict=True) if value]

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: _plain(value) for name in names if (value := getattr(self, name)) is not None}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
