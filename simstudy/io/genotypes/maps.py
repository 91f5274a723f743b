"""Genetic maps, in their common dialects."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.io.genotypes.plink import chromosome_in, chromosome_name
from simstudy.io.tables.reader import first_words, read_plain, read_table

_HEADINGS = {  # without all but their letters, in order of preference
    "chrom": r"chr|chrom|chromosome|contig",
    "bp": r"(physical)?(p?pos|p?position|bp|location)(bp|b|build|hg|grch)?|end",
    "cm": r"(sexaveraged?|combined)?(genetic|gen|g)?(map|pos|position|dist|distance)?(cm|centimorgans?)"
    r"|(genetic|gen|g)?map|(genetic|gen|g)(pos|position|dist|distance)",
}  # fmt: skip
_FORMS = "'Chromosome Position(bp) Rate(cM/Mb) Map(cM)', 'pos chr cM', 'position rate cM', or a PLINK .map or .bim file"
MOST_CHROMOSOMES = 100  # a column with more distinct values is not taken for the chromosome


def read_map(path: Path) -> pd.DataFrame:
    """Columns chrom, bp and cm. A map with no column of chromosomes takes that in its file's name, or else ''."""
    words = first_words(path)[0]
    numeric_words = [word for word in words if re.fullmatch(r"[\d.,eE+-]+", word)]
    if len(numeric_words) >= 2:  # the two positions, so the first line is no header
        table = read_plain(path)
        columns = _columns_by_values(table)
    else:
        table = read_table(path, decimal=".")
        columns = _columns_by_heading(table)
    if not {"bp", "cm"} <= columns.keys():
        raise InputError(f"{path} has the columns {listing(table)}, but a map needs {_FORMS}")
    positions = pd.DataFrame({key: table[name] for key, name in columns.items()})
    for key in ("bp", "cm"):
        numbers = pd.to_numeric(positions[key], errors="coerce")
        finite = np.isfinite(numbers)
        if not finite.all():
            raise InputError(f"{path}, line {positions.index[np.argmin(finite)]}: {columns[key]} is not a number")
        positions[key] = numbers
    if "chrom" not in positions:
        return positions.assign(chrom=chromosome_in(path.name) or "")
    names = {name: chromosome_name(format_value(name)) for name in positions["chrom"].unique().tolist()}
    return positions.assign(chrom=positions["chrom"].map(names))


def _columns_by_heading(table: pd.DataFrame) -> dict[str, str]:
    """The table's name for each of chrom, bp and cm that it has."""
    letters = {name: re.sub("[^a-z]", "", name.lower()) for name in table}
    columns = {}
    for key, pattern in _HEADINGS.items():
        matching = [name for name in table if re.fullmatch(pattern, letters[name])]
        if matching:
            columns[key] = matching[0]
    return columns


def _columns_by_values(table: pd.DataFrame) -> dict[str, str]:
    """Base pairs are the largest numbers, and the genetic position is the last other column of numbers."""
    numbers = table.apply(pd.to_numeric, errors="coerce")
    usable = [name for name in table if numbers[name].count() > len(table) / 2]
    if len(usable) < 2:
        return {}
    bp = max(usable, key=lambda name: numbers[name].median())
    if table.shape[1] in (4, 6) and bp == "V4":  # a PLINK .map or .bim file
        return {"chrom": "V1", "bp": bp, "cm": "V3"}
    cm = [name for name in usable if name != bp][-1]
    columns = {"bp": bp, "cm": cm}
    for name in table.columns[:2]:
        has_fractions = (numbers[name].dropna() % 1).any()
        if name not in (bp, cm) and not has_fractions:
            if table[name].nunique() <= MOST_CHROMOSOMES:
                columns["chrom"] = name
            break
    return columns
