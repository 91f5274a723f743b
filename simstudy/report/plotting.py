"""A figure of a summary as its user asks for it: the axis, the facets, the order, the words and the size."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import InputError, counted, listing
from simstudy.metrics import BUILT_IN
from simstudy.report.design import Design
from simstudy.report.facets import facets
from simstudy.report.incomplete import INCOMPLETE, with_counts
from simstudy.report.kinds import KINDS
from simstudy.report.labels import Labels, as_typed, mark_math
from simstudy.report.line_looks import line_looks
from simstudy.report.looks import Look
from simstudy.report.style import PAGE_WIDTH, journal_style
from simstudy.report.summary import check_summary, variant_names
from simstudy.report.sweeps import Fits, Sweep, draw_into, sweep_figure
from simstudy.report.tidy_tables import (
    SCENARIO,
    arranged,
    as_list,
    at_each_value,
    choose,
    key_columns,
    key_named,
    option_keys,
    swept_axes,
    swept_keys,
)

MOST_ROWS = 16
_FAILURE_RATES = ("failure_rate", BUILT_IN + "failure_rate")


def plot_summary(
    summary: pd.DataFrame,
    x: str | Sequence[str] | None = None,
    metrics: Sequence[str] | str | None = None,
    *,
    row: str | Sequence[str] | None = None,
    column: str | None = None,
    labels: Mapping[str, str] | None = None,
    styles: Mapping[str, Mapping[str, Any]] | None = None,
    width: float = PAGE_WIDTH,
    height: float | None = None,
    grey: bool = False,
    caption: str = "",
    **choices: Any,
) -> Figure:
    """Plot a summary of a study, with a panel for each metric and a line for each method.

    Use it for a summary that you have read from a file or edited. `Study.plot` does the same for a study. Results are
    never averaged over a setting.

    Parameters
    ----------
    summary : pandas.DataFrame
        A table in the form of `summary.csv`. It has a column for each setting, including `alpha`, followed by the
        columns `method`, `metric`, `mean` and `mcse` (the Monte Carlo standard error).
    x : str or sequence of str, optional
        The setting on the horizontal axis, or "method". By default it is the first setting that varies. A nested loop
        plot takes several settings, the outermost first, and by default uses all that vary.
    metrics : str or sequence of str, optional
        The metrics to show, each in its own panel. By default the main metrics are shown.
    row : str or sequence of str, optional
        The settings whose values each get a row of panels. Any other setting that varies divides the rows further,
        unless it varies together with `x`.
    column : str, optional
        A setting whose values each get a column of panels. The metrics are then arranged in rows.
    labels : mapping of str to str, optional
        The text to show in place of a method, a metric, a setting, a value such as `"amplitude=2"`, or a variant of a
        method such as `"scan, adjust = bh"`. It is shown exactly as typed, unless `math` is true.
    styles : mapping, optional
        Maps the name of a method or of a variant to its style, a dict with any of the keys `color`, `marker`,
        `linestyle` and `hollow`.
    width : float, default=7
        The width of the figure, in inches. The text keeps its size, and panels that do not fit move to another row.
    height : float, optional
        The height of one row of panels, in inches.
    grey : bool, default=False
        Whether to distinguish the lines by marker, dash and shade of grey, without colour.
    caption : str, optional
        Text to print under the legend.
    **choices
        Further options, and a selection of the results:

        - `kind`: "lines" (the default), "nested_loop" or "heatmap".
        - `y`: the setting on the vertical axis of a heatmap.
        - `math`: if true, text between dollar signs in `labels` and `caption` is drawn as a formula.
        - `logx`: whether the horizontal axis is logarithmic. By default this is chosen from the values.
        - `ylim`: one range for all the metrics, or a mapping from metrics to ranges.
        - `ax`: your own matplotlib axes to draw on, one for each panel.

        Any other keyword selects values of a setting, as in `method=["alkf", "bh"]`, and a list also sets their order.
        If a setting has the name of an option above, the keyword selects from it whenever the setting has the given
        value.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. It is neither shown nor saved.

    Examples
    --------
    >>> import pandas as pd, simstudy
    >>> summary = pd.DataFrame(
    ...     {"n": [100, 200], "alpha": 0.1, "method": "mine", "metric": "power", "mean": [0.41, 0.87], "mcse": 0.02}
    ... )
    >>> figure = simstudy.plot_summary(summary, x="n", metrics="power", width=3.3)
    >>> figure.savefig("power.pdf")
    """
    check_summary(summary)
    named = {"row": row, "column": column, "labels": labels, "styles": styles, "caption": caption}
    design = Design.of(choices, summary, **named, width=width, height=height, grey=grey)
    return summary_figure(choose(with_counts(summary), design.order, others=True), x, metrics, summary, design)


def summary_figure(
    summary: pd.DataFrame,
    x: str | Sequence[str] | None,
    metrics: Sequence[str] | str | None,
    whole: pd.DataFrame,
    design: Design,
    own_metrics: Sequence[str] = (),
    fits: Fits | None = None,
) -> Figure:
    """`summary` is the part of the `whole` that is to be drawn, and `fits` are those behind it."""
    kind = KINDS[design.kind]
    if kind.needs_fits and fits is None:
        raise InputError(f"kind='{kind.name}' draws each replicate, which a summary does not have. Use Study.plot.")
    axes = _axes(summary, x, whole, design)
    panels = kind.metrics(summary, own_metrics, None if metrics is None else as_list(metrics))
    if not panels:
        condition = " with q-values" if axes == ["alpha"] else ""
        raise InputError(f"there is nothing to plot: no fit has succeeded{condition}")
    if fits is not None:
        summary, panels = kind.with_fits(summary, panels, metrics is None, fits)
    sweep = design_sweep(summary, axes, panels, whole, design)
    if len(sweep.rows) > MOST_ROWS:
        others = [key for key in swept_keys(summary) if key not in (*axes, *option_keys(whole))]
        raise InputError(
            f"this figure would have {counted(len(sweep.rows), 'row')} of panels. Choose values of {listing(others)}, "
            f"as in plot({x or axes[0]!r}, {others[0]}={summary[others[0]].tolist()[0]!r})."
        )
    with journal_style():
        return sweep_figure(sweep) if design.ax is None else draw_into(design.users_axes(), sweep)


def design_sweep(
    summary: pd.DataFrame, x: str | Sequence[str], metrics: Sequence[str], whole: pd.DataFrame, design: Design
) -> Sweep:
    """`x` has the settings that vary within a panel. In the tables of the sweep's rows, `method` names a line."""
    labels = Labels.checked(design.labels, whole, design.declared, design.math)
    axes = as_list(x)
    rows = [key_named(summary, name, "setting for the rows") for name in as_list(design.row)]
    columns = [key_named(summary, name, "setting for the columns") for name in as_list(design.column)]
    placed = [*axes, *rows, *columns]
    if len(set(placed)) < len(placed) or len(columns) > 1:
        raise InputError(f"x, y, row and column each need other settings, and column only one; not {listing(placed)}")
    options = [key for key in option_keys(whole) if key not in placed]
    others = [key for key in swept_keys(summary) if key not in (*placed, *options)]
    summary = _counted(summary, whole, labels)
    for key in [*placed, *others]:
        if (key in axes and SCENARIO not in axes) or key == "offset" or key.startswith("method."):
            summary = at_each_value(summary, key)
    methods = arranged(summary, ["method"], design.order)["method"].unique()
    levels = {key: _levels(summary, key, design.order) for key in axes}
    summary = arranged(summary, [*rows, *others, *columns, *axes], design.order)

    # Looks are dealt out over the whole study, so that a line keeps its look whatever is chosen.
    variants = whole.drop_duplicates([*options, "method"])
    by_method = line_looks(variants, options, whole, labels, design)
    names = variant_names(summary, options, {}, variants)
    present = set(names)
    by_name = {name: look for method in methods for name, look in by_method[method].items() if name in present}
    looks: dict[str, Look] = {}
    for look in by_name.values():
        if look.label in looks:
            raise InputError(f"two methods have the label {as_typed(look.label)!r}")
        looks[look.label] = look
    lines = names.map(lambda name: by_name[name].label)
    parting = [*rows, *others]
    parts = facets(summary.assign(method=lines), parting, labels, axes[0], fixed=rows if len(axes) == 1 else parting)
    return Sweep(
        KINDS[design.kind],
        parts,
        axes,
        levels,
        metrics,
        looks,
        labels,
        column=columns[0] if columns else None,
        width=design.width,
        height=design.height,
        grey=bool(design.grey),
        caption=mark_math(design.caption) if design.math else design.caption,
        logx=design.logx,
        limits=design.limits(summary, metrics),
    )


def _axes(summary: pd.DataFrame, x: str | Sequence[str] | None, whole: pd.DataFrame, design: Design) -> list[str]:
    """The defaults are the swept settings that have no other place, and the scenario is the last of them."""
    given = [key_named(summary, name, "setting to plot against") for name in as_list(x or None)]
    y = None if design.y is None else key_named(summary, design.y, "setting for y")
    taken = [
        *given,
        y,
        *(str(name).removeprefix("scenario.") for name in [*as_list(design.row), *as_list(design.column)]),
    ]
    free = [key for key in swept_axes(summary, whole) if key not in taken]
    return KINDS[design.kind].axes(given, y, sorted(free, key=lambda key: key == SCENARIO))


def _levels(summary: pd.DataFrame, key: str, order: Mapping[str, Any]) -> list[Any]:
    """A setting's values as the user listed them. Otherwise numbers are sorted, and names come as they first appear."""
    values = summary.drop_duplicates(key)
    if pd.api.types.is_numeric_dtype(values[key]):
        values = values.sort_values(key)
    return list(arranged(values, [key], order)[key].unique())


def _counted(summary: pd.DataFrame, whole: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """The summary `with_counts`. Curves against α do not say how many fits failed, so they take that from the `whole`."""
    rates = whole[whole["metric"].isin(_FAILURE_RATES)]
    if INCOMPLETE in summary or rates.empty or summary["metric"].isin(_FAILURE_RATES).any():
        return with_counts(summary, labels.declared)
    keys = [key for key in [*key_columns(summary), "method"] if key != "alpha"]
    rates = rates.drop(columns="alpha").drop_duplicates([*keys, "metric"])
    at_each_alpha = summary[[*keys, "alpha"]].drop_duplicates().merge(rates, on=keys)
    return with_counts(pd.concat([summary, at_each_alpha], ignore_index=True), labels.declared).iloc[: len(summary)]
