"""A figure of a sweep, of whatever kind: a grid of panels with their headings, a legend and notes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.errors import InputError, counted, listing
from simstudy.matrix import Array
from simstudy.metrics import Metric
from simstudy.report.facets import Row
from simstudy.report.fonts import mend_text
from simstudy.report.formulas import typeset
from simstudy.report.incomplete import mark_note
from simstudy.report.labels import Labels
from simstudy.report.layout import CAPTION_SIZE, EDGE, POINTS_PER_INCH, PlacedStrip, page, wrapped
from simstudy.report.looks import Look
from simstudy.report.panels import MARGINS, NARROW, Limits
from simstudy.report.style import PAGE_WIDTH
from simstudy.report.summary import chosen_metrics
from simstudy.report.tidy_tables import ESTIMAND, is_estimation

MOST_PANELS = 400
HEADING_SIZE = 8  # points
TITLE_SIZE = 8.5
TEXT_LINE = 0.18  # inches, for a heading, a title or an axis label


class Fits(Protocol):
    """What lies behind a study's summary."""

    @property
    def estimates(self) -> pd.DataFrame: ...
    @property
    def declared(self) -> Mapping[str, Metric]: ...
    def values_behind(self, rows: pd.DataFrame) -> list[Array]: ...


@dataclass(frozen=True)
class Sweep:
    """What a figure shows: `rows` down, `metrics` across, and the settings in `axes` within each panel.

    With a `column`, its values go across and the metrics down. `width` and `height` are in inches, and `height` is that of one
    strip of panels. `levels` has the values of each of the `axes` in their order, and `limits` any range given for a metric.
    """

    kind: "Kind"
    rows: Sequence[Row]
    axes: Sequence[str]
    levels: Mapping[str, Sequence[Any]]
    metrics: Sequence[str]
    looks: Mapping[str, Look]
    labels: Labels = field(default_factory=Labels)
    column: str | None = None
    width: float = PAGE_WIDTH
    height: float | None = None
    grey: bool = False
    caption: str = ""
    logx: bool | None = None
    limits: Mapping[str, Limits] = field(default_factory=dict)

    @property
    def axis(self) -> str:
        return self.axes[0]

    @property
    def shown(self) -> pd.DataFrame:
        """The rows of the summary that the figure draws."""
        return pd.concat([row.summary[row.summary["metric"].isin(self.metrics)] for row in self.rows])


class Panel(NamedTuple):
    """Panels of one metric and one `family` share their scale."""

    title: str
    metric: str
    values: pd.DataFrame
    family: tuple[str, ...]

    @property
    def scale(self) -> tuple[str, ...]:
        return (self.metric, *self.family)


class Strip(NamedTuple):
    heading: str
    side_label: str
    panels: Sequence[Panel]


Placed = tuple[Axes, Panel]


class Kind(ABC):
    """A kind of figure. It says what goes into each panel, and draws it.

    `choices` are those of `y`, `logx`, `column` and `styles` that it takes. `least_room` is the inches that a panel needs with
    its ticks, and `right_margin` those that it draws in beside the last panel of a strip.
    """

    name: ClassVar[str]
    choices: ClassVar[tuple[str, ...]] = ()
    needs_fits: ClassVar[bool] = False
    least_room: ClassVar[float] = 1.35
    right_margin: ClassVar[float] = 0.0

    def __repr__(self) -> str:
        return self.name

    def axes(self, x: Sequence[str], y: str | None, free: Sequence[str]) -> list[str]:
        """The settings within a panel, given the user's `x` and `y`, and the swept ones that are `free` to be defaults."""
        if len(x) > 1:
            raise InputError(
                f"kind='{self.name}' takes one setting as x, not {listing(x)}. kind='nested_loop' takes several."
            )
        return [*x, *free, "method"][:1]

    def metrics(self, summary: pd.DataFrame, user_metrics: Sequence[str], wanted: Sequence[str] | None) -> list[str]:
        return chosen_metrics(summary, user_metrics, wanted)

    def with_fits(
        self, summary: pd.DataFrame, metrics: Sequence[str], are_defaults: bool, fits: Fits
    ) -> tuple[pd.DataFrame, list[str]]:
        """The summary with a column of what the kind needs from each row's replicates, and the metrics that it can draw."""
        return summary, list(metrics)

    def metric_label(self, sweep: Sweep, metric: str) -> str:
        return sweep.labels.metric(metric)

    def strips(self, sweep: Sweep) -> list[Strip]:
        return strips_by_metric(sweep) if sweep.column is None else strips_by_value(sweep, sweep.column)

    def strip_height(self, sweep: Sweep, room: float) -> float:
        """In inches, with a title and an axis label."""
        return 1.6 if room < NARROW else 1.95

    def bottom_margin(self, sweep: Sweep) -> float:
        """The inches that it draws in under the last strip."""
        return 0.0

    def axis_label(self, sweep: Sweep) -> str:
        return "" if sweep.axis == "method" else sweep.labels.axis(sweep.axis)

    @abstractmethod
    def draw(self, sweep: Sweep, grid: Sequence[Sequence[Placed]], room: float) -> None:
        """Fill the panels of each strip. Each has `room` inches across, with its ticks."""

    def legend(self, sweep: Sweep) -> list[Line2D]:
        return []

    def note(self, sweep: Sweep) -> str:
        """What a reader must be told that the legend does not say."""
        return ""


def sweep_figure(sweep: Sweep) -> Figure:
    """A title that the panel above has too is left out, and only the last strip names the horizontal axis."""
    kind = sweep.kind
    strips = kind.strips(sweep)
    if (count := sum(len(strip.panels) for strip in strips)) > MOST_PANELS:
        raise InputError(
            f"this figure would have {count} panels. Choose fewer metrics, methods or values of the settings."
        )
    widest = max(len(strip.panels) for strip in strips)
    most_across = max(int((sweep.width - kind.right_margin) / kind.least_room), 1)
    across = math.ceil(widest / math.ceil(widest / most_across))
    strips = _without_repeated_titles([part for strip in strips for part in _wrapped(strip, across)])
    room = (sweep.width - kind.right_margin) / across
    heights = [sweep.height or _strip_height(sweep, strip, room, strip is strips[-1]) for strip in strips]
    under = kind.bottom_margin(sweep)
    figure, layout = page(sweep.width, sum(heights) + under + 0.1, kind.legend(sweep), sweep.caption, _notes(sweep))
    layout.under = under
    layout.right = kind.right_margin

    grid = [[(figure.add_axes((0, 0, 1, 1)), content) for content in strip.panels] for strip in strips]
    kind.draw(sweep, grid, room)
    height = sweep.height or kind.strip_height(sweep, room)
    for strip, placed in zip(strips, grid, strict=True):
        heading = None
        if strip.heading:
            text = wrapped(strip.heading, sweep.width - 2 * EDGE, HEADING_SIZE, "bold")
            heading = figure.text(0, 0, text, va="top", fontsize=HEADING_SIZE, fontweight="bold")
        panels = [panel for panel, _ in placed]
        for index, (panel, content) in enumerate(placed):
            panel.set_title(wrapped(content.title, room - MARGINS / 2, TITLE_SIZE), y=1, pad=4)
            if index and content.scale == strip.panels[index - 1].scale:
                panel.tick_params(labelleft=False)
        panels[0].set_ylabel(wrapped(strip.side_label, height - MARGINS, HEADING_SIZE))
        layout.strips.append(PlacedStrip(heading, panels))
    _name_axis(layout.strips[-1].panels, kind.axis_label(sweep), room)
    if sweep.height is None:
        figure.set_figheight(figure.get_figheight() + layout.turned_ticks())
    typeset(figure)
    return figure


def draw_into(axes: Sequence[Axes], sweep: Sweep) -> Figure:
    """Draw the panels in a user's own axes. Each has all its labels, since they may stand anywhere. The last has the legend."""
    kind = sweep.kind
    strips = kind.strips(sweep)
    count = sum(len(strip.panels) for strip in strips)
    if count != len(axes):
        raise InputError(
            f"this figure has {counted(count, 'panel')}, and ax has {len(axes)}. Give as many axes, or choose the metrics "
            "and the values of the other settings."
        )
    unused = iter(axes)
    grid = [[(next(unused), content) for content in strip.panels] for strip in strips]
    width = min(panel.bbox.width / panel.figure.dpi for panel in axes)
    kind.draw(sweep, grid, width + MARGINS)
    heading = ""
    for strip, placed in zip(strips, grid, strict=True):
        heading = strip.heading or heading
        for panel, content in placed:
            title = "\n".join(filter(None, [heading, content.title]))
            panel.set_title(wrapped(title, width, panel.title.get_fontproperties().get_size()), parse_math=False)
            panel.set_xlabel(kind.axis_label(sweep), parse_math=False)
            if strip.side_label:
                panel.set_ylabel(strip.side_label, parse_math=False)
    last = axes[-1]
    if handles := kind.legend(sweep):
        legend = last.legend(handles, ["x"] * len(handles), frameon=True, edgecolor="none")
        for entry, handle in zip(
            legend.get_texts(), handles, strict=True
        ):  # a label that starts with _ would be hidden
            entry.set_text(handle.get_label())
    if notes := _notes(sweep):
        offset = (0, -POINTS_PER_INCH * (EDGE + kind.bottom_margin(sweep)))
        text = wrapped(notes, width, CAPTION_SIZE)
        last.annotate(text, (0, 0), offset, (last, last.xaxis.label), "offset points", va="top", fontsize=CAPTION_SIZE)
    for panel in axes:
        typeset(panel)
        mend_text(panel)
    return last.figure.figure


def strips_by_metric(sweep: Sweep) -> list[Strip]:
    """A row has a panel for each of the metrics that it has."""
    strips = []
    for row in sweep.rows:
        names = row.summary["metric"].to_numpy()
        shown = tuple(metric for metric in sweep.metrics if (names == metric).any())
        family = (*shown, *estimands(row.summary))
        panels = [
            Panel(sweep.kind.metric_label(sweep, name), name, row.summary[names == name], family) for name in shown
        ]
        if panels:
            strips.append(Strip(row.heading, "", panels))
    return strips


def strips_by_value(sweep: Sweep, column: str | None) -> list[Strip]:
    """A row has a strip for each metric, with a panel for each value of the `column`; or with one panel."""
    strips = []
    for row in sweep.rows:
        parts = titled_parts(row.summary, column, sweep)
        shown = [metric for metric in sweep.metrics if (row.summary["metric"] == metric).any()]
        for index, metric in enumerate(shown):
            panels = [Panel(title, metric, part[part["metric"] == metric], estimands(part)) for title, part in parts]
            strips.append(Strip(row.heading if index == 0 else "", sweep.kind.metric_label(sweep, metric), panels))
    return strips


def titled_parts(summary: pd.DataFrame, key: str | None, sweep: Sweep) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each value of a setting, or of each line, under its title."""
    if key is None:
        return [("", summary)]
    if key == "method":
        parts = [(look.label, summary[summary["method"] == line]) for line, look in sweep.looks.items()]
        return [(title, part) for title, part in parts if len(part)]
    return [(sweep.labels.setting(key, value), part) for value, part in summary.groupby(key, dropna=False, sort=False)]


def estimands(summary: pd.DataFrame) -> tuple[str, ...]:
    """Each has a scale of its own, so their panels share no axis."""
    return tuple(summary[ESTIMAND].unique()) if is_estimation(summary) else ()


def by_scale(grid: Sequence[Sequence[Placed]]) -> list[tuple[str, pd.DataFrame, list[Placed]]]:
    """For each scale: its metric, all the values on it, and the panels that share it."""
    sharing: dict[tuple[str, ...], list[Placed]] = {}
    for strip in grid:
        for panel, content in strip:
            sharing.setdefault(content.scale, []).append((panel, content))
    return [
        (scale[0], pd.concat([content.values for _, content in placed]), placed) for scale, placed in sharing.items()
    ]


def _notes(sweep: Sweep) -> str:
    return "\n".join(filter(None, [sweep.kind.note(sweep), mark_note(sweep.shown)]))


def _wrapped(strip: Strip, across: int) -> list[Strip]:
    """The strip as several of at most `across` panels. Only the first has the heading."""
    return [
        Strip(strip.heading if start == 0 else "", strip.side_label, strip.panels[start : start + across])
        for start in range(0, len(strip.panels), across)
    ]


def _without_repeated_titles(strips: Sequence[Strip]) -> list[Strip]:
    """A strip keeps its titles unless the strip above has the same in each column."""
    kept = []
    above: list[str] = []
    for strip in strips:
        titles = [content.title for content in strip.panels]
        is_repeated = titles == above[: len(titles)]
        untitled = [content._replace(title="") for content in strip.panels]
        kept.append(strip._replace(panels=untitled) if is_repeated else strip)
        above = titles
    return kept


def _strip_height(sweep: Sweep, strip: Strip, room: float, is_last: bool) -> float:
    lines = [strip.heading, any(content.title for content in strip.panels), is_last and sweep.kind.axis_label(sweep)]
    return sweep.kind.strip_height(sweep, room) + TEXT_LINE * (sum(map(bool, lines)) - 2)


def _name_axis(panels: Sequence[Axes], label: str, room: float) -> None:
    """The middle panel names the axis, or all do if there is no middle."""
    has_middle = len(panels) % 2
    space = room * len(panels) - MARGINS if has_middle else room - MARGINS / 2
    for panel in [panels[len(panels) // 2]] if has_middle else panels:
        panel.set_xlabel(wrapped(label, space, HEADING_SIZE))
