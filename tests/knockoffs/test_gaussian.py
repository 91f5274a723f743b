import numpy as np
import pytest
from scipy.optimize import minimize

from simstudy import InputError
from simstudy.knockoffs import equicorrelated_s, gaussian_knockoffs, mvr_s, s_matrix
from simstudy.knockoffs.gaussian import correlated_groups
from simstudy.knockoffs.s_matrix import mvr_objective

SIGMA = 0.7 ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
GROUPS = [np.arange(6), np.array([0, 0, 1, 2, 2, 2])]


def swap_gap(x, knockoffs, z, groups):
    """The largest change in the correlations of (X, X̃, Z) when one group is swapped."""
    whole = np.corrcoef(np.hstack([x, knockoffs, z]).T)
    swaps = (
        np.hstack([np.where(groups == g, knockoffs, x), np.where(groups == g, x, knockoffs), z]) for g in set(groups)
    )
    return max(np.abs(np.corrcoef(swapped.T) - whole).max() for swapped in swaps)


def sample(rng, n=40_000):
    z = rng.normal(size=(n, 2))
    return (rng.multivariate_normal(np.zeros(6), SIGMA, n) + z[:, :1]) * np.arange(1, 7) + 50, z


@pytest.mark.parametrize("groups", GROUPS)
def test_mvr_agrees_with_a_general_optimiser(groups):
    free = np.triu(groups[:, None] == groups)

    def objective(entries):
        root = np.zeros((6, 6))
        root[free] = entries
        s = root @ root.T
        least = np.linalg.eigvalsh(2 * SIGMA - s)[0]
        return np.trace(np.linalg.inv(2 * SIGMA - s)) + np.trace(np.linalg.inv(s)) if least > 0 else 1e9

    best = minimize(objective, 0.4 * np.eye(6)[free], method="Powell", tol=1e-10).fun
    s = mvr_s(SIGMA, groups)
    assert mvr_objective(SIGMA, s) == pytest.approx(best, rel=1e-6)
    assert not s[groups[:, None] != groups].any()


def test_very_large_groups_get_a_nearly_optimal_s(monkeypatch):
    best = mvr_objective(SIGMA, mvr_s(SIGMA, GROUPS[1]))
    monkeypatch.setattr(s_matrix, "MAX_PARAMETERS", 0)
    assert best <= mvr_objective(SIGMA, mvr_s(SIGMA, GROUPS[1])) < 1.02 * best


def test_equicorrelated_s_is_twice_the_least_eigenvalue():
    np.testing.assert_allclose(equicorrelated_s(SIGMA), 2 * np.linalg.eigvalsh(SIGMA)[0] * np.eye(6), rtol=1e-5)


@pytest.mark.parametrize("groups", GROUPS)
@pytest.mark.parametrize("construction", ["mvr", "equicorrelated"])
def test_second_moments_survive_every_swap_given_z(rng, groups, construction):
    x, z = sample(rng)
    knockoffs = gaussian_knockoffs(x, rng, z=z, groups=groups, construction=construction).knockoffs
    assert swap_gap(x, knockoffs, z, groups) < 0.015
    assert np.corrcoef(x[:, 0], knockoffs[:, 0])[0, 1] < 0.9


def test_ignoring_z_is_caught(rng):
    x, z = sample(rng)
    x[:, 0] += 2 * z[:, 1]
    assert swap_gap(x, gaussian_knockoffs(x, rng).knockoffs, z, GROUPS[0]) > 0.1


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-3])
def test_collinear_columns_are_their_own_knockoffs_unless_grouped(rng, noise):
    x, z = sample(rng)
    x[:, 5] = x[:, 3] - 2 * x[:, 4] + noise * rng.normal(size=len(x))
    apart, together = (gaussian_knockoffs(x, rng, z=z, groups=groups) for groups in GROUPS)
    assert list(apart.collinear) == [False] * 3 + [True] * 3
    np.testing.assert_array_equal(apart.knockoffs[:, 3:], x[:, 3:])
    assert not together.collinear.any()
    for draw, groups in zip((apart, together), GROUPS, strict=True):
        assert swap_gap(x, draw.knockoffs, z, groups) < 0.015


def test_more_columns_than_rows_are_shrunk_and_twins_are_still_caught(rng):
    x = rng.normal(size=(60, 150)) + rng.normal(size=(60, 1))
    x[:, 1], x[:, 2] = x[:, 0], 7.0
    draw = gaussian_knockoffs(x, rng)
    assert 0 < draw.shrinkage <= 1
    assert list(np.flatnonzero(draw.collinear)) == [0, 1]
    np.testing.assert_allclose(draw.knockoffs[:, 3:].std(axis=0).mean(), x[:, 3:].std(axis=0).mean(), rtol=0.1)
    with pytest.raises(InputError, match="singular"):
        gaussian_knockoffs(x, rng, shrinkage=0)


def test_grouping_goes_by_correlation_given_z(rng):
    x, z = sample(rng, 2000)
    x[:, 4] = x[:, 0] + 0.1 * rng.normal(size=2000)
    assert list(correlated_groups(x, z, np.arange(6), 0.8)) == [0, 1, 2, 3, 0, 4]
