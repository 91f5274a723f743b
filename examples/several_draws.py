"""How much steadier Joint-aLKF's discoveries are with several draws of knockoffs.

    python examples/several_draws.py [AMPLITUDE [REPLICATES]]

Each cohort has 1500 people and 3000 SNPs. Sixty SNPs are causal, and half of them act in women alone. It is analysed
twice, with different seeds. The overlap is the Jaccard index of the groups of SNPs that the two analyses find.
"""

import sys

import numpy as np
import pandas as pd

import simstudy
from simstudy.scenarios import genetic

PEOPLE, SNPS, CAUSAL = 1500, 3000, 60
SPACING = 4000  # base pairs, so that a group has about five SNPs
POSITIONS = SPACING * np.arange(1, SNPS + 1)
SNP_TABLE = pd.DataFrame({"chrom": "1", "snp": [f"rs{k}" for k in range(SNPS)], "bp": POSITIONS})


def cohort(rng, amplitude):
    """The genotypes, the traits, and the positions of the SNPs that act in women and of those that act in men."""
    genotypes = genetic(rng, n=PEOPLE, snps=SNPS, amplitude=0)[0].x
    is_female = rng.random(PEOPLE) < 0.5
    causal = rng.choice(SNPS, CAUSAL, replace=False)
    is_global = np.arange(CAUSAL) < CAUSAL // 2
    affected = is_global | is_female[:, None]
    effects = amplitude * rng.choice([-1, 1], CAUSAL) / np.sqrt(affected.sum(axis=0))
    y = (genotypes[:, causal] * affected) @ effects + rng.standard_normal(PEOPLE)
    traits = pd.DataFrame({"y": y, "sex": np.where(is_female, "F", "M")})
    return genotypes, traits, POSITIONS[causal], POSITIONS[causal[is_global]]


def judged(found, in_women, in_men):
    """The power and the FDP of one list of discoveries."""
    hits = []
    for row in found.itertuples():
        acting = in_men if row.subgroup == "sex=M" else in_women
        hits.append(set(acting[(acting >= row.bp_min) & (acting <= row.bp_max)]))
    return len(set().union(*hits)) / CAUSAL, sum(not hit for hit in hits) / max(len(hits), 1)


def replicate(number, amplitude, draws):
    genotypes, traits, in_women, in_men = cohort(np.random.default_rng(number), amplitude)
    options = {"split_on": "sex", "method": "joint_alkf", "resolution": 0.02, "draws": draws}
    lists = [simstudy.gwas(genotypes, SNP_TABLE, traits, "y", seed=seed, **options).discoveries for seed in (0, 1)]
    first, second = (set(found["bp_min"]) for found in lists)
    power, fdp = np.mean([judged(found, in_women, in_men) for found in lists], axis=0)
    return {"draws": draws, "overlap": len(first & second) / max(len(first | second), 1), "power": power, "FDR": fdp}


if __name__ == "__main__":
    amplitude = float(sys.argv[1]) if len(sys.argv) > 1 else 15
    replicates = int(sys.argv[2]) if len(sys.argv) > 2 else 10
    results = pd.DataFrame([replicate(number, amplitude, draws) for number in range(replicates) for draws in (1, 8)])
    print(results.groupby("draws").agg(["mean", "sem"]).round(3))
