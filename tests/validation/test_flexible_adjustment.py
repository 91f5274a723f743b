"""Observed variables that depend on each other, and act on the outcome, through curves and interactions."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import observational as kinds
from simstudy import Dataset, InputError, analyze, methods, scenarios, table_knockoffs
from simstudy.adjustment.conditionals import normal_scores
from simstudy.laws import Fitted, Flexible
from simstudy.methods.scanning import flexible


def warnings_of(analysis):
    return " ".join(note for note in analysis.notes if note.is_warning)


def found_in(analysis):
    return set(analysis.discoveries["variable"])


def scanned(data, law):
    result = methods.run(methods.scan(), replace(data, law=law), 0.1, np.random.default_rng(0))
    return set(result.partition.variables[result.rejected].tolist()), result


def shared_shape(rng, shape, n=1200):
    """Columns 0 and 1 act on y. Column 2 does nothing, but shares with y a term that no straight line follows."""
    x, z = rng.standard_normal((n, 3)), np.column_stack([rng.integers(2, size=n), rng.standard_normal(n)])
    term = shape(x, z)
    term = term / term.std()
    x[:, 2] = term + 0.5 * x[:, 2]
    return Dataset(x=x, z=z, y=term + x[:, 0] + x[:, 1] + rng.standard_normal(n))


SHAPES = {
    "square": lambda x, z: x[:, 0] ** 2,
    "wave": lambda x, z: np.sin(4 * x[:, 0]),
    "step": lambda x, z: 1.0 * (x[:, 0] > 0.7),
    "product": lambda x, z: x[:, 0] * x[:, 1],
    "slope by sex": lambda x, z: x[:, 0] * z[:, 0],
    "slope by age": lambda x, z: x[:, 0] * z[:, 1],
    "curve by sex": lambda x, z: (x[:, 0] ** 2 - 1) * (z[:, 0] - 0.5),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shared_term_is_adjusted_for(rng, shape):
    data = shared_shape(rng, SHAPES[shape])
    _, result = scanned(data, Flexible())
    assert set(result.partition.variables[result.q_values < 0.01].tolist()) == {0, 1}
    if shape != "slope by sex":  # which the search for local effects follows by itself
        assert 2 in scanned(data, Fitted())[0]


def test_where_straight_lines_are_right_nothing_changes(rng):
    x, z = kinds.correlated(rng, 500, 6, 0.4), rng.standard_normal((500, 2))
    data = Dataset(x=x, z=z, y=0.2 * x[:, 0] + z[:, 0] + rng.standard_normal(500))
    assert scanned(data, Flexible())[1].p_values == pytest.approx(scanned(data, Fitted())[1].p_values, rel=1e-6)


def test_terms_that_are_formed_again_give_what_stored_ones_give(rng, monkeypatch):
    data = shared_shape(rng, SHAPES["square"], 500)
    stored = scanned(data, Flexible())[1].p_values
    monkeypatch.setattr(flexible, "MOST_STORED", 0)
    assert np.log(scanned(data, Flexible())[1].p_values) == pytest.approx(np.log(stored), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("outcome", ["counts", "times", "clusters"])
def test_other_outcomes_are_adjusted_too(rng, outcome):
    n = 1500
    cause = rng.standard_normal(n)
    signal = 0.3 * cause + 0.7 * np.abs(cause)
    table = {"x0": cause, "x1": np.abs(cause) + 0.4 * rng.standard_normal(n), "sex": rng.integers(2, size=n)}
    years, times = rng.uniform(0.5, 2, n), rng.exponential(np.exp(-signal))
    columns, options = {
        "counts": ({"y": rng.poisson(years * np.exp(signal)), "years": years}, {"exposure": "years"}),
        "times": ({"y": np.minimum(times, years), "died": 1 * (times < years)}, {"event": "died"}),
        "clusters": ({"y": signal + rng.standard_normal(n), "home": np.arange(n) // 3}, {"cluster": "home"}),
    }[outcome]
    analysis = analyze(table | columns, "y", "x*", "sex", sampler="mixed", alpha=0.01, workers=1, **options)
    assert found_in(analysis) == {"x0"}


def test_a_knockoff_filter_names_the_discoveries_that_do_not_survive(rng):
    table, count = kinds.related(rng, "U-shaped", 6, 1000)
    analysis = kinds.observed(table, sampler="gaussian", method="global_kf")
    (told,) = (note for note in analysis.notes if "do not survive" in note)
    named = set(re.findall(r"x\d+", told))
    false = {name for name in found_in(analysis) if int(name[1:]) >= count}
    assert told.is_warning and len(false) >= 4 and named <= false and len(false - named) <= 1
    knockoffs = table_knockoffs(table, "x*", ["age", "sex"], sampler="gaussian")[0]
    assert "survive" not in str(kinds.observed(table, knockoffs=knockoffs, method="global_kf"))


def test_a_spread_that_the_variables_share_with_the_outcome_is_named(rng):
    scale = np.exp(0.6 * rng.standard_normal(800))
    x = scale[:, None] * rng.standard_normal((800, 30))
    table = kinds.as_table(x, 0.4 * x[:, :10].sum(axis=1) + scale * rng.standard_normal(800))
    told = warnings_of(kinds.observed(table, sampler="gaussian", method="global_kf", alpha=0.3))
    assert "do not survive" in told and "vary most where the outcome does" in told


def test_weak_discoveries_alone_raise_no_warning(rng):
    x = kinds.correlated(rng, 400, 150, 0.2)  # more columns than the check adjusts for
    table = kinds.as_table(x, 0.4 * x[:, :12].sum(axis=1) + rng.standard_normal(400))
    analysis = kinds.observed(table, sampler="gaussian", method="global_kf", alpha=0.4)
    assert len(found_in(analysis)) > 14 and not warnings_of(analysis)


def test_mixed_is_advised_only_where_normal_scores_fit_better(rng):
    assert "`sampler='mixed'`" in warnings_of(kinds.observed(kinds.skewed(rng, 800, 4)[0], sampler="gaussian"))
    causes = rng.lognormal(size=(1500, 2))
    x = np.column_stack([causes, causes + 2 * rng.standard_normal((1500, 2))])
    copies = kinds.as_table(x, 0.3 * causes.sum(axis=1) + rng.standard_normal(1500))
    assert not warnings_of(kinds.observed(copies, sampler="gaussian"))
    assert any("normal scores fit no better" in note for note in table_knockoffs(copies, "x*", sampler="gaussian")[2])
    knockoffs = table_knockoffs(copies, "x*", sampler="mixed")[0]
    assert knockoffs["x2"].corr(copies["x0"]) == pytest.approx(copies["x2"].corr(copies["x0"]), abs=0.04)


@pytest.mark.parametrize(("scale", "unit"), [(np.positive, "per unit"), (np.log, "per unit of its normal score")])
def test_a_knockoff_filter_fits_the_scale_that_the_outcome_has(rng, scale, unit):
    x = rng.lognormal(size=(600, 12))
    table = kinds.as_table(x, 0.5 * scale(x).sum(axis=1) + rng.standard_normal(600))
    found = kinds.observed(table, sampler="mixed", method="global_kf").discoveries
    assert set(found["contrast"]) == {unit} and found["effect"].mean() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("effect", "modifiers", "is_curved"),
    [
        (lambda dose, sex: 0.5 * dose, [], False),
        (lambda dose, sex: (0.3 + 0.4 * sex) * dose, ["sex"], False),
        (lambda dose, sex: 1.5 * np.log(dose), [], True),
    ],
    ids=["constant", "differs", "one curve"],
)
def test_modifiers_are_judged_on_the_variables_own_scale(rng, effect, modifiers, is_curved):
    sex = rng.integers(2, size=1500)
    dose = rng.lognormal(0.7 * sex, 0.6)
    table = {"dose": dose, "sex": sex, "y": effect(dose, sex) + rng.standard_normal(1500)}
    analysis = analyze(table, "y", "dose", "sex", sampler="mixed", alpha=0.01, workers=1)
    assert analysis.modifiers["covariate"].tolist() == modifiers
    assert any("a single curve for everyone" in note for note in analysis.notes) == is_curved
    if not modifiers and not is_curved:
        assert analysis.discoveries["effect"].tolist() == pytest.approx([0.5], abs=0.08)


@pytest.mark.parametrize("kind", ["Noisy copies", "U-shaped"])
def test_plasmode_with_fitted_effects_exposes_a_linear_fit_on_normal_scores(rng, tmp_path, kind):
    causes = rng.lognormal(size=(2000, 2)) if kind == "Noisy copies" else rng.standard_normal((2000, 2))
    parts = causes if kind == "Noisy copies" else causes + causes**2
    x = np.column_stack([causes, parts + rng.standard_normal((2000, 2))])
    kinds.as_table(x, 0.3 * parts.sum(axis=1) + rng.standard_normal(2000)).to_csv(tmp_path / "t.csv", index=False)
    settings = {"table": str(tmp_path / "t.csv"), "variables": "x*", "sampler": "mixed"}
    with pytest.warns(UserWarning, match=r"scenario.effects=fitted scenario.amplitude=0\.[567]"):
        scenarios.plasmode(rng, **settings, outcome="y")
    data, truth = scenarios.plasmode(rng, **settings, outcome="y", effects="fitted", amplitude=0.6)
    assert truth.variables.tolist() == [0, 1]
    assert np.corrcoef(data.y, parts.sum(axis=1))[0, 1] == pytest.approx(0.65, abs=0.06)
    scores = np.column_stack([normal_scores(column) for column in x.T])
    assert scanned(Dataset(x=scores, y=data.y), Fitted())[0] == {0, 1, 2, 3}
    result = methods.run(methods.scan(), data, 0.01, rng)
    assert result.partition.variables[result.rejected].tolist() == [0, 1]
    with pytest.raises(InputError, match=r"give scenario\.outcome"):
        scenarios.plasmode(rng, **settings, effects="fitted")


@pytest.mark.slow
def test_scan_holds_the_fdr_where_a_linear_fit_does_not(rng):
    proportions = []
    names = np.array([*kinds.RELATIONS, "Binary outcome"] * 4)
    for kind in names:
        table, count = kinds.related(rng, kind, 3, 1000)
        fdp, power, _ = kinds.judged(table, count, sampler="mixed")
        scores = np.column_stack([normal_scores(table[f"x{k}"].to_numpy()) for k in range(8)])
        linear, _ = scanned(Dataset(x=scores, y=table["y"] * 1.0, z=table[["age", "sex"]] * 1.0), Fitted())
        proportions.append((fdp, power, np.mean([variable >= count for variable in linear] or [0])))
    fdp, power, linear_fdp = np.transpose(proportions)
    assert fdp.mean() < 0.1 + 2 * fdp.std() / len(fdp) ** 0.5 and power.mean() > 0.85
    assert linear_fdp[names == "U-shaped"].mean() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["gaussian", "mixed"])
@pytest.mark.parametrize(
    ("name", "variables", "right"),
    [("noisy_copies", "x*", "x0 x1 x2"), ("u_shaped", "x*", "x0 x1 x2"), ("constant_slope", "dose", "dose")],
)
def test_the_awkward_tables(public_data, name, variables, right, sampler):
    path = public_data / "awkward" / "observational" / f"{name}.csv"
    analysis = analyze(pd.read_csv(path), "y", variables, ["age", "sex"], sampler=sampler, workers=1)
    assert found_in(analysis) == set(right.split()) and analysis.modifiers.empty and not warnings_of(analysis)
