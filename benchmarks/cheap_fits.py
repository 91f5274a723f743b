"""Many fits of a cheap method against a plain loop; a million of them; a second study in one process; and `target_mcse`."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import simstudy
from benchmarks.measure import show

FITS, TESTS, ALPHA = 40_000, 64, 0.1
MEANS = 3.0 * (np.arange(TESTS) < 16)
MILLION = """
import resource, sys, simstudy
from benchmarks.cheap_fits import two_sided, z_tests
simstudy.run_study(z_tests, [two_sided], replicates=10**6, out=sys.argv[1], progress=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def z_tests(rng: np.random.Generator) -> tuple[np.ndarray, simstudy.Truth]:
    return MEANS + rng.standard_normal(TESTS), simstudy.Truth.from_coefficients(MEANS)


def as_dataset(rng: np.random.Generator) -> tuple[simstudy.Dataset, simstudy.Truth]:
    z, truth = z_tests(rng)
    return simstudy.Dataset(x=z[None], y=z[:1]), truth


def two_sided(z: np.ndarray, alpha: float, rng: np.random.Generator) -> simstudy.PValues:
    return simstudy.PValues(2 * stats.norm.sf(np.abs(z)))


def selecting(z: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    p = 2 * stats.norm.sf(np.abs(z))
    order = np.argsort(p)
    passing = np.flatnonzero(p[order] <= alpha * np.arange(1, TESTS + 1) / TESTS)
    return order[: passing[-1] + 1 if len(passing) else 0]


def selecting_in_dataset(data: simstudy.Dataset, alpha: float, rng: np.random.Generator) -> np.ndarray:
    return selecting(data.x[0], alpha, rng)


def plain_loop(scenario: Callable[..., Any], method: Callable[..., np.ndarray]) -> None:
    rows = []
    for replicate in range(FITS):
        rng = np.random.default_rng(replicate)
        found = method(scenario(rng)[0], ALPHA, rng)
        true = np.count_nonzero(MEANS[found])
        rows.append((1 - true / len(found) if len(found) else 0, true / 16))


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def summary(scenario: Any, method: Any, **options: Any) -> Any:
    return simstudy.run_study(scenario, [method], workers=1, progress=False, **options).summary


def against_a_loop() -> None:
    small = partial(summary, "synthetic", "global_kf", grid={"n": 100}, replicates=5)
    show("A small study", ["First (s)", "Second (s)"], [[seconds(small), seconds(small)]])
    rows = []
    for label, scenario, method, in_loop in (
        ("z-scores and PValues", z_tests, two_sided, selecting),
        ("A Dataset and indices", as_dataset, selecting_in_dataset, selecting_in_dataset),
    ):
        loop = seconds(partial(plain_loop, scenario, in_loop))
        study = seconds(partial(summary, scenario, method, replicates=FITS))
        rows.append([label, loop, study, f"{study / loop:.1f}×"])
    show(f"{FITS:,} fits of Benjamini–Hochberg on one worker", ["Data", "Loop (s)", "Study (s)", "Ratio"], rows)

    start = time.perf_counter()
    count = int(summary(z_tests, two_sided, replicates=20, target_mcse=0.002)["replicates"].max())
    adaptive = time.perf_counter() - start
    plain = seconds(partial(summary, z_tests, two_sided, replicates=count))
    show(
        "target_mcse",
        ["Replicates", "With it (s)", "Without (s)", "Ratio"],
        [[count, adaptive, plain, f"{adaptive / plain:.1f}×"]],
    )


def million() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for label in ("Run", "Rerun"):
            start = time.perf_counter()
            done = subprocess.run([sys.executable, "-c", MILLION, folder], capture_output=True, text=True, check=True)
            rows.append([label, time.perf_counter() - start, float(done.stdout)])
    show("A million fits", ["", "Seconds", "Peak GB of the main process"], rows)


def main() -> None:
    against_a_loop()
    million()
