"""The sentences and the figures that open a study's page."""

import re
from functools import partial

import numpy as np
import pytest

from simstudy import Estimate, Truth, run_study
from simstudy.performance.conclusions import conclusions
from simstudy.performance.factorial import Factorial
from simstudy.report import studies

EFFECTS = 10


def scores(rng, *, n: int = 1, amplitude: float = 1.0, spare: int = 0, other: int = 0):
    """The first ten of twenty variables have an effect, unless the amplitude is 0."""
    return {"n": n, "amplitude": amplitude}, Truth.from_coefficients(amplitude * (np.arange(2 * EFFECTS) < EFFECTS))


def finder(data, alpha, rng, *, chance: float = 0.3, growth: float = 0.0):
    """It makes no error, and finds each effect with a known probability."""
    found = rng.random(EFFECTS) < chance + growth * (data["n"] - 1)
    return np.flatnonzero(found & (data["amplitude"] > 0))


def everything(data, alpha, rng):
    return np.arange(2 * EFFECTS)


def brittle(data, alpha, rng):
    if data["n"] == 1 and rng.random() < 0.3:
        raise ValueError("too hard")
    return np.arange(EFFECTS)


def found_in(methods, grid, replicates, scenario=scores, **choices):
    study = run_study(scenario, methods, grid, replicates=replicates, workers=1, **choices)
    return {heading: " ".join(sentences) for heading, sentences in conclusions(study._tables).items()}


def test_it_names_who_holds_the_fdr_who_leads_where_and_which_setting_matters():
    methods = {"flat": finder, "growing": partial(finder, growth=0.5), "everything": everything}
    found = found_in(methods, {"n": [1, 2], "amplitude": [0, 1], "spare": [0, 1]}, 40)
    assert "The FDR of flat and growing is shown to be at most 0.05 above its target in every cell" in found["FDR"]
    assert "everything exceeds its target in all 8 cells. Its FDR reaches 1.000" in found["FDR"]
    assert found["Power"].startswith("growing has the highest power in 2 of 4 cells (those with n = 2).")
    assert "Left out as not valid here: everything." in found["Power"]
    assert "undefined in 4 of 8 cells (those with amplitude = 0)" in found["Power"]
    change, error = map(
        float, re.search(r"n = 1 to 2, the power of growing rises by (.*?) \((.*?)\)", found["Settings"]).groups()
    )
    assert error == pytest.approx(np.sqrt((0.21 + 0.16) / (EFFECTS * 80)), rel=0.25)
    assert abs(change - 0.5) < 4 * error
    assert found["Settings"].endswith("No effect on the power is shown for spare.")


def test_equal_methods_in_many_cells_seldom_have_a_leader_though_several_differences_pass_two_errors():
    study = run_study(scores, {"a": finder, "b": finder}, {"spare": list(range(80))}, replicates=10, workers=1)
    gaps = study.differences.query("metric == 'power'")
    assert (gaps["mean"].abs() > 2 * gaps["mcse"]).sum() > 1
    found = conclusions(study._tables)
    assert found["FDR"] == ["There are too few replicates in every cell to tell whether any method holds its target."]
    # One false leader is allowed in a twentieth of studies, so two come in about a thousandth.
    assert sum(map(int, re.findall(r"highest power in (\d+) of", " ".join(found["Power"])))) <= 1
    assert found["Settings"] == ["No effect on the power is shown for spare."]


def test_the_variants_of_a_method_compete_within_each_of_the_paired_cells():
    methods = {"varied": finder, "plain": partial(finder, chance=0.1)}
    found = found_in(methods, {"method.varied.chance": [0.2, 0.9], "n": [1, 2]}, 12, paired=["n"])
    assert found["Power"].startswith("varied, chance = 0.9 has the highest power in both cells.")


def test_a_method_leads_only_where_none_of_its_fits_failed():
    found = found_in([brittle, finder], {"n": [1, 2]}, 30)
    sound, failing = found["Power"].split("at n = 2. ")
    assert sound.startswith("brittle† has the highest power in 1 of 2 cells. It leads")
    assert re.match(r"brittle† is ahead in 1 of 2 cells, but only .* of 30 fits failed. That does not show", failing)
    assert re.search(r"†.* of 30 fits failed", found[""])


def test_the_note_on_the_mark_is_about_the_metrics_that_the_sentences_describe():
    metrics = {"sometimes": lambda data, result, truth: 1.0 if result.rejected.sum() > 2 else np.nan}
    assert found_in([brittle, finder], {}, 30, metrics=metrics)[""].endswith(" of 30 fits failed.")


def test_the_values_of_a_setting_are_named_in_the_order_of_the_grid():
    study = run_study(scores, [finder], {"amplitude": [1, 2], "n": [1, 2, 3]}, replicates=2, workers=1)
    factorial = Factorial(study._tables)
    chosen = factorial.means.query("(amplitude == '1' and n == '3') or (amplitude == '2' and n == '2')")
    assert factorial.where(chosen.sort_values("amplitude"), factorial.means) == "all with n = 2 or 3"


def drawn(rng, *, n: int = 1, spare: int = 0):
    """The data say which variables are found."""
    return np.flatnonzero(rng.random(EFFECTS) < 0.3 * n), scores(rng)[1]


@pytest.mark.parametrize(("copies", "paired"), [({"alpha": [0.05, 0.1, 0.2]}, []), ({"spare": [0, 1, 2]}, ["spare"])])
def test_cells_that_repeat_the_same_data_make_an_effect_no_more_precise(copies, paired):
    methods = {"given": lambda data, alpha, rng: data}
    alone = found_in(methods, {"n": [1, 2]}, 20, drawn)["Settings"]
    repeated = found_in(methods, {"n": [1, 2], **copies}, 20, drawn, paired=paired)["Settings"]
    assert re.search(r"rises by .*?\)", alone).group() in repeated


def test_settings_that_move_together_get_no_effect_of_their_own():
    found = found_in({"growing": partial(finder, growth=0.5)}, [{"n": 1, "spare": 0}, {"n": 2, "spare": 1}], 10)
    assert found["Settings"] == "The effect of n or spare cannot be told from those of the other settings."


def plain(rng, *, size: int = 0):
    return scores(rng)


def test_a_setting_is_judged_in_the_scenario_that_takes_it():
    scenarios = {"scores": scores, "plain": plain}
    found = found_in({"growing": partial(finder, growth=0.5)}, {"n": [1, 2], "size": [0, 1]}, 20, scenarios)
    assert "From n = 1 to 2, the power of growing rises" in found["Settings"]
    assert "No effect on the power is shown for size." in found["Settings"]


def sample(rng, *, n: int = 10, shift: float = 0.0):
    return (rng.standard_normal(n), shift), {"centre": 0.0}


def mean(data, alpha, rng):
    return Estimate(data[0].mean(), se=len(data[0]) ** -0.5)


def first(data, alpha, rng):
    return Estimate(data[0][0] + data[1], se=1.0)


def test_an_estimation_study_opens_with_bias_coverage_and_precision():
    found = found_in([mean, first], {"n": [10, 40], "shift": [0, 2]}, 100, sample)
    assert list(found) == ["Bias", "Coverage", "Precision", "Settings"]
    assert "first is biased in 2 of 4 cells (those with shift = 2)" in found["Bias"]
    assert "The bias of mean is not shown to differ from 0." in found["Bias"]
    assert "first covers less often than 0.95 in 2 of 4 cells (those with shift = 2)" in found["Coverage"]
    assert found["Precision"].startswith("mean has the lowest RMSE in all 4 cells.")
    assert found["Settings"].startswith(
        "shift has the largest estimated effect. From shift = 0 to 2, the RMSE of first rises"
    )


def positive(data, alpha, rng):
    return Estimate(data[0][0] if data[0][0] > 0 else np.nan, se=1.0)


@pytest.mark.parametrize(("method", "opening"), [(first, "and none failed"), (positive, "but some gave no estimate")])
def test_the_page_says_that_no_fit_failed_only_if_each_gave_an_estimate(tmp_path, no_figures, method, opening):
    run_study(sample, [method], replicates=12, workers=1, out=tmp_path)
    assert re.findall(r"Every planned fit is done, (.*?)\.", (tmp_path / "report.html").read_text()) == [opening]


def test_a_sweep_through_the_global_null_has_one_overview_and_no_empty_panel(tmp_path, monkeypatch, quick_figures):
    sweeps, draw = [], studies.sweep_figure
    monkeypatch.setattr(studies, "sweep_figure", lambda sweep: (sweeps.append(sweep), draw(sweep))[1])
    grid = {"n": [1, 2], "amplitude": [0, 1], "spare": [0, 1], "other": [0, 1]}
    run_study(scores, {"<b>": finder}, grid, replicates=3, workers=1, out=tmp_path)
    assert [sweep.kind.name for sweep in sweeps].count("nested_loop") == 1
    assert len(sweeps[0].shown.query("metric == 'fdp'")) == 16
    panels = [panel for sweep in sweeps for strip in sweep.kind.strips(sweep) for panel in strip.panels]
    assert len(panels) > 20 and all(panel.values["mean"].notna().any() for panel in panels)
    page = (tmp_path / "report.html").read_text()
    assert (
        page.index("too few replicates in every cell") < page.index("<img") == page.index('<img alt="Figure overview"')
    )
    assert "<b>" not in page
