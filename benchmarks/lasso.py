"""The cross-validated lasso against its peers, on the designs that aLKF fits in the synthetic study."""

import numpy as np

from benchmarks import solvers
from benchmarks.measure import show
from simstudy.scenarios import synthetic


def problems() -> dict[str, solvers.Problem]:
    data, _ = synthetic(np.random.default_rng(0), n=2000)
    pairs, z = np.hstack([data.x, data.knockoffs]), data.z
    main = np.asfortranarray(np.hstack([pairs, z]))
    interactions = np.asfortranarray(np.hstack([main, (pairs[:, :, None] * z[:, None, :20]).reshape(2000, -1)]))
    binary = (data.y - data.y.mean() + 3 * np.random.default_rng(1).logistic(size=2000) > 0) * 1.0
    return {
        "Gaussian 2000 × 120": solvers.Problem(main, data.y, "gaussian"),
        "Gaussian 2000 × 920": solvers.Problem(interactions, data.y, "gaussian"),
        "Logistic 2000 × 120": solvers.Problem(main, binary, "logistic"),
    }


def main() -> None:
    peers = [solvers.glmnet, solvers.scikit_learn, solvers.skglm, solvers.adelie]
    rows = [row for name, problem in problems().items() for row in solvers.compare(name, problem, peers)]
    show("Cross-validated lasso", solvers.HEADER, rows)
