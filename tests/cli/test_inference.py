import numpy as np
import pandas as pd
import pytest

from simstudy.performance.inference import verdicts
from tests.cli.studies import TINY, TWO, numbers

pytestmark = pytest.mark.usefixtures("no_figures")


def test_differences_are_paired_and_curves_equal_a_rerun_at_that_alpha(cli, tmp_path):
    cli("run", *TINY, TWO, "alpha=0.2,0.4", "replicates=12", f"out={tmp_path}")
    power = numbers(tmp_path).query("alpha == 0.4").pivot(index="replicate", columns="method", values="power")
    row = pd.read_csv(tmp_path / "differences.csv").query("alpha == 0.4 and metric == 'power'").iloc[0]
    gap = power[row["method"]] - power[row["versus"]]
    np.testing.assert_allclose([row["mean"], row["mcse"]], [gap.mean(), gap.sem()])

    both = pd.read_csv(tmp_path / "alpha_curves.csv").merge(
        pd.read_csv(tmp_path / "summary.csv"), on=["alpha", "method", "metric"]
    )
    assert len(both) == 8
    assert both["mean_x"].nunique() > 5
    np.testing.assert_allclose(both[["mean_x", "mcse_x"]], both[["mean_y", "mcse_y"]])


@pytest.mark.parametrize(
    ("ones", "count", "verdict"),
    [(10, 400, "below"), (100, 1000, "consistent"), (150, 1000, "exceeds"), (0, 20, "too few"), (5, 5, "exceeds")],
)
def test_verdicts(ones, count, verdict):
    summary = pd.DataFrame([{"alpha": 0.1, "method": "m", "metric": "fdp"}])
    assert verdicts(summary, lambda rows: [(np.arange(count) < ones) * 1.0])["verdict"].item() == verdict


def test_each_cell_runs_until_its_target_error_and_a_rerun_adds_nothing(cli, tmp_path):
    words = ["run", *TINY, "methods=[global_kf]", "scenario.amplitude=4", "scenario.n=120,2000", "replicates=20"]
    words = [*words, "target_mcse=0.04", "workers=1", f"out={tmp_path}"]
    assert cli(*words)[0] == 0
    summary = pd.read_csv(tmp_path / "summary.csv").query("metric in ['fdp', 'power']")
    assert summary["mcse"].max() <= 0.04
    assert summary["replicates"].nunique() == 2
    before = numbers(tmp_path)
    cli(*words)
    pd.testing.assert_frame_equal(numbers(tmp_path), before)
    assert "reached max_replicates" in cli(*words, "target_mcse=0.001", "max_replicates=25")[2]


def test_a_dry_run_estimates_and_writes_nothing(cli, tmp_path):
    status, out, _ = cli("run", *TINY, TWO, "replicates=5000", "--dry-run", f"out={tmp_path / 'study'}")
    assert (status, "10,000 fits are left" in out, "about 0:00:00" in out) == (0, True, False)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("word", ["scenario.n=range(100,1000000000)", "replicates=1000000000", "scenario.n=1000000000"])
def test_a_sweep_past_a_limit_is_refused(cli, tmp_path, word):
    status, _, error = cli("run", word, f"out={tmp_path}")
    assert (status, ",000" in error) == (2, True)
