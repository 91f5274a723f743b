from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze, methods
from simstudy.laws import Discrete, Randomised
from simstudy.methods.coins.method import CoinFit
from simstudy.methods.knockoff.cloaking import cloak
from simstudy.methods.scanning.method import Scan, ScanFit
from simstudy.scenarios import blood, synthetic
from tests.analysis.trials import trial

SMALL = {"n": 300, "binary_covariates": 4, "covariates_per_variable": 1}


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox"])
@pytest.mark.parametrize("variables", [4, 26], ids=["singly", "in folds"])
def test_a_residual_does_not_depend_on_its_variable(rng, family, variables):
    data, _ = synthetic(
        rng, variables=variables, amplitude=20.0, prop_global=0.5, sparsity=max(3 / variables, 0.15), **SMALL
    )
    y = {"gaussian": data.y, "logistic": (data.y > np.median(data.y)) * 1.0}.get(family, np.rint(np.abs(data.y)))
    data = replace(data, y=y, family=family, events=rng.integers(2, size=300) if family == "cox" else None)

    def residual(changed):
        x = data.x.copy()
        x[:, changed] = data.knockoffs[:, changed]
        residuals = ScanFit(Scan(), replace(data, x=x)).residuals
        return residuals.of(residuals.model(next(fold for fold in residuals.folds if variables - 1 in fold)))

    assert np.array_equal(residual([]), residual([variables - 1]))
    assert not np.array_equal(residual([]), residual(slice(variables - 1)))


@pytest.mark.parametrize("sampler", ["design", "gaussian"])
@pytest.mark.parametrize("binary", [False, True])
def test_neither_the_seed_nor_the_order_of_rows_nor_the_names_of_levels_matter(rng, sampler, binary):
    table = trial(500).assign(site=rng.choice(list("abc"), 500))
    table["y"] += 2 * (table["site"] == "b")
    table["y"] = (table["y"] > table["y"].median()) * 1 if binary else table["y"]
    renamed = table.sample(frac=1, random_state=1).replace({"high": "top", "a": "z", "F": "W"})
    renamed = renamed.assign(X_1=1 - renamed["X_1"], X_4=1 - renamed["X_4"], y=1 - renamed["y"])
    first, second = (
        analyze(own, "y", ["X_[1-5]", "dose"], ["sex", "age", "site"], sampler=sampler, seed=seed).hypotheses
        for seed, own in enumerate([table, renamed])
    )
    assert list(first["subgroup"].str.replace("=a", "=z").str.replace("=F", "=W")) == list(second["subgroup"])
    assert list(first["p_value"]) == pytest.approx(list(second["p_value"]), rel=1e-6, abs=0)
    assert list(first["effect"].abs()) == pytest.approx(list(second["effect"].abs()))


def test_the_law_of_blood_is_that_of_its_draws(rng):
    data, _ = blood(rng, n=40_000)
    table = pd.DataFrame(data.x)
    for j in range(5):
        observed = table.groupby(list(table.columns.drop(j)))[j].transform("mean")
        assert np.abs(observed - data.law.chances[:, j]).max() < 0.02


def test_a_law_that_does_not_fit_the_data_is_refused(rng):
    data, _ = synthetic(rng, variables=2, **SMALL)
    with pytest.raises(InputError, match=r"`chances` have shape \(300,\)"):
        replace(data, law=Discrete(np.ones(300)))
    with pytest.raises(InputError, match="that has probability 0 under its distribution"):
        methods.run(methods.scan(), replace(data, x=2.0 * data.x), 0.1, rng)


def test_nothing_that_guides_the_coins_changes_with_a_swap(rng):
    data, _ = synthetic(rng, variables=6, **SMALL)
    swapped = cloak(data, rng)
    first, second = (
        CoinFit(methods.coin_alkf().learn, own, np.random.default_rng(1))
        for own in (data, replace(data, x=swapped.first, knockoffs=swapped.second))
    )
    assert first.partition.subgroups == second.partition.subgroups
    assert np.array_equal(first.guide.residual, second.guide.residual)
    assert first.guide.weights == pytest.approx(second.guide.weights)
    assert not np.allclose(first.log_p, second.log_p)


@pytest.mark.parametrize(("variables", "sparsity", "chosen"), [(6, 0.5, "scan"), (31, 0.1, "coin_alkf")])
def test_auto_gives_the_result_of_the_method_that_it_chooses(rng, variables, sparsity, chosen):
    data, _ = synthetic(rng, variables=variables, sparsity=sparsity, **SMALL)
    ours, theirs = (
        methods.run(getattr(methods, own)(), data, 0.1, np.random.default_rng(1)) for own in ("auto", chosen)
    )
    assert np.array_equal(ours.q_values, theirs.q_values)


def test_coins_refuse_small_strata(rng):
    data, _ = synthetic(rng, variables=2, **SMALL)
    with pytest.raises(InputError, match="at least 20 rows or clusters on average"):
        methods.run(methods.coin_alkf(), replace(data, law=Randomised(np.arange(300) // 6)), 0.1, rng)
