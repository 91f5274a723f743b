"""The memory of a polygenic trait's GWAS, and what it implies for a biobank."""

import json
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.gwas import SNPS_IN_A_CHROMOSOME, N, write_cohort
from benchmarks.measure import command, reply, show
from simstudy.cli import main as command_line
from simstudy.lasso.hessians import SharedHessian
from simstudy.matrix import Array
from simstudy.spike_slab.columns import Columns

PEOPLE, CHROMOSOMES, CAUSAL = 10 * N, 2, 1000
BIOBANK_PEOPLE = 346_119

# For about 2100 detectable causal SNPs. The chain keeps 80 columns for each where they lie apart, as in Figure 2.
BIOBANK_COLUMNS = {"joint_alkf": 30_000, "bayes_alkf": 170_000}
LEAST_CELL_BYTES = {
    "joint_alkf": 1.0,
    "bayes_alkf": 0.25,
}  # as stored. Columns may fill room that the null run needed too
PRODUCT_BYTES = {"joint_alkf": 4, "bayes_alkf": 0}  # for each pair of columns


def watched(words: list[str]) -> None:
    """Run the command, and print its seconds, its peak bytes and the most columns that it held at once."""
    append, keep, sizes, start = SharedHessian.append, Columns.keep, [0], time.process_time()

    def counting_lasso(self: SharedHessian, columns: Array) -> None:
        append(self, columns)
        sizes.append(self.members.size)

    def counting_chain(self: Columns, numbers: Array) -> None:
        keep(self, numbers)
        sizes.append(int((self.row_of >= 0).sum()))

    SharedHessian.append = counting_lasso  # type: ignore[method-assign]
    Columns.keep = counting_chain  # type: ignore[method-assign]
    if command_line(words):
        sys.exit("the analysis failed")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.process_time() - start, peak, max(sizes)]))


def measure(folder: Path, method: str) -> None:
    trait = ["--knockoffs", folder / "knockoffs", "--pheno", folder / "traits.tsv", "--split-on", "sex", "--workers", 1]
    trait += ["--relatives", "ignore"]  # the search for relatives has a peak of its own, which would hide the fit's
    runs, rows = [], []
    for causal, outcome in [("None", "noise"), (CAUSAL, "y")]:
        out = folder / method / outcome
        words = ["-m", "benchmarks.polygenic", "gwas", *trait, "--method", method, "--outcome", outcome, "--out", out]
        seconds, peak, columns = reply(words, {**os.environ, "SIMSTUDY_CACHE_GB": "0"})
        runs.append((peak, columns))
        rows.append([causal, round(seconds), peak / 1e9, columns, len(pd.read_csv(out / "discoveries.csv"))])
    size = f"{PEOPLE:,} × {CHROMOSOMES * SNPS_IN_A_CHROMOSOME:,}"
    show(
        f"{method} on {size}, with no cache", ["Causal SNPs", "Seconds", "Peak GB", "Columns held", "Discoveries"], rows
    )

    (base, few), (peak, many) = runs
    wanted, product = BIOBANK_COLUMNS[method], PRODUCT_BYTES[method]
    cell = (peak - base - product * (many**2 - few**2)) / (PEOPLE * (many - few))
    cell = max(cell, LEAST_CELL_BYTES[method])
    parts = [cell * BIOBANK_PEOPLE * wanted, product * wanted**2, base * BIOBANK_PEOPLE / PEOPLE]
    show(
        f"An estimate for {BIOBANK_PEOPLE:,} people and {wanted:,} columns",
        ["Bytes a cell", "Columns (GB)", "Their products (GB)", "The rest (GB)", "Total (GB)"],
        [[cell, *(part / 1e9 for part in [*parts, sum(parts)])]],
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cohort = write_cohort(folder, PEOPLE, CHROMOSOMES, CAUSAL)
        command("knockoffs", "--bfile", *cohort, "--resolution", 0.02, "--out", folder / "knockoffs")
        for method in BIOBANK_COLUMNS:
            measure(folder, method)


if __name__ == "__main__":
    watched(sys.argv[1:])
