"""The forest plot that trials print: one effect overall, and then at each level of each covariate."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.families.wording import INFINITY, Wording, percent
from simstudy.report.discoveries import shortened
from simstudy.report.effect_axis import OpenEnds, draw_open_ends, drawn, effect_axis
from simstudy.report.style import BLUE, GREY, INK, PAGE_WIDTH, StyledFigure

MOST_LINES = 50
LINE_HEIGHT = 0.165  # inches
ABOVE, BELOW = 0.5, 0.72  # inches, for the headings and for the axis
TEXT_SIZE = 7
# Across the figure: the counts' right ends, the panel, the estimates' left end and the p-values' right end.
COUNT, EVENTS, PANEL, ESTIMATE, P_VALUE = 0.295, 0.38, (0.4, 0.27), 0.685, 0.995
MOST_WIDENING = (
    2.5  # times the span of the estimates and the typical interval, beyond which an interval ends in an arrow
)


class _Line(NamedTuple):
    """A covariate's heading has no `row`."""

    text: str
    row: Any = None
    p_value: float = math.nan


def subgroup_figure(table: pd.DataFrame, wording: Wording) -> Figure:
    """`table` has the rows of subgroups.csv for one contrast, the overall one first."""
    overall = next(table.itertuples())
    lines, n_left_out = _lines(table)
    height = ABOVE + BELOW + LINE_HEIGHT * len(lines)
    figure = StyledFigure(figsize=(PAGE_WIDTH, height))
    figure.set_layout_engine("none")
    panel = figure.add_axes((PANEL[0], BELOW / height, PANEL[1], LINE_HEIGHT * len(lines) / height))
    panel.set_ylim(len(lines) - 0.5, -0.5)
    panel.set_yticks([])
    _draw_intervals(panel, lines, wording)

    def write(across: float, place: float, text: str, side: str = "left", weight: str = "normal") -> None:
        up = (BELOW + LINE_HEIGHT * (len(lines) - place - 0.5)) / height
        figure.text(across, up, text, ha=side, va="center", fontsize=TEXT_SIZE, fontweight=weight)

    has_events = not pd.isna(overall.events)
    write(0.005, -2.6, shortened(f"{overall.variable}: {overall.contrast}", 100), weight="bold")
    write(COUNT, -1.1, "Rows", "right")
    write(EVENTS, -1.1, "Events" * has_events, "right")
    write(ESTIMATE, -1.1, f"Estimate ({percent(overall.confidence)} interval)")
    write(P_VALUE, -1.4, "Interaction\np", "right")
    for place, line in enumerate(lines):
        is_level = line.row is not None and place > 0
        write(0.02 if is_level else 0.005, place, shortened(line.text, 30), weight="normal" if is_level else "bold")
        if not math.isnan(line.p_value):
            write(P_VALUE, place, "< 0.001" if line.p_value < 0.001 else f"{line.p_value:.2g}", "right")
        if line.row is not None:
            write(COUNT, place, f"{line.row.n:,}", "right")
            write(EVENTS, place, _events_text(line.row) if has_events else "", "right")
            write(ESTIMATE, place, _estimate_text(line.row, wording))
    note = "The intervals and the p-values allow for no search."
    if math.isfinite(overall.effect):
        note += " The dashed line is the overall effect."
    if n_left_out:
        note += f"\nsubgroups.csv has {n_left_out} more covariates; these have the least p-values."
    figure.text(0.005, 0.04 / height, note, fontsize=TEXT_SIZE - 0.5, color=GREY, va="bottom")
    return figure


def _lines(table: pd.DataFrame) -> tuple[list[_Line], int]:
    """Those of the covariates that have room, in the table's order; and the number of the others."""
    covariates = table.iloc[1:].groupby("covariate", sort=False)
    room = MOST_LINES
    shown = set()
    for name in covariates["p_interaction"].first().sort_values(kind="stable").index:
        if (size := len(covariates.groups[name]) + 1) <= room:
            shown.add(name)
            room -= size
    lines = [_Line("Overall", next(table.itertuples()))]
    for name, rows in covariates:
        if name in shown:
            lines.append(_Line(str(name), p_value=rows["p_interaction"].iloc[0]))
            lines += [_Line(row.subgroup.removeprefix(f"{name}="), row) for row in rows.itertuples()]
    return lines, len(covariates) - len(shown)


def _draw_intervals(panel: Axes, lines: list[_Line], wording: Wording) -> None:
    places = np.array([place for place, line in enumerate(lines) if line.row is not None])
    rows = [lines[place].row for place in places]
    effects, lows, highs = np.array([(row.effect, row.effect_low, row.effect_high) for row in rows], dtype=float).T
    known = np.isfinite(lows) & np.isfinite(highs)
    if known.any():
        reach = MOST_WIDENING * np.median((highs - lows)[known])
        least, most = np.median(effects[known]) - reach, np.median(effects[known]) + reach
        least, most = min(least, effects[known].min()), max(most, effects[known].max())
        for is_cut, end, marker in ((known & (lows < least), least, "<"), (known & (highs > most), most, ">")):
            panel.plot(drawn(np.full(is_cut.sum(), end), wording), places[is_cut], marker, color=BLUE, markersize=3)
        starts, stops = drawn(lows[known].clip(least), wording), drawn(highs[known].clip(max=most), wording)
        panel.hlines(places[known], starts, stops, color=BLUE, linewidth=1)
        if np.isfinite(effects[0]):
            panel.axvline(drawn(effects[0], wording).item(), color=GREY, linewidth=0.6, linestyle="--")
    sizes = np.array([row.n for row in rows]) / max(rows[0].n, 1)
    panel.scatter(drawn(effects[1:], wording), places[1:], s=6 + 30 * sizes[1:], marker="s", color=BLUE, zorder=3)
    panel.scatter(drawn(effects[:1], wording), places[:1], s=30, marker="D", color=INK, zorder=3)
    effect_axis(panel, wording)
    draw_open_ends([OpenEnds(panel, places, lows, highs, BLUE)], wording)
    panel.set_xlabel(shortened(wording.label, 60))


def _estimate_text(row: Any, wording: Wording) -> str:
    if math.isnan(row.effect):
        return "no estimate"
    if math.isnan(row.effect_low):
        return wording.figures(row.effect, row.effect, row.effect)[0]
    return "{} ({} to {})".format(*wording.figures(row.effect, row.effect_low, row.effect_high)).replace(INFINITY, "∞")


def _events_text(row: Any) -> str:
    """Each arm's, if one has no events or only events."""
    by_arm = re.match(r"([\d,]+) events? in .*? against ([\d,]+) in", getattr(row, "counts", ""))
    return f"{by_arm[1]} vs {by_arm[2]}" if by_arm else f"{row.events:,.0f}"
