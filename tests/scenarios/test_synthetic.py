import numpy as np
import pytest
from numpy.random import default_rng
from scipy.stats import norm

from simstudy.knockoffs import diagnose
from simstudy.scenarios import synthetic
from simstudy.scenarios.synthetic import _draw


def test_the_kernel_matches_its_plain_twin():
    z, x, knockoffs = _draw(default_rng(1), 50, 2, 3, 7)
    rng = default_rng(1)
    binary, latent = rng.random((3, 50)) < 0.5, rng.standard_normal((4, 50))
    for j in range(1, 4):
        latent[j] = 0.5 * latent[j - 1] + np.sqrt(0.75) * latent[j]
    np.testing.assert_allclose(z, np.vstack([binary, norm.cdf(latent - 1)]), atol=1e-12)
    np.testing.assert_array_equal(np.stack([x, knockoffs], axis=2), rng.random((2, 50, 2)) < z[3:5, :, None])


def test_the_truth_explains_the_outcome_up_to_the_covariates_and_unit_noise(rng):
    data, truth = synthetic(rng, n=20_000, prop_global=0.3)
    rest = data.y - (truth.coefficients.T * data.x[:, truth.variables]).sum(axis=1)
    gamma, (squares,), *_ = np.linalg.lstsq(data.z, rest, rcond=None)
    assert squares / 20_000 == pytest.approx(1, abs=0.04)
    assert sorted(np.abs(gamma.round())[40:]) == [0] * 20 + [4] * 20
    assert not gamma.round()[:40].any()
    assert list(truth.variables) == list(range(10, 20))
    assert list((truth.coefficients != 0).all(axis=1)) == list(truth.is_global)
    assert truth.is_global.sum() == 3
    assert not diagnose(data.x, data.knockoffs, list(map(str, range(20))), z=data.z).warnings


@pytest.mark.parametrize(("settings", "count"), [({"amplitude": 0}, 0), ({"sparsity": 0}, 0), ({"sparsity": 0.2}, 4)])
def test_the_axes_set_the_number_of_effects(rng, settings, count):
    assert len(synthetic(rng, **settings)[1].variables) == count


def test_a_model_seed_holds_the_model_and_not_the_data():
    (one, first), (two, second) = (synthetic(default_rng(seed), model_seed=5, prop_global=0.5) for seed in (1, 2))
    np.testing.assert_array_equal(np.sign(first.coefficients.sum(axis=1)), np.sign(second.coefficients.sum(axis=1)))
    np.testing.assert_array_equal(first.is_global, second.is_global)
    assert not np.array_equal(one.x, two.x)
