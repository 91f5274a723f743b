"""`bayes_alkf` as a user meets it. Its FDR and its equivariance are tested under validation/."""

from dataclasses import replace
from functools import partial, wraps

import numpy as np
import pandas as pd
import pytest
from numpy.random import default_rng

from simstudy import InputError, Partition, analyze, gwas, methods, scenarios
from simstudy.notes import warning
from tests.io.cohorts import cohort
from tests.methods.samples import independent_genotypes, mixed_sample


def discoveries(method, data):
    result = methods.run(method, data, 0.1, default_rng(0))
    return {
        (int(result.partition.variables[index]), data.describe(result.partition.subgroups[index]))
        for index in np.flatnonzero(result.rejected)
    }


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_it_finds_both_halves_of_opposite_effects_and_splits_nothing_else(family):
    rng = default_rng(0)
    data = independent_genotypes(rng, n=6000)  # with half as many, a binary outcome hides about one half in thirty
    x, sex = data.x - 0.8, data.z[:, 0]
    y = data.y + 0.4 * (x[:, :4].sum(axis=1) * (2 * sex - 1) + x[:, 4:8].sum(axis=1) * sex + x[:, 8:12].sum(axis=1))
    found = discoveries(
        methods.bayes_alkf(), replace(data, y=y if family == "gaussian" else (y > 0) * 1.0, family=family)
    )
    expected = {(j, "sex=0") for j in range(4)} | {(j, "sex=1") for j in range(8)} | {(j, "all") for j in range(8, 12)}
    assert {pair for pair in found if pair[0] < 12} == expected


def test_its_statistics_do_not_depend_on_the_cache(monkeypatch):
    data, _ = scenarios.genetic(default_rng(0), n=1200, snps=1200, sparsity=0.02)
    kept = methods.compute_statistics(methods.bayes_alkf(), data, default_rng(0))
    monkeypatch.setattr("simstudy.lasso.design.CACHE_BYTES", 0)
    read_again = methods.compute_statistics(methods.bayes_alkf(), data, default_rng(0))
    assert kept[0].subgroups == read_again[0].subgroups
    np.testing.assert_array_equal(kept[1], read_again[1])
    assert (kept[1] > 2).sum() > 10


def test_its_scorer_takes_any_partition_and_gives_0_where_there_is_nothing_to_tell():
    rng = default_rng(0)
    data = mixed_sample(rng, n=300)
    partition = Partition.from_splits({0: {0, 1}, 1: set(), 2: {2}, 4: set()}, data.factors)
    statistics = methods.bayes_scores(data, methods.cloak(data, rng), partition, rng)
    words = [(j, data.describe(rows)) for j, rows in zip(partition.variables, partition.subgroups, strict=True)]
    by_words = dict(zip(words, statistics, strict=True))
    assert by_words[1, "all"] > 5
    assert by_words[4, "all"] == 0  # it equals its knockoff
    assert by_words[2, "rare=1"] == 0  # too few rows


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_perfect_fit_a_constant_column_and_a_constant_outcome(wide, family):
    data = replace(independent_genotypes(default_rng(0), n=200, p=6), wide=wide, family=family)
    data.x[:, 5] = data.knockoffs[:, 5] = 1
    data.x[:, 0], data.knockoffs[:, 0] = data.x[:, 0] > 0, data.knockoffs[:, 0] > 0
    perfect = replace(data, y=data.x[:, 0] * 1.0)
    partition, statistics = methods.compute_statistics(methods.bayes_alkf(), perfect, default_rng(0))
    assert statistics[partition.variables == 0].min() > 5
    assert not statistics[partition.variables == 5].any()
    assert not methods.compute_statistics(methods.bayes_alkf(), replace(data, y=np.ones(200)), default_rng(0))[1].any()


@pytest.mark.parametrize("field", ["x", "knockoffs", "y", "z"])
@pytest.mark.parametrize("p", [2, 30, 2100])
@pytest.mark.parametrize("max_splits", [0, 1])
def test_a_missing_value_is_refused(field, p, max_splits):
    data = independent_genotypes(default_rng(0), n=100, p=p)
    data = replace(data, x=data.x * 1.0, knockoffs=data.knockoffs * 1.0)
    getattr(data, field)[5] = np.nan
    with pytest.raises(InputError, match="missing or infinite"):
        methods.run(methods.bayes_alkf(max_splits=max_splits), data, 0.1, default_rng(0))


@pytest.mark.parametrize("unit", [1e-170, 1e160])
def test_the_outcomes_unit_does_not_matter(unit):
    data = mixed_sample(default_rng(0))
    plain, scaled = (
        methods.compute_statistics(methods.bayes_alkf(), replace(data, y=data.y * scale), default_rng(0))[1]
        for scale in (1, unit)
    )
    np.testing.assert_allclose(scaled, plain, atol=0.01)


def test_it_splits_on_no_factor_that_cuts_through_clusters():
    data = replace(mixed_sample(default_rng(0)), clusters=np.arange(160) // 4)
    assert not any(methods.compute_statistics(methods.bayes_alkf(), data, default_rng(0))[0].subgroups)


def test_an_effect_in_everyone_counts_for_each_level_of_a_variable_whose_levels_differ():
    data = independent_genotypes(default_rng(0), p=20)
    data = replace(data, y=data.y + (data.x[:, 0] - 0.8) * (1 + data.z[:, 0]))
    partition = methods.bayes_splits(methods.cloak(data, default_rng(0)), default_rng(0))
    assert (partition.columns["subgroup_posterior"][partition.variables == 0] > 0.9).tolist() == [True, True]


def test_its_scorer_returns_a_plain_array_and_a_fit_has_the_posterior_whatever_the_options():
    data = mixed_sample(default_rng(0))
    score = partial(methods.bayes_scores, sweeps=10)
    fit = methods.Method(methods.no_splits, score).fit(data, default_rng(1))
    rng = default_rng(1)
    statistics = score(data, methods.cloak(data, rng), fit.partition, rng)
    assert type(statistics) is np.ndarray
    np.testing.assert_array_equal(fit.statistics, statistics)
    assert fit.columns["posterior"][1] > 0.9


def test_a_scorer_that_wraps_it_is_the_one_that_runs():
    @wraps(methods.bayes_scores)
    def signs(*arguments):
        return np.sign(methods.bayes_scores(*arguments))

    fit = methods.Method(methods.no_splits, signs).fit(mixed_sample(default_rng(0)), default_rng(1))
    assert np.abs(fit.statistics).max() == 1


def test_bad_options_are_named():
    with pytest.raises(InputError, match="sees='cloaked'"):
        methods.Method(methods.bayes_splits, methods.bayes_scores, sees="half").fit(
            mixed_sample(default_rng(0)), default_rng(0)
        )
    with pytest.raises(InputError, match="max_splits of 0 or 1, not 2"):
        methods.bayes_alkf(max_splits=2)
    with pytest.raises(InputError, match="filter"):
        methods.auto(filter="alkf")
    with pytest.raises(InputError, match="sweeps"):
        methods.bayes_splits(methods.cloak(mixed_sample(default_rng(0)), default_rng(0)), default_rng(0), sweeps=3)


def table_of(rng, n=600, p=40):
    table = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    sex = np.arange(n) // 3 % 2  # the same throughout a site
    y = 0.4 * table.iloc[:, :10].sum(axis=1) + 0.7 * sex * table.iloc[:, 10:16].sum(axis=1) + rng.normal(size=n)
    return table.assign(sex=sex, y=y, site=np.arange(n) // 3), {
        "outcome": "y",
        "variables": list(table),
        "split_on": "sex",
    }


@pytest.mark.parametrize("options", [{}, {"draws": 3, "alpha": 0.2}, {"cluster": "site"}], ids=str)
def test_analyze_finds_the_subgroups(options):
    table, roles = table_of(default_rng(0))
    found = analyze(table, method="bayes_alkf", sampler="gaussian", **roles, **options).discoveries
    pairs = set(zip(found["variable"], found["subgroup"], strict=True))
    assert pairs >= {(f"x{j}", "all") for j in range(10)} | {(f"x{j}", "sex=1") for j in range(10, 16)}


def test_auto_runs_it_on_request(monkeypatch):
    monkeypatch.setattr("simstudy.methods.coins.guide.Guide.forecast", lambda *_: (0, 1))
    table, roles = table_of(default_rng(0))
    asked = analyze(table, method="auto", filter="bayes_alkf", sampler="gaussian", **roles)
    default = analyze(table, method="auto", sampler="gaussian", **roles)
    assert "auto chose bayes_alkf" in str(asked)
    assert "posterior" in asked.discoveries
    assert "auto chose joint_alkf" in str(default)
    assert "posterior" not in default.discoveries


def test_a_gwas_describes_each_discovery_and_says_so_again_from_its_cache(tmp_path):
    x, snps, _, traits = cohort(600)
    traits["y"] = default_rng(0).normal(size=600) + x[:, 2::8].sum(axis=1)
    options = {"outcome": "y", "split_on": "sex", "motifs": 4, "iterations": 2, "method": "bayes_alkf", "alpha": 0.2}
    first, again = (gwas(x, snps=snps, phenotypes=traits, cache=tmp_path, **options) for _ in range(2))
    assert len(first.discoveries) >= 5
    assert first.discoveries["posterior"].median() > 0.9
    assert first.hypotheses[["posterior", "subgroup_posterior"]].stack().between(0, 1).all()
    assert "descriptive" in str(first)
    pd.testing.assert_frame_equal(first.hypotheses, again.hypotheses)


def test_the_warning_on_relatives_says_that_they_harm_it_more(monkeypatch):
    monkeypatch.setattr("simstudy.analysis.gwas.relatives.kinship_warning", lambda *_: [warning("they are related.")])
    x, snps, _, traits = cohort(150)

    def said(**options):
        found = gwas(x, snps=snps, phenotypes=traits, outcome="y", motifs=4, iterations=2, **options)
        return next(note for note in found.notes if "they are related" in note)

    assert "bayes_alkf makes more" in said(method="bayes_alkf")
    assert "bayes_alkf makes more" in said(method="auto", filter="bayes_alkf")
    assert "bayes_alkf" not in said(method="joint_alkf")
