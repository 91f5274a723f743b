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


def grid(out: Path, replicates: int, workers: int) -> list[object]:
    """The Figure 1 grid from start-up to report: its seconds, those in the methods, and the share added to them."""
    wall = command("run", "study=synthetic", f"replicates={replicates}", f"workers={workers}", f"out={out}")[0]
    own = pd.read_parquet(out / "replicates.parquet")["seconds"].sum()
    return [replicates, workers, round(wall, 1), round(own), f"{wall * workers / own - 1:.1%}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        plans = {"long": (100, 2), "one": (REPLICATES, 1), "two": (REPLICATES, 2)}
        rows = [grid(Path(name) / label, *plan) for label, plan in plans.items()]
        show("The Figure 1 grid", ["Replicates", "Workers", "Seconds", "In the methods", "Added by the harness"], rows)
        inflate(Path(name) / "two", 1_000_000)
        show("simstudy report on a million rows", ["Seconds", "Peak GB"], [command("report", Path(name) / "two")])
