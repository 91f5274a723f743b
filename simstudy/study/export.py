"""A replicate's data as the files that `simstudy analyze` reads."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.data import Dataset, Truth
from simstudy.io.files import make_folder, write_csv, write_text


def write_replicate(data: Dataset, truth: Truth, folder: Path) -> Path:
    """Write data.csv, knockoffs.csv, effects.csv and analyze.sh, and return the path of the last."""
    make_folder(folder)
    names = pd.Series([f"X_{group + 1}" for group in data.groups])
    grouped = names.duplicated(keep=False)
    names = names.where(~grouped, names + "_" + (names.groupby(names).cumcount() + 1).astype(str))
    covariates = {f"Z_{k + 1}": column for k, column in enumerate(data.z.T)}
    splits, cut = [], []
    for number, factor in enumerate(data.factors, start=1):
        own = next((name for name, column in covariates.items() if np.array_equal(column, factor.codes)), f"S_{number}")
        covariates.setdefault(own, factor.codes)
        splits.append(own)
        cut += [own] * (len(factor.conditions) > 2)
    x, knockoffs = (pd.DataFrame(np.asarray(matrix), columns=names) for matrix in (data.x, data.knockoffs))
    write_csv(folder / "data.csv", pd.concat([pd.DataFrame({"Y": data.y}), x, pd.DataFrame(covariates)], axis=1))
    write_csv(folder / "knockoffs.csv", knockoffs)
    write_csv(
        folder / "effects.csv", pd.DataFrame(truth.coefficients.T, columns=[f"X_{j + 1}" for j in truth.variables])
    )

    words = ["simstudy", "analyze", "data.csv", "--knockoffs", "knockoffs.csv", "--outcome", "Y", "--variables", "X_*"]
    for flag, columns in (
        ("--covariates", ["Z_*"] * bool(data.z.shape[1])),
        ("--split-on", splits),
        ("--categorical", cut),
    ):
        words += [flag, *columns] * bool(columns)
    for group in np.unique(data.groups[grouped]):
        words += ["--group", f"X_{group + 1}_*"]
    write_text(folder / "analyze.sh", f'cd "$(dirname "$0")" && {shlex.join(words)} --out analysis "$@"\n')
    return folder / "analyze.sh"
