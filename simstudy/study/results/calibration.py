"""The calibration of a study's methods, from the counts of null statistics that each fit stores."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from simstudy.matrix import Array
from simstudy.metrics import BUILT_IN
from simstudy.performance.calibration import (
    DEPTHS,
    P_VALUES,
    SIGNS,
    THRESHOLDS,
    Counts,
    Evidence,
    evidence,
    p_value_shares,
    sign_shares,
)
from simstudy.report.calibration import NO_STATISTIC, NOT_MEASURED, NOT_REFUTED, REFUTED, TOO_FEW
from simstudy.report.summary import method_names
from simstudy.report.tidy_tables import applies, in_order, shown_values, swept_keys
from simstudy.study.storage.stored_study import StoredStudy

_COLUMNS = ["null_statistic", "null_count", "replicates", "e_value"]
_SETTINGS_IN_A_LINE = 2  # of a legend, which takes its width from the panel


class Calibration:
    """The tests of the setups in `keys`, a table by their identities. Each is made when it is first used."""

    def __init__(self, stored: StoredStudy, keys: pd.DataFrame, replicates: Mapping[str, int] | None = None) -> None:
        self._stored = stored
        self._keys = keys
        self._rows = _setup_rows(stored, list(keys.index), replicates or {})
        self._counts = {identity: _counts(stored, rows) for identity, rows in self._rows.items()}
        self.names = method_names(keys)

    @cached_property
    def methods(self) -> pd.DataFrame:
        """A row for each method by its name in `names`, with its `verdict` over all its cells."""
        rows = {}
        for name, method, cells in self._by_method():
            found = _evidence(self._stored, cells)
            is_measured = not any(self._lacks_counts[self._rows[identity]].any() for identity in cells)
            has_fits = any(self._succeeded[self._rows[identity]].any() for identity in cells)
            rows[name] = [method, *_described(found), _verdict(found, is_measured, has_fits)]
        return pd.DataFrame(list(rows.values()), list(rows), ["method", *_COLUMNS, "verdict"])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The table of calibration.csv."""
        described = [_described(evidence([[self._counts[identity]]])) for identity in self._keys.index]
        overall = self.methods.loc[self.names.tolist()]
        table = pd.DataFrame(described, columns=_COLUMNS).assign(
            method_e_value=overall["e_value"].to_numpy(), verdict=overall["verdict"].to_numpy()
        )
        table = table.rename(columns={name: BUILT_IN + name for name in table if name in self._keys})
        return pd.concat([self._keys.reset_index(drop=True), table], axis=1)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """For each method that could be judged, the `share` of its null statistics `at` each depth or threshold.

        Conservative and liberal cells cancel when they are pooled. So a refuted method with several cells has a second
        curve, with no verdict, for the cell with the largest e-value.
        """
        rows = []
        for name, method, cells in self._by_method():
            verdict = self.methods.at[name, "verdict"]
            if verdict not in (REFUTED, NOT_REFUTED):
                continue
            pooled = _curve(list(cells.values()), str(self.methods.at[name, "null_statistic"]))
            rows += [(name, method, verdict, *point) for point in pooled]
            if verdict == REFUTED and len(cells) > 1:
                found = {identity: each for identity, counts in cells.items() if (each := evidence([[counts]]))}
                worst = max(found, key=lambda identity: found[identity].largest)
                label = f"{name}: worst cell\n{self._settings_text(worst, list(cells))}"
                rows += [(label, method, "", *point) for point in _curve([cells[worst]], found[worst].kind)]
        return pd.DataFrame(rows, columns=["name", "method", "verdict", "null_statistic", "at", "share", "mcse"])

    def _settings_text(self, identity: str, among: list[str]) -> str:
        """The settings that tell one cell from the others, in lines that fit a legend."""
        keys = self._keys.loc[among]
        own = [key for key in swept_keys(keys) if applies(keys, key)[identity]]
        settings = [f"{key} = {shown_values(keys, key)[identity]}" for key in own]
        starts = range(0, len(settings), _SETTINGS_IN_A_LINE)
        return ",\n".join(", ".join(settings[start : start + _SETTINGS_IN_A_LINE]) for start in starts)

    @cached_property
    def _succeeded(self) -> Array:
        return np.asarray(self._stored.fits["status"] == "ok")

    @cached_property
    def _lacks_counts(self) -> Array:
        return np.asarray(self._succeeded & np.asarray(self._stored.null_counts.is_null()))

    def _by_method(self) -> Iterator[tuple[str, str, dict[str, Counts]]]:
        for method in in_order(self._keys["method"]):
            names = self.names[self._keys["method"] == method]
            for name, of_name in names.groupby(names, sort=False):
                yield name, method, {identity: self._counts[identity] for identity in of_name.index}


def log_e_values(
    stored: StoredStudy, setups: Collection[str], replicates: Mapping[str, int] | None = None
) -> Evidence | None:
    """The evidence against one method in the `setups` with these identities; None if it has no statistic to test.

    Of a setup that is in `replicates`, only those with a lower number count.
    """
    rows = _setup_rows(stored, setups, replicates or {})
    return _evidence(stored, {identity: _counts(stored, positions) for identity, positions in rows.items()})


def _evidence(stored: StoredStudy, cells: Mapping[str, Counts]) -> Evidence | None:
    """Paired cells and levels α share their data. If a stream is unknown, so may any two cells."""
    setups = stored.history.setups
    streams = {identity: setups[identity].stream for identity in sorted(cells) if identity in setups}
    if not all(streams.values()):
        streams = dict.fromkeys(streams)
    groups: dict[str | None, list[Counts]] = {}
    for identity, stream in streams.items():
        groups.setdefault(stream, []).append(cells[identity])
    return evidence(list(groups.values()))


def _curve(cells: list[Counts], null_statistic: str) -> Iterator[tuple[str, float, float, float]]:
    """The kind of statistic, the depth or threshold, the share and its standard error, over these cells together."""
    for kind, points, shares in (("signs", DEPTHS, sign_shares), ("p_values", THRESHOLDS, p_value_shares)):
        if null_statistic in (kind, "both"):
            for point, share, mcse in zip(points, *shares(cells), strict=True):
                yield kind, point, share, mcse


def _described(found: Evidence | None) -> tuple[str | None, int, int, float]:
    return (None, 0, 0, np.nan) if found is None else (found.kind, found.count, found.replicates, found.e_value)


def _verdict(found: Evidence | None, is_measured: bool, has_fits: bool) -> str:
    if found is not None and found.refuted:
        return REFUTED
    if not is_measured:
        return NOT_MEASURED
    if found is None:
        return NO_STATISTIC if has_fits else TOO_FEW
    return NOT_REFUTED if found.is_enough else TOO_FEW


def _setup_rows(stored: StoredStudy, setups: Collection[str], replicates: Mapping[str, int]) -> dict[str, Array]:
    """The positions in the store of each setup's fits."""
    batches: dict[str, list[Array]] = {identity: [np.empty(0, dtype=np.intp)] for identity in setups}
    for batch, positions in stored.batch_rows.items():
        if (identity := stored.history.standing[batch]) in batches:
            batches[identity].append(positions)
    numbers = stored.fits["replicate"].to_numpy()
    rows = {identity: np.concatenate(positions) for identity, positions in batches.items()}
    return {
        identity: positions[numbers[positions] < replicates.get(identity, np.inf)]
        for identity, positions in rows.items()
    }


def _counts(stored: StoredStudy, rows: Array) -> Counts:
    lists = stored.null_counts.take(rows)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    values = pc.list_flatten(lists).to_numpy()
    starts = (np.cumsum(lengths) - lengths)[lengths > 0]
    numbers = stored.fits["replicate"].to_numpy()[rows[lengths > 0]]
    has_signs, has_p_values = values[starts] == SIGNS, values[starts] == P_VALUES

    def table(is_chosen: Array, width: int) -> Array:
        return np.column_stack([values[starts[is_chosen] + 1 + column] for column in range(width)])

    signs, p_values = table(has_signs, 2 * len(DEPTHS)), table(has_p_values, 1 + len(THRESHOLDS))
    return Counts(numbers[has_signs], signs, numbers[has_p_values], p_values)
