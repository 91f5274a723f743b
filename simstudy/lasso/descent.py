"""Coordinate descent on a quadratic, the kernel under both solvers."""

import numpy as np

from simstudy.jit import kernel
from simstudy.matrix import Array

MAX_SWEEPS = 10_000
FLAT = 1e-7  # a column with less curvature than this is zero on the training rows, up to rounding


@kernel
def _sweep(gram: Array, gradient: Array, beta: Array, thresholds: Array, columns: Array, count: int) -> float:
    """Minimise over each of `columns[:count]` in turn, and return the largest G_jj·(change in β_j)²."""
    largest = 0.0
    for position in range(count):
        j = columns[position]
        curvature = np.float64(gram[j, j])
        target = gradient[j] + curvature * beta[j]
        updated = np.copysign(max(abs(target) - thresholds[j], 0.0), target) / curvature
        change = updated - beta[j]
        if change != 0.0:
            beta[j] = updated
            largest = max(largest, curvature * change * change)
            step = np.float32(change)
            for i in range(len(gradient)):
                gradient[i] -= step * gram[j, i]
    return largest


@kernel
def descend(gram: Array, gradient: Array, beta: Array, thresholds: Array, tolerance: float) -> bool:
    """Minimise ½β'Gβ − c'β + Σ thresholds_j·|β_j| in place, and say whether it converged.

    `gradient` (p,) holds c − Gβ on entry and on return. `gram` is at least (p, p); only that corner is used.
    """
    active = np.empty(len(beta), dtype=np.uint32)
    settled = False
    sweeps = 0
    while sweeps < MAX_SWEEPS:
        count = 0
        worst = 0.0
        for j in range(len(beta)):
            excess = abs(gradient[j]) - thresholds[j]
            if (beta[j] != 0.0 or excess > 0.0) and gram[j, j] > FLAT:
                active[count] = j
                count += 1
                if beta[j] == 0.0:
                    worst = max(worst, excess * excess / gram[j, j])
        if settled and worst <= tolerance:
            return True
        for _ in range(4):  # then look again for columns that have joined or left
            sweeps += 1
            settled = _sweep(gram, gradient, beta, thresholds, active, count) <= tolerance
            if settled:
                break
    return False


@kernel
def extrapolate(current: Array, previous: Array, momentum: float) -> None:
    """Move `current` on by `momentum` times its last step, and leave its old value in `previous`."""
    for j in range(len(current)):
        value = current[j]
        current[j] = value + momentum * (value - previous[j])
        previous[j] = value


@kernel
def step_folds(
    grams: Array,
    gradients: Array,
    betas: Array,
    thresholds: Array,
    momentum: float,
    tolerances: Array,
    x: Array,
    y: Array,
    bounds: Array,
    losses: Array,
) -> bool:
    """Move every fit to new thresholds, and put each fold's mean squared validation error in `losses`.

    `gradients` and `betas` are (2, K + 1, p): the present values, then the last ones. Fit k is validated on rows
    `bounds[k]:bounds[k + 1]` of x (p, n) and y; the last fit has all the rows.
    """
    converged = True
    for k in range(len(grams)):
        beta = betas[0, k]
        extrapolate(beta, betas[1, k], momentum)
        extrapolate(gradients[0, k], gradients[1, k], momentum)
        converged &= descend(grams[k], gradients[0, k], beta, thresholds, tolerances[k])
        if k < len(losses):
            start = np.uint64(bounds[k])
            residual = y[bounds[k] : bounds[k + 1]].copy()
            for j in range(len(beta)):
                if beta[j] != 0.0:
                    coefficient = np.float32(beta[j])
                    for i in range(len(residual)):
                        residual[i] -= coefficient * x[j, start + np.uint64(i)]
            total = 0.0
            for i in range(len(residual)):
                total += np.float64(residual[i]) ** 2
            losses[k] = total / len(residual)
    return converged
