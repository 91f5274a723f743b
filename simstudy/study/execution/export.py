"""A replicate's data as the files that `simstudy analyze` reads."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.data import Dataset, Truth
from simstudy.errors import UnsuitableData
from simstudy.io.files import write_csv, write_text
from simstudy.io.manifest import replacing
from simstudy.matrix import Array
from simstudy.methods.knockoff.method import unsupported
from simstudy.notes import Note


def write_replicate(data: object, truth: object, folder: Path) -> list[Note]:
    """Write data.csv, knockoffs.csv, effects.csv and analyze.sh. The notes say how to use them, and what they lack."""
    if not isinstance(data, Dataset) or not isinstance(truth, Truth) or data.knockoffs is None:
        raise UnsuitableData(
            "only a Dataset with knockoffs can be written. In Python, study.replay(...).data has any data."
        )
    names, group_flags = _variable_names(data.groups)
    covariates, covariate_flags = _covariates(data)
    by_row = {"cluster": data.clusters, "weights": data.weights, "event": data.events, "exposure": data.exposure}
    roles = {role: column for role, column in by_row.items() if column is not None}

    words = ["simstudy", "analyze", "data.csv", "--knockoffs", "knockoffs.csv", "--outcome", "Y", "--variables", "X_*"]
    words += [*covariate_flags, *group_flags, "--family", data.family]
    for role in roles:
        words += [f"--{role}", role]
    if data.min_rows:
        words += ["--min-rows", str(data.min_rows)]
    if unsupported(data):
        words += ["--method", "scan"]

    x = pd.DataFrame(np.asarray(data.x), columns=names)
    table = pd.concat([pd.DataFrame({"Y": data.y}), x, pd.DataFrame(covariates | roles)], axis=1)
    effects = pd.DataFrame(truth.coefficients.T, columns=[f"X_{variable + 1}" for variable in truth.variables])
    with replacing(folder, "replicate") as written:
        write_csv(written.path("data.csv"), table)
        write_csv(written.path("knockoffs.csv"), pd.DataFrame(np.asarray(data.knockoffs), columns=names))
        write_csv(written.path("effects.csv"), effects)
        write_text(written.path("analyze.sh"), f'cd "$(dirname "$0")" && {shlex.join(words)} --out analysis "$@"\n')
    notes = [Note(f"To analyse its data: sh {shlex.quote(str(folder / 'analyze.sh'))}")]
    if data.law is not None:
        notes.append(
            Note("The files do not store the variables' distribution, so scan must use the knockoffs instead.")
        )
    return notes


def _variable_names(groups: Array) -> tuple[list[str], list[str]]:
    """A name for each column, and the flags that test the columns of one variable together."""
    sizes = np.bincount(groups)
    seen = np.zeros_like(sizes)
    names = []
    for variable in groups.tolist():
        seen[variable] += 1
        names.append(f"X_{variable + 1}" if sizes[variable] == 1 else f"X_{variable + 1}_{seen[variable]}")
    flags = []
    for variable in np.flatnonzero(sizes > 1):
        flags += ["--group", f"X_{variable + 1}_*"]
    return names, flags


def _covariates(data: Dataset) -> tuple[dict[str, Array], list[str]]:
    """The columns of z, then any factor that is not one of them; and the flags that name them."""
    columns = {f"Z_{number}": column for number, column in enumerate(data.z.T, start=1)}
    flags = ["--covariates", "Z_*"] if columns else []
    splits, categorical = [], []
    for number, factor in enumerate(data.factors, start=1):
        same = (name for name, column in columns.items() if np.array_equal(column, factor.codes))
        name = next(same, f"S_{number}")
        columns.setdefault(name, factor.codes)
        splits.append(name)
        if len(factor.conditions) > 2:
            categorical.append(name)
    if splits:
        flags += ["--split-on", *splits]
    if categorical:
        flags += ["--categorical", *categorical]
    return columns, flags
