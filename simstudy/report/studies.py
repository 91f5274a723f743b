"""Which figures a study's page gets: an overview, one for each swept setting, one against α, and one of the calibration."""

import hashlib
import re
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simstudy.errors import listing
from simstudy.metrics import BUILT_IN
from simstudy.report.calibration_figure import calibration_figure
from simstudy.report.facets import Row
from simstudy.report.fonts import font_note
from simstudy.report.looks import method_looks
from simstudy.report.pages import OVERVIEW
from simstudy.report.plotting import Design, design_sweep
from simstudy.report.style import journal_style, save
from simstudy.report.summary import StudyTables, main_metrics
from simstudy.report.sweeps import Sweep, sweep_figure
from simstudy.report.tidy_tables import is_estimation, swept_axes

ROWS_IN_A_FIGURE = 4
FIGURES_FOR_AN_AXIS = 4
OVERVIEW_METRICS = ("fdp", "power")
OVERVIEW_MEASURES = ("bias", "coverage", "rmse")
_NULL_CELLS = "The overview has the cells with no effect to find, which get no rows in the other figures."
DPI = 200  # of the PNG files, which the page shows. The PDF files are for print


def write_study_figures(
    shown: StudyTables,
    whole: StudyTables,
    metrics: Sequence[str],
    folder: Path,
    drawn: MutableMapping[str, str],
    calibration: pd.DataFrame | None = None,
) -> tuple[list[Path], list[str]]:
    """An overview of a factorial study; a figure for each swept axis; one against α; and any `calibration`.

    Returns the PNG files, and sentences on what they leave out. A figure with many rows continues in further files.
    `shown` is a part of the `whole`, so that a method looks the same whatever is chosen. `drawn` has a digest of
    what each file in the folder shows, which the file holds too. One that would show the same is left as it is.
    """
    summary, curves = shown.summary, shown.alpha_curves
    design = Design(declared=whole.declared, users_methods=whole.users_methods)
    overview = _overview(summary, metrics, whole.summary, design)
    by_axis, axes_left_out = _by_axis(summary, metrics, whole.summary, design, bool(overview))
    by_alpha, curves_left_out = _by_alpha(curves, whole.summary, design)
    left_out = axes_left_out + curves_left_out
    fitted_methods = set(summary.loc[(summary["metric"] == "fdp") & (summary["replicates"] > 0), "method"])
    without_curve = sorted(fitted_methods - set(curves["method"]))
    if without_curve:
        left_out.append(f"Without q-values there is no curve against α for {listing(without_curve)}.")
    written = []
    with journal_style():
        figures: dict[str, tuple[str, Callable[[], Figure]]] = {
            name: (_words(sweep), partial(sweep_figure, sweep))
            for name, sweep in _pages(overview | by_axis | by_alpha).items()
        }
        if calibration is not None and len(calibration):
            looks = method_looks(whole.summary["method"].unique(), whole.users_methods)
            words = repr(looks) + calibration.to_csv(index=False)
            figures["calibration"] = words, partial(calibration_figure, calibration, looks)
        for name, (words, draw) in figures.items():
            digest = _digest(words)
            files = [f"{name}.png", f"{name}.pdf"]
            if any(drawn.get(file) != digest for file in files):
                save(draw(), folder, name, DPI, digest)
                drawn.update(dict.fromkeys(files, digest))
            written.append(folder / f"{name}.png")
    return written, left_out


def _overview(summary: pd.DataFrame, metrics: Sequence[str], whole: pd.DataFrame, design: Design) -> dict[str, Sweep]:
    """Every cell in a nested loop, if two or more settings are crossed. It has the chief metrics of the first estimands."""
    axes = swept_axes(summary, whole)
    if not metrics or len(axes) < 2 or len(summary[axes].drop_duplicates()) == summary[axes].nunique().max():
        return {}
    measures = [BUILT_IN + name if BUILT_IN + name in metrics else name for name in OVERVIEW_MEASURES]
    chief = [*OVERVIEW_METRICS, *(measures if is_estimation(summary) else ())]
    chosen = [metric for metric in chief if metric in metrics] or list(metrics[: len(OVERVIEW_METRICS)])
    sweep = design_sweep(summary, axes, chosen, whole, replace(design, kind="nested_loop"))
    return {OVERVIEW: replace(sweep, rows=_filled_rows(sweep)[:ROWS_IN_A_FIGURE])}


def _filled_rows(sweep: Sweep) -> list[Row]:
    """The rows without their empty panels. Those with the same panels stand together, and the fullest come first."""
    rows: dict[tuple[str, ...], list[Row]] = {}
    for row in sweep.rows:
        defined = set(row.summary.loc[row.summary["mean"].notna(), "metric"])
        if metrics := tuple(metric for metric in sweep.metrics if metric in defined):
            rows.setdefault(metrics, []).append(replace(row, summary=row.summary[row.summary["metric"].isin(metrics)]))
    return [row for metrics in sorted(rows, key=len, reverse=True) for row in rows[metrics]] or list(sweep.rows)


def _with_power(rows: Sequence[Row]) -> Sequence[Row]:
    """Those that show any power, if some do. The rest have no effect to find, and so little but an FDR."""
    return [row for row in rows if (row.summary["metric"] == "power").any()] or rows


def _by_axis(
    summary: pd.DataFrame, metrics: Sequence[str], whole: pd.DataFrame, design: Design, has_overview: bool
) -> tuple[dict[str, Sweep], list[str]]:
    """A sweep for each swept axis, or one against the methods if there is none; and what they leave out."""
    if not metrics:
        return {}, []
    sweeps = {}
    left_out = []
    most_rows = ROWS_IN_A_FIGURE * FIGURES_FOR_AN_AXIS
    axes = swept_axes(summary, whole)
    for axis in axes or ["method"]:
        sweep = design_sweep(summary, axis, metrics, whole, design)
        filled = _filled_rows(sweep)
        rows = _with_power(filled) if has_overview and not is_estimation(summary) else filled
        if len(rows) < len(filled) and _NULL_CELLS not in left_out:
            left_out.append(_NULL_CELLS)
        # With two values only, an axis reads better as two rows of another figure.
        if len(rows) > ROWS_IN_A_FIGURE and summary[axis].nunique() == 2 and summary[axes].nunique().max() > 2:
            left_out.append(f"No figure is drawn against {axis}, whose two values head the rows of the others.")
            continue
        sweeps["by_" + re.sub(r"\W+", "_", axis)] = replace(sweep, rows=rows[:most_rows])
        if len(rows) > most_rows:
            left_out.append(
                f"The figures against {axis} show the first {most_rows} of {len(rows)} settings of the other axes."
            )
    return sweeps, left_out


def _by_alpha(curves: pd.DataFrame, whole: pd.DataFrame, design: Design) -> tuple[dict[str, Sweep], list[str]]:
    """The curves of evenly spaced cells, if there are any curves; and what they leave out."""
    metrics = main_metrics(curves)
    if not metrics:
        return {}, []
    sweep = design_sweep(curves, "alpha", metrics, whole, design)
    cells = _with_power(_filled_rows(sweep))
    spaced = np.unique(np.linspace(0, len(cells) - 1, ROWS_IN_A_FIGURE).round().astype(int))
    shown = [cells[index] for index in spaced]
    left_out = []
    if len(shown) < len(sweep.rows):
        left_out.append(f"The curves against α show {len(shown)} of {len(sweep.rows)} cells; alpha_curves.csv has all.")
    return {"alpha_curves": replace(sweep, rows=shown)}, left_out


def _pages(sweeps: Mapping[str, Sweep]) -> dict[str, Sweep]:
    pages = {}
    for name, sweep in sweeps.items():
        for page, start in enumerate(range(0, len(sweep.rows), ROWS_IN_A_FIGURE), start=1):
            rows = sweep.rows[start : start + ROWS_IN_A_FIGURE]
            pages[name if page == 1 else f"{name}_{page}"] = replace(sweep, rows=rows)
    return pages


def _words(sweep: Sweep) -> str:
    """All the numbers and words that its figure shows."""
    shown = [row.summary[row.summary["metric"].isin(sweep.metrics)] for row in sweep.rows]
    labels = replace(sweep.labels, declared={name: sweep.labels.describe(name) for name in sweep.metrics})
    return repr([replace(sweep, rows=(), labels=labels), *(row.heading for row in sweep.rows)]) + pd.concat(
        shown
    ).to_csv(index=False)


def _digest(words: str) -> str:
    """Of all that decides a picture: its numbers and words, matplotlib's settings, and which characters have no font."""
    settings = {key: value for key, value in dict.items(matplotlib.rcParams) if key != "backend"}
    return hashlib.sha256(repr([words, font_note([words]), matplotlib.__version__, settings]).encode()).hexdigest()
