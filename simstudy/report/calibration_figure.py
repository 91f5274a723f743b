"""Each method's null statistics, against what they would be if it were valid."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.report.calibration import REFUTED
from simstudy.report.looks import Look, variant_looks
from simstudy.report.style import GREY, PAGE_WIDTH, StyledFigure

_PANEL_HEIGHT = 2.4  # inches
_LEGEND_LINE = 0.17  # inches
_DODGE = 0.4  # of the distance between two ranks, over which the methods are spread


def calibration_figure(curves: pd.DataFrame, bases: Mapping[str, Look]) -> Figure:
    """A row for the signs and one for the p-values, where any method has them. `bases` has each method's look."""
    kinds = {kind: rows for kind in ("signs", "p_values") if len(rows := curves[curves["null_statistic"] == kind])}
    heights = [max(_PANEL_HEIGHT, _LEGEND_LINE * rows["name"].nunique()) for rows in kinds.values()]
    figure = StyledFigure(figsize=(PAGE_WIDTH, sum(heights)))
    panels = figure.subplots(len(kinds), squeeze=False, height_ratios=heights)[:, 0]
    looks = _looks(curves, bases)
    for panel, (kind, rows) in zip(panels, kinds.items(), strict=True):
        draw = _draw_signs if kind == "signs" else _draw_p_values
        draw(panel, rows, looks)
        panel.grid(axis="y")
        panel.legend(loc="center left", bbox_to_anchor=(1.02, 0.5))
    return figure


def _draw_signs(panel: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    depths = sorted(set(rows["at"]))
    firsts = [1, *(int(depth) + 1 for depth in depths[:-1])]
    ranks = [
        f"{first}–{depth:.0f}" if first < depth else f"{first}" for first, depth in zip(firsts, depths, strict=True)
    ]
    ranks[-1] = f"{firsts[-1]} on"
    panel.axhline(0.5, color=GREY, linewidth=0.8)
    curves = rows.groupby("name", sort=False)
    for index, (name, curve) in enumerate(curves):
        shift = _DODGE * ((index + 0.5) / len(curves) - 0.5)
        _draw_curve(panel, np.arange(len(depths)) + shift, curve, looks[name])
    panel.set_xticks(range(len(depths)), ranks)
    low, high = panel.get_ylim()
    panel.set_ylim(max(min(low, 0.4), 0), min(max(high, 0.6), 1.02))
    panel.set(xlabel="Rank of |W| among a replicate's nulls, from the largest", ylabel="Share with W > 0")
    panel.set_title("Null signs: one half if valid. Bars are ±2 standard errors", loc="left")


def _draw_p_values(panel: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    thresholds = sorted(set(rows["at"]))
    panel.plot(thresholds, thresholds, color=GREY, linewidth=0.8)
    for name, curve in rows.groupby("name", sort=False):
        _draw_curve(panel, curve["at"].to_numpy(), curve.assign(share=curve["share"].replace(0, np.nan)), looks[name])
    panel.set(xscale="log", yscale="log", xlabel="Threshold t", ylabel="Share with p ≤ t")
    labels = [f"{threshold:g}" for threshold in thresholds]
    panel.set_xticks(thresholds, labels)
    panel.set_yticks([0.0001, 0.001, 0.01, 0.1, 1], ["0.0001", "0.001", "0.01", "0.1", "1"])
    panel.set_ylim(min(thresholds[0], rows.loc[rows["share"] > 0, "share"].min()) / 2, 1.2)
    panel.minorticks_off()
    panel.set_title("Null p-values: on or below the diagonal if valid. Bars are ±2 standard errors", loc="left")


def _draw_curve(panel: Axes, positions: np.ndarray, curve: pd.DataFrame, look: Look) -> None:
    is_refuted = curve["verdict"].iloc[0] == REFUTED
    panel.errorbar(
        positions,
        curve["share"].to_numpy(),
        2 * curve["mcse"].to_numpy(),
        label=f"{look.label}: refuted" if is_refuted else look.label,
        color=look.colour,
        marker=look.marker,
        markersize=4,
        markerfacecolor="white" if look.is_hollow else look.colour,
        linestyle=look.line,
        linewidth=1.8 if is_refuted else 0.9,
        elinewidth=0.6,
    )


def _looks(curves: pd.DataFrame, bases: Mapping[str, Look]) -> dict[str, Look]:
    """By name. A name is the method's, followed by any options in which its variants differ."""
    looks: dict[str, Look] = {}
    for method, rows in curves.groupby("method", sort=False):
        labels = {name: bases[method].label + name.removeprefix(method) for name in rows["name"].unique()}
        by_label = variant_looks(bases[method], list(labels.values()))
        looks |= {name: by_label[label] for name, label in labels.items()}
    return looks
