"""`scan` beside the knockoff filters: on `synthetic`, and on the `social` trial and multiples of it."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import best_time, command, show
from simstudy import analyze, read_table
from simstudy.methods import alkf, run, scan
from simstudy.scenarios import synthetic

COVARIATES = ["sex", "yearofbirth", "primary2004", "hhsize"]


def main() -> None:
    samples = [synthetic(np.random.default_rng(seed), n=2000)[0] for seed in range(3)]
    theirs, ours = (
        float(np.mean([best_time(partial(run, method, data, 0.1, np.random.default_rng(0)), 1)[0] for data in samples]))
        for method in (alkf(), scan())
    )
    show("synthetic, n = 2000", ["aLKF (s)", "scan (s)", "scan ÷ aLKF"], [[theirs, ours, ours / theirs]])
    if not (folder := os.environ.get("SIMSTUDY_TEST_DATA")):
        print("\nThe social trial is skipped: SIMSTUDY_TEST_DATA does not name the folder of public data sets.")
        return
    trial, rows = read_table(Path(folder) / "trials/social.csv.gz"), []
    for method, copies in (("joint_alkf", 1), ("scan", 1), ("scan", 3), ("scan", 10)):
        table = pd.concat([trial] * copies, ignore_index=True)
        work = partial(
            analyze, table, "primary2006", "messages", COVARIATES, sampler="design", method=method, workers=1
        )
        seconds = best_time(work, 0)[0]
        with tempfile.TemporaryDirectory() as scratch:
            table.to_csv(path := Path(scratch) / "trial.csv", index=False)
            words = ["--outcome", "primary2006", "--variables", "messages", "--covariates", *COVARIATES]
            whole = command(
                "analyze", path, *words, "--sampler", "design", "--method", method, "--out", path.parent / "out"
            )
        rows.append([method, f"{len(table):,}", seconds, 1e6 * seconds / len(table), *whole])
    show("The social trial", ["Method", "Rows", "analyze (s)", "µs a row", "The command (s)", "Its peak GB"], rows)
