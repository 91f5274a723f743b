"""Studies whose data are not a full Dataset, and whose methods return p-values, statistics or estimates."""

import runpy
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import Dataset, Estimate, InputError, KnockoffStatistics, PValues, Truth, load_study, methods, run_study
from simstudy.errors import WorkerError
from simstudy.pvalues.multiple_testing import adjusted_p_values
from simstudy.testing import assert_fdr
from tests.study.in_process import study_in_process

pytestmark = pytest.mark.usefixtures("no_figures")


def z_tests(rng, m=20, signals=8):
    means = 3.0 * (np.arange(m) < signals)
    return means + rng.standard_normal(m), Truth.from_coefficients(means)


def two_sided(z, alpha, rng, adjust="bh"):
    return PValues(2 * stats.norm.sf(np.abs(z)), adjust)


def by_hand(z, alpha, rng):
    return np.flatnonzero(stats.false_discovery_control(2 * stats.norm.sf(np.abs(z))) <= alpha)


def light(rng, n=80):
    x, z = rng.standard_normal((n, 4)), rng.integers(2, size=n)
    beta = np.outer([2, 0, 0, 0], z)
    return Dataset(x=x, y=(x * beta.T).sum(axis=1) + rng.standard_normal(n), z=z), Truth.from_coefficients(beta)


def test_p_values_give_the_discoveries_of_their_procedure_at_every_alpha():
    study = study_in_process(z_tests, [two_sided, by_hand], {"alpha": [0.1, 0.2]}, 30)
    rows = study.replicates.set_index(["method", "alpha", "replicate"])[["fdp", "power", "discoveries"]].sort_index()
    pd.testing.assert_frame_equal(rows.loc["two_sided"], rows.loc["by_hand"])
    curve = study.alpha_curves.query("metric == 'power' and alpha == 0.2")["mean"].item()
    assert curve == pytest.approx(rows.loc["by_hand", 0.2]["power"].mean())
    found = study.discoveries.groupby("method")["variable"].agg(list)
    assert found["two_sided"] == found["by_hand"]
    assert study.replay(method="two_sided", alpha=0.1, replicate=3).agrees


def test_the_adjustments_are_the_published_ones(rng):
    p = rng.random(40) ** 3
    for name in ("bh", "by"):
        np.testing.assert_allclose(adjusted_p_values(p, name), stats.false_discovery_control(p, method=name))
    ordered = np.sort(p)
    for alpha in (0.01, 0.05, 0.3):
        holm = np.argmin(ordered <= alpha / np.arange(40, 0, -1))
        assert (adjusted_p_values(p, "holm") <= alpha).sum() == holm
        nulls = (1 + (p > 0.5).sum()) / 0.5
        storey = max((k + 1 for k in range(40) if ordered[k] <= min(0.5, alpha * (k + 1) / nulls)), default=0)
        assert (adjusted_p_values(p, "storey") <= alpha).sum() == storey


def test_adjusted_p_values_hold_the_fdr_and_unadjusted_ones_do_not():
    adjusted = {name: partial(two_sided, adjust=name) for name in ("bh", "storey", "none")}
    study = study_in_process(z_tests, adjusted, {"m": 40}, 300)
    assert_fdr(study, method=["bh", "storey"])
    with pytest.raises(AssertionError, match="exceeds"):
        assert_fdr(study, method="none")


def test_knockoff_statistics_are_filtered_as_by_seqstep(rng):
    statistics = np.array([5, 4, 3, 2, -1, 0.5])
    data = Dataset(x=np.eye(6), y=np.zeros(6))
    result = methods.run(lambda *_: KnockoffStatistics(statistics), data, 0.25, rng)
    assert (result.rejected.tolist(), result.calibration) == ([True] * 4 + [False] * 2, "signs")


def test_a_matrix_of_p_values_has_a_column_for_each_subgroup():
    def within(data, alpha, rng):
        return PValues([[0.9, 1e-9], [0.9, 1e-9], [0.9, 0.9], [0.9, 0.9]], subgroups=["z1=0", "z1=1"])

    study = study_in_process(light, [within], {}, 2)
    assert study.replicates[["fdp", "local_power", "homogeneity"]].values.tolist() == [[0.5, 1, 0.5]] * 2
    assert set(study.discoveries["subgroup"]) == {"z1=1"}


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (PValues([0.1, 0.2]), r"shape \(2,\), and there are 3 variables"),
        (PValues([0.1, np.nan, 0.2]), "must lie in"),
        (PValues([0.1, 1.5, 0.2]), "not 1.5"),
        (PValues([0.1, 0.5, 0.2], "fdr"), "unknown value of adjust"),
        (PValues(["a", "b", "c"]), "must be numbers"),
        (KnockoffStatistics([1, np.inf, 0]), "must be finite"),
    ],
)
def test_numbers_that_cannot_be_filtered_are_refused(returned, message, rng):
    with pytest.raises(InputError, match=message):
        methods.run(lambda *_: returned, Dataset(x=np.eye(3), y=np.zeros(3)), 0.1, rng)


@pytest.mark.parametrize("method", ["joint_alkf", "split_lkf", "coin_alkf", "scan", "auto"])
def test_a_method_that_needs_knockoffs_or_a_dataset_says_so(method):
    with pytest.raises(InputError, match=f"method {method}: .*knockoffs, and this Dataset has none"):
        study_in_process(light, [method], {}, 2)
    with pytest.raises(InputError, match=r"must return \(Dataset, Truth\)"):
        study_in_process(z_tests, [method], {}, 2)


def test_a_dataset_takes_frames_and_splits_on_its_covariates(rng):
    z = pd.DataFrame({"sex": np.arange(40) % 2, "age": np.arange(40.0), "site": 1})
    data = Dataset(x=pd.DataFrame(rng.random((40, 3))), y=[0.0, 1.0] * 20, z=z)
    assert [factor.conditions for factor in data.factors] == [("sex=0", "sex=1"), ("age<=19.5", "age>19.5")]
    assert data.take(np.arange(5)).knockoffs is None


def test_an_estimate_has_a_normal_or_a_students_interval_and_test():
    for df, law in ((np.inf, stats.norm), (5, stats.t(5))):
        estimate = Estimate(1, se=0.4, df=df)
        expected = (1 - 0.4 * law.ppf(0.975), 1 + 0.4 * law.ppf(0.975), 2 * law.sf(2.5))
        assert (estimate.low, estimate.high, estimate.p_value) == pytest.approx(expected)
    for options in ({"se": -1}, {"low": 0}, {"low": 2, "high": 1}, {"p_value": 2}, {"se": "small"}):
        with pytest.raises(InputError):
            Estimate(1, **options)


def test_a_scenario_that_always_fails_stops_the_study_and_is_named(tmp_path):
    def broken(rng, rate=1.0):
        if rng.random() < rate:
            raise AttributeError("no shape")
        return z_tests(rng)

    with pytest.raises(WorkerError, match=r"(?s)the scenario failed on each of its first.*no shape"):
        run_study(broken, [two_sided, by_hand], replicates=300)
    study = run_study(broken, [two_sided], {"rate": 0.3}, replicates=20)
    assert any("× the scenario: AttributeError: no shape" in note for note in study.notes)


def test_what_a_function_keeps_never_reaches_the_next_replicate():
    calls = []

    def counting(z, alpha, rng):
        calls.append(None)
        return range(len(calls))

    def marking(z, alpha, rng):
        marking.count = getattr(marking, "count", 0) + 1
        return range(marking.count)

    for method in (counting, marking):
        assert set(run_study(z_tests, [method], replicates=40).replicates["discoveries"]) == {1}


def test_a_run_of_zeros_does_not_meet_a_target_error():
    def rarely_wrong(z, alpha, rng):
        return [19] if rng.random() < 0.05 else []

    study = run_study(z_tests, [rarely_wrong], {"seed": range(12)}, replicates=20, target_mcse=0.02, progress=False)
    rates = study.summary.query("metric == 'fdp'")
    assert (rates["mean"] > 0).all()
    assert rates["replicates"].min() >= 150  # for the power, which is always 0


def test_cpu_time_leaves_out_waiting():
    def waiting(z, alpha, rng):
        time.sleep(0.05)
        return []

    (row,) = study_in_process(z_tests, [waiting], {}, 1).replicates.itertuples()
    assert 0 < row.cpu_seconds < row.seconds - 0.04


@pytest.mark.slow
def test_the_example_is_short_and_gives_the_same_study_from_python_and_from_yaml(cli, tmp_path, monkeypatch):
    folder = Path(__file__).parents[2] / "examples/p_values"
    assert sum(bool(line.strip()) for line in (folder / "z_scores.py").read_text().splitlines()) < 15
    assert sum(len(path.read_text().splitlines()) for path in folder.glob("conf/*/*.yaml")) < 15
    monkeypatch.chdir(tmp_path)
    from_python = runpy.run_path(str(folder / "z_scores.py"), run_name="__main__")["study"]
    assert cli("run", "--config-dir", folder / "conf", "study=adjustments", "out=o")[0] == 0
    for study in (from_python, load_study("o")):
        rates = study.summary.query("metric == 'fdp' and `method.two_sided.adjust` == 'bh'")
        expected = 0.1 * (1 - rates["signals"] / 64)  # exactly, for independent tests
        assert ((rates["mean"] - expected).abs() < 4 * rates["mcse"]).all()
        assert_fdr(study)
