"""How much power does each adjustment keep? Run it as a script, or as the study `adjustments`."""

import numpy as np
from scipy import stats

import simstudy


def z_tests(rng, m=64, signals=16):
    means = 3.0 * (np.arange(m) < signals)
    return means + rng.standard_normal(m), simstudy.Truth.from_coefficients(means)


def two_sided(z, alpha, rng, adjust="bh"):
    return simstudy.PValues(2 * stats.norm.sf(np.abs(z)), adjust)


if __name__ == "__main__":
    grid = {"signals": [4, 16, 48], "method.two_sided.adjust": ["holm", "bh", "storey"]}
    study = simstudy.run_study(z_tests, [two_sided], grid, replicates=1000)
    print(study.table(rows=["signals", "method"], columns="metric", metrics=["fdp", "fwer", "power"]))
