"""A user's choices for a figure, checked."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simstudy.errors import InputError, listing, unknown
from simstudy.metrics import Metric
from simstudy.report.kinds import KINDS
from simstudy.report.panels import Limits
from simstudy.report.style import PAGE_WIDTH
from simstudy.report.summary import chosen_metrics
from simstudy.report.tidy_tables import check_spelling, choose

INCHES = {"width": (1.5, 40), "height": (0.8, 20)}  # the least and the most


@dataclass(frozen=True)
class Design:
    """The choices that `plot_summary` describes. `order` has the values that were picked for some keys.

    `declared` says what a study's metrics are, and `users_methods` which methods are not ours, whatever their names.
    """

    kind: str = "lines"
    y: str | None = None
    row: str | Sequence[str] | None = None
    column: str | None = None
    labels: Mapping[str, str] | None = None
    styles: Mapping[str, Mapping[str, Any]] | None = None
    width: float = PAGE_WIDTH
    height: float | None = None
    grey: bool = False
    caption: str = ""
    math: bool = False
    logx: bool | None = None
    ylim: Any = None
    ax: Any = None
    order: Mapping[str, Any] = field(default_factory=dict)
    declared: Mapping[str, Metric] | None = None
    users_methods: Collection[str] = ()

    @classmethod
    def of(cls, choices: Mapping[str, Any], settings: pd.DataFrame, **named: Any) -> "Design":
        """A choice picks among the `settings` unless it is one of ours. A setting that has its name and its value comes first."""
        check_spelling(choices, settings, ["x", "metrics", *CHOICES])
        ours = {name: value for name, value in choices.items() if name in CHOICES and not _picks(settings, name, value)}
        return cls(**ours, **named, order={name: value for name, value in choices.items() if name not in ours})

    def __post_init__(self) -> None:
        for name, (least, most) in INCHES.items():
            inches = getattr(self, name)
            if inches is None and name == "height":
                continue
            if isinstance(inches, bool) or not isinstance(inches, int | float) or not least <= inches <= most:
                raise InputError(f"{name} is in inches, from {least} to {most}, not {inches!r}")
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise unknown("kind of figure", self.kind, KINDS)
        if not isinstance(self.logx, bool | None):
            raise InputError(f"logx must be true or false, not {self.logx!r:.60}")
        if isinstance(self.grey, Collection):  # any text would count as true
            raise InputError(f"grey must be true or false, not {self.grey!r:.60}")
        if not isinstance(self.caption, str):
            raise InputError(f"caption must be text, not {self.caption!r:.60}")
        if not isinstance(self.styles, Mapping | None):
            raise InputError(
                f"styles must map methods to styles, as in {{'bh': {{'color': 'red'}}}}, not {self.styles!r:.60}"
            )
        for name in ("y", "logx", "column", "styles"):
            if getattr(self, name) and name not in KINDS[self.kind].choices:
                taking = [kind.name for kind in KINDS.values() if name in kind.choices]
                raise InputError(f"kind='{self.kind}' takes no {name}. The kinds that do: {listing(taking)}.")
        if self.ax is not None and (self.width != PAGE_WIDTH or self.height is not None or self.caption):
            raise InputError("with ax the figure is yours, so set its size and its caption there, and give none here")

    def users_axes(self) -> list[Axes]:
        axes = list(np.ravel(np.array(self.ax, dtype=object)))
        if not all(isinstance(panel, Axes) for panel in axes):
            raise InputError(f"ax must be matplotlib axes, or a list of them, not {self.ax!r:.60}")
        return axes

    def limits(self, summary: pd.DataFrame, metrics: Sequence[str]) -> dict[str, Limits]:
        """The range that `ylim` gives each metric."""
        if self.ylim is None:
            return {}
        if not isinstance(self.ylim, Mapping):
            return dict.fromkeys(metrics, _range(self.ylim))
        return {chosen_metrics(summary, [], [name])[0]: _range(ends) for name, ends in self.ylim.items()}


CHOICES = [entry.name for entry in fields(Design) if entry.name not in ("order", "declared", "users_methods")]


def _picks(settings: pd.DataFrame, name: str, value: Any) -> bool:
    try:
        choose(settings, {name: value})
    except InputError:
        return False
    return True


def _range(ends: Any) -> Limits:
    if pd.api.types.is_list_like(ends) and len(ends := list(ends)) == 2:
        given = [end for end in ends if end is not None]
        are_numbers = all(isinstance(end, Real) and math.isfinite(end) for end in given)
        if are_numbers and (len(given) < 2 or given[0] < given[1]):
            return ends[0], ends[1]
    raise InputError(
        f"ylim must be a lower and a higher number, as in [0, 1], or map metrics to those; not {ends!r:.60}"
    )
