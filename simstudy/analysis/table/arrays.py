"""The analysis of arrays, as that of the table which they make."""

from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.result import Analysis
from simstudy.analysis.table.pipeline import analyze
from simstudy.errors import InputError
from simstudy.notes import warning
from simstudy.preprocessing.inputs import as_names, as_table, check_options

_BY_ROW = ("cluster", "weights", "event")


def analyze_arrays(x: Any, y: Any, z: Any = None, **options: Any) -> Analysis:
    """`analyze` for variables x (n, p), an outcome y (n,) and covariates z (n, m), matched row by row.

    Each may be an array, dense, sparse or masked, or a table. A table's columns keep their names. Any others are
    X_1, ..., Y and Z_1, ..., which the options may always use. `strata`, `cluster`, `weights` and `event` may be arrays.
    """
    check_options("analyze_arrays", options, analyze, "table", "outcome", "variables", "covariates")
    given = {"x": x, "y": y} | ({} if z is None else {"z": z})
    given |= {role: options[role] for role in _BY_ROW if not isinstance(options.get(role), str | None)}
    if isinstance(strata := options.get("strata"), np.ndarray | pd.Series) and len(strata) == np.shape(y)[0]:
        given["strata"] = options.pop("strata")
    tables = {name: as_table(own, name, matrix=True) for name, own in given.items()}
    if len({len(own) for own in tables.values()}) > 1 or any(
        tables[name].shape[1] != 1 for name in tables.keys() - {"x", "z"}
    ):
        shapes = ", ".join(f"{name} {own.shape}" for name, own in tables.items())
        raise InputError(
            f"x and z must be matrices with a row for each entry of y, which is one column; but there are {shapes}"
        )
    columns: dict[str, Any] = {}
    names: dict[str, list[str]] = {"z": []}
    aliases: dict[str, str] = {}
    for role, table in tables.items():
        plain = (
            [f"{role.upper()}_{k + 1}" for k in range(table.shape[1])]
            if role in ("x", "z")
            else ["Y" if role == "y" else role]
        )
        own = [str(name) for name in table.columns]
        named = any(isinstance(name, str) and name for name in table.columns) and len(set(own) - set(columns)) == len(
            own
        )
        names[role] = own if named else plain
        if clash := set(names[role]) & set(columns):
            raise InputError(f"{min(clash)} names two columns. Rename one.")
        aliases |= dict(zip(plain, names[role], strict=True))
        columns |= {name: table.iloc[:, k].reset_index(drop=True) for k, name in enumerate(names[role])}

    def renamed(patterns: Any) -> list[str]:
        return [
            name
            for pattern in as_names(patterns, "columns")
            for name in (
                not any(pattern == own or fnmatchcase(own, pattern) for own in columns)
                and [aliases[own] for own in aliases if fnmatchcase(own, pattern)]
            )
            or [pattern]
        ]

    options |= {role: names[role][0] for role in _BY_ROW if role in names}
    options |= {
        key: renamed(options[key]) for key in ("split_on", "strata", "categorical") if options.get(key) is not None
    }
    options |= {
        key: list(map(renamed, options[key]))
        for key in ("blocks", "groups")
        if isinstance(options.get(key), list | tuple)
    }
    options |= {"strata": names["strata"]} if "strata" in names else {}
    if isinstance(reference := options.get("reference"), dict):
        options["reference"] = {name: level for key, level in reference.items() for name in renamed(key)}
    analysis = analyze(pd.DataFrame(columns), names["y"][0], names["x"], names["z"], **options)
    indexes = [own.index for own in given.values() if isinstance(own, pd.DataFrame | pd.Series)]
    if any(not own.equals(indexes[0]) and set(own) == set(indexes[0]) for own in indexes):
        analysis.notes.append(warning("the inputs have one index in different orders. Rows are matched by position."))
    return analysis
