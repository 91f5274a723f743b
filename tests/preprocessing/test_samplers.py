import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, laws, read_table, run_study, table_knockoffs
from simstudy.knockoffs import gaussian_knockoffs
from tests.analysis.trials import VARIABLES, trial


def twins(rng):
    table = pd.DataFrame(rng.normal(size=(500, 14))).add_prefix("X_")
    table["X_1"] = table["X_0"] + 0.05 * rng.normal(size=500)
    table["X_3"] = table["X_2"]
    return table.assign(y=table.iloc[:, [0, 2, *range(4, 14)]].sum(axis=1) + rng.normal(size=500))


def test_alike_variables_are_named_and_can_be_grouped(rng):
    table = twins(rng)
    apart = str(analyze(table, "y", "X_*", sampler="gaussian"))
    assert "power will be poor for X_0 (most like X_1), X_1 (most like X_0)" in apart
    assert "other columns almost determine X_2, X_3" in apart
    for grouping in ({"group_correlated": 0.9}, {"groups": [["X_0", "X_1"], ["X_2", "X_3"]]}):
        together = analyze(table, "y", "X_*", sampler="gaussian", **grouping)
        assert {"X_0+X_1", "X_2+X_3"} <= set(together.discoveries["variable"])
        assert "Warning" not in str(together)


@pytest.mark.parametrize("sampler", ["design", "gaussian"])
def test_knockoffs_drawn_once_give_the_analysis_of_their_sampler(cli, tmp_path, sampler):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    words = [tmp_path / "trial.csv", "--variables", *VARIABLES, "--covariates", "sex", "--sampler", sampler]
    assert cli("knockoffs", *words, "--out", tmp_path)[0] == 0
    sources = {"sampler": sampler}, {"knockoffs": read_table(tmp_path / "knockoffs.csv")}
    pd.testing.assert_frame_equal(*(analyze(trial(), "y", VARIABLES, "sex", **source).hypotheses for source in sources))


@pytest.mark.parametrize("method", ["robust_alkf", "robust_joint_alkf"])
def test_robust_methods_report_variables_that_matter_across_subgroups(method):
    found = analyze(trial(3000), "y", VARIABLES, ["sex", "age"], sampler="design", method=method, alpha=0.2, r=3)
    assert set(VARIABLES[2:10]) <= set(found.discoveries["variable"])
    strength = found.hypotheses.set_index("variable")["W"]
    assert strength[["X_1", "X_2"]].max() < strength[VARIABLES[2:10]].min()
    assert np.all(found.hypotheses["required"] <= found.hypotheses["subgroups"])
    assert "subgroups of" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "gaussian", "blocks": [["X_1", "X_2"]]}, "blocks"),
        ({"sampler": "design", "shrinkage": 0.1}, "shrinkage"),
        ({"sampler": "gaussian", "group_correlated": 2}, "correlation at which to group"),
        ({"sampler": "design", "r": 2}, "r does not apply"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        analyze(trial(), "y", VARIABLES, **options)


def test_a_function_as_the_sampler_draws_what_the_built_in_one_does(rng):
    table = twins(rng).assign(age=rng.normal(size=500))
    built_in, by_function = (
        analyze(table, "y", "X_*", "age", sampler=sampler, groups=[["X_0", "X_1"]], draws=2)
        for sampler in ("gaussian", gaussian_knockoffs)
    )
    pd.testing.assert_frame_equal(built_in.hypotheses, by_function.hypotheses)
    assert "from your sampler" in str(by_function)
    drawn = [table_knockoffs(table, "X_*", sampler=sampler)[0] for sampler in ("gaussian", gaussian_knockoffs)]
    pd.testing.assert_frame_equal(*drawn)


def independent(x, z, rng):
    x[:] = 0  # which must spoil nothing
    return rng.normal(size=x.shape)


class WithLaw:
    def __call__(self, x, rng):
        return rng.normal(size=x.shape)

    def law(self, x):
        return laws.Normal(np.zeros(x.shape), np.ones(x.shape[1]))


@pytest.fixture
def normal_table(rng):
    table = pd.DataFrame(rng.normal(size=(300, 12))).add_prefix("x")
    return table.assign(y=table["x0"] + rng.normal(size=300), site=np.arange(300) // 10, sex=np.arange(300) % 2)


def test_scan_tests_against_a_samplers_law_or_else_its_knockoffs(normal_table):
    by_knockoffs, by_law = (
        analyze(normal_table, "y", "x*", sampler=sampler, method="scan") for sampler in (independent, WithLaw())
    )
    assert by_knockoffs.selected == by_law.selected == ["x0"]
    assert by_law.discoveries["p_value"].iloc[0] < by_knockoffs.discoveries["p_value"].iloc[0]


def test_a_sampler_that_ignores_the_covariates_is_warned_of(normal_table):
    assert "does not take `z`" in str(analyze(normal_table, "y", "x*", "sex", sampler=WithLaw()))
    assert "does not take `z`" not in str(analyze(normal_table, "y", "x*", "sex", sampler=independent))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": lambda x, rng: x[1:]}, "shape of x"),
        ({"sampler": lambda x, rng: x * np.nan}, "missing or infinite"),
        ({"sampler": lambda x, generator: x}, "function of x and then any of"),
        ({"sampler": independent, "cluster": "site"}, "argument `clusters`"),
        ({"sampler": independent, "shrinkage": 0.1}, "gaussian sampler only"),
        ({"sampler": "nowhere.draw"}, "cannot import nowhere.draw"),
        ({"sampler": "gausian"}, "Did you mean 'gaussian'"),
    ],
)
def test_a_sampler_that_cannot_work_is_refused(normal_table, options, message):
    with pytest.raises(InputError, match=message):
        analyze(normal_table, "y", "x*", **options)


def test_a_plasmode_study_takes_a_sampler_and_notices_an_edit_to_it(normal_table, tmp_path, monkeypatch, no_figures):
    monkeypatch.syspath_prepend(tmp_path)
    normal_table.to_csv(tmp_path / "table.csv", index=False)
    grid = {"table": str(tmp_path / "table.csv"), "variables": "x*", "amplitude": 1, "sparsity": 1}

    def power(code, samplers):
        (tmp_path / "my_sampler.py").write_text(f"def draw(x, rng):\n    return {code}\n")
        study = run_study("plasmode", ["global_kf"], grid | {"sampler": samplers}, replicates=1, out=tmp_path / "out")
        return study, dict(zip(study.replicates["sampler"], study.replicates["power"], strict=True))

    _, first = power("rng.normal(size=x.shape)", ["gaussian", "my_sampler.draw", independent])
    assert list(first.values()) == [1, 1, 1]
    study, second = power("x", "my_sampler.draw")
    assert second == first | {"my_sampler.draw": 0}
    assert list(study.set_aside["reason"]) == ["your code changed"]
