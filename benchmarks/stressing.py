"""How often `stress` refutes valid methods, and how often it finds planted faults.

python -m benchmarks.stressing [SEEDS [CASE...]]
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtr

import simstudy
from simstudy.performance.box import Choices, Range
from simstudy.performance.counterexamples import MAX_FITS, BoxSearch, Fits
from simstudy.performance.scale import Scale
from simstudy.scenarios import regression

ALPHA = 0.1
AXES = [*[Range(Scale(0, 1, False), 0.3)] * 5, Choices("abc", 0)]
FDPS_AT_ALPHA = {
    "steady": lambda rng, cell, count: rng.beta(2, 18, count),
    "all or nothing": lambda rng, cell, count: 1.0 * (rng.random(count) < ALPHA),
    "rare failures": lambda rng, cell, count: np.where(rng.random(count) < 0.02, 1, 0.08 / 0.98),
}
BOX = {
    "n": (60, 500),
    "correlation": (0, 0.9),
    "variables": (10, 40),
    "amplitude": (0.1, 0.6),
    "sparsity": (0.1, 0.6),
    "structure": ["ar", "equicorrelated", "blocks"],
}


def simulated_search(draw, rng, max_fits=MAX_FITS):
    """The search alone, on FDPs from `draw(rng, cell, count)`."""
    drawn = {}

    def fitting(wanted):
        for cell, replicates in wanted.items():
            earlier = drawn.get(cell, np.empty(0))
            drawn[cell] = np.append(earlier, draw(rng, cell, replicates.stop - len(earlier)))
        return {cell: Fits(replicates, drawn[cell][replicates.start :]) for cell, replicates in wanted.items()}

    search = BoxSearch(AXES, fitting, ALPHA, max_fits, rng)
    search.run()
    return search


def t_statistics(data):
    design = np.column_stack([data.x, data.z, np.ones(len(data.y))])
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ data.y
    freedom = len(design) - design.shape[1]
    variance = np.sum((data.y - design @ coefficients) ** 2) / freedom
    return (coefficients / np.sqrt(variance * np.diag(inverse)))[: data.x.shape[1]], freedom


def z_for_t(data, alpha, rng):
    return simstudy.PValues(2 * ndtr(-np.abs(t_statistics(data)[0])))


def with_corner(rng, n=300, correlation=0.3, variables=40, amplitude=0.3, sparsity=0.5, structure="ar"):
    """The data, and whether they are from a corner that is 5% of `BOX`, with n on its log scale."""
    sizes = {"n": n, "variables": variables, "amplitude": amplitude, "sparsity": sparsity}
    data, truth = regression(rng, correlation=correlation, structure=structure, prop_global=1, **sizes)
    has_effect = np.isin(range(variables), truth.variables)
    return (data, n < 97 and correlation > 0.7), simstudy.Truth.from_coefficients(1.0 * has_effect)


def lax_in_corner(sample, alpha, rng):
    """BH, at the level 0.4 in the corner. It returns its selection alone, so only the FDP can tell."""
    data, is_in_corner = sample
    statistics, freedom = t_statistics(data)
    p_values = 2 * stdtr(freedom, -np.abs(statistics))
    lines = (0.4 if is_in_corner else alpha) * np.arange(1, len(p_values) + 1) / len(p_values)
    return np.flatnonzero(p_values <= lines[np.sort(p_values) <= lines].max(initial=-1))


def capped_knockoffs(rng, n=300, correlation=0.3, variables=40, amplitude=0.3, sparsity=0.5, structure="ar"):
    """Equicorrelated Gaussian knockoffs of AR(1) variables, drawn as if the correlation were at most 0.6."""
    sizes = {"n": n, "variables": variables, "amplitude": amplitude, "sparsity": sparsity}
    data, truth = regression(rng, correlation=correlation, structure=structure, **sizes)
    if structure != "ar":
        return data, truth
    covariance = min(correlation, 0.6) ** np.abs(np.subtract.outer(range(variables), range(variables)))
    s = min(1.9 * np.linalg.eigvalsh(covariance)[0], 1)
    pull = s * np.linalg.inv(covariance)
    root = np.linalg.cholesky(s * (2 * np.eye(variables) - pull))
    return replace(data, knockoffs=data.x - data.x @ pull + rng.standard_normal(data.x.shape) @ root.T), truth


def marginal_filter(data, alpha, rng):
    return simstudy.KnockoffStatistics(np.abs(data.y @ data.x) - np.abs(data.y @ data.knockoffs))


CASES = {
    "corner": (with_corner, lax_in_corner, BOX),
    "z_for_t": ("regression", z_for_t, BOX | {"prop_global": 1}),
    "wrong_knockoffs": (capped_knockoffs, marginal_filter, BOX),
    "exact_knockoffs": ("regression", marginal_filter, BOX),
    "ols_bh": ("regression", "ols_bh", BOX | {"prop_global": 1}),
    "ols_by": ("regression", "ols_by", BOX | {"prop_global": 1}),
}


def main(seeds, names):
    for name in names:
        if name in FDPS_AT_ALPHA:
            searches = [simulated_search(FDPS_AT_ALPHA[name], np.random.default_rng(seed)) for seed in range(seeds)]
            print(f"{name}: refuted in {sum(search.found is not None for search in searches)} of {seeds}")
            continue
        for seed in range(seeds):
            found = simstudy.stress(*CASES[name], seed=seed, workers=1, progress=False)
            outcome = f"{found.failure}, FDR {found.fdr:.2f}, {found.fits} fits, {found.matters} matter"
            print(f"{name}, seed {seed}: {outcome}", found.settings, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5, sys.argv[2:] or [*FDPS_AT_ALPHA, *CASES])
