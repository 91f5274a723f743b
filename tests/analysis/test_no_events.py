"""An arm or a subgroup with no events, or only events."""

import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import analyze, methods
from simstudy.data import Dataset
from simstudy.families.hazards import HazardLikelihood
from simstudy.laws import Randomised
from simstudy.methods.separation import EventModel

IN_R = """
library(survival); d <- read.csv("t.csv")
gain <- function(with, without) 2 * (coxph(with, d)$loglik[2] - coxph(without, d)$loglik[2])
by_sex <- gain(Surv(y, died) ~ w * woman, Surv(y, died) ~ w + woman)
stratified <- gain(Surv(y, died) ~ w + w:woman + strata(woman), Surv(y, died) ~ w + strata(woman))
women <- d[d$woman == 1, ]; at <- function(b) coxph(Surv(y, died) ~ offset(b * w), women)$loglik
bound <- uniroot(function(b) at(b) - at(-20) - log(0.025), c(-10, 5), tol = 1e-9)$root
rates <- poisson.test(tapply(women$died, -women$w, sum), tapply(women$y, -women$w, sum))$conf.int[2]
cat(by_sex, stratified, bound, rates)
"""


def scanned(table, covariates=(), **options):
    return analyze(table, "y", "w", covariates, sampler="design", **options)


def subgroup(analysis, name):
    return analysis.subgroups.set_index("subgroup").loc[name]


@pytest.fixture
def spared(rng):
    """No treated woman dies, and the treatment does nothing for men. The times have ties."""
    table = pd.DataFrame({"w": [0, 1] * 150, "woman": [0, 0, 1, 1] * 75, "site": rng.choice(list("ABC"), 300)})
    time = np.where(table["w"] & table["woman"], np.inf, rng.exponential(size=300).round(2) + 0.01)
    return table.assign(y=np.minimum(time, 1), died=(time < 1) * 1)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_bounds_and_the_likelihood_ratios_are_those_of_r(spared, tmp_path):
    spared.to_csv(tmp_path / "t.csv", index=False)
    printed = subprocess.run(["Rscript", "-e", IN_R], cwd=tmp_path, check=True, capture_output=True).stdout
    by_sex, stratified, bound, rate_bound = map(float, printed.split())
    found = scanned(spared, "woman", event="died")
    women = subgroup(found, "woman=1")
    # The allowance for the fitted terms takes up to 2% off a statistic.
    assert -2 * math.log(women["p_interaction"] / 2) == pytest.approx(by_sex, rel=0.02)
    assert -2 * math.log(found.modifiers["q_value"].item() / 2) == pytest.approx(stratified, rel=0.02)
    assert women["effect_high"] == pytest.approx(bound, abs=0.02)
    counts = spared[spared["woman"] == 1].rename(columns={"y": "years", "died": "y"})
    assert subgroup(scanned(counts, exposure="years"), "all")["ratio_high"] == pytest.approx(rate_bound, rel=1e-5)


@pytest.mark.parametrize(("reference", "direction", "end"), [(0, "lower", "0 to 0.0"), (1, "higher", "to infinity")])
def test_the_sentences_have_the_direction_the_counts_and_the_bound(spared, reference, direction, end):
    found = scanned(spared, "woman", event="died", reference={"w": reference})
    deaths = spared.query("woman == 1")["died"].sum()
    counts = [f"0 events in 75 rows against {deaths} in 75", f"{deaths} events in 75 rows against 0 in 75"][reference]
    for line in (found.sentences()[0], next(line for line in found.summary() if "differs by woman" in line)):
        assert f"the hazard is {direction} for" in line and counts in line and end in line
    assert subgroup(found, "woman=1")["ratio"] == [0, math.inf][reference]


def test_each_figure_draws_the_row_as_an_arrow(spared):
    found = scanned(spared, "woman", event="died")
    for name, n_arrows in (("forest", 2), ("subgroups", 1), ("discoveries", 1)):
        lines = [line for panel in found.plot(name).axes for line in panel.lines]
        heads = [line for line in lines if line.get_marker() == "<" and len(line.get_xdata())]
        assert len(heads) == n_arrows
        assert all(line.axes.get_xlim()[0] < line.get_xdata()[0] < 0.5 for line in heads)


def test_a_factor_of_three_levels_and_a_second_covariate_are_tested_too(spared):
    table = spared.assign(group=np.where(spared["woman"] == 1, "F", spared["site"]), twin=spared["woman"])
    table.loc[:19, "twin"] = 1 - table.loc[:19, "twin"]
    found = scanned(table, ["group", "twin"], event="died")
    assert subgroup(found, "group=F")["p_interaction"] < 1e-6
    assert found.modifiers[["covariate", "stands_in_for"]].to_numpy().tolist() == [["group", ""], ["twin", "group"]]


def test_a_subgroup_with_no_events_in_either_arm_leaves_the_overall_effect(spared):
    table = spared.assign(died=spared["died"] * (1 - spared["woman"]))
    found = scanned(table, "woman", event="died")
    men = subgroup(scanned(table[table["woman"] == 0], event="died"), "all")
    assert subgroup(found, "all")["effect"] == pytest.approx(men["effect"], abs=1e-4)
    assert math.isnan(subgroup(found, "woman=1")["effect"]) and found.modifiers.empty


def test_an_arm_of_a_factor_and_the_doses_above_the_lowest(rng):
    dose = np.arange(240) % 3
    table = pd.DataFrame({"w": dose, "years": 1.0, "y": (dose == 0) * (rng.random(240) < 0.4) * 1})
    events = table["y"].sum()
    assert f"0 events in 160 rows against {events} in 80 at the lowest value" in str(scanned(table, exposure="years"))
    arms = scanned(table, exposure="years", reference={"w": 0}).arms
    assert arms["counts"].tolist() == [f"0 events in 80 rows against {events} in 80"] * 2


def test_events_that_come_together_give_a_wider_bound():
    table = pd.DataFrame({"w": [0] * 60 + [1] * 60, "years": 1.0, "village": np.arange(120) // 5})
    spread = table.assign(y=(np.arange(120) < 20) * 1)
    exact = 0.025 ** (-1 / 20) - 1
    assert subgroup(scanned(spread, exposure="years"), "all")["ratio_high"] == pytest.approx(exact, rel=1e-5)
    in_four_rows = scanned(table.assign(y=(np.arange(120) < 4) * 5), exposure="years")
    for found in (in_four_rows, scanned(spread, exposure="years", cluster="village")):
        assert subgroup(found, "all")["ratio_high"] > 4 * exact


@pytest.mark.parametrize(
    ("family", "flip", "said"),
    [
        ("logistic", 0, "0 events in 60 rows against 20 in 60; risk ratio 0, 95% interval 0 to 0.203"),
        (
            "logistic",
            1,
            "60 events in 60 rows against 40 in 60; risk ratio of having no event 0, 95% interval 0 to 0.203",
        ),
        ("poisson", 0, "0 events in 60 rows against 20 in 60; ratio of means 0, 95% interval 0 to 0.203"),
    ],
)
def test_a_difference_keeps_its_size_and_gains_the_counts_and_a_bound_on_the_ratio(family, flip, said):
    table = pd.DataFrame({"w": [0] * 60 + [1] * 60, "y": abs(flip - (np.arange(120) < 20))})
    found = scanned(table, family=family)
    overall = subgroup(found, "all")
    assert overall["counts"] == said and said.partition(";")[0] in found.sentences()[0]
    assert overall["effect"] == pytest.approx((2 * flip - 1) / 3) and overall["effect_low"] > -1


def test_a_subgroup_with_only_events_has_no_difference_and_its_counts(spared):
    men = subgroup(scanned(spared.assign(y=spared["died"] | (1 - spared["woman"])), "woman"), "woman=0")
    assert (men["effect"], men["counts"]) == (0, "75 events in 75 rows against 75 in 75")


def test_all_of_one_arm_and_none_of_the_other_is_not_certainty():
    overall = subgroup(scanned(pd.DataFrame({"w": [0, 1] * 20, "y": [0, 1] * 20})), "all")
    assert (overall["effect"], overall["effect_high"]) == (1, 1)
    assert ((1 + overall["effect_low"]) / 2) ** 40 == pytest.approx(0.025)


def test_a_knockoff_method_gives_the_direction_and_the_counts(rng):
    table = pd.DataFrame(rng.integers(2, size=(200, 3)), columns=["w", "a", "b"])
    table["y"] = (1 - table["w"]) * rng.integers(2, size=200)
    found = analyze(table, "y", ["w", "a", "b"], sampler="design", method="global_kf", offset=0)
    assert found.discoveries["effect"].iloc[0] == -math.inf
    assert (
        "are lower per unit (0 events in" in found.sentences()[0] and "unadjusted risk ratio 0" in found.sentences()[0]
    )


def test_a_study_leaves_an_infinite_effect_out(spared, rng):
    women = spared[spared["woman"] == 1]
    y, events, x = (women[name].to_numpy(dtype=float) for name in ("y", "died", ["w"]))
    fit = methods.scan().fit(Dataset(x=x, y=y, events=events, family="cox", law=Randomised()), rng)
    result = fit.with_effects(fit.result(0.1))
    assert result.rejected.all() and np.isnan(result.effects).all()


def test_a_few_events_in_one_arm_by_chance_get_their_exact_probability():
    """Five events fall in one arm once in 16 times. The usual χ² with one degree of freedom would say once in 100."""
    x, is_small = np.tile([0.0, 1], 3000), np.arange(6000) < 2000
    events = np.where(is_small, (np.arange(6000) < 10) & (x == 0), np.arange(6000) % 4 < 2) * 1.0
    model = EventModel(HazardLikelihood(2 - events, events, np.ones(6000), is_small * 1), None, 1.0)
    p_value = model.p_value((x * is_small)[None], x[None])
    assert p_value == pytest.approx(stats.binomtest(0, 5).pvalue, rel=0.02)
