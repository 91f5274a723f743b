"""Trials whose events are so rare that an arm often has none in some subgroup. The effect is the same for everyone.

Each has 600 rows. Its one covariate marks a small group; or it has three more, which are binary, five sites and continuous.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.measure import show
from simstudy import analyze

REPLICATES = int(os.environ.get("REPLICATES", 200))
ROWS = 600
CLUSTERS = 60
MANY, ONE = ["frail", "half", "site", "age"], ["frail"]

Trial = tuple[pd.DataFrame, dict[str, Any]]


def trial(rng: Generator) -> pd.DataFrame:
    columns = {"frail": (rng.random(ROWS) < 0.1) * 1, "half": rng.integers(2, size=ROWS), "age": rng.random(ROWS)}
    return pd.DataFrame(columns).assign(site=rng.choice(list("ABCDE"), ROWS), w=rng.integers(2, size=ROWS))


def times(ratio: float, rng: Generator) -> Trial:
    table = trial(rng)
    time = rng.exponential(size=ROWS) / (0.05 * ratio ** table["w"] * 2 ** table["frail"])
    return table.assign(y=time.clip(upper=1), died=time < 1), {"event": "died"}


def rates(ratio: float, rng: Generator) -> Trial:
    """Overdispersed."""
    table = trial(rng).assign(years=rng.gamma(3, 1 / 3, ROWS))
    means = 0.08 * table["years"] * ratio ** table["w"] * rng.gamma(0.2, 5, ROWS)
    return table.assign(y=rng.poisson(means)), {"exposure": "years"}


def clustered_rates(ratio: float, rng: Generator) -> Trial:
    """The clusters are randomised whole, and differ in their rates."""
    village = np.arange(ROWS) % CLUSTERS
    table = trial(rng).assign(village=village, years=1.0, w=rng.permutation(CLUSTERS)[village] % 2)
    table["frail"] = (village < CLUSTERS / 5) * 1
    means = 0.08 * ratio ** table["w"] * rng.gamma(0.5, 2, CLUSTERS)[village]
    return table.assign(y=rng.poisson(means)), {"exposure": "years", "cluster": "village"}


def binary(rng: Generator) -> Trial:
    table = trial(rng)
    return table.assign(y=(rng.random(ROWS) < 0.03 * 2 ** table["frail"]) * 1), {}


# For each, how to draw it and the true effect.
TRIALS: dict[str, tuple[Callable[[Generator], Trial], float]] = {
    "Survival, no effect": (partial(times, 1), 0),
    "Survival, hazard ratio 0.3": (partial(times, 0.3), np.log(0.3)),
    "Overdispersed counts, rate ratio 0.5": (partial(rates, 0.5), np.log(0.5)),
    "Counts in randomised clusters, no effect": (partial(clustered_rates, 1), 0),
    "Binary, no effect": (binary, 0),
}


def measures(make: Callable[[Generator], Trial], effect: float, covariates: list[str], rng: Generator) -> list[float]:
    """Whether an arm has no events in some subgroup, and a modifier is found; and the shares of the table's errors."""
    table, options = make(rng)
    analysis = analyze(table, "y", "w", covariates, sampler="design", workers=1, **options)
    rows = analysis.subgroups
    p_values = rows.drop_duplicates("covariate")["p_interaction"].iloc[1:]
    misses = (rows["effect_low"] > effect) | (rows["effect_high"] < effect)
    return ["counts" in rows, len(analysis.modifiers) > 0, (p_values <= 0.05).mean(), misses.mean()]


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for name, (make, effect) in TRIALS.items():
        for covariates in (ONE, MANY):
            results = [measures(make, effect, covariates, rng) for _ in range(REPLICATES)]
            rows.append([name, len(covariates), *np.mean(results, axis=0)])
    headings = [
        "Trial",
        "Covariates",
        "An arm has none",
        "Any false modifier",
        "Interaction p ≤ 0.05",
        "95% interval misses",
    ]
    show("Rare events", headings, rows)
