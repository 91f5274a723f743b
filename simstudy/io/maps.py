"""Genetic maps, in their common dialects."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.data import format_value
from simstudy.errors import InputError, listing
from simstudy.io.genotypes import chromosome_in, chromosome_name
from simstudy.io.tables import first_words, read_plain, read_table

_HEADINGS = {  # without all but their letters, in order of preference
    "chrom": r"chr|chrom|chromosome|contig",
    "bp": r"(physical)?(p?pos|p?position|bp|location)(bp|b|build|hg|grch)?|end",
    "cm": r"(sexaveraged?|combined)?(genetic|gen|g)?(map|pos|position|dist|distance)?(cm|centimorgans?)"
    r"|(genetic|gen|g)?map|(genetic|gen|g)(pos|position|dist|distance)",
}  # fmt: skip
_FORMS = "'Chromosome Position(bp) Rate(cM/Mb) Map(cM)', 'pos chr cM', 'position rate cM', or a PLINK .map or .bim file"


def read_map(path: Path) -> pd.DataFrame:
    """Columns chrom, bp and cm. A map with no column of chromosomes takes that in its file's name, or else ''."""
    words = first_words(path)[0]
    has_header = not (len(words) > 1 and sum(bool(re.fullmatch(r"[\d.eE+-]+", word)) for word in words) >= 2)
    table = read_table(path, decimal=".") if has_header else read_plain(path)
    found = _by_heading(table) if has_header else _by_place(table)
    if not {"bp", "cm"} <= found.keys():
        raise InputError(f"{path} has the columns {listing(table)}, but a map needs {_FORMS}")
    known = pd.DataFrame({key: table[name] for key, name in found.items()})
    for key in ("bp", "cm"):
        numbers = pd.to_numeric(known[key], errors="coerce")
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{path}, line {known.index[np.argmin(np.isfinite(numbers))]}: {found[key]} is not a number"
            )
        known[key] = numbers
    if "chrom" not in known:
        return known.assign(chrom=chromosome_in(path.name) or "")
    names = {name: chromosome_name(format_value(name)) for name in known["chrom"].unique().tolist()}
    return known.assign(chrom=known["chrom"].map(names))


def _by_heading(table: pd.DataFrame) -> dict[str, str]:
    letters = {name: re.sub("[^a-z]", "", name.lower()) for name in table}
    matches = {key: [name for name in table if re.fullmatch(form, letters[name])] for key, form in _HEADINGS.items()}
    return {key: names[0] for key, names in matches.items() if names}


def _by_place(table: pd.DataFrame) -> dict[str, str]:
    """Base pairs are the largest numbers, and the genetic position is the last other column that is not the first."""
    numbers = table.apply(pd.to_numeric, errors="coerce")
    usable = [name for name in table if numbers[name].count() > len(table) / 2]
    if len(usable) < 2:
        return {}
    bp = max(usable, key=lambda name: numbers[name].median())
    if table.shape[1] in (4, 6) and bp == "V4":
        return {"chrom": "V1", "bp": bp, "cm": "V3"}
    found = {"bp": bp, "cm": [name for name in usable if name != bp][-1]}
    labels = [
        name for name in table.columns[:2] if name not in found.values() and not (numbers[name].dropna() % 1).any()
    ]
    return found | ({"chrom": labels[0]} if labels and table[labels[0]].nunique() <= 100 else {})
