"""The figure of an analysis: its strongest statistics, and the effects of those that were discovered."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simstudy.families.wording import Wording
from simstudy.report.effect_axis import OpenEnds, draw_open_ends, drawn, effect_axis
from simstudy.report.style import BLUE, INK, ORANGE, PAGE_WIDTH, StyledFigure

MOST_ROWS = 40
RUNNERS_UP = 10
PALE = "#BBBBBB"


def discovery_figure(
    hypotheses: pd.DataFrame, rejected: np.ndarray, alpha: float, wording: Wording, needed: np.ndarray | None = None
) -> Figure:
    """One row for each discovery, and for the hypotheses with the next largest |W|. Each may have `needed` a W of its own."""
    table = hypotheses.assign(rejected=rejected, needed=needed, size=hypotheses["W"].abs())
    table = table.sort_values(["rejected", "size"], ascending=False, kind="stable")
    table = table.head(min(int(rejected.sum()) + RUNNERS_UP, MOST_ROWS))
    position = np.arange(len(table))
    found = table["rejected"].to_numpy()
    figure = StyledFigure(figsize=(PAGE_WIDTH, 1.15 + 0.17 * max(len(table), 3)))
    statistics, effects = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])

    labels = [f"{shortened(row.variable, 28)}  |  {shortened(row.subgroup, 44)}" for row in table.itertuples()]
    statistics.barh(position, table["W"], color=np.where(found, BLUE, PALE), height=0.65)
    statistics.set_yticks(position, labels)
    statistics.set_ylim(max(len(table), 1) - 0.4, -0.6)
    statistics.set_xlabel("Statistic W")
    effects.scatter(drawn(table["effect"], wording), position, c=np.where(found, BLUE, PALE), s=14, zorder=3)
    effects.set_xlabel(f"{shortened(wording.label, 40)}\n(descriptive)")
    effects.grid(axis="y")
    rest = drawn(table["rest_effect"].where(found), wording)
    elsewhere = effects.plot(
        rest, position, "s", color=ORANGE, markerfacecolor="white", markersize=3.2, label="In the rest"
    )
    effect_axis(effects, wording)
    sizes = table["effect"].to_numpy()
    kinds = ((found, BLUE), (~found, PALE))
    draw_open_ends([OpenEnds(effects, position[rows], sizes[rows], sizes[rows], ink) for rows, ink in kinds], wording)
    effect_axis(statistics, Wording("", ""))

    handles: list[Patch | Line2D] = []
    if found.any():
        handles.append(Patch(color=BLUE, label=f"Discovered at FDR {alpha:g} ({rejected.sum()})"))
    if not found.all():
        handles.append(Patch(color=PALE, label=f"Not discovered ({(~rejected).sum()})"))
    threshold = rejection_threshold(hypotheses["W"], rejected)
    if needed is not None:
        handles += statistics.plot(table["needed"], position, "|", color=INK, markersize=8, label="The W it needed")
    elif threshold is not None:
        handles.append(statistics.axvline(threshold, color=INK, linewidth=0.7, linestyle="--", label="Threshold"))
    if np.isfinite(rest).any():
        handles += elsewhere
    title = f"The strongest {len(table)} of {len(hypotheses)} hypotheses" if len(table) < len(hypotheses) else None
    figure.legend(handles=handles, loc="outside lower center", ncols=4, title=title, title_fontsize=7.5)
    return figure


def rejection_threshold(statistics: pd.Series, rejected: np.ndarray) -> float | None:
    """The least W of a discovery, if there is one and every other hypothesis falls short of it."""
    if not rejected.any():
        return None
    threshold = statistics[rejected].min()
    return None if (statistics[~rejected] >= threshold).any() else float(threshold)


def shortened(text: str, width: int) -> str:
    """On one line, and cut to `width` characters."""
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"
