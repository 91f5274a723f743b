"""Genotypes in a format that cannot be read in blocks, unpacked once into a file that can."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted
from simstudy.io.files import atomic, content_digest, make_folder, write_json
from simstudy.io.genotypes import SNP_COLUMNS, Genotypes, chromosome_name, refuse_repeated_people
from simstudy.matrix import Array
from simstudy.notes import Note
from simstudy.progress import stage
from simstudy.seeds import digest

FORMAT = 2
MISSING_CODE = 2  # an allele is 0, 1 or this; a byte holds one individual's two
HARD_CALL = 0.1  # as in PLINK 2, the furthest that a dosage may lie from a whole number and be called


class Sites:
    """Takes a file's sites one by one. It writes the calls of those that are kept, and counts the rest by cause."""

    def __init__(self, file: BinaryIO, only: Collection[str] | None, advance: Callable[[int], None]) -> None:
        self.file, self.only, self.advance = file, only, advance
        self.snps: list[list[Any]] = []
        self.left_out, self.counts = Counter[str](), Counter[str]()

    def wants(self, chrom: str, alleles: Sequence[str], passed: bool = True) -> bool:
        """Whether to read the calls of a site with these alleles, the reference one first."""
        self.advance(1)
        causes = {
            "on other chromosomes": self.only is not None and chromosome_name(chrom) not in self.only,
            "multi-allelic": len(alleles) > 2,
            "monomorphic": len(alleles) < 2,
            "that failed a FILTER": not passed,
            "with a symbolic allele": any(set(allele) & set("<[]*") for allele in alleles),
        }
        if cause := next((cause for cause, holds in causes.items() if holds), None):
            self.left_out[cause] += 1
        return cause is None

    def add_alleles(self, site: Sequence[Any], first: Array, second: Array, phased: Array) -> None:
        """`site` is the chromosome, ID, cM, position, counted allele and other allele. A missing allele is negative."""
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
        self.snps.append([chromosome_name(site[0]), *site[1:]])

    def add_dosages(self, site: Sequence[Any], dosages: Array) -> None:
        """Dosages of the counted allele, from 0 to 2. One that is missing is NaN or negative."""
        calls = self.called(dosages)
        self.add_alleles(
            site, np.minimum(calls, 1), np.where(calls < 0, -1, calls // 2), np.zeros(len(calls), dtype=bool)
        )

    def called(self, dosages: Array) -> Array:
        known = np.nan_to_num(dosages, nan=-1.0)
        gaps = np.abs(known - np.rint(known)) * (known >= 0)
        self.counts.update(
            rounded=int(((gaps > 1e-4) & (gaps <= HARD_CALL)).sum()), unsure=int((gaps > HARD_CALL).sum())
        )
        return np.where((known < 0) | (gaps > HARD_CALL), -1, np.rint(known)).astype(np.int8)


Unpacker = Callable[[Sites], tuple[pd.DataFrame, int | None]]
"""Gives a file's sites to `Sites`. Returns its people, and its number of autosomes if it states that."""


def open_unpacked(files: list[Path], scratch: Path, unpack: Unpacker, only: Collection[str] | None) -> Genotypes:
    """The calls are phased if every heterozygous one is. The copy in `scratch` serves any file with the same content."""
    path, stem = files[0], scratch / f"calls{FORMAT}-{digest(content_digest(files), only and sorted(only))}"
    calls, index = stem.with_suffix(".calls"), stem.with_suffix(".json")
    if not (index.exists() and calls.exists()):
        make_folder(scratch)
        with stage(f"Reading {path.name}") as advance, atomic(calls) as temporary, temporary.open("wb") as file:
            sites = Sites(file, only, advance)
            table, autosomes = unpack(sites)
            refuse_repeated_people(table, path)
            if not sites.snps and not sites.left_out["on other chromosomes"]:
                raise InputError(f"{path} has no biallelic site with genotypes (a GT field) that passed its filters")
        found = {"snps": sites.snps, "left_out": sites.left_out, "counts": sites.counts, "autosomes": autosomes}
        write_json(index, {"people": table.to_dict("list"), **found})
    record = json.loads(index.read_text(encoding="utf-8"))
    counts, people = Counter(record["counts"]), pd.DataFrame(record["people"])
    blanks = {"FID": people["IID"], "father": "0", "mother": "0", "sex": "0", "phenotype": "-9"}
    people = people.assign(**{name: blank for name, blank in blanks.items() if name not in people})

    def read(rows: Array, snps: Array) -> Array:
        codes = np.empty((len(snps), len(rows)), dtype=np.int8)
        low, span = int(rows.min()), int(rows.max() - rows.min()) + 1
        with calls.open("rb") as file:
            for position, snp in enumerate(snps.tolist()):
                file.seek(snp * len(people) + low)
                codes[position] = np.frombuffer(file.read(span), dtype=np.int8)[rows - low]
        first, second = codes.T >> 2, codes.T & 3
        if not counts["unphased"]:
            alleles = np.stack([first, second], axis=1)
            return np.where(alleles == MISSING_CODE, np.int8(-1), alleles)
        return np.where((first == MISSING_CODE) | (second == MISSING_CODE), np.int8(-1), first + second)

    snps = pd.DataFrame(record["snps"], columns=SNP_COLUMNS).astype({"cm": np.float64, "bp": np.int64})
    notes, phased = _notes(path, counts), not counts["unphased"]
    return Genotypes(people, snps, read, files, record["left_out"], notes, phased, record["autosomes"])


def _notes(path: Path, counts: Counter[str]) -> tuple[Note, ...]:
    sentences = []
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
