"""The Gaussian and the mixed sampler on skewed and on yes/no variables, and how often a sound table raises any warning."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr

from benchmarks.measure import show
from benchmarks.modifiers import COVARIATES, NULLS, trial
from simstudy import Analysis, analyze

REPLICATES = int(os.environ.get("REPLICATES", 100))


def correlated(rng: Generator, n: int, p: int, correlation: float) -> np.ndarray:
    return np.sqrt(correlation) * rng.standard_normal((n, 1)) + np.sqrt(1 - correlation) * rng.standard_normal((n, p))


def as_table(x: np.ndarray, y: np.ndarray, **covariates: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x).add_prefix("x").assign(**covariates, y=y)


def skewed(rng: Generator, n: int = 5000, p: int = 8, effects: int = 3) -> tuple[pd.DataFrame, int]:
    """Log-normal exposures, of which the first few act through their logs."""
    logs = correlated(rng, n, p, 0.5)
    y = 0.5 * logs[:, :effects].sum(axis=1) + rng.standard_normal(n)
    return as_table(np.exp(logs), y, sex=rng.integers(2, size=n)), effects


def conditions(rng: Generator, n: int = 1000, p: int = 40, effects: int = 10) -> tuple[pd.DataFrame, int]:
    """Yes/no conditions that grow common with age, as the outcome's spread grows."""
    age = rng.standard_normal(n)
    x = 1.0 * (rng.random((n, p)) < expit(-2.5 + 1.2 * age)[:, None])
    y = x[:, :effects].sum(axis=1) + age + np.exp(0.5 * age) * rng.standard_normal(n)
    return as_table(x, y, age=age, sex=rng.integers(2, size=n)), effects


def of_every_kind(rng: Generator, n: int = 1000, p: int = 32, effects: int = 12) -> tuple[pd.DataFrame, int]:
    """In turn log-normal, zero in half the rows, a scale from 0 to 4, and a factor; all correlated."""
    age = rng.standard_normal(n)
    latent = correlated(rng, n, p, 0.3) + 0.5 * age[:, None]
    shapes: list[Callable[[np.ndarray], Any]] = [
        np.exp,
        lambda values: values.clip(0) ** 2,
        lambda values: np.floor(5 * ndtr(values)),
        lambda values: np.where(values > 0.3, "c", rng.choice(["a", "b"], n)),
    ]
    table = pd.DataFrame({f"x{k}": shapes[k % 4](latent[:, k]) for k in range(p)})
    acting = [
        latent[:, k] if k % 4 == 0 else latent[:, k] > 0.3 if k % 4 == 3 else table[f"x{k}"].rank(pct=True) * 3
        for k in range(effects)
    ]
    return table.assign(age=age, y=0.5 * np.sum(acting, axis=0) + np.exp(0.4 * age) * rng.standard_normal(n)), effects


KINDS = {
    "8 skewed exposures, `scan`": skewed,
    "40 skewed exposures, Joint-aLKF": lambda rng: skewed(rng, 2000, 40, 12),
    "40 yes/no conditions, Joint-aLKF": conditions,
    "32 variables of four kinds, Joint-aLKF": of_every_kind,
}


def observed(table: pd.DataFrame, **options: Any) -> Analysis:
    return analyze(table, "y", "x*", [name for name in ("age", "sex") if name in table], workers=1, **options)


def judged(table: pd.DataFrame, effects: int, **options: Any) -> tuple[float, float, bool]:
    """The FDP, the power, and whether a warning names the mixed sampler."""
    analysis = observed(table, **options)
    found = np.array([int(name[1:]) for name in analysis.discoveries["variable"]], dtype=int)
    warns = any(note.is_warning and "mixed" in note for note in analysis.notes)
    return np.sum(found >= effects) / max(len(found), 1), len(set(found[found < effects])) / effects, warns


def sound(rng: Generator, number: int) -> Analysis:
    """Ten kinds of table in turn, on which every assumption holds."""
    kind = number % 10
    if kind < len(NULLS):
        table, options = list(NULLS.values())[kind](rng)
        table["y"] = table["y"].mask(rng.random(len(table)) < 0.1)
        return analyze(table, "y", "w", COVARIATES, sampler="design", workers=1, **options)
    if kind == 5:
        table = trial(rng).assign(room=np.arange(1000) // 20, school=np.arange(1000) // 100)
        table["w"] = rng.integers(2, size=50)[table["room"]]
        return analyze(table, "y", "w", COVARIATES, sampler="design", cluster="room", workers=1)
    n, p = 500, 6 if kind % 2 else 20
    age = rng.standard_normal(n)
    x = correlated(rng, n, p, 0.4) + 0.5 * age[:, None]
    if kind > 7:  # skewed numbers and yes/no variables, all independent
        x = np.column_stack([rng.lognormal(size=(n, p // 2)), rng.random((n, p // 2)) < 0.3])
    sex = np.where(rng.random(n) < 0.1, np.nan, rng.integers(2, size=n))
    return observed(
        as_table(x, 0.3 * x[:, :4].sum(axis=1) + age + rng.standard_normal(n), age=age, sex=sex), sampler="gaussian"
    )


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for name, make in KINDS.items():
        tables = [make(rng) for _ in range(REPLICATES)]
        for sampler in ("gaussian", "mixed"):
            fdp, power, warns = np.transpose(
                [judged(*table, sampler=sampler, seed=seed) for seed, table in enumerate(tables)]
            )
            rows.append(
                [name, sampler, f"{fdp.mean():.3f} ({fdp.std() / len(fdp) ** 0.5:.3f})", power.mean(), warns.mean()]
            )
    show("Tables that are not Gaussian", ["Variables", "Sampler", "FDR", "Power", "Warns"], rows)
    warnings = [[note for note in sound(rng, number).notes if note.is_warning] for number in range(5 * REPLICATES)]
    show("Sound tables", ["Tables", "With any warning"], [[len(warnings), np.mean([bool(own) for own in warnings])]])
    for number, own in enumerate(warnings):
        for note in own:
            print(f"Kind {number % 10}: {note[:100]}")
