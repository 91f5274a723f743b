"""Time adelie on the problem in a folder. Its own cross-validation takes neither folds nor a grid, so this loops."""

import sys
import time
from pathlib import Path

import adelie
import numpy as np

folder, family = Path(sys.argv[1]), sys.argv[2]
y, grid, folds = (np.fromfile(folder / name).astype(np.float32) for name in ("y", "grid", "folds"))
x = np.fromfile(folder / "x").astype(np.float32).reshape((len(y), -1), order="F")


def path(rows: np.ndarray) -> tuple[np.ndarray, object]:
    model = adelie.glm.binomial if family == "logistic" else adelie.glm.gaussian
    glm = model(y, weights=(rows / rows.sum()).astype(np.float32))
    state = adelie.grpnet(x, glm, lmda_path=grid, early_exit=False, progress_bar=False, n_threads=1)
    return state.intercepts, state.betas


def cross_validate() -> list[float]:
    errors = np.zeros(len(grid))
    for fold in np.unique(folds):
        held = folds == fold
        intercepts, betas = path(~held)
        eta = intercepts[:, None] + betas @ x[held].T
        losses = np.logaddexp(0, eta) - y[held] * eta if family == "logistic" else (y[held] - eta) ** 2
        errors += np.pad(losses.sum(axis=1), (0, len(grid) - len(eta)), constant_values=np.inf)
    intercepts, betas = path(folds >= 0)
    best = int(errors.argmin())
    return [best, intercepts[best], *betas[best].toarray().ravel()]


times = []
while len(times) < 2 and sum(times) < 10:
    start = time.perf_counter()
    answer = cross_validate()
    times.append(time.perf_counter() - start)
np.array([min(times), *answer], dtype=np.float64).tofile(folder / "answer")
