"""A small cohort on two chromosomes, and its files."""

import numpy as np
import pandas as pd
from bed_reader import to_bed

from simstudy.genetics.random_chromosome import random_chromosome

CAUSAL = 25


def cohort(n=301, seed=0):
    """Genotypes, SNPs, IDs with leading zeros, and phenotypes in which SNP `CAUSAL` acts on women alone."""
    rng = np.random.default_rng(seed)
    x = np.hstack([random_chromosome(60, rng)[0].simulate(n, rng) for _ in range(2)])
    x[:, CAUSAL] = rng.binomial(2, 0.4, n)
    snps = pd.DataFrame({"chrom": ["1"] * 60 + ["2"] * 60, "snp": [f"rs{j}" for j in range(120)]})
    snps["bp"] = np.tile(np.arange(1, 61) * 20_000, 2)
    ids = [f"{i:05d}" for i in range(n)]
    sex = rng.choice(["F", "M"], n)
    y = 3 * x[:, CAUSAL] * (sex == "F") + rng.normal(size=n)
    return x, snps, ids, pd.DataFrame({"FID": ids, "IID": ids, "sex": sex, "y": y.round(4), "case": 1 + (y > 1)})


def write_plink(prefix, x, snps, ids):
    properties = {"fid": ids, "iid": ids, "sid": snps["snp"], "chromosome": snps["chrom"], "bp_position": snps["bp"]}
    properties |= {"allele_1": ["T"] * len(snps), "allele_2": ["C"] * len(snps), "pheno": ["NA"] * len(ids)}
    to_bed(f"{prefix}.bed", np.where(x < 0, np.nan, x), properties)
    return prefix


def write_vcf(path, x, snps, ids, separator="/", extra=""):
    calls = {-1: "./.", 0: "0/0", 1: "0/1", 2: "1/1"}
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=chr1>", "##contig=<ID=chr2>"]
    lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">')
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids]))
    for snp, column in zip(snps.itertuples(), x.T, strict=True):
        row = "\t".join(calls[value] for value in column).replace("/", separator)
        lines.append(f"chr{snp.chrom}\t{snp.bp}\t{snp.snp}\tC\tT\t.\t.\t.\tGT\t{row}")
    path.write_text("\n".join(lines) + "\n" + extra)
    return path
