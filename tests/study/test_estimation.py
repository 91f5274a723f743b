"""Estimation studies, and the rates that every study has, from the stored fits to the page."""

import runpy
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from simstudy import Estimate, InputError, load_study, plot_summary, run_study, solve, summary_table
from simstudy.metrics import PERFORMANCE
from simstudy.testing import assert_fdr, assert_no_worse, assert_power
from tests.study import toys
from tests.study.in_process import study_in_process

# Table 6 of Morris, White and Crowther (2019). The RMSE's error follows from the MSE's by the delta method.
IN_R = """
files <- commandArgs(TRUE)
fits <- read.csv(files[1])
fits <- fits[!is.na(fits$estimate), ]
measures <- function(rows) {
  m <- nrow(rows)
  b <- rows$estimate
  theta <- rows$true[1]
  variances <- rows$se^2
  model <- sqrt(mean(variances))
  mse <- mean((b - theta)^2)
  cover <- mean(rows$low <= theta & theta <= rows$high)
  reject <- mean(rows$p_value <= rows$alpha)
  width <- rows$high - rows$low
  data.frame(
    n = rows$n[1], estimand = rows$estimand[1], method = rows$method[1], replicates = m,
    metric = c("bias", "empirical_se", "model_se", "rmse", "coverage", "interval_width", "rejection_rate"),
    mean = c(mean(b) - theta, sd(b), model, sqrt(mse), cover, mean(width), reject),
    mcse = c(
      sqrt(sum((b - mean(b))^2) / (m * (m - 1))),
      sd(b) / sqrt(2 * (m - 1)),
      sqrt(var(variances) / (4 * m * model^2)),
      sqrt(sum(((b - theta)^2 - mse)^2) / (m * (m - 1))) / (2 * sqrt(mse)),
      sqrt(cover * (1 - cover) / m),
      sd(width) / sqrt(m),
      sqrt(reject * (1 - reject) / m)
    )
  )
}
write.csv(do.call(rbind, lapply(split(fits, fits[c("n", "estimand", "method")]), measures)), files[2])
"""


def skewed(rng, n=20):
    return rng.exponential(size=n) - 0.7, {"mean": 0.3, "sd": 1.0}


def moments(y, alpha, rng):
    sd = y.std(ddof=1)
    return {"mean": Estimate(y.mean(), se=sd / len(y) ** 0.5), "sd": Estimate(sd, se=sd / (2 * len(y)) ** 0.5)}


def fragile(y, alpha, rng):
    if y[0] > 1.5:
        raise ValueError("did not converge")
    estimates = moments(y[: len(y) // 2], alpha, rng)
    return estimates if y[1] < 1 else {"mean": estimates["mean"]}


def normal(rng, n=25, spread=0.0):
    mean = 0.5 + spread * rng.normal()
    return mean + rng.normal(size=n), {"mean": mean}


def known_variance(y, alpha, rng):
    return Estimate(y.mean(), se=len(y) ** -0.5)


def point_only(y, alpha, rng):
    return float(np.median(y))


@pytest.fixture(scope="module")
def study():
    return study_in_process(skewed, [moments, fragile], {"n": [20, 60]}, 100)


def entries(summary, **where):
    for key, value in where.items():
        summary = summary[summary[key] == value]
    return summary.set_index("metric")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_measures_and_their_errors_are_those_of_the_published_formulas_in_r(study, tmp_path):
    study.estimates.to_csv(tmp_path / "estimates.csv")
    (tmp_path / "measures.R").write_text(IN_R)
    subprocess.run(["Rscript", "measures.R", "estimates.csv", "r.csv"], cwd=tmp_path, check=True)
    both = pd.read_csv(tmp_path / "r.csv").merge(study.summary, on=["n", "estimand", "method", "metric"])
    assert len(both) == 2 * 2 * 2 * len(PERFORMANCE)
    for column in ("mean", "mcse", "replicates"):
        assert both[f"{column}_y"].tolist() == pytest.approx(both[f"{column}_x"].tolist(), rel=1e-10, abs=1e-14)


def test_a_failed_fit_has_a_row_of_estimates_and_counts_with_a_missing_estimate_as_a_failure(study):
    assert len(study.estimates) == 2 * 2 * 2 * 100
    rows = study.estimates.query("method == 'fragile' and n == 20 and estimand == 'sd'")
    failed, missing = (rows["status"] == "failed").mean(), rows["estimate"].isna().mean()
    assert 0 < failed < missing
    rates = study.summary.query("method == 'fragile' and n == 20 and metric == 'failure_rate'")
    assert rates["mean"].tolist() == pytest.approx([failed, missing])


def test_a_paired_difference_is_that_of_the_measures_on_the_replicates_that_both_methods_have(study):
    rows = study.estimates.query("n == 20 and estimand == 'sd'")
    errors = rows.pivot(index="replicate", columns="method", values="estimate").dropna() - 1
    found = entries(study.differences, n=20, estimand="sd", method="fragile", versus="moments")
    assert set(found["replicates"]) == {len(errors)}
    for metric, measure in {
        "bias": errors.mean(),
        "empirical_se": errors.std(),
        "rmse": (errors**2).mean() ** 0.5,
    }.items():
        assert found["mean"][metric] == pytest.approx(measure["fragile"] - measure["moments"])
    left_one_out = np.array([errors.drop(index=each).std() @ [1, -1] for each in errors.index])
    assert found["mcse"]["empirical_se"] == pytest.approx(left_one_out.std() * (len(errors) - 1) ** 0.5, rel=0.15)


def test_a_true_value_may_vary_and_a_measure_that_a_method_lacks_is_empty():
    study = study_in_process(normal, [known_variance, point_only], {"spread": 5.0}, 200)
    found = entries(study.summary, method="known_variance")
    for metric, expected in {"bias": 0, "empirical_se": 0.2, "rmse": 0.2, "coverage": 0.95}.items():
        assert abs(found["mean"][metric] - expected) < 4 * found["mcse"][metric]
    lacking = entries(study.summary, method="point_only").loc[list(PERFORMANCE)].query("replicates == 0")
    assert list(lacking.index) == ["model_se", "coverage", "interval_width", "rejection_rate"]
    assert lacking["mean"].isna().all()


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_figures_and_tables_show_the_measures_with_a_row_for_each_estimand(study):
    labels = [metric.label for metric in PERFORMANCE.values()]
    panels = study.plot().axes
    assert [panel.get_title() for panel in panels] == 2 * labels
    assert panels[0].get_ylim() != panels[len(labels)].get_ylim()
    for panel, level in zip(study.plot("n", ["bias", "coverage"], estimand="sd").axes, [0, 0.95], strict=True):
        assert list(panel.lines[-1].get_ydata()) == [level, level]
        assert panel.get_ylim()[0] < level < panel.get_ylim()[1]
    table = study.table()
    assert (table.index.names, list(table.columns.unique(0))) == (["n", "Estimand"], labels)
    assert summary_table(study.summary).equals(table)
    assert len(plot_summary(study.summary, "n", "cpu_seconds", column="estimand").axes) == 2
    with pytest.raises(InputError, match="estimand takes mean, sd"):
        study.table(estimand="median")


def test_no_file_or_printed_table_speaks_of_the_fdr_and_a_test_of_it_is_refused(study, cli, tmp_path, quick_figures):
    study.save(tmp_path)
    status, printed, _ = cli("report", tmp_path, "estimand=sd")
    assert (status, printed.split()[:4]) == (0, ["n", "estimand", "method", "Bias"])
    assert not {"fdr_control.csv", "alpha_curves.csv"} & {path.name for path in tmp_path.iterdir()}
    assert len(pd.read_csv(tmp_path / "estimates.csv")) == len(study.estimates)
    texts = [(tmp_path / name).read_text() for name in ("report.html", "summary.tex", "summary.csv", "replicates.csv")]
    for text in [printed, study._repr_html_(), *texts]:
        assert not any(word in text.lower() for word in ("fdr", "fdp", "power", "verdict", "q-value"))
    status, _, error = cli("check", tmp_path)
    assert (status, "estimates mean, sd, so it has no FDR" in error) == (2, True)
    for test, arguments in [(assert_fdr, ()), (assert_power, (0.8,)), (assert_no_worse, (study,))]:
        with pytest.raises(InputError, match="no FDR and no power"):
            test(study, *arguments)


@pytest.mark.parametrize("large_table", [0, 10**9])
def test_tables_are_the_same_when_they_are_made_and_written_in_blocks(
    study, tmp_path, monkeypatch, no_figures, large_table
):
    whole = {name: getattr(study, name) for name in ("replicates", "estimates", "summary", "differences")}
    monkeypatch.setattr("simstudy.study.results.tables.ROWS_IN_A_BLOCK", 150)
    monkeypatch.setattr("simstudy.performance.inference.ROWS_AT_A_TIME", 1)
    monkeypatch.setattr("simstudy.io.files.LARGE_TABLE", large_table)
    study.save(tmp_path)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "replicates.parquet"), whole["replicates"])
    for name, table in whole.items():
        table = table.select_dtypes("number").join(table["method"]).reset_index(drop=True)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv")[list(table)], table, check_dtype=False)


def test_one_folder_may_hold_a_scenario_that_estimates_and_one_that_tests(tmp_path, quick_figures):
    study_in_process({"normal": normal}, [known_variance], {}, 3, out=tmp_path)
    study = study_in_process({"shifts": toys.shifts}, [with_effects], {}, 3, out=tmp_path)
    study.save(tmp_path)
    assert {"fdp", "effect_bias"} <= set(entries(study.summary, scenario="shifts").index)
    assert list(entries(study.summary, scenario="normal").index[:7]) == list(PERFORMANCE)
    assert set(study.fdr_control["scenario"]) == {"shifts"}


@pytest.mark.slow
def test_solve_finds_the_sample_size_for_a_standard_error_and_for_a_rejection_rate():
    quiet = {"progress": False, "precision": 0.25}
    found = solve(normal, known_variance, "n", between=(10, 400), empirical_se=0.1, **quiet)
    assert found.value == pytest.approx(100, rel=0.35)
    assert found.plot().axes[0].get_ylabel() == "Empirical SE"
    found = solve(normal, known_variance, "n", between=(4, 200), rejection_rate=0.8, alpha=0.05, **quiet)
    assert found.value == pytest.approx((2 * (norm.ppf(0.975) + norm.ppf(0.8))) ** 2, rel=0.35)


@pytest.mark.slow
def test_solve_needs_one_of_several_estimands(tmp_path):
    question = {"between": (10, 400), "model_se": 0.1, "progress": False, "max_fits": 200}
    with pytest.raises(InputError, match="has the estimands mean, sd"):
        solve(skewed, moments, "n", out=tmp_path / "out", **question)
    assert not (tmp_path / "out").exists()
    assert solve(skewed, moments, "n", estimand="sd", **question).value == pytest.approx(50, rel=0.3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pwer": 0.8}, "Did you mean 'power'"),
        ({"power": 0.8, "estimand": "mean"}, "no fit of the scenario has an estimand"),
        ({"power": 0.8, "max_fits": None}, "max_fits must be a number"),
        ({"power": 0.8, "max_fits": "many"}, "max_fits must be a number"),
    ],
)
def test_solve_refuses_a_bad_question_before_it_computes(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        solve(toys.shifts, with_effects, "n", between=(20, 200), out=tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("bad", [None, "0.1"])
def test_a_tolerance_or_a_least_power_must_be_a_number(testing, bad):
    with pytest.raises(InputError, match="tolerance must lie"):
        assert_fdr(testing, tolerance=bad)
    with pytest.raises(InputError, match="least power must lie"):
        assert_power(testing, bad)


@pytest.mark.slow
def test_the_example_is_short_and_gives_the_same_study_from_python_and_from_yaml(
    cli, tmp_path, monkeypatch, no_figures
):
    folder = Path(__file__).parents[2] / "examples/estimators"
    assert sum(bool(line.strip()) for line in (folder / "averages.py").read_text().splitlines()) < 15
    assert sum(len(path.read_text().splitlines()) for path in folder.glob("conf/*/*.yaml")) < 15
    monkeypatch.chdir(tmp_path)
    from_python = runpy.run_path(str(folder / "averages.py"), run_name="__main__")["study"]
    assert cli("run", "--config-dir", folder / "conf", "study=averages", "out=o")[0] == 0
    for study in (from_python, load_study("o")):
        found = entries(study.summary, df=30, method="mean")
        for metric, expected in {"bias": 0, "empirical_se": (30 / 28 / 50) ** 0.5, "coverage": 0.95}.items():
            assert abs(found["mean"][metric] - expected) < 4 * found["mcse"][metric]
        spreads = study.summary.query("metric == 'empirical_se'").pivot(index="df", columns="method", values="mean")
        assert spreads.idxmin(axis=1).tolist() == ["median", "mean"]


def with_effects(data, alpha, rng):
    chosen = np.flatnonzero(rng.random(data.n_variables) < 0.5)
    effects = chosen / 10
    return pd.DataFrame({"variable": chosen, "effect": effects, "effect_low": effects - 1, "effect_high": effects + 1})


def at_times_failing(data, alpha, rng):
    if rng.random() < 0.2:
        raise ValueError("did not converge")
    return with_effects(data, alpha, rng)


@pytest.fixture(scope="module")
def testing():
    return study_in_process(toys.shifts, [with_effects, at_times_failing], {"alpha": [0.1, 0.25]}, 40)


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_the_error_rates_of_a_testing_study_follow_from_its_replicates(testing):
    for (alpha, method), rows in testing.replicates.groupby(["alpha", "method"]):
        found = entries(testing.summary, alpha=alpha, method=method)
        fdp = rows["fdp"].dropna()
        for metric, events in {"fwer": fdp > 0, "fdx": fdp > 2 * alpha, "failure_rate": rows["status"] != "ok"}.items():
            expected = [events.mean(), events.std(ddof=0) / len(events) ** 0.5, len(events)]
            assert found.loc[metric, ["mean", "mcse", "replicates"]].tolist() == pytest.approx(expected)
    titles = [panel.get_title() for panel in testing.plot("alpha", ["fwer", "fdx", "failure_rate"]).axes]
    assert titles == ["FWER", "P(FDP > 2α)", "Failure rate"]
    assert "FWER" not in testing._repr_html_()


@pytest.mark.filterwarnings("ignore:.*fits failed")
def test_a_bias_of_discoveries_says_so_and_the_discoveries_keep_their_effects(testing):
    assert list(testing.table(metrics="bias").columns.unique(0)) == ["Bias given discovery"]
    assert plot_summary(testing.summary, metrics="coverage").axes[0].get_title() == "Coverage given discovery"
    found = testing.discoveries
    assert found["effect"].tolist() == pytest.approx((found["variable"] / 10).tolist())
    assert (found["effect_high"] - found["effect_low"]).tolist() == pytest.approx([2] * len(found))


def with_new_names(rng, cpu_seconds=1, estimand="a"):
    data, truth = toys.shifts(rng)
    return data, replace(truth, measures={"fdx": 7.0})


def with_a_time(rng):
    data, truth = toys.shifts(rng)
    return data, replace(truth, measures={"cpu_seconds": 7.0})


@pytest.mark.slow
def test_a_users_metric_measure_or_setting_keeps_the_name_of_a_newer_built_in_metric(tmp_path, no_figures):
    metrics = {name: lambda data, result, truth: 50.0 for name in ("fwer", "failure_rate", "bias", "empirical_se")}
    grid = {"cpu_seconds": [1, 2], "estimand": ["a", "b"]}
    run_study(with_new_names, ["global_kf"], grid, metrics=metrics, replicates=2, out=tmp_path, progress=False)
    study = load_study(tmp_path)
    found = entries(study.summary, cpu_seconds=2, estimand="b")
    assert found["mean"][[*metrics, "fdx", "builtin_failure_rate"]].tolist() == [50, 50, 50, 50, 7, 0]
    assert {"builtin_fwer", "builtin_fdx", "builtin_cpu_seconds"} <= set(found.index)
    panels = study.plot("estimand", ["fwer", "bias", "builtin_fwer"], cpu_seconds=1).axes
    assert [panel.get_title() for panel in panels] == ["fwer", "bias", "FWER"]
    assert panels[0].get_ylim()[1] > 50
    times = study_in_process(with_a_time, [with_effects], {}, 2).replicates
    assert (times["cpu_seconds"].tolist(), times["builtin_cpu_seconds"].max() < 7) == ([7, 7], True)


def with_clashing_settings(rng, bias=0.0, se=1.0):
    return bias + se * rng.normal(size=4), {"mean": 0.0}


def test_a_setting_may_have_the_name_of_a_measure_or_of_a_column_of_estimates():
    study = study_in_process(with_clashing_settings, [known_variance], {"bias": [0.0, 9.0], "se": [0.0, 1.0]}, 3)
    assert set(study.estimates["se"]) == {0.5}
    assert study.table(metrics="bias", bias=9.0, **{"scenario.se": 0.0}).iloc[0, 0] == "9.000 (0.000)"
