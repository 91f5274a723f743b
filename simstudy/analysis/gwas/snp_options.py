"""The arguments of a GWAS that choose its individuals and SNPs, and draw their knockoffs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._utils.spelling import option
from simstudy.errors import InputError
from simstudy.genetics.quality import Filters
from simstudy.genetics.subset import Subset
from simstudy.io.genotypes.formats import GenotypeFiles, as_paths
from simstudy.knockoffs.chromosomes import Recipe
from simstudy.preprocessing.inputs import check_numbers


@dataclass(frozen=True, kw_only=True)
class SnpOptions:
    """The keywords of `gwas` of the same names, which are None where they were not given."""

    sample: Path | None
    any_filter: bool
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

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "SnpOptions":
        """From the keywords of `gwas`."""
        maps = as_paths(options["maps"] or ())
        if maps is None:
            raise InputError("maps must be the path of a file, or a list of them")
        subset = Subset(*(options[name] for name in ("keep", "remove", "extract", "exclude", "chromosomes")))
        sample = None if options["sample"] is None else Path(options["sample"])
        values = {field.name: options.get(field.name) for field in fields(cls)}
        return cls(**values | {"maps": maps, "subset": subset, "sample": sample})  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        self.filters(Filters())  # each of these two checks its values
        self.recipes()

    @property
    def resolutions(self) -> list[float]:
        """Those that were asked for, finest first."""
        if self.resolution is None:
            return []
        is_several = isinstance(self.resolution, Iterable) and not isinstance(self.resolution, str)
        widths = list(self.resolution) if is_several else [self.resolution]
        for width in widths:
            check_numbers({}, {"resolution": width})
        return sorted({_plain(width) for width in widths})

    def for_reading(self, files: Any) -> Any:
        """The files with the .sample file, if one was given, and with the choice of their sites."""
        if self.any_filter and isinstance(files, GenotypeFiles):
            files = replace(files, any_filter=True)
        if self.sample is None:
            return files
        if not isinstance(files, GenotypeFiles) or files.format != "bgen":
            raise InputError(f"{option('sample')} goes with BGEN files")
        return replace(files, sample=self.sample)

    def filters(self, defaults: Filters) -> Filters:
        """The `defaults`, with the limits that were given in their place."""
        return replace(defaults, **self._given("maf", "max_missing", "mind", "sex_chromosomes", "chr_set"))

    def recipes(self) -> list[Recipe]:
        """One for each resolution that was asked for, or else one for the default resolution."""
        recipe = Recipe(**self._given("motifs", "iterations", "seed"))
        return [replace(recipe, resolution=width) for width in self.resolutions] or [recipe]

    def drawing_flags(self) -> list[str]:
        """The options, of those given, that matter only when knockoffs are drawn."""
        return [option(name) for name in ("maps", "motifs", "iterations", "max_missing", "mind") if getattr(self, name)]

    def _given(self, *names: str) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in names}
        return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    """A NumPy scalar as Python's."""
    return value.item() if isinstance(value, np.generic) else value
