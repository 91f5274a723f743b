"""The discoveries of a GWAS at several resolutions, narrowing in on each locus."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from simstudy.report.genome import discovery_series
from simstudy.report.style import INK, PAGE_WIDTH, StyledFigure

MOST_LOCI = 6
PALE = "#E4E4E4"


def locus_figure(found: pd.DataFrame, regions: pd.DataFrame, labels: Sequence[str]) -> Figure:
    """A panel for each of the clearest loci, with a row of groups for each resolution. `labels` name those, finest first."""
    loci, resolutions = _loci(found), list(regions["resolution"].unique())
    shown = loci.head(MOST_LOCI)
    across = min(len(shown), 2)
    down = -(-len(shown) // across)
    figure = StyledFigure(figsize=(PAGE_WIDTH, 0.4 + down * (0.75 + 0.24 * len(resolutions))))
    panels = figure.subplots(down, across, squeeze=False).ravel()
    series, handles = discovery_series(found), {}
    for panel, locus in zip(panels, shown.itertuples(), strict=False):
        margin = 0.25 * (locus.high - locus.low) + 1000
        low, high = locus.low - margin, locus.high + margin
        for row, resolution in enumerate(resolutions):
            layers = [("Not discovered", regions, PALE), *((label, rows, colour) for label, rows, colour, _ in series)]
            for label, rows, colour in layers:
                own = rows[(rows["chrom"] == locus.chrom) & (rows["resolution"] == resolution)]
                own = own[(own["bp_max"] >= low) & (own["bp_min"] <= high)]
                if len(own):
                    # A group that is discovered in several subgroups shows the last of them thinner, over the others.
                    height = (
                        0.7 if colour in (PALE, INK) else 0.7 - 0.15 * [own[2] for own in layers].index(colour) % 0.6
                    )
                    widths = (own["bp_max"] - own["bp_min"]).clip(lower=(high - low) / 200) / 1e6
                    handles[label] = panel.barh(row, widths, height, own["bp_min"] / 1e6, color=colour, linewidth=0)
        panel.set_yticks(range(len(labels)), labels)
        panel.set(xlim=(low / 1e6, high / 1e6), ylim=(-0.6, len(labels) - 0.4))
        panel.set_xlabel(f"Position on chromosome {locus.chrom} (Mb)")
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.set_title(f"Lead SNP {locus.lead}", loc="left")
        panel.tick_params(axis="y", length=0)
        panel.spines["left"].set_visible(False)
    for panel in panels[len(shown) :]:
        panel.remove()
    title = f"The clearest {len(shown)} of {len(loci)} loci" if len(loci) > len(shown) else None
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, title=title, title_fontsize=7.5)
    return figure


def _loci(found: pd.DataFrame) -> pd.DataFrame:
    """Runs of discoveries that overlap, those found at most resolutions first. The lead is that of the narrowest."""
    found = found.assign(width=found["bp_max"] - found["bp_min"]).sort_values(["chrom", "bp_min"])
    reach = found.groupby("chrom")["bp_max"].transform(lambda own: own.cummax().shift())
    runs = found.assign(run=(~(found["bp_min"] <= reach)).cumsum()).sort_values("width", kind="stable").groupby("run")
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
