"""Whole methods against a stand-in for the authors' code, and the memory and start-up time of the command line."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV

from benchmarks.lasso import problems
from benchmarks.measure import best_time, command, show
from simstudy.methods import run
from simstudy.methods.catalogue import METHODS
from simstudy.scenarios import synthetic


def stand_in() -> float:
    """The lasso fits of one aLKF in scikit-learn: once on 2000 × 920, and 156 times on 500 × 120."""
    small, large, _ = problems().values()
    rng, start = np.random.default_rng(0), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        LassoCV(cv=10).fit(large.x, large.y)
        for _ in range(156):
            rows = rng.choice(2000, 500, replace=False)
            LassoCV(cv=10).fit(small.x[rows], small.y[rows])
    return time.perf_counter() - start


def main() -> None:
    reference = stand_in()
    samples = [synthetic(np.random.default_rng(seed), n=2000)[0] for seed in range(5)]
    rows: list[list[object]] = [["stand-in", reference, 1.0]]
    for name in ("alkf", "joint_alkf", "global_kf", "split_lkf", "fixed_lkf"):
        fits = [partial(run, METHODS[name](), data, 0.1, np.random.default_rng(0)) for data in samples]
        seconds = float(np.mean([best_time(fit, budget=0.2)[0] for fit in fits]))
        rows.append([name, seconds, round(reference / seconds)])
    show("Whole methods at n = 2000", ["Method", "Seconds", "Stand-in ÷ ours"], rows)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (500, 13))).add_prefix("X_")
        table.assign(y=table.sum(axis=1) + np.sin(table.index)).to_csv(folder / "small.csv", index=False)
        small = ["analyze", folder / "small.csv", "--outcome", "y", "--variables", "X_?", "--split-on", "X_1?"]
        commands = {
            "`--help`": ["--help"],
            "`analyze`, 500 rows, with its figure and page": [*small, "--sampler", "design", "--out", folder / "small"],
        }
        rows = [[label, *min(command(*words) for _ in range(3))] for label, words in commands.items()]
        large = command("run", "scenario.n=10000", "replicates=2", "workers=1", f"out={folder / 'study'}")
        rows.append(["`run`, 2 replicates of six methods at n = 10,000", *large])
    show("Commands", ["Command", "Seconds", "Peak GB of any process"], rows)
