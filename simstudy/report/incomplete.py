"""Which means rest on failed fits or on missing values. Tables, figures and quoted numbers all mark the same ones."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from simstudy.metrics import BUILT_IN, ESTIMATION, HETEROGENEITY, OPTIONAL, Metric, is_built_in
from simstudy.report.summary import declarations
from simstudy.report.tidy_tables import key_columns, option_keys

MARK = "†"
# The columns that `with_counts` adds. No setting's name starts with @.
FITS = "@fits"
FAILED = "@failed"
MISSING = "@missing"
INCOMPLETE = "@incomplete"


def with_counts(summary: pd.DataFrame, declared: Mapping[str, Metric] | None = None) -> pd.DataFrame:
    """The summary with four more columns. Add them before choosing metrics or methods, since they need the other rows.

    `FITS` is how many fits were made, `FAILED` how many of those failed, and `MISSING` how many others lack a value
    that they should have. A row is `INCOMPLETE` if either is above 0.

    No value is missing where one of our metrics is undefined, as homogeneity is without a discovery, nor where the method
    never gives one. A fit that gives no estimate counts as failed, as it does in `failure_rate`.

    A summary without rows of `failure_rate` does not say how many fits were made. A method is then taken to lack any
    replicates that another has in the same cell. One without the column `replicates` has NaN for the counts.
    """
    if INCOMPLETE in summary:
        return summary
    table = summary.reset_index(drop=True)
    metrics = table["metric"]
    counts = table["replicates"].astype(float) if "replicates" in table else pd.Series(np.nan, table.index)
    setups = _numbered(table, [*key_columns(table), "method"])
    cells = _numbered(table, [key for key in key_columns(table) if key not in (*option_keys(table), "offset")])

    is_rate = metrics == (BUILT_IN + "failure_rate" if (metrics == BUILT_IN + "failure_rate").any() else "failure_rate")
    rates = table["mean"].astype(float).where(is_rate).groupby(setups).transform("max")
    has_rate = rates.notna()
    fits = (
        counts.where(is_rate).groupby(setups).transform("max").where(has_rate, counts.groupby(cells).transform("max"))
    )
    failed = np.minimum((rates.fillna(0) * fits).round(), fits - counts).clip(lower=0)

    needs_discovery = metrics.isin(_given_discovery(declared or declarations(table)))
    may_be_undefined = needs_discovery | metrics.isin([name for name in metrics.unique() if is_built_in(name)])
    # Whether power is defined depends on the truth alone, which the methods of a cell share.
    behind_others = counts.groupby([cells, metrics]).transform("max") - counts
    unexplained = (fits - counts.groupby(setups).transform("max")).where(needs_discovery, behind_others)
    missing = (fits - failed - counts).where(~may_be_undefined, unexplained.where(~has_rate, 0)).clip(lower=0)
    missing = missing.mask(table["mean"].isna(), 0)

    is_incomplete = (failed > 0) | (missing > 0) | (counts.isna() & (rates > 0) & ~is_rate)
    added = {FITS: fits, FAILED: failed, MISSING: missing, INCOMPLETE: is_incomplete}
    return summary.assign(**{name: column.to_numpy() for name, column in added.items()})


def shortfall(rows: pd.DataFrame) -> str:
    """What the incomplete ones among these rows of `with_counts` lack, as in "43 of 50 fits failed"; or nothing."""
    rows = rows[rows[INCOMPLETE]]
    phrases = []
    for column, verb in ((FAILED, "failed"), (MISSING, "gave no value")):
        lacking = rows.loc[rows[column] > 0, [column, FITS]].drop_duplicates()
        if len(lacking):
            count, fits = lacking.iloc[np.argmax(lacking[column] / lacking[FITS])]
            phrases.append(f"{'up to ' if len(lacking) > 1 else ''}{count:,.0f} of {fits:,.0f} fits {verb}")
    if len(rows) and not phrases:
        return "some fits failed"
    return " and ".join(phrases)


def mark_note(rows: pd.DataFrame) -> str:
    """The sentence that says what the `MARK` means among these rows of `with_counts`; or nothing, if none has it."""
    lacking = shortfall(rows)
    return f"{MARK} Rests on fewer replicates than were run, and may be biased: {lacking}." if lacking else ""


def table_notes(rows: pd.DataFrame, declared: Mapping[str, Metric]) -> list[str]:
    """The `mark_note` of a table of these rows, and a sentence on any metric that leaves out fits with no discovery."""
    notes = [mark_note(rows)]
    given_discovery = rows[rows["metric"].isin(_given_discovery(declared)) & rows["mean"].notna()]
    if "replicates" in rows:
        is_short = given_discovery["replicates"] < given_discovery[FITS] - given_discovery[FAILED]
        if names := [declared[name].label for name in given_discovery.loc[is_short, "metric"].unique()]:
            notes.append(f"{', '.join(names)}: over the replicates with any discovery.")
    return [note for note in notes if note]


def marked(texts: Iterable[str], rows: pd.DataFrame) -> list[str]:
    """A text for each of these rows of `with_counts`, with the `MARK` if the row is incomplete."""
    return [text + MARK if is_incomplete else text for text, is_incomplete in zip(texts, rows[INCOMPLETE], strict=True)]


def _given_discovery(declared: Mapping[str, Metric]) -> list[str]:
    """Our metrics that are means over a fit's discoveries."""
    others = [*ESTIMATION.values(), OPTIONAL[HETEROGENEITY]]
    return [
        name for name, metric in declared.items() if metric in others or (is_built_in(name) and "homogeneity" in name)
    ]


def _numbered(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    if not keys:
        return pd.Series(0, table.index)
    return table.groupby(keys, dropna=False, sort=False).ngroup()
