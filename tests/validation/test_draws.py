"""Several draws of knockoffs, combined."""

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, Factor, Partition, analyze
from simstudy.methods.knockoff import draws
from simstudy.pvalues.seqstep import q_values
from tests.validation.checks import at_least, at_most

SAMPLE = Dataset(
    x=np.zeros((4, 30)),
    knockoffs=np.zeros((4, 30)),
    y=np.zeros(4),
    z=np.empty((4, 0)),
    groups=np.arange(30),
    factors=(Factor.from_values("a", np.array([0, 0, 1, 1])), Factor.from_values("b", np.array([0, 1, 0, 1]))),
)


def split(*factors):
    return Partition.from_splits(dict.fromkeys(range(30), factors), SAMPLE.factors)


def test_the_null_masses_sum_to_at_most_one_on_average(rng):
    def total(statistics):
        return draws.masses(statistics, 0.1)[:40].sum()

    samples = [np.append(rng.normal(size=40), rng.normal(3, 1, 15)) for _ in range(2000)]
    totals = pd.Series(map(total, samples))
    assert at_most(totals, 1)
    assert totals.mean() > 0.5


def test_equal_draws_keep_what_the_filter_finds_at_half_alpha(rng):
    statistics = np.append(rng.normal(size=8), rng.normal(6, 1, 22))
    result, shares = draws.combine([(split(), statistics)] * 3, SAMPLE, 0.2)
    assert list(result.rejected) == list(q_values(statistics) <= 0.1)
    assert (shares[result.rejected] == 1).all()


def test_a_subgroup_has_the_mass_of_those_inside_it_and_reported_ones_are_disjoint():
    by_a, by_b = (np.tile([1.0, 0.0], 30),) * 2
    whole = draws.combine([(split(0), by_a), (split(1), by_b), *[(split(), np.zeros(30))] * 4], SAMPLE, 0.1)[0]
    assert (whole.rejected.all(), set(whole.partition.subgroups)) == (True, {()})
    assert whole.statistics == pytest.approx(np.full(30, 1 / 3))
    parts = draws.combine([(split(0), by_a), (split(1), by_b)], SAMPLE, 0.1)[0]
    assert (parts.rejected.sum(), set(parts.partition.subgroups)) == (30, {((0, 0),)})


def outcomes(replicates):
    rows = []
    for seed in range(replicates):
        rng = np.random.default_rng([3, seed])
        x, sex = rng.integers(2, size=(500, 40)), rng.integers(2, size=500)
        y = x[:, :12].sum(axis=1) + 2 * sex * x[:, 12:16].sum(axis=1) + rng.normal(size=500)
        table = pd.DataFrame(x).assign(sex=sex, y=y)
        found = analyze(table, "y", range(40), "sex", sampler="design", draws=4, alpha=0.2, seed=seed, workers=1)
        variables = found.discoveries["variable"].astype(int)
        false = (variables >= 16) | ((variables >= 12) & (found.discoveries["subgroup"] == "sex=0"))
        rows.append((false.sum() / max(len(false), 1), variables[~false].nunique() / 16))
    return pd.DataFrame(rows, columns=["fdp", "power"])


def test_the_fdr_holds(scale):
    results = outcomes(20 * scale)
    assert at_most(results["fdp"], 0.2)
    assert at_least(results["power"], 0.9)


def test_masses_that_ignore_the_negative_statistics_are_caught(monkeypatch):
    monkeypatch.setattr(draws, "masses", lambda statistics, level: (statistics > 0) * 1.0)
    assert not at_most(outcomes(8)["fdp"], 0.2)
