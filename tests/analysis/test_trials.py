"""What a trial's analyst gets from the defaults."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, read_table
from tests.analysis.trials import VARIABLES, trial


@pytest.fixture
def table(rng):
    n = 2000
    table = pd.DataFrame(
        {"drug": rng.integers(2, size=n), "sex": rng.choice(["F", "M"], n), "age": rng.uniform(20, 80, n)}
    )
    return table.assign(y=table["drug"] * np.where(table["sex"] == "F", 4, 2) + rng.normal(size=n))


def answer(table, **options):
    return analyze(table, "y", "drug", ["sex", "age"], sampler="design", **options)


def test_one_treatment_is_found_with_its_modifier(table, tmp_path):
    found = answer(table)
    assert (found.method, found.chosen) == ("auto", "scan")
    (row,), (modifier,) = found.discoveries.itertuples(), found.modifiers.itertuples()
    assert row.subgroup == "all"
    assert row.effect_low < 3 < row.effect_high
    assert (modifier.subgroup, modifier.effect_inside, modifier.effect_outside) == (
        "sex=F",
        pytest.approx(4, abs=0.2),
        pytest.approx(2, abs=0.2),
    )
    assert "The effect of drug differs by sex" in str(found)
    assert "are valid in large samples" in str(found)
    found.save(tmp_path)
    assert list(pd.read_csv(tmp_path / "modifiers.csv"))[:6] == [
        *("variable", "covariate", "subgroup", "effect_inside", "effect_outside", "q_value")
    ]
    assert (tmp_path / "figures/forest.png").exists()
    answer(table, method="global_kf").save(tmp_path)
    assert not [*tmp_path.glob("modifiers*"), *tmp_path.glob("figures/forest*")]


def test_a_number_is_cut_on_either_side_of_its_quartiles(table, rng):
    found = answer(table.assign(y=table["drug"] * (table["age"] > table["age"].quantile(0.75)) + rng.normal(size=2000)))
    (row,) = found.discoveries.itertuples()
    assert (row.subgroup[:5], row.n) == ("age>6", 500)
    assert row.rest_low < 0 < row.rest_high < row.effect_low


def test_no_q_value_is_printed_as_zero(table):
    strong = answer(table.assign(y=100 * table["drug"] + table["y"]))
    assert "q < 1e-300" in str(strong)
    loose = analyze(trial(), "y", VARIABLES, sampler="design", offset=0)
    assert "q < 0.001" in str(loose)
    assert min(strong.hypotheses["q_value"].min(), loose.hypotheses["q_value"].min()) > 0


def test_survival_counts_and_weights(table, rng):
    time, limit = rng.exponential(2.0 ** table["drug"]), rng.exponential(2, 2000)
    found = answer(table.assign(y=np.minimum(time, limit), died=np.where(time < limit, "yes", "no")), event="died")
    assert found.discoveries["effect"].item() == pytest.approx(-np.log(2), abs=0.15)
    assert "% lower for drug=1 than for drug=0 (hazard ratio 0." in str(found)

    found = answer(table.assign(y=rng.poisson(table["age"] / 50 + table["drug"])), family="poisson")
    assert found.discoveries["effect"].item() == pytest.approx(1, abs=0.15)

    found = answer(table.assign(w=np.where(table["sex"] == "F", 3, 1) * (table.index > 9)), weights="w", split_on=[])
    assert found.discoveries["effect"].iloc[0] == pytest.approx(3.5, abs=0.15)
    assert "Left out 10 rows with w = 0" in str(found)


def test_matched_pairs_may_have_any_labels(table, rng):
    table = table.assign(drug=np.tile([0, 1], 1000), pair_id=[f"P{row // 2}" for row in range(2000)])
    table["y"] = 0.3 * table["drug"] + np.repeat(rng.normal(0, 30, 1000), 2) + rng.normal(size=2000)
    (row,) = answer(table, strata="pair_id").discoveries.itertuples()
    differences = np.diff(table["y"].to_numpy().reshape(-1, 2))
    assert row.effect == pytest.approx(differences.mean(), abs=0.01)
    assert pytest.approx(differences.mean() / differences.std() * 1000**0.5, rel=0.1) == row.W


def test_a_variable_that_is_nearly_constant_in_clusters_is_not_permuted_across_them(table, rng):
    village = np.arange(2000) // 50
    table = table.assign(village=village, drug=(village % 2) ^ (table.index == 7), y=rng.normal(size=40)[village])
    found = answer(table, cluster="village")
    assert found.discoveries.empty
    assert "permuted within each cluster only" in str(found)


@pytest.mark.parametrize(
    ("options", "chosen"),
    [({}, "scan"), ({"alpha": 0.2}, "joint_alkf"), ({"offset": 1}, "joint_alkf"), ({"max_splits": 3}, "joint_alkf")],
)
def test_the_default_method(options, chosen):
    assert analyze(trial(), "y", VARIABLES[:6], sampler="design", **options).chosen == chosen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "alkf", "weights": "age"}, "alkf cannot take weights"),
        ({"method": "coin_alkf", "event": "event"}, "coin_alkf cannot take survival times"),
        ({"method": "global_kf", "family": "poisson"}, "cannot take the poisson family"),
        ({"method": "joint_alkf", "adjust": "bh"}, "adjust does not apply to joint_alkf"),
        ({"method": "scan", "offset": 0}, "offset does not apply to scan"),
        ({"method": "auto", "max_splits": 3}, "max_splits of 0, 1 or 2"),
        ({"method": "joint_alkf", "strata": "pair"}, "scan needs none"),
        ({"event": "status"}, "must be 0 where the time is censored"),
        ({"event": "event", "family": "poisson"}, "`event` makes the family cox"),
        ({"weights": "debt"}, "'debt' are negative in row 1"),
        ({"cluster": "drug"}, "both as variable and as cluster"),
        ({"cluster": "gappy"}, "'gappy' is missing in 1 of 2000 rows"),
    ],
)
def test_what_cannot_be_honoured_is_refused(table, options, message):
    rows = table.index
    table = table.assign(y=table["y"].abs(), event=rows % 2, status=1 + rows % 2, debt=-1.0, pair=rows // 2)
    with pytest.raises(InputError, match=message):
        answer(table.assign(gappy=np.where(rows == 3, np.nan, rows // 5)), **options)


def test_a_plain_function_is_a_method(table):
    assert "drug matters where sex=F" in str(answer(table, method=lambda data, alpha, rng: [(0, "sex=F")]))


ACTG = "age wtkg hemo homo drugs karnof race gender str2 symptom cd40 cd80"


@pytest.mark.parametrize(
    ("file", "columns", "event", "z", "modifiers"),
    [
        (
            "social.csv.gz",
            "primary2006 messages sex yearofbirth primary2004 hhsize",
            None,
            30,
            ["primary2004", "yearofbirth", "hhsize"],
        ),
        ("ACTG175.txt", f"cd420 treat {ACTG}", None, 8.7, []),
        ("ACTG175.txt", f"days treat {ACTG}", "cens", 7.0, []),
        ("lalonde.csv", "re78 treat age educ black hisp married nodegr re74 re75", None, 2.6, []),
    ],
)
def test_the_public_trials(public_data, file, columns, event, z, modifiers):
    outcome, variable, *covariates = columns.split()
    found = analyze(
        read_table(public_data / "trials" / file), outcome, variable, covariates, sampler="design", event=event
    )
    (row,) = found.discoveries.itertuples()
    assert (row.subgroup, row.W) == ("all", pytest.approx(z, rel=0.08))
    assert list(found.modifiers.query("q_value < 0.01")["covariate"]) == modifiers
    assert modifiers or found.modifiers.empty
    assert "Warning" not in str(found)


def test_the_small_tutorial(public_data):
    table, knockoffs = (read_table(public_data / f"tutorial/small_{name}.txt") for name in ("data", "knockoffs"))
    found = analyze(table, "Y", "X_*", "Z_*", knockoffs=knockoffs).discoveries
    assert set(found["variable"] + ": " + found["subgroup"]) == {"X_1: Z_13=1 & Z_15=1", "X_3: Z_14=1 & Z_16=1"}


def test_a_hazard_ratio_is_within_strata_and_does_not_depend_on_the_origin(table, rng):
    site = np.arange(2000) % 20
    table = table.assign(
        site=site, died=1, y=rng.exponential(np.exp(0.7 * table["drug"] + 2 * rng.normal(size=20)[site]))
    )
    for sampler, strata in (("design", "site"), ("gaussian", ())):
        plain, centred = (
            analyze(own, "y", "drug", sampler=sampler, strata=strata, event="died").hypotheses["effect"].item()
            for own in (table, table.assign(drug=table["drug"] - table["drug"].mean()))
        )
        assert plain == pytest.approx(centred)
        assert not strata or plain == pytest.approx(-0.7, abs=0.12)


def test_an_exact_fit_has_no_modifier(table):
    assert answer(table.assign(y=table["drug"])).modifiers.empty


def test_subjects_own_levels_cost_no_power_when_rows_are_randomised(table, rng):
    subject = np.arange(2000) // 10
    table = table.assign(
        subject=subject, y=0.3 * table["drug"] + 20 * rng.normal(size=200)[subject] + rng.normal(size=2000)
    )
    assert answer(table, cluster="subject").hypotheses["W"].max() > 4


@pytest.mark.parametrize(
    ("drug", "options", "words"),
    [
        (np.arange(2000) // 100 % 2, {"cluster": "ward"}, "as in a cluster crossover"),
        (np.arange(2000) // 200 % 2, {"strata": "ward"}, "drug cannot be tested"),
        (np.arange(2000) // 1000, {"cluster": "half"}, "with only 2 clusters"),
    ],
)
def test_a_design_that_the_test_does_not_suit_is_named(table, drug, options, words):
    assert words in str(answer(table.assign(drug=drug, ward=table.index // 200, half=table.index // 1000), **options))
