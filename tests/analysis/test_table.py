import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, analyze_arrays
from simstudy.analysis.effects import regress
from simstudy.preprocessing.splits import to_factor
from tests.analysis.trials import VARIABLES, trial


def analysis(table, **options):
    defaults = {"outcome": "y", "variables": VARIABLES, "split_on": ["sex", "age"], "max_splits": 1}
    source = {} if "knockoffs" in options else {"sampler": "design"}
    return analyze(table, **defaults | source | options)


def test_subgroups_and_effects_come_in_the_users_own_words():
    found = analysis(trial(3000))
    effects = found.discoveries.set_index(["variable", "subgroup"])["effect"]
    assert effects["X_1", "sex=F"] == pytest.approx(4, abs=0.3)
    assert effects["X_2", "age>40.5"] == pytest.approx(-4, abs=0.3)
    assert effects["dose"].mean() == pytest.approx(3, abs=0.3)
    assert "X_1 matters where sex=F" in str(found)
    assert "higher for high than for none" in str(found)


def test_a_binary_outcome_is_logistic_with_effects_in_log_odds(rng):
    table = trial(6000)
    table["y"] = np.where(table[VARIABLES[:10]].sum(axis=1) - 5 + rng.logistic(size=6000) > 0, "yes", "no")
    found = analysis(table, method="global_kf", max_splits=None)
    assert (found.outcome.family, found.outcome.event) == ("logistic", "yes")
    np.testing.assert_allclose(found.hypotheses["effect"][:10], 1, atol=0.25)
    assert analysis(table, family="gaussian").outcome.family == "gaussian"


def test_the_seed_decides_the_result_and_the_workers_do_not():
    first, second, third = (analysis(trial(), seed=seed, workers=workers) for seed, workers in [(1, 1), (1, 2), (2, 1)])
    pd.testing.assert_frame_equal(first.hypotheses, second.hypotheses, check_exact=True)
    assert not first.hypotheses.equals(third.hypotheses)


def test_knockoffs_match_by_name_else_by_position():
    knockoffs = trial(seed=1)[VARIABLES]
    named, placed = (
        analysis(trial(), knockoffs=knockoffs[VARIABLES[::-1]]),
        analysis(trial(), knockoffs=knockoffs.to_numpy()),
    )
    pd.testing.assert_frame_equal(named.hypotheses, placed.hypotheses)
    assert "by name" in str(named)
    assert "by position" in str(placed)


def test_arrays_are_analysed_as_their_table_is():
    table = trial()
    table["Z_1"] = table["age"]
    ours = analyze_arrays(table[VARIABLES[:12]].to_numpy(), table["y"], table[["age"]].to_numpy(), sampler="design")
    pd.testing.assert_frame_equal(ours.hypotheses, analyze(table, "y", "X_*", "Z_1", sampler="design").hypotheses)


def test_missing_values_are_counted_and_never_passed_over():
    table = trial().astype({"age": float, "X_3": float})
    table.loc[:9, "y"] = np.nan
    table.loc[100:199, "age"] = np.nan
    kept = analysis(table, method="fixed_lkf", max_splits=None, split_on="age")
    assert "Left out 10 of 600 rows" in str(kept)
    assert "age is missing in 100 rows" in str(kept)
    assert set(kept.hypotheses.query("subgroup == 'age=missing'")["n"]) == {100}
    assert "Left out 110 of 600 rows" in str(analysis(table, missing="drop"))
    with pytest.raises(InputError, match="'y' is missing in 10"):
        analysis(table, missing="error")
    table.loc[300, "X_3"] = np.nan
    with pytest.raises(InputError, match="'X_3' is missing in 1 of 600 rows, first in row 301"):
        analysis(table)


def test_levels_that_differ_only_in_spelling_are_pointed_out():
    table = trial()
    table.loc[0, "sex"] = "f"
    assert "sex has levels that differ only in spelling" in str(analysis(table))


def test_with_offset_zero_the_number_of_hypotheses_is_not_blamed():
    table = trial()
    knockoffs = table[VARIABLES[:3]]
    assert "No discoveries" in (text := str(analysis(table, variables=VARIABLES[:3], knockoffs=knockoffs, offset=0)))
    assert "1/alpha =" not in text


def test_a_groups_logistic_effect_survives_columns_of_very_different_scales(rng):
    x = rng.normal(size=(4000, 2)) * [1e5, 0.1]
    y = (10 * x[:, 1] + rng.logistic(size=4000) > 0) * 1.0
    assert regress(x, y, np.zeros(4000), "logistic")[1] == pytest.approx(10, abs=1.5)


def test_too_few_hypotheses_are_said_to_be_why_nothing_was_found():
    text = str(analysis(trial(), variables=VARIABLES[2:8], split_on=[], method="joint_alkf"))
    assert "`method='auto'` is for data with few signals" in text
    assert "with only 6 hypotheses none can be rejected" in text
    assert "smallest alpha that would find something is 0.167" in text


@pytest.mark.parametrize(
    ("values", "bins", "conditions"),
    [
        ([1, 2, 3, 4], 2, ["v<=2.5", "v>2.5"]),
        ([0, 1, 9, 9, 9, 9], 2, ["v<=5", "v>5"]),
        ([1, 2, 3, 4, 5, 6], 3, ["v<=2.5", "v>2.5 & v<=4.5", "v>4.5"]),
        ([0.5, 2, 2], 2, ["v=0.5", "v=2"]),
    ],
)
def test_a_number_is_cut_where_its_label_says(values, bins, conditions):
    frame = pd.DataFrame({"v": np.array(values, dtype=float)})
    factor = to_factor(frame["v"], bins)
    assert list(factor.conditions) == conditions
    for level, condition in enumerate(conditions):
        assert list(frame.eval(condition.replace("v=", "v=="))) == list(factor.codes == level)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"outcome": "Y"}, "Did you mean 'y'"),
        ({}, {"variables": ["W_*"]}, "unknown variable column 'W_\\*'"),
        ({}, {"alpha": 0}, "alpha"),
        ({}, {"method": "lasso"}, "unknown method"),
        ({}, {"method": "global_kf"}, "max_splits does not apply"),
        ({}, {"covariates": ["X_1"]}, "both as variable and as covariate"),
        ({}, {"family": "logistic"}, "must have two values"),
        ({}, {"blocks": [["X_1", "sex"]]}, "unknown block variable"),
        ({}, {"blocks": [["X_1", "X_2"], ["X_2", "X_3"]]}, "X_2 is given both"),
        ({}, {"knockoffs": np.zeros((599, 13))}, "599 rows, but the data have 600"),
        ({}, {"knockoffs": np.zeros((600, 12))}, "12 columns for 13 variables"),
        ({}, {"knockoffs": np.zeros((600, 13))}, "does not take the values"),
        ({"y": 2.0}, {}, "'y' is constant"),
        ({"age": [1.0] * 599 + [np.inf]}, {}, "infinite value inf in row 600"),
        ({"age": ["1"] * 4 + ["old"] + ["2"] * 595}, {}, "'old' in row 5"),
        ({"sex": [f"person {i}" for i in range(600)]}, {}, "looks like an ID"),
        ({"CaseID": np.arange(600) // 2}, {"split_on": ["CaseID"]}, "looks like an ID"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        analysis(trial().assign(**columns), **options)
