"""Several methods' discoveries on one data set, side by side."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from simstudy.analysis.method_choice import choose_method
from simstudy.errors import InputError
from simstudy.methods.catalogue import options_of
from simstudy.methods.protocol import Procedure

COMPARED = ("global_kf", "fixed_lkf", "separate_kf")
TABLES = ("method_counts", "cross_table", "method_discoveries")
NOT_FOUND = "not detected"


def choose_rivals(compare: bool | str | Sequence[str], main: str, offset: int | None) -> list[Procedure]:
    """The methods to run beside the main one. Of its options they share the offset alone."""
    rivals = []
    for name in dict.fromkeys(_rival_names(compare)):
        if name != main:
            rival, _ = choose_method(name, offset=offset if "offset" in options_of(name) else None)
            rivals.append(rival)
    return rivals


def _rival_names(compare: bool | str | Sequence[str]) -> Sequence[str]:
    if compare is True:
        return COMPARED
    if isinstance(compare, str):
        return [compare]
    if not compare:
        return []
    if isinstance(compare, Iterable):
        names = list(compare)
        if all(isinstance(name, str) for name in names):
            return names
    raise InputError("compare takes True, or the names of methods; give a Method of your own as the method")


def comparison_tables(discoveries: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The `TABLES` of two or more methods. The first method is crossed with Fixed-LKF, or else with the second."""
    main, *rivals = discoveries
    other = "fixed_lkf" if "fixed_lkf" in rivals else rivals[0]
    crossed = cross_table(discoveries[main], discoveries[other], (main, other))
    together = pd.concat(discoveries, names=["method"]).reset_index(level=0)
    return dict(zip(TABLES, (count_table(discoveries), crossed, together), strict=True))


def count_table(discoveries: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The number of discoveries in each subgroup (rows) by each method (columns), and their totals."""
    counts = pd.DataFrame({method: table["subgroup"].value_counts() for method, table in discoveries.items()})
    subgroups = sorted(counts.index, key=lambda subgroup: (subgroup != "all", subgroup))
    counts = counts.loc[subgroups].fillna(0).astype(int)
    counts.loc["total"] = counts.sum()
    return counts.rename_axis("subgroup").reset_index()


def cross_table(first: pd.DataFrame, second: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """How many variables the two methods found in each combination of subgroups."""
    subgroups_by_variable = [
        table.groupby("variable")["subgroup"].agg(lambda found: " and ".join(sorted(found)))
        for table in (first, second)
    ]
    both = pd.concat(subgroups_by_variable, axis=1, keys=["first", "second"]).astype(object).fillna(NOT_FOUND)
    table = pd.crosstab(both["first"], both["second"])

    def order(labels: pd.Index) -> list[str]:
        return sorted(labels, key=lambda label: (label == NOT_FOUND, label != "all", label))

    table = table.loc[order(table.index), order(table.columns)].add_prefix(f"{names[1]}: ")
    return table.rename_axis(index=names[0], columns=None).reset_index()
