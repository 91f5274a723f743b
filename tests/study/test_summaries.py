"""A user's summaries of a cell's replicates: their values, their errors, and when they stop being shown."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, load_study, run_study
from simstudy.performance.bootstrap import bootstrap
from simstudy.study.results.summaries import build_summaries, record_summaries
from tests.study import toys
from tests.study.in_process import study_in_process
from tests.study.test_estimation import entries, fragile, skewed, with_effects

pytestmark = pytest.mark.usefixtures("no_figures")


def median_fdp(rows):
    return rows["fdp"].median()


def summarised(folder, summaries, grid=None, replicates=20, scenario=toys.shifts, method=with_effects):
    study = study_in_process(scenario, [method], grid or {}, replicates, out=folder)
    record_summaries(study._store, build_summaries(summaries, []))
    return load_study(folder)


def test_the_bootstrap_error_of_a_mean_is_its_standard_error(rng):
    rows = pd.DataFrame({"x": rng.exponential(size=200)})
    value, error = bootstrap(lambda sample: sample["x"].mean(), rows, rng)
    assert (value, error) == (rows["x"].mean(), pytest.approx(rows["x"].sem(), rel=0.2))


@pytest.mark.slow
def test_a_summary_repeats_and_is_read_without_its_function(tmp_path, cli):
    calls = []

    def spread(rows):
        calls.append(len(rows))
        return rows["fdp"].std()

    study = run_study(toys.shifts, [with_effects], summaries={"spread": spread}, replicates=20, out=tmp_path / "a")
    found = entries(study.summary).loc["spread", ["mean", "mcse", "replicates"]].tolist()
    assert (found[0], found[1] > 0, found[2]) == (study.replicates["fdp"].std(), True, 20)
    assert entries(summarised(tmp_path / "b", {"spread": spread}).summary)["mcse"]["spread"] == found[1]
    calls.clear()
    study.save(tmp_path / "c")
    assert load_study(tmp_path / "c").summary.equals(study.summary)
    assert f"{found[0]:.4g} ({found[1]:.2g})" in cli("report", tmp_path / "c")[1]
    assert study.plot().axes[-1].get_title() == "spread"
    assert (calls, study.notes) == ([], [])


def test_a_summary_is_empty_where_the_replicates_have_changed_until_it_is_given_again(tmp_path):
    summarised(tmp_path, {"middle": median_fdp}, {"n": [20, 30]})
    grown = summarised(tmp_path, {}, {"n": 30}, replicates=25)
    assert grown.summary.query("metric == 'middle'")["mean"].isna().tolist() == [False, True]
    assert "middle is empty in 1 row" in grown.notes[0]
    renewed = summarised(tmp_path, {"middle": lambda rows: len(rows)})
    assert (renewed.summary.query("metric == 'middle'")["mean"].tolist(), renewed.notes) == ([20, 25, 20], [])
    assert "middle" not in set(renewed.drop(metric="middle").summary["metric"])


def test_a_summary_of_estimates_sees_one_estimand_and_no_failed_fit_and_keeps_its_name(tmp_path):
    summaries = {"bias": lambda rows: np.median(rows["estimate"] - rows["true"])}
    study = summarised(tmp_path, summaries, scenario=skewed, method=fragile, replicates=50)
    rows = study.estimates.query("estimand == 'mean' and status == 'ok'")
    found = entries(study.summary, estimand="mean")
    assert (found["mean"]["bias"], found["replicates"]["bias"]) == ((rows["estimate"] - 0.3).median(), len(rows))
    assert found["mean"]["builtin_bias"] == pytest.approx(rows["estimate"].mean() - 0.3)
    assert len(rows) < 50


def test_a_summary_that_fails_costs_no_other_number(tmp_path):
    study = summarised(
        tmp_path, {"wrong": lambda rows: rows["fpd"].max(), "text": lambda rows: "a", "middle": median_fdp}
    )
    assert entries(study.summary)["mean"][["wrong", "text", "middle"]].isna().tolist() == [True, True, False]
    assert study.notes[0] == "The summary wrong failed: KeyError: 'fpd'"
    assert "must be a number" in study.notes[1]


@pytest.mark.parametrize(
    ("summaries", "message"),
    [
        ({"fdp": median_fdp}, "cannot be named 'fdp'"),
        ({"size": median_fdp}, "both a metric and a summary"),
        ({"mine": toys.size}, r"function of \(rows\)"),
        ({"mine": 3}, "not a function"),
    ],
)
def test_a_bad_summary_is_refused_before_anything_runs(tmp_path, summaries, message):
    with pytest.raises(InputError, match=message):
        run_study("synthetic", ["global_kf"], metrics={"size": toys.size}, summaries=summaries, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_line_takes_summaries_and_a_report_warns_once_their_code_has_changed(tmp_path, cli, monkeypatch):
    module = tmp_path / "my_summaries.py"
    module.write_text("def count(rows):\n    return len(rows)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    words = [
        "run",
        "scenario.n=60",
        "methods=[global_kf]",
        "replicates=3",
        "summaries.count=my_summaries.count",
        "out=o",
    ]
    assert cli(*words)[0] == 0
    records = sorted((tmp_path / "o/store/runs").iterdir())
    assert "3 (0)" in cli(*words)[1]
    assert sorted((tmp_path / "o/store/runs").iterdir()) == records
    module.write_text("def count(rows):\n    return 2 * len(rows)\n")
    assert "count is in doubt because my_summaries.py has changed" in cli("report", "o")[2]
