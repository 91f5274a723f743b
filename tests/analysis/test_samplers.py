import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, read_table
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
    assert "other columns all but determine X_2, X_3" in apart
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
