"""Figures compare, and the page says what it leaves out."""

from functools import partial

import pandas as pd
import pytest

from simstudy import InputError, run_study
from simstudy.report.looks import LOOKS, method_looks
from tests.study.toys import shifts, size, top


@pytest.fixture(scope="module")
def study():
    methods = {"top": top, "_other": partial(top, k=4)}
    return run_study(
        shifts, methods, {"n": [40, 60], "method.top.k": [1, 2, 3]}, metrics=[size], replicates=4, workers=1
    )


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()][:-1]


def means(panel):
    return [line.get_ydata().tolist() for line in panel.lines if line.get_marker() != "None"]


def test_a_swept_option_gives_lines_in_one_panel_beside_the_other_methods(study):
    figure = study.plot("n")
    assert [panel.get_title() for panel in figure.axes] == ["FDR", "Power", "Homogeneity", "size"]
    assert legend(figure) == ["_other", "top, k = 1", "top, k = 2", "top, k = 3"]
    assert means(figure.axes[3]) == [[4, 4], [1, 1], [2, 2], [3, 3]]
    assert len({line.get_color() for line in figure.legends[0].get_lines()}) == 5
    assert means(study.plot("method.top.k", "size", n=40).axes[0]) == [[4, 4, 4], [1, 2, 3]]


def test_the_values_of_a_swept_option_are_paired(study):
    gaps = study.differences.query("metric == 'size' and n == 40 and method == versus")
    expected = [[1, 2, -1, 0], [1, 3, -2, 0], [2, 3, -1, 0]]
    assert gaps[["method.top.k", "versus.method.top.k", "mean", "mcse"]].values.tolist() == expected


def test_a_user_chooses_what_is_plotted(study):
    figure = study.plot(metrics=["seconds"], method="top", **{"method.top.k": [1, 3]})
    assert (legend(figure), figure.axes[0].get_title()) == (["top, k = 1", "top, k = 3"], "Seconds")
    assert figure.axes[0].get_ylim()[1] > study.summary.query("metric == 'seconds'")["mean"].min()
    for message, arguments in {
        "metric": {"metrics": "sise"},
        "plot against": {"x": "m"},
        "n takes 40, 60": {"n": 5},
    }.items():
        with pytest.raises(InputError, match=message):
            study.plot(**arguments)


def test_no_two_methods_share_a_colour_with_a_users_own():
    looks = method_looks([*LOOKS, *(f"mine{number}" for number in range(40))])
    own = [look.colour for name, look in looks.items() if name not in LOOKS]
    assert len(set(own) - {look.colour for look in LOOKS.values()}) == 40


def test_a_four_axis_page_leads_with_the_summary_and_says_what_it_leaves_out(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("simstudy.report.studies.FIGURES_FOR_AN_AXIS", 1)
    grid = {"n": [30, 40, 50], "amplitude": [1, 2], "spare": [0, 1], "other": [0, 1]}
    run_study(shifts, {"one": top, "two": top}, grid, replicates=10, workers=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    landmarks = [
        "What was found",
        "Figure overview",
        "in 0 of 24 cells",
        "show the first 4 of 8 settings",
        "Figure by_n",
    ]
    assert sorted(landmarks, key=page.index) == landmarks
    assert "No figure is drawn against spare" in page
    assert "no curve against α for one, two" in page

    status, out, _ = cli("report", tmp_path, "method=two", "spare=1", "other=0", "n=30", "--metrics", "seconds")
    assert (status, "Seconds" in out, " one " in out, "Power" in out) == (0, True, False, False)
    assert "20 of 480 fits" in (tmp_path / "report.html").read_text()
    assert [path.name for path in tmp_path.glob("figures/*.png")] == ["by_amplitude.png"]
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 480


def test_a_rerun_with_nothing_to_do_writes_nothing_and_a_report_draws_only_what_changed(cli, tmp_path, monkeypatch):
    from simstudy.report import studies

    drawn, save = [], studies.save
    monkeypatch.setattr(studies, "save", lambda *given, **named: (drawn.append(given[2]), save(*given, **named)))
    words = ["run", "scenario.n=100,150", "methods=[global_kf]", "replicates=2", f"out={tmp_path}"]
    first = cli(*words)
    page = (tmp_path / "report.html").stat().st_mtime_ns
    assert cli(*words)[:2] == first[:2]
    assert (len(list(tmp_path.glob("store/runs/*"))), (tmp_path / "report.html").stat().st_mtime_ns) == (1, page)
    assert cli("report", tmp_path)[:2] == first[:2]
    assert drawn == ["by_n", "alpha_curves"]

    (tmp_path / "figures/by_n.pdf").write_text("spoilt")
    (tmp_path / "summary.csv").unlink()
    cli(*words)
    assert (drawn[2:], (tmp_path / "summary.csv").exists()) == (["by_n"], True)
    cli("report", tmp_path, "--metrics", "seconds")
    assert cli(*words)[:2] == first[:2]
    assert drawn[3:] == ["by_n", "by_n"]
    (tmp_path / ".simstudy_cache.json").write_text("{")
    assert cli(*words)[:2] == first[:2]
