import numpy as np
import pytest
from scipy.special import expit

from simstudy.lasso import products
from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from tests.lasso import plain

SHAPES = [(1, 1, 1), (5, 37, 11), (18, 2500, 6), (33, 4099, 17)]


@pytest.mark.parametrize(("p", "n", "width"), SHAPES)
def test_correlate_is_a_matrix_product(rng, p, n, width):
    block, vectors = rng.integers(-2, 5, (p, n)).astype(np.float32), rng.normal(size=(width, n)).astype(np.float32)
    np.testing.assert_allclose(products.correlate(block, vectors), vectors @ block.T.astype(float), atol=1e-3)


@pytest.mark.parametrize(("p", "n", "width"), SHAPES)
def test_predict_is_a_matrix_product(rng, p, n, width):
    x, betas = rng.normal(size=(p, n)).astype(np.float32), rng.normal(size=(width, p)) * (rng.random(p) < 0.6)
    out = np.full((width, n), np.nan, dtype=np.float32)
    products.predict(x, betas, out)
    np.testing.assert_allclose(out, betas @ x, atol=1e-4)


@pytest.mark.parametrize(("p", "n", "width"), [(1, 32, 1), (5, 96, 11), (18, 20_000, 6)])
@pytest.mark.parametrize("extreme", [False, True])
def test_correlate_words_is_a_matrix_product_that_cannot_overflow(rng, p, n, width, extreme):
    block = rng.integers(-128, -127 if extreme else 128, (p, n), dtype=np.int8)
    vectors = rng.integers(-32767, -32766 if extreme else 32768, (width, n), dtype=np.int16)
    exact = vectors.astype(float) @ block.T
    np.testing.assert_allclose(products.correlate_words(block, vectors), exact, atol=1e-6 * np.abs(exact).max())


def test_the_logistic_series_match_the_library_functions():
    for value in np.linspace(-60, 60, 241, dtype=np.float32):
        eta, y, out = np.array([value]), np.ones(1, dtype=np.float32), np.empty(1, dtype=np.float32)
        assert products.logistic_residuals(eta, y, out) == pytest.approx(np.logaddexp(0, -float(value)), abs=2e-8)
        assert out[0] == pytest.approx(expit(-float(value)), abs=1e-7)


@pytest.mark.parametrize(("n", "p"), [(53, 7), (700, 130), (5000, 32)])
def test_the_grams_are_those_of_the_training_rows(rng, n, p):
    x, folds, weights = rng.normal(3, 2, size=(n, p)), rng.permutation(n) % 4, rng.random(n, dtype=np.float32)
    design = Design([x], folds)
    grams = fold_grams(design.dense(p + 1), weights[design.order], design.bounds)
    scaled = np.column_stack([np.ones(n), plain.standardise(x)]) * np.sqrt(weights)[:, None]
    for fit, gram in enumerate(grams):
        training = scaled[folds != fit]
        np.testing.assert_allclose(gram[:, : p + 1], training.T @ training / len(training), atol=1e-5)
