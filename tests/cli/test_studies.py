"""Each study runs from the command line, and so does one from outside the package."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

from simstudy.cli.hydra.sweep import compose_sweep
from simstudy.methods import check_equivariance
from simstudy.study.execution.replicate import Task, run_task
from simstudy.study.storage.result_json import parsed
from tests.analysis.trials import trial

pytestmark = pytest.mark.usefixtures("no_figures")
EXAMPLES = Path(__file__).parents[2] / "examples"


def means(folder):
    return pd.read_csv(folder / "summary.csv").pivot_table("mean", "method", "metric")


def test_blood_has_both_samplers_both_offsets_and_its_tables(cli, tmp_path):
    assert (
        cli("run", "study=blood", "scenario.n=20000", "methods=[global_kf]", "replicates=2", f"out={tmp_path}")[0] == 0
    )
    rows = pd.read_csv(tmp_path / "replicates.csv")
    assert set(rows["sampler"]) == {"metropolized", "optimal"}
    assert rows.groupby("offset")["power"].max().to_dict() == {0: 1, 1: 0}
    assert len(pd.read_csv(tmp_path / "knockoff_correlations.csv")) == 20


@pytest.mark.parametrize(
    ("words", "metric"),
    [
        (["study=transfer", "scenario.n=300", "scenario.variables=12", "scenario.binary_covariates=3"], "shift_fdp"),
        (
            ["study=genetic_proportion", "scenario.n=200", "scenario.snps=200", "scenario.prop_global=0,1"],
            "heritability",
        ),
    ],
)
def test_a_study_has_its_own_metrics(cli, tmp_path, words, metric):
    assert cli("run", *words, "replicates=1", "workers=1", f"out={tmp_path}")[0] == 0
    assert means(tmp_path)[metric].notna().all()


def test_plasmode_sweeps_a_users_table_and_notices_when_it_changes(cli, tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    table = [f"scenario.table={tmp_path / 'trial.csv'}", "scenario.variables=[X_*,dose]", "scenario.split_on=[sex]"]
    words = [
        "run",
        "study=plasmode",
        *table,
        "scenario.sampler=design",
        "scenario.sparsity=0.9",
        "scenario.amplitude=1",
    ]
    words += ["replicates=2", "workers=1", f"out={tmp_path}"]
    assert cli(*words, "scenario.n=300,600")[0] == 0
    assert means(tmp_path).loc["joint_alkf", "power"] > 0.8
    trial(seed=1).to_csv(tmp_path / "trial.csv", index=False)
    cli(*words, "scenario.n=300")
    assert pd.read_csv(tmp_path / "replicates.csv")["table_digest"].nunique() == 2
    status, _, error = cli(*words, "scenario.n=601")
    assert (status, "only 600 usable rows, so these come from a model" in error) == (0, True)
    status, _, error = cli("run", "study=plasmode", f"out={tmp_path}")
    assert (status, "scenario.table" in error) == (2, True)


def test_the_worked_extension(cli, tmp_path):
    words = [
        "--config-dir",
        EXAMPLES / "extension/conf",
        "study=bends",
        "scenario.n=1000",
        "replicates=4",
        f"out={tmp_path}",
    ]
    assert cli("run", *words, "method.forest_lkf.score.trees=10")[0] == 0
    table = means(tmp_path)
    assert table.loc["forest_lkf", "power"] > 0.7 > table.loc["joint_alkf", "power"]
    assert table.loc["forest_lkf", "homogeneity"] > table.loc["forest_kf", "homogeneity"]
    assert table.loc["bh", "subgroup_share"] == 1 > table.loc["forest_lkf", "subgroup_share"]
    assert "bh" in set(pd.read_csv(tmp_path / "alpha_curves.csv")["method"])
    check_equivariance(runpy.run_path(EXAMPLES / "extension/forests.py")["forest_scorer"], trials=2)


def test_a_method_that_cannot_reach_a_worker_is_refused_at_once(cli, tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/mine.yaml").write_text("_target_: lambdas.mine\n")
    (tmp_path / "lambdas.py").write_text(
        "import threading\ndef mine(lock=threading.Lock()): return lambda data, alpha, rng: lock\n"
    )
    status, _, error = cli("run", "--config-dir", tmp_path, "methods=[mine]")
    assert (status, "cannot be sent to a worker" in error) == (2, True)


def test_the_protease_data(cli, tmp_path, public_data, quick_figures):
    runpy.run_path(EXAMPLES / "hiv.py")["drug_table"](public_data / "hiv", "APV").to_csv(tmp_path / "apv.csv")
    words = ["--outcome", "APV", "--variables", "P*", "--sampler", "gaussian", "--out", tmp_path]
    assert cli("analyze", tmp_path / "apv.csv", *words)[0] == 0
    positions = set(pd.read_csv(tmp_path / "discoveries.csv")["variable"].str.extract(r"P(\d+)")[0])
    assert len(positions & set((public_data / "hiv/PI_tsm_positions.txt").read_text().split())) > len(positions) / 2


def test_a_method_seeded_as_another_has_its_statistics_and_shares_its_fit():
    def tables(*words):
        methods = "methods=[fixed_lkf,separate_kf]"
        setups = compose_sweep(["scenario.n=200", "scenario.variables=4", methods, *words]).plan().setups
        statistics = [parsed(fit.result)["W"] for fit in run_task(Task(setups, 0))]
        return statistics, {setup.spec.fit for setup in setups}

    (fixed, separate), fits = tables()
    assert fixed != separate
    assert len(fits) == 2
    statistics, fits = tables("method.separate_kf._seed_as_=fixed_lkf")
    assert statistics == [fixed, fixed]
    assert len(fits) == 1
