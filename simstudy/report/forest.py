"""The forest plot of an analysis: each effect with its interval, and beside it the effect in the rest of the sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.families.wording import Wording, percent
from simstudy.report.discoveries import shortened
from simstudy.report.effect_axis import OpenEnds, draw_open_ends, drawn, effect_axis
from simstudy.report.style import BLUE, GREY, ORANGE, PAGE_WIDTH, StyledFigure

MOST_DISCOVERIES = 24
MOST_MODIFIERS = 10
RUNNERS_UP = 8  # shown when nothing is discovered
_MODIFIER_COLUMNS = {
    "effect_inside": "effect",
    "inside_low": "effect_low",
    "inside_high": "effect_high",
    "effect_outside": "rest_effect",
    "outside_low": "rest_low",
    "outside_high": "rest_high",
}
_MODIFIER_COUNTS = {"inside_counts": "counts", "outside_counts": "rest_counts"}
WHOLE_FACTOR = "A factor is discovered as a whole, not level by level"
SHIFT = 0.16  # of a row's height, to set its two intervals apart


def forest_figure(
    hypotheses: pd.DataFrame, rejected: np.ndarray, modifiers: pd.DataFrame | None, alpha: float, wording: Wording
) -> Figure:
    """The discoveries, or else the strongest hypotheses; and under them the conditions by which an effect differs."""
    found = bool(rejected.any())
    if found:
        sections = [_section(f"Discoveries at FDR {alpha:g}", _strongest_first(hypotheses[rejected]), MOST_DISCOVERIES)]
    else:
        sections = [_section(f"No discoveries at FDR {alpha:g}; the nearest", _strongest_first(hypotheses), RUNNERS_UP)]
    if modifiers is not None and len(modifiers):
        sections.append(
            _section(
                "Where an effect differs",
                modifiers.rename(columns=_MODIFIER_COLUMNS | _MODIFIER_COUNTS),
                MOST_MODIFIERS,
            )
        )
    _, shown = sections[0]
    has_factor = found and bool(shown.duplicated(["variable", "subgroup"]).any())
    heights = [len(rows) + 0.3 for _, rows in sections]
    margins = 0.8 + 0.3 * len(sections) + (0.15 if has_factor else 0)  # inches
    figure = StyledFigure(figsize=(PAGE_WIDTH, margins + 0.33 * sum(heights)))
    panels = figure.subplots(len(sections), 1, sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    colour = BLUE if found else GREY
    for panel, (heading, rows) in zip(panels, sections, strict=True):
        _draw(panel, rows, colour, wording)
        panel.set_title(heading, loc="left")
    if has_factor:
        _add_subtitle(panels[0], WHOLE_FACTOR)
    for panel in panels:
        effect_axis(panel, wording)
    _draw_one_sided(list(panels), [rows for _, rows in sections], colour, wording)
    panels[-1].set_xlabel(shortened(wording.label, 70))
    handles = [Line2D([], [], color=colour, marker="o", label="In the subgroup")]
    if any(rows["rest_effect"].notna().any() for _, rows in sections):
        handles.append(
            Line2D([], [], color=ORANGE, marker="s", markerfacecolor="white", label="In the rest of the sample")
        )
    note = "The intervals allow for the search"
    figure.legend(handles=handles, loc="outside lower center", ncols=2, title=note, title_fontsize=7.5)
    return figure


def _strongest_first(hypotheses: pd.DataFrame) -> pd.DataFrame:
    return hypotheses.sort_values("W", ascending=False, kind="stable")


def _section(title: str, rows: pd.DataFrame, most: int) -> tuple[str, pd.DataFrame]:
    """A panel's heading, and the rows that it has room for."""
    if len(rows) > most:
        title += f" ({most} of {len(rows)})"
    return title, rows.head(most)


def _add_subtitle(panel: Axes, text: str) -> None:
    panel.set_title(panel.get_title(loc="left"), loc="left", pad=16)
    panel.annotate(text, (0, 1), xytext=(0, 5), xycoords="axes fraction", textcoords="offset points", fontsize=7.5)


def _shifts(rows: pd.DataFrame) -> np.ndarray:
    return np.where(rows["rest_effect"].notna(), SHIFT, 0.0)


def _draw(panel: Axes, rows: pd.DataFrame, colour: str, wording: Wording) -> None:
    position, shift = np.arange(len(rows)), _shifts(rows)
    rows = rows.assign(**{name: drawn(rows[name], wording) for name in _MODIFIER_COLUMNS.values()})
    panel.hlines(position - shift, rows["effect_low"], rows["effect_high"], color=colour, linewidth=1.3)
    panel.plot(rows["effect"], position - shift, "o", color=colour, markersize=4)
    panel.hlines(position + shift, rows["rest_low"], rows["rest_high"], color=ORANGE, linewidth=1)
    panel.plot(rows["rest_effect"], position + shift, "s", color=ORANGE, markerfacecolor="white", markersize=3.5)
    labels = [
        f"{shortened(row.variable, 26)}  |  {shortened(row.subgroup, 40)}\n{_versus(row.contrast)}; {row.n:,} rows"
        + ("" if np.isnan(row.confidence) else f"; {percent(row.confidence)} interval")
        for row in rows.itertuples()
    ]
    panel.set_yticks(position, labels, fontsize=7)
    panel.set_ylim(len(rows) - 0.35, -0.65)
    panel.grid(visible=False, axis="y")


def _draw_one_sided(panels: Sequence[Axes], sections: Sequence[pd.DataFrame], colour: str, wording: Wording) -> None:
    """Where an arm has no events or only events: the counts at the right, and an arrow for an infinite effect."""
    marks = []
    for panel, rows in zip(panels, sections, strict=True):
        position, shift = np.arange(len(rows)), _shifts(rows)
        marks.append(OpenEnds(panel, position - shift, rows["effect_low"], rows["effect_high"], colour))
        marks.append(OpenEnds(panel, position + shift, rows["rest_low"], rows["rest_high"], ORANGE))
        counts = rows.reindex(columns=["counts", "rest_counts"]).astype(object)
        inside = counts["counts"].mask(rows["effect"].isna().to_numpy(), "no estimate")
        for texts, places, ink in (
            (inside, position - shift, colour),
            (counts["rest_counts"], position + shift, ORANGE),
        ):
            for place, text in zip(places, texts, strict=True):
                if isinstance(text, str) and text:
                    panel.text(
                        1.02,
                        place,
                        text.partition(";")[0],
                        transform=panel.get_yaxis_transform(),
                        va="center",
                        size=6,
                        color=ink,
                    )
    draw_open_ends(marks, wording)


def _versus(contrast: str) -> str:
    return shortened(contrast.removeprefix("for ").replace(" than for ", " vs ", 1), 44)
