"""Showing, plotting and saving an analysis."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from simstudy import Analysis, InputError, analyze, gwas, methods, read_table
from simstudy.analysis.example import write_example
from simstudy.knockoffs import gaussian_knockoffs
from simstudy.methods import global_kf
from tests.analysis.trials import trial
from tests.io.cohorts import cohort

NAMES = {"X_3": "<script>", "y": "<b>y", "sex": "<i>sex"}


@pytest.fixture(scope="module")
def of_table():
    table = trial(300).rename(columns=NAMES)
    table.loc[0, "<b>y"] = np.nan
    return analyze(table, "<b>y", ["X_*", "<script>"], ["<i>sex"], sampler="design", alpha=0.2, seed=7)


@pytest.fixture(scope="module")
def of_genome():
    x, snps, _, traits = cohort()
    return gwas(x, snps, traits, "y", "sex", iterations=2, compare="global_kf", offset=0)


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_repr_is_one_line_and_the_html_keeps_users_text_as_text(of_table):
    assert repr(of_table).startswith("<Analysis of <b>y: joint_alkf tested ")
    assert len(repr(of_table)) < 120
    page = of_table._repr_html_()
    assert "<td>&lt;script&gt;</td>" in page
    assert "(&lt;b&gt;y in 1)" in page
    assert not any(tag in page for tag in ("<script", "<b>", "<i>"))


def test_an_analysis_built_from_its_seven_fields_is_whole(of_table):
    names = "hypotheses", "outcome", "method", "alpha", "notes", "diagnostics", "result"
    rebuilt = Analysis(*(getattr(of_table, name) for name in names))
    assert str(rebuilt) == str(of_table)
    assert rebuilt.plot().axes


def test_a_plot_is_a_figure_that_a_notebook_shows(of_table, of_genome):
    assert of_table.plot()._repr_png_().startswith(b"\x89PNG")
    assert of_genome.plot().axes[0].get_xlabel() == "Chromosome"
    assert all(hasattr(of_genome.plot(name), "_repr_png_") for name in ("histogram", "venn", "knockoffs"))
    with pytest.raises(InputError, match="Choose from: discoveries"):
        of_table.plot("manhattan")


def test_save_writes_what_the_command_writes(cli, tmp_path, quick_figures):
    trial(300).to_csv(tmp_path / "trial.csv", index=False)
    words = ["--outcome", "y", "--variables", "X_*", "--sampler", "design", "--seed", 7, "--method", "global_kf"]
    assert cli("analyze", tmp_path / "trial.csv", *words, "--out", tmp_path / "command")[0] == 0
    table = read_table(tmp_path / "trial.csv")
    analyze(table, "y", np.array(["X_*"]), sampler="design", seed=7, method=global_kf()).save(str(tmp_path / "python"))
    assert files(tmp_path / "python") == files(tmp_path / "command")
    for name in ("hypotheses.csv", "discoveries.csv", "discoveries.tex", "diagnostics.csv"):
        assert (tmp_path / "python" / name).read_text() == (tmp_path / "command" / name).read_text()
    ours, theirs = (json.loads((tmp_path / name / "settings.json").read_text()) for name in ("python", "command"))
    assert (list(ours), ours["versions"], ours["notes"]) == (list(theirs), theirs["versions"], theirs["notes"])
    settings = ours["settings"]
    assert (settings["seed"], settings["variables"], settings["method"]) == (7, ["X_*"], "global_kf")
    assert settings["table"] == "DataFrame of shape (300, 17)"


def test_save_leaves_nothing_of_an_earlier_analysis_and_all_that_is_the_users(
    of_table, of_genome, tmp_path, quick_figures
):
    of_table.save(tmp_path / "table")
    of_genome.save(tmp_path / "genome")
    for analysis, fresh in ((of_genome, "genome"), (of_table, "table"), (of_genome, "genome")):
        analysis.save(tmp_path / "both")
        assert files(tmp_path / "both") == files(tmp_path / fresh)
    own = {"cross_table.csv", "figures/histogram.png"}
    for name in own:
        (tmp_path / "table" / name).touch()
    of_table.save(tmp_path / "table")
    assert own <= files(tmp_path / "table")


def test_save_overwrites_neither_a_study_nor_an_input(of_table, tmp_path, monkeypatch):
    (tmp_path / "study/store").mkdir(parents=True)
    with pytest.raises(InputError, match="holds a study"):
        of_table.save(tmp_path / "study")
    monkeypatch.chdir(tmp_path)
    trial(100).to_csv("hypotheses.csv", index=False)
    found = analyze(read_table("hypotheses.csv"), "y", "X_*", sampler="design", method="global_kf")
    monkeypatch.chdir(tmp_path / "study")
    with pytest.raises(InputError, match="would overwrite"):
        found.save(tmp_path)
    assert "X_1" in pd.read_csv(tmp_path / "hypotheses.csv")
    assert files(tmp_path) == {"hypotheses.csv"}


def test_the_functions_load_without_matplotlib():
    script = "import sys, simstudy; simstudy.analyze, simstudy.gwas; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def recorded(analysis, folder):
    analysis.save(folder)
    return json.loads((folder / "settings.json").read_text())["settings"]


@pytest.mark.parametrize(
    "given",
    [
        {"method": methods.scan(max_splits=1, adjust="bh"), "reference": {"drug": "yes"}, "min_rows": 200},
        {"method": methods.auto(min_rows=200), "na": {"age": [79, 78]}, "blocks": [("drug", "diet")]},
        {"method": methods.robust_alkf(r=2, offset=0), "seed": np.random.default_rng(1), "na": {79, 78}},
        {"method": methods.coin_alkf(main_penalty=0.5), "sampler": gaussian_knockoffs, "bins": np.int64(3)},
    ],
    ids=lambda given: given["method"].name,
)
def test_the_settings_of_a_call_from_python_make_that_call_again(tmp_path, quick_figures, given):
    write_example(tmp_path)
    columns = "pressure", pd.Index(["drug", "diet"]), {"sex": 0, "age": 0}.keys()
    first = analyze(tmp_path / "trial.csv", *columns, **{"sampler": "design"} | given)
    again = analyze(**recorded(first, tmp_path / "out"))
    pd.testing.assert_frame_equal(again.hypotheses, first.hypotheses)
    assert str(again) == str(first)


def test_the_settings_of_a_gwas_from_python_make_that_call_again(tmp_path, quick_figures):
    write_example(tmp_path)
    given = {
        "resolution": np.array([1, 5]),
        "chromosomes": [1],
        "reference": {"sex": "M"},
        "motifs": 2,
        "iterations": 1,
    }
    files = {"genotypes": tmp_path / "cohort", "phenotypes": [tmp_path / "traits.csv"]}
    first = gwas(**files, outcome="height", covariates="sex", method=methods.global_kf(offset=0), **given)
    again = gwas(**recorded(first, tmp_path / "out"))
    pd.testing.assert_frame_equal(again.hypotheses, first.hypotheses)
