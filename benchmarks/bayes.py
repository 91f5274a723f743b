"""`bayes_alkf` against Joint-aLKF, on the same replicates at the size of the paper's Figure 2."""

from functools import partial

import numpy as np
from numpy.random import default_rng

from benchmarks.measure import show
from benchmarks.workloads import seconds
from simstudy import methods, scenarios

NAMES = ("joint_alkf", "bayes_alkf")
AMPLITUDES = (5.0, 15.0, 40.0)
REPLICATES = 3


def replicate(seed: int, **settings: float) -> list[float]:
    data, _ = scenarios.genetic(default_rng(seed), **settings)
    return [seconds(partial(methods.run, name, data, 0.1, default_rng(0))) for name in NAMES]


def main() -> None:
    replicate(0, n=1000, snps=2000)  # to compile
    rows = []
    for amplitude in AMPLITUDES:
        joint, bayes = np.median([replicate(seed, amplitude=amplitude) for seed in range(REPLICATES)], axis=0)
        rows.append([amplitude, joint, bayes, f"{bayes / joint:.2f}"])
    show("4420 people and 8832 SNPs", ["Amplitude", "Joint-aLKF (s)", "bayes_alkf (s)", "Ratio"], rows)
