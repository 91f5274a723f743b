"""Signs that a table's rows are not independent, when no column was given to cluster them by."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.adjustment.shapes import MOST_CODES
from simstudy.errors import counted
from simstudy.matrix import Array, about_means, centred_basis, numbered
from simstudy.notes import Note, warning
from simstudy.preprocessing.columns import is_numeric
from simstudy.preprocessing.sample import Sample
from simstudy.preprocessing.variables import Variables
from simstudy.pvalues.permutation_null import agreement

CERTAIN, LIKELY = 5.0, 3.5  # z-scores, for one variable and for several
LEAST_INFLATION = 0.5  # of a mean's variance
FEWEST_CLUSTERS, MOST_BANDS, FEW_LABELS = 5, 10, 20
MOST_VARIABLES, MOST_COLUMNS = 20, 200  # that are looked at
_COST = "Rows that are not independent give false discoveries."


def warn_of_repeats(table: pd.DataFrame, sample: Sample, coded: Variables, y: Array | None) -> list[Note]:
    """A warning, if the variables repeat by some other column of the table, or if whole rows repeat."""
    if sample.roles["cluster"]:
        return []
    if found := _by_column(table, sample, coded):
        name, count, how = found
        return [
            warning(
                f"the variables {how} the rows that share a value of {name} ({counted(count, 'value')} in "
                f"{len(coded.x):,} rows). {_COST} Give {option('cluster', name)}."
            )
        ]
    return list(_duplicates(coded.x, sample.z, y))


def repeating_column(table: pd.DataFrame, sample: Sample, coded: Variables) -> str | None:
    found = None if sample.roles["cluster"] else _by_column(table, sample, coded)
    return found[0] if found else None


def _duplicates(x: Array, z: Array, y: Array | None) -> Iterator[Note]:
    """Discrete variables that go together repeat by themselves, so they count only along with the other columns."""
    everything = [x, z, np.empty((len(x), 0)) if y is None else y[:, None]]
    for parts in (everything[:1], everything[:2], everything):
        is_whole = parts is everything and y is not None
        if parts[-1].size and (repeats := _repeated_rows([own for part in parts for own in part.T], is_whole)):
            yield warning(
                f"{counted(repeats, 'row')} of {len(x):,} repeat the values of an earlier row, far more than "
                f"chance would give. {_COST} Remove any duplicates, or label the rows that belong together in a column "
                f"and give it as {option('cluster')}."
            )
            return


def _by_column(table: pd.DataFrame, sample: Sample, coded: Variables) -> tuple[str, int, str] | None:
    """The column that best labels clusters, its number of values, and how the variables behave in them."""
    x = coded.x[:, np.ptp(coded.x, axis=0) > 0]
    x = x[:, :: max(-(-x.shape[1] // MOST_VARIABLES), 1)]
    best, most, errors = None, 0.0, None
    for column, labels in _candidates(table, sample, coded.curves is not None) if x.size else ():
        count = int(labels.max()) + 1
        constant = np.array([np.abs(about_means(own, labels)).max() <= 1e-9 * np.ptp(own) for own in x.T])
        if count < FEW_LABELS and (_names_arms(x[:, constant], count) if constant.any() else count <= MOST_BANDS):
            continue  # a band of a variable, a related item, or the names of the arms
        errors = _adjusted(x, sample) if errors is None else errors
        if (strength := _strength(x, _detrended(errors, column), labels, constant)) > most:
            best, most = (str(column.name), count, "repeat in" if constant.any() else "are alike in"), strength
    return best


def _adjusted(x: Array, sample: Sample) -> Array:
    """What the covariates and the strata leave of the variables."""
    z, strata = sample.z, sample.labels("strata")
    basis = centred_basis(z) if z.shape[1] < len(z) / 4 else z[:, :0]
    errors = x - x.mean(axis=0) - basis @ (basis.T @ x)
    return errors if strata is None else np.column_stack([about_means(own, strata) for own in errors.T])


def _strength(x: Array, errors: Array, labels: Array, constant: Array) -> float:
    """How alike the variables' errors are in rows with one label, or 0 if that is no sign of clusters.

    `constant` is the mask of the variables that have a single value for each label.
    """
    sizes = np.bincount(labels)
    pairs = sizes @ (sizes - 1.0)
    shares, scores = np.zeros((2, x.shape[1]))
    for k in np.flatnonzero(errors.var(axis=0) > 1e-10 * x.var(axis=0)):
        e = errors[:, k]
        shares[k] = (np.sum(np.bincount(labels, e) ** 2) - e @ e) / pairs / e.var()  # the intraclass correlation
        scores[k] = agreement(e, labels * 0, labels) if shares[k] > 0.1 else 0.0
    alike = (scores > LIKELY) & (shares * pairs / len(x) > LEAST_INFLATION)
    # One variable may be like some other column because it acts on it. That is no sign of clusters.
    if (alike & (scores > CERTAIN) & (constant | (shares > 0.5))).any() or alike.sum() > max(1, x.shape[1] / 4):
        return float(shares[alike].sum() + constant.sum() + len(sizes) / len(x) / 100)
    return 0.0


def _names_arms(x: Array, count: int) -> bool:
    """Whether the labels and the values of some variables determine each other, as arms do and few clusters do not."""
    return bool(numbered(*x.T).max() + 1 == count and (x.shape[1] < 3 or not (x % 1).any()))


def _candidates(table: pd.DataFrame, sample: Sample, curved: bool) -> Iterator[tuple[pd.Series, Array]]:
    """The unused columns and numeric covariates that could label clusters. A row without a value is one of its own."""
    table = table.set_axis([str(name) for name in table.columns], axis=1)
    numbers = {name for name in sample.z_names if is_numeric(sample.frame[name])} - set(sample.roles["strata"])
    table = table.loc[sample.kept, [name not in sample.frame or name in numbers for name in table]]
    for name in table.columns[:MOST_COLUMNS]:
        column = table[name]
        if column.dtype.kind == "f" and (column.dropna() % 1).any():
            continue
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # it holds lists
            continue
        labels = numbered(np.where(codes < 0, -1 - np.arange(len(codes)), codes))
        if curved and name in numbers and labels.max() < 2 * MOST_CODES:
            continue  # a code that is adjusted for already
        if codes.max() + 1 >= FEWEST_CLUSTERS and labels.max() + 1 <= 0.9 * len(labels):
            yield column, labels


def _detrended(errors: Array, column: pd.Series) -> Array:
    """A number with which the variables merely rise or fall is a covariate, and no label."""
    if column.dtype.kind not in "iuf" or column.nunique() < 20:
        return errors
    ranks = column.rank(pct=True).fillna(0.5).to_numpy(dtype=np.float64)
    basis = centred_basis(np.column_stack([ranks, ranks**2, ranks**3]))
    return np.asarray(errors - basis @ (basis.T @ errors))


def _repeated_rows(columns: list[Array], is_whole: bool) -> int:
    """How many rows repeat an earlier one in all these columns, if that is far beyond chance; or else 0."""
    n = len(columns[0])
    if len(columns) < 2 or len(np.unique(columns[0])) > 0.97 * n:
        return 0
    codes = [numbered(own) for own in columns]
    sizes = np.bincount(numbered(*codes))
    if n - len(sizes) < max(0.03 * n, 10) or len(sizes) < 20:
        return 0
    chances = [_pairs(np.bincount(own)) / _pairs(np.array([n])) for own in codes]
    richest = int(np.argmin(chances))
    if chances[richest] < 0.05:  # the other columns may go together as they like
        expected = _pairs(np.bincount(numbered(*codes[:richest], *codes[richest + 1 :]))) * chances[richest]
        return (n - len(sizes)) * bool(_pairs(sizes) > 10 * expected)
    if not is_whole:
        return 0
    # Columns that go together make a few rows very common. Duplicates make many rows recur, each a few times.
    evenly = np.sum(sizes[sizes <= 2 * np.median(sizes[sizes > 1])] - 1) > 0.8 * (n - len(sizes))
    return (n - len(sizes)) * bool(
        evenly and n - len(sizes) > 0.25 * n and _pairs(sizes) > 50 * _pairs(np.array([n])) * np.prod(chances)
    )


def _pairs(sizes: Array) -> float:
    return float(sizes @ (sizes - 1.0)) / 2
