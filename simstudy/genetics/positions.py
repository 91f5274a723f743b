"""Each SNP's position in cM, checked against its position in base pairs."""

from bisect import bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.errors import InputError, counted, listing
from simstudy.io.genotypes.maps import read_map
from simstudy.io.genotypes.plink import chromosome_names
from simstudy.matrix import Array
from simstudy.notes import Note, warning

CM_PER_BP = 1e-6
_OTHER_NAME = {"X": "23", "23": "X"}

# The unit is judged by the growth of the positions for each Mb, over a long enough span of base pairs.
MORGANS = 0.04  # below this they cannot be in cM
TOO_SLOW = MORGANS / 40  # nor, below this, in Morgans
NOT_GENETIC = 1000.0  # above this they cannot be in cM
SPAN_TO_JUDGE_SLOW = 1e6
SPAN_TO_JUDGE_FAST = 1e5
CM_PER_MORGAN = 100.0

# Zeros that open a map are believed if they span few base pairs, and the next position is no leap from them.
LONGEST_ZEROS = 5e6  # base pairs
LEAP = 20  # times the growth that the map's rate gives across the gap
LEAST_GAP = 5e4  # base pairs; a shorter gap counts as this long

SLIGHT = 0.05  # cM, by which a position may fall behind the one before, and be taken as equal to it
MOST_DISORDER = 0.2  # the share of a chromosome's positions that may be set aside as out of order


class _Points(NamedTuple):
    """The points of one chromosome's map that can be believed, and how many others were set aside."""

    bp: Array
    cm: Array
    n_zero: int = 0
    n_disordered: int = 0


def locate_snps(snps: pd.DataFrame, maps: Sequence[Path] = ()) -> tuple[pd.Series, list[Note]]:
    """Each SNP's position in cM, from the maps, else the SNPs' own `cm`, else 1 cM/Mb; and notes on that.

    The SNPs must be sorted by position within each chromosome.
    """
    source = f"the map ({listing(maps)})" if maps else "the genotypes"
    known = _from_maps(maps, snps["chrom"].unique(), source) if maps else snps
    points_of = {
        chrom: _sound_points(rows, f"chromosome {chrom} of {source}") for chrom, rows in known.groupby("chrom")
    }
    all_points = list(points_of.values())
    scale, notes = _unit(all_points, source)

    centimorgans = pd.Series(0.0, index=snps.index)
    unmapped = []
    n_outside = 0
    for chrom, rows in snps.groupby("chrom", sort=False):
        points = points_of[chrom]
        bp = rows["bp"].to_numpy()
        if len(points.cm) == 0 or scale == 0:
            values = bp * CM_PER_BP
            unmapped.append(chrom)
        elif not maps and len(points.cm) == len(rows):
            values = points.cm * scale
        else:
            beyond = bp - bp.clip(points.bp[0], points.bp[-1])
            if maps and beyond.all():
                raise InputError(
                    f"{source} covers none of the SNPs of chromosome {chrom}. Is it for another genome build?"
                )
            values = np.interp(bp, points.bp, points.cm * scale) + CM_PER_BP * beyond
            n_outside += int(np.count_nonzero(beyond))
        centimorgans[rows.index] = np.maximum.accumulate(np.asarray(values, dtype=np.float64))

    if unmapped:
        notes.append(Note(f"With no genetic map for chromosome {listing(unmapped)}, 1 cM/Mb is assumed."))
    notes += _set_aside_notes(all_points, source)
    if n_outside:
        subject = "1 SNP lies" if n_outside == 1 else f"{n_outside} SNPs lie"
        notes.append(Note(f"{subject} beyond the ends of the map, where 1 cM/Mb is assumed."))
    return centimorgans, notes


def _set_aside_notes(all_points: Sequence[_Points], source: str) -> list[Note]:
    counts = {
        "0, which stands for unknown": sum(points.n_zero for points in all_points),
        "out of order with the base pairs": sum(points.n_disordered for points in all_points),
    }
    return [
        Note(f"Set aside {counted(count, 'genetic position')} of {source} as {cause}, and used the neighbours'.")
        for cause, count in counts.items()
        if count
    ]


def _from_maps(maps: Sequence[Path], wanted: Array, source: str) -> pd.DataFrame:
    """The maps' points on the wanted chromosomes, under the genotypes' names for them, and sorted by position."""
    known = pd.concat([read_map(path) for path in maps])
    if (known["chrom"] == "").any():
        if len(wanted) > 1 or len(maps) > 1:
            raise InputError(f"{source} does not say its chromosome. Put that in the file's name, as in map_chr7.txt.")
        known["chrom"] = wanted[0]
    known["chrom"] = chromosome_names(known["chrom"], wanted)
    present = set(known["chrom"])
    renaming = {_OTHER_NAME[chrom]: chrom for chrom in wanted if chrom in _OTHER_NAME and chrom not in present}
    known["chrom"] = known["chrom"].replace(renaming)
    covered = set(known["chrom"].unique())
    absent = [chrom for chrom in wanted if chrom not in covered]
    if absent:
        raise InputError(
            f"the genotypes are on chromosome {absent[0]}, but {source} covers only chromosome "
            f"{listing(sorted(present), 25)}"
        )
    return known[known["chrom"].isin(wanted)].sort_values(["bp", "cm"])


def _sound_points(rows: pd.DataFrame, source: str) -> _Points:
    """One chromosome's points, without the zeros that stand for unknown and the positions that are out of order."""
    bp = rows["bp"].to_numpy()
    cm = np.nan_to_num(rows["cm"].to_numpy(dtype=np.float64))
    is_flat = np.ptp(cm) == 0 and np.ptp(bp) > SPAN_TO_JUDGE_SLOW
    if not cm.any() or is_flat:
        return _Points(bp[:0], cm[:0])

    is_known = cm != 0
    rate = np.ptp(cm[is_known]) / max(np.ptp(bp[is_known]), 1)
    first = int(np.argmax(is_known))
    if first > 0 and _starts_at_zero(bp, cm, first, rate):
        is_known[:first] = True
    n_zero = int((~is_known).sum())
    bp, cm = bp[is_known], cm[is_known]

    largest_fall = (np.maximum.accumulate(cm) - cm).max()
    allowed_fall = SLIGHT * min(rate / CM_PER_BP * 10, 1)  # less on a slow map, whose unit may not be the cM
    if largest_fall <= allowed_fall:
        return _Points(bp, cm, n_zero)
    rising = _longest_rise(cm)
    n_disordered = len(cm) - len(rising)
    if len(rising) < (1 - MOST_DISORDER) * len(cm) and n_disordered > 1:
        raise InputError(
            f"on {source}, {n_disordered} of {len(cm)} genetic positions run backwards against the base pairs. "
            f"Are the two for different genome builds? Give a {option('maps')} that fits."
        )
    return _Points(bp[rising], cm[rising], n_zero, n_disordered)


def _starts_at_zero(bp: Array, cm: Array, first: int, rate: float) -> bool:
    """Whether the zeros before point `first` are the true start of a map that grows by `rate` for each base pair."""
    gap = max(bp[first] - bp[first - 1], LEAST_GAP)
    is_near = cm[first] <= LEAP * max(rate, CM_PER_BP) * gap
    return bool(is_near and bp[first - 1] - bp[0] < LONGEST_ZEROS)


def _longest_rise(values: Array) -> Array:
    """The indices of a longest subsequence that never falls."""
    least_ends: list[float] = []  # entry k is the least value that ends such a subsequence of k + 1 values
    places = np.empty(len(values), dtype=np.intp)  # each value's place in the longest one that it ends
    for index, value in enumerate(values.tolist()):
        place = bisect_right(least_ends, value)
        places[index] = place
        if place == len(least_ends):
            least_ends.append(value)
        else:
            least_ends[place] = value
    chosen = []
    wanted_place = len(least_ends) - 1
    for index in reversed(range(len(values))):
        if places[index] == wanted_place:
            chosen.append(index)
            wanted_place -= 1
    return np.array(chosen[::-1])


def _unit(all_points: Sequence[_Points], source: str) -> tuple[float, list[Note]]:
    """What the positions must be multiplied by to be in cM, or 0 if they are of no use; and a note."""
    spans = [(np.ptp(points.bp), np.ptp(points.cm)) for points in all_points if len(points.cm)]
    if not spans:
        return 1.0, []
    bp_span, cm_span = np.sum(spans, axis=0)
    rate = cm_span / max(bp_span, 1) / CM_PER_BP
    is_slow = bp_span >= SPAN_TO_JUDGE_SLOW and rate < MORGANS
    is_fast = bp_span >= SPAN_TO_JUDGE_FAST and rate > NOT_GENETIC
    finding = f"the genetic positions of {source} grow by {rate:.3g} for each Mb, where about 1 cM is usual."
    if is_slow and rate > TOO_SLOW:
        return CM_PER_MORGAN, [warning(f"{finding} They are taken to be in Morgans.")]
    if is_slow or is_fast:
        return 0.0, [warning(f"{finding} They are not used.")]
    return 1.0, []
