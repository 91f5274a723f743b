"""How often `scan` finds a modifier and its subgroup, how often it finds a false one, and its time against a causal forest's.

Each trial has 1000 rows, six uniform and two binary covariates, and unit noise. `RSCRIPT` names an R that has the package grf.
WORK keeps the trials whose name has that text.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.measure import show
from simstudy import analyze

REPLICATES = int(os.environ.get("REPLICATES", 200))
WORK = os.environ.get("WORK", "")
ROWS = 1000
COVARIATES = [*(f"u{k}" for k in range(6)), "b0", "b1"]
STEPS = {
    "0.8 where x > 0.62": (0.62, 0.8, 0),
    "1.2 where x > 0.88": (0.88, 1.2, 0),
    "+0.375 there, −0.23 elsewhere": (0.62, 0.375, -0.23),
}
_FOREST = """d <- read.csv(commandArgs(TRUE)[1]); x <- as.matrix(d[1:8]); library(grf)
cat(system.time(test_calibration(causal_forest(x, d$y, d$w, W.hat = 0.5, num.threads = 1)))[["user.self"]])"""

Trial = tuple[pd.DataFrame, dict[str, Any]]


def trial(rng: Generator, n: int = ROWS) -> pd.DataFrame:
    table = pd.DataFrame(np.column_stack([rng.random((n, 6)), rng.integers(2, size=(n, 2))]), columns=COVARIATES)
    return table.assign(w=rng.integers(2, size=n), y=table["u1"] + table["b0"] + rng.standard_normal(n))


def constant(rng: Generator) -> Trial:
    return trial(rng).eval("y = y + 0.5 * w"), {}


def skewed_and_uneven(rng: Generator) -> Trial:
    table = trial(rng).assign(w=rng.random(ROWS) < 0.2)
    return table.assign(y=table["w"] + (0.5 + table["u0"]) * rng.exponential(size=ROWS)), {}


def arms_in_strata(rng: Generator) -> Trial:
    """One site has no low dose."""
    table = trial(rng).assign(site=rng.choice(list("ABC"), ROWS))
    dose = np.where(table["site"] == "B", 2 * rng.integers(2, size=ROWS), rng.integers(3, size=ROWS))
    y = table["y"] + 3 * dose + 2 * (table["site"] == "B")
    return table.assign(w=np.array(["control", "low", "high"])[dose], y=y), {"strata": "site"}


def yearly_times(rng: Generator) -> Trial:
    table = trial(rng)
    times = rng.exponential(size=ROWS) / (0.25 * 0.5 ** table["w"] * 4 ** table["b0"])
    return table.assign(y=np.ceil(times).clip(upper=5), died=times < 5), {"event": "died"}


def rates(rng: Generator) -> Trial:
    table = trial(rng)
    years = rng.gamma(3, size=ROWS) * (1 + table["w"]) / 3
    means = years * 0.6 ** table["w"] * np.exp(table["u1"]) * rng.gamma(2, 0.5, ROWS)
    return table.assign(y=rng.poisson(means), years=years), {"exposure": "years"}


NULLS: dict[str, Callable[[Generator], Trial]] = {
    "Two arms": constant,
    "A fifth treated, with skewed noise whose spread varies": skewed_and_uneven,
    "Three arms in three strata, one of which lacks an arm": arms_in_strata,
    "Survival in whole years": yearly_times,
    "Overdispersed counts, with twice the exposure in one arm": rates,
}


def modifiers(table: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
    return analyze(table, "y", "w", COVARIATES, sampler="design", workers=1, **options).modifiers


def overlap(cut: float, inside: float, outside: float, rng: Generator) -> float:
    """The Jaccard index of the clearest modifier's higher side with the true subgroup; NaN if none is found."""
    table = trial(rng)
    truth = table["u0"] > cut
    found = modifiers(table.assign(y=table["y"] + table["w"] * np.where(truth, inside, outside)), {})
    if found.empty:
        return np.nan
    best = found.iloc[0]
    condition = best["subgroup"] if "<" in best["subgroup"] else best["subgroup"].replace("=", "==")
    higher = table.eval(condition) == (best["effect_inside"] > best["effect_outside"])
    return float((higher & truth).sum() / (higher | truth).sum())


def forest_seconds(table: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "trial.csv"), index=False)
        words = [os.environ.get("RSCRIPT", "Rscript"), "-e", _FOREST, str(path)]
        return float(subprocess.run(words, capture_output=True, check=False).stdout or "nan")


def main() -> None:
    rows = []
    for name in [name for name in STEPS if WORK in name]:
        rng = np.random.default_rng(0)
        overlaps = np.array([overlap(*STEPS[name], rng) for _ in range(REPLICATES)])
        rows.append([name, np.isfinite(overlaps).mean(), np.nan_to_num(overlaps).mean()])
    show("Modifiers", ["Effect", "Found", "Overlap"], rows)
    rows = []
    for name in [name for name in NULLS if WORK in name]:
        rng = np.random.default_rng(0)
        rate = np.mean([len(modifiers(*NULLS[name](rng))) > 0 for _ in range(REPLICATES)])
        rows.append([name, rate, np.sqrt(rate * (1 - rate) / REPLICATES)])
    show("A constant effect", ["Trial", "Any false modifier", "Standard error"], rows)
    rng = np.random.default_rng(0)
    start = time.process_time()
    for _ in range(10):
        overlap(0.62, 0.8, 0, rng)
    ours, theirs = (time.process_time() - start) / 10, forest_seconds(trial(rng))
    show("CPU seconds", ["scan", "grf", "Ratio"], [[ours, theirs, ours / theirs]])
