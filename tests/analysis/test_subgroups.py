"""What a trial's report prints: arms, the table of subgroups, modifiers, and their figures and page."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from benchmarks import modifiers as designs
from simstudy import InputError, analyze
from simstudy.families.hazards import fit_grouped
from simstudy.families.wording import RatioWording
from simstudy.pvalues.best_cut import best_cut_factor
from simstudy.pvalues.nulls import normal_log_p

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


def scanned(table, *covariates, **options):
    return analyze(table, "y", "w", covariates, **{"sampler": "design", "workers": 1} | options)


def warnings_of(analysis):
    return " ".join(note for note in analysis.notes if note.is_warning)


@pytest.fixture
def arms(rng):
    table = pd.DataFrame({"w": rng.choice(["A", "B", "control"], 900), "sex": rng.choice(["F", "M"], 900)})
    return table.assign(y=table["w"].map({"A": 1, "B": -0.6, "control": 0}) + rng.standard_normal(900))


def test_each_arm_is_told_against_its_reference_and_the_pooled_contrast_stays_unless_that_is_named(arms):
    means = arms.groupby("w")["y"].mean()
    named, plain = scanned(arms, reference={"w": "control"}), scanned(arms)
    assert named.arms["contrast"].tolist() == ["A vs control", "B vs control"]
    assert named.arms["effect"].tolist() == pytest.approx((means - means["control"])[:2].tolist())
    assert named.arms["confidence"].tolist() == pytest.approx([0.95, 0.95])
    assert "against control, y is" in named.sentences()[0] and "lower for B (95% interval" in named.sentences()[0]
    assert named.discoveries["contrast"].tolist() == ["for A than for control"]
    assert plain.discoveries["contrast"].tolist() == ["for A than for the other levels"]
    assert plain.discoveries["q_value"].tolist() == pytest.approx(named.discoveries["q_value"].tolist())
    assert len(named.plot("forest").axes[0].get_yticklabels()) == 2


def test_the_forest_plot_says_that_a_factor_is_discovered_as_a_whole(arms):
    def says_so(analysis):
        return any("discovered as a whole" in text.get_text() for text in analysis.plot("forest").axes[0].texts)

    three, two = scanned(arms), scanned(arms.query("w != 'A'"))
    nothing = scanned(arms.assign(y=arms["y"] - arms.groupby("w")["y"].transform("mean")))
    assert [len(found.discoveries) for found in (three, two, nothing)] == [1, 1, 0]
    assert says_so(three) and not says_so(two) and not says_so(nothing)


def test_the_table_has_each_contrast_at_each_level(arms, tmp_path):
    found = scanned(arms, "sex", reference={"w": "control"})
    found.save(tmp_path)
    table = pd.read_csv(tmp_path / "subgroups.csv")
    assert table["subgroup"].tolist() == ["all", "sex=F", "sex=M"] * 2
    women = arms.query("sex == 'F' and w != 'A'")
    row = table.iloc[4]
    assert (row["n"], row["effect"]) == (len(women), pytest.approx(-women.groupby("w")["y"].mean().diff().iloc[1]))
    assert row["effect_high"] - row["effect"] == pytest.approx(1.96 * 2 / len(women) ** 0.5, rel=0.15)
    assert row["q_interaction"] == pytest.approx(min(2 * row["p_interaction"], 1))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("w matters") < page.index("Figure subgroups_2") < page.index("Analysed 900 rows")
    needed, observed = found.plot("discoveries").axes[0].lines[-1].get_xdata()[0], found.discoveries["W"].iloc[0]
    assert 1.6 < needed < 3 < observed


@needs_r
def test_ratios_of_hazards_and_of_rates_are_those_of_r(rng, tmp_path):
    table = designs.yearly_times(rng)[0].assign(years=rng.gamma(3, size=1000))
    table["count"] = rng.poisson(table["years"] * 0.5 ** table["w"] * 2 ** table["b1"])
    table.to_csv(tmp_path / "t.csv", index=False)
    code = """d <- read.csv("t.csv"); cat(coef(glm(count ~ w + b1, poisson, d, offset = log(years)))[2], "")
    if (requireNamespace("survival")) cat(coef(survival::coxph(survival::Surv(y, died == "True") ~ w, d)))"""
    from_r = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, capture_output=True, check=True).stdout.split()
    rate = analyze(table, "count", "w", "b1", sampler="design", exposure="years")
    hazard = scanned(table, event="died")
    ours = [found.subgroups["effect"].iloc[0] for found in (rate, hazard)]
    assert ours[: len(from_r)] == pytest.approx([*map(float, from_r)], abs=1e-5)
    assert (rate.subgroups["events"].iloc[0], rate.plot("subgroups").axes[0].get_xscale()) == (
        table["count"].sum(),
        "log",
    )
    assert not warnings_of(scanned(table, "b0", event="died"))


def test_the_fit_for_grouped_times_maximises_its_likelihood(rng):
    x = rng.standard_normal((2, 300))
    exact = rng.exponential(size=300) * np.exp(-x[0])
    times, events = np.ceil(exact).clip(max=3).astype(int), (exact < 3) * 1.0

    def loss(values):
        hazards = np.exp(values[2:, None] + values[:2] @ x)
        survived = np.arange(1, 4)[:, None] <= times - events
        return np.sum(hazards * survived) - events @ np.log(-np.expm1(-hazards[times - 1, np.arange(300)]))

    best = minimize(loss, np.zeros(5))
    fit = fit_grouped(times, events, x, np.ones(300), np.zeros(300, dtype=int))
    assert fit.slopes == pytest.approx(best.x[:2], abs=1e-4)
    assert np.diag(fit.covariance) == pytest.approx(np.sum(fit.influence**2, axis=1), rel=0.3)


def test_a_longer_exposure_in_one_arm_is_no_effect_but_looks_like_one_without_the_option(rng):
    w = (rng.random(800) < 0.3) * 1
    years = rng.gamma(3, size=800) * (1 + w)
    table = {"w": w, "years": years, "y": rng.poisson(years * rng.gamma(3, 1 / 3, 800))}
    assert scanned(table, family="poisson").hypotheses["p_value"].min() < 1e-10
    assert scanned(table, exposure="years").hypotheses["p_value"].min() > 0.001
    with pytest.raises(InputError, match="makes the family poisson"):
        scanned(table, exposure="years", family="gaussian")


def test_codes_of_censoring_are_read_as_told_and_stated(rng, cli):
    table = pd.DataFrame({"w": [0, 1] * 60, "y": rng.exponential(size=120), "CNSR": [0, 0, 0, 1, 1, 2] * 20})
    assert "the name CNSR suggests" in warnings_of(scanned(table, event="CNSR"))
    told = scanned(table, event="CNSR", event_value=["0", 2])
    assert "censored where CNSR is 1 and an event where it is 0, 2, with 80 events" in str(told)
    assert "CNSR" not in warnings_of(told)
    with pytest.raises(InputError, match="event value of CNSR '3'"):
        scanned(table, event="CNSR", event_value=3)
    words = ["analyze", "t.csv", "--outcome", "y", "--variables", "w", "--out", "o"]
    assert "gives e both 1 and 2" in cli(*words, "--reference", "e=1", "e=2")[2]


def test_hazards_that_cross_get_a_warning(rng):
    w = rng.integers(2, size=800)
    table = {"w": w, "y": rng.weibull(1 + w), "e": np.ones(800)}
    assert "hazards are not proportional for w" in warnings_of(scanned(table, event="e"))


def test_labels_that_recur_across_sites_get_a_warning_and_two_columns_make_the_clusters(rng, cli, tmp_path):
    room = np.arange(400) // 10
    table = pd.DataFrame(
        {"school": room // 4, "room": room % 4, "w": rng.integers(2, size=40)[room], "y": rng.normal(size=400)}
    )
    assert "recur across school" in warnings_of(scanned(table, cluster="room"))
    both = scanned(table, cluster=["school", "room"])
    assert "The rows form 40 clusters by school × room" in str(both) and not warnings_of(both)
    table.to_csv(tmp_path / "t.csv", index=False)
    words = ["--variables", "w", "--sampler", "design", "--out", tmp_path / "k.csv"]
    assert "--cluster school room" in cli("knockoffs", *words, "--cluster", "school", "room", tmp_path / "t.csv")[1]


def test_outcomes_that_one_arm_lacks_get_a_warning(arms):
    uneven, even = (arms.assign(y=arms["y"].mask(lost & (arms.index % 4 == 0))) for lost in (arms["w"] == "B", True))
    assert "whether y is missing is associated with w" in warnings_of(scanned(uneven))
    assert not warnings_of(scanned(even))


def test_a_narrow_subgroup_is_found_and_an_absent_arm_makes_no_modifier(rng):
    assert np.median([designs.overlap(0.88, 1.2, 0, rng) for _ in range(5)]) > 0.75
    table, options = designs.arms_in_strata(rng)
    assert scanned(table, "site", alpha=0.001, **options).modifiers.empty
    table["y"] += (table["w"] == "high") * (table["site"] == "C")
    found = scanned(table, alpha=0.001, **options).modifiers
    assert found[["subgroup", "contrast"]].to_numpy().tolist() == [["site=C", "for high than for control"]]


def test_a_modifier_needs_no_discovery_and_one_that_follows_it_is_said_to_stand_in(rng):
    table = designs.trial(rng, 2000)
    table["b0"] = (table["u0"] + 0.2 * rng.standard_normal(2000) > 0.5) * 1
    table["y"] = (table["w"] - 0.5) * 2 * (table["u0"] - 0.5) + rng.standard_normal(2000)
    found = scanned(table, "u0", "b0", min_rows=20, bins=2)
    assert found.modifiers[["covariate", "stands_in_for"]].to_numpy().tolist() == [["u0", ""], ["b0", "u0"]]
    assert "b0 may only stand in for u0" in str(found)
    table["y"] = 3 * (table["w"] - 0.5) * ((table["u0"] > 0.93) - 0.07) * 0.5 + rng.standard_normal(2000)
    hidden = scanned(table, "u0", bins=2, alpha=0.001)
    assert hidden.discoveries.empty and "differs by u0" in str(hidden)


def test_the_law_of_the_best_cut_is_that_of_simulated_ones(rng):
    shares = np.arange(3, 48) / 50
    steps = rng.standard_normal((40_000, 50))
    steps -= steps.mean(axis=1, keepdims=True)
    cuts = np.cumsum(steps, axis=1)[:, 2:47] / np.sqrt(50 * shares * (1 - shares))
    ranks = np.arange(50) - 24.5
    largest = np.maximum(np.abs(cuts).max(axis=1), np.abs(steps @ ranks) / np.linalg.norm(ranks))
    stated = best_cut_factor(3.2, shares) * np.exp(normal_log_p(3.2, 1))
    assert 0.75 < np.mean(largest > 3.2) / stated < 1.05


def test_a_ratio_near_one_keeps_its_figures():
    words = RatioWording("", "", unit="ratio").interval(0.0042, 0.001, 0.0074, 0.9992)
    assert words == "ratio 1.0042, 99.92% interval 1.0010 to 1.0074"
