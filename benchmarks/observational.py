"""The Gaussian and the mixed sampler on tables that are not Gaussian, and how often a sound table raises any warning."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtr

from benchmarks.measure import show
from benchmarks.modifiers import COVARIATES, NULLS, trial
from simstudy import Analysis, analyze
from simstudy.matrix import standardised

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


# Each of these draws its own shapes and strengths. It returns `count` causes, as many variables that depend on them and do
# nothing, and each cause's part of the outcome.
Parts = tuple[np.ndarray, np.ndarray, np.ndarray]


def pick(rng: Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def skewed_together(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    latent = correlated(rng, len(sex), 2 * count, rng.uniform(0.3, 0.6))
    x = pick(rng, np.exp(rng.uniform(0.5, 1.2) * latent), -np.log(ndtr(latent)))
    return x[:, :count], x[:, count:], pick(rng, np.log, np.sqrt, np.positive)(x[:, :count])


def noisy_copies(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    shape = (len(sex), count)
    causes = standardised(pick(rng, rng.lognormal(0, rng.uniform(0.6, 1), shape), rng.gamma(0.8, size=shape)))
    return causes, causes + rng.uniform(0.5, 1) * rng.standard_normal(shape), causes


def counts(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    causes = rng.negative_binomial(rng.uniform(1, 3), rng.uniform(0.25, 0.5), (len(sex), count))
    followers = rng.poisson(0.5 + pick(rng, causes, 2 * np.sqrt(causes), 3 * (causes > 0)))
    return causes, followers, pick(rng, causes, np.sqrt(causes), causes.clip(max=3))


def heavy_tailed(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    causes, errors = rng.standard_t(rng.uniform(2.5, 5), (2, len(sex), count))
    shapes = (np.positive, np.arctan, np.arcsinh)
    return causes, standardised(pick(rng, *shapes)(causes)) + 0.7 * errors, pick(rng, *shapes)(causes)


def u_shaped(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    causes, errors = rng.standard_normal((2, len(sex), count))
    bends = standardised(pick(rng, np.square, np.abs, np.cos)(causes - rng.uniform(-0.3, 0.3)))
    return causes, bends + rng.uniform(0.5, 1.2) * errors, causes + bends


def differing_by_sex(rng: Generator, sex: np.ndarray, count: int) -> Parts:
    causes, errors = rng.standard_normal((2, len(sex), count))
    correlations = np.where(sex, rng.uniform(0.5, 0.8), rng.uniform(-0.7, 0.1))[:, None]
    slopes = np.where(sex, 1, rng.uniform(0.05, 0.4))[:, None]
    return causes, correlations * causes + np.sqrt(1 - correlations**2) * errors, slopes * causes


RELATIONS = {
    "Skewed": skewed_together,
    "Noisy copies": noisy_copies,
    "Counts": counts,
    "Heavy-tailed": heavy_tailed,
    "U-shaped": u_shaped,
    "Differing by sex": differing_by_sex,
}


def related(rng: Generator, kind: str, count: int, n: int | None = None) -> tuple[pd.DataFrame, int]:
    """A table of one of the `RELATIONS`; or of any, with a binary outcome. Two more variables are pure noise."""
    n = n or int(rng.integers(600, 2000))
    age, sex = rng.standard_normal(n), rng.integers(2, size=n)
    causes, followers, parts = RELATIONS.get(kind, pick(rng, *RELATIONS.values()))(rng, sex, count)
    signal = rng.uniform(0.3, 0.6) * standardised(parts * 1.0).sum(axis=1) + 0.4 * age
    y = signal + rng.standard_normal(n) if kind in RELATIONS else 1 * (rng.random(n) < expit(1.5 * signal - 0.5))
    return as_table(np.column_stack([causes, followers, rng.standard_normal((n, 2))]), y, age=age, sex=sex), count


KINDS: dict[tuple[str, str], Callable[[Generator], tuple[pd.DataFrame, int]]] = {
    **{
        (kind, method): partial(related, kind=kind, count=count)
        for method, count in (("scan", 3), ("joint_alkf", 11))
        for kind in (*RELATIONS, "Binary outcome")
    },
    ("Yes/no conditions", "joint_alkf"): conditions,
    ("Four kinds of variable", "joint_alkf"): of_every_kind,
}


def observed(table: pd.DataFrame, **options: Any) -> Analysis:
    return analyze(table, "y", "x*", [name for name in ("age", "sex") if name in table], workers=1, **options)


def judged(table: pd.DataFrame, effects: int, **options: Any) -> tuple[float, float, bool]:
    """The FDP, the power, and whether a warning says that the FDR may not hold."""
    analysis = observed(table, **options)
    found = np.array([int(name[1:]) for name in analysis.discoveries["variable"]], dtype=int)
    warns = any(note.is_warning and "FDR may not hold" in note for note in analysis.notes)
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


def sound_observed(rng: Generator, number: int) -> Analysis:
    """Six kinds of table in turn, for `scan` and then for a knockoff filter. The sampler is right, but y may be curved."""
    kind, p = number % 6, 24 if number // 6 % 2 else 8
    n = int(rng.integers(400, 1200))
    age, sex = rng.standard_normal(n), rng.integers(2, size=n)
    x = latent = correlated(rng, n, p, rng.uniform(0, 0.5)) + 0.3 * age[:, None]
    parts, noise = latent, rng.standard_normal(n)
    if kind == 1:
        parts = latent * (0.5 + sex[:, None]) + 0.3 * latent**2
    elif kind == 2:
        noise *= np.exp(0.3 * latent[:, 0])
    elif kind == 3:
        x = np.exp(0.6 * latent)
        parts = pick(rng, latent, standardised(x))
    elif kind == 4:
        x = parts = 2.0 * (rng.random((n, p)) < expit(0.5 * age - 0.5)[:, None])
    y = 0.3 * parts[:, : p // 2].sum(axis=1) + 0.5 * age + noise
    table = as_table(x, 1 * (y > np.median(y)) if kind == 5 else y, age=age, sex=sex)
    return observed(table, sampler="mixed" if kind in (3, 4) else "gaussian", seed=number)


def with_error(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ({values.std() / len(values) ** 0.5:.2f})"


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for (kind, method), make in KINDS.items():
        tables = [make(rng) for _ in range(REPLICATES)]
        for sampler in ("gaussian", "mixed"):
            fdp, power, warns = np.transpose(
                [judged(*table, sampler=sampler, method=method, seed=seed) for seed, table in enumerate(tables)]
            )
            rows.append(
                [kind, method, sampler, with_error(fdp), power.mean(), warns.mean(), with_error(fdp * (1 - warns))]
            )
    headings = ["Variables", "Method", "Sampler", "FDR", "Power", "Warns", "FDR without a warning"]
    show("Tables that are not Gaussian", headings, rows)
    for make_sound in (sound, sound_observed):
        warnings = [[note for note in make_sound(rng, k).notes if note.is_warning] for k in range(6 * REPLICATES)]
        share = np.mean([bool(notes) for notes in warnings])
        show(f"Sound tables, from {make_sound.__name__}", ["Tables", "With any warning"], [[len(warnings), share]])
        for number, notes in enumerate(warnings):
            for note in notes:
                print(f"Table {number}: {note[:200]}")
