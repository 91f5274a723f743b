"""What the adjustment for relatives costs, on 44,200 people of whom a third have a sibling.

python -m benchmarks.relatives [PEOPLE]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import to_bed

from benchmarks.measure import command, show
from simstudy.genetics.inheritance import draw_sibships
from simstudy.genetics.random_chromosome import random_chromosome

PEOPLE, CHROMOSOMES, SNPS, CAUSAL = 44_200, 20, 800, 80
FEW_PEOPLE = 600  # a first, small cohort compiles the kernels
SPACING = 10  # times that of an array, so that these few SNPs span a genome
METHODS = ("joint_alkf", "bayes_alkf")


def write_cohort(folder: Path, n: int) -> list[Path]:
    """A trait with an effect of family as large as the noise. Half of its causal SNPs act on women alone."""
    rng = np.random.default_rng(0)
    n_pairs = n // 6
    sibships = np.concatenate([np.arange(n_pairs).repeat(2), np.arange(n_pairs, n - n_pairs)])
    ids, female = [f"id{i}" for i in range(n)], rng.random(n) < 0.5
    y = rng.standard_normal(n) + rng.standard_normal(n)[sibships]
    prefixes = [folder / f"cohort{chrom}" for chrom in range(1, CHROMOSOMES + 1)]
    for chrom, prefix in enumerate(prefixes, start=1):
        model, centimorgans = random_chromosome(SNPS, rng)
        x = model.emit(draw_sibships([model], sibships, SPACING * centimorgans, rng)[0], rng)
        for count, snp in enumerate(rng.choice(SNPS, CAUSAL // CHROMOSOMES, replace=False)):
            affected = female | bool(count % 2)
            y += rng.choice([-20, 20]) / np.sqrt(affected.sum()) * x[:, snp] * affected
        positions = np.arange(SNPS) * 4000 * SPACING + 1
        snps = {"sid": [f"{chrom}_{bp}" for bp in positions], "chromosome": [str(chrom)] * SNPS}
        snps |= {"bp_position": positions, "cm_position": SPACING * centimorgans}
        to_bed(f"{prefix}.bed", x, {"fid": ids, "iid": ids, **snps})
    table = pd.DataFrame({"FID": ids, "IID": ids, "sex": np.where(female, "F", "M"), "y": y})
    table.to_csv(folder / "traits.tsv", sep="\t", index=False)
    return prefixes


def measure(folder: Path, n: int) -> list[list[object]]:
    """The analysis alone, from knockoffs that are drawn already. The search for relatives is part of it."""
    genome = ["--bfile", *write_cohort(folder, n), "--resolution", 0.02 * SPACING, "--iterations", 5, "--workers", 1]
    drawing, _ = command("knockoffs", *genome, "--out", folder / "knockoffs")
    trait = ["--knockoffs", folder / "knockoffs", "--pheno", folder / "traits.tsv", "--split-on", "sex", "--workers", 1]
    rows: list[list[object]] = []
    for method in METHODS:
        costs = {}
        for mode in ("ignore", "auto"):
            out = folder / method / mode
            costs[mode] = command(
                "gwas", *trait, "--outcome", "y", "--method", method, "--relatives", mode, "--out", out
            )
            is_adjusted = "Adjusted for relatives" in (out / "report.html").read_text(encoding="utf-8")
            if is_adjusted != (mode == "auto"):
                sys.exit("the relatives were not found, so there is no cost to measure")
            ratios = [cost / plain for cost, plain in zip(costs[mode], costs["ignore"], strict=True)]
            ratios.append((drawing + costs[mode][0]) / (drawing + costs["ignore"][0]))
            rows.append([method, mode, *costs[mode], *ratios, len(pd.read_csv(out / "discoveries.csv"))])
    return rows


def main(n: int = PEOPLE) -> None:
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), FEW_PEOPLE)
    with tempfile.TemporaryDirectory() as name:
        rows = measure(Path(name), n)
    header = [
        "Method",
        "--relatives",
        "Seconds",
        "Peak GB",
        "Time ratio",
        "Memory ratio",
        "Time ratio with the knockoffs",
        "Discoveries",
    ]
    show(f"Relatives among {n:,} × {CHROMOSOMES * SNPS:,}", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
