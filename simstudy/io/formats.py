"""The formats of genotype files: which one a path names, and which reader opens it."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

from simstudy.errors import InputError
from simstudy.io.genotypes import Genotypes, open_plink
from simstudy.io.vcf import open_vcf
from simstudy.progress import stage

Paths: TypeAlias = str | Path | Sequence[str | Path]

VCF_ENDINGS = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")


def as_paths(value: Any) -> list[Path] | None:
    """A path or a list of them, as a list; None for anything else, such as an array."""
    values = value if isinstance(value, list | tuple) else [value]
    return [Path(path) for path in values] if all(isinstance(path, str | PathLike) for path in values) else None


@dataclass(frozen=True)
class GenotypeFiles:
    """PLINK prefixes, or one VCF file."""

    format: Literal["plink", "vcf"]
    paths: Sequence[str | Path]

    @classmethod
    def named(cls, paths: Sequence[Path]) -> "GenotypeFiles":
        """The format follows from the names."""
        if not any(path.name.lower().endswith(VCF_ENDINGS) for path in paths):
            return cls("plink", paths)
        if len(paths) > 1:
            raise InputError("give either one VCF file, or PLINK prefixes")
        return cls("vcf", paths)

    def open(self, scratch: Path) -> Genotypes:
        """A format that cannot be read in blocks is unpacked into `scratch`."""
        if self.format == "plink":
            return open_plink(self.paths)
        with stage("Reading VCF sites") as advance:
            return open_vcf(Path(self.paths[0]), scratch, advance)
