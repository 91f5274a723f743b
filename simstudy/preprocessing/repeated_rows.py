"""Signs that a table's rows are not independent, beyond any clusters that were given."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy._utils.spelling import option
from simstudy.adjustment.shapes import MOST_CODES
from simstudy.data import format_value
from simstudy.errors import counted, listing
from simstudy.matrix import Array, about_means, centred_basis, constant_within, numbered
from simstudy.notes import Note, warning
from simstudy.preprocessing.sample import Sample, with_text_names
from simstudy.preprocessing.variables import Variables
from simstudy.pvalues.permutation_null import agreement

# Columns that may label clusters.
MOST_VARIABLES = 20  # that are looked at
MOST_COLUMNS = 200  # that are looked at
FEWEST_CLUSTERS = 5
MOST_LABELS = 0.9  # for each row; with more, hardly any rows share one
MOST_PARTS = 0.6  # for each row, into which a second column may cut the clusters
FEW_LABELS = 20  # a column with fewer may name the arms
MOST_BANDS = 10  # a column with no more labels may be a band of a variable, or a related item
VALUES_FOR_TREND = 20  # the distinct numbers that a column needs for a trend in it to be taken out
ROWS_PER_COVARIATE = 4  # it takes more than this to adjust the variables for the covariates

# How alike a variable is in rows with one label.
CERTAIN = 5.0  # the z-score that is enough for one variable
LIKELY = 3.5  # and for several
LEAST_INFLATION = 0.5  # of a mean's variance
LEAST_CORRELATION = 0.1  # the intraclass correlation that is worth a test
HIGH_CORRELATION = 0.5  # and that which is enough for one variable
ROUNDING_RANGE = 1e-9  # of a variable's range, within which it counts as constant
ROUNDING_VARIANCE = 1e-10  # a variable with less of its variance left is explained in full

# Whole rows that repeat.
FEWEST_REPEATS = 10
LEAST_REPEATED = 0.03  # of the rows
MOST_DISTINCT = 0.97  # of the rows; a column with more distinct values leaves too few that could repeat
FEWEST_DISTINCT_ROWS = 20
RICH_CHANCE = 0.05  # a column is rich if two rows agree in it less often than this
RICH_EXCESS = 10  # times the equal pairs that chance gives, with a rich column
DISCRETE_EXCESS = 50  # and without one
DISCRETE_REPEATED = 0.25  # of the rows, which must repeat if there is no rich column
EVEN_SHARE = 0.8  # of the repeats, which must then be of rows that are not very common

# A table with a row for each person and outcome.
MOST_OUTCOMES = 6  # in a column whose name does not say that it holds outcomes
LEAST_FILLED = 0.75  # the share of the combinations of a cluster and an outcome that then have a row
_OUTCOME_NAME = re.compile(r"etype|(event|outcome).?(type|name)|end.?point|^param(cd|n|eter)?$|testcd$", re.IGNORECASE)
_OCCASION_NAME = re.compile(
    r"visit|time|wave|period|round|session|occasion|day|week|month|year|rep|trial", re.IGNORECASE
)

_COST = "Rows that are not independent give false discoveries."


class _ClusterColumn(NamedTuple):
    name: str
    n_labels: int
    has_constant_variable: bool
    labels: Array


class _Kinds(NamedTuple):
    """A column that tells a cluster's rows apart, and so may name the outcome that each holds."""

    name: str
    values: list[str]

    def advice(self) -> str:
        return (
            f"Those rows differ in {self.name} ({listing(self.values, 5)}). If that marks different outcomes, analyse one at "
            f"a time, as with {option('where', f'{self.name}={self.values[-1]}')}."
        )


def warn_of_repeats(table: pd.DataFrame, sample: Sample, coded: Variables, y: Array | None) -> list[Note]:
    """A warning, if the variables repeat by some other column of the table, or if whole rows repeat."""
    if sample.roles["cluster"]:
        return _recurring_labels(table, sample, coded) + _pooled_outcomes(table, sample, coded)
    found = _by_column(table, sample, coded)
    if found is None:
        return _duplicates(coded.x, sample.z, y)
    behaviour = "repeat in" if found.has_constant_variable else "are alike in"
    advice = f"Give {option('cluster', found.name)}."
    kinds = _kinds_of_row(table, sample, found.labels)
    if kinds is not None:
        advice = f"{kinds.advice()} If they are repeated measures of one outcome, give {option('cluster', found.name)}."
    return [
        warning(
            f"the variables {behaviour} the rows that share a value of {found.name} ({counted(found.n_labels, 'value')} "
            f"in {len(coded.x):,} rows). {_COST} {advice}"
        )
    ]


def repeating_column(table: pd.DataFrame, sample: Sample, coded: Variables) -> str | None:
    """The column by which the variables repeat, if there is one and no cluster is given."""
    found = None if sample.roles["cluster"] else _by_column(table, sample, coded)
    return None if found is None else found.name


def _recurring_labels(table: pd.DataFrame, sample: Sample, coded: Variables) -> list[Note]:
    """A warning if a variable is constant only in the parts into which another column cuts the clusters."""
    clusters = sample.labels("cluster")
    assert clusters is not None
    x = coded.x[:, ~constant_within(coded.x, clusters)][:, :MOST_VARIABLES]
    if not x.size:
        return []
    table = with_text_names(table)
    unsuited = {sample.outcome, *sample.variables, *sample.roles["cluster"], *sample.roles["event"]}
    best = None
    for name in [name for name in table if name not in unsuited][:MOST_COLUMNS]:
        codes = _codes(table[name][sample.kept])
        if codes is None:
            continue
        labels = numbered(codes)
        parts = numbered(clusters, labels)
        if parts.max() >= MOST_PARTS * len(parts) or parts.max() == clusters.max():
            continue
        is_whole_site = constant_within(x, labels)
        is_own_label = parts.max() == labels.max()
        suspects = x[:, constant_within(x, parts) & (is_own_label | ~is_whole_site)]
        if any(agreement(column, clusters, parts) > LIKELY for column in suspects.T):
            best = min(best or (np.inf, ""), (labels.max(), name))
    if best is None:
        return []
    both = [best[1], *sample.roles["cluster"]]
    return [
        warning(
            f"the labels of {sample.cluster_name} recur across {best[1]}, and the variables are constant only where both are "
            f"the same. {_COST} If those are the real clusters, give {option('cluster', both)}."
        )
    ]


def _pooled_outcomes(table: pd.DataFrame, sample: Sample, coded: Variables) -> list[Note]:
    """A warning if the clusters that were given seem to pool different outcomes.

    Repeated measures are usual, so it takes survival times or a telling name, and a column that the analysis ignores.
    """
    clusters = sample.labels("cluster")
    assert clusters is not None
    kinds = _kinds_of_row(table, sample, clusters)
    if kinds is None or kinds.name in sample.frame:
        return []
    has_several_times = bool(sample.roles["event"]) and constant_within(coded.x, clusters).all()
    if not (has_several_times or _OUTCOME_NAME.search(kinds.name)):
        return []
    return [warning(f"the rows of each {sample.cluster_name} are pooled as one outcome. {kinds.advice()}")]


def _kinds_of_row(table: pd.DataFrame, sample: Sample, clusters: Array) -> _Kinds | None:
    """A column that is named like one of outcomes, and is balanced within the clusters.

    Or else one with a few values, for each of which most clusters have one row, unless it is named like one of visits.
    """
    table = with_text_names(table)
    unsuited = {sample.outcome, *sample.variables, *sample.roles["cluster"], *sample.roles["event"]}
    names = [name for name in table if name not in unsuited]
    n_clusters = clusters.max() + 1
    for name in sorted(names, key=lambda name: not _OUTCOME_NAME.search(name))[:MOST_COLUMNS]:
        column = table[name][sample.kept]
        codes = _codes(column)
        if codes is None or codes.min() < 0 or codes.max() == 0:
            continue
        n_values = codes.max() + 1
        if _OUTCOME_NAME.search(name):
            is_telling = _is_balanced(clusters, codes)
        else:
            could_be = n_values <= MOST_OUTCOMES and len(codes) >= LEAST_FILLED * n_values * n_clusters
            is_telling = (
                could_be and not _OCCASION_NAME.search(name) and numbered(clusters, codes).max() + 1 == len(codes)
            )
        if is_telling:
            return _Kinds(name, sorted(map(format_value, column.unique().tolist())))
    return None


def _is_balanced(clusters: Array, codes: Array) -> bool:
    """Whether most clusters have several of the codes, each in equally many rows. A cause of death does not."""
    by_cluster = pd.DataFrame({"cluster": clusters, "code": codes}).value_counts().groupby("cluster")
    return bool(((by_cluster.size() > 1) & (by_cluster.min() == by_cluster.max())).mean() > 0.5)


def _codes(column: pd.Series) -> Array | None:
    """−1 where it is missing. None for a column of measurements or of lists."""
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        if (np.floor(values) < values).any():
            return None
    try:
        return np.asarray(pd.factorize(column)[0])
    except TypeError:
        return None


def _duplicates(x: Array, z: Array, y: Array | None) -> list[Note]:
    """Discrete variables that go together repeat by themselves, so they count only along with the other columns."""
    repeats = _repeated_rows(list(x.T), is_whole=False)
    if not repeats and z.size:
        repeats = _repeated_rows([*x.T, *z.T], is_whole=False)
    if not repeats and y is not None:
        repeats = _repeated_rows([*x.T, *z.T, y], is_whole=True)
    if not repeats:
        return []
    return [
        warning(
            f"{counted(repeats, 'row')} of {len(x):,} repeat the values of an earlier row, far more than "
            f"chance would give. {_COST} Remove any duplicates, or label the rows that belong together in a column "
            f"and give it as {option('cluster')}."
        )
    ]


def _by_column(table: pd.DataFrame, sample: Sample, coded: Variables) -> _ClusterColumn | None:
    """The column that best labels clusters, if any does."""
    x = coded.x[:, np.ptp(coded.x, axis=0) > 0]
    if not x.size:
        return None
    step = math.ceil(x.shape[1] / MOST_VARIABLES)
    x = x[:, ::step]
    best = None
    best_strength = 0.0
    errors = None  # most tables have no column that calls for them
    for column, labels in _candidates(table, sample, coded.curves is not None):
        n_labels = int(labels.max()) + 1
        constant = np.array([_is_constant_within(variable, labels) for variable in x.T])
        if constant.any():
            if n_labels < FEW_LABELS and _names_arms(x[:, constant], n_labels):
                continue
        elif n_labels <= MOST_BANDS:
            continue
        if errors is None:
            errors = _adjusted(x, sample)
        strength = _strength(x, _detrended(errors, column), labels, constant)
        if strength > best_strength:
            best = _ClusterColumn(str(column.name), n_labels, bool(constant.any()), labels)
            best_strength = strength
    return best


def _is_constant_within(variable: Array, labels: Array) -> bool:
    return bool(np.abs(about_means(variable, labels)).max() <= ROUNDING_RANGE * np.ptp(variable))


def _adjusted(x: Array, sample: Sample) -> Array:
    """What the covariates and the strata leave of the variables."""
    z = sample.z
    basis = centred_basis(z) if z.shape[1] < len(z) / ROWS_PER_COVARIATE else z[:, :0]
    errors = x - x.mean(axis=0) - basis @ (basis.T @ x)
    strata = sample.labels("strata")
    if strata is None:
        return errors
    return np.column_stack([about_means(column, strata) for column in errors.T])


def _strength(x: Array, errors: Array, labels: Array, constant: Array) -> float:
    """How alike the variables' errors are in rows with one label, or 0 if that is no sign of clusters.

    `constant` is the mask of the variables that have a single value for each label.
    """
    sizes = np.bincount(labels)
    pairs = sizes @ (sizes - 1.0)
    correlations = np.zeros(x.shape[1])  # intraclass
    scores = np.zeros(x.shape[1])
    for k in np.flatnonzero(errors.var(axis=0) > ROUNDING_VARIANCE * x.var(axis=0)):
        error = errors[:, k]
        correlations[k] = (np.sum(np.bincount(labels, error) ** 2) - error @ error) / pairs / error.var()
        if correlations[k] > LEAST_CORRELATION:
            scores[k] = agreement(error, np.zeros_like(labels), labels)
    alike = (scores > LIKELY) & (correlations * pairs / len(x) > LEAST_INFLATION)
    # One variable may be like some other column because it acts on it. That is no sign of clusters.
    one_is_enough = (alike & (scores > CERTAIN) & (constant | (correlations > HIGH_CORRELATION))).any()
    several_are_alike = alike.sum() > max(1, x.shape[1] / 4)
    if not (one_is_enough or several_are_alike):
        return 0.0
    tie_breaker = len(sizes) / len(x) / 100  # in favour of the column with more labels
    return float(correlations[alike].sum() + constant.sum() + tie_breaker)


def _names_arms(x: Array, count: int) -> bool:
    """Whether the labels and the values of some variables determine each other, as arms do and few clusters do not."""
    return bool(numbered(*x.T).max() + 1 == count and (x.shape[1] < 3 or not (x % 1).any()))


def _candidates(table: pd.DataFrame, sample: Sample, curved: bool) -> Iterator[tuple[pd.Series, Array]]:
    """The unused columns and numeric covariates that could label clusters. A row without a value is one of its own."""
    table = with_text_names(table)
    numbers = set(sample.frame.select_dtypes(np.float64)) & set(sample.z_names) - set(sample.roles["strata"])
    table = table.loc[sample.kept, [name not in sample.frame or name in numbers for name in table]]
    for name, column in table.iloc[:, :MOST_COLUMNS].items():
        codes = _codes(column)
        if codes is None or codes.max() + 1 < FEWEST_CLUSTERS:
            continue
        labels = numbered(np.where(codes < 0, -1 - np.arange(len(codes)), codes))
        if curved and name in numbers and labels.max() < 2 * MOST_CODES:
            continue  # a code that is adjusted for already
        if labels.max() + 1 <= MOST_LABELS * len(labels):
            yield column, labels


def _detrended(errors: Array, column: pd.Series) -> Array:
    """A number with which the variables merely rise or fall is a covariate, and no label."""
    if column.dtype.kind not in "iuf" or column.nunique() < VALUES_FOR_TREND:
        return errors
    ranks = column.rank(pct=True).fillna(0.5).to_numpy(dtype=np.float64)
    basis = centred_basis(np.column_stack([ranks, ranks**2, ranks**3]))
    return np.asarray(errors - basis @ (basis.T @ errors))


def _repeated_rows(columns: list[Array], is_whole: bool) -> int:
    """How many rows repeat an earlier one in all these columns, if that is far beyond chance; or else 0.

    `is_whole` says that the columns are all there is: the variables, the covariates and the outcome.
    """
    if len(columns) < 2:
        return 0
    n = len(columns[0])
    if any(len(pd.unique(np.ascontiguousarray(column))) > MOST_DISTINCT * n for column in columns):
        return 0
    codes = [numbered(column) for column in columns]
    sizes = np.bincount(numbered(*codes))
    repeats = n - len(sizes)
    if repeats < max(LEAST_REPEATED * n, FEWEST_REPEATS) or len(sizes) < FEWEST_DISTINCT_ROWS:
        return 0
    all_pairs = _pairs(np.array([n]))
    chances = [_pairs(np.bincount(column)) / all_pairs for column in codes]  # that two rows agree in each column
    richest = int(np.argmin(chances))
    if chances[richest] < RICH_CHANCE:  # the other columns may go together as they like
        others = numbered(*codes[:richest], *codes[richest + 1 :])
        expected = _pairs(np.bincount(others)) * chances[richest]
        return repeats if _pairs(sizes) > RICH_EXCESS * expected else 0
    if not is_whole:
        return 0
    # Columns that go together make a few rows very common. Duplicates make many rows recur, each a few times.
    usual_sizes = sizes[sizes <= 2 * np.median(sizes[sizes > 1])]
    is_even = np.sum(usual_sizes - 1) > EVEN_SHARE * repeats
    is_beyond_chance = _pairs(sizes) > DISCRETE_EXCESS * all_pairs * np.prod(chances)
    return repeats if is_even and repeats > DISCRETE_REPEATED * n and is_beyond_chance else 0


def _pairs(sizes: Array) -> float:
    """The number of pairs of rows within sets of these sizes."""
    return float(sizes @ (sizes - 1.0)) / 2
