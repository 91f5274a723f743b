import numpy as np
import pytest
from scipy.special import expit

from simstudy.lasso.design import Design
from simstudy.lasso.fold_grams import fold_grams
from simstudy.lasso.hessians import SharedHessian
from simstudy.lasso.losses import fit_residuals
from simstudy.lasso.products import Block, Vectors
from simstudy.lasso.working_columns import Members
from simstudy.matrix import take_entries, view
from tests.lasso import plain

SHAPES = pytest.mark.parametrize(("p", "n", "width"), [(1, 64, 1), (5, 192, 11), (18, 2560, 6), (99, 4160, 17)])
TYPES = pytest.mark.parametrize("dtype", [np.int8, np.float32])


def block_and_columns(rng, p, n, dtype):
    values = rng.integers(-2, 5, (p, n)).astype(dtype)
    block = Block(values, rng.normal(size=p), rng.random(p)) if dtype == np.int8 else Block.of_floats(values)
    return block, (values - block.centres[:, None]) * block.inverses[:, None]


@SHAPES
@TYPES
def test_correlate_is_a_matrix_product(rng, p, n, width, dtype):
    block, columns = block_and_columns(rng, p, n, dtype)
    vectors, chosen = rng.normal(size=(width, n)).astype(np.float32), rng.permutation(p)[: p - p // 3]
    np.testing.assert_allclose(
        block.correlate(chosen, Vectors(vectors)), columns[chosen] @ vectors.T, atol=6e-4 * n**0.5
    )


@SHAPES
@TYPES
def test_predictions_are_a_matrix_product(rng, p, n, width, dtype):
    block, columns = block_and_columns(rng, p, n, dtype)
    betas, out = rng.normal(size=(width, p)) * (rng.random(p) < 0.6), np.ones((24, n), dtype=np.float32)
    block.add_predictions(betas, out)
    np.testing.assert_allclose(out[:width], 1 + betas @ columns, atol=1e-4)


@pytest.mark.parametrize(("cell", "word"), [(-128, np.int16(-32767)), (7, np.int8(7))])
def test_the_largest_integers_do_not_overflow(cell, word):
    block, words = Block.of_floats(np.full((5, 20_480), cell, dtype=np.int8)), np.full((7, 20_480), word)
    products = block.correlate(np.arange(5), Vectors(words, (words, np.ones(7), np.zeros(7))))
    np.testing.assert_allclose(products, 20_480.0 * cell * int(word), rtol=1e-6)


@SHAPES
@pytest.mark.parametrize(("largest", "dtype"), [(7, np.int8), (100, np.int16)])
def test_products_of_integers_are_exact(rng, p, n, width, largest, dtype):
    values, words = rng.integers(8, size=(p, n), dtype=np.int8), rng.integers(largest + 1, size=(width, n), dtype=dtype)
    products = Block.of_floats(values).correlate(np.arange(p), Vectors(words, (words, np.ones(width), np.zeros(width))))
    np.testing.assert_array_equal(products, values.astype(int) @ words.T)


def test_the_rounding_of_vectors_is_made_good_where_it_would_matter(rng):
    block, columns = block_and_columns(rng, 9, 640, np.int8)
    members, vectors = Members(np.ones((1, 640), dtype=np.float32)), rng.normal(size=(3, 640)).astype(np.float32)
    members.append(block)
    errors = [np.abs(members.correlate(Vectors(vectors), 10, own)[1:] - columns @ vectors.T).max() for own in (1, 1e-4)]
    assert errors[1] < 1e-4 < errors[0]


@pytest.mark.parametrize("logistic", [False, True])
def test_residuals_and_losses_match_the_library_functions(rng, logistic):
    eta = np.stack([rng.permutation(np.linspace(-60, 60, 241)) for _ in range(3)]).astype(np.float32)
    y, out = rng.integers(2, size=241).astype(np.float32), np.empty_like(eta)
    training, validation = fit_residuals(eta, y, np.array([0, 100, 241]), logistic, out)
    for fit, own in enumerate(eta.astype(float)):
        kept, family = (np.arange(241) >= 100) != fit, "logistic" if logistic else "gaussian"
        np.testing.assert_allclose(out[fit] * kept.sum(), kept * (y - (expit(own) if logistic else own)), 1e-6, 1e-7)
        assert training[fit] == pytest.approx(plain.loss(own[kept], y[kept], family), rel=1e-7)
        assert fit == 2 or validation[fit] == pytest.approx(plain.loss(own[~kept], y[~kept], family), rel=1e-7)


@pytest.mark.parametrize(("n", "p"), [(53, 7), (700, 130), (5000, 32), (2100, 300)])
def test_the_grams_are_those_of_the_training_rows(rng, n, p):
    x, folds, weights = rng.normal(3, 2, size=(n, p)), rng.permutation(n) % 4, rng.random(n, dtype=np.float32)
    design = Design([x], folds)
    grams = fold_grams(design.dense(), weights[design.order], design.bounds)
    scaled = np.column_stack([np.ones(n), plain.standardise(x)]) * np.sqrt(weights)[:, None]
    for fit, gram in enumerate(grams):
        training = scaled[folds != fit]
        np.testing.assert_allclose(gram[: p + 1, : p + 1], training.T @ training / len(training), atol=1e-5)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_view_is_read_as_its_copy_would_be(rng, order):
    x, rows, columns = np.array(rng.normal(size=(90, 9)), order=order), np.arange(1, 90, 2), np.array([7, 0, 3])
    parts = view(x, rows, columns), x[rows][:, columns]
    np.testing.assert_array_equal(*(Design([part], np.arange(45) % 3).dense() for part in parts))


@pytest.mark.parametrize("largest", [2, 100])
@pytest.mark.parametrize("even", [False, True])
def test_a_growing_hessian_is_that_of_its_members_in_their_order(rng, largest, even):
    parts = [rng.integers(largest + 1, size=(150, 700), dtype=np.int8), rng.normal(size=(150, 30))]
    design = Design(parts, rng.permutation(150) % 3)
    weights = np.full(150, 0.2) if even else rng.random(150)
    hessian, batches = (
        SharedHessian(design),
        [np.arange(1, 200), *map(np.sort, np.split(rng.permutation(531) + 200, 3))],
    )
    hessian.reweigh(weights[design.order].astype(np.float32))
    for batch in batches:
        hessian.append(batch)
    x = np.column_stack([np.ones(150), plain.standardise(np.hstack(parts))[:, np.concatenate(batches) - 1]])
    np.testing.assert_allclose(hessian[0][:731, :731], (x.T * weights) @ x / 150, atol=2e-5)


@pytest.mark.parametrize("entries", [[], [4, 0, 0, 2], [-1, 3], [1, 4, 2] * 50])
@pytest.mark.parametrize("rows", [3, 4, 11])
def test_entries_of_bytes_are_taken_as_numpy_takes_them(rng, monkeypatch, entries, rows):
    monkeypatch.setattr("simstudy.matrix.LEAST_GATHERED", 0)
    block = rng.integers(-128, 128, (rows, 5), dtype=np.int8)
    entries = np.array(entries, dtype=np.intp)
    np.testing.assert_array_equal(take_entries(block, entries), block[:, entries])
    with pytest.raises(IndexError):
        take_entries(block, np.array([5]))
