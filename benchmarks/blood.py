"""The blood study's largest cell, beside glmnet's time for one of the fits that aLKF needs."""

from functools import partial

import numpy as np

from benchmarks import solvers
from benchmarks.measure import best_time, show
from simstudy.methods import run
from simstudy.methods.catalogue import METHODS
from simstudy.scenarios import blood


def main() -> None:
    data, _ = blood(np.random.default_rng(0))
    pairs = np.hstack([data.x, data.knockoffs])
    products = (pairs[:, :, None] * data.z[:, None]).reshape(len(pairs), -1)
    problem = solvers.Problem(np.asfortranarray(np.hstack([pairs, data.z, products])), data.y, "logistic")
    theirs = solvers.glmnet(problem, "fit")
    rows: list[list[object]] = [
        ["glmnet: one path of the interaction lasso, without cross-validation", theirs and theirs[0]]
    ]
    rows.append(["simstudy: that lasso with 10-fold cross-validation (11 paths)", solvers.simstudy(problem)[0]])
    for name in ("alkf", "joint_alkf", "global_kf"):
        rows.append(
            [f"{name}, whole", best_time(partial(run, METHODS[name](), data, 0.1, np.random.default_rng(0)), 0)[0]]
        )
    show("Blood, n = 80,000, logistic, 109 columns", ["Work", "Seconds"], rows)
