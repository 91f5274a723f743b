"""A user's own figures and tables."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from simstudy import InputError, plot_summary, run_study, summary_table
from tests.study.test_designs import first, lines

METHODS = ["alkf", "joint_alkf", "bayes_alkf", "global_kf", "split_lkf", "mine_50%"]
ODD = r"R&D_1 $5 \\ {x} #2 ~^"


@pytest.fixture(scope="module")
def summary():
    levels = {"n": [100, 1000], "amplitude": [1.0, 2.0], "alpha": [0.1], "method": METHODS, "metric": ["fdp", "power"]}
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return table.assign(mean=np.arange(len(table)) / 100, mcse=0.004)


def test_at_column_width_in_grey_all_fits_on_the_page_and_no_two_lines_look_alike(summary, tmp_path):
    labels = {"mine_50%": "A rival with a rather long name", "amplitude=2": "Strong"}
    figure = plot_summary(summary, "n", row="amplitude", labels=labels, width=3.3, grey=True, amplitude=[2, 1])
    figure.savefig(tmp_path / "figure.png", dpi=100)
    pixels = imread(tmp_path / "figure.png")
    assert pixels.shape[1] == 330 and np.ptp(pixels[..., :3], axis=2).max() < 0.01
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    assert all(panel.get_tightbbox().y0 >= box.y1 for panel in figure.axes)
    looks = [(line.get_marker(), line.get_linestyle()) for line in legend.get_lines()[: len(METHODS)]]
    assert len(set(looks)) == len(METHODS)
    assert [text.get_text() for text in figure.texts[1:]] == ["Strong", "amplitude = 1"]


def test_a_table_has_each_mean_in_its_place_and_in_the_order_asked(summary):
    table = summary_table(summary, "n", "method", "power", digits=2, method=["global_kf", "alkf"], amplitude=2)
    assert table.loc["1000", "Power"].to_dict() == {"Global-KF": "0.43 (0.00)", "aLKF": "0.37 (0.00)"}
    assert list(table["Power"]) == ["Global-KF", "aLKF"]
    with pytest.raises(InputError, match="Did you mean 'alkf'"):
        summary_table(summary, labels={"alkg": "x"})


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_table_compiles_whatever_its_labels(summary, tmp_path):
    table = summary_table(
        summary, ["amplitude", "method"], "n", labels={"alkf": ODD, "n": "[n]", "fdp": "α ≤ é"}, latex=True
    )
    page = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    ran = subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, check=False)
    assert ran.returncode == 0, ran.stdout[-800:]


def test_report_makes_what_a_yaml_file_asks_for_or_nothing(cli, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    study = run_study(lines, [first], {"n": [20, 30]}, replicates=2, workers=1, out="o")
    good = (
        "labels: {first: Ours}\nfigures: {one: {x: n, metrics: [fdp], width: 3.3}}\ntables: {two: {rows: n, digits: 1}}"
    )
    for text, message in [
        (good.replace("rows: n", "rows: m"), "tables.two: unknown setting for the rows 'm'"),
        (good.replace("width", "widht"), "figures.one: unknown key 'widht'"),
        (good.replace("one", "../one"), "names a file"),
        ("figure: {}", "Did you mean 'figures'"),
        ("figures: [", "not valid YAML"),
    ]:
        Path("paper.yaml").write_text(text)
        status, _, error = cli("report", "o", "paper.yaml")
        assert (status, message in error, Path("o/paper").exists()) == (2, True, False), error
    Path("paper.yaml").write_text(good)
    assert cli("report", "o", "paper.yaml")[0] == 0
    assert Path("o/paper/two.tex").read_text() == study.table("n", digits=1, labels={"first": "Ours"}, latex=True)
    assert imread("o/paper/one.png").shape[1] == 990
