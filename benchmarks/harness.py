"""What the harness adds to the methods' own time, how it scales to two workers, and a report on a million rows."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.measure import command, show

REPLICATES = 10


def inflate(study: Path, rows: int) -> None:
    """Repeat a study's stored rows under new replicate numbers, in parts of the store's usual size."""
    folder = study / "store/results"
    table = pa.concat_tables([pq.read_table(path) for path in folder.glob("*.parquet")], promote_options="default")
    copies = []
    for copy in range(1, -(-rows // len(table))):
        numbers = pa.array(table["replicate"].to_numpy() + copy * REPLICATES)
        copies.append(table.set_column(table.column_names.index("replicate"), "replicate", numbers))
    whole = pa.concat_tables(copies)
    for start in range(0, len(whole), 2000):
        pq.write_table(whole.slice(start, 2000), folder / f"copy-{start}.parquet")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        rows: list[list[object]] = []
        walls = []
        for workers in (1, 2):
            out = Path(name) / str(workers)
            walls.append(
                command("run", "study=synthetic", f"replicates={REPLICATES}", f"workers={workers}", f"out={out}")[0]
            )
            own = pd.read_parquet(out / "replicates.parquet")["seconds"].sum()
            rows.append([workers, walls[-1], own, f"{walls[-1] * workers / own - 1:.1%}", walls[0] / walls[-1]])
        header = ["Workers", "Seconds", "In the methods", "Added by the harness", "Speed-up"]
        show(f"The Figure 1 grid, {REPLICATES} replicates, start-up and report included", header, rows)
        inflate(out, 1_000_000)
        show("simstudy report on a million rows", ["Seconds", "Peak GB"], [command("report", out)])
