"""Which means rest on failed fits or on missing values."""

import numpy as np
import pytest

from simstudy import Estimate, Truth, run_study
from simstudy.report.incomplete import FAILED, FITS, INCOMPLETE, MISSING, mark_note, shortfall, with_counts

REPLICATES = 20


def coin(rng):
    return rng.random(), Truth.from_coefficients(np.array([1.0, 0.0]))


def shy(toss, alpha, rng):
    return [0] if toss < 0.5 else []


def brittle(toss, alpha, rng):
    if toss >= 0.5:
        raise ValueError("too hard")
    return [0]


def sometimes(toss, result, truth):
    return 1.0 if toss < 0.5 else np.nan


def uniform(rng):
    return rng.random(), {"centre": 0.5}


def bare(toss, alpha, rng):
    return {"centre": Estimate(toss)}


def patchy(toss, alpha, rng):
    return {"centre": Estimate(toss, se=1.0 if toss < 0.5 else np.nan)}


def diverging(toss, alpha, rng):
    return {"centre": Estimate(toss if toss < 0.5 else np.nan, se=1.0)}


@pytest.fixture(scope="module")
def summary():
    return run_study(coin, [shy, brittle], metrics={"sometimes": sometimes}, replicates=REPLICATES, workers=1).summary


def counts(summary):
    return with_counts(summary).set_index(["method", "metric"])


def test_failures_and_missing_values_are_counted_but_an_undefined_metric_is_not(summary):
    rows = counts(summary)
    hard = REPLICATES - rows.loc[("shy", "homogeneity"), "replicates"]
    assert 0 < hard < REPLICATES
    assert rows.loc[("brittle", "power"), [FITS, FAILED, MISSING]].tolist() == [REPLICATES, hard, 0]
    assert rows.loc[("shy", "sometimes"), [FITS, FAILED, MISSING]].tolist() == [REPLICATES, 0, hard]
    assert rows.loc["shy"].query(f"`{INCOMPLETE}`").index.tolist() == ["sometimes"]
    assert not rows.loc[("brittle", "failure_rate"), INCOMPLETE]
    assert shortfall(rows.loc[[("brittle", "power")]]) == f"{hard} of 20 fits failed"
    assert mark_note(rows.loc[[("shy", "power")]]) == ""


def test_without_failure_rates_a_method_lacks_the_replicates_that_another_has(summary):
    rows = counts(summary[summary["metric"].isin(["fdp", "power", "homogeneity"])])
    assert rows.loc["brittle", INCOMPLETE].all() and not rows.loc["shy", INCOMPLETE].any()
    assert (rows.loc["brittle", MISSING] == REPLICATES - rows.loc["brittle", "replicates"]).all()


def test_without_counts_a_failure_rate_still_marks_its_method(summary):
    rows = counts(summary.drop(columns="replicates"))
    assert shortfall(rows.loc["brittle"]) == "some fits failed" and shortfall(rows.loc["shy"]) == ""
    assert not counts(summary[summary["metric"] == "power"].drop(columns="replicates"))[INCOMPLETE].any()


def test_an_estimator_lacks_only_what_it_gives_in_other_replicates():
    rows = counts(run_study(uniform, [bare, patchy, diverging], replicates=REPLICATES, workers=1).summary)
    assert not rows.loc["bare", INCOMPLETE].any()
    assert not rows.loc[("patchy", "bias"), INCOMPLETE]
    assert rows.loc[("patchy", "coverage"), MISSING] == rows.loc[("diverging", "bias"), FAILED] > 0
