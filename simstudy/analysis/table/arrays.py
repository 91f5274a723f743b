"""The analysis of arrays, as that of the table which they make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.result import Analysis
from simstudy.analysis.table.pipeline import analyze
from simstudy.errors import InputError
from simstudy.notes import warning
from simstudy.preprocessing.inputs import as_names, as_table, check_options

_BY_ROW = ("cluster", "weights", "exposure", "event")  # options that name one column, or hold its values
_MATRICES = ("x", "z")


def analyze_arrays(x: Any, y: Any, z: Any = None, **options: Any) -> Analysis:
    """Run `analyze` on separate arrays of variables, outcome and covariates.

    Rows are matched by position. Each input may be a table or a dense, sparse or masked array. The columns of a table
    keep their names. Other columns are named X_1, X_2, ... (variables), Y (outcome) and Z_1, Z_2, ... (covariates). The
    options may always refer to columns by these names.

    Parameters
    ----------
    x : array-like or table of shape (n, p)
        The variables to test.
    y : array-like of shape (n,)
        The outcome.
    z : array-like or table of shape (n, m), optional
        The covariates to adjust for. They may also define subgroups.
    **options : dict
        `split_on` and any other keyword argument of `analyze`. Either `knockoffs` or `sampler` is required. `strata`,
        `cluster`, `weights`, `exposure` and `event` may be given as arrays.

    Returns
    -------
    Analysis
        The discoveries, a table of all the tested hypotheses, and notes on each choice that was made automatically.

    Examples
    --------
    >>> import numpy as np, simstudy
    >>> rng = np.random.default_rng(0)
    >>> x, z = rng.integers(2, size=(2, 400, 1))
    >>> y = 2 * x[:, 0] * z[:, 0] + rng.normal(size=400)
    >>> found = simstudy.analyze_arrays(x, y, z, sampler="design")
    >>> found.discoveries[["variable", "subgroup"]].to_numpy().tolist()
    [['X_1', 'Z_1=1']]
    """
    check_options("analyze_arrays", options, analyze, "table", "outcome", "variables", "covariates")
    arrays = {"x": x, "y": y}
    if z is not None:
        arrays["z"] = z
    for role in _BY_ROW:
        names_columns = role == "cluster" and _are_names(options.get(role), np.shape(y)[0])
        if not isinstance(options.get(role), str | None) and not names_columns:
            arrays[role] = options[role]
    strata = options.get("strata")
    if isinstance(strata, np.ndarray | pd.Series) and len(strata) == np.shape(y)[0]:
        arrays["strata"] = options.pop("strata")

    tables = {role: as_table(array, role, matrix=True) for role, array in arrays.items()}
    _check_shapes(tables)
    columns = _Columns()
    for role, table in tables.items():
        columns.add(role, table)

    names = columns.names_by_role
    options = _with_column_names(options, columns)
    analysis = analyze(pd.DataFrame(columns.values), names["y"][0], names["x"], names.get("z", []), **options)
    if _has_reordered_index(arrays.values()):
        analysis.notes.append(
            warning("the inputs have the same index in different orders. Rows are matched by position, not by index.")
        )
    return analysis


@dataclass
class _Columns:
    """The table that the arrays make. `aliases` leads from each column's default name, such as X_1, to its name."""

    values: dict[str, pd.Series] = field(default_factory=dict)
    names_by_role: dict[str, list[str]] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)

    def add(self, role: str, table: pd.DataFrame) -> None:
        """The columns keep their names if they have some, and those are distinct and not yet taken."""
        defaults = _default_names(role, table.shape[1])
        headings = [str(name) for name in table.columns]
        has_names = any(isinstance(name, str) and name for name in table.columns)
        all_new = len(set(headings) - set(self.values)) == len(headings)
        names = headings if has_names and all_new else defaults
        clashes = set(names) & set(self.values)
        if clashes:
            raise InputError(f"{min(clashes)} names two columns. Rename one.")
        self.names_by_role[role] = names
        self.aliases.update(zip(defaults, names, strict=True))
        for position, name in enumerate(names):
            self.values[name] = table.iloc[:, position].reset_index(drop=True)

    def resolve(self, patterns: Any) -> list[str]:
        """The patterns, with each that matches only default names replaced by the names of those columns."""
        resolved = []
        for pattern in as_names(patterns, "columns"):
            if any(pattern == name or fnmatchcase(name, pattern) for name in self.values):
                resolved.append(pattern)
            else:
                matches = [name for default, name in self.aliases.items() if fnmatchcase(default, pattern)]
                resolved += matches or [pattern]  # `analyze` reports one that matches nothing
        return resolved


def _are_names(given: Any, n_rows: int) -> bool:
    return isinstance(given, list | tuple) and len(given) < n_rows and all(isinstance(name, str) for name in given)


def _default_names(role: str, width: int) -> list[str]:
    if role in _MATRICES:
        return [f"{role.upper()}_{position + 1}" for position in range(width)]
    return ["Y" if role == "y" else role]


def _check_shapes(tables: Mapping[str, pd.DataFrame]) -> None:
    same_length = len({len(table) for table in tables.values()}) == 1
    single_columns = all(table.shape[1] == 1 for role, table in tables.items() if role not in _MATRICES)
    if not (same_length and single_columns):
        shapes = ", ".join(f"{role} {table.shape}" for role, table in tables.items())
        raise InputError(
            f"x and z must be matrices with a row for each entry of y, which is one column; but there are {shapes}"
        )


def _with_column_names(options: Mapping[str, Any], columns: _Columns) -> dict[str, Any]:
    """The options as `analyze` takes them, with the table's names in place of arrays and of default names."""
    named = dict(options)
    for role in _BY_ROW:
        if role in columns.names_by_role:
            named[role] = columns.names_by_role[role][0]
    for keyword in ("split_on", "strata", "categorical"):
        if options.get(keyword) is not None:
            named[keyword] = columns.resolve(options[keyword])
    for keyword in ("blocks", "groups"):
        if isinstance(options.get(keyword), list | tuple):
            named[keyword] = [columns.resolve(members) for members in options[keyword]]
    if "strata" in columns.names_by_role:
        named["strata"] = columns.names_by_role["strata"]
    if isinstance(options.get("reference"), dict):
        named["reference"] = {}
        for pattern, level in options["reference"].items():
            for name in columns.resolve(pattern):
                named["reference"][name] = level
    return named


def _has_reordered_index(arrays: Iterable[Any]) -> bool:
    """Whether some pandas input has the labels of the first one, in another order."""
    indexes = [array.index for array in arrays if isinstance(array, pd.DataFrame | pd.Series)]
    return any(not index.equals(indexes[0]) and set(index) == set(indexes[0]) for index in indexes)
