"""The discoveries of a GWAS at several resolutions, narrowing in on each locus."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from simstudy.report.genome import MEGABASE, discovery_series
from simstudy.report.style import INK, PAGE_WIDTH, StyledFigure

MOST_LOCI = 6
PALE = "#E4E4E4"
BAR_HEIGHT = 0.7


class _Layer(NamedTuple):
    """Groups of SNPs that are drawn alike, over the layers before."""

    label: str
    groups: pd.DataFrame
    colour: str


def locus_figure(found: pd.DataFrame, regions: pd.DataFrame, labels: Sequence[str]) -> Figure:
    """A panel for each of the clearest loci, with a row of groups for each resolution. `labels` name those, finest first."""
    loci = _loci(found)
    resolutions = list(regions["resolution"].unique())
    shown = loci.head(MOST_LOCI)
    across = min(len(shown), 2)
    down = math.ceil(len(shown) / across)
    figure = StyledFigure(figsize=(PAGE_WIDTH, 0.4 + down * (0.75 + 0.24 * len(resolutions))))
    panels = figure.subplots(down, across, squeeze=False).ravel()
    layers = [_Layer("Not discovered", regions, PALE)]
    layers += [_Layer(label, groups, colour) for label, groups, colour, _ in discovery_series(found)]
    handles: dict[str, Any] = {}
    for panel, locus in zip(panels, shown.itertuples(), strict=False):
        handles |= _draw_locus(panel, locus, layers, resolutions, labels)
    for panel in panels[len(shown) :]:
        panel.remove()
    title = f"The clearest {len(shown)} of {len(loci)} loci" if len(loci) > len(shown) else None
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, title=title, title_fontsize=7.5)
    return figure


def _draw_locus(
    panel: Axes, locus: Any, layers: Sequence[_Layer], resolutions: Sequence[Any], labels: Sequence[str]
) -> dict[str, BarContainer]:
    """Draw the groups around a row of `_loci`. Returns bars for the legend, by the label of each layer that shows."""
    margin = 0.25 * (locus.high - locus.low) + 1000
    low = locus.low - margin
    high = locus.high + margin
    least_width = (high - low) / 200  # or a group of one SNP would not show
    handles = {}
    for row, resolution in enumerate(resolutions):
        for label, groups, colour in layers:
            in_row = groups[(groups["chrom"] == locus.chrom) & (groups["resolution"] == resolution)]
            in_view = in_row[(in_row["bp_max"] >= low) & (in_row["bp_min"] <= high)]
            if len(in_view):
                starts = in_view["bp_min"] / MEGABASE
                widths = (in_view["bp_max"] - in_view["bp_min"]).clip(lower=least_width) / MEGABASE
                handles[label] = panel.barh(row, widths, _bar_height(colour, layers), starts, color=colour, linewidth=0)
    panel.set_yticks(range(len(labels)), labels)
    panel.set(xlim=(low / MEGABASE, high / MEGABASE), ylim=(-0.6, len(labels) - 0.4))
    panel.set_xlabel(f"Position on chromosome {locus.chrom} (Mb)")
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.set_title(f"Lead SNP {locus.lead}", loc="left")
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    return handles


def _bar_height(colour: str, layers: Sequence[_Layer]) -> float:
    """A group that is discovered in several subgroups shows the last of them thinner, over the others."""
    if colour in (PALE, INK):
        return BAR_HEIGHT
    depth = [layer.colour for layer in layers].index(colour)
    return BAR_HEIGHT - (0.15 * depth) % 0.6


def _loci(found: pd.DataFrame) -> pd.DataFrame:
    """Runs of discoveries that overlap, those found at most resolutions first. The lead is that of the narrowest."""
    found = found.assign(width=found["bp_max"] - found["bp_min"]).sort_values(["chrom", "bp_min"])
    furthest_before = found.groupby("chrom")["bp_max"].transform(lambda ends: ends.cummax().shift())
    overlaps_earlier = found["bp_min"] <= furthest_before
    runs = found.assign(run=(~overlaps_earlier).cumsum()).sort_values("width", kind="stable").groupby("run")
    loci = runs.agg(
        chrom=("chrom", "first"),
        low=("bp_min", "min"),
        high=("bp_max", "max"),
        lead=("lead_snp", "first"),
        depth=("resolution", "nunique"),
        q=("q_value", "min"),
        strength=("W", "max"),
    )
    return loci.sort_values(["depth", "q", "strength"], ascending=[False, True, False])
