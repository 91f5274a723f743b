"""What the harness adds to the methods' own time, how it scales to two workers, and a report on a million rows."""

import shutil
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import command, show
from benchmarks.release import RELEASE, both_trees, in_turn, run_in
from simstudy.scenarios import synthetic

REPLICATES = 10
MANY_CELLS = [
    *("scenario.n=100,120,140,160,180", "scenario.amplitude=1,2,3,4,5", "scenario.sparsity=0.2,0.4,0.6,0.8"),
    *("scenario.prop_global=0,0.5", "scenario.variables=10", "scenario.binary_covariates=2"),
    *("methods=[global_kf,fixed_lkf]", "replicates=5", "workers=1"),
]
QUICK_FITS = ["scenario.n=200", "methods=[global_kf]", "workers=1"]
FEW, MANY = 100, 3100  # replicates


def inflate(study: Path, rows: int) -> None:
    """Repeat a study's stored rows under new replicate numbers, in parts of the store's usual size."""
    folder = study / "store/results"
    table = pa.concat_tables([pq.read_table(path) for path in folder.glob("*.parquet")], promote_options="default")
    copies = []
    for copy in range(1, -(-rows // len(table))):
        numbers = pa.array(table["replicate"].to_numpy() + copy * REPLICATES)
        copies.append(table.set_column(table.column_names.index("replicate"), "replicate", numbers))
    whole = pa.concat_tables(copies).replace_schema_metadata()  # without the first part's checksum
    for start in range(0, len(whole), 2000):
        pq.write_table(whole.slice(start, 2000), folder / f"copy-{start}.parquet")


def grid(out: Path, workers: int, tree: Path) -> list[float]:
    """The seconds of the sweep from start-up to report, and those that its workers spent in the methods."""
    wall = run_in(tree, "run", "study=synthetic", f"replicates={REPLICATES}", f"workers={workers}", f"out={out}")[0]
    return [wall, pd.read_parquet(out / "replicates.parquet")["seconds"].sum()]


def many_cells(folder: Path, tree: Path) -> list[float]:
    """CPU seconds of a rerun with nothing to do, of a report, and of a report that has no figures to keep."""
    run_in(tree, "run", *MANY_CELLS, f"out={folder}")
    rerun = run_in(tree, "run", *MANY_CELLS, f"out={folder}")[1]
    report = run_in(tree, "report", folder)[1]
    shutil.rmtree(folder / "figures")
    return [rerun, report, run_in(tree, "report", folder)[1]]


def for_each_fit(folder: Path, tree: Path) -> float:
    """The milliseconds on the clock that one more fit costs, beyond the method and the drawing of its data."""
    extra = []
    for replicates in (FEW, MANY):
        out = folder / str(replicates)
        wall = run_in(tree, "run", *QUICK_FITS, f"replicates={replicates}", f"out={out}")[0]
        extra.append(wall - pd.read_parquet(out / "replicates.parquet")["seconds"].sum())
    rng = np.random.default_rng(0)
    drawing = min(timeit.repeat(lambda: synthetic(rng, n=200), number=200, repeat=3)) / 200
    return 1000 * ((extra[1] - extra[0]) / (MANY - FEW) - drawing)


def overheads() -> None:
    with tempfile.TemporaryDirectory() as name, both_trees() as trees:
        for index, tree in enumerate(trees):  # to compile
            run_in(tree, "run", *QUICK_FITS, "replicates=1", f"out={name}/first{index}")

        def measure(tree: Path, turn: int) -> list[float]:
            folder = Path(name) / f"{tree.name}-{turn}"
            return [*many_cells(folder / "cells", tree), for_each_fit(folder, tree)]

        old, new = in_turn(measure, trees, rounds=1)
    work = ["A rerun with nothing to do (s)", "`report` (s)", "`report`, drawing every figure (s)", "Each fit (ms)"]
    rows = [[label, *pair, f"{pair[0] / pair[1]:.1f}×"] for label, *pair in zip(work, old, new, strict=True)]
    show("The harness alone", ["Work", RELEASE, "Now", "Speed-up"], rows)


def main() -> None:
    overheads()
    with tempfile.TemporaryDirectory() as name, both_trees() as (old, new):
        plans = {(RELEASE, 2): old, ("Now", 2): new, ("Now", 1): new}
        for index, tree in enumerate((old, new)):  # to compile
            run_in(tree, "run", "scenario.n=300", "replicates=1", f"out={name}/first{index}")

        def sweep(plan: tuple[str, int], turn: int) -> list[float]:
            return grid(Path(name) / f"{plan[0]}-{plan[1]}-{turn}", plan[1], plans[plan])

        means = dict(zip(plans, in_turn(sweep, list(plans)), strict=True))
        rows = [
            [label, workers, wall, fitting / workers, wall - fitting / workers, f"{wall * workers / fitting - 1:.0%}"]
            for (label, workers), (wall, fitting) in means.items()
        ]
        show("The Figure 1 grid", ["Code", "Workers", "Seconds", "In the methods", "In the harness", "Added"], rows)
        print(f"\nTwo workers are {means['Now', 1][0] / means['Now', 2][0]:.2f} times as fast as one.")
        inflate(Path(name) / "Now-2-0", 1_000_000)
        show("simstudy report on a million rows", ["Seconds", "Peak GB"], [command("report", Path(name) / "Now-2-0")])
