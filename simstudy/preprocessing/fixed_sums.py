"""Variables whose sum is the same in every row, such as shares of a whole, or an indicator for every arm."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from simstudy._utils.spelling import option
from simstudy.errors import listing
from simstudy.matrix import Array
from simstudy.notes import Note, warning
from simstudy.preprocessing.variables import Variables

ROUNDING = 0.05  # of the spread that the sum of independent columns would have. Percentages are often rounded.
MOST_COLUMNS = 1000  # among which some with a fixed sum are looked for; of more, only all together
SPARE_ROWS = 10
LINKED = 0.05  # the correlation, among the directions with no variance, that puts two columns in one sum


def with_fixed_sums(variables: Variables) -> Variables:
    """With a warning on each set of columns that has one, unless it is tested as one variable."""
    is_fixed = np.zeros(variables.x.shape[1], dtype=bool)
    notes = []
    for members in _fixed_sets(variables.x):
        if len(set(variables.groups[members])) > 1:
            is_fixed[members] = True
            notes.append(_fixed_sum_warning([variables.column_names[k] for k in members], variables.x[:, members]))
    return replace(variables, has_fixed_sum=is_fixed, warnings=tuple(notes)) if notes else variables


def _fixed_sets(x: Array) -> list[Array]:
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    candidates = [varying]
    if 1 < len(varying) <= min(MOST_COLUMNS, len(x) - SPARE_ROWS):
        eigenvalues, axes = np.linalg.eigh(np.corrcoef(x[:, varying], rowvar=False))
        flat = axes[:, eigenvalues < ROUNDING**2]
        projector = np.abs(flat @ flat.T)
        lengths = np.sqrt(np.diag(projector))
        is_in = lengths > LINKED * lengths.max()
        labels = connected_components((projector > LINKED * np.outer(lengths, lengths)) & is_in & is_in[:, None])[1]
        candidates = [*(varying[labels == label] for label in np.unique(labels[is_in])), varying]
    found = [members for members in candidates if len(members) > 1 and _has_fixed_sum(x[:, members])]
    return found[:-1] if len(found) > 1 and found[-1] is varying else found


def _has_fixed_sum(x: Array) -> bool:
    """A column on a far larger scale must not hide the variation of the rest."""
    spread = x.sum(axis=1).std()
    return bool(spread < ROUNDING * np.sqrt(x.var(axis=0).sum()) and spread < np.median(x.std(axis=0)))


def _fixed_sum_warning(names: list[str], x: Array) -> Note:
    total = round(float(x.sum(axis=1).mean()), 2) + 0.0
    cause = f"{listing(names, 4)} have the fixed sum {total:g}, so none can change while the others stay, and none can be tested."
    if np.isin(x, (0, 1)).all() and total == 1:
        return warning(f"{cause} Give them as one column that names each row's level.")
    return warning(
        f"{cause} Leave out one, such as a part that is thought to have no effect, and use "
        f"{option('method', 'scan')}, since the knockoffs of the rest would still be near copies. Each effect is then "
        "that of increasing one part at the expense of the part that you left out."
    )
