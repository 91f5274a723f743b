"""Joining folders that were computed apart. Their stores' files are put side by side, once they are seen to agree."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted
from simstudy.study.storage.corrections import uncorrected
from simstudy.study.storage.discarding import empty_record
from simstudy.study.storage.history import DROPPED, has_other_seeds
from simstudy.study.storage.records import Batch, SetupRecord
from simstudy.study.storage.store import Store, claim_folder
from simstudy.study.storage.stored_study import StoredStudy, read_study
from simstudy.user_code.project import relative_path

_COMPARED = ["fdp", "power", "discoveries"]
_RERUN = ". If the difference does not affect the results, confirm that by running each study again with the same files"


def merge(sources: Sequence[Store], target: Store, command: str = "") -> None:
    """Add the sources to the target, which may be new or one of them. If any two disagree, nothing is written.

    The runs of several folders are in no order that means anything, so a last record says what stood in each.
    """
    claim_folder(target.folder)
    stores = {store.folder.resolve(): store for store in (target, *sources)}
    studies = [stored for stored in map(read_study, stores.values()) if stored.history.records]
    _check_code(studies)
    _check_fits(studies)
    for folder, store in stores.items():
        if folder != target.folder.resolve():
            store.copy_to(target)

    histories = [stored.history for stored in studies]
    standing = {batch for history in histories for batch in history.standing}
    aside = {batch: reason for history in histories for batch, reason in history.aside.items() if batch not in standing}
    functions = {
        name: history.functions[name]
        for history in histories
        for setup in history.setups.values()
        for name in setup.functions
        if name in history.functions
    }
    metrics = {name: key for history in histories for name, key in history.metrics.items()}
    discards = [(*batch, reason) for batch, reason in aside.items()]
    record = empty_record(max(histories, key=lambda history: history.records[-1].run), command)
    target.add_record(replace(record, functions=functions, metrics=metrics, discards=discards))


def _refusal(first: Path, second: Path, cause: str) -> InputError:
    return InputError(f"{first} and {second} cannot be pooled, because {cause}. Nothing was written.")


def _check_code(studies: Sequence[StoredStudy]) -> None:
    known: dict[str, tuple[object, Path]] = {}
    seeds: dict[str, tuple[Batch, SetupRecord, Path]] = {}
    dropped = {
        batch: each.store.folder
        for each in studies
        for batch, reason in each.history.aside.items()
        if reason == DROPPED
    }
    for stored in studies:
        folder = stored.store.folder
        if kept := dropped.keys() & stored.history.standing.keys():
            raise _refusal(
                dropped[min(kept)], folder, "the first has dropped fits that the second keeps. Drop them in both"
            )
        for batch, identity in stored.history.standing.items():
            setup = stored.history.batches[batch]
            *first, first_folder = seeds.setdefault(identity, (batch, setup, folder))
            if has_other_seeds(batch, setup, *first):  # type: ignore[arg-type]
                cause = "they have the same cell with different seeds, as happens when they differ in `paired`"
                raise _refusal(first_folder, folder, cause)
        for cause, value in dict(_must_agree(stored)).items():
            first_value, first_folder = known.setdefault(cause, (value, folder))
            if value != first_value:
                raise _refusal(first_folder, folder, cause)


def _must_agree(stored: StoredStudy) -> Iterator[tuple[str, object]]:
    """What two folders must have alike, each with the cause to give if they do not. Any other change leaves fits in doubt."""
    history = stored.history
    for name, key in history.metrics.items():
        yield f"they have different code for metric {name}", key
    for batch in history.standing:
        setup = history.batches[batch]
        for function in setup.functions:
            name, _, targets = function.partition(":")
            recorded = history.functions.get(function)
            code = recorded and recorded.code, targets if setup.is_users else ""
            yield f"they have different code for {name}", code
            if recorded and recorded.state:
                yield f"they have different code for the state of {name}", recorded.state
        yield f"they have different code for simstudy's {setup.method}", uncorrected(history.runs[batch.run], setup)

    # Each file that the fits read, by its path from where they ran. A later run that checked them speaks for them.
    runs = {batch.run for batch in history.standing}
    read: dict[Path, tuple[str, str]] = {}
    for record in history.records:
        project = record.project
        for kind, name, found in stored.dependencies.get(record.run, ()) if record.run in runs else ():
            if kind == "read":
                read[project.absolute(name)] = (
                    relative_path(project.absolute(name), project.absolute(project.directory)),
                    found,
                )
        if record.confirmed or record.spot_checked:
            read = {
                path: (name, record.files.get(project.relative(path), found)) for path, (name, found) in read.items()
            }
    for name, found in read.values():
        yield f"they used different versions of {name}{_RERUN}", found


def _check_fits(studies: Sequence[StoredStudy]) -> None:
    """A fit with the same setup and replicate had the same seeds, and so must have the same results."""
    tables = []
    for stored in studies:
        values = stored.rows.select([name for name in _COMPARED if name in stored.rows.column_names]).to_pandas()
        table = stored.fits[["setup", "replicate"]].join(values.reindex(columns=_COMPARED))
        tables.append(table[stored.fits["status"] == "ok"].assign(folder=stored.store.folder))
    fits = pd.concat(tables, ignore_index=True)
    first = fits.loc[fits.assign(row=fits.index).groupby(["setup", "replicate"])["row"].transform("first")]
    is_equal = np.isclose(fits[_COMPARED].to_numpy(float), first[_COMPARED].to_numpy(float), equal_nan=True).all(axis=1)
    if not is_equal.all():
        count = counted(int((~is_equal).sum()), "fit that both hold has", "fits that both hold have")
        raise _refusal(
            first["folder"].iloc[is_equal.argmin()], fits["folder"][is_equal.argmin()], f"{count} different results"
        )
