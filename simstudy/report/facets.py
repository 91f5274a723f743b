"""Parting a summary into rows of panels."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from simstudy.report.labels import Labels
from simstudy.report.summary import is_shifted


@dataclass(frozen=True)
class Row:
    """A row of panels: its heading and its part of the summary."""

    heading: str
    summary: pd.DataFrame


_BRANCH = "@branch"


def facets(
    summary: pd.DataFrame, keys: Sequence[str], labels: Labels, axis: str, fixed: Sequence[str] = ()
) -> list[Row]:
    """A row for each combination of the keys; and two where there is a covariate shift.

    Keys that move with the axis, as p may with n, share a row unless they are `fixed`. Its heading lists their values.
    """
    tied = _tied_keys(summary, axis, keys, fixed)
    free = [key for key in keys if key not in tied]
    if tied:
        # Where one point of the axis has several cells, the first of each point make one line, the second another, and so on.
        cells = summary[[*free, axis, *tied]].drop_duplicates().sort_values([axis, *tied])
        cells[_BRANCH] = cells.groupby([*free, axis], dropna=False).cumcount()
        summary = summary.merge(cells, how="left")
    grouping = [*free, _BRANCH] if tied else free
    parts = summary.groupby(grouping, dropna=False, sort=False) if grouping else [((), summary)]
    has_shift = is_shifted(summary)
    rows = []
    for values, part in parts:
        settings = [
            labels.setting(key, value)
            for key, value in zip(free, values, strict=False)
            if not (pd.isna(value) and "scenario" in free)  # a setting of another scenario
        ]
        settings += [_in_turn(part, axis, key, labels) for key in tied]
        if has_shift:
            rows.append(Row(", ".join(["In the training population", *settings]), part))
            shifted = part[part["metric"].str.startswith("shift_")]
            shifted = shifted.assign(metric=shifted["metric"].str.removeprefix("shift_"))
            rows.append(Row(", ".join(["Under the covariate shift", *settings]), shifted))
        else:
            rows.append(Row(", ".join(settings), part))
    return rows


def _tied_keys(summary: pd.DataFrame, axis: str, keys: Sequence[str], fixed: Sequence[str]) -> list[str]:
    """The numbers that are not crossed with the rest of the design, if rows of their own would mostly hold one point."""
    if not keys or not _is_number(summary[axis]):
        return []
    cells = summary[[axis, *keys]].drop_duplicates()
    if cells[axis].nunique() < 2 or cells.groupby(list(keys), dropna=False).size().median() > 1:
        return []
    return [
        key
        for key in keys
        if key not in fixed
        and _is_number(cells[key])
        and cells[key].nunique() * len(cells.drop(columns=key).drop_duplicates()) > len(cells)
    ]


def _is_number(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column) and column.dtype != bool and column.notna().all())


def _in_turn(part: pd.DataFrame, axis: str, key: str, labels: Labels) -> str:
    values = part.drop_duplicates(axis).sort_values(axis)[key].tolist()
    if len(set(values)) == 1:
        return labels.setting(key, values[0])
    return f"{labels.key(key)} = {', '.join(labels.value(key, value) for value in values)} in turn"
