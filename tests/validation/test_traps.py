"""Designs in which a careless test rejects a true null too often. Each has that careless test as its negative control."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from simstudy import analyze
from simstudy.laws import Fitted, Randomised
from simstudy.methods.scanning import search
from simstudy.pvalues.nulls import sign_log_p
from tests.validation.checks import at_most
from tests.validation.designs import experiment, p_value, rejections


def holds(draw, replicates, level=0.01):
    """A binomial test at the checks' three standard errors, which stays sharp when rejections are few."""
    return stats.binom.sf(rejections(draw, replicates, level).sum() - 1, replicates, level) > 0.00135


def villages(rng, law=None):
    """Treated whole, with an effect on men alone. A village's women differ by chance, and by its own covariates."""
    village, men = np.repeat(np.arange(24), 20), np.arange(480) % 2
    x = (rng.permutation(24) % 2)[village]
    y = 6 * x * men + 0.4 * rng.normal(size=24)[village] + 0.5 * rng.normal(size=480)
    return experiment(y, x, np.column_stack([men, rng.normal(size=(24, 6))[village]]), law, 1, clusters=village)


@pytest.mark.parametrize("law", [Randomised(), Fitted()], ids=["design", "gaussian"])
def test_a_subgroup_that_cuts_through_randomised_clusters(scale, law):
    assert holds(lambda rng: p_value(villages(rng, law), "z0=0"), 150 * scale)


def test_that_fails_by_rows_or_with_a_residual_that_saw_the_other_rows(monkeypatch):
    assert not holds(lambda rng: p_value(replace(villages(rng), clusters=None), "z0=0"), 40)
    monkeypatch.setattr(search, "_cuts", lambda *_: False)
    assert not holds(lambda rng: p_value(villages(rng), "z0=0"), 40)


def test_rows_randomised_within_clusters_are_permuted_as_rows(scale):
    def draw(rng):
        patient = np.repeat(np.arange(30), 6)
        return p_value(
            experiment(3 * rng.normal(size=30)[patient] + rng.normal(size=180), rng.random(180) < 0.5, clusters=patient)
        )

    assert holds(draw, 200 * scale, 0.05)


def fitted_errors(data):
    design = np.column_stack([np.ones(data.n_rows), data.z])
    return (own - design @ np.linalg.lstsq(design, own, rcond=None)[0] for own in (data.y, data.x[:, 0]))


def uneven_variances(rng):
    z = rng.normal(size=300)
    return experiment(np.abs(z) * rng.normal(size=300), np.abs(z) * rng.normal(size=300), z, Fitted())


def many_regressors(rng):
    return experiment(rng.normal(size=300), rng.normal(size=300), rng.normal(size=(300, 100)), Fitted())


def both_rare(rng):
    return experiment(
        rng.permutation(600) < 20, rng.permutation(600) < 30, rng.normal(size=600), Fitted(), family="logistic"
    )


@pytest.mark.parametrize(
    ("design", "variance", "replicates"),
    [
        (uneven_variances, lambda r, e: r @ r * e.var(), 200),
        pytest.param(many_regressors, lambda r, e: r**2 @ e**2, 300, marks=pytest.mark.slow),
        (both_rare, lambda r, e: r**2 @ e**2, 200),
    ],
)
def test_the_gaussian_law(scale, design, variance, replicates):
    def careless(rng):
        r, e = fitted_errors(design(rng))
        return 2 * stats.norm.sf(abs(r @ e) / math.sqrt(variance(r, e)))

    assert holds(lambda rng: p_value(design(rng)), replicates * scale)
    assert not holds(careless, replicates)


def test_paired_profiles_that_must_differ(scale):
    def tasks(rng, stratified):
        x = np.array([rng.permutation(2) for _ in range(100)]).ravel()
        y = np.array([rng.permutation(2) for _ in range(100)]).ravel()
        return experiment(y, x, law=Randomised(np.arange(200) // 2 if stratified else None), family="logistic")

    assert holds(lambda rng: p_value(tasks(rng, True)), 200 * scale)
    assert not holds(lambda rng: p_value(tasks(rng, False)), 400)


def test_design_knockoffs_in_pairs_have_no_fair_coins_which_is_why_coin_alkf_refuses_them():
    def draw(rng):
        x, r = np.tile([0.0, 1.0], 100), np.repeat(rng.normal(size=100), 2) * np.tile([-1, 1], 100)
        return math.exp(sign_log_p(r * (x - rng.integers(2, size=200)), one_sided=True))

    assert not holds(draw, 1000)


def test_independent_profiles_are_fine_although_the_choice_couples_them(scale):
    def draw(rng):
        x = rng.integers(2, size=(200, 2))
        first = np.diff((2 * x[:, 1] + rng.gumbel(size=200)).reshape(100, 2))[:, 0] < 0
        return p_value(experiment(np.column_stack([first, ~first]).ravel(), x, family="logistic"))

    assert holds(draw, 200 * scale, 0.05)


def flawed_trial(rng, flaw):
    """The treatment does nothing to the outcome. Returns the table, and the options of its analysis."""
    n = 800
    frailty, site = rng.normal(size=n), rng.integers(2, size=n)
    chance = np.where(site, 0.8, 0.2) if flaw in ("weights", "unequal chances") else np.full(n, 0.5)
    x = (rng.random(n) < chance) * 1
    table = pd.DataFrame({"x": x, "site": site, "y": frailty + site + rng.normal(size=n), "before": frailty})
    if flaw == "covariate":
        return table.assign(after=x + frailty), {"covariates": ["after"], "split_on": []}
    if flaw == "weights":
        return table.assign(w=1 / np.where(x, chance, 1 - chance)), {"weights": "w", "strata": "site"}
    if flaw == "unequal chances":
        return table, {"covariates": ["site"]}
    limit = rng.exponential(np.where(x, 0.3, 5) if flaw == "censoring" else 2, n)
    time = rng.exponential(np.exp(-frailty))
    table = table.assign(y=np.minimum(time, limit), died=time < limit, w=expit(frailty))
    return table, {"event": "died", "covariates": ["before"], "weights": "w"}


def warnings_of(rng, flaw):
    table, options = flawed_trial(rng, flaw)
    notes = analyze(table, "y", "x", sampler="design", workers=1, **options).notes
    return " ".join(note for note in notes if note.startswith("Warning"))


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        ("covariate", "x with after. If the covariate was measured after"),
        ("weights", "inverse-probability-of-treatment"),
        ("unequal chances", "name it in `strata`"),
        ("censoring", "x with censoring"),
    ],
)
def test_what_no_test_can_mend_is_warned_of(rng, flaw, words):
    assert words in warnings_of(rng, flaw)


@pytest.mark.slow
def test_sound_trials_are_seldom_warned_of(scale):
    assert at_most(rejections(lambda rng: not warnings_of(rng, None), 40 * scale), 0.02)


def test_the_gaussian_law_where_the_variable_acts_strongly_outside_the_subgroup(scale):
    def draw(rng):
        x, z = rng.normal(size=(300, 30)) + rng.normal(size=(300, 1)), np.arange(300) % 2
        data = experiment(10 * x[:, 0] * z + rng.normal(size=300), x[:, 0], np.column_stack([z, x[:, 1:]]), Fitted(), 1)
        return p_value(data, "z0=0")

    assert holds(draw, 100 * scale, 0.05)


@pytest.mark.parametrize("outcome", ["rare", "skewed"])
def test_a_site_that_happens_to_have_no_large_outcome_is_no_modifier(scale, outcome):
    def draw(rng):
        x = (rng.random(1500) < (0.5 if outcome == "rare" else 0.15)) * 1
        y = (rng.random(1500) < 0.01 + 0.05 * x) * 1 if outcome == "rare" else rng.lognormal(x)
        table = pd.DataFrame({"x": x, "y": y, "site": rng.integers(30, size=1500).astype(str)})
        return analyze(table, "y", "x", "site", sampler="design", categorical="site", workers=1).modifiers.empty

    assert holds(draw, 30 * scale, 0.1)
