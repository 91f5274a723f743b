"""What calling R adds to a fit."""

import tempfile
import timeit
from pathlib import Path

import numpy as np

from benchmarks.measure import show
from simstudy import Dataset, RMethod, methods

ROWS, COLUMNS, CALLS = 2000, 100, 50


def main() -> None:
    rng = np.random.default_rng(0)
    x, knockoffs = rng.standard_normal((2, ROWS, COLUMNS))
    data = Dataset(x=x, knockoffs=knockoffs, groups=np.arange(COLUMNS), y=x[:, 0], z=x[:, :5], factors=())
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "first.R")
        script.write_text("function(data, alpha) 1:10")
        sides = {"Python": lambda data, alpha, rng: range(10), "R": RMethod(script)}
        rows = []
        for name, method in sides.items():
            methods.run(method, data, 0.1, rng)  # which starts R
            seconds = timeit.timeit(lambda method=method: methods.run(method, data, 0.1, rng), number=CALLS)
            rows.append([name, 1000 * seconds / CALLS])
    show(f"A method that does nothing, at {ROWS} × {COLUMNS}", ["In", "Milliseconds"], rows)
