"""The zip plot of Morris, White and Crowther (2019): every interval of an estimator, ranked by how nearly it misses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simstudy.errors import InputError, listing
from simstudy.matrix import Array
from simstudy.metrics import BUILT_IN
from simstudy.report.incomplete import INCOMPLETE, MARK
from simstudy.report.layout import POINTS_PER_INCH
from simstudy.report.panels import ERRORS_IN_A_BAR, limited
from simstudy.report.style import INK, VERMILION
from simstudy.report.sweeps import Fits, Kind, Panel, Placed, Strip, Sweep, by_scale, estimands, titled_parts
from simstudy.report.ticks import TICK_SIZE, RoundTicks, round_axis
from simstudy.report.tidy_tables import ESTIMAND, is_estimation, key_columns

INTERVALS = "@intervals"  # the column that has each row's ranked intervals, less the true value
CUT_OFF = 0.025  # the share of the ends in a panel that may lie beyond its sides, so that a few do not set the scale
MOST_VECTOR_LINES = 2000  # in a panel; more are drawn as an image
PANEL_HEIGHT = 1.2  # inches, roughly
_COLOURS = {False: ("#9CC7E4", VERMILION), True: ("#C4C4C4", "#000000")}  # of those that cover and miss, by `grey`


class Zipper(Kind):
    """Each method has a strip, with a panel for each value of the setting. The intervals that miss are at the top."""

    name = "zipper"
    needs_fits = True

    def metrics(self, summary: pd.DataFrame, user_metrics: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
        if not is_estimation(summary):
            raise InputError("a zipper plot draws the intervals of an estimation study, and here there is no estimand")
        coverage = BUILT_IN + "coverage" if (summary["metric"] == BUILT_IN + "coverage").any() else "coverage"
        if others := [name for name in wanted or [] if name != coverage]:
            raise InputError(f"a zipper plot shows the intervals and their coverage, not {listing(others)}")
        if summary.loc[(summary["metric"] == coverage) & summary[ESTIMAND].notna(), "mean"].isna().all():
            raise InputError("there is nothing to plot: no fit gave an interval or a standard error")
        return [coverage]

    def with_fits(
        self, summary: pd.DataFrame, metrics: Sequence[str], are_defaults: bool, fits: Fits
    ) -> tuple[pd.DataFrame, list[str]]:
        summary = summary[summary[ESTIMAND].notna()]
        keys = [*key_columns(summary), "method"]
        rows = summary.loc[summary["metric"] == metrics[0], keys]
        estimates = fits.estimates.dropna(subset=["true", "low", "high"])
        by_row = dict(list(rows.reset_index(names="@row").merge(estimates, on=keys).groupby("@row")))
        intervals = [_ranked(by_row.get(row, estimates[:0])) for row in rows.index]
        return summary.assign(**{INTERVALS: pd.Series(intervals, rows.index, dtype=object)}), list(metrics)

    def strips(self, sweep: Sweep) -> list[Strip]:
        (coverage,) = sweep.metrics
        strips = []
        for row in sweep.rows:
            values = row.summary[row.summary["metric"] == coverage]
            for line, rows in titled_parts(values, None if sweep.axis == "method" else "method", sweep):
                parts = titled_parts(rows, sweep.axis, sweep)
                panels = [Panel(title, coverage, part, estimands(part)) for title, part in parts]
                is_named = sweep.labels.setting("method", line) in row.heading  # as it is with row="method"
                heading = ", ".join(filter(None, ["" if is_named else line, row.heading]))
                strips.append(Strip(heading, "Centile", panels))
        return strips

    def strip_height(self, sweep: Sweep, room: float) -> float:
        return PANEL_HEIGHT + 0.55

    def axis_label(self, sweep: Sweep) -> str:
        return "Interval − true value"

    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        for coverage, values, placed in by_scale(grid):
            reach = _reach(values[INTERVALS])
            ends = sweep.limits.get(coverage, (None, None))
            if any(end is not None and not 0 <= end <= 100 for end in ends) or (ends[1] or 100) <= 1:
                raise InputError(f"in a zipper plot ylim is a range of centiles, as in [80, 100], not {list(ends)}")
            for panel, content in placed:
                panel.set_ylim(*limited((0, 100), ends))
                panel.yaxis.set_major_locator(RoundTicks())
                round_axis(panel, -reach, reach)
                _draw_intervals(panel, content.values.iloc[0], reach, sweep.grey)
                panel.axvline(0, color=INK, linewidth=0.5)
                panel.axhline(100 * (sweep.labels.describe(coverage).reference or 0), color=INK, linewidth=0.7)

    def legend(self, sweep: Sweep) -> list[Line2D]:
        covering, missing = _COLOURS[sweep.grey]
        nominal = sweep.labels.describe(sweep.metrics[0]).reference
        return [
            Line2D([], [], color=covering, linewidth=3, label="Covers"),
            Line2D([], [], color=missing, linewidth=3, label="Misses"),
            Line2D([], [], color=INK, linewidth=0.7, label=f"Coverage of {nominal:.0%}"),
            Line2D([], [], color=INK, linewidth=0.7, linestyle=":", label=f"Observed ±{ERRORS_IN_A_BAR} s.e."),
        ]

    def note(self, sweep: Sweep) -> str:
        return "Each line is one replicate's interval, ranked by its standardised error. The longest may be cut off."


def _ranked(estimates: pd.DataFrame) -> Array:
    """The ends of each interval less the true value, in two columns.

    They are ranked by the error, as a share of the distance from the estimate to the end on the side of the true value.
    For a Wald interval that is the order of |z|. For any interval it puts those that miss last.
    """
    low, estimate, high = (estimates[name] - estimates["true"] for name in ("low", "estimate", "high"))
    share = (estimate.abs() / (estimate - low.where(estimate > 0, high)).abs()).fillna(0)
    return np.column_stack([low, high])[np.lexsort([share, (low > 0) | (high < 0)])]


def _reach(intervals: pd.Series) -> float:
    """How far the axis goes to either side of 0."""
    finite = [np.abs(ends[np.isfinite(ends)]) for ends in intervals]
    return 1.05 * max((float(np.quantile(ends, 1 - CUT_OFF)) for ends in finite if len(ends)), default=0.0) or 1.0


def _draw_intervals(panel: Axes, row: pd.Series, reach: float, grey: bool) -> None:
    """`row` is that of the coverage, in the summary."""
    low, high = row[INTERVALS].T
    text = "No intervals"
    if len(low):
        centiles = 100 * (np.arange(len(low)) + 0.5) / len(low)
        n_in_view = len(low) * np.ptp(panel.get_ylim()) / 100
        thickness = float(np.clip(1.1 * PANEL_HEIGHT * POINTS_PER_INCH / n_in_view, 0.25, 1.2))
        misses = (low > 0) | (high < 0)
        low, high = np.clip([low, high], -2 * reach, 2 * reach)  # an end may be infinite
        for chosen, colour in zip((~misses, misses), _COLOURS[grey], strict=True):
            lines = panel.hlines(centiles[chosen], low[chosen], high[chosen], colour, linewidth=thickness, zorder=1)
            lines.set(rasterized=len(low) > MOST_VECTOR_LINES, snap=False)
        for sign in (-1, 1) if row["mcse"] > 0 else ():
            panel.axhline(
                100 * (row["mean"] + sign * ERRORS_IN_A_BAR * row["mcse"]), color=INK, linewidth=0.7, linestyle=":"
            )
        text = f"{row['mean']:.1%}"
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    text += MARK if row[INCOMPLETE] else ""
    panel.text(0.03, 0.03, text, transform=panel.transAxes, va="bottom", fontsize=TICK_SIZE, bbox=box, zorder=4)
