"""Methods that choose their own subgroups, or give effects, and metrics that give several numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, Factor, InputError, Truth, analyze, load_study, methods, run_study
from simstudy.knockoffs import gaussian_knockoffs
from simstudy.metrics import evaluate
from tests.study import toys
from tests.study.in_process import study_in_process

pytestmark = pytest.mark.usefixtures("no_figures")


def ages(rng, *, named: bool = True):
    """Variable 0 has the effect 2 in the 40 of 100 rows with age above 60."""
    x, knockoffs = rng.standard_normal((2, 100, 3))
    age, sex = np.arange(1.0, 101), np.array(["F", "M"] * 50)
    effect = 2.0 * (age > 60)
    data = Dataset(
        x=x,
        knockoffs=knockoffs,
        groups=np.arange(3),
        y=effect * x[:, 0] + rng.standard_normal(100),
        z=np.column_stack([sex == "M", age]),
        z_names=["sex=M", "age"] if named else None,
        factors=(Factor.from_values("sex", sex), Factor("age", (age > 50.5) * 1, ("age<=50.5", "age>50.5"))),
    )
    return data, Truth(np.array([0]), effect[None], np.array([False]))


def scored(returned, rng, **settings):
    data, truth = ages(rng, **settings)
    return evaluate(data, methods.run(lambda data, alpha, rng: returned, data, 0.1, rng), truth)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("subgroup", "share"),
    [
        ("age>20", 0.5),
        ("z2 >= 51 & sex == 'F'", 0.8),
        ("age>40&age<=80", 0.5),
        ('sex %in% c("F", "M") & age>20', 0.5),
        ("sex!=F & age<60.5", 0),
        (np.arange(100) >= 50, 0.8),
        ([True] * 100, 0.4),
        (pd.Series(np.arange(100) >= 20), 0.5),
    ],
)
def test_a_cut_or_a_mask_is_scored_on_its_rows(subgroup, share, named, rng):
    metrics = scored([(0, subgroup)], rng, named=named)
    assert (metrics["homogeneity"], metrics["fdp"]) == (pytest.approx(share), share == 0)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ([(0, np.ones(99, dtype=bool))], "each of the 100 rows"),
        ([(0, np.ones((100, 1), dtype=bool))], "each of the 100 rows"),
        ([(0, np.arange(100) % 2)], "astype"),
        ([(0, "weight>3")], "unknown covariate 'weight'"),
        ([(0, "z0>3")], "z1 to z2"),
        ([(0, "age>old")], "'old'"),
        ([(0, "sex=X")], "sex=X"),
        ([(0, "sex>1")], "not a continuous covariate"),
        (pd.DataFrame({"variable": [0], "qvalue": [0.5]}), "q_value"),
        (pd.DataFrame({"subgroup": ["all"]}), "column variable"),
        (pd.DataFrame({"variable": [0], "subgroup": [None]}), "a subgroup must be"),
        (pd.DataFrame({"variable": [0], "q_value": [np.nan]}), "row 1"),
        (pd.DataFrame({"variable": [0], "effect": ["big"]}), "effect .* numbers"),
        (pd.DataFrame({"variable": [0], "effect_low": [1]}), "both"),
        (pd.DataFrame({"variable": [0], "effect_low": [1], "effect_high": [0]}), "above"),
    ],
)
def test_a_bad_mask_cut_or_frame_is_refused_with_its_cause(returned, message, rng):
    with pytest.raises(InputError, match=message):
        scored(returned, rng)


def test_effects_are_compared_with_the_mean_coefficient_of_the_reported_subgroup(rng):
    frame = pd.DataFrame(
        [(0, "age>20", 0.01, 1.5, 1.2, 1.8), (1, "all", 0.1, -0.1, -0.3, 0.1), (2, "all", 0.5, 9, 8, 10)],
        columns=["variable", "subgroup", "q_value", "effect", "effect_low", "effect_high"],
    )
    metrics = scored(frame, rng)
    found = [metrics[name] for name in ("fdp", "@bias", "@rmse", "@coverage", "@interval_width")]
    assert found == pytest.approx([0.5, 0.2, 0.13**0.5, 0.5, 0.5])


def tree(data, alpha, rng):
    effect = 2 + 0.5 * rng.standard_normal()
    subgroups = ["age>60.5", data.z[:, 1] < rng.integers(10, 90)]
    ends = {"effect_low": [effect - 0.98, None], "effect_high": [effect + 0.98, None]}
    return pd.DataFrame({"variable": [0, 1], "subgroup": subgroups, "effect": [effect, None], **ends})


def sizes(data, result, truth):
    return {f"rows{h}": len(data.rows(subgroup)) for h, subgroup in enumerate(result.partition.subgroups)}


def test_own_subgroups_are_stored_replayed_and_measured_later_by_a_metric_with_several_numbers(tmp_path):
    run_study(ages, [tree], replicates=3, out=tmp_path)
    run_study(ages, [tree], replicates=3, out=tmp_path, metrics={"size": sizes, "bias": toys.size})
    study = load_study(tmp_path)
    rows, found = study.replicates, study.discoveries
    assert (rows["size.rows0"].tolist(), rows["run"].nunique()) == ([40] * 3, 1)
    assert found.query("variable == 1")["subgroup"].tolist() == [
        f"{size:.0f} chosen rows" for size in rows["size.rows1"]
    ]
    assert rows["bias"].tolist() == [2] * 3
    assert rows["effect_bias"].abs().tolist() == pytest.approx(rows["rmse"].tolist())
    assert study.replay(replicate=1).agrees


def test_the_rmse_is_the_root_of_the_mean_square_over_replicates():
    study = study_in_process(ages, [tree], {}, 400)
    summary = study.summary.set_index("metric")
    assert summary["mean"]["rmse"] == pytest.approx((study.replicates["bias"] ** 2).mean() ** 0.5)
    assert summary["mcse"]["rmse"] == pytest.approx(0.5 / 800**0.5, rel=0.25)
    assert abs(summary["mean"]["coverage"] - 0.95) < 3 * summary["mcse"]["coverage"]


def binary(rng):
    data, truth = toys.shifts(rng, n=200, amplitude=2)
    return replace(data, y=(data.y > 0) * 1.0, family="logistic"), truth


def test_scans_effects_are_judged_in_the_variables_own_units_and_only_on_the_scale_of_the_truth(tmp_path, rng):
    pd.DataFrame(50 * rng.standard_normal((400, 3)), columns=list("abc")).to_csv(tmp_path / "t.csv", index=False)
    grid = {"table": str(tmp_path / "t.csv"), "variables": [list("abc")], "amplitude": 0.5, "sparsity": 1.0}
    means = study_in_process("plasmode", ["scan"], grid, 12).summary.set_index("metric")["mean"]
    assert means["rmse"] == pytest.approx(1 / 50 / 400**0.5, rel=0.4)
    assert means["coverage"] > 0.8
    assert "bias" not in study_in_process(binary, ["scan"], {}, 1).replicates


def test_an_analysis_takes_a_cut_in_the_users_units(rng):
    table = pd.DataFrame({"age": [*range(1, 100), None], "x": rng.integers(2, size=100), "y": rng.random(100)})
    found = analyze(table, "y", ["x"], ["age"], sampler="design", method=lambda data, alpha, rng: [(0, "age>43.7")])
    assert found.discoveries[["subgroup", "n"]].values.tolist() == [["age>43.7", 56]]


def test_knockoffs_from_a_known_covariance_are_exact_and_need_no_other_row(rng):
    sigma = 0.6 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer([1, 2, 3, 4], [1, 2, 3, 4])
    x = rng.multivariate_normal([5] * 4, sigma, 40_000)
    knockoffs = gaussian_knockoffs(x, np.random.default_rng(1), covariance=sigma, mean=5).knockoffs
    joint = np.cov(np.hstack([x, knockoffs]).T)
    np.testing.assert_allclose(joint[4:, 4:], sigma, atol=0.3)
    np.testing.assert_allclose(np.triu(joint[:4, 4:] - sigma, 1), 0, atol=0.3)
    assert (np.diag(joint[:4, 4:]) < 0.7 * np.diag(sigma)).all()
    alone = gaussian_knockoffs(x[:1], np.random.default_rng(1), covariance=sigma, mean=5).knockoffs
    np.testing.assert_allclose(alone, knockoffs[:1])
    with pytest.raises(InputError, match="positive definite"):
        gaussian_knockoffs(x, rng, covariance=np.ones((4, 4)))
