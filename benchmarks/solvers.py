"""Each solver's 10-fold cross-validated lasso on one problem, with the same columns, folds and grid."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.measure import HERE, best_time, peer_python
from simstudy.data import Family
from simstudy.lasso import cv_lasso, draw_folds
from simstudy.matrix import Array


@dataclass
class Problem:
    """`raw` is what simstudy gets. The peers get it standardised, and that is not counted against them."""

    raw: Array
    y: Array
    family: Family
    steps: int = 100
    depth: float = 0.01

    @cached_property
    def x(self) -> Array:
        return np.asfortranarray((self.raw - self.raw.mean(axis=0)) / np.maximum(self.raw.std(axis=0), 1e-12))

    @cached_property
    def folds(self) -> Array:
        return draw_folds(self.y, self.family, np.random.default_rng(0))

    @cached_property
    def grid(self) -> Array:
        largest = np.abs(self.x.T @ (self.y - self.y.mean())).max() / len(self.y)
        return largest * np.geomspace(1, self.depth, self.steps)

    def losses(self, eta: Array, y: Array) -> Array:
        return np.logaddexp(0, eta) - y * eta if self.family == "logistic" else (y - eta) ** 2 / 2

    def objective(self, step: int, beta: Array) -> float:
        """`beta` starts with the intercept."""
        return float(self.losses(beta[0] + self.x @ beta[1:], self.y).mean() + self.grid[step] * np.abs(beta[1:]).sum())


Answer = tuple[float, int, Array]
"""Seconds, the chosen step of the grid, and the intercept and coefficients there."""


def simstudy(problem: Problem) -> Answer:
    arguments = problem.raw, problem.y, problem.folds
    seconds, fit = best_time(lambda: cv_lasso(*arguments, family=problem.family, lambdas=problem.grid))
    return seconds, fit.best, np.append(fit.intercept, fit.coefficients)


def scikit_learn(problem: Problem) -> Answer:
    from sklearn.linear_model import LassoCV, LogisticRegression
    from sklearn.model_selection import PredefinedSplit

    if problem.family == "logistic":  # liblinear, its fastest solver for this, has no warm start
        model = LogisticRegression(l1_ratio=1, solver="liblinear", intercept_scaling=100)
        return _by_hand(problem, lambda x, y, strength: model.set_params(C=1 / (strength * len(y))).fit(x, y))
    lasso = LassoCV(alphas=problem.grid, cv=PredefinedSplit(problem.folds))
    seconds, fit = best_time(lambda: lasso.fit(problem.x, problem.y))
    return seconds, int(np.abs(problem.grid - fit.alpha_).argmin()), np.append(fit.intercept_, fit.coef_)


def skglm(problem: Problem) -> Answer:
    from skglm import Lasso, SparseLogisticRegression

    model = (SparseLogisticRegression if problem.family == "logistic" else Lasso)(warm_start=True)
    return _by_hand(problem, lambda x, y, strength: model.set_params(alpha=strength).fit(x, y))


def glmnet(problem: Problem, mode: str = "cv") -> Answer | None:
    found = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", "library(glmnet)"], stderr=subprocess.DEVNULL
    )
    return _elsewhere(problem, ["Rscript", HERE / "peers/glmnet.R"], mode) if found else None


def adelie(problem: Problem) -> Answer | None:
    python = peer_python("adelie")
    return _elsewhere(problem, [python, HERE / "peers/adelie_cv.py"]) if python.exists() else None


def compare(name: str, problem: Problem, peers: Sequence[Callable[[Problem], Answer | None]]) -> list[list[object]]:
    """A row for each solver: its time, its ratio to ours, its λ, and how far its objective is above the optimum."""
    rows: list[list[object]] = []
    ours = simstudy(problem)
    for solver in [simstudy, *peers]:
        with warnings.catch_warnings(action="ignore"):
            answer = ours if solver is simstudy else solver(problem)
        if answer is None:
            rows.append([name, solver.__name__, "not installed", "", "", ""])
            continue
        seconds, step, beta = answer
        excess = problem.objective(step, beta) / _optimum(problem, step, beta) - 1
        rows.append([name, solver.__name__.replace("_", "-"), seconds, seconds / ours[0], step, f"{excess:.0e}"])
    return rows


HEADER = ["Problem", "Solver", "Seconds", "Time ÷ ours", "Chosen step", "Excess objective"]


def _optimum(problem: Problem, step: int, start: Array) -> float:
    """The least objective at this step, by L-BFGS on the positive and negative parts of β in float64."""
    from scipy.optimize import minimize
    from scipy.special import expit

    def value_and_gradient(parts: Array) -> tuple[float, Array]:
        beta = parts[: len(start)] - parts[len(start) :]
        eta = beta[0] + problem.x @ beta[1:]
        residual = (expit(eta) if problem.family == "logistic" else eta) - problem.y
        gradient = np.append(residual.mean(), residual @ problem.x / len(eta))
        value = problem.losses(eta, problem.y).mean() + penalty @ parts
        return value, np.concatenate([gradient, -gradient]) + penalty

    penalty = np.tile(np.append(0, np.full(len(start) - 1, problem.grid[step])), 2)
    parts = np.maximum(np.concatenate([start, -start]), 0)
    options = {"ftol": 1e-13, "gtol": 1e-9, "maxiter": 150}
    return float(minimize(value_and_gradient, parts, jac=True, bounds=[(0, None)] * len(parts), options=options).fun)


def _by_hand(problem: Problem, fit: Callable) -> Answer:
    def work() -> tuple[int, Array]:
        errors = np.zeros(len(problem.grid))
        for fold in range(problem.folds.max() + 1):
            held = problem.folds == fold
            x, y, test = np.asfortranarray(problem.x[~held]), problem.y[~held], problem.x[held]
            for step, strength in enumerate(problem.grid):
                model = fit(x, y, strength)
                errors[step] += problem.losses(model.intercept_ + test @ model.coef_.ravel(), problem.y[held]).sum()
        model = fit(problem.x, problem.y, problem.grid[errors.argmin()])
        return int(errors.argmin()), np.append(model.intercept_, model.coef_)

    fit(problem.x, problem.y, problem.grid[10])  # compiles
    seconds, (step, beta) = best_time(work, budget=0)
    return seconds, step, beta


def _elsewhere(problem: Problem, program: list, *options: str) -> Answer:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for part in ("x", "y", "folds", "grid"):
            getattr(problem, part).T.astype(np.float64).tofile(folder / part)
        subprocess.run([*program, folder, problem.family, *options], check=True)
        answer = np.fromfile(folder / "answer")
    return float(answer[0]), int(answer[1]), answer[2:]
