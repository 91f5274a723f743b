"""Joining folders that were computed apart. Their stores' files are put side by side, once they are seen to agree."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath

import numpy as np

from simstudy.errors import InputError, counted, listing
from simstudy.study.storage.corrections import uncorrected
from simstudy.study.storage.freshness import bases, has_users_code, watched_files
from simstudy.study.storage.ledger import Ledger, lineages_of, metric_lineage
from simstudy.study.storage.store import Store, claim_folder
from simstudy.study.storage.stored_results import Holdings, read_holdings

_COMPARED = ["fdp", "power", "discoveries"]


def merge(sources: Sequence[Store], target: Store) -> None:
    """Add the sources to the target, which may be new or one of them. If any two disagree, nothing is written."""
    claim_folder(target.folder)
    stores = {store.folder.resolve(): store for store in (target, *sources) if store.runs()}
    holdings = {store.folder: read_holdings(store) for store in stores.values()}
    for (first, in_first), (second, in_second) in itertools.combinations(holdings.items(), 2):
        if cause := _disagreement(in_first, in_second):
            raise InputError(f"{first} and {second} cannot be pooled, because {cause}. Nothing was written.")
    for folder, store in stores.items():
        if folder != target.folder.resolve():
            store.copy_to(target)


def _disagreement(first: Holdings, second: Holdings) -> str | None:
    if _differing(_seeds(first.ledger), _seeds(second.ledger)):
        return "they have one cell under different seeds, as when they differ in `paired`"
    if names := _differing(_code(first.ledger), _code(second.ledger)):
        return f"they have different code for {listing(names)}"
    if names := _differing(_files(first), _files(second)):
        return (
            f"they used different versions of {listing(names)}. If the change bears on no result, run each study "
            "again with the same files, which checks that"
        )
    if count := _count_unequal_fits(first, second):
        return f"{counted(count, 'fit that both hold has', 'fits that both hold have')} different results"
    return None


def _differing(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    return [name for name in first if name in second and first[name] != second[name]]


def _seeds(ledger: Ledger) -> dict[str, str]:
    return {slot: key for (_, key), slot in ledger.slots.items()}


def _code(ledger: Ledger) -> dict[str, object]:
    """What stands behind each scenario, method, function and metric, by its name."""
    code: dict[str, object] = {metric_lineage(name): key for name, key in ledger.metrics.items()}
    states = {name: state for record in ledger.records for name, state in record.get("states", {}).items()}
    for run, key in ledger.slots:
        record, arm = ledger.record(run), ledger.described[run, key]
        for lineage in lineages_of(arm):
            name, _, targets = lineage.partition(":")
            code[name] = record["code"].get(lineage), targets if has_users_code(record, arm) else ""
            if lineage in states:
                code[f"the state of {name}"] = states[lineage]
        code[f"simstudy's own {arm['method']}"] = uncorrected(record, arm)
    return code


def _files(holdings: Holdings) -> dict[str, set[str | None]]:
    """The fingerprints of the user's files by their names, since the folders may come from different machines."""
    files: dict[str, set[str | None]] = {}
    for run in set(bases(holdings).values()):
        for path, fingerprints in watched_files(holdings, run).items():
            files.setdefault(PureWindowsPath(path).name, set()).update(fingerprints)
    return files


def _count_unequal_fits(first: Holdings, second: Holdings) -> int:
    """An arm's key holds its settings, so a fit with the same key and replicate had the same seeds."""
    tables = []
    for holdings in (first, second):
        values = holdings.rows.select([name for name in _COMPARED if name in holdings.rows.column_names]).to_pandas()
        table = holdings.fits[["arm", "replicate"]].join(values.reindex(columns=_COMPARED))
        tables.append(table[holdings.fits["status"] == "ok"].set_index(["arm", "replicate"]))
    left, right = tables[0].align(tables[1], join="inner")
    return int((~np.isclose(left.to_numpy(float), right.to_numpy(float), equal_nan=True)).any(axis=1).sum())
