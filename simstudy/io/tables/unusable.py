"""What a table holds in place of a value that cannot be read. It is an error only in a column that an analysis uses."""

from collections.abc import Sequence

import pandas as pd

NOT_PLAIN = "<neither a number nor text>"
NOT_COMPUTED = "<a formula with no stored value>"
REPEATED = "<one of several columns of this name>"

CAUSES = {
    NOT_PLAIN: "a list, a matrix or the like, in place of one number or text. Save each of its parts as a column.",
    NOT_COMPUTED: "a formula with no stored value. Open the workbook in a spreadsheet program and save it, which computes them.",
}


def repeated_names(names: Sequence[str]) -> list[str]:
    index = pd.Index(names, dtype=object)
    return [name for name in index[index.duplicated()].unique() if name]


def with_distinct_names(table: pd.DataFrame) -> pd.DataFrame:
    """With one unusable column in place of those that share a name."""
    if not table.columns.has_duplicates:
        return table
    is_later = table.columns.duplicated()
    distinct = table.loc[:, ~is_later].copy()
    for name in table.columns[is_later]:
        distinct[name] = REPEATED
    return distinct
