"""Drug resistance in HIV protease (Rhee et al. 2006): how many discovered positions were also found independently?

    python examples/hiv.py FOLDER [TABLE]

FOLDER has PI_mutations.csv, PI_resistances.csv and PI_tsm_positions.txt. TABLE, if given, gets the mutations and the
log resistance to APV, for `simstudy analyze` or a plasmode study.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy

SEEDS = range(5)


def drug_table(folder: Path, drug: str) -> pd.DataFrame:
    """Log fold resistance, and the mutations seen at least three times among the isolates that have it."""
    mutations = simstudy.read_table(folder / "PI_mutations.csv")
    resistance = simstudy.read_table(folder / "PI_resistances.csv")[drug]
    mutations = mutations[resistance.notna()]
    return pd.concat([np.log(resistance.dropna()), mutations.loc[:, mutations.sum() >= 3]], axis=1)


def main(folder: Path) -> None:
    listed = set((folder / "PI_tsm_positions.txt").read_text().split())
    rows = []
    for drug in ("APV", "ATV", "IDV", "LPV", "NFV", "RTV", "SQV"):
        table = drug_table(folder, drug)
        for seed in SEEDS:
            found = simstudy.analyze(table, drug, "P*", sampler="gaussian", seed=seed).discoveries["variable"]
            positions = set(found.str.extract(r"P(\d+)")[0])
            rows.append((drug, len(table), table.shape[1] - 1, len(positions), len(positions & listed)))
    means = pd.DataFrame(rows, columns=["drug", "n", "mutations", "positions", "listed"]).groupby("drug").mean()
    means.loc["all", ["positions", "listed"]] = means[["positions", "listed"]].sum()
    print(means.assign(share=means["listed"] / means["positions"]).round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
    if len(sys.argv) > 2:
        drug_table(Path(sys.argv[1]), "APV").to_csv(sys.argv[2], index=False)
