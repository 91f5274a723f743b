"""The individuals, SNPs and chromosomes that a user asks for, with PLINK's meanings."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, counted, listing
from simstudy.io.archives import read_bytes
from simstudy.io.formats import as_paths
from simstudy.io.genotypes import chromosome_name
from simstudy.io.people import find_people, read_id_list
from simstudy.matrix import Array
from simstudy.notes import Note
from simstudy.spelling import option


@dataclass(frozen=True)
class Subset:
    """Each list is the path of a file or several, or else a set, Series or array of IDs. None is no list."""

    keep: Any = None
    remove: Any = None
    extract: Any = None
    exclude: Any = None
    chromosomes: Any = None

    @property
    def only(self) -> list[str] | None:
        """The chromosomes' names, from words such as `7`, `chrX` and `1-4,22`."""
        if self.chromosomes is None:
            return None
        is_one = isinstance(self.chromosomes, str) or not isinstance(self.chromosomes, Iterable)
        names: list[str] = []
        for word in re.split(r"[,\s]+", " ".join(map(str, [self.chromosomes] if is_one else self.chromosomes))):
            span = re.fullmatch(r"(?:chr)?(\d{1,3})-(?:chr)?(\d{1,3})", word, re.IGNORECASE)
            names += map(str, range(int(span[1]), int(span[2]) + 1)) if span else [chromosome_name(word)] * bool(word)
        return names

    def people(self, people: pd.DataFrame) -> tuple[Array, list[Note]]:
        """The mask of those who stay, and a note for each list."""
        kept, notes = np.ones(len(people), dtype=bool), []
        for keyword, given in (("keep", self.keep), ("remove", self.remove)):
            if given is not None:
                flag = option(keyword)
                if "IID" not in people:
                    raise InputError(f"{flag} needs genotype files, since an array's individuals have no IDs")
                tables = (
                    [pd.DataFrame({"IID": _ids(given, flag)})]
                    if (paths := as_paths(given)) is None
                    else map(read_id_list, paths)
                )
                rows = np.concatenate(
                    [[], *(find_people(people, own, flag, strict=True) for own in tables if len(own))]
                )
                listed = np.isin(np.arange(len(people)), rows)
                leaving = kept & (listed != (keyword == "keep"))
                kept &= ~leaving
                unknown = f" It names {(rows < 0).sum():,} who are not in the genotypes." * bool((rows < 0).any())
                notes.append(Note(f"{flag} left out {counted(leaving.sum(), 'individual')}.{unknown}"))
        if not kept.any():
            raise InputError(" ".join(["no individual is left to analyse.", *notes]))
        return kept, notes

    def snp_causes(self, snps: pd.DataFrame) -> dict[str, Array]:
        """A mask for each cause of leaving a SNP out."""
        causes = {}
        if (only := self.only) is not None:
            if absent := [name for name in only if not (snps["chrom"] == name).any()]:
                present = f", only {listing(snps['chrom'].unique(), 30)}" * bool(len(snps))
                if len(absent) == len(only) or "-" not in str(self.chromosomes):  # a range may have gaps
                    raise InputError(f"the genotypes have no chromosome {listing(absent)}{present}")
            causes["on other chromosomes"] = ~snps["chrom"].isin(only).to_numpy()
        for keyword, given in (("extract", self.extract), ("exclude", self.exclude)):
            if given is not None:
                flag = option(keyword)
                paths = as_paths(given)
                names = (
                    _ids(given, flag)
                    if paths is None
                    else [w for path in paths for w in read_bytes(path).decode("utf-8-sig", "replace").split()]
                )
                causes[f"by {flag}"] = snps["snp"].isin(names).to_numpy() != (keyword == "extract")
        return causes


def _ids(given: Any, flag: str) -> list[str]:
    if not isinstance(given, Iterable) or isinstance(given, pd.DataFrame):
        raise InputError(f"{flag} takes files, or a set of IDs, not {type(given).__name__}")
    return [format_value(own) for own in given]
