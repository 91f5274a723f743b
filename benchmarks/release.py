"""This checkout against a release. The two take turns, so that the machine's drift cancels.

SIMSTUDY_RELEASE names the commit. WORK keeps the rows whose name has that text, and ROUNDS is the number of turns.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.measure import HERE, reply, show
from benchmarks.workloads import WORKLOADS

RELEASE = os.environ.get("SIMSTUDY_RELEASE", "69029ef")
WORK = os.environ.get("WORK", "")
ROUNDS = int(os.environ.get("ROUNDS", 2))
MICE = "The mice's GWAS of `hdl` at 1 cM"
Side = TypeVar("Side")


@contextmanager
def both_trees() -> Iterator[tuple[Path, Path]]:
    """The source of the release, and that of this checkout."""
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", name], input=archive.stdout, check=True)
        yield Path(name), HERE.parent


def run_in(tree: Path, *words: object, **variables: str) -> tuple[float, float]:
    """The seconds on the clock, and of CPU, that `simstudy WORDS` takes."""

    def clocks() -> np.ndarray:
        return np.array([time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])

    program, start = [sys.executable, "-m", "simstudy", *map(str, words)], clocks()
    subprocess.run(program, cwd=tree, env={**os.environ, **variables}, check=True, capture_output=True)
    wall, cpu = clocks() - start
    return wall, cpu


def in_turn(measure: Callable[[Side, int], object], sides: Sequence[Side], rounds: int = ROUNDS) -> np.ndarray:
    """Each side's mean of `measure(side, round)`. Every other round goes through the sides backwards."""
    values: dict[Side, list[object]] = {side: [] for side in sides}
    for turn in range(rounds):
        for side in sides[:: (-1) ** turn]:
            values[side].append(measure(side, turn))
    return np.mean(np.array(list(values.values())), axis=1)


def workload(name: str, tree: Path, seed: int) -> float:
    return float(reply(["-P", HERE / "workloads.py", name, seed], {**os.environ, "PYTHONPATH": str(tree)}))


def mice(data: Path, quick: bool, tree: Path, _: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        words = ["gwas", "--bfile", data / "mice", "--pheno", data / "phenotypes.tsv", "--outcome", "hdl"]
        words += ["--split-on", "sex", "--resolution", 1, "--workers", 1, "--out", out]
        return run_in(tree, *words, *["--iterations", 1] * quick)[1]


def compiling(tree: Path, _: int) -> float:
    """What the first of two small studies takes beyond the second."""
    with tempfile.TemporaryDirectory() as name:
        words = ["run", "scenario.n=300", "replicates=1", "workers=1"]
        first, second = (run_in(tree, *words, f"out={name}/{turn}", NUMBA_CACHE_DIR=name)[0] for turn in range(2))
    return first - second


def main() -> None:
    with both_trees() as trees:
        measures: dict[str, Callable[[Path, int], float]] = {name: partial(workload, name) for name in WORKLOADS}
        data = os.environ.get("SIMSTUDY_TEST_DATA")
        if WORK in MICE and data:
            folder = Path(data).resolve() / "mice"
            in_turn(partial(mice, folder, True), trees, 1)  # to compile
            measures[MICE] = partial(mice, folder, False)
        elif WORK in MICE:
            print("The mice are skipped, because SIMSTUDY_TEST_DATA does not name the public data.", file=sys.stderr)
        measures["Compiling, in a first study"] = compiling
        measures = {name: measure for name, measure in measures.items() if WORK in name}
        if not measures:
            sys.exit(f"No row's name has the text {WORK!r}, which WORK asks for.")
        rows = [
            [name, *(pair := in_turn(measure, trees)), f"{pair[0] / pair[1]:.2f}×"]
            for name, measure in measures.items()
        ]
    show(f"Against {RELEASE}", ["Work", f"{RELEASE} (s)", "Now (s)", "Speed-up"], rows)
