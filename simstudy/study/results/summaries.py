"""A user's summaries of each cell's replicates.

A run computes them, and records each value with a digest of the fits behind it. The tables show a value only while those are
the fits that stand, so reading them takes none of the user's code.
"""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy._utils.seeds import digest, stream
from simstudy.errors import InputError, counted, shortened
from simstudy.estimands import as_number
from simstudy.io.fingerprint import file_digest
from simstudy.metrics import check_column_name
from simstudy.notes import Note, warning
from simstudy.performance.bootstrap import bootstrap
from simstudy.study import configs
from simstudy.study.results.problems import Problem
from simstudy.study.results.tables import Tables, build_tables
from simstudy.study.storage.discarding import empty_record
from simstudy.study.storage.records import SummaryRecord
from simstudy.study.storage.store import Store
from simstudy.study.storage.stored_study import StoredStudy, read_study
from simstudy.user_code.project import Project, is_installed

Summaries = Mapping[str, partial[Any]]


def build_summaries(given: Mapping[str, Any], metrics: Collection[str]) -> Summaries:
    """Each function from its config or its dotted name. A bad one is refused here, before anything runs."""
    functions = {}
    for name, config in given.items():
        check_column_name(name, "summary")
        if name in metrics:
            raise InputError(f"{name} names both a metric and a summary. Rename either.")
        config = config if isinstance(config, Mapping) else {"_target_": config}
        functions[name] = configs.build({**config, "_partial_": True}, f"summaries.{name}")
        configs.check_call(functions[name], ("rows",), f"summary {name}")
    return functions


def record_summaries(store: Store, functions: Summaries) -> None:
    """Compute each on all that the store holds. That is done at every run, so an edited function needs no detecting."""
    if not functions:
        return
    stored = read_study(store)
    record = empty_record(stored.history, "")
    blank = SummaryRecord(values={}, metrics=[], files={}, error=None)
    tables = build_tables(stored.with_record(replace(record, summaries=dict.fromkeys(functions, blank))))
    summaries = {}
    for name, function in functions.items():
        files = _defining_files(function.func, record.project)
        summaries[name] = SummaryRecord(values={}, metrics=tables.values.user_metrics, files=files, error=None)
        _fill(summaries[name], function, tables)
    if digest(summaries) != digest({name: stored.history.summaries.get(name) for name in summaries}):
        store.add_record(replace(record, summaries=summaries))


def summary_problems(stored: StoredStudy) -> Iterator[Problem]:
    """The summaries that failed, that are out of date, or whose code has changed."""
    if not stored.history.summaries:
        return
    tables = build_tables(stored)
    by_setup = [fits for part in tables.parts() for fits in tables.by_setup(part)]
    project = stored.history.records[-1].project
    advice = "Run the study again with that summary."
    notes = []
    for name, summary in stored.history.summaries.items():
        if name not in tables.values.summaries:
            notes.append(Note(f"The summary {name} is left out, because a metric or a measure has its name."))
        elif summary["error"]:
            yield Problem("failed", [Note(f"The summary {name} failed: {summary['error']}")], is_serious=False)
        elif count := sum(tables.summary_value(summary, fits) is None for fits in by_setup):
            rows = counted(count, "row")
            notes.append(Note(f"The summary {name} is empty in {rows} whose replicates have changed. {advice}"))
        for file, recorded in summary["files"].items():
            if file_digest(project.absolute(file)) not in (None, recorded):
                notes.append(warning(f"the summary {name} is in doubt because {Path(file).name} has changed. {advice}"))
    if notes:
        yield Problem("metric", notes, is_serious=False)


def _defining_files(function: Callable[..., Any], project: Project) -> dict[str, str | None]:
    """A digest of the user's file that defines the function, if there is one."""
    if not inspect.isfunction(function):
        return {}
    path = Path(inspect.getfile(function))
    return {project.relative(path): file_digest(path)} if path.is_file() and not is_installed(path) else {}


def _fill(summary: SummaryRecord, function: Callable[[pd.DataFrame], Any], tables: Tables) -> None:
    """A function that raises costs no other number. The methods of a cell get the same resamples."""
    for part in tables.parts():
        for fits in tables.by_setup(part):
            rows = tables.replicate_table(fits)
            if fits.estimand is not None:
                estimates = tables.values.estimates(fits.rows, fits.estimand)
                rows = estimates.join(rows.drop(columns=list(estimates), errors="ignore"))
            rng = stream(tables.stored.history.setups[fits.keys.index[0]].seed, "bootstrap")
            try:
                value, error = bootstrap(lambda sample: as_number(function(sample), "its value"), rows.copy(), rng)
            except Exception as failure:
                summary["error"] = shortened(f"{type(failure).__name__}: {failure}")
            else:
                summary["values"][tables.fits_digest(fits, summary["metrics"])] = value, error
