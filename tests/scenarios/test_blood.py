import numpy as np
import pytest

from simstudy.knockoffs.optimal import optimal_coupling
from simstudy.scenarios import blood, blood_tables
from simstudy.scenarios.blood import DESIGN

MEANS = [0.825, 0.412, 0.550, 0.138, 0.138]
CORRELATIONS = [0.386, 0.509, 0.184, 0.184, 0.197, -0.335, 0.477, 0.361, 0.361, -0.159]


def test_the_tables_match_the_papers_moments(rng):
    tables = blood_tables(rng)
    np.testing.assert_allclose(
        tables["knockoff_moments"].query("moment == 'mean'").iloc[:, 2:], [MEANS * 2] * 2, atol=0.006
    )
    for _, table in tables["knockoff_correlations"].groupby("sampler"):
        matrix = table.iloc[:, 2:].to_numpy()
        for block in (matrix[:5, :5], matrix[:5, 5:], matrix[5:, :5], matrix[5:, 5:]):
            np.testing.assert_allclose(block[np.triu_indices(5, 1)], CORRELATIONS, atol=0.015)


def test_optimal_knockoffs_have_an_exact_self_correlation_under_048():
    means = DESIGN.probabilities @ DESIGN.points
    correlations = (np.diag(DESIGN.points.T @ optimal_coupling(DESIGN) @ DESIGN.points) - means**2) / (
        means * (1 - means)
    )
    assert 0.4 < correlations.max() <= 0.48


def test_half_donate_and_the_effects_follow_the_papers_prose(rng):
    data, truth = blood(rng)
    z = {factor.name: factor.codes == 1 for factor in data.factors}
    assert data.y.mean() == pytest.approx(0.5, abs=0.006)
    np.testing.assert_array_equal(truth.coefficients[2] != 0, ~z["male"] | ~z["married"])
    np.testing.assert_array_equal(truth.coefficients[4], 0.4 * z["under_16_years"])
