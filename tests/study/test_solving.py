"""`solve`, on cases whose answers are known exactly."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from benchmarks.solving import CASES, Case, search, z_test
from simstudy import InputError, solve
from simstudy.performance.scale import Scale
from simstudy.performance.search import Outcome
from tests.study.test_designs import lines

pytestmark = pytest.mark.usefixtures("no_figures")
QUIET = {"workers": 1, "progress": False}


def z_test_of_the_first(data, alpha, rng):
    """Its power is Φ(slope √n − z), as each row's x is ±1 here."""
    return [0] if data.y @ data.x[:, 0] / math.sqrt(len(data.y)) > ndtri(1 - alpha) else []


def signs(rng, n=40, slope=0.2):
    data, truth = lines(rng, n, 1, slope)
    data.x[:] = np.sign(data.x)
    data.y[:] = slope * data.x[:, 0] + rng.standard_normal(n)
    return data, truth


def test_the_interval_covers_at_its_rate_and_most_fits_are_near_the_answer(rng):
    case = next(iter(CASES.values()))
    answers = [search(case, rng)[0] for _ in range(200)]
    coverage = np.mean([answer.low <= case.exact <= answer.high for answer in answers])
    assert coverage > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 200)
    assert np.mean([answer.low <= 1.2 * case.exact <= answer.high for answer in answers]) < 0.2


@pytest.mark.parametrize(("effect", "nearest"), [(0.02, 2000), (1.0, 20)])
def test_a_target_out_of_range_is_told_from_few_fits(rng, effect, nearest):
    answer, fits = search(Case(Scale(20, 2000, True), z_test(effect), 0.8), rng)
    assert (answer.outcome, answer.nearest, math.isnan(answer.value)) == (Outcome.OUT_OF_RANGE, nearest, True)
    assert fits < 300


def test_a_spent_budget_and_a_curve_that_turns_back_are_told(rng):
    answer, fits = search(next(iter(CASES.values())), rng, max_fits=200)
    assert (answer.outcome, fits) == (Outcome.IMPRECISE, 200)
    hump = Case(Scale(0, 1, False), lambda value: 3.8 * value * (1 - value), 0.5, trials=50)
    assert not search(hump, rng)[0].is_monotone


@pytest.mark.slow
def test_it_finds_the_sample_size_of_a_z_test_and_resumes_to_the_same_answer(tmp_path):
    asked = {"between": (10, 1000), "power": 0.8, "precision": 0.2, "out": tmp_path, **QUIET}
    found = solve(signs, z_test_of_the_first, "n", **asked)
    exact = ((ndtri(0.9) + ndtri(0.8)) / 0.2) ** 2
    assert abs(found.value - exact) < found.high - found.low < 0.6 * exact
    assert found.fits == len(found.study.replicates) and isinstance(found.value, int)
    assert (found.study.replicates["n"] / exact).between(0.6, 1.6).mean() > 0.6
    assert found.plot(grey=True).get_figwidth() == 3.3
    again = solve(signs, z_test_of_the_first, "n", **asked)
    assert (again.value, again.low, len(again.study.replicates)) == (found.value, found.low, found.fits)
    assert pd.read_csv(tmp_path / "solve.csv")["value"].tolist() == [found.value]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"between": (100, 10)}, "the lower first"),
        ({"power": 80}, "between 0 and 1"),
        ({"fdp": 0.1}, "one metric"),
        ({"grid": {"n": 3}}, "cannot be in the grid"),
        ({"grid": {"slope": [1, 2]}}, "one value of each"),
        ({"grid": {"slop": 1}}, "unknown key"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        solve(signs, z_test_of_the_first, "n", out=tmp_path / "o", **{"between": (10, 100), "power": 0.8} | changes)
    assert not (tmp_path / "o").exists()


@pytest.mark.slow
def test_the_command_says_when_the_target_is_out_of_range(cli, tmp_path):
    words = ["methods=[global_kf]", "scenario.n=40", "scenario.variables=4", "workers=1", f"out={tmp_path}"]
    status, printed, _ = cli("solve", "amplitude=1:8", "power=0.8", *words)
    assert (status, "power = 0.8 is out of the range amplitude = 1 to 8. It is 0 " in printed) == (1, True)
    assert "Did you mean 'power'" in cli("solve", "amplitude=1:8", "powr=0.8", *words)[2]
    assert "with its range" in cli("solve", "power=0.8")[2]
