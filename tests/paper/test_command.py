import json
import shutil
from dataclasses import replace

import pandas as pd
import pyarrow.parquet as pq
import pytest

import simstudy.cli.paper  # noqa: F401 (its help lists the figures as it loads, which must be before a test replaces them)
from simstudy.paper import catalogue
from simstudy.paper.summaries import SHIPPED
from tests.cli.studies import TINY, TWO


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_readme(monkeypatch):
    monkeypatch.setattr("simstudy.paper.readme.write_readme", lambda out: ([], [], []))


@pytest.fixture
def tiny(monkeypatch, no_readme):
    """Figure 1 alone, on a study that takes no time."""
    study = catalogue.Study("synthetic", ("study=synthetic", *TINY, TWO, "scenario.n=60,80"), 3)
    monkeypatch.setattr(catalogue, "EXHIBITS", (replace(catalogue.EXHIBITS[0], study=study),))


@pytest.mark.slow
def test_every_figure_and_table_is_made_from_the_stored_summaries(cli, tmp_path):
    status, out, _ = cli("paper")
    assert status == 0
    assert len(out.splitlines()) == len(catalogue.EXHIBITS) + 12 + 5 + 1  # and the paper's alone, tables, README
    committed = {
        path.relative_to(SHIPPED.parent)
        for kind in ("figures", "tables")
        for path in SHIPPED.parent.glob(f"{kind}/**/*")
    }
    assert {path.relative_to(tmp_path / "paper") for path in tmp_path.glob("paper/*/**/*")} == committed
    for path in tmp_path.glob("paper/tables/*"):
        assert path.read_text() == (SHIPPED.parent / "tables" / path.name).read_text()
    assert not (tmp_path / "outputs").exists()


@pytest.mark.slow
def test_recomputing_resumes_and_summarises_only_what_was_asked_for(
    cli, tmp_path, tiny, monkeypatch, no_figures, quick_figures
):
    def summary(*words):
        status, _, err = cli("paper", "workers=1", *words)
        assert status == 0, err
        return pd.read_csv(tmp_path / "paper/summaries/synthetic/summary.csv").query("metric == 'fdp'"), err

    first, _ = summary("--recompute")
    assert (set(first["n"]), set(first["replicates"])) == ({60, 80}, {3})
    more, err = summary("--recompute", "replicates=5", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert set(more["replicates"]) == {5}
    assert "8 fits to run, 12 already" in err
    monkeypatch.setattr(catalogue, "FULL_REPLICATES", 7)
    full, _ = summary("--full")
    assert (set(full["n"]), set(full["replicates"])) == ({60, 80}, {7})
    again, err = summary("--recompute")
    assert "0 fits to run" in err
    pd.testing.assert_frame_equal(again, first)


def test_a_paired_study_keeps_only_the_differences_between_methods(
    cli, tmp_path, monkeypatch, no_figures, quick_figures, no_readme
):
    settings = ("study=synthetic", *TINY, "methods=[alkf,global_kf]", "scenario.n=60,80", "paired=[n]")
    exhibit = replace(catalogue.EXHIBITS[0], study=catalogue.Study("synthetic", settings, 3))
    monkeypatch.setattr(catalogue, "EXHIBITS", (exhibit,))
    assert cli("paper", "--recompute", "workers=1")[0] == 0
    differences = pd.read_csv(tmp_path / "paper/summaries/synthetic/differences.csv")
    assert set(zip(differences["method"], differences["versus"], strict=True)) == {("alkf", "global_kf")}
    assert "versus.n" not in differences
    assert "share their random numbers" in " ".join(
        (tmp_path / "paper/figures/figure1_synthetic.tex").read_text().split()
    )


def test_results_of_other_code_are_not_reused_in_silence(cli, tiny, monkeypatch, no_figures, quick_figures):
    assert "Warning" not in cli("paper", "--recompute", "workers=1")[2]
    monkeypatch.setattr("simstudy.io.files.__version__", "99")
    assert "another version" in cli("paper", "--recompute", "workers=1")[2]


def test_a_dry_run_writes_nothing(cli, tmp_path, tiny):
    status, out, _ = cli("paper", "--recompute", "--dry-run")
    assert (status, list(tmp_path.iterdir())) == (0, [])
    assert "synthetic: 12 fits are left" in out


def test_a_dry_run_stops_timing_when_its_patience_ends_and_does_not_time_a_variant(cli, tiny, monkeypatch):
    (exhibit,) = catalogue.EXHIBITS
    variant = replace(exhibit.study, name="variant", original="synthetic")
    monkeypatch.setattr(catalogue, "EXHIBITS", (exhibit, replace(exhibit, study=variant)))
    monkeypatch.setattr("simstudy.cli.paper.PATIENCE_SECONDS", 0)
    first, second, total = cli("paper", "--recompute", "--dry-run")[1].splitlines()
    assert "from one replicate in 1 cell." in first
    assert "at the pace of synthetic" in second
    assert "factor of two" in total


def test_failed_replicates_are_never_left_out_of_a_figure(cli, tmp_path, tiny, no_figures, quick_figures):
    assert cli("paper", "--recompute", "workers=1")[0] == 0
    part = next(tmp_path.glob("outputs/paper/synthetic/store/results/*"))
    rows = pq.read_table(part).replace_schema_metadata()  # without its checksum
    statuses = [["failed"] + ["ok"] * (len(rows) - 1)]
    pq.write_table(rows.drop_columns("status").append_column("status", statuses), part)
    status, _, err = cli("paper", "--recompute", "workers=1")
    assert status == 2
    assert "--retry-failed" in err
    assert cli("paper", "--recompute", "--retry-failed", "workers=1")[0] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--only", "figure3"], "unknown figure 'figure3'"),
        (["--recompute", "scenario.n=50"], "do not take 'scenario.n=50'"),
        (["--recompute", "replicates=2,3"], "do not take 'replicates=2,3'"),
        (["workers=2"], "need --recompute"),
        (["--recompute", "--full"], "not allowed with"),
        (["--recompute", "replicates=0"], "replicates must be 1 or more"),
    ],
)
def test_bad_arguments_are_named(cli, words, message):
    status, _, err = cli("paper", *words)
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("study.json", json.dumps({"format": 2}), "Upgrade simstudy"),
        ("study.json", json.dumps({"format": 1}), "study.json is missing or damaged"),
        ("study.json", "{", "study.json is missing or damaged"),
        ("summary.csv", "n,method\n1,alkf\n", "summary.csv is missing or damaged"),
    ],
)
def test_a_damaged_or_newer_summary_is_named(cli, tmp_path, name, text, message):
    folder = shutil.copytree(SHIPPED / "synthetic", tmp_path / "paper/summaries/synthetic")
    (folder / name).write_text(text)
    status, _, err = cli("paper", "--only", "figure1")
    assert status == 2
    assert message in err
