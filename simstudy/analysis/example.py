"""Small simulated files to try the analyses on."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from simstudy.errors import InputError
from simstudy.genetics.random_chromosome import random_chromosome
from simstudy.io.files import make_folder, write_csv

FILES = ("trial.csv", "survey.csv", "cohort.bed", "cohort.bim", "cohort.fam", "traits.csv")

# The trial
PATIENTS = 1200
# The survey
RESPONDENTS = 1500
FOODS = 30
# The cohort
PEOPLE = 1000
SNPS = 600
CAUSAL = 16


def write_example(folder: Path) -> None:
    """Write the `FILES`, the same each time. Any other file of one of those names is left alone, and refused."""
    from bed_reader import to_bed

    trial = _trial(default_rng(0))
    taken = [name for name in FILES if (folder / name).exists()]
    trial_bytes = trial.to_csv(index=False, lineterminator="\n").encode()
    holds_example = "trial.csv" in taken and (folder / "trial.csv").read_bytes() == trial_bytes
    if taken and not holds_example:
        raise InputError(f"{folder / taken[0]} exists, and would be overwritten. Choose another folder.")
    make_folder(folder)
    write_csv(folder / "trial.csv", trial)
    write_csv(folder / "survey.csv", _survey(default_rng(2)))
    calls, properties, traits = _cohort(default_rng(1))
    to_bed(folder / "cohort.bed", calls, properties)
    write_csv(folder / "traits.csv", traits)


def _trial(rng: Generator) -> pd.DataFrame:
    """The drug lowers blood pressure by 8 in women alone, the diet by 3 in everyone, and the app does nothing."""
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], PATIENTS), "age": rng.integers(30, 80, PATIENTS)})
    for name in ("drug", "diet", "app"):
        table[name] = rng.choice(["no", "yes"], PATIENTS)
    change = -8 * ((table["drug"] == "yes") & (table["sex"] == "F")) - 3 * (table["diet"] == "yes")
    pressure = 120 + 0.4 * table["age"] + change + rng.normal(0, 9, PATIENTS)
    return table.assign(pressure=pressure.round().astype(int))


def _survey(rng: Generator) -> pd.DataFrame:
    """Of the correlated foods, the first six raise cholesterol in everyone and the next six in smokers alone."""
    table = pd.DataFrame({"smoker": rng.choice(["no", "yes"], RESPONDENTS), "age": rng.integers(30, 80, RESPONDENTS)})
    appetite = 0.5 * rng.normal(size=RESPONDENTS) - 0.02 * table["age"].to_numpy()
    foods = (6 + appetite[:, None] + rng.normal(size=(RESPONDENTS, FOODS))).round(1)
    change = 3 * foods[:, :6].sum(axis=1) + 6 * (table["smoker"] == "yes") * (foods[:, 6:12] - 5).sum(axis=1)
    table[[f"food_{number + 1}" for number in range(FOODS)]] = foods
    cholesterol = 80 + 0.6 * table["age"] + change + rng.normal(0, 10, RESPONDENTS)
    return table.assign(cholesterol=cholesterol.round(1))


def _cohort(rng: Generator) -> tuple[np.ndarray, dict[str, np.ndarray], pd.DataFrame]:
    """Of the evenly spaced causal SNPs, every other one acts in women alone."""
    model, centimorgans = random_chromosome(SNPS, rng)
    calls = model.simulate(PEOPLE, rng)
    sex = rng.choice(["F", "M"], PEOPLE)
    stretches = np.array_split(np.arange(SNPS), CAUSAL)
    causal = [stretch[calls[:, stretch].std(axis=0).argmax()] for stretch in stretches]  # the most variable of each
    signal = 0.5 * calls[:, causal[::2]].sum(axis=1) + 0.8 * (sex == "F") * calls[:, causal[1::2]].sum(axis=1)
    height = 165 + 4 * (signal + rng.normal(size=PEOPLE))
    names = np.array([f"P{row + 1}" for row in range(PEOPLE)])
    properties = {
        "fid": names,
        "iid": names,
        "chromosome": np.full(SNPS, "1"),
        "sid": np.array([f"snp{column + 1}" for column in range(SNPS)]),
        "bp_position": (1e6 * centimorgans).astype(int) + np.arange(1, SNPS + 1),
        "allele_1": np.full(SNPS, "A"),
        "allele_2": np.full(SNPS, "G"),
    }
    traits = pd.DataFrame({"FID": names, "IID": names, "sex": sex, "height": height.round(1)})
    return calls, properties, traits
