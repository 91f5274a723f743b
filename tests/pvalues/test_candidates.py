from dataclasses import replace

import numpy as np
import pytest

from simstudy import Dataset, Factor, InputError
from simstudy.data import Partition
from simstudy.families.hazards import fit_cox
from simstudy.methods.scanning.stepwise import stepwise
from simstudy.pvalues.candidates import Candidates
from simstudy.pvalues.multiple_testing import harmonic, step_up


def sample(rng, n=1200, **levels):
    factors = tuple(Factor.from_values(name, rng.permutation(n) % count) for name, count in levels.items())
    x = rng.normal(size=(n, 1))
    return Dataset(x=x, knockoffs=x, y=x[:, 0], z=np.empty((n, 0)), factors=factors, groups=np.arange(1))


def weights(data, **options):
    candidates = Candidates.of(data, **{"max_splits": 2, "min_rows": 20} | options)
    return {data.describe(candidates.subgroup(s)): candidates.weights[s] for s in range(len(candidates))}


def test_sums_are_those_over_each_subgroups_rows(rng):
    data, age = sample(rng, 300, sex=2, site=4), rng.random(300)
    cuts = tuple(Factor("age", (age > cut) * 1, (f"age<={cut}", f"age>{cut}")) for cut in (0.3, 0.6))
    data = replace(data, cuts=cuts)
    candidates, values, groups = Candidates.of(data, 2, 10), rng.normal(size=300), rng.integers(7, size=300)
    rows = [data.rows(candidates.subgroup(s)) for s in range(len(candidates))]
    assert len(rows) == 1 + 10 + 8 + 8 + 16
    assert candidates.sums([values])[0] == pytest.approx([values[own].sum() for own in rows])
    within = np.concatenate([run[0] for run in candidates.sums_within(groups, [values])])
    assert within == pytest.approx(np.array([np.bincount(groups[own], values[own], 7) for own in rows]))


def test_covariates_that_are_summed_together_give_the_same_sums(rng):
    data = sample(rng, 1200, a=2, b=2, c=2, d=2, e=3, site=12, f=2, g=3)
    candidates, values = Candidates.of(data, 2, 10), rng.normal(size=(5, 1200))
    assert 2 < len(candidates.conditions.atoms) < len(candidates.conditions.names)
    expected = [values[:, data.rows(candidates.subgroup(s))].sum(axis=1) for s in range(len(candidates))]
    assert pytest.approx(np.array(expected)) == candidates.sums(values).T


def test_a_covariate_with_many_levels_costs_the_others_nothing(rng):
    few, many = (weights(sample(rng, 12_000, sex=2, site=count)) for count in (2, 60))
    assert few["all"] == many["all"] == pytest.approx(0.5)
    assert few["sex=0"] == pytest.approx(many["sex=0"]) == pytest.approx(0.25 / 4)
    assert sum(many.values()) == pytest.approx(1)


def test_duplicates_are_merged_and_small_subgroups_dropped(rng):
    data = sample(rng, sex=2, site=100)
    twin = Factor("gender", 1 - data.factors[0].codes, ("gender=a", "gender=b"))
    assert weights(replace(data, factors=(*data.factors, twin))) == pytest.approx(
        {"all": 0.5, "sex=0": 0.25, "sex=1": 0.25}
    )
    assert weights(data, max_splits=0) == {"all": 1}


def test_too_many_candidates_are_refused_with_advice(rng):
    with pytest.raises(InputError, match=r"subgroups.*`split_on`.*`max_splits=1`"):
        Candidates.of(sample(rng, 2000, **{f"z{k}": 50 for k in range(100)}), 2, 20)


def test_q_values_are_the_least_alpha_that_reports_each_subgroup(rng):
    variables, leaders = np.repeat(np.arange(8), 2), np.arange(0, 16, 2)
    scores, w = np.sort(10 ** -rng.uniform(1, 3.5, (8, 2))).ravel(), rng.uniform(0.01, 0.5, 16)
    cost = 8 * harmonic(8)
    q = step_up(Partition(variables, ((),) * 16), np.log(scores * w), w, leaders, cost, 0.1).q_values
    for alpha in np.linspace(0.005, 0.6, 60):
        count = max(k for k in range(9) if np.sum(scores[leaders] <= alpha * k / cost) >= k)
        assert list(q <= alpha) == list(scores <= alpha * count / cost)


def test_stepwise_ends_at_a_least_squares_fit_that_no_single_step_improves(rng):
    x = rng.normal(size=(80, 8)) + rng.normal(size=(80, 1))
    y = x[:, :3] @ [1, -1, 0.5] + rng.normal(size=80)
    both = np.column_stack([x, y])
    chosen, slopes = stepwise(both.T @ both, np.full(8, 6.0), np.arange(8) > 4, 80)

    def log_error(mask):
        return np.log(np.linalg.lstsq(x[:, mask], y, rcond=None)[1][0])

    assert list(np.flatnonzero(chosen)) == [0, 1, 2]
    assert slopes == pytest.approx(np.linalg.lstsq(x[:, chosen], y, rcond=None)[0])
    for k in range(8):
        change = 77 * abs(log_error(chosen ^ (np.arange(8) == k)) - log_error(chosen))
        assert (change > 6) == chosen[k]


def test_the_cox_fit_maximises_the_partial_likelihood_and_knows_each_rows_influence(rng):
    x, events = rng.normal(size=(2, 150)), rng.random(150) < 0.7
    times = np.ceil(10 * rng.exponential(np.exp(-x[0])))
    fit = fit_cox(times, events * 1.0, x)

    def likelihood(slopes):
        return sum(
            slopes @ x[:, i] - np.log(np.exp(slopes @ x[:, times >= times[i]]).sum()) for i in np.flatnonzero(events)
        )

    assert all(
        likelihood(fit.slopes) > likelihood(fit.slopes + step) for step in 1e-3 * np.vstack([np.eye(2), -np.eye(2)])
    )
    nudged = fit_cox(times, events * 1.0, x, 1 + 1e-3 * (np.arange(150) == 5))
    assert (nudged.slopes - fit.slopes) / 1e-3 == pytest.approx(fit.influence[:, 5], rel=0.01)
