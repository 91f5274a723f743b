"""`simstudy report DIR FILE.yaml`: quoted numbers, claims, and a file that is read as it was written."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simstudy import Estimate, InputError, PValues, Truth, run_study
from simstudy.performance.claims import Estimates, intervals
from simstudy.report.specification import read_yaml
from tests.report.typesetting import compiled, needs_latex


def z_scores(rng, shift=3.0, code="1.1", centred=False):
    means = shift * (np.arange(40) < 15)
    return means + rng.standard_normal(40), Truth.from_coefficients(means)


def one_sided(z, alpha, rng, inflation=1.0):
    return PValues(np.minimum(inflation * stats.norm.sf(z), 1))


def cautious(z, alpha, rng):
    return PValues(2 * stats.norm.sf(np.abs(z)), adjust="holm")


def fragile(z, alpha, rng):
    if z[0] < 2.5:
        raise ValueError("too hard")
    return PValues(stats.norm.sf(z))


def run(out, grid=None, methods=(one_sided, cautious), replicates=60, **options):
    grid = grid or {"shift": [2.0, 3.0]}
    return run_study(
        z_scores, list(methods), grid, replicates=replicates, workers=1, progress=False, out=out, **options
    )


def estimates_of(study):
    return Estimates(study.summary, study._tables.differences_in)


@pytest.fixture(scope="module")
def study():
    grid = {"shift": [2.0, 3.0], "method.one_sided.inflation": [1.0, 2.0]}
    return run(None, grid, (one_sided, cautious, fragile), paired="shift")


@pytest.fixture
def report(cli, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    run("o")

    def call(text):
        Path("paper.yaml").write_text(text)
        return cli("report", "o", "paper.yaml")

    return call


def values(study, metric, method, shift, inflation=None):
    rows = study.replicates.query("method == @method and shift == @shift")
    if inflation:
        rows = rows[rows["method.one_sided.inflation"] == inflation]
    return rows[metric].to_numpy(dtype=float)


@pytest.mark.parametrize("metric", ["power", "discoveries"])  # differences.csv lacks the second
def test_a_difference_is_paired_whichever_way_it_is_asked_for(study, metric):
    option = "method.one_sided.inflation"
    first = {"method": "one_sided", option: 1, "shift": 3}
    for where, versus, expected in [
        (first, "cautious", (("one_sided", 3, 1), ("cautious", 3))),
        (
            {"method": "cautious", "shift": 2},
            {"method": "one_sided", option: 2},
            (("cautious", 2), ("one_sided", 2, 2)),
        ),
        (first, {option: 2, "method": "one_sided"}, (("one_sided", 3, 1), ("one_sided", 3, 2))),
        (first, {option: 2}, (("one_sided", 3, 1), ("one_sided", 3, 2))),
        (first, {"shift": 2}, (("one_sided", 3, 1), ("one_sided", 2, 1))),
    ]:
        differences = values(study, metric, *expected[0]) - values(study, metric, *expected[1])
        number = estimates_of(study).number(metric, versus, **where)
        assert (number.value, number.mcse) == pytest.approx((differences.mean(), stats.sem(differences)))


def test_a_number_is_about_one_cell_or_says_which_to_pick(study):
    estimates = estimates_of(study)
    with pytest.raises(InputError, match="Give shift"):
        estimates.number("power", method="cautious")
    with pytest.raises(InputError, match="2 others to be compared with"):
        estimates.number("power", "one_sided", method="cautious", shift=2)
    with pytest.raises(InputError, match="no paired difference"):  # another method in another cell
        estimates.number("power", {"method": "fragile", "shift": 3}, method="cautious", shift=2)
    weakest = estimates.number("power", method="cautious", pick="smallest", digits=2)
    assert (weakest.text, weakest.cell) == (
        f"{values(study, 'power', 'cautious', 2).mean():.2f}",
        "cautious at shift = 2",
    )


def test_cells_with_their_own_random_numbers_have_no_paired_difference():
    with pytest.raises(InputError, match="no paired difference"):
        estimates_of(run(None, replicates=3)).number("power", {"shift": 2}, method="cautious", shift=3)


def test_failed_fits_decide_no_claim_and_are_named(study):
    judgement = estimates_of(study).judge("power", above="cautious", method="fragile", shift=3)
    assert (judgement.verdict, "of 60 fits failed" in judgement.evidence) == ("undecided", True)
    assert "of 60 fits failed" in estimates_of(study).number("power", "fragile", method="cautious", shift=3).shortfall


def test_missing_values_decide_no_claim():
    metrics = {"first": lambda z, *_: z[0], "first_if_large": lambda z, *_: z[0] if z[0] > 3 else np.nan}
    estimates = estimates_of(run(None, {"shift": [3.0]}, [cautious], metrics=metrics))
    assert estimates.judge("first", above=2).verdict == "supported"
    judgement = estimates.judge("first_if_large", above=2)
    assert (judgement.verdict, "of 60 fits gave no value" in judgement.evidence) == ("undecided", True)


def summary_of(means, error, metric="gain", replicates=100):
    cells = {"n": range(len(means)), "alpha": 0.1, "method": "a", "metric": metric}
    return pd.DataFrame(cells | {"mean": means, "mcse": error, "replicates": replicates})


def verdict(summary, **claim):
    return Estimates(summary, pd.DataFrame()).judge(summary["metric"][0], **claim).verdict


def test_a_verdict_allows_for_the_number_of_cells_and_for_a_margin():
    assert verdict(summary_of([2.3], 1.0), above=0) == "supported"
    assert verdict(summary_of([2.3] * 20, 1.0), above=0) == "undecided"
    assert verdict(summary_of([9, -2.3], 1.0), above=0, n=1) == "refuted"
    assert verdict(summary_of([9] * 19 + [-2.3], 1.0), above=0) == "undecided"
    assert verdict(summary_of([9] * 19 + [-4], 1.0), above=0) == "refuted"
    assert [verdict(summary_of([-9], 1.0), below=0, by=by) for by in (5, 9, 12)] == [
        "supported",
        "undecided",
        "refuted",
    ]
    assert verdict(summary_of([9, np.nan], 1.0), above=0) == "undecided"
    assert verdict(summary_of([9], 0.0, replicates=3), above=0) == "undecided"


@pytest.mark.parametrize("metric", ["fdp", "users_indicator"])
def test_a_run_of_zeros_supports_only_what_it_rules_out(metric):
    assert verdict(summary_of([0.0], 0.0, metric, replicates=20), below=0.1) == "undecided"
    assert verdict(summary_of([0.0], 0.0, metric, replicates=40), below=0.1) == "supported"


def test_methods_that_agree_in_a_few_replicates_may_still_differ():
    """If one method loses all its power in a tenth of the data sets, 20 of them hide that with probability 0.12."""
    estimates = estimates_of(run(None, {"shift": [9.0]}, replicates=20))
    assert estimates.number("power", "one_sided", method="cautious").mcse == 0
    verdicts = [estimates.judge("power", above="one_sided", by=by, method="cautious").verdict for by in (-0.1, -0.2)]
    assert verdicts == ["undecided", "supported"]


@pytest.mark.parametrize("count", [20, 100])
@pytest.mark.parametrize(("steady", "failing"), [(0.2, 0.0), (0.0, 0.1), (0.04, 0.04)])
def test_the_interval_of_a_share_is_seldom_below_its_mean(rng, count, steady, failing):
    shape = 4000, count
    samples = np.where(rng.random(shape) < failing, 1.0, rng.binomial(10, steady, shape) / 10)
    arguments = samples.mean(axis=1), stats.sem(samples, axis=1), np.full(len(samples), count), 0.025
    truth = failing + (1 - failing) * steady
    low, high = intervals(*arguments, is_share=True)
    limit = 0.025 + 3 * np.sqrt(0.025 / len(samples))
    assert max(np.mean(high < truth), np.mean(low > truth)) < limit
    if failing:  # the control
        assert np.mean(intervals(*arguments, is_share=False)[1] < truth) > limit


NUMBERS = """
numbers:
  our_power: {metric: power, method: one_sided, shift: 3, digits: 2}
  loss: {metric: power, method: cautious, versus: one_sided, shift: 3}
"""


def test_one_command_brings_every_number_up_to_date(report):
    seen = []
    for replicates in (60, 90):
        study = run("o", replicates=replicates)
        assert not Path("o/paper/numbers.tex").exists()  # nor does the earlier one outlive its results
        assert report(NUMBERS)[0] == 0
        power = values(study, "power", "one_sided", 3)
        number = json.loads(Path("o/paper/numbers.json").read_text())["our_power"]
        assert (number["value"], number["mcse"]) == pytest.approx((power.mean(), stats.sem(power)))
        assert (
            f"{{{power.mean():.2f}}}{{{stats.sem(power):.2f}}}{{{replicates}}}"
            in Path("o/paper/numbers.tex").read_text()
        )
        seen.append(number["value"])
    assert seen[0] != seen[1]


@needs_latex
def test_latex_prints_a_number_anywhere_and_stops_at_an_unknown_name(report, tmp_path):
    report(NUMBERS)
    numbers = json.loads(Path("o/paper/numbers.json").read_text())
    preamble = r"\input{o/paper/numbers}"
    body = r"\section{\simnum{loss}} $\simnum{loss}$ \typeout{[\simnum{our_power} \simse{our_power} \simreps{loss}]}"
    assert f"[{numbers['our_power']['text']} {numbers['our_power']['mcse_text']} 60]" in compiled(
        body, tmp_path, preamble
    )
    Path("page.tex").write_text(Path("page.tex").read_text().replace(r"$\simnum{loss}", r"$\simnum{los}"))
    ran = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "page.tex"], capture_output=True, text=True, check=False
    )
    assert (ran.returncode, "there is no number named 'los'" in ran.stdout) == (1, True)


def test_a_false_claim_fails_the_build_and_names_the_cell(report):
    claims = """
claims:
  more power: {metric: power, method: one_sided, above: cautious}
  few errors: {metric: fdr, below: 0.2}
  high power: {metric: power, method: one_sided, above: 0.7%s}
"""
    status, _, error = report(claims % "")
    assert (status, "'high power' is refuted" in error, "one_sided at shift = 2" in error) == (1, True, True)
    table = pd.read_csv("o/paper/claims.csv")
    assert table[["claim", "verdict", "cells"]].values.tolist() == [
        ["more power", "supported", 2],
        ["few errors", "supported", 4],
        ["high power", "refuted", 2],
    ]
    assert [report(claims % f", expect: {each}")[0] for each in ("refuted", "undecided", "[refuted, undecided]")] == [
        0,
        1,
        0,
    ]


def test_an_option_of_one_method_is_not_asked_of_its_rival(report):
    run("o", {"shift": [2.0, 3.0], "method.one_sided.inflation": [1.0, 2.0]})
    status, _, error = report("""
claims:
  above: {metric: power, method: one_sided, method.one_sided.inflation: 1, above: cautious, by: 0.1}
  below: {metric: power, method: one_sided, method.one_sided.inflation: 1, below: {method: cautious}, expect: refuted}
  reversed: {metric: power, method: cautious, below: {method: one_sided, method.one_sided.inflation: 1}}
  variants: {metric: power, method: one_sided, method.one_sided.inflation: 1, above: {method.one_sided.inflation: 2}}
""")
    assert status == 0, error
    assert pd.read_csv("o/paper/claims.csv")["verdict"].tolist() == ["supported", "refuted", "supported", "supported"]


def test_the_variant_that_is_the_rival_must_be_sound_and_the_file_may_style_it(report, monkeypatch):
    run("o", {"shift": [2.0, 3.0], "method.one_sided.inflation": [1.0, 2.0]})
    checked = []
    monkeypatch.setattr("simstudy.cli.manuscript.vouched_setups", lambda study, where, metric: checked.append(where))
    status, _, error = report("""
styles: {"one_sided, inflation = 2": {color: red}}
claims: {a: {metric: power, method: one_sided, method.one_sided.inflation: 1, above: one_sided}}
""")
    assert (status, checked[-1]) == (0, {"method": "one_sided"}), error


def repeated(rng):
    return z_scores(np.random.default_rng(1))


def sample(rng):
    return rng.standard_normal(20), {"mean": 0.0}


def average(x, alpha, rng):
    return {"mean": Estimate(x.mean(), se=20**-0.5)}


def first_value(x, alpha, rng):
    return {"mean": Estimate(x[0], se=1.0)}


def test_other_studies_join_in_and_one_with_a_serious_problem_supports_nothing(report):
    run_study(repeated, [one_sided], replicates=30, workers=1, progress=False, out="same")
    run_study(sample, [average, first_value], replicates=40, workers=1, progress=False, out="means")
    status, _, error = report("""
studies: {same: same, means: means}
claims:
  precise: {study: means, metric: rmse, method: average, below: first_value}
  powerful: {study: same, metric: power, above: 0.3}
  here: {metric: power, shift: 3, above: 0.3}
""")
    assert (status, "identical replicates" in error) == (1, True)
    assert pd.read_csv("o/paper/claims.csv")["verdict"].tolist() == ["supported", "undecided", "supported"]


def test_labels_and_styles_serve_each_study_that_has_their_names(report, monkeypatch):
    run_study(sample, [average], replicates=5, workers=1, progress=False, out="means")
    drawn = []
    monkeypatch.setattr("simstudy.cli.manuscript.save", lambda figure, out, name: drawn.append(figure) or out / name)
    text = """
studies: {means: means}
labels: {average: Yes, cautious: 1.10}
styles: {cautious: {color: '#123456'}}
figures: {lines: {metrics: fdp}, bias: {study: means, metrics: bias}, zipper: {study: means, kind: zipper}}
tables: {here: {}, there: {study: means}}
"""
    assert report(text)[0] == 0
    assert ("1.10" in Path("o/paper/here.tex").read_text(), "Yes" in Path("o/paper/there.tex").read_text()) == (
        True,
        True,
    )
    assert "#123456" in [line.get_color() for line in drawn[0].axes[0].lines]
    assert "Did you mean 'average'" in report(text.replace("average:", "avrage:"))[2]


def test_a_bad_entry_is_named_and_nothing_is_written(report):
    for text, message in [
        ("numbers: {a: {method: cautious, shift: 2}}", "numbers.a: metric must be"),
        ("numbers: {a: {metric: power, method: cautious, shift: 2, digit: 2}}", "Did you mean 'digits'"),
        ("numbers: {a: {metric: power, method: cautious, shift: 2, digits: [2]}}", "digits must be"),
        ("numbers: {a: {metric: power, method: cautious, shift: 7}}", "shift takes 2, 3"),
        ("numbers: {a: {metric: power, method: cautious, shift: []}}", "no cell"),
        ("numbers: {a: {metric: power, pick: biggest}}", "unknown pick"),
        ("numbers: {a: {metric: local_power, pick: largest}}", "has no value"),
        ("numbers: {'a}': {metric: power}}", "a name in LaTeX"),
        ("claims: {a: {metric: power}}", "either `above` or `below`"),
        ("claims: {a: {metric: power, above: 0, expect: yes}}", "unknown verdict"),
        ("claims: {a: {metric: power, above: [0]}}", "must be one method"),
        ("claims: {a: {metric: power, above: cautios}}", "method takes"),
        ("claims: {a: {metric: power, above: 0, by: much}}", "by must be a number"),
        ("claims: {a: {metric: power, above: 0, self: 1}}", "unknown key 'self'"),
        (
            "claims:\n  a: {metric: power, above: 0}\n  a: {metric: fdp, below: 1}",
            "line 3 repeats the key 'a' of line 2",
        ),
        ("claims: &a {a: *a}", "contains itself"),
        ("figures: {a: {gray: true}}", "Did you mean 'grey'"),
        ("figures: {a: {grey: nope}}", "grey must be true or false"),
        ("figures: {a: {styles: 3}}", "styles must map"),
        ("figures: {a: {caption: [a]}}", "caption must be text"),
        ("figures: {a: {metrics: [[fdp]]}}", "unknown metric"),
        ("figures: {a: {self: 1}}", "unknown key 'self'"),
        ("tables: {a: {digit: 2}}", "Did you mean 'digits'"),
        ("tables: {a: {metrics: [{fdp: 2}]}}", "unknown metric"),
        ("labels: {shift: [in SD]}\ntables: {a: {}}", "the label of shift must be text"),
        ("out: [a]\nclaims: {a: {metric: power, above: 0}}", "out must be one folder"),
    ]:
        status, _, error = report(text)
        assert (status, message in error, Path("o/paper").exists()) == (2, True, False), error


def test_text_stays_as_it_was_written_and_numbers_and_switches_are_read(tmp_path):
    (tmp_path / "a.yaml").write_text("""
labels: {a: Yes, b: 1.10, c: 010, No: null, width: 3.30}
figures:
  010: &first {caption: 3, width: 3.30, grey: yes, ylim: [1e-3, 1], arm: [No, 010, 1.10, 5, null], labels: {n: off}}
  second: &second {<<: *first, width: 7}
  third: {<<: *second}
""")
    read = read_yaml(tmp_path / "a.yaml")
    assert read["labels"] == {"a": "Yes", "b": "1.10", "c": "010", "No": "null", "width": "3.30"}
    first = {"caption": "3", "width": 3.3, "grey": True, "ylim": [0.001, 1], "arm": ["No", "010", "1.10", 5, None]}
    first["labels"] = {"n": "off"}
    assert read["figures"] == {"010": first, "second": first | {"width": 7}, "third": first | {"width": 7}}


def test_a_threshold_is_a_decimal_number(tmp_path):
    (tmp_path / "a.yaml").write_text("below: [010, 09, -.5, 1_000, 0.10, 2E2, .inf, 1:30, '010', scan]")
    assert read_yaml(tmp_path / "a.yaml")["below"] == [10, 9, -0.5, 1000, 0.1, 200, np.inf, "1:30", "010", "scan"]


def test_a_value_picks_the_setting_that_is_written_alike():
    study = run(None, {"code": ["1.1", "1.10"], "centred": [False, True]}, [cautious], replicates=2)
    assert (
        estimates_of(study).number("power", code="1.10", centred="yes").cell
        == "cautious at centred = True, code = 1.10"
    )
