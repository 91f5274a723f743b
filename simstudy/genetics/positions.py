"""Each SNP's position in cM, checked against its position in base pairs."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, listing
from simstudy.io.maps import read_map
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.spelling import option

CM_PER_BP = 1e-6
MORGANS, NOT_GENETIC = 0.04, 1000.0  # cM/Mb, below and above which the positions cannot be in cM
SLIGHT = 0.05  # cM, by which a position may fall behind the one before, and be taken as equal to it
MOST_DISORDER = 0.2
_SAME = {"X": "23", "23": "X"}


def locate_snps(snps: pd.DataFrame, maps: Sequence[Path] = ()) -> tuple[pd.Series, list[Note]]:
    """Each SNP's position in cM, from the maps, else the SNPs' own `cm`, else 1 cM/Mb; and notes on that.

    The SNPs must be sorted by position within each chromosome.
    """
    source = f"the map ({listing(maps)})" if maps else "the genotypes"
    known = _from_maps(maps, snps["chrom"].unique(), source) if maps else snps
    counts = Counter[str]()
    points = {chrom: _sound(own, counts, f"chromosome {chrom} of {source}") for chrom, own in known.groupby("chrom")}
    scale, notes = _unit(list(points.values()), source)
    centimorgans, assumed = pd.Series(0.0, index=snps.index), []
    for chrom, own in snps.groupby("chrom", sort=False):
        (bp, cm, is_whole), places = points[chrom], own["bp"].to_numpy()
        if len(cm) < 1 or not scale:
            values = places * CM_PER_BP
            assumed.append(chrom)
        elif is_whole and not maps:
            values = cm * scale
        else:
            beyond = places - places.clip(bp[0], bp[-1])
            if maps and beyond.all():
                raise InputError(
                    f"{source} covers none of the SNPs of chromosome {chrom}. Is it for another genome build?"
                )
            values = np.interp(places, bp, cm * scale) + CM_PER_BP * beyond
            counts["outside"] += int(np.count_nonzero(beyond))
        centimorgans[own.index] = np.maximum.accumulate(np.asarray(values, dtype=np.float64))
    notes += [Note(f"With no genetic map for chromosome {listing(assumed)}, 1 cM/Mb is assumed.")] * bool(assumed)
    for key, cause in (("zero", "0, which stands for unknown"), ("disorder", "out of order with the base pairs")):
        if counts[key]:
            notes.append(
                Note(
                    f"Set aside {counted(counts[key], 'genetic position')} of {source} as {cause}, "
                    "and used the neighbours'."
                )
            )
    if count := counts["outside"]:
        notes.append(
            Note(
                f"{count} SNP{' lies' if count == 1 else 's lie'} beyond the ends of the map, where 1 cM/Mb is assumed."
            )
        )
    return centimorgans, notes


def _from_maps(maps: Sequence[Path], wanted: Array, source: str) -> pd.DataFrame:
    known = pd.concat([read_map(path) for path in maps])
    if (known["chrom"] == "").any():
        if len(wanted) > 1 or len(maps) > 1:
            raise InputError(f"{source} does not say its chromosome. Put that in the file's name, as in map_chr7.txt.")
        known["chrom"] = wanted[0]
    present = set(known["chrom"])
    known["chrom"] = known["chrom"].replace({_SAME[own]: own for own in wanted if own in _SAME and own not in present})
    for chrom in (own for own in wanted if own not in set(known["chrom"].unique())):
        raise InputError(
            f"the genotypes are on chromosome {chrom}, but {source} covers only chromosome {listing(sorted(present), 25)}"
        )
    return known[known["chrom"].isin(wanted)].sort_values(["bp", "cm"])


def _sound(points: pd.DataFrame, counts: Counter[str], source: str) -> tuple[Array, Array, bool]:
    """The base pairs and genetic positions that can be believed, and whether that is all of them."""
    bp, cm = points["bp"].to_numpy(), np.nan_to_num(points["cm"].to_numpy(dtype=np.float64))
    if not cm.any() or (not np.ptp(cm) and np.ptp(bp) > 1e6):
        return bp[:0], cm[:0], False
    first, known = int(np.argmax(cm != 0)), cm != 0
    # A map starts at 0. Zeros are unknown if they come later, or if the first other position is a leap from them.
    rate = np.ptp(cm[known]) / max(np.ptp(bp[known]), 1)
    known[:first] = (
        first > 0
        and cm[first] <= 20 * max(rate, CM_PER_BP) * max(bp[first] - bp[first - 1], 5e4)
        and bp[first - 1] - bp[0] < 5e6
    )
    counts["zero"] += int((~known).sum())
    bp, cm = bp[known], cm[known]
    if (np.maximum.accumulate(cm) - cm).max() <= SLIGHT * min(rate / CM_PER_BP * 10, 1):
        return bp, cm, bool(known.all())
    rising = _longest_rise(cm)
    if len(rising) < (1 - MOST_DISORDER) * len(cm) and len(cm) - len(rising) > 1:
        raise InputError(
            f"on {source}, {len(cm) - len(rising)} of {len(cm)} genetic positions run backwards against the base pairs. "
            f"Are the two for different genome builds? Give a {option('maps')} that fits."
        )
    counts["disorder"] += len(cm) - len(rising)
    return bp[rising], cm[rising], False


def _longest_rise(values: Array) -> Array:
    """The indices of a longest subsequence that never falls."""
    ends: list[float] = []
    lengths = np.empty(len(values), dtype=np.intp)
    for index, value in enumerate(values.tolist()):
        lengths[index] = place = bisect_right(ends, value)
        ends[place : place + 1] = [value]
    chosen, wanted = [], len(ends) - 1
    for index in range(len(values) - 1, -1, -1):
        if lengths[index] == wanted:
            chosen.append(index)
            wanted -= 1
    return np.array(chosen[::-1])


def _unit(points: Sequence[tuple[Array, Array, bool]], source: str) -> tuple[float, list[Note]]:
    """What the positions must be multiplied by to be in cM, or 0 if they are of no use; and a note."""
    spans = np.sum([(np.ptp(bp), np.ptp(cm)) for bp, cm, _ in points if len(cm)] or [(0, 0)], axis=0)
    rate = spans[1] / max(spans[0], 1) / CM_PER_BP
    said = f"the genetic positions of {source} grow by {rate:.3g} for each Mb, where about 1 cM is usual."
    if spans[0] >= 1e6 and MORGANS / 40 < rate < MORGANS:
        return 100.0, [warning(f"{said} They are taken to be in Morgans.")]
    if (spans[0] >= 1e6 and rate < MORGANS) or (spans[0] >= 1e5 and rate > NOT_GENETIC):
        return 0.0, [warning(f"{said} They are not used.")]
    return 1.0, []
