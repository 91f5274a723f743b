"""A metric's mean against one setting, with a line for each method."""

from collections.abc import Sequence

from matplotlib.lines import Line2D

from simstudy.report.panels import Horizontal, Vertical, draw_lines, draw_reference, line_legend
from simstudy.report.sweeps import Kind, Placed, Sweep, by_scale


class Lines(Kind):
    name = "lines"
    choices = ("logx", "column", "styles")

    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        horizontal = Horizontal.of(sweep.axis, sweep.shown[sweep.axis], sweep.looks, sweep.labels, room, sweep.logx)
        for metric, values, placed in by_scale(grid):
            declared = sweep.labels.describe(metric)
            vertical = Vertical.of(metric, declared, values, sweep.axis).within(sweep.limits.get(metric))
            for panel, content in placed:
                draw_lines(panel, content.values, horizontal, sweep.looks, grey=sweep.grey)
                vertical.apply(panel)
                draw_reference(panel, metric, declared, content.values, horizontal, sweep.grey)

    def legend(self, sweep: Sweep) -> list[Line2D]:
        return line_legend(sweep.looks, sweep.metrics, sweep.labels, grey=sweep.grey)
