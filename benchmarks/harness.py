"""What the harness adds to the methods' own time, how it scales to two workers, and a report on a million rows."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import command, show
from benchmarks.release import RELEASE, both_trees, in_turn, run_in

REPLICATES = 10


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


def main() -> None:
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
