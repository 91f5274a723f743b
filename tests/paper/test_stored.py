"""The committed summaries are what the product computes, at the sizes that are promised."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from simstudy.cli.hydra.sweep import compose_sweep
from simstudy.metrics import MAIN
from simstudy.paper import figures
from simstudy.paper.captions import caption
from simstudy.paper.catalogue import EXHIBITS
from simstudy.paper.summaries import SHIPPED, read_summary
from simstudy.report.looks import method_looks
from simstudy.report.style import journal_style
from simstudy.study.execution.replicate import Task, run_task
from simstudy.study.storage.columns import key_table

STUDIES = list(dict.fromkeys(exhibit.study for exhibit in EXHIBITS))
METRICS = [*MAIN, "discoveries"]


def recompute(study, replicate, *changes, method=None):
    """Every method, or one, in the study's middle cell, and the committed rows of replicate 0 or 1 there."""
    setups = compose_sweep([*study.overrides(full=False), *changes]).plan().setups
    keys = key_table({setup.key: setup.record for setup in setups})
    chosen = tuple(setup for setup in setups if setup.cell.key == setups[len(setups) // 2].cell.key)
    if method:
        chosen = tuple(setup for setup in chosen if keys.loc[setup.key, "method"] == method)
    fresh = pd.DataFrame({fit.key: fit.metrics for fit in run_task(Task(chosen, replicate))}).T
    stored = read_summary(study.name, SHIPPED).table("first_replicates")
    stored = keys.loc[fresh.index].assign(replicate=replicate).merge(stored)
    return fresh[METRICS].to_numpy(), stored[METRICS].to_numpy()


def replicate_cases():
    """The genetic studies of the paper are large, so the quick tier fits one method to each.

    That is aLKF in the two main studies, and the quicker global filter in their variants.
    """
    for study in STUDIES:
        if study.name.startswith(("amplitude", "proportion")):
            method = "alkf" if study.name in ("amplitude", "proportion") else "global_kf"
            yield pytest.param(study, method, id=f"{study.name}-{method}")
            yield pytest.param(study, None, id=study.name, marks=pytest.mark.slow)
        else:
            yield pytest.param(study, None, id=study.name)


@pytest.mark.parametrize(("study", "method"), list(replicate_cases()))
def test_a_replicate_computed_again_equals_the_committed_one(study, method):
    fresh, stored = recompute(study, STUDIES.index(study) % 2, method=method)
    assert stored[:, -1].any()
    np.testing.assert_allclose(fresh, stored, rtol=0, atol=6e-5)  # stored to four decimals


def test_another_seed_does_not():
    assert not np.allclose(*recompute(STUDIES[0], 0, "seed=1"), atol=6e-5, equal_nan=True)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.name)
def test_the_summary_has_every_replicate_of_every_arm_of_the_catalogue(study):
    summary = read_summary(study.name, SHIPPED)
    assert summary.record["overrides"] == study.overrides(full=False)
    counts = summary.means.loc[summary.means["metric"] == "fdp", "replicates"]
    assert counts.tolist() == [study.replicates] * len(compose_sweep(study.overrides(full=False)).plan().setups)


@pytest.mark.parametrize("exhibit", EXHIBITS, ids=lambda exhibit: exhibit.name)
def test_a_figure_states_its_size_replicates_and_source_and_no_text_leaves_it(exhibit):
    summary = read_summary(exhibit.study.name, SHIPPED)
    assert re.search(rf"Data: .*simulated.* {exhibit.study.replicates} replicates", text := caption(exhibit, summary))
    assert f"n = {summary.means['n'].min():,}" in text
    with journal_style():
        figure = figures.draw(exhibit, summary)
        figure.draw_without_rendering()
        legend, words = figure.legends[0].get_window_extent(), figure.texts[0].get_window_extent()
    assert "(ours)" in " ".join(label.get_text() for label in figure.legends[0].get_texts())
    assert all(figure.bbox.contains(*corner) for box in (legend, words) for corner in box.corners())
    assert not legend.overlaps(words)


def test_a_caption_says_that_every_snp_was_kept_only_if_its_summary_does():
    exhibit = next(exhibit for exhibit in EXHIBITS if exhibit.name == "figure2_genetic")
    summary = read_summary("amplitude", SHIPPED)
    required = {key: value for key, value in summary.record.items() if key not in ("method_options", "paired")}
    assert "every SNP" in caption(exhibit, summary)
    assert "every SNP" not in caption(exhibit, replace(summary, record=required))


def test_a_method_with_no_offset_is_drawn_in_the_row_of_each():
    exhibit = next(exhibit for exhibit in EXHIBITS if exhibit.name == "a4_blood")
    with journal_style():
        figure = figures.draw(exhibit, read_summary("blood", SHIPPED))
    marker = method_looks(["scan"])["scan"].marker
    assert len(figure.axes) >= 6  # two rows
    assert all(any(line.get_marker() == marker for line in panel.lines) for panel in figure.axes)


def test_the_papers_figure_1_has_its_four_methods_alone():
    exhibit = EXHIBITS[0]
    summary = figures.with_paper_methods(exhibit, read_summary("synthetic", SHIPPED))
    with journal_style():
        legend = figures.draw(exhibit, summary).legends[0]
    labels = [label.get_text() for label in legend.get_texts()]
    assert labels[:-1] == ["aLKF", "Global-KF", "Split-LKF", "Naive-LKF (invalid)"]


def test_the_shift_is_drawn_with_both_tests_and_what_each_guarantees():
    exhibit = next(exhibit for exhibit in EXHIBITS if exhibit.name == "a8_transfer")
    summary = read_summary("transfer", SHIPPED)
    with journal_style():
        figure = figures.draw(exhibit, summary)
    words = [" ".join(text.get_text().split()) for text in figure.findobj(Text)]
    assert "Under the covariate shift, with SeqStep+ (guarantees the training FDR)" in words
    assert "Under the covariate shift, with the accumulation test (guarantees only a modified training FDR)" in words
    powers = summary.means.query("metric == 'shift_power' and method == 'robust_alkf'")
    for test, panel in (("seqstep", figure.axes[4]), ("accumulation", figure.axes[10])):
        expected = powers.loc[powers["test"] == test, "mean"].tolist()
        assert expected in [list(line.get_ydata()) for line in panel.lines]


def test_a_summary_without_a_choice_of_test_has_seqstep(tmp_path):
    folder = shutil.copytree(SHIPPED / "transfer", tmp_path / "transfer")
    means = pd.read_csv(folder / "summary.csv")
    tests = means.filter(like=".test")
    means[~(tests == "accumulation").any(axis=1)].drop(columns=list(tests)).to_csv(folder / "summary.csv", index=False)
    found = read_summary("transfer", tmp_path).means
    assert found.loc[found["method"] == "robust_alkf", "test"].unique().tolist() == ["seqstep"]
    assert found.loc[found["method"] == "global_kf", "test"].isna().all()


def test_a_caption_speaks_of_scan_only_if_it_is_drawn():
    exhibit = next(exhibit for exhibit in EXHIBITS if exhibit.name == "a4_blood")
    summary = read_summary("blood", SHIPPED)
    assert "Scan" in caption(exhibit, summary)
    assert "Scan" not in caption(exhibit, figures.with_paper_methods(exhibit, summary))


def test_a_pdf_leaves_its_caption_to_a_tex_file(tmp_path):
    exhibit = next(exhibit for exhibit in EXHIBITS if exhibit.name == "figure2_genetic")
    pdf, _ = figures.write_figures({exhibit: read_summary("amplitude", SHIPPED)}, tmp_path)
    text = " ".join(pdf.with_suffix(".tex").read_text(encoding="ascii").split())
    assert text.startswith(r"\caption{Genetic effects")
    assert r"88 (1\%) causal SNPs" in text
    assert r"Z\textsubscript{1} = 0" in text
    assert text.endswith(r"} \label{fig:figure2_genetic}")
    width, height = map(float, re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", pdf.read_bytes()).groups())
    rows, columns, _ = imread(pdf.with_suffix(".png")).shape
    assert height / width < 0.85 * rows / columns
