"""Joint-aLKF and `bayes_alkf` on traits of many kinds. An interrupted run resumes from OUT.

    python examples/architectures.py OUT [REPLICATES [SEED [NAME...]]]

Unless a design says otherwise it has 1500 people and 3000 SNPs, 60 of which are causal. Half of those act in everyone,
and half where the first of two binary covariates is 0.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from simstudy import Dataset, Factor, Truth, run_study
from simstudy.knockoffs import gaussian_knockoffs
from simstudy.scenarios import genetic

SMALL = {"n": 1500, "snps": 3000, "sparsity": 0.02}
CASE_SHARE = 0.2


def shaped_trait(rng, *, shape="normal", amplitude=15.0, groups=60, snps_each=1):
    """`normal` effects on standardised SNPs; or local ones that are `opposite` in the two halves, or `unequal` (with t₃
    noise); or `equal` ones, which the `snps_each` causal SNPs of a group share."""
    data, _ = genetic(rng, **SMALL, amplitude=0.0)
    n, is_first_half = data.n_rows, data.z[:, 0] == 0
    causal = np.sort(rng.choice(np.flatnonzero(np.bincount(data.groups) >= snps_each), groups, replace=False))
    is_global = rng.permutation(groups) < groups // 2
    elsewhere = {"opposite": -1.0, "unequal": 0.4}.get(shape, 0.0)
    pattern = np.where(is_global[:, None] | is_first_half, 1.0, elsewhere)
    pattern *= amplitude / np.sqrt(snps_each * np.sum(pattern**2, axis=1, keepdims=True))
    y = rng.standard_t(3, n) if shape == "unequal" else rng.normal(size=n)
    for group, slopes in zip(causal, pattern, strict=True):
        for snp in rng.choice(np.flatnonzero(data.groups == group), snps_each, replace=False):
            size = rng.normal() / (data.x[:, snp].std() or 1) if shape == "normal" else rng.choice([-1, 1])
            y += size * slopes * data.x[:, snp]
    return replace(data, y=y), Truth(causal, pattern, is_global)


def binary_trait(rng, *, amplitude=25.0):
    """Of 3000 people, those with the highest liability are cases."""
    data, truth = genetic(rng, **SMALL | {"n": 3000}, amplitude=amplitude)
    return replace(data, y=(data.y > np.quantile(data.y, 1 - CASE_SHARE)) * 1.0, family="logistic"), truth


def autoregressive(rng, *, amplitude=5.7, n=600, p=200, signals=30):
    """A table of Gaussian variables whose neighbours correlate at 0.6."""
    covariance = 0.6 ** np.abs(np.subtract.outer(range(p), range(p)))
    x = rng.normal(size=(n, p)) @ np.linalg.cholesky(covariance).T
    z = rng.integers(2, size=(n, 2)) * 1.0
    causal = np.sort(rng.choice(p, signals, replace=False))
    is_global = rng.permutation(signals) < signals // 2
    affected = is_global[:, None] | (z[:, 0] == 0)
    slopes = affected * (amplitude * rng.choice([-1, 1], signals) / np.sqrt(affected.sum(axis=1)))[:, None]
    y = np.sum(slopes * x.T[causal], axis=0) + rng.normal(size=n)
    factors = tuple(Factor.from_values(f"z{k}", z[:, k]) for k in range(2))
    data = Dataset(x=x, knockoffs=gaussian_knockoffs(x, rng).knockoffs, groups=np.arange(p), y=y, z=z, factors=factors)
    return data, Truth(causal, slopes, is_global)


DESIGNS = {
    "paper_15": (genetic, {"amplitude": 15.0}),
    "paper_10": (genetic, {"amplitude": 10.0}),
    "small_15": (genetic, SMALL | {"amplitude": 15.0}),
    "small_10": (genetic, SMALL | {"amplitude": 10.0}),
    "normal": (shaped_trait, {"shape": "normal", "amplitude": 5.5}),
    "three_snps": (shaped_trait, {"shape": "equal", "groups": 30, "snps_each": 3}),
    "polygenic": (genetic, SMALL | {"sparsity": 250 / 3000}),
    "unequal": (shaped_trait, {"shape": "unequal"}),
    "opposite": (shaped_trait, {"shape": "opposite"}),
    "binary": (binary_trait, {}),
    "autoregressive": (autoregressive, {}),
    "synthetic": ("synthetic", {"n": 300}),
    "blood": ("blood", {"n": 10_000}),
}


def main(out, replicates=20, seed=0, *names):
    for name in names or DESIGNS:
        scenario, settings = DESIGNS[name]
        options = {"replicates": int(replicates), "seed": int(seed), "out": Path(out, name), "progress": False}
        study = run_study(scenario, ["joint_alkf", "bayes_alkf"], settings, **options)
        summary = study.summary[study.summary["metric"].isin(["fdp", "power", "homogeneity"])]
        table = summary.pivot(index="method", columns="metric", values=["mean", "mcse"]).round(3)
        print(f"{name}\n{table}\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
