"""The formats of genotype files: which one a path names, and which reader opens it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

from simstudy.errors import InputError
from simstudy.io.genotypes.bgen import open_bgen
from simstudy.io.genotypes.pgen import open_pgen, pgen_files
from simstudy.io.genotypes.plink import Genotypes, joined, open_plink, plink_files
from simstudy.io.genotypes.vcf import open_vcf

Paths: TypeAlias = str | Path | Sequence[str | Path]
Format: TypeAlias = Literal["plink", "vcf", "pgen", "bgen"]

VCF_ENDINGS = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")


def as_paths(value: Any) -> list[Path] | None:
    """A path or a list of them, as a list; None for anything else, such as an array."""
    values = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(path, str | PathLike) for path in values):
        return None
    return [Path(path) for path in values]


@dataclass(frozen=True)
class GenotypeFiles:
    """Files or prefixes of one format, with the same individuals. `sample` names the people of BGEN files."""

    format: Format
    paths: Sequence[str | Path]
    sample: Path | None = None
    any_filter: bool = False

    @classmethod
    def named(cls, paths: Sequence[Path]) -> "GenotypeFiles":
        """The format follows from the names. A .sample file may stand among BGEN files."""
        samples = [path for path in paths if path.suffix == ".sample"]
        paths = [path for path in paths if path not in samples]
        formats = set(map(_format_of, paths))
        samples_allowed = 1 if formats == {"bgen"} else 0
        if len(formats) != 1 or len(samples) > samples_allowed:
            raise InputError("give genotype files of one format: VCF or BGEN files, or PLINK 1 or PLINK 2 prefixes")
        return cls(formats.pop(), paths, samples[0] if samples else None)

    def open(self, scratch: Path, only: Collection[str] | None = None) -> Genotypes:
        """A format that cannot be read in blocks is unpacked into `scratch`, for the chromosomes `only` if given."""
        if self.format == "plink":
            return open_plink(self.paths)
        paths = [Path(path) for path in self.paths]
        if self.format == "bgen":
            return joined([open_bgen(path, scratch, only, self.sample) for path in paths])
        open_file = open_vcf if self.format == "vcf" else open_pgen
        return joined([open_file(path, scratch, only, self.any_filter) for path in paths])


def _format_of(path: Path) -> Format:
    if path.name.lower().endswith(VCF_ENDINGS):
        return "vcf"
    if path.suffix.lower() == ".bgen":
        return "bgen"
    if path.suffix in (".pgen", ".pvar", ".psam"):
        return "pgen"
    has_pgen = pgen_files(path)[0].exists()
    has_bed = plink_files(path)[0].exists()
    return "pgen" if has_pgen and not has_bed else "plink"
