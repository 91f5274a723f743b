"""Genotypes in a format that cannot be read in blocks, unpacked once into a file that can."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.progress import stage
from simstudy._utils.seeds import digest
from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted
from simstudy.io.files import atomic, content_digest, make_folder, write_json
from simstudy.io.genotypes.plink import (
    SNP_COLUMNS,
    Genotypes,
    chromosome_in,
    chromosome_key,
    chromosome_names,
    refuse_repeated_people,
)
from simstudy.matrix import Array
from simstudy.notes import Note

FORMAT = 4
MISSING_CODE = 2  # an allele is 0, 1 or this; a byte holds one individual's two
HARD_CALL = 0.1  # as in PLINK 2, the furthest that a dosage may lie from a whole number and be called
ROUNDING_NOISE = 1e-4  # a dosage this near a whole number is not reported as rounded
# What FILTER may hold at a site that failed nothing. Minimac says there how the site was obtained.
PASSING = {"PASS", ".", "GENOTYPED", "GENOTYPED_ONLY", "IMPUTED", "TYPED", "TYPED_ONLY"}
_FAILED = "that failed a FILTER"
_POLYPLOIDS = {3: "triploid", 4: "tetraploid", 6: "hexaploid", 8: "octoploid"}


class Choice(NamedTuple):
    """Which sites to read: those on the chromosomes `only`, if given; and with `any_filter`, whatever their FILTER."""

    only: Collection[str] | None = None
    any_filter: bool = False


class Site(NamedTuple):
    """A SNP as a .bim file lists it. `allele` is the one that is counted."""

    chrom: str
    snp: str
    cm: float
    bp: int
    allele: str
    other_allele: str


class Sites:
    """Takes a file's sites one by one. It writes the calls of those that are kept, and counts the rest by cause."""

    def __init__(self, file: BinaryIO, choice: Choice, advance: Callable[[int], None]) -> None:
        self.file = file
        self.choice = choice
        self.only = None if choice.only is None else set(map(chromosome_key, choice.only))
        self.advance = advance
        self.snps: list[list[Any]] = []
        self.left_out = Counter[str]()  # sites, by cause
        # Calls that are half, phased, unphased, rounded or unsure; sites that are unplaced; people with surplus fields.
        self.counts = Counter[str]()
        self.highest_ploidy = 0  # of the sites that are left out for theirs

    def wants(self, chrom: str, alleles: Sequence[str], filters: str | None = None) -> bool:
        """Whether to read the calls of a site with these alleles, the reference one first."""
        self.advance(1)
        causes = {
            "on other chromosomes": self.only is not None and chromosome_key(chrom) not in self.only,
            "multi-allelic": len(alleles) > 2,
            "monomorphic": len(alleles) < 2,
            _FAILED: not (self.choice.any_filter or PASSING.issuperset((filters or ".").split(";"))),
            "with a symbolic allele": any(set(allele) & set("<[]*") for allele in alleles),
        }
        for cause, holds in causes.items():
            if holds:
                self.left_out[cause] += 1
                return False
        return True

    def leave_out_polyploid(self, ploidy: int) -> None:
        self.left_out["without diploid calls"] += 1
        self.highest_ploidy = max(self.highest_ploidy, ploidy)

    def add_alleles(self, site: Sequence[Any], first: Array, second: Array, phased: Array) -> None:
        """`site` has the fields of `Site`. `first` and `second` are 0 or 1 for each individual. A missing one is negative."""
        half = (first < 0) != (second < 0)
        alleles = np.array([first, second])
        alleles[:, half & ~phased] = -1
        heterozygous = (first != second) & ~half
        self.counts.update(
            half=int(half.sum()),
            phased=int((heterozygous & phased).sum()),
            unphased=int((heterozygous & ~phased).sum()),
        )
        alleles = np.where(alleles < 0, MISSING_CODE, alleles)
        self.file.write((alleles[0] << 2 | alleles[1]).astype(np.int8).tobytes())
        self.snps.append(list(site))

    def add_dosages(self, site: Sequence[Any], dosages: Array) -> None:
        """Dosages of the counted allele, from 0 to 2. One that is missing is NaN or negative."""
        calls = self.called(dosages)
        first = np.minimum(calls, 1)
        second = np.where(calls < 0, -1, calls // 2)
        self.add_alleles(site, first, second, phased=np.zeros(len(calls), dtype=bool))

    def called(self, dosages: Array) -> Array:
        """The nearest whole numbers; −1 for a dosage that is missing or too far from one."""
        dosages = np.nan_to_num(dosages, nan=-1.0)
        gaps = np.abs(dosages - np.rint(dosages)) * (dosages >= 0)
        rounded = (gaps > ROUNDING_NOISE) & (gaps <= HARD_CALL)
        unsure = gaps > HARD_CALL
        self.counts.update(rounded=int(rounded.sum()), unsure=int(unsure.sum()))
        return np.where((dosages < 0) | unsure, -1, np.rint(dosages)).astype(np.int8)


Unpacker = Callable[[Sites], tuple[pd.DataFrame, int | None]]
"""Gives a file's sites to `Sites`. Returns its people, and its number of autosomes if it states that."""


def open_unpacked(files: list[Path], scratch: Path, unpack: Unpacker, choice: Choice) -> Genotypes:
    """The calls are phased if every heterozygous one is. The copy in `scratch` serves any file with the same content."""
    path = files[0]
    key = digest(
        content_digest(files), choice.only and sorted(choice.only), choice.any_filter, chromosome_in(path.name)
    )
    stem = scratch / f"calls{FORMAT}-{key}"
    calls_file = stem.with_suffix(".calls")
    record_file = stem.with_suffix(".json")
    if not (record_file.exists() and calls_file.exists()):
        make_folder(scratch)
        write_json(record_file, _write_calls(path, calls_file, unpack, choice))
    record = json.loads(record_file.read_text(encoding="utf-8"))
    people = pd.DataFrame(record["people"])
    defaults = {"FID": people["IID"], "father": "0", "mother": "0", "sex": "0", "phenotype": "-9"}
    people = people.assign(**{name: default for name, default in defaults.items() if name not in people})
    snps = pd.DataFrame(record["snps"], columns=SNP_COLUMNS).astype({"cm": np.float64, "bp": np.int64})
    snps["chrom"] = chromosome_names(snps["chrom"])
    counts = Counter(record["counts"])
    phased = not counts["unphased"]
    read = partial(_read_calls, calls_file, len(people), phased)
    return Genotypes(
        people,
        snps,
        read,
        files,
        record["left_out"],
        _notes(path, counts, record["left_out"]),
        phased,
        record["autosomes"],
    )


def _write_calls(path: Path, calls_file: Path, unpack: Unpacker, choice: Choice) -> dict[str, Any]:
    """Unpack the calls of `path`, and return the record of all else that it holds."""
    with stage(f"Reading {path.name}") as advance, atomic(calls_file) as temporary, temporary.open("wb") as file:
        sites = Sites(file, choice, advance)
        people, autosomes = unpack(sites)
        refuse_repeated_people(people, path)
        if not sites.snps and sites.highest_ploidy:
            kind = _POLYPLOIDS.get(sites.highest_ploidy, "polyploid")
            raise InputError(
                f"{path} has {kind} calls (ploidy {sites.highest_ploidy}), and the haplotype model takes only diploid "
                "or haploid ones. Dosages in a table can be analysed with `simstudy analyze`."
            )
        if not sites.snps and not sites.left_out["on other chromosomes"]:
            advice = f". {option('any_filter', True)} keeps those that failed." if sites.left_out[_FAILED] else ""
            raise InputError(
                f"{path} has no biallelic site with genotypes (a GT field) that passed its filters{advice}"
            )
    return {
        "people": people.to_dict("list"),
        "snps": sites.snps,
        "left_out": sites.left_out,
        "counts": sites.counts,
        "autosomes": autosomes,
    }


def _read_calls(calls_file: Path, n: int, phased: bool, rows: Array, snps: Array) -> Array:
    """As `Genotypes.read`, from a file that has a byte for each of n individuals at each SNP in turn."""
    codes = np.empty((len(snps), len(rows)), dtype=np.int8)
    first_row = int(rows.min())
    span = int(rows.max()) - first_row + 1
    with calls_file.open("rb") as file:
        for position, snp in enumerate(snps.tolist()):
            file.seek(snp * n + first_row)
            codes[position] = np.frombuffer(file.read(span), dtype=np.int8)[rows - first_row]
    first, second = codes.T >> 2, codes.T & 3
    if phased:
        alleles = np.stack([first, second], axis=1)
        return np.where(alleles == MISSING_CODE, np.int8(-1), alleles)
    return np.where((first == MISSING_CODE) | (second == MISSING_CODE), np.int8(-1), first + second)


def _notes(path: Path, counts: Counter[str], left_out: Collection[str]) -> tuple[Note, ...]:
    sentences = []
    if _FAILED in left_out:
        sentences.append(f"{option('any_filter', True)} keeps the sites {_FAILED}.")
    if counts["unplaced"]:
        sentences.append(
            f"{path.name} names no chromosome, so it is taken as {chromosome_in(path.name)}, from its name."
        )
    if counts["surplus"]:
        sentences.append(
            f"The .psam file of {path.name} has {counted(counts['surplus'], 'row')} with more fields than its header. As in "
            "PLINK 2, spaces separate fields too, and the last ones are ignored."
        )
    if counts["rounded"] or counts["unsure"]:
        sentences.append(
            f"{path.name} holds dosages. One within {HARD_CALL} of a whole number becomes that call, and any other is "
            f"missing: {counts['rounded']:,} were rounded, and {counts['unsure']:,} set to missing."
        )
    if counts["half"]:
        sentences.append(
            f"{path.name} has {counted(counts['half'], 'half-missing call')}. Unless phased, each is missing."
        )
    if counts["phased"] and counts["unphased"]:
        sentences.append(
            f"Phase is not used, since {path.name} has {counted(counts['unphased'], 'unphased heterozygote')}."
        )
    return tuple(map(Note, sentences))


def missing_extra(kind: str, extra: str) -> InputError:
    return InputError(f"reading {kind} files needs the extra: pip install 'simstudy[{extra}]'")
