"""Lay out the paper's figures from their summaries."""

import itertools
import multiprocessing
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from simstudy._utils.threads import available_cores
from simstudy.io.files import make_folder
from simstudy.paper.captions import caption
from simstudy.paper.catalogue import Exhibit
from simstudy.paper.summaries import Summary
from simstudy.report.latex import write_caption
from simstudy.report.looks import OURS, SPARE_COLOURS, Look, method_looks
from simstudy.report.style import journal_style, save
from simstudy.report.summary import main_metrics
from simstudy.report.sweeps import Row, facets, sweep_figure
from simstudy.report.tidy_tables import at_each_value, swept_keys

DPI = 200
FIGURES_PER_WORKER = 3  # at least, since a process takes as long to start as a few figures
CELL_METRICS = ("fdp", "power", "global_power", "local_power", "heritability")
_CELL_MARKERS = "<>h*"


def write_figures(summaries: Mapping[Exhibit, Summary], folder: Path) -> list[Path]:
    """Write each figure as a PNG with its caption, and as a PDF whose caption is in a .tex file. Returns the PDF files."""
    make_folder(folder)
    workers = min(available_cores(), len(summaries) // FIGURES_PER_WORKER)
    if workers < 2:
        return [_write(exhibit, summary, folder) for exhibit, summary in summaries.items()]
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_write, summaries.keys(), summaries.values(), itertools.repeat(folder)))


def _write(exhibit: Exhibit, summary: Summary, folder: Path) -> Path:
    write_caption(folder / f"{exhibit.name}.tex", caption(exhibit, summary))
    with journal_style():
        return save(draw(exhibit, summary), folder, exhibit.name, DPI, pdf_caption=False).with_suffix(".pdf")


def draw(exhibit: Exhibit, summary: Summary) -> Figure:
    """A row of panels for each setting, and below it one for Separate-KF's cells if the figure has that method."""
    means = _means_to_draw(exhibit, summary)
    looks = _method_looks(means["method"])
    has_cells = (means["method"] == "separate_kf").any()
    row_keys = [key for key in swept_keys(means) if key != exhibit.axis]
    for key in row_keys:
        means = at_each_value(means, key)
    rows = facets(means, row_keys)
    if has_cells:
        looks |= _cell_looks(summary.record["first_cell"]["covariates"])
        pairs = [_with_cells(row, say_sparsity=len(rows) > 1) for row in rows]
        rows = list(itertools.chain.from_iterable(pairs))
    return sweep_figure(
        rows, exhibit.axis, main_metrics(summary.means), looks, f"{exhibit.place}. {caption(exhibit, summary)}"
    )


def _means_to_draw(exhibit: Exhibit, summary: Summary) -> pd.DataFrame:
    means = summary.means[summary.means["replicates"] >= summary.least_for_a_point]
    if exhibit.methods:
        means = means[means["method"].isin(exhibit.methods)]
    if exhibit.axis == "signals":
        signals = (means["sparsity"] * summary.record["first_cell"]["variables"]).round().astype(int)
        means = means.assign(sparsity=signals).rename(columns={"sparsity": "signals"})
    return means


def _method_looks(methods: pd.Series) -> dict[str, Look]:
    """The methods that the paper does not have are marked as ours. Separate-KF is drawn by its cells instead."""
    looks = {}
    for method, look in method_looks(methods).items():
        if method in OURS:
            looks[method] = replace(look, label=f"{look.label} (ours)")
        elif method != "separate_kf":
            looks[method] = look
    return looks


def _with_cells(row: Row, say_sparsity: bool) -> tuple[Row, Row]:
    """The methods' row, and a row whose lines are the cells of Separate-KF, with the heritability at its end."""
    is_separate = row.summary["method"] == "separate_kf"
    separate = row.summary[is_separate]
    names = separate["metric"].str.extract(r"(?P<method>group\d+)_(?P<metric>.+)").dropna()
    cells = separate.loc[names.index].assign(method=names["method"], metric=names["metric"])
    heritability = separate[separate["metric"] == "heritability"].assign(method="heritability")
    methods_heading = "all methods"
    cells_heading = "a separate knockoff filter in each group, and the trait's heritability"
    prefix = f"{100 * separate['sparsity'].iloc[0]:g}% of SNPs causal: " if say_sparsity else ""
    return (
        Row(_capitalised(prefix + methods_heading), row.summary[~is_separate]),
        Row(_capitalised(prefix + cells_heading), pd.concat([cells, heritability]), CELL_METRICS),
    )


def _capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as they are."""
    return text[0].upper() + text[1:]


def _cell_looks(covariates: int) -> dict[str, Look]:
    looks = {}
    for index, levels in enumerate(itertools.product((0, 1), repeat=covariates)):
        conditions = ", ".join(f"Z{subscript} = {level}" for subscript, level in zip("₁₂", levels, strict=False))
        label = f"Group {index + 1}: {conditions}"
        looks[f"group{index + 1}"] = Look(label, SPARE_COLOURS[index], _CELL_MARKERS[index], "--" if levels[0] else "-")
    return looks | {"heritability": Look("", "#555555", ".")}
