"""What the harness adds to the methods' own time, how it scales to two workers, and a report on a million rows."""

import shutil
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import HERE, command, show
from benchmarks.release import in_turn, run_in
from simstudy.scenarios import synthetic

ROOT = HERE.parent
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


def grid(out: Path, workers: int) -> list[float]:
    """The seconds of the sweep from start-up to report, and those that its workers spent in the methods."""
    wall = run_in(ROOT, "run", "study=synthetic", f"replicates={REPLICATES}", f"workers={workers}", f"out={out}")[0]
    return [wall, pd.read_parquet(out / "replicates.parquet")["seconds"].sum()]


def many_cells(folder: Path) -> list[float]:
    """CPU seconds of a first run, of a rerun with nothing to do, of a report, and of one that has no figures to keep."""
    first = run_in(ROOT, "run", *MANY_CELLS, f"out={folder}")[1]
    rerun = run_in(ROOT, "run", *MANY_CELLS, f"out={folder}")[1]
    report = run_in(ROOT, "report", folder)[1]
    shutil.rmtree(folder / "figures")
    return [first, rerun, report, run_in(ROOT, "report", folder)[1]]


def for_each_fit(folder: Path) -> float:
    """The milliseconds on the clock that one more fit costs, beyond the method and the drawing of its data."""
    extra = []
    for replicates in (FEW, MANY):
        out = folder / str(replicates)
        wall = run_in(ROOT, "run", *QUICK_FITS, f"replicates={replicates}", f"out={out}")[0]
        extra.append(wall - pd.read_parquet(out / "replicates.parquet")["seconds"].sum())
    rng = np.random.default_rng(0)
    drawing = min(timeit.repeat(lambda: synthetic(rng, n=200), number=200, repeat=3)) / 200
    return 1000 * ((extra[1] - extra[0]) / (MANY - FEW) - drawing)


def overheads(folder: Path) -> None:
    seconds = many_cells(folder / "cells")
    work = ["The first run", "A rerun with nothing to do", "`report`", "`report`, drawing every figure"]
    rows = [[label, cost, f"{cost / seconds[0]:.0%}"] for label, cost in zip(work, seconds, strict=True)]
    show("A study of 200 cells", ["Work", "CPU seconds", "Share of the first run"], rows)
    print(f"\nEach fit costs {for_each_fit(folder):.1f} ms beyond the method and its data.")


def two_workers(folder: Path) -> None:
    one, two = in_turn(lambda workers, turn: grid(folder / f"{workers}-{turn}", workers), [1, 2])
    rows = [
        [workers, wall, fitting / workers, wall - fitting / workers, f"{wall * workers / fitting - 1:.0%}"]
        for workers, (wall, fitting) in [(1, one), (2, two)]
    ]
    show("The Figure 1 grid", ["Workers", "Seconds", "In the methods", "In the harness", "Added"], rows)
    print(f"\nTwo workers are {one[0] / two[0]:.2f} times as fast as one.")
    inflate(folder / "2-0", 1_000_000)
    show("simstudy report on a million rows", ["Seconds", "Peak GB"], [command("report", folder / "2-0")])


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        run_in(ROOT, "run", "scenario.n=300", "replicates=1", f"out={name}/first")  # to compile
        overheads(Path(name))
        two_workers(Path(name))
