"""The memory of a polygenic trait's GWAS, and what it implies for a biobank."""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.gwas import SNPS_IN_A_CHROMOSOME, N, write_cohort
from benchmarks.measure import command, reply, show
from simstudy.cli import main as command_line
from simstudy.lasso.hessians import SharedHessian
from simstudy.matrix import Array

PEOPLE, CHROMOSOMES, CAUSAL = 10 * N, 2, 1000
BIOBANK_PEOPLE, BIOBANK_COLUMNS = 346_119, 30_000


def watched(words: list[str]) -> None:
    """Run the command, and print its seconds, its peak bytes and the columns of its largest working set."""
    append, sizes, start = SharedHessian.append, [0], time.process_time()

    def counting(self: SharedHessian, columns: Array) -> None:
        append(self, columns)
        sizes.append(self.members.size)

    SharedHessian.append = counting  # type: ignore[method-assign]
    if command_line(words):
        sys.exit("the analysis failed")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.process_time() - start, peak, max(sizes)]))


def measure(folder: Path) -> None:
    trait = ["--knockoffs", folder / "knockoffs", "--pheno", folder / "traits.tsv", "--split-on", "sex", "--workers", 1]
    runs = {
        name: reply(
            ["-m", "benchmarks.polygenic", "gwas", *trait, "--outcome", outcome, "--out", folder / outcome],
            {**os.environ, "SIMSTUDY_CACHE_GB": "0"},
        )
        for name, outcome in [("None", "noise"), (str(CAUSAL), "y")]
    }
    rows = [[name, round(seconds), peak / 1e9, columns] for name, (seconds, peak, columns) in runs.items()]
    size = f"{PEOPLE:,} × {CHROMOSOMES * SNPS_IN_A_CHROMOSOME:,}"
    show(f"Joint-aLKF on {size}, with no cache", ["Causal SNPs", "Seconds", "Peak GB", "Working set"], rows)

    (_, base, few), (_, peak, many) = runs.values()
    cell = (peak - base - 4 * (many**2 - few**2)) / (PEOPLE * (many - few))
    parts = [cell * BIOBANK_PEOPLE * BIOBANK_COLUMNS, 4 * BIOBANK_COLUMNS**2, base * BIOBANK_PEOPLE / PEOPLE]
    show(
        f"An estimate for {BIOBANK_PEOPLE:,} people and a working set of {BIOBANK_COLUMNS:,} columns",
        ["Measured bytes a cell", "Columns (GB)", "Their products (GB)", "The rest (GB)", "Total (GB)"],
        [[cell, *(part / 1e9 for part in [*parts, sum(parts)])]],
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cohort = write_cohort(folder, PEOPLE, CHROMOSOMES, CAUSAL)
        command("knockoffs", "--bfile", *cohort, "--resolution", 0.02, "--out", folder / "knockoffs")
        measure(folder)


if __name__ == "__main__":
    watched(sys.argv[1:])
