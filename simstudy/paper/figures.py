"""Lay out the paper's figures from their summaries."""

import itertools
import multiprocessing
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simstudy._utils.threads import available_cores
from simstudy.io.files import make_folder
from simstudy.metrics import HETEROGENEITY
from simstudy.paper.captions import caption
from simstudy.paper.catalogue import NOT_IN_THE_PAPER, Exhibit
from simstudy.paper.summaries import TEST, Summary, separate_cells, with_signals
from simstudy.report.latex import write_caption
from simstudy.report.looks import OURS
from simstudy.report.plotting import plot_summary
from simstudy.report.style import journal_style, save
from simstudy.report.summary import main_metrics
from simstudy.report.tidy_tables import METHOD_LABELS

DPI = 200
FIGURES_PER_WORKER = 3  # at least, since a process takes as long to start as a few figures
PAPER_METHODS = "paper_methods"  # the folder of the figures that have only the paper's own methods
_TESTS = {
    "seqstep": "with SeqStep+ (guarantees the training FDR)",
    "accumulation": "with the accumulation test (guarantees only a modified training FDR)",
}
_CELL_STYLES = [
    {"color": colour, "marker": marker}
    for colour, marker in (("#332288", "o"), ("#882255", "s"), ("#999933", "D"), ("#44AA99", "^"))
]


def write_figures(summaries: Mapping[Exhibit, Summary], folder: Path) -> list[Path]:
    """Write each figure as a PNG with its caption, and as a PDF whose caption is in a .tex file. Returns the PDF files.

    Those of the paper are written again into `PAPER_METHODS`, without the methods that we add.
    """
    make_folder(folder)
    jobs = [(exhibit, summary, folder) for exhibit, summary in summaries.items()]
    for exhibit, summary in summaries.items():
        if exhibit.place != NOT_IN_THE_PAPER:
            make_folder(folder / PAPER_METHODS)
            jobs.append((exhibit, with_paper_methods(exhibit, summary), folder / PAPER_METHODS))
    workers = min(available_cores(), len(jobs) // FIGURES_PER_WORKER)
    if workers < 2:
        return list(itertools.starmap(_write, jobs))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_write, *zip(*jobs, strict=True)))


def with_paper_methods(exhibit: Exhibit, summary: Summary) -> Summary:
    """The summary of the methods that the paper's own figure has."""
    return replace(summary, means=summary.means[~summary.means["method"].isin([*OURS, *exhibit.added])])


def _write(exhibit: Exhibit, summary: Summary, folder: Path) -> Path:
    write_caption(folder / f"{exhibit.name}.tex", caption(exhibit, summary))
    with journal_style():
        return save(draw(exhibit, summary), folder, exhibit.name, DPI, pdf_caption=False).with_suffix(".pdf")


def draw(exhibit: Exhibit, summary: Summary) -> Figure:
    """A row of panels for each setting, and below it one for Separate-KF's cells if the figure has that method."""
    means = _means_to_draw(exhibit, summary)
    metrics = [name for name in [*main_metrics(summary.means), HETEROGENEITY] if (means["metric"] == name).any()]
    labels = {method: f"{METHOD_LABELS[method]} (ours)" for method in OURS if method in set(means["method"])}
    styles: dict[str, dict[str, Any]] = {}
    if (means["method"] == "separate_kf").any():
        means = _with_cells(means)
        metrics.append("heritability")
        cell_labels, styles = _cell_lines(summary.record["first_cell"]["covariates"])
        labels |= cell_labels | {heading: heading for heading in means["part"]}
    if TEST in means:
        means = _at_each_test(means)
        labels |= {f"{TEST}={test}": _TESTS[test] for test in means[TEST].unique()}
    if "relatives" in means:
        labels |= {"relatives=auto": "Adjusted for relatives", "relatives=ignore": "Not adjusted"}
    words = f"{exhibit.place}. {caption(exhibit, summary)}"
    return plot_summary(means, exhibit.axis, metrics, labels=labels, styles=styles, caption=words)


def _means_to_draw(exhibit: Exhibit, summary: Summary) -> pd.DataFrame:
    means = summary.means[summary.means["replicates"] >= summary.least_for_a_point]
    if exhibit.methods:
        means = means[means["method"].isin(exhibit.methods)]
    if exhibit.axis == "signals":
        means = with_signals(means, summary)
    return means


def _at_each_test(means: pd.DataFrame) -> pd.DataFrame:
    """SeqStep+ comes first. The methods that are not robust have no choice of test, and stand beside those of each."""
    tests = [test for test in _TESTS if (means[TEST] == test).any()]
    parts = [means[means[TEST].fillna(test) == test].assign(**{TEST: test}) for test in tests]
    return pd.concat(parts, ignore_index=True)


def _with_cells(means: pd.DataFrame) -> pd.DataFrame:
    """The table with a `part` for the methods at each sparsity, and one whose lines are the cells of Separate-KF."""
    parts = {}
    for sparsity, rows in means.groupby("sparsity"):
        prefix = f"{100 * sparsity:g}% of SNPs causal: " if means["sparsity"].nunique() > 1 else ""
        separate = rows[rows["method"] == "separate_kf"]
        heritability = separate[separate["metric"] == "heritability"].assign(method="trait")
        parts[prefix + "all methods"] = rows[(rows["method"] != "separate_kf") & (rows["metric"] != "heritability")]
        cells_heading = "a separate knockoff filter in each group, and the trait's heritability"
        parts[prefix + cells_heading] = pd.concat([separate_cells(rows), heritability])
    table = pd.concat({_capitalised(heading): rows for heading, rows in parts.items()}, names=["part"])
    return table.drop(columns="sparsity").reset_index("part").reset_index(drop=True)


def _capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as they are."""
    return text[0].upper() + text[1:]


def _cell_lines(covariates: int) -> tuple[dict[str, str], dict[str, dict[str, Any]]]:
    """The labels and the styles of the cells' lines, and of the heritability's, which the legend leaves out."""
    labels = {"trait": ""}
    styles: dict[str, dict[str, Any]] = {
        "trait": {"color": "#555555", "marker": ".", "linestyle": "-", "hollow": False}
    }
    for index, levels in enumerate(itertools.product((0, 1), repeat=covariates)):
        conditions = ", ".join(f"Z{subscript} = {level}" for subscript, level in zip("₁₂", levels, strict=False))
        labels[f"group{index + 1}"] = f"Group {index + 1}: {conditions}"
        styles[f"group{index + 1}"] = {"linestyle": "--" if levels[0] else "-", **_CELL_STYLES[index]}
    return labels, styles
