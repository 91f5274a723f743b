"""Several methods' discoveries on one data set, side by side."""

from collections.abc import Mapping

import pandas as pd

NOT_FOUND = "not detected"


def count_table(discoveries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The number of discoveries in each subgroup (rows) by each method (columns), and their totals."""
    counts = pd.DataFrame({method: table["subgroup"].value_counts() for method, table in discoveries.items()})
    counts = counts.loc[sorted(counts.index, key=lambda subgroup: (subgroup != "all", subgroup))].fillna(0).astype(int)
    counts.loc["total"] = counts.sum()
    return counts.rename_axis("subgroup").reset_index()


def cross_table(first: pd.DataFrame, second: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """How many variables the two methods found in each combination of subgroups."""
    where = [
        table.groupby("variable")["subgroup"].agg(lambda found: " and ".join(sorted(found)))
        for table in (first, second)
    ]
    both = pd.concat(where, axis=1, keys=["first", "second"]).astype(object).fillna(NOT_FOUND)
    table = pd.crosstab(both["first"], both["second"])

    def order(labels: pd.Index) -> list[str]:
        return sorted(labels, key=lambda label: (label == NOT_FOUND, label != "all", label))

    table = table.loc[order(table.index), order(table.columns)].add_prefix(f"{names[1]}: ")
    return table.rename_axis(index=names[0], columns=None).reset_index()
