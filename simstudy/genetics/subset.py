"""The individuals, SNPs and chromosomes that a user asks for, with PLINK's meanings."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.data import format_value
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.formats import as_paths
from simstudy.io.genotypes.people import find_people, read_id_list
from simstudy.io.genotypes.plink import chromosome_name, chromosome_names
from simstudy.io.tables.archives import read_bytes
from simstudy.matrix import Array
from simstudy.notes import Note

_RANGE = re.compile(r"(?:chr)?(\d{1,3})-(?:chr)?(\d{1,3})", re.IGNORECASE)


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
        entries = [self.chromosomes] if is_one else self.chromosomes
        names: list[str] = []
        for word in re.split(r"[,\s]+", " ".join(map(str, entries))):
            span = _RANGE.fullmatch(word)
            if span:
                first, last = map(int, span.groups())
                names.extend(str(number) for number in range(first, last + 1))
            elif word:
                names.append(chromosome_name(word))
        return names

    def people(self, people: pd.DataFrame) -> tuple[Array, list[Note]]:
        """The mask of those who stay, and a note for each list."""
        kept = np.ones(len(people), dtype=bool)
        notes = []
        for keyword, given in (("keep", self.keep), ("remove", self.remove)):
            if given is None:
                continue
            rows = _listed_rows(people, given, keyword)
            is_listed = np.isin(np.arange(len(people)), rows)
            leaving = kept & (~is_listed if keyword == "keep" else is_listed)
            kept &= ~leaving
            text = f"{option(keyword)} left out {counted(leaving.sum(), 'individual')}."
            n_unknown = (rows < 0).sum()
            if n_unknown:
                text += f" It names {n_unknown:,} who are not in the genotypes."
            notes.append(Note(text))
        if not kept.any():
            raise InputError(" ".join(["no individual is left to analyse.", *notes]))
        return kept, notes

    def snp_causes(self, snps: pd.DataFrame) -> dict[str, Array]:
        """A mask for each cause of leaving a SNP out."""
        causes = {}
        wanted = self.only
        if wanted is not None:
            wanted = chromosome_names(pd.Series(wanted, dtype=object), snps["chrom"].unique()).tolist()
            self._check_present(wanted, snps["chrom"])
            causes["on other chromosomes"] = ~snps["chrom"].isin(wanted).to_numpy()
        for keyword, given in (("extract", self.extract), ("exclude", self.exclude)):
            if given is not None:
                is_listed = snps["snp"].isin(_listed_snps(given, keyword)).to_numpy()
                causes[f"by {option(keyword)}"] = ~is_listed if keyword == "extract" else is_listed
        return causes

    def _check_present(self, wanted: list[str], chromosomes: pd.Series) -> None:
        """Every wanted chromosome must be among the genotypes', except that a range may have gaps."""
        absent = [name for name in wanted if not (chromosomes == name).any()]
        has_range = "-" in str(self.chromosomes)
        if absent and (len(absent) == len(wanted) or not has_range):
            present = f", only {listing(chromosomes.unique(), 30)}" if len(chromosomes) else ""
            raise InputError(f"the genotypes have no chromosome {listing(absent)}{present}")


def _listed_rows(people: pd.DataFrame, given: Any, keyword: str) -> Array:
    """For each individual on the list of this option, their row among `people`, or −1."""
    if "IID" not in people:
        raise InputError(f"{option(keyword)} needs genotype files, since an array's individuals have no IDs")
    paths = as_paths(given)
    tables = [pd.DataFrame({"IID": _ids(given, keyword)})] if paths is None else map(read_id_list, paths)
    rows = [find_people(people, table, option(keyword), strict=True) for table in tables if len(table)]
    return np.concatenate(rows) if rows else np.empty(0, dtype=np.intp)


def _listed_snps(given: Any, keyword: str) -> list[str]:
    """The IDs on the list of this option."""
    paths = as_paths(given)
    if paths is None:
        return _ids(given, keyword)
    names = []
    for path in paths:
        names += read_bytes(path).decode("utf-8-sig", "replace").split()
    return names


def _ids(given: Any, keyword: str) -> list[str]:
    if not isinstance(given, Iterable) or isinstance(given, pd.DataFrame):
        raise InputError(f"{option(keyword)} takes files, or a set of IDs, not {type(given).__name__}")
    return [format_value(identifier) for identifier in given]
