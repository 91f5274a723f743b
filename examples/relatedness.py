"""The FDR and power of a GWAS among relatives, with the adjustment for them and without it.

    python examples/relatedness.py REPLICATES [MICE]

Two cohorts are simulated: people in sibships from three populations, and an isolate of four generations. MICE is the PLINK
prefix of the mice of Valdar et al. (2006), of whose SNPs every tenth is analysed. Each cohort has about 1000 SNPs. Each trait
has 15 causal groups, and a nuisance that is as large as the noise. Each cohort has one draw of knockoffs.
"""

import itertools
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse.linalg import svds
from threadpoolctl import threadpool_limits

import simstudy
from simstudy.genetics.inheritance import children, diverged
from simstudy.genetics.pedigrees import Models
from simstudy.genetics.relatedness import find_related_pairs
from simstudy.knockoffs import HaplotypeModel

CAUSAL, AMPLITUDE, PCS = 15, 7.0, 10
LARGER_AMPLITUDES = {"family, half of the loci in females": 9.0, "family, binary": 11.0}  # which keep the power alike
CHROMOSOMES, SNPS = 20, 50
MAP = 2.0 * np.arange(1, SNPS + 1)  # of each simulated chromosome, in cM
METHODS = ["bayes_alkf", "joint_alkf"]
SEED = 1000


@dataclass
class Cohort:
    """`nuisances` has a function of a generator for each trait, which gives the effect that is not of the causal SNPs."""

    name: str
    calls: np.ndarray
    snps: pd.DataFrame
    resolution: float
    nuisances: dict


def mice(prefix):
    """The true families are taken to be the clusters of relatedness in all the SNPs."""
    bed = open_bed(f"{prefix}.bed")
    snps = pd.DataFrame({"chrom": bed.chromosome, "snp": bed.sid, "bp": bed.bp_position, "cm": bed.cm_position})
    snps = snps[snps["chrom"].isin([str(number) for number in range(1, 20)])]
    calls = bed.read(np.s_[:, snps.index], dtype="int8")
    heterozygous = (calls == 1).sum(axis=1)
    first, second = np.triu_indices(len(calls), 1)
    products = calls.astype(np.float32) @ calls.T.astype(np.float32)
    squares = products.diagonal()[first] + products.diagonal()[second] - 2 * products[first, second]
    distances = squares / (heterozygous[first] + heterozygous[second])
    families = fcluster(linkage(distances, "average"), 1 - 0.354, "distance")
    calls, snps = calls[:, ::10], snps[::10]
    ancestry = standardised(svds(standardised(calls), 1, random_state=0)[0][:, 0])
    nuisances = {
        "no nuisance": lambda rng: 0,
        "family": shared_within(families),
        "family, half of the loci in females": shared_within(families),
        "family, binary": shared_within(families),
        "ancestry": lambda rng: ancestry,
    }
    return Cohort("mice", calls, snps, 20, nuisances)


def people(rng):
    """400 pairs of siblings, 200 sibships of four and 400 singles, from three populations."""
    families = np.repeat(np.arange(1000), np.repeat([2, 4, 1], [400, 200, 400]))
    population = rng.integers(3, size=1000).repeat(2)  # of each parent
    parents = np.column_stack([2 * families, 2 * families + 1])
    calls = []
    for _ in range(CHROMOSOMES):
        model = haplotype_model(rng)
        founders = np.stack([haplotypes(each, 2000, rng) for each in diverged(model, 3, rng)])
        calls.append(children(founders[population, np.arange(2000)], parents, MAP, rng).sum(axis=1, dtype=np.int8))
    return Cohort("people", np.hstack(calls), simulated_snps(), 10, {"family": shared_within(families)})


def isolate(rng, size=500, couples=125):
    """Four generations, each from random couples of the one before. Its nuisance is inherited from the parents."""
    parents = [rng.permutation(size)[: 2 * couples].reshape(-1, 2)[rng.integers(couples, size=size)] for _ in range(4)]
    calls = []
    for _ in range(CHROMOSOMES):
        generations = [haplotypes(haplotype_model(rng), size, rng)]
        for pairs in parents:
            generations.append(children(generations[-1], pairs, MAP, rng))
        calls.append(np.concatenate(generations[1:]).sum(axis=1, dtype=np.int8))

    def inherited(rng):
        values = [rng.normal(size=size)]
        for pairs in parents:
            values.append(values[-1][pairs].mean(axis=1) + rng.normal(size=size) * 0.5**0.5)
        return np.concatenate(values[1:])

    return Cohort("isolate", np.hstack(calls), simulated_snps(), 10, {"inherited": inherited})


def haplotype_model(rng, motifs=8):
    """Common SNPs, with a path that leaves its motif about every fifth one."""
    jump = np.append(1.0, np.full(SNPS - 1, 0.2))
    alleles = rng.beta(0.5, 0.5, (SNPS, motifs)).clip(0.01, 0.99)
    return HaplotypeModel(jump, np.full((SNPS, motifs), 1 / motifs), alleles)


def haplotypes(model, n, rng):
    """The alleles (n, 2, SNPS) of unrelated individuals."""
    return rng.random((n, 2, SNPS)) < model.alleles[np.arange(SNPS), model.draw_paths(n, rng)]


def simulated_snps():
    chromosomes, places = np.divmod(np.arange(CHROMOSOMES * SNPS), SNPS)
    table = pd.DataFrame({"chrom": chromosomes + 1, "cm": MAP[places]})
    return table.assign(snp=[f"snp{number}" for number in table.index], bp=(table["cm"] * 10**6).astype(int))


def shared_within(families):
    return lambda rng: rng.normal(size=families.max() + 1)[families]


def standardised(values):
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)


def draw_trait(cohort, name, is_female, rng):
    """The trait, its causal SNPs, which lie on different chromosomes, and which of them act in females alone."""
    n = len(cohort.calls)
    chromosomes = cohort.snps["chrom"].to_numpy()
    varies = cohort.calls.std(axis=0) > 0.15
    chosen = rng.choice(np.unique(chromosomes), CAUSAL, replace=False)
    columns = [rng.choice(np.flatnonzero(varies & (chromosomes == chromosome))) for chromosome in chosen]
    is_local = (np.arange(CAUSAL) % 2 == 1) & ("females" in name)
    acts = ~is_local | is_female[:, None]
    effects = acts * rng.choice([-1, 1], CAUSAL) * LARGER_AMPLITUDES.get(name, AMPLITUDE) / np.sqrt(acts.sum(axis=0))
    y = (
        (standardised(cohort.calls[:, columns]) * effects).sum(axis=1)
        + cohort.nuisances[name](rng)
        + rng.normal(size=n)
    )
    if "binary" in name:
        y = (y > np.median(y)) * 1.0
    return y, columns, is_local


def prepared(cohort, is_female):
    """The data that `gwas` hands to a method, with their knockoffs, groups and components."""
    kept = []

    def keep(data, alpha, rng):
        kept.append(replace(data, x=np.asarray(data.x), knockoffs=np.asarray(data.knockoffs)))
        return [0]

    table = pd.DataFrame({"y": np.arange(len(is_female)), "sex": np.where(is_female, "F", "M")})
    settings = {"resolution": cohort.resolution, "pcs": PCS, "relatives": "ignore", "seed": SEED, "workers": 1}
    simstudy.gwas(cohort.calls, cohort.snps, table, "y", "sex", method=keep, **settings)
    return kept[0]


def score(data, result, causal_groups, is_local):
    """The FDP, and the share of the causal groups that are found. A discovery in males of a locus of females is false."""
    found = np.flatnonzero(result.rejected)
    in_males = np.array([data.describe(result.partition.subgroups[each]) == "sex=M" for each in found], dtype=bool)
    hits = (result.partition.variables[found] == causal_groups[:, None]) & ~(is_local[:, None] & in_males)
    return (~hits.any(axis=0)).sum() / max(len(found), 1), hits.any(axis=1).mean()


def fits(cohort, replicates, rng):
    """A row for each trait, replicate, method and adjustment. The relatives are found and modelled as in `gwas`."""
    is_female = rng.random(len(cohort.calls)) < 0.5
    genome = prepared(cohort, is_female)
    models = Models.of(find_related_pairs(genome.x, cohort.snps), genome.n_rows)
    for name, _ in itertools.product(cohort.nuisances, range(replicates)):
        y, columns, is_local = draw_trait(cohort, name, is_female, rng)
        family, factors = "logistic" if "binary" in name else "gaussian", genome.factors if "females" in name else ()
        choice = models.choose(y, genome.z, genome.x, genome.knockoffs)
        for method, relatives in itertools.product(METHODS, (None, choice.relatives)):
            data = replace(genome, y=y, family=family, factors=factors, relatives=relatives)
            measures = score(data, simstudy.methods.run(method, data, 0.1, rng), genome.groups[columns], is_local)
            yield cohort.name, name, method, relatives is not None, *measures, choice.is_pedigree, choice.is_doubtful


def main(replicates, mice_prefix=None):
    rng = np.random.default_rng(SEED)
    keys = ["cohort", "trait", "method", "adjusted"]
    measures = {"fdr": ["mean", "sem"], "power": ["mean", "sem"], "pedigree": "mean", "warned": "mean"}
    cohorts = [people(rng), isolate(rng), *([mice(mice_prefix)] if mice_prefix else [])]
    for cohort, stream in zip(cohorts, rng.spawn(len(cohorts)), strict=True):
        table = pd.DataFrame(fits(cohort, int(replicates), stream), columns=[*keys, *measures])
        print(table.groupby(keys, sort=False).agg(measures).round(3).to_string(), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
