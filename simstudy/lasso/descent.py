"""Coordinate descent on a quadratic, the kernel under both solvers."""

import numpy as np

from simstudy._utils.jit import bare
from simstudy._utils.simd import LANES, load, store
from simstudy.matrix import Array

MAX_SWEEPS = 10_000
SWEEPS_PER_LISTING = 4  # before looking again for columns that have joined or left
FLAT = 1e-7  # a column with less curvature than this is zero on the training rows, up to rounding


@bare
def descend(
    gram: Array, gradient: Array, beta: Array, thresholds: Array, tolerance: float, room: Array, least: float
) -> tuple[bool, int]:
    """Minimise ½β'Gβ − c'β + Σ thresholds_j·|β_j| in place. Say whether it converged, and how many columns
    `room[0]` then lists; those selected are among them.

    Float32 `gradient` holds c − Gβ on entry and on return. It and the rows of `gram` have room up to a multiple of 16,
    and `room` is (2, p) uint32.

    A main effect is the sum of its interactions, and descent shifts weight among such columns over hundreds of sweeps in
    which the others hardly move. A positive `least` skips the updates that are worth less, unless they change a sign.
    Sweeps are then cheap, and go on until the selected columns meet their conditions too.
    """
    p = len(beta)
    settled = False
    sweeps = 0
    active = room[0]
    is_active = room[1]
    while sweeps < MAX_SWEEPS:
        count = 0
        largest_violation = 0.0
        for j in range(p):  # in a loop of its own, which vectorises
            is_active[j] = (beta[j] != 0.0) | (abs(gradient[j]) > thresholds[j])
        for j in range(p):
            active[np.uint64(count)] = j
            count += is_active[j]
        if settled:
            for position in range(count):
                j = active[position]
                if (beta[j] == 0.0 or least > 0.0) and gram[j, j] > FLAT:
                    excess = gradient[j] - np.copysign(thresholds[j], beta[j] if beta[j] != 0.0 else gradient[j])
                    largest_violation = max(largest_violation, excess * excess / gram[j, j])
            if largest_violation <= tolerance:
                return True, count
        for _ in range(SWEEPS_PER_LISTING):
            sweeps += 1
            largest_worth = 0.0
            slope = np.float64(gradient[active[0]])
            for position in range(count):
                j = active[position]
                following = active[min(position + 1, count - 1)]
                curvature = np.float64(gram[j, j])
                inverse = 1 / curvature if curvature > FLAT else 0.0
                target = slope + curvature * beta[j]
                updated = (target - min(max(target, -thresholds[j]), thresholds[j])) * inverse
                change = updated - beta[j]
                slope = np.float64(gradient[following])
                worth = curvature * change * change
                if change != 0.0 and (worth >= least or (beta[j] != 0.0 and updated * beta[j] <= 0.0)):
                    slope -= change * gram[j, following]  # so that the next column need not wait for the whole row
                    beta[j] = updated
                    largest_worth = max(largest_worth, worth)
                    step = np.float32(change)
                    for i in range(0, p, LANES):
                        store(gradient, (i,), load(gradient, (i,)) - step * load(gram, (j, i)))
            settled = largest_worth <= tolerance
            if settled:
                break
    return False, count
