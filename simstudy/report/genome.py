"""The figures of a GWAS: the Manhattan plot, the histogram of W, the Venn diagram and the knockoffs' diagnostics."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from simstudy.report.discoveries import rejection_threshold
from simstudy.report.looks import method_looks
from simstudy.report.style import BLUE, GREEN, GREY, INK, ORANGE, PAGE_WIDTH, PURPLE, SKY, VERMILION, StyledFigure

SUBGROUP_LOOKS = ((VERMILION, "^"), (BLUE, "v"), (GREEN, "s"), (ORANGE, "D"), (PURPLE, "P"), (SKY, "X"))
BACKGROUND = ("#C8C8C8", "#A4A4A4")
MOST_VECTOR_POINTS = 5000
MOST_DIAGNOSTIC_POINTS = 20_000
POSITIVE_BINS = 50  # of the histogram, between 0 and the largest |W|
MEGABASE = 1e6
_CHARACTER_WIDTH = 0.012  # of a chromosome's label, as a share of the axis


def discovery_series(found: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str, str]]:
    """The discoveries by subgroup, each with a label, colour and marker. The rarest share the last look."""
    subgroups = found["subgroup"]
    commonest = subgroups[subgroups != "all"].value_counts().index
    if len(commonest) > len(SUBGROUP_LOOKS):
        commonest = commonest[: len(SUBGROUP_LOOKS) - 1]
    series = [("All individuals", found[subgroups == "all"], INK, "o")]
    for name, (colour, marker) in zip(sorted(commonest), SUBGROUP_LOOKS, strict=False):
        series.append((name, found[subgroups == name], colour, marker))
    series.append(("Other subgroups", found[~subgroups.isin(["all", *commonest])], *SUBGROUP_LOOKS[-1]))
    return [(f"{label} ({len(rows)})", rows, colour, marker) for label, rows, colour, marker in series if len(rows)]


def manhattan_figure(hypotheses: pd.DataFrame, rejected: np.ndarray, regions: pd.DataFrame, alpha: float) -> Figure:
    """W at each lead SNP, with the discoveries coloured by subgroup."""
    extent = regions.groupby("chrom", sort=False).agg(low=("bp_min", "min"), high=("bp_max", "max"))
    lengths = extent["high"] - extent["low"]
    gap = max(0.008 * lengths.sum(), 1)
    # The chromosomes stand end to end. A lone one keeps its positions.
    shift = (lengths + gap).cumsum() - lengths - gap - extent["low"] if len(extent) > 1 else 0 * lengths
    table = hypotheses.assign(x=(hypotheses["lead_bp"] + hypotheses["chrom"].map(shift)) / MEGABASE)
    figure = StyledFigure(figsize=(PAGE_WIDTH, 2.9))
    panel = figure.subplots()
    rest = table[~rejected & (table["W"] != 0)]
    shades = [BACKGROUND[place % 2] for place in extent.index.get_indexer(rest["chrom"])]
    panel.scatter(rest["x"], rest["W"], c=shades, s=6, linewidths=0, rasterized=len(rest) > MOST_VECTOR_POINTS)
    panel.scatter([], [], c=BACKGROUND[1], s=6, linewidths=0, label="Not discovered")
    for label, rows, colour, marker in discovery_series(table[rejected]):
        panel.scatter(rows["x"], rows["W"], c=colour, marker=marker, s=14, linewidths=0, label=label)
    threshold = rejection_threshold(table["W"], rejected)
    if threshold is not None:
        panel.axhline(threshold, color=GREY, linewidth=0.7, linestyle="--", label=f"FDR {alpha:g}")
    panel.axhline(0, color=INK, linewidth=0.5, zorder=0)
    low = (extent["low"] + shift).min() - gap
    high = (extent["high"] + shift).max() + gap
    panel.set(xlim=(low / MEGABASE, high / MEGABASE), ylabel="Statistic W")
    if len(extent) == 1:
        panel.set_xlabel(f"Position on chromosome {extent.index[0]} (Mb)")
        panel.ticklabel_format(axis="x", useOffset=False)
    else:
        _label_chromosomes(panel, (extent["low"] + extent["high"]) / 2 + shift, high - low)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _label_chromosomes(panel: Axes, centres: pd.Series, axis_length: float) -> None:
    """A label that would touch the one before is left off. The centres and the length are in base pairs."""
    labels = []
    last_labelled = -np.inf
    for chrom, centre in centres.items():
        if centre - last_labelled > _CHARACTER_WIDTH * len(chrom) * axis_length:
            labels.append(chrom)
            last_labelled = centre
        else:
            labels.append("")
    panel.set_xticks(centres / MEGABASE, labels)
    panel.set_xlabel("Chromosome")


def histogram_figure(hypotheses: pd.DataFrame, rejected: np.ndarray) -> Figure:
    """The non-zero W, which are symmetric about 0 under the null."""
    figure = StyledFigure(figsize=(PAGE_WIDTH, 2.4))
    panel = figure.subplots()
    nonzero = hypotheses["W"] != 0
    series = [
        *discovery_series(hypotheses[rejected]),
        ("Not discovered", hypotheses[nonzero & ~rejected], BACKGROUND[0], ""),
    ]
    largest = hypotheses["W"].abs().max() if nonzero.any() else 1.0
    width = max(largest, 1e-12) / POSITIVE_BINS
    lowest = min(hypotheses["W"].to_numpy().min(initial=0), -width)
    bins = width * np.arange(np.floor(lowest / width), POSITIVE_BINS + 2)
    labels, tables, colours, _ = zip(*series, strict=True)
    panel.hist([table["W"] for table in tables], bins.tolist(), stacked=True, color=list(colours), label=list(labels))
    panel.set_yscale("symlog", linthresh=10, linscale=2)
    ticks = [tick for tick in (0, 2, 5, 10, 30, 100, 1000, 10_000, 100_000) if tick <= max(panel.get_ylim()[1], 2)]
    panel.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    panel.set(xlabel=f"Statistic W ({(~nonzero).sum():,} of value 0 not shown)", ylabel="Count (log above 10)")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def venn_figure(loci: Mapping[str, set[str]]) -> Figure:
    """The overlap of two or three methods' loci, whatever the subgroup. Areas are not to scale."""
    figure = StyledFigure(figsize=(PAGE_WIDTH / 2, 3.0))
    panel = figure.subplots()
    angles = np.radians([180, 0] if len(loci) == 2 else [150, 30, 270])
    centres = 0.55 * np.column_stack([np.cos(angles), np.sin(angles)])
    for (method, found), centre in zip(loci.items(), centres, strict=True):
        look = method_looks(loci)[method]
        panel.add_patch(Circle(centre, 1, facecolor=look.colour + "22", edgecolor=look.colour, linewidth=1.2))
        above = centre[1] > -0.1
        place = centre[0] * 1.7, centre[1] + (1.22 if above else -1.22)
        panel.text(*place, f"{look.label}\n{len(found)} loci", ha="center", va="center", fontsize=7.5)
    everything = set().union(*loci.values())
    memberships = [[locus in found for found in loci.values()] for locus in everything]
    for pattern in range(1, 2 ** len(loci)):  # a region of the diagram, with a bit for each circle that it is inside
        inside = [bool(pattern >> place & 1) for place in range(len(loci))]
        count = memberships.count(inside)
        x, y = centres[inside].mean(axis=0) * (1.8 if sum(inside) == 1 else 2.4)
        panel.text(x, y, str(count), ha="center", va="center", fontsize=9)
    panel.set(xlim=(-1.9, 1.9), ylim=(-2.05 if len(loci) == 3 else -1.2, 1.8), aspect="equal")
    panel.axis("off")
    return figure


def diagnostics_figure(table: pd.DataFrame) -> Figure:
    """Valid knockoffs lie along each diagonal."""
    figure = StyledFigure(figsize=(PAGE_WIDTH, 1.8))
    *panels, last = figure.subplots(1, 5)
    step = math.ceil(len(table) / MOST_DIAGNOSTIC_POINTS)
    shown = table.iloc[::step]
    pairs = (
        ("Allele frequency", "frequency", "knockoff_frequency", "Knockoffs"),
        ("LD (r), next SNP", "ld", "knockoff_ld", "Knockoffs"),
        ("LD (r), 10th SNP", "far_ld", "knockoff_far_ld", "Knockoffs"),
        ("LD across groups", "ld", "cross_ld", "SNP and knockoff"),
    )
    for panel, (title, real, knockoff, label) in zip(panels, pairs, strict=True):
        limits = (0, 1) if real == "frequency" else (-1, 1)
        panel.scatter(shown[real], shown[knockoff], s=1.5, c=BLUE, alpha=0.4, linewidths=0, rasterized=True)
        panel.plot(limits, limits, color=INK, linewidth=0.5)
        panel.set(xlabel="SNPs", ylabel=label, xticks=limits, yticks=limits)
        panel.set_title(title, fontsize=8)
    last.hist(table["self_correlation"].dropna().clip(0, 1), np.linspace(0, 1, 26).tolist(), color=BLUE)
    last.set(xlabel="Correlation", ylabel="SNPs")
    last.set_title("Self-correlation", fontsize=8)
    last.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    return figure
