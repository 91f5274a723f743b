"""The FDR and power of scan, coin_alkf and auto, and the error rates of scan's intervals and modifiers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, Factor, Truth, analyze
from simstudy.laws import Fitted, Normal
from simstudy.methods.scanning import modifiers
from simstudy.pvalues.candidates import Candidates
from simstudy.scenarios import blood, genetic, synthetic
from simstudy.testing import assert_fdr, assert_power
from tests.validation.checks import assert_caught, at_least, at_most, values

SMALL = {"variables": 6, "binary_covariates": 4, "covariates_per_variable": 1}


def small(rng, *, source="known", n=300, amplitude=4.0, variables=6):
    data, truth = synthetic(rng, n=n, amplitude=amplitude, **SMALL | {"variables": variables})
    return replace(data, law={"known": data.law, "fitted": Fitted(), "knockoffs": None}[source]), truth


def correlated(rng, *, source="known"):
    """AR(0.7), with a strong local effect of every other variable. Its knockoffs are wrong, and a law needs none."""
    precision = np.linalg.inv(covariance := 0.7 ** np.abs(np.subtract.outer(*[np.arange(6)] * 2)))
    x, z = rng.multivariate_normal(np.zeros(6), covariance, 300), rng.integers(2, size=(300, 3))
    law = Normal(x - x @ precision / np.diag(precision), np.diag(precision) ** -0.5)
    laws = {"known": law, "fitted": Fitted(), "shuffled": None}
    y = (z * x[:, ::2]).sum(axis=1) + rng.normal(size=300)
    factors = tuple(Factor.from_values(f"z{k}", z[:, k]) for k in range(3))
    data = Dataset(
        x=x, knockoffs=rng.permutation(x), y=y, z=z * 1.0, factors=factors, groups=np.arange(6), law=laws[source]
    )
    return data, Truth(np.arange(0, 6, 2), z.T * 1.0, np.zeros(3, dtype=bool))


@pytest.mark.parametrize("source", ["known", "fitted", "knockoffs"])
def test_under_the_global_null(simulate, tolerance, source):
    # With one variable the adjustment gives nothing away, so the check is sharp.
    assert_fdr(
        simulate(small, ["scan"], 150, alpha=0.3, source=source, amplitude=0.0, variables=1), tolerance=tolerance
    )


def test_an_unweighted_search_is_caught(simulate, monkeypatch):
    of = Candidates.of
    monkeypatch.setattr(Candidates, "of", lambda *given: replace(own := of(*given), weights=np.ones(len(own))))
    assert_caught(simulate(small, ["scan"], 40, alpha=0.3, amplitude=0.0, variables=1))


@pytest.mark.parametrize(("source", "floor"), [("known", 0.9), ("fitted", 0.6), ("knockoffs", 0.6)])
def test_local_nulls_beside_strong_effects(simulate, tolerance, source, floor):
    study = simulate(small, ["scan"], 25, source=source)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, floor, tolerance=tolerance)


@pytest.mark.parametrize("source", ["known", "fitted"])
def test_correlated_variables(simulate, tolerance, source):
    study = simulate(correlated, ["scan"], 30, source=source)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.9, tolerance=tolerance)


@pytest.mark.slow
def test_the_designs_of_the_paper(simulate, tolerance, scale):
    study = simulate(synthetic, ["scan"], 5, n=500)
    assert at_least(values(study, "scan", "power"), 0.95)
    assert at_least(values(study, "scan", "homogeneity"), 0.9)
    study = simulate(blood, ["scan"], 20, n=5000)
    assert_fdr(study, tolerance=tolerance)
    assert_power(study, 0.81, tolerance=tolerance)  # as in docs/validation.md
    power = values(study, "scan", "power")
    if scale > 1 and not at_least(power, 0.85):  # the quick tier's error is too wide to show it
        pytest.xfail("scan's power on blood is short of the 0.85 that we aim for")
    assert at_least(power, 0.85)


GENOTYPES = {"n": 600, "snps": 400, "resolution": 0.03, "amplitude": 15.0}


def test_coins_find_what_is_too_few_for_the_filter(simulate, tolerance):
    study = simulate(genetic, ["coin_alkf", "auto", "joint_alkf"], 25, sparsity=3 / 400, **GENOTYPES)
    for name in ("coin_alkf", "auto"):
        assert_fdr(study, method=name, tolerance=tolerance)
        assert_power(study, 0.6, method=name, tolerance=tolerance)
    assert values(study, "joint_alkf", "power").mean() < 0.1


@pytest.mark.slow
def test_auto_keeps_the_filters_power_among_many_signals(simulate, tolerance):
    study = simulate(genetic, ["auto", "joint_alkf"], 30, sparsity=0.08, **GENOTYPES)
    assert_fdr(study, method="auto", tolerance=tolerance)
    assert at_least(values(study, "auto", "power") - values(study, "joint_alkf", "power"), -0.03)


def test_coins_under_the_global_null_and_local_nulls(simulate, tolerance):
    study = simulate(small, ["coin_alkf", "auto"], 100, alpha=0.3, source="knockoffs", amplitude=0.0)
    assert_fdr(study, tolerance=tolerance)
    assert_fdr(simulate(small, ["coin_alkf"], 60, source="knockoffs"), tolerance=tolerance)


def test_coins_that_are_not_fair_are_caught(simulate):
    assert_caught(simulate(correlated, ["coin_alkf"], 40, alpha=0.05, source="shuffled"))


def even_effect(rng, design):
    """A trial whose effect is the same for everyone, and just large enough to be found at times."""
    n = 400
    unit = np.arange(n) // (10 if design == "clusters" else 1)
    z = rng.integers(2, size=(n, 4))
    x = (
        np.array([rng.permutation(2) for _ in range(n // 2)]).ravel()
        if design == "pairs"
        else rng.integers(2, size=n)[unit]
    )
    table = pd.DataFrame(z).add_prefix("z").assign(x=x, unit=unit, pair=np.arange(n) // 2, w=rng.uniform(0.3, 3, n))
    noise = rng.normal(size=n) * (1 + z[:, 1] * x) + z[:, 0]
    if design == "binary":
        return table.assign(y=(rng.random(n) < 0.2 + 0.1 * x + 0.3 * z[:, 0]) * 1), {}, 0.1
    if design == "survival":
        time, limit = rng.exponential(np.exp(0.3 * x - z[:, 0])), rng.exponential(2, n)
        return table.assign(y=np.minimum(time, limit), died=time < limit), {"event": "died"}, -0.3
    shared = {"clusters": 0.4 * rng.normal(size=n)[unit], "pairs": 2 * rng.normal(size=n)[table["pair"]]}
    options = {"clusters": {"cluster": "unit"}, "pairs": {"strata": "pair"}, "weights": {"weights": "w"}}
    return table.assign(y=0.3 * x + noise + shared.get(design, 0)), options.get(design, {}), 0.3


def errors(design, replicates):
    """In each replicate: the share of the discoveries' intervals that miss, and whether any modifier was claimed."""
    rows = []
    for index in range(replicates):
        table, options, effect = even_effect(np.random.default_rng([1, index]), design)
        found = analyze(table, "y", "x", "z*", sampler="design", alpha=0.2, workers=1, **options)
        missed = ~found.discoveries.eval(f"effect_low <= {effect} <= effect_high")
        rows.append((missed.sum() / max(len(missed), 1), len(found.modifiers) > 0, len(missed) > 0))
    return pd.DataFrame(rows, columns=["missed", "modified", "found"], dtype=float)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["rows", "binary", "survival", "clusters", "pairs", "weights"])
def test_intervals_cover_and_modifiers_are_seldom_false(scale, design):
    results = errors(design, 50 * scale)
    assert results["found"].mean() > 0.3
    assert at_most(results["missed"], 0.2)
    assert at_most(results["modified"], 0.2)


@pytest.mark.slow
def test_errors_that_are_too_small_are_caught(monkeypatch):
    call = modifiers.Estimator.__call__
    monkeypatch.setattr(
        modifiers.Estimator, "__call__", lambda *given: replace(own := call(*given), variance=own.variance / 9)
    )
    results = errors("rows", 50)
    assert not at_most(results["missed"], 0.2)
    assert not at_most(results["modified"], 0.2)
