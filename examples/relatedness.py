"""The FDR of a GWAS on real genotypes, for traits with an effect of family or of ancestry.

    python examples/relatedness.py KNOCKOFFS [REPLICATES]

KNOCKOFFS is a folder from `simstudy knockoffs`. Each trait has 15 causal groups. Its other effect is as large as the
noise: none, one for each family of close relatives, or one along the leading axis of ancestry.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from threadpoolctl import threadpool_limits

from simstudy import Dataset, methods
from simstudy.genetics.components import principal_components
from simstudy.io.genotypes.knockoff_files import find_prefixes, open_pairs

CAUSAL, AMPLITUDE, PCS, FAMILY_SIZE = 15, 7.0, 10, 10
CASES = [
    ("none", 0),
    ("family", 0),
    ("family", PCS),
    ("ancestry", 0),
    ("ancestry", PCS),
]  # with the number of components
METHODS = ["joint_alkf", "coin_alkf", "bayes_alkf"]


def main(folder, replicates=20):
    panel = open_pairs(find_prefixes([folder]))
    x, knockoffs, groups = np.asarray(panel.x), np.asarray(panel.knockoffs), panel.snps["group"].to_numpy()
    n, scaled = len(x), (x - x.mean(axis=0)) / x.std(axis=0)
    sizes, axes = np.linalg.eigh(scaled @ scaled.T)
    families = fcluster(linkage(axes * np.sqrt(sizes.clip(0)), "ward"), n // FAMILY_SIZE, "maxclust")
    pcs = principal_components(x, knockoffs, PCS, np.random.default_rng(0))
    rows = []
    for replicate in range(int(replicates)):
        rng = np.random.default_rng(replicate)
        causal = rng.choice(groups.max() + 1, CAUSAL, replace=False)
        snps = [rng.choice(np.flatnonzero(groups == group)) for group in causal]
        y = scaled[:, snps] @ rng.choice([-1, 1], CAUSAL) * AMPLITUDE / n**0.5 + rng.normal(size=n)
        effects = {"none": 0, "family": rng.normal(size=families.max() + 1)[families], "ancestry": axes[:, -1] * n**0.5}
        data = Dataset(x=x, knockoffs=knockoffs, groups=groups, y=y, z=pcs, factors=(), wide=True)
        for name in METHODS:
            for effect, count in CASES:
                trait = replace(data, y=y + effects[effect], z=pcs[:, :count])
                result = methods.run(name, trait, 0.1, rng)
                true = np.isin(result.partition.variables[result.rejected], causal)
                rows.append((effect, count, name, (~true).sum() / max(len(true), 1), true.sum() / CAUSAL))
    table = pd.DataFrame(rows, columns=["effect", "pcs", "method", "fdr", "power"])
    print(table.groupby(["effect", "pcs", "method"], sort=False).agg(["mean", "sem"]).round(3))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
