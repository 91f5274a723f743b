"""Genotypes from a VCF or BCF file, which is unpacked once into a file that can be read in blocks."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.io.files import atomic, content_digest, make_folder, write_json
from simstudy.io.genotypes import SNP_COLUMNS, Genotypes, chromosome_name, refuse_repeated_people
from simstudy.matrix import Array

FORMAT = 1
MISSING_CODE = 2  # an allele is 0, 1 or this; a byte holds one individual's two


def open_vcf(path: Path, scratch: Path, advance: Callable[[int], None] = lambda _: None) -> Genotypes:
    """The biallelic sites' calls, counting ALT. They are phased if every heterozygous call is.

    The unpacked copy stays in `scratch` and serves any later call on a file with the same content.
    """
    stem = scratch / f"vcf{FORMAT}-{content_digest([path])}"
    calls, index = stem.with_suffix(".calls"), stem.with_suffix(".json")
    if not (index.exists() and calls.exists()):
        make_folder(scratch)
        write_json(index, _unpack(path, calls, advance))
    record = json.loads(index.read_text(encoding="utf-8"))
    people = pd.DataFrame({"FID": record["samples"], "IID": record["samples"]})
    people = people.assign(father="0", mother="0", sex="0", phenotype="-9")

    def read(rows: Array, snps: Array) -> Array:
        codes = np.empty((len(snps), len(rows)), dtype=np.int8)
        low, span = int(rows.min()), int(rows.max() - rows.min()) + 1
        with calls.open("rb") as file:
            for position, snp in enumerate(snps.tolist()):
                file.seek(snp * len(people) + low)
                codes[position] = np.frombuffer(file.read(span), dtype=np.int8)[rows - low]
        first, second = codes.T >> 2, codes.T & 3
        if record["phased"]:
            alleles = np.stack([first, second], axis=1)
            return np.where(alleles == MISSING_CODE, np.int8(-1), alleles)
        return np.where((first == MISSING_CODE) | (second == MISSING_CODE), np.int8(-1), first + second)

    return Genotypes(people, pd.DataFrame(record["snps"], columns=SNP_COLUMNS), read, [path], record["left_out"])


def _unpack(path: Path, target: Path, advance: Callable[[int], None]) -> dict[str, Any]:
    try:
        from cyvcf2 import VCF
    except ImportError as error:
        raise InputError("reading VCF files needs the extra: pip install '.[vcf]' in simstudy's folder") from error
    snps: list[list[Any]] = []
    left_out, phased = Counter[str](), True
    with atomic(target) as temporary, temporary.open("wb") as file:
        try:
            reader = VCF(str(path))
            samples = list(reader.samples)
        except Exception as error:  # cyvcf2 raises nothing more specific
            raise InputError(f"{path} is not a readable VCF file, or has duplicate individuals ({error})") from error
        if not samples:
            raise InputError(f"{path} has no individuals")
        refuse_repeated_people(pd.DataFrame({"IID": samples}), path)
        while True:
            try:
                site = next(reader, None)
                calls = site.genotype.array() if site is not None and "GT" in site.FORMAT else None
            except Exception as error:
                after = f"after {snps[-1][0]}:{snps[-1][3]}" if snps else "at its first site"
                raise InputError(f"{path} is damaged or truncated {after} ({error})") from error
            if site is None:
                break
            advance(1)
            if len(site.ALT) != 1 or calls is None or calls.shape[1] > 3:
                left_out[
                    "multi-allelic" if len(site.ALT) > 1 else "without diploid calls" if site.ALT else "monomorphic"
                ] += 1
                continue
            first = calls[:, 0]
            second = first if calls.shape[1] == 2 else np.where(calls[:, 1] == -2, first, calls[:, 1])  # haploid
            phased &= bool(calls[first != second, -1].all())
            alleles = np.where(np.array([first, second]) < 0, MISSING_CODE, [first, second])
            file.write((alleles[0] << 2 | alleles[1]).astype(np.int8).tobytes())
            snps.append([chromosome_name(site.CHROM), site.ID or ".", 0.0, site.POS, site.ALT[0], site.REF])
        if not snps:
            raise InputError(f"{path} has no biallelic site with genotypes (a GT field)")
    return {"samples": samples, "snps": snps, "phased": phased, "left_out": dict(left_out)}
