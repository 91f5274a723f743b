"""The whole GWAS, knockoffs included, at the genetic study's size, at ten times its n, and at ten times its p."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

from benchmarks.measure import command, show
from simstudy.genetics.random_chromosome import random_chromosome

N, SNPS_IN_A_CHROMOSOME, CAUSAL = 4420, 8832, 88


def write_cohort(folder: Path, n: int, chromosomes: int, causal: int = CAUSAL) -> list[Path]:
    """The study's trait at amplitude 15, with half of its causal SNPs acting on women alone. `noise` has none."""
    rng = np.random.default_rng(0)
    ids, female, y = [f"id{i}" for i in range(n)], rng.random(n) < 0.5, rng.standard_normal(n)
    prefixes = [folder / f"cohort{chrom}" for chrom in range(1, chromosomes + 1)]
    for chrom, prefix in enumerate(prefixes, start=1):
        model, centimorgans = random_chromosome(SNPS_IN_A_CHROMOSOME, rng)
        x = np.asfortranarray(np.vstack([model.simulate(N, rng) for _ in range(n // N)]))
        for count, snp in enumerate(rng.choice(SNPS_IN_A_CHROMOSOME, -(-causal // chromosomes), replace=False)):
            affected = female | bool(count % 2)
            y += rng.choice([-15, 15]) / np.sqrt(affected.sum()) * x[:, snp] * affected
        positions = np.arange(SNPS_IN_A_CHROMOSOME) * 4000 + 1
        snps = {"sid": [f"{chrom}_{bp}" for bp in positions], "chromosome": [str(chrom)] * len(positions)}
        to_bed(
            f"{prefix}.bed", x, {"fid": ids, "iid": ids, **snps, "bp_position": positions, "cm_position": centimorgans}
        )
    table = pd.DataFrame(
        {"FID": ids, "IID": ids, "sex": np.where(female, "F", "M"), "y": y, "noise": rng.standard_normal(n)}
    )
    table.to_csv(folder / "traits.tsv", sep="\t", index=False)
    return prefixes


def main() -> None:
    rows: list[list[object]] = []
    for n, chromosomes in ((N, 1), (10 * N, 1), (N, 10)):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            genome = ["--bfile", *write_cohort(folder, n, chromosomes), "--resolution", 0.02, "--workers", 1]
            trait = ["--knockoffs", folder / "knockoffs", "--pheno", folder / "traits.tsv", "--outcome", "y"]
            trait += ["--split-on", "sex", "--workers", 1]
            drawing = command("knockoffs", *genome, "--out", folder / "knockoffs")
            analysis = command("gwas", *trait, "--out", folder / "cached")
            rows.append(
                [f"{n:,} × {chromosomes * SNPS_IN_A_CHROMOSOME:,}", drawing[0], analysis[0], drawing[0] + analysis[0]]
            )
            rows[-1].append(max(drawing[1], analysis[1]))
            os.environ["SIMSTUDY_CACHE_GB"] = "0"
            rows[-1] += command("gwas", *trait, "--out", folder / "streamed")
            del os.environ["SIMSTUDY_CACHE_GB"]
    header = [
        "n × p",
        "Knockoffs (s)",
        "Analysis (s)",
        "Total (s)",
        "Peak GB",
        "Analysis with no cache (s)",
        "Its peak GB",
    ]
    show("GWAS", header, rows)
