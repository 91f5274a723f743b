import json

import pandas as pd
import pytest

from tests.analysis.trials import trial

TRUE_CELLS = {1: (61, 68), 2: (63, 79), 3: (61, 71), 4: (66, 74), 7: (63, 77)}
TRUE_CELLS |= {11: (69, 77), 13: (75, 78), 14: (67, 75), 17: (62, 64), 19: (67, 72)}
CONJOINT = ["--outcome", "Chosen_Immigrant", "--sampler", "design", "--block", "Job", "Education"]
CONJOINT += ["--block", "Reason*", "Country*", "--variables", "Education", "Gender", "Country*", "Reason*", "Job*"]
CONJOINT += ["Prior Entry", "Language Skills"]


def test_the_folder_holds_tables_figures_a_page_and_the_settings(cli, tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    words = ["--outcome", "y", "--variables", "X_*", "dose", "--split-on", "sex", "--sampler", "design", "--seed", "7"]
    status, out, _ = cli("analyze", tmp_path / "trial.csv", *words, "--out", tmp_path / "out")
    assert status == 0
    hypotheses, discoveries = (pd.read_csv(tmp_path / "out" / name) for name in ("hypotheses.csv", "discoveries.csv"))
    assert list(hypotheses)[:6] == ["variable", "subgroup", "n", "W", "q_value", "effect"]
    assert len(discoveries) == (hypotheses["q_value"] <= 0.1).sum() == out.count(" matters ") > 0
    assert json.loads((tmp_path / "out/settings.json").read_text())["settings"]["seed"] == 7
    assert (tmp_path / "out/figures/discoveries.pdf").read_bytes().startswith(b"%PDF")
    assert "X_1 matters where sex=F" in (tmp_path / "out/report.html").read_text()


def test_a_missing_file_exits_2(cli, tmp_path):
    words = ["--outcome", "y", "--variables", "x", "--sampler", "design", "--out", tmp_path]
    status, _, error = cli("analyze", tmp_path / "absent.csv", *words)
    assert status == 2
    assert "absent.csv" in error


@pytest.mark.parametrize("method", ["alkf", "joint_alkf"])
def test_the_ten_true_subgroups_of_the_tutorial_are_found(cli, tmp_path, public_data, method, quick_figures):
    folder = public_data / "tutorial"
    columns = ["--outcome", "Y", "--variables", "X_*", "--covariates", "Z_*", "--split-on", "Z_6[1-9]", "Z_7?", "Z_80"]
    cli(
        "analyze",
        folder / "data.txt",
        *columns,
        "--knockoffs",
        folder / "knockoffs.txt",
        "--method",
        method,
        "--out",
        tmp_path,
    )
    found = pd.read_csv(tmp_path / "discoveries.csv").set_index(["variable", "subgroup"])
    effects = found.loc[[(f"X_{j}", f"Z_{a}=1 & Z_{b}=1") for j, (a, b) in TRUE_CELLS.items()], "effect"]
    assert effects.abs().between(3.5, 4.5).all()


@pytest.mark.slow
def test_the_conjoint_experiment(cli, tmp_path, public_data, quick_figures):
    command = ["analyze", public_data / "immigration/conjoint.csv", *CONJOINT, "--out", tmp_path]
    _, out, _ = cli(*command)
    assert len(pd.read_csv(tmp_path / "discoveries.csv")) == 9
    assert "Warning" not in out

    command += ["--method", "joint_alkf"]
    status, out, _ = cli(*command)
    assert status == 0
    assert "with only 9 hypotheses none can be rejected" in out
    assert "Warning" not in out
    assert pd.read_csv(tmp_path / "discoveries.csv").empty

    cli(*command, "--alpha", 0.2, "--method", "global_kf")
    ranked = list(pd.read_csv(tmp_path / "discoveries.csv")["variable"])
    assert (len(ranked), ranked[0], ranked[-1]) == (9, "Job Plans", "Gender")

    _, out, _ = cli(*command, "--split-on", "ethnocentrism")
    assert "missing in 2460 rows" in out
    assert pd.read_csv(tmp_path / "discoveries.csv")["subgroup"].str.startswith("ethnocentrism>").any()


def test_knockoffs_name_a_flag_of_the_other_kind_of_input(cli, tmp_path):
    cli("example", tmp_path)
    words = ["knockoffs", tmp_path / "trial.csv", "--variables", "drug", "--sampler", "design", "--out", tmp_path / "k"]
    assert "ignore" not in cli(*words)[2]
    assert "knockoffs of a table ignore --maf." in cli(*words, "--maf", 0.2)[2]
