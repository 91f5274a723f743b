"""The cross-validated lasso on the genetic study's genotypes and knockoffs, and the memory of a whole replicate."""

import tempfile

import numpy as np

from benchmarks import solvers
from benchmarks.measure import command, show
from simstudy.scenarios import genetic


def main() -> None:
    data, _ = genetic(np.random.default_rng(0))
    problem = solvers.Problem(
        np.asfortranarray(np.hstack([data.x, data.knockoffs])), data.y, "gaussian", steps=40, depth=0.08
    )
    show("Wide lasso", solvers.HEADER, solvers.compare("Genotypes 4420 × 17,664", problem, [solvers.adelie]))
    with tempfile.TemporaryDirectory() as folder:
        words = ["run", "study=genetic_amplitude", "replicates=1", "workers=1", f"out={folder}"]
        words += [f"method.{name}.others=screened" for name in ("alkf", "split_lkf", "naive_lkf")]
        rows = [[amplitude, *command(*words, f"scenario.amplitude={amplitude}")] for amplitude in (15, 40)]
    show("One genetic replicate of six methods", ["Amplitude", "Seconds", "Peak GB"], rows)
