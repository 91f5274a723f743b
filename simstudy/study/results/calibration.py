"""The calibration of a study's methods, from the counts of null statistics that each fit stores."""

from collections.abc import Collection, Mapping

import numpy as np
import pyarrow.compute as pc

from simstudy.matrix import Array
from simstudy.performance.calibration import DEPTHS, P_VALUES, SIGNS, THRESHOLDS, Counts, Evidence, evidence
from simstudy.study.storage.stored_study import StoredStudy


def log_e_values(
    stored: StoredStudy, setups: Collection[str], replicates: Mapping[str, int] | None = None
) -> Evidence | None:
    """The evidence against one method in the `setups` with these identities; None if it has no statistic to test.

    Of a setup that is in `replicates`, only those with a lower number count.
    """
    rows = _setup_rows(stored, setups, replicates or {})
    return _evidence(stored, {identity: _counts(stored, positions) for identity, positions in rows.items()})


def _evidence(stored: StoredStudy, cells: Mapping[str, Counts]) -> Evidence | None:
    """Paired cells and levels α share their data, so one of them is pooled. So is one in all, if a stream is unknown."""
    setups = stored.history.expected
    streams = {identity: setups[identity].stream for identity in sorted(cells)}
    if not all(streams.values()):
        streams = dict.fromkeys(streams)
    independent = {stream: cells[identity] for identity, stream in streams.items()}
    return evidence(list(cells.values()), list(independent.values()))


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
    return Counts(
        numbers[has_signs],
        values[starts[has_signs, None] + 1 + np.arange(2 * len(DEPTHS))],
        numbers[has_p_values],
        values[starts[has_p_values, None] + 1 + np.arange(1 + len(THRESHOLDS))],
    )
