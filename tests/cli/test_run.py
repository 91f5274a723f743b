import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from simstudy.cli import VERBS
from simstudy.cli.hydra.config_files import CONF
from simstudy.cli.hydra.sweep import compose_sweep
from tests.cli.studies import TINY, TWO, numbers


def test_a_sweep_writes_its_tables_and_a_figure_for_each_axis(cli, tmp_path):
    status, out, _ = cli(
        "run", "-m", *TINY, TWO, "scenario.amplitude=0,4", "scenario.variables=10,20", "replicates=4", f"out={tmp_path}"
    )
    assert status == 0
    assert "joint_alkf" in out
    replicates, summary = pd.read_csv(tmp_path / "replicates.csv"), pd.read_csv(tmp_path / "summary.csv")
    assert len(replicates) == 2 * 2 * 2 * 4
    assert list(replicates)[:5] == ["n", "amplitude", "sparsity", "prop_global", "variables"]
    assert (replicates["status"] == "ok").all()
    assert replicates["global_power"].isna().all()
    assert replicates.query("amplitude == 0")["power"].isna().all()
    cell = "amplitude == 4 and variables == 20 and method == 'global_kf'"
    values, row = replicates.query(cell)["discoveries"], summary.query(cell + " and metric == 'discoveries'")
    np.testing.assert_allclose(row[["mean", "mcse", "replicates"]].iloc[0], [values.mean(), values.sem(), 4])
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {
        f"{name}.{kind}"
        for name in ("overview", "by_amplitude", "by_variables", "alpha_curves", "calibration")
        for kind in ("pdf", "png")
    }


def test_numbers_do_not_depend_on_workers_order_or_company(cli, tmp_path, no_figures):
    common = [*TINY, "replicates=3"]
    cli("run", *common, TWO, "scenario.amplitude=2,4", "workers=2", f"out={tmp_path / 'both'}")
    cli("run", *common, "methods=[global_kf]", "scenario.amplitude=4.0", "workers=1", f"out={tmp_path / 'one'}")
    cli("run", *common, "methods=[global_kf]", "scenario.amplitude=4", "seed=1", f"out={tmp_path / 'other'}")
    among_others = numbers(tmp_path / "both").query("amplitude == 4 and method == 'global_kf'").reset_index(drop=True)
    pd.testing.assert_frame_equal(among_others, numbers(tmp_path / "one"))
    assert not among_others.equals(numbers(tmp_path / "other"))


def test_an_axis_on_the_command_line_replaces_that_axis_alone():
    assert len(compose_sweep(["study=synthetic"]).points) == 10
    assert compose_sweep(["study=synthetic", "scenario.n=300,500"]).grid == {"scenario.n": [300, 500]}
    assert len(compose_sweep(["study=synthetic", "scenario.amplitude=range(1,4)"]).points) == 30


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("replicate=3", "Did you mean 'replicates'"),
        ("scenario.amplitud=3", "Did you mean 'scenario.amplitude'"),
        ("+scenario.nope=3", "scenario.nope"),
        ("alpha=1", "alpha must lie"),
        ("alpha=high", "alpha"),
        ("replicates=0", "replicates"),
        ("replicates=many", "replicates must be a whole number, not 'many'"),
        ("alpha=low", "alpha must be a number, not 'low'"),
        ("n=300", "unknown key 'n'. Did you mean 'scenario.n'?"),
        ("workers=0", "workers"),
        ("seed=-1", "seed"),
        ("offset=3", "offset"),
        ("scenario.n=500,5", "scenario.n must be between 20 and"),
        ("scenario.n=many", "scenario.n must be a whole number"),
        ("scenario.sparsity=1.5", "between 0 and 1"),
        ("study=synthetik", "Did you mean 'synthetic'"),
        ("methods=[alkf,lasso]", "unknown method 'lasso'"),
        ("methods=[]", "methods is empty"),
        ("method.alkf.max_split=1", "method.alkf.max_splits"),
        ("method.alkf.main_penalty=7", "main_penalty"),
        ("methods=[alkf", "methods"),
        ("synthetic", "synthetic"),
    ],
)
def test_a_bad_config_exits_2_before_anything_is_written(cli, tmp_path, word, message):
    status, _, error = cli("run", word, f"out={tmp_path / 'study'}")
    assert status == 2
    assert message in error
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("verb", ["", *VERBS])
def test_help_shows_an_example_and_loads_no_numerical_library(verb):
    command = [sys.executable, "-X", "importtime", "-m", "simstudy", *verb.split(), "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "example" in done.stdout
    assert "numpy" not in done.stderr


def test_help_lists_each_method_that_has_a_config_and_does_not_load_hydra():
    command = [sys.executable, "-X", "importtime", "-m", "simstudy", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    words = " ".join(done.stdout.split())  # wherever the lines break
    listed = words.partition("a list from")[2].partition("and your own")[0].replace(",", " ").split()
    assert "alkf" in listed
    assert listed == sorted(path.stem for path in (CONF / "method").glob("*.yaml"))
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "simstudy.cli.hydra.config_files" in imported
    assert not imported & {"hydra", "omegaconf"}
