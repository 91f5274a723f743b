"""The counts of null statistics for fits that were stored without them. The data are drawn again, and nothing is refitted."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from simstudy._utils.progress import stage
from simstudy._utils.seeds import global_generators_kept
from simstudy._utils.threads import use_threads
from simstudy.data import Truth
from simstudy.errors import InputError
from simstudy.metrics import true_shares
from simstudy.notes import caught_warnings
from simstudy.performance.calibration import null_counts
from simstudy.samples import Sample
from simstudy.study.execution.rebuilding import by_project, rebuilt
from simstudy.study.planning.plan import Setup
from simstudy.study.storage import older_formats, result_json
from simstudy.study.storage.records import SetupRecord
from simstudy.study.storage.store import NULLS, RESULT
from simstudy.study.storage.stored_study import StoredStudy, read_study


def with_null_counts(stored: StoredStudy, chosen: Collection[str]) -> StoredStudy:
    """The study with all the counts of the `chosen` setups that its stored results can give. Its folder is not changed."""
    history = stored.history
    is_lacking = np.asarray(stored.null_counts.is_null()) & (stored.fits["status"] == "ok").to_numpy()
    batches = [batch for batch in history.batches_of(chosen) if is_lacking[stored.batch_rows.get(batch, [])].any()]
    if not batches:
        return stored
    again = read_study(stored.store, results=True)
    if not again.fits.equals(stored.fits):
        raise InputError("the folder has changed since this study was read. Load it again.")
    is_lacking &= np.asarray(again.rows[RESULT].is_valid())
    batches = [batch for batch in batches if is_lacking[stored.batch_rows[batch]].any()]
    counts = stored.null_counts.to_pylist()
    for group in by_project(history, batches):
        rows = [int(row) for batch in group for row in stored.batch_rows[batch] if is_lacking[row]]
        with rebuilt(stored, group) as (_, setups), use_threads(1), global_generators_kept():
            for row, recounted in _recounted(again, rows, setups).items():
                counts[row] = recounted
    column = pa.array(counts, stored.null_counts.type)
    return replace(stored, rows=stored.rows.set_column(stored.rows.column_names.index(NULLS), NULLS, column))


def _recounted(stored: StoredStudy, rows: Sequence[int], setups: Mapping[str, Setup]) -> dict[int, list[int] | None]:
    """Each data set is drawn once, for all the methods that were fitted to it."""
    identities, replicates = stored.fits["setup"].tolist(), stored.fits["replicate"].tolist()
    by_data: dict[tuple[str, int], list[int]] = {}
    for row in rows:
        by_data.setdefault((setups[identities[row]].cell.key, replicates[row]), []).append(row)
    counts = {}
    with stage("Drawing the data again", len(by_data)) as advance:
        for (_, replicate), sharing in by_data.items():
            with caught_warnings():
                sample = setups[identities[sharing[0]]].cell.generate(replicate)
            for row in sharing:
                counts[row] = _count(stored.rows[RESULT][row].as_py(), stored.history.setups[identities[row]], sample)
            advance(1)
    return counts


def _count(text: str, setup: SetupRecord, sample: Sample) -> list[int] | None:
    try:
        result = older_formats.with_calibration(result_json.decode(text, sample.outcome), setup, sample.data)
    except ValueError as error:
        raise InputError(f"method {setup.method}: {error}") from error
    if result is None or not isinstance(sample.truth, Truth):
        return None
    return null_counts(result, sample.truth, true_shares(sample.context, result, sample.truth))
