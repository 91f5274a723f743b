"""Designs as rows, several scenarios, and paired settings."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, InputError, Truth, load_study, run_study

pytestmark = pytest.mark.usefixtures("no_figures")
QUIET = {"replicates": 3, "workers": 1, "progress": False}


def lines(rng, n=40, p=4, slope=1.0):
    x, knockoffs = rng.standard_normal((2, n, p))
    y = slope * x[:, 0] + rng.standard_normal(n)
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.arange(p), y=y, z=np.empty((n, 0)), factors=())
    return data, Truth(np.array([0]), np.full((1, n), slope), np.array([True]))


def bends(rng, n=40, bend=1):
    return lines(rng, n, 3, bend)


def first(data, alpha, rng):
    return [0, int(rng.integers(1, 3))]


def corner(data, result, truth):
    return data.x[0, 0]


def run(scenario, grid, **options):
    return run_study(scenario, [first], grid, metrics=[corner], **QUIET | options)


def test_rows_a_frame_and_a_grid_give_a_cell_the_same_numbers_and_a_figure_of_rows_has_lines():
    rows = run(lines, [{"n": 20, "p": 3}, {"n": 40, "p": [6]}, {"n": 80, "p": 12}])
    frame = run(lines, pd.DataFrame({"n": [20, 40, 80], "p": [3, 6, 12], "slope": 1.0}))
    crossed = run(lines, {"n": [20, 40, 80], "p": [3, 6, 12]}).replicates.query("p == 0.15 * n")
    assert len(rows.replicates) == 9
    assert rows.replicates["corner"].tolist() == frame.replicates["corner"].tolist() == crossed["corner"].tolist()
    (panel,) = rows.plot("n", "corner").axes
    assert [20, 40, 80] in [list(line.get_xdata()) for line in panel.lines]


@pytest.mark.parametrize(
    ("scenario", "grid", "options", "message"),
    [
        (lines, [], {}, "has no rows"),
        (lines, [{"n": 20}, 40], {}, "row 2 of the grid must map"),
        (lines, pd.DataFrame([{"n": 20, "p": 3}, {"n": 30}]), {}, "row 2 of the grid has no value for p"),
        (lines, pd.DataFrame([[1, 2]], columns=["n", "n"]), {}, "two columns named n"),
        (lines, [{"n": 20}, {"m": 30}], {}, "unknown key 'scenario.m'"),
        ({"a": lines, "b": bends}, {"bent": 2}, {}, "unknown key 'scenario.bent'"),
        ({"a": lines, "b": partial(lines, p=4)}, {}, {}, "a and b are one function"),
        ({}, {}, {}, "no scenario"),
        (lines, {}, {"paired": "slop"}, "Did you mean 'slope'"),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_written(tmp_path, scenario, grid, options, message):
    with pytest.raises(InputError, match=message):
        run(scenario, grid, out=tmp_path / "o", **options)
    assert not (tmp_path / "o").exists()


def test_a_second_scenario_joins_a_folder_and_takes_only_its_own_settings(tmp_path, capsys):
    alone = run(lines, {"n": [20, 30]}, out=tmp_path)
    both = run({"straight": lines, "bent": bends}, {"n": [20, 30], "bend": [1, 2]}, out=tmp_path, progress=True)
    assert "12 fits to run, 6 already" in capsys.readouterr().err
    assert list(both.summary)[:2] == ["scenario", "n"] and "p" not in both.summary
    assert both.replicates.query("scenario == 'straight'")["corner"].tolist() == alone.replicates["corner"].tolist()
    assert len(both.plot("n", "power").axes) == 3
    assert len(both.table(rows=["scenario", "n"], bend=2)) == 4
    assert load_study(tmp_path).replay(scenario="bent", n=30, bend=2, replicate=1).agrees
    assert len(run(lines, {"n": [20, 30]}, out=tmp_path).replicates) == 18


def test_two_lambdas_are_two_scenarios():
    study = run({"a": lambda rng: lines(rng, p=3), "b": lambda rng: lines(rng, p=5)}, {})
    assert [study.replay(scenario=name, replicate=0).data.x.shape[1] for name in "ab"] == [3, 5]
    assert study.replay(scenario="b", replicate=0).agrees


def test_paired_values_share_random_numbers_and_the_default_keeps_its_own(tmp_path, capsys):
    grid = {"slope": [1.0, 2.0], "n": [20, 30]}
    apart = run(lines, grid, out=tmp_path)
    paired = run(lines, grid, paired="slope", out=tmp_path)
    assert "6 stored fits are set aside" in capsys.readouterr().err
    corners = paired.replicates.pivot(index=["n", "replicate"], columns="slope", values="corner")
    assert corners[1].tolist() == corners[2].tolist() == apart.replicates.query("slope == 1")["corner"].tolist()
    differences = paired.differences.query("metric == 'corner'")
    assert differences[["n", "slope", "versus.slope", "mean", "mcse"]].values.tolist() == [
        [n, 1, 2, 0, 0] for n in (20, 30)
    ]
    assert apart.differences.empty
    assert paired.replay(slope=2, n=20, replicate=1).agrees


def test_the_command_line_has_rows_scenarios_and_pairs_with_the_numbers_of_python(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["run", "methods=[global_kf]", "replicates=2", "workers=1", "out=o"]
    design = ["cells=[{n:100,variables:4},{n:200,variables:[6,8]}]", "scenario.amplitude=3,4", "paired=amplitude"]
    assert cli(*words, *design)[0] == 0
    grid = [{"n": 100, "variables": 4, "amplitude": [3, 4]}, {"n": 200, "variables": [6, 8], "amplitude": [3, 4]}]
    same = run_study("synthetic", ["global_kf"], grid, paired=["amplitude"], replicates=2, workers=1, out="o")
    assert len(same.replicates) == 12 and same.replicates["run"].nunique() == 1
    assert cli("replay", "o", "n=100", "amplitude=3", "replicate=1")[0] == 0

    assert cli(*words, "scenario=synthetic,transfer", "scenario.n=100", "scenario.binary_covariates=4")[0] == 0
    assert set(pd.read_csv("o/summary.csv")["scenario"]) == {"synthetic", "transfer"}
    assert cli("verify", "o")[0] == 0
    Path("conf/study").mkdir(parents=True)
    Path("conf/study/mine.yaml").write_text(
        "# @package _global_\ncells: [{n: 100}, {n: 120}]\nhydra: {sweeper: {params: {scenario: 'synthetic,transfer'}}}"
    )
    assert "8 fits are left in 4 cells" in cli(*words, "-cd", "conf", "study=mine", "seed=1", "--dry-run")[1]
    for bad, message in [("cells=[3]", "row 1 of cells"), ("cells=[{m:3}]", "scenario.m"), ("paired=[m]", "to pair")]:
        status, _, error = cli(*words, bad)
        assert (status, message in error) == (2, True)
    assert "both in cells" in cli(*words, "cells=[{n:50}]", "scenario.n=60")[2]
