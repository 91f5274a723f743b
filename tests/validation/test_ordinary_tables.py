"""Tables on which a straight line or a Gaussian knockoff is wrong: the warning, the mixed sampler, and plasmode."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, softmax

from benchmarks import observational as kinds
from simstudy import InputError, analyze, scenarios, table_knockoffs
from simstudy.adjustment.conditionals import Kind, class_chances


def warnings_of(analysis):
    return " ".join(note for note in analysis.notes if note.is_warning)


@pytest.mark.slow
def test_mixed_holds_the_fdr_where_gaussian_does_not_and_warns(rng):
    replicates = 16
    tables = [kinds.of_every_kind(rng, 600, 24, 12) for _ in range(replicates)]
    gaussian, mixed = (
        np.array([kinds.judged(*table, sampler=name) for table in tables]) for name in ("gaussian", "mixed")
    )
    assert mixed[:, 0].mean() < 0.1 + 3 * mixed[:, 0].std() / replicates**0.5
    assert gaussian[:, 0].mean() > max(0.1, 1.5 * mixed[:, 0].mean())
    assert mixed[:, 1].mean() > 0.7 and gaussian[:, 2].mean() > 0.9 and not mixed[:, 2].any()


def test_knockoffs_of_yes_no_variables_have_their_spread_only_if_mixed(rng):
    table, _ = kinds.conditions(rng, 2000, 12)
    assert "changes with the covariates, as that of the outcome" in warnings_of(
        kinds.observed(table, sampler="gaussian")
    )
    young, real = table["age"] < 0, table.filter(like="x").drop(columns="sex")
    ratios = []
    for sampler in ("gaussian", "mixed"):
        knockoffs = table_knockoffs(table, list(real), "age", sampler=sampler)[0]
        ratios.append(knockoffs[young].var().mean() / real[young].var().mean())
    assert ratios[0] > 2 and ratios[1] == pytest.approx(1, abs=0.2)
    assert set(np.unique(knockoffs)) == {0, 1}


@pytest.mark.parametrize("kind", [Kind.ORDERED, Kind.UNORDERED])
def test_a_conditional_model_recovers_its_chances(rng, kind):
    x = rng.standard_normal((5000, 2))
    if kind is Kind.ORDERED:
        chances = np.diff(ndtr(np.array([-np.inf, -0.5, 1, np.inf]) - x[:, :1]), axis=1)
    else:
        chances = softmax(x @ [[0, 1, -1], [0, 0.5, 1]], axis=1)
    classes = (rng.random((5000, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    assert np.abs(class_chances(kind, classes, x) - chances).mean() < 0.015


def test_an_incomplete_confounder_and_a_fixed_sum_are_named(rng):
    age = rng.standard_normal(500)
    table = kinds.as_table(age[:, None] + rng.standard_normal((500, 4)), age + rng.standard_normal(500), age=age)
    table.loc[:70, "age"] = np.nan
    assert "age is missing in some rows" in warnings_of(kinds.observed(table, sampler="gaussian"))
    assert not warnings_of(kinds.observed(table, sampler="gaussian", missing="drop"))
    shares = kinds.as_table(np.round(100 * rng.dirichlet(np.ones(12), 500)), age).assign(x12=rng.normal(size=500))
    told = warnings_of(kinds.observed(shares, sampler="gaussian"))
    assert "x3 and 8 more have the fixed sum" in told and "nearly copies (corr" not in told
    one_hot = kinds.as_table(np.eye(3)[rng.integers(3, size=500)], age)
    assert "Give them as one column" in warnings_of(kinds.observed(one_hot, sampler="design"))


def test_a_local_discovery_of_a_knockoff_method_shows_the_rest(rng):
    x, sex = rng.integers(2, size=(1500, 14)), rng.integers(2, size=1500)
    table = kinds.as_table(x, x.sum(axis=1) * (1 + sex) + rng.standard_normal(1500), sex=sex)
    found = kinds.observed(table, sampler="design")
    men = found.discoveries.query("subgroup == 'sex=1'")
    assert len(men) > 9 and men[["effect", "rest_effect"]].mean().tolist() == pytest.approx([2, 1], abs=0.15)
    assert "(no difference was tested)" in found.sentences()[0]


def test_too_many_columns_are_refused_before_they_are_read():
    table = pd.DataFrame(np.full((30, 5101), np.inf)).add_prefix("x").rename(columns={"x0": "y"})
    with pytest.raises(InputError, match="at most 5,000 columns"):
        analyze(table, "y", "x*", sampler="gaussian")


def test_plasmode_copies_the_scale_and_the_spread_of_the_real_outcome(rng, tmp_path):
    kinds.skewed(rng, 2000)[0].to_csv(tmp_path / "s.csv", index=False)
    kinds.conditions(rng, 2000, 4, 2)[0].to_csv(tmp_path / "c.csv", index=False)
    settings = {"table": str(tmp_path / "s.csv"), "variables": "x*", "amplitude": 20, "sparsity": 0.125, "outcome": "y"}
    for effects, scale in ((None, np.log), ("linear", np.positive)):
        data, truth = scenarios.plasmode(rng, **settings, effects=effects)
        assert abs(np.corrcoef(scale(data.x[:, truth.variables[0]]), data.y)[0, 1]) > 0.99
    data, _ = scenarios.plasmode(
        rng, table=str(tmp_path / "c.csv"), variables="x*", covariates="age", amplitude=0, outcome="y"
    )
    age = data.z[:, 0]
    errors = data.y - np.polyval(np.polyfit(age, data.y, 3), age)
    assert errors[age > 0].std() > 1.6 * errors[age < 0].std()


def test_plasmode_goes_beyond_its_pilot_with_new_rows_like_the_old(rng, tmp_path):
    pilot = kinds.of_every_kind(rng, 300, 4, 4)[0].assign(w=rng.integers(2, size=300), room=np.arange(300) // 5)
    pilot.to_csv(tmp_path / "p.csv", index=False)
    settings = {"table": str(tmp_path / "p.csv"), "covariates": "age", "n": 5000}
    with pytest.warns(UserWarning, match="come from a model of it"):
        data, _ = scenarios.plasmode(
            rng, **settings, variables="x*", outcome="y", effects="linear", reference={"x3": "c"}
        )
        trial, _ = scenarios.plasmode(rng, **settings, variables=["w", "x0"], sampler="design")
    assert len(np.unique(data.z[:, 0])) > 4900
    assert data.x[:, 3:].mean(axis=0) == pytest.approx([(pilot["x3"] == level).mean() for level in "ab"], abs=0.04)
    assert np.corrcoef(data.x[:, 2], data.z[:, 0])[0, 1] == pytest.approx(pilot["x2"].corr(pilot["age"]), abs=0.07)
    assert abs(np.corrcoef(trial.x[:, 1], trial.z[:, 0])[0, 1]) < 0.06
    with pytest.raises(InputError, match="clusters or small strata"):
        scenarios.plasmode(rng, **settings, variables="w", sampler="design", cluster="room")
