"""The distribution of a metric over the replicates: a violin for each method, with its quartiles and its mean."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simstudy.errors import InputError
from simstudy.metrics import PERFORMANCE, RATES
from simstudy.report.looks import Look, tint
from simstudy.report.panels import Horizontal, Vertical, draw_marks, draw_reference, line_legend, stroke
from simstudy.report.sweeps import Fits, Kind, Placed, Sweep, by_scale

VALUES = "@values"  # the column that has each row's values, one from each replicate
GROUP_WIDTH = 0.84  # of the distance between two values of the setting
SMOOTHING = 0.5  # times Scott's bandwidth, which would blur the FDP's spike at 0 into the rest
# In a single replicate these are 0 or 1, or have no meaning.
_OF_MANY_REPLICATES = [
    *RATES.values(),
    *(PERFORMANCE[name] for name in ("empirical_se", "model_se", "rmse", "coverage", "rejection_rate")),
]


class Distribution(Kind):
    """A violin ends at the least and the largest value. All have one width."""

    name = "distribution"
    choices = ("column", "styles")
    needs_fits = True
    least_room = 2.2

    def with_fits(
        self, summary: pd.DataFrame, metrics: Sequence[str], are_defaults: bool, fits: Fits
    ) -> tuple[pd.DataFrame, list[str]]:
        rows = summary[summary["metric"].isin(metrics)]
        values = pd.Series(fits.values_behind(rows), rows.index, dtype=object)
        summarised = set(rows.loc[rows["mean"].notna() & (values.map(len) == 0), "metric"])  # by a user's function
        unsuited = [name for name in metrics if name in summarised or fits.declared[name] in _OF_MANY_REPLICATES]
        if unsuited and (not are_defaults or len(unsuited) == len(metrics)):
            raise InputError(
                f"{unsuited[0]} describes all the replicates together, so it has no distribution over them. Choose a metric "
                "that each replicate has, such as fdp, power or bias."
            )
        return summary.assign(**{VALUES: values}), [name for name in metrics if name not in unsuited]

    def metric_label(self, sweep: Sweep, metric: str) -> str:
        """One replicate has an FDP and an error, whose means are the FDR and the bias."""
        label = sweep.labels.metric(metric)
        if metric in sweep.labels.given:
            return label
        if sweep.labels.describe(metric) == PERFORMANCE["bias"]:
            return "Estimate − true value"
        return label.replace("FDR", "FDP") if metric.endswith("fdp") else label

    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        horizontal = Horizontal.of_levels(sweep.axis, sweep.levels[sweep.axis], sweep.looks, sweep.labels, room)
        for metric, values, placed in by_scale(grid):
            declared = sweep.labels.describe(metric)
            samples = _each_replicate(values)
            as_means = samples.assign(mean=samples[VALUES], mcse=0.0) if len(samples) else values
            vertical = Vertical.of(metric, declared, as_means, sweep.axis).within(sweep.limits.get(metric))
            for panel, content in placed:
                vertical.apply(panel)  # first, so that the densities are those on a log scale, if it has one
                _draw_violins(panel, content.values, horizontal, sweep.looks)
                horizontal.apply(panel)
                draw_reference(panel, metric, declared, content.values, horizontal, sweep.grey)

    def legend(self, sweep: Sweep) -> list[Line2D]:
        *methods, last = line_legend(sweep.looks, sweep.metrics, sweep.labels, "", sweep.grey)
        for handle in methods:
            handle.set_linestyle("none")
        return [*methods, last] if last.get_label() else methods

    def note(self, sweep: Sweep) -> str:
        note = (
            "A violin spans the values of the replicates. Its bar joins their quartiles, and its marker is their mean."
        )
        has_infinite = any(np.isinf(values).any() for values in sweep.shown[VALUES])
        return f"{note} Infinite values are left out." if has_infinite else note


def _each_replicate(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each finite value."""
    samples = rows.explode(VALUES, ignore_index=True).astype({VALUES: float})
    return samples[np.isfinite(samples[VALUES])]


def _draw_violins(panel: Axes, rows: pd.DataFrame, horizontal: Horizontal, looks: Mapping[str, Look]) -> None:
    import seaborn

    n_beside = 1 if horizontal.key == "method" else len(looks)
    width = GROUP_WIDTH / n_beside
    marker_size = float(np.clip(30 * width * horizontal.room / len(horizontal.levels), 2.0, 3.6))
    for index, (line, look) in enumerate(looks.items()):
        points = rows[rows["method"] == line]
        x = horizontal.positions(points) + width * (index % n_beside - (n_beside - 1) / 2)
        samples = _each_replicate(points[[VALUES]].assign(x=x))
        if len(samples):
            spacing = np.diff(np.unique(samples["x"])).min() if samples["x"].nunique() > 1 else 1.0
            seaborn.violinplot(
                x=samples["x"].to_numpy(),
                y=samples[VALUES].to_numpy(),
                orient="x",
                native_scale=True,
                width=0.92 * width / spacing,  # seaborn counts it in the least distance between two violins
                density_norm="width",
                cut=0,
                bw_adjust=SMOOTHING,
                inner=None,
                color=tint(look.colour, 0.3),
                saturation=1,
                linecolor=look.colour,
                linewidth=0.4,
                ax=panel,
            )
            quartiles = samples.groupby("x")[VALUES].quantile([0.25, 0.75]).unstack()
            panel.vlines(quartiles.index, quartiles[0.25], quartiles[0.75], look.colour, linewidth=1.1, zorder=2)
        means = points["mean"].to_numpy(dtype=float)
        panel.add_line(Line2D(x, means, **stroke(look, marker_size), linestyle="none", zorder=3))
        draw_marks(panel, x, points, look)
