import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from simstudy import InputError
from simstudy._utils.threads import use_threads
from simstudy.lasso import can_cross_validate, cv_lasso, design, draw_folds, gram, path, stopping, working_set
from simstudy.lasso.descent import descend
from simstudy.matrix import embed
from tests.lasso import plain

ROUTES = ["gram", "whole", "working set", "uncached", "skipping"]


def problem(rng, n, p, family):
    x = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    eta = x[:, :5] @ rng.choice([-0.8, 0.8], min(p, 5))
    y = eta + rng.normal(size=n) if family == "gaussian" else (eta + rng.logistic(size=n) > 0) * 1.0
    return x, y, draw_folds(y, family, rng, 5)


@pytest.fixture(
    params=[(f, r) for f in ("gaussian", "logistic") for r in ROUTES if (f, r) != ("logistic", "gram")], ids=str
)
def family(request, monkeypatch):
    """A family, with the limits lowered so that a small problem takes each route of a large one."""
    name, route = request.param
    if route != "gram":
        monkeypatch.setattr(path, "MAX_GRAM_COLUMNS", 0)
    if route in ROUTES[2:]:
        monkeypatch.setattr(working_set, "ALL_AT_ONCE", 0)
    if route == "uncached":
        monkeypatch.setattr(design, "CACHE_BYTES", 0)
    if route == "skipping":
        monkeypatch.setattr(working_set, "MANY", 0)
    return name


def test_agrees_with_an_independent_solver_under_weights(rng, family):
    x, y, folds = problem(rng, 150, 25, family)
    penalty = np.concatenate([[0, 0], rng.uniform(0.3, 3, 23)])
    fit = cv_lasso(x, y, folds, family=family, penalty=penalty, tolerance=1e-10)
    scaled, thresholds = plain.standardise(x), fit.lambdas[fit.best] * penalty
    intercept, beta = plain.lasso(scaled, y, thresholds, family)
    assert fit.converged
    np.testing.assert_allclose(np.append(fit.intercept, fit.coefficients), np.append(intercept, beta), atol=3e-4)
    assert fit.errors[fit.best] == pytest.approx(plain.validation_error(scaled, y, folds, thresholds, family), rel=2e-4)


def test_agrees_with_scikit_learn_along_the_whole_path(rng):
    x, y, folds = problem(rng, 300, 60, "gaussian")
    grid = np.geomspace(1, 0.003, 40)
    ours = cv_lasso(x, y, folds, lambdas=grid, tolerance=1e-10)
    theirs = LassoCV(alphas=grid, cv=PredefinedSplit(folds), tol=1e-10).fit(plain.standardise(x), y)
    np.testing.assert_allclose(ours.errors, theirs.mse_path_.mean(axis=1), rtol=2e-3)
    np.testing.assert_allclose(ours.coefficients, theirs.coef_, atol=3e-3)


def test_awkward_columns_are_solved_to_optimality(rng, family):
    x, y, folds = problem(rng, 120, 16, family)
    x[:, 5], x[:, 6] = x[:, 0], -3 * x[:, 1]  # duplicates
    x[:, 7], x[:, 8] = 0.1, 0.0  # constant
    x[:, 9] = (folds == 0) * y  # constant on one fold's training rows, and useful on the others'
    x[:, 10] = (folds == 1) * rng.normal(size=120)  # the same, but unpenalised
    x[:, 11] = 1e9 + x[:, 2]
    x[:, 12] *= 1e-12
    x[:, 13] = x[:, 14]  # duplicates, both unpenalised
    penalty = np.where(np.isin(np.arange(16), [8, 10, 13, 14]), 0.0, 1.0)
    fit = cv_lasso(x, y, folds, family=family, penalty=penalty)
    assert fit.converged
    assert plain.optimality_gap(x, y, fit, family) < 1.5e-3
    assert not fit.coefficients[[7, 8]].any()
    assert fit.errors.max() < 10 * fit.errors[0]


@given(seed=st.integers(0, 10**6), n=st.integers(30, 120), p=st.integers(1, 300))
def test_every_fit_meets_its_optimality_conditions(family, seed, n, p):
    x, y, folds = problem(np.random.default_rng(seed), n, p, family)
    assert plain.optimality_gap(x, y, cv_lasso(x, y, folds, family=family), family) < 2e-3


def test_the_optimality_check_can_fail(rng):
    x, y, folds = problem(rng, 100, 30, "gaussian")
    assert plain.optimality_gap(x, y, cv_lasso(x, y, folds, tolerance=0.1), "gaussian") > 2e-3


def test_main_effects_beside_all_their_interactions_take_about_one_newton_step_each(rng, monkeypatch):
    x, z = rng.binomial(2, 0.3, (600, 150)).astype(np.int8), rng.random((600, 2)) < 0.5
    parts = [x, *(x * mask[:, None] for mask in (*z.T, *~z.T))]
    y = parts[0][:, :30].sum(axis=1) + parts[1][:, 30:60].sum(axis=1) + 2 * rng.normal(size=600)
    folds, calls = draw_folds(y, "gaussian", rng), []
    monkeypatch.setattr(working_set, "descend", lambda *given: calls.append(descend(*given)))

    def newton_steps(many):
        monkeypatch.setattr(working_set, "MANY", many)
        calls.clear()
        fit = cv_lasso(parts, y, folds)
        assert plain.optimality_gap(np.hstack(parts), y, fit, "gaussian") < 2e-3
        return len(calls) / 11 / len(fit.lambdas)

    assert newton_steps(0) < 1.5 < 2 < newton_steps(10**6)


def test_a_negligible_update_is_made_if_it_changes_a_sign():
    gram, gradient, beta = np.eye(16, dtype=np.float32), np.zeros(16, dtype=np.float32), np.zeros(16)
    gradient[0], beta[0] = -1.001, 1e-4
    assert descend(gram, gradient, beta, np.ones(16), 1e-4, np.empty((2, 16), dtype=np.uint32), 1e-5)[0]
    assert beta[0] == pytest.approx(-9e-4, abs=1e-6)


def test_int8_parts_give_the_fit_of_their_float_copy(rng, family):
    x, y, folds = problem(rng, 200, 50, family)
    x[:, :40] = np.clip(x[:, :40].round(), 0, 2)
    x[:, 39] = 2
    whole = cv_lasso(x, y, folds, family=family)
    parts = cv_lasso([x[:, :40].astype(np.int8), x[:, 40:]], y, folds, family=family)
    np.testing.assert_allclose(parts.coefficients, whole.coefficients, atol=2e-3)


@pytest.mark.parametrize("kind", [np.int8, float])
def test_columns_of_a_subgroup_give_the_fit_of_their_dense_copy(rng, family, kind):
    x, women = rng.integers(3, size=(300, 20)).astype(kind), rng.random(300) < 0.4
    x[women, 5] = 2  # constant there
    eta = x[:, 0] * women - x[:, 1] * ~women + x[:, 12] - 1
    y = eta + rng.normal(size=300) if family == "gaussian" else (2 * eta + rng.logistic(size=300) > 0) * 1.0
    parts = [*(embed(x[own, :10], np.flatnonzero(own), 300) for own in (women, ~women)), x[:, 10:]]
    folds = draw_folds(y, family, rng)
    ours, dense = (cv_lasso(own, y, folds, family=family, tolerance=1e-9) for own in (parts, np.hstack(parts)))
    assert ours.coefficients[[0, 11, 22]].all()
    for name in ("coefficients", "intercept", "means", "scales", "errors"):
        np.testing.assert_allclose(getattr(ours, name), getattr(dense, name), atol=5e-4)


def test_genotypes_of_a_subgroup_take_one_byte_a_cell(rng):
    part = embed(rng.integers(3, size=(50, 4), dtype=np.int8), np.arange(50), 128)
    (own := design.Design([part], np.arange(128) % 2)).scan()
    assert sum(block.values.nbytes for block in own.take(np.arange(1, 5))) == 4 * 128


def test_the_grid_starts_where_the_residual_of_the_unpenalised_columns_says(rng):
    x, y, folds = problem(rng, 200, 12, "gaussian")
    free = np.column_stack([np.ones(200), x[:, :4]])
    residual = y - free @ np.linalg.lstsq(free, y, rcond=None)[0]
    fit = cv_lasso(x, y, folds, penalty=np.repeat([0.0, 2.0], [4, 8]))
    assert fit.lambdas[0] == pytest.approx(np.abs(plain.standardise(x).T @ residual).max() / 200 / 2, rel=1e-3)


class InStep(gram.GramSolver):
    """The plain twin of the solver, whose whole-sample fit takes every step that the folds take."""

    def walk(self, trail, advance):
        for step, strength in enumerate(trail.lambdas):
            thresholds, losses = self._padded(strength * trail.weights[None]), trail.fold_errors[step:]
            n_fits, momentum = len(trail.tolerances), trail.momenta[step]
            _, selected = gram._solve_fits(self._state, 0, n_fits, thresholds, trail.tolerances, momentum, losses)
            continues = stopping.goes_on(trail, selected)
            if trail.marks[stopping.BEST] == step:
                best = self._betas.copy(), self._gradients.copy()
            if not continues:
                break
        self._betas[:], self._gradients[:] = best

    compare = working_set.WorkingSetSolver.compare


@pytest.mark.parametrize("n", [40, 150, 600])
def test_a_whole_sample_fit_that_lags_behind_the_folds_changes_no_number(rng, monkeypatch, n):
    def fit(seed):
        draw = np.random.default_rng(seed)
        x = draw.standard_normal((n, 50))
        y = x[:, :20] @ draw.standard_normal(20) + 2 * draw.standard_normal(n)
        alternatives = [np.where(np.arange(50) < 20, 1, draw.uniform(0.5, 3)) for _ in range(4)]
        return cv_lasso(x, y, np.arange(n) % 10, alternatives=alternatives)

    seeds = rng.integers(2**32, size=8)
    lagging = [fit(seed) for seed in seeds]
    assert any((ours.penalty != 1).any() for ours in lagging)
    monkeypatch.setattr(path, "GramSolver", InStep)
    for ours, seed in zip(lagging, seeds, strict=True):
        np.testing.assert_equal(vars(ours), vars(fit(seed)))


def test_the_small_kernels_of_a_path_agree_with_numpy_to_the_last_bit(rng):
    y, gradient = 5 + rng.standard_normal(333), rng.standard_normal(50).astype(np.float32)
    assert path._mean_and_deviation(y) == (y.mean(), y.std())
    weights = np.append([0, np.inf], rng.random(48))
    assert path._lambda_max(gradient, weights) == np.max(np.abs(gradient[1:]) / weights[1:])
    lambdas = np.sort(rng.random(40))[::-1].copy()
    falls = np.diff(lambdas)
    trail = stopping.start_trail(lambdas, weights, np.ones(3), 0.0, np.array([5, 5]), True)
    np.testing.assert_array_equal(trail.momenta, [0, 0, *np.minimum(falls[1:] / falls[:-1], 1)])


def test_stopping_early_loses_nothing(rng):
    x, y, folds = problem(rng, 400, 200, "gaussian")
    early = cv_lasso(x, y, folds)
    full = cv_lasso(x, y, folds, lambdas=early.lambdas[0] * path.GRID[:60])
    assert len(early.lambdas) < 45
    assert early.best == full.best


def test_a_path_with_many_columns_selected_stops_just_past_its_minimum(rng):
    x = rng.normal(size=(1000, 1500))
    y = x[:, :100].sum(axis=1) + 5 * rng.normal(size=1000)
    folds = draw_folds(y, "gaussian", rng)
    early = cv_lasso(x, y, folds)
    full = cv_lasso(x, y, folds, lambdas=early.lambdas[0] * path.GRID[: early.best + 8], tolerance=1e-9)
    assert len(early.lambdas) == early.best + 2
    assert early.errors[early.best] == pytest.approx(full.errors.min(), rel=5e-3)
    assert full.errors[early.best] < 1.002 * full.errors.min()


@pytest.mark.parametrize(
    ("selected", "free", "rows", "rises"), [(130, 1, 400, 1), (50, 3, 400, 3), (130, 1, 390, 12), (130, 121, 5000, 12)]
)
def test_a_short_rise_ends_the_path_only_with_rows_enough_and_penalised_columns_selected(selected, free, rows, rises):
    walk = stopping.start_trail(
        path.GRID, 1.0 * (np.arange(200) >= free), np.ones(11), 1.0, np.full(10, rows // 10), True
    )
    walk.fold_errors[:] = 1 + np.arange(88)[:, None] * (1e-4 + np.tile([0.01, -0.01], 5))  # the folds disagree
    while stopping.goes_on(walk, selected):
        pass
    assert walk.marks[stopping.STEPS] == rises + 1


def test_a_column_that_the_path_left_unread_is_found_at_the_end(rng, monkeypatch):
    x, y, folds = problem(rng, 100, 600, "gaussian")
    monkeypatch.setattr(working_set, "AHEAD", 1e9)  # which reads nothing after the second step
    assert plain.optimality_gap(x, y, cv_lasso(x, y, folds), "gaussian") < 2e-3


def test_the_best_alternative_penalty_is_kept(rng, family):
    x, y, folds = problem(rng, 150, 60, family)
    helpful, harmful = np.repeat([0.1, 10.0], [5, 55]), np.repeat([10.0, 1.0], [5, 55])
    fit = cv_lasso(x, y, folds, family=family, alternatives=[harmful, helpful, harmful])
    np.testing.assert_array_equal(fit.penalty, helpful)
    assert plain.optimality_gap(x, y, fit, family) < 2e-3


def test_an_infinite_weight_leaves_a_column_out(rng, family):
    x, y, folds = problem(rng, 100, 8, family)
    fit = cv_lasso(x, y, folds, family=family, penalty=np.repeat([np.inf, 1.0], [1, 7]))
    assert fit.coefficients[0] == 0
    assert fit.coefficients[1:5].any()


def test_separable_classes_end_in_a_finite_fit(rng):
    x = rng.normal(size=(80, 10))
    y = (x[:, 0] > 0) * 1.0
    fit = cv_lasso(x, y, draw_folds(y, "logistic", rng), family="logistic")
    assert np.isfinite(fit.errors).all()
    assert fit.coefficients.argmax() == 0


def test_threads_change_no_number(rng):
    x, y, folds = problem(rng, 300, 1500, "gaussian")
    fits = []
    for workers in (1, 3):
        with use_threads(workers):
            fits.append(cv_lasso(np.hsplit(x, 3), y, folds))
    np.testing.assert_array_equal(fits[0].coefficients, fits[1].coefficients)


def test_folds_spread_a_rare_class(rng):
    y = np.repeat([0.0, 1.0], [97, 3])
    assert len(set(draw_folds(y, "logistic", rng)[y == 1])) == 3
    assert can_cross_validate(y, "logistic")
    assert not can_cross_validate(y[:-1], "logistic")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.full((40, 3), np.nan)}, "column 0 of x"),
        ({"y": np.ones(40)}, "must vary"),
        ({"penalty": np.array([1, -1, 1])}, "none negative"),
        ({"folds": np.zeros(40, dtype=int)}, "two folds"),
        ({"family": "logistic"}, "0 or 1"),
        ({"lambdas": np.array([0.1, 1.0])}, "decreasing"),
    ],
)
def test_bad_input_is_named(rng, change, message):
    x, y, folds = problem(rng, 40, 3, "gaussian")
    with pytest.raises(InputError, match=message):
        cv_lasso(**{"x": x, "y": y, "folds": folds} | change)


def test_a_fit_that_runs_out_of_iterations_warns(rng, monkeypatch):
    monkeypatch.setattr("simstudy.lasso.working_set.MAX_NEWTON_STEPS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not cv_lasso(*problem(rng, 150, 25, "logistic"), family="logistic").converged
